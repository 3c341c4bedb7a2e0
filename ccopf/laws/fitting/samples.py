"""Errors on an even grid of times: series less their mean, daily pattern or ARMA forecast."""

from dataclasses import dataclass
from datetime import timedelta, timezone
from numbers import Integral

import numpy as np
import pandas as pd

from ccopf.core.arguments import format_hours, import_extra
from ccopf.core.arrays import Flags, Floats
from ccopf.core.deadline import check_time
from ccopf.core.notes import listing, warn
from ccopf.core.result import Progress
from ccopf.core.threads import quiet_libraries
from ccopf.errors import InputError
from ccopf.grid.farm_values import are_codes, are_spikes, gaps_note
from ccopf.grid.labels import with_kind
from ccopf.laws.fitting.dynamics import ForecastErrors

MAX_VALUES = 50_000_000
# The daily pattern changes with the seasons, so each stretch of about a month has its own.
PATTERN_DAYS = 30
_FEWEST_DAYS = 3
# A logger's clock may miss the step by this share of it.
_JITTER = 0.05
# A wrong year moves a time by a year, less the length of the series.
_FAR_H = 300 * 24.0
_ANOTHER_ERA_H = 30 * 365 * 24.0
_HOUR = pd.Timedelta(hours=1)
MAX_ORDER = 24


@dataclass(frozen=True, eq=False)
class Samples:
    """`values_mw` is steps × buses, with NaN in the gaps. Days count from the first step."""

    buses: pd.Index
    values_mw: Floats
    step_h: float
    first_hour: float

    @property
    def hour_of_day(self) -> Floats:
        hours = self.first_hour + self.step_h * np.arange(len(self.values_mw))
        return np.asarray(np.round(hours, 6) % 24, dtype=float)

    def less_mean(self) -> Floats:
        return np.asarray(self.values_mw - np.nanmean(self.values_mw, axis=0))

    def less_daily_pattern(self) -> Floats:
        """Each value less the mean of the m values at its time of day in its month.

        That difference has 1 − 1/m of the true variance, which is made up for. A time of day that
        was seen on fewer than three days becomes a gap.
        """
        steps = len(self.values_mw)
        stretches = max(1, round(steps * self.step_h / 24 / PATTERN_DAYS))
        stretch = np.arange(steps) * stretches // steps
        groups = pd.DataFrame(self.values_mw).groupby([stretch, self.hour_of_day])
        days = groups.transform("count").to_numpy(dtype=float, copy=True)
        days[days < _FEWEST_DAYS] = np.nan
        left = self.values_mw - groups.transform("mean").to_numpy()
        return np.asarray(left * np.sqrt(days / (days - 1)))


def even_samples(series: pd.DataFrame) -> Samples:
    """The series at their most common time step."""
    _check_table(series)
    series = series.sort_index()
    times = series.index
    if isinstance(times, pd.DatetimeIndex) and times.tz is not None:
        # The sun does not follow a change of the clocks.
        times = times.tz_convert(timezone(times[0].utcoffset() or timedelta()))
    hours = np.asarray((times - times[0]) / _HOUR, dtype=float)
    if (stray := stray_times(times)).any():
        raise InputError(
            f"The series has the time {times[stray][0]}, far from all others; correct its year, "
            "or leave it out."
        )
    step_h = _common_step_h(hours)
    steps = np.round(hours / step_h).astype(np.int64)
    uneven = (np.abs(hours / step_h - steps) > _JITTER) | (np.diff(steps, prepend=-1) == 0)
    if uneven.any():
        raise InputError(
            f"The series mostly steps by {format_hours(step_h)}, but {times[uneven][0]} is off "
            "that step; resample it to one step, and leave what is missing empty."
        )
    if (steps[-1] + 1) * series.shape[1] > MAX_VALUES:
        raise InputError(
            f"The series runs from {times[0]} to {times[-1]}, which with its gaps makes over "
            f"{MAX_VALUES:,} values; check the dates, or fit a shorter stretch."
        )
    values = np.full((steps[-1] + 1, series.shape[1]), np.nan)
    values[steps] = _without_strays(_numbers(series), series)
    midnight = times[0].normalize() if isinstance(times, pd.DatetimeIndex) else pd.Timedelta(0)
    return Samples(
        with_kind(series.columns).rename("bus"), values, step_h, (times[0] - midnight) / _HOUR
    )


def stray_times(times: pd.Index) -> Flags:
    """Which dates have a mistyped year: a few far from the rest, or any that are decades off."""
    distinct = times.dropna().unique().sort_values()
    if not isinstance(distinct, pd.DatetimeIndex) or len(distinct) < 3:
        return np.zeros(len(times), dtype=bool)
    hours = (distinct.to_numpy("datetime64[s]").astype(np.int64) / 3600).astype(float)
    intervals = np.diff(hours)
    usual_h = np.quantile(intervals, 0.5, method="lower")
    stretch = np.cumsum(np.r_[False, intervals > max(_FAR_H, 100 * usual_h)])
    sizes = np.bincount(stretch)
    main = stretch == sizes.argmax()
    away_h = np.maximum(hours[main][0] - hours, hours - hours[main][-1])
    is_few = (sizes[stretch] <= 3) & (sizes[stretch] < sizes.max())
    return np.asarray(times.isin(distinct[is_few | (away_h > _ANOTHER_ERA_H)]))


def _check_table(series: pd.DataFrame) -> None:
    if not isinstance(series, pd.DataFrame) or not isinstance(
        series.index, pd.DatetimeIndex | pd.TimedeltaIndex
    ):
        raise InputError(
            "The series must be a DataFrame indexed by time, with a column for each bus; "
            "ccopf.read_series reads one from a file."
        )
    if len(series) < 2 or series.columns.empty:
        raise InputError("The series has too few data; give a column for each bus, and more rows.")
    if series.index.hasnans or series.index.has_duplicates:
        odd = series.index[series.index.duplicated() | series.index.isna()]
        raise InputError(f"The series has a missing or repeated time, {odd[0]}; correct it.")
    if series.columns.has_duplicates:
        repeated = series.columns[series.columns.duplicated()]
        raise InputError(f"The series has two columns for bus {listing(repeated)}; add them up.")


def _common_step_h(hours: Floats) -> float:
    intervals = np.diff(hours)
    lengths, counts = np.unique(np.round(intervals, 9), return_counts=True)
    near = intervals[np.abs(intervals / lengths[counts.argmax()] - 1) < 4 * _JITTER]
    seconds = float(near.mean()) * 3600
    return (round(seconds) if seconds >= 10 else round(seconds, 6)) / 3600


def _numbers(series: pd.DataFrame) -> Floats:
    values = series.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    wrong = (series.notna().to_numpy() & ~np.isfinite(values)).any(axis=0)
    empty = np.isnan(values).all(axis=0)
    for bad, complaint in (
        (wrong, "holds something other than finite numbers; leave a gap empty"),
        (empty, "has no values; remove its column, or pick the others with --columns"),
    ):
        if bad.any():
            raise InputError(f"The series of bus {listing(series.columns[bad])} {complaint}.")
    return np.asarray(values)


def _without_strays(values: Floats, series: pd.DataFrame) -> Floats:
    is_stray = are_codes(values)
    is_stray |= are_spikes(np.where(is_stray, np.nan, values))
    if is_stray.any():
        warn(gaps_note(values, is_stray, series.index, series.columns))
    return np.where(is_stray, np.nan, values)


def checked_order(order: object) -> tuple[int, int]:
    """(p, q): the autoregressive and the moving-average order."""
    match order:
        case (Integral() as p, Integral() as q) if all(0 <= int(n) <= MAX_ORDER for n in (p, q)):
            return int(p), int(q)
    raise InputError(
        f"The ARMA order is {order}; give two whole numbers from 0 to {MAX_ORDER}, such as 2,1."
    )


def arma_errors(
    values_mw: Floats, order: tuple[int, int], lag: int, progress: Progress | None
) -> ForecastErrors:
    """The error `lag` steps ahead is Σ ψ_j e(t − j) over j < lag, with ψ the impulse response."""
    step = np.where(np.isnan(values_mw), np.nan, 0.0)
    lead, converged = step.copy(), np.ones(values_mw.shape[1], dtype=bool)
    for site, values in enumerate(values_mw.T):
        check_time()
        if (scale := float(np.nanstd(values))) > 0:
            residuals, response, converged[site] = _fit(values / scale, order, lag)
            step[:, site] = scale * residuals
            lead[:, site] = np.convolve(step[:, site], response)[: len(values)]
            lead[: lag - 1, site] = np.nan
        if progress is not None:
            progress(site + 1, values_mw.shape[1])
    return ForecastErrors(step, lead, tuple(np.flatnonzero(~converged).tolist()))


def _fit(values: Floats, order: tuple[int, int], lag: int) -> tuple[Floats, Floats, bool]:
    arima = import_extra("statsmodels.tsa.arima.model", extra="arma", needed_by="An ARMA fit")
    # Slow to import, but statsmodels has loaded it.
    from scipy.signal import lfilter

    with quiet_libraries():
        # statsmodels warns of its starting values; whether it converged is passed on.
        try:
            model = arima.ARIMA(values, order=(order[0], 0, order[1]), trend="n")
            fit = model.fit(cov_type="none")
        except np.linalg.LinAlgError:
            raise InputError(f"No ARMA{order} model fits the series; try a lower order.") from None
    # After a gap the forecast is poorer; standardising gives every residual the same variance.
    residuals = fit.standardized_forecasts_error[0] * np.sqrt(fit.params[-1])
    response = lfilter(fit.polynomial_ma, fit.polynomial_ar, np.eye(1, lag)[0])
    return np.where(np.isnan(values), np.nan, residuals), response, fit.mle_retvals["converged"]
