"""Sites and their correlation, fitted to time series."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from ccopf.core.arguments import check_number
from ccopf.core.arrays import Floats
from ccopf.core.calls import public_call
from ccopf.core.notes import listing, warn
from ccopf.core.result import Progress, Result
from ccopf.errors import InputError
from ccopf.grid.site_correlation import SiteCorrelation, with_correlation
from ccopf.laws.fitting import diagnostics, dynamics, spread
from ccopf.laws.fitting.dynamics import FEWEST_PAIRS, driving_correlation
from ccopf.laws.fitting.samples import Samples, arma_errors, checked_order, even_samples
from ccopf.laws.process.law import OrnsteinUhlenbeck

# Variation below this share of a series' size is rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class SiteFit(Result):
    """An Ornstein-Uhlenbeck process, fitted to time series.

    Attributes:
        estimates: By bus, `std_mw` at the lead time and `reversion_per_h`, with their standard
            errors `std_error_mw` and `reversion_error_per_h`; the series' own `series_std_mw`; the
            number of `samples`; and the errors' `skewness`, `excess_kurtosis` and share
            `beyond_3_std`.
        correlation: The correlation of the driving noise, bus by bus.
        correlation_error: Its standard error, before shrinkage.
        errors_mw: The forecast errors from which the deviations were measured, in MW, by hours
            since the start.
        lead_h: The lead time of `std_mw`, in hours; None for the whole spread, which holds at any
            horizon.
        step_h: The time between the series' rows, in hours.
        shrinkage: How far the correlations were moved towards their mean, from 0 to 1.
        method: How the errors were found, in words.
        notes: The call's warnings and assumptions, as sentences.
    """

    kind: ClassVar[str] = "fit"
    estimates: pd.DataFrame
    correlation: pd.DataFrame
    correlation_error: pd.DataFrame
    errors_mw: pd.DataFrame
    lead_h: float | None
    step_h: float
    shrinkage: float
    method: str
    notes: tuple[str, ...]

    @property
    def sites(self) -> pd.DataFrame:
        """The table for `Sites` and `--sites`. It carries its lead time and the correlation."""
        table = self.estimates[["std_mw", "reversion_per_h"]].assign(lead_h=self.lead_h or np.nan)
        return with_correlation(table, SiteCorrelation("the fit", self.correlation))

    @property
    def noise(self) -> OrnsteinUhlenbeck:
        """The process, ready for a region or a risk estimate."""
        std, rates = self.estimates["std_mw"], self.estimates["reversion_per_h"]
        return OrnsteinUhlenbeck(std, self.lead_h, rates, correlation=self.correlation)

    @property
    def _tail(self) -> tuple[float, float]:
        return diagnostics.tail_factor(
            (self.errors_mw / self.errors_mw.pow(2).mean() ** 0.5).to_numpy()
        )

    def summary(self) -> dict[str, Any]:
        between = self.correlation.to_numpy()[~np.eye(len(self.correlation), dtype=bool)]
        return {
            "sites": len(self.estimates),
            "samples": int(self.estimates["samples"].min()),
            "step_h": self.step_h,
            "lead_h": self.lead_h,
            "method": self.method,
            "total_std_mw": float(np.sqrt(max(self.noise.covariance(self.lead_h or 1.0).sum(), 0))),
            "mean_correlation": float(between.mean()) if len(between) else None,
            "shrinkage": self.shrinkage,
            **dict(zip(("tail_p", "tail_factor"), self._tail, strict=True)),
            "estimates": self.estimates.reset_index().to_dict("records"),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "sites": self.sites.reset_index(),
            "correlation": self.correlation.reset_index(allow_duplicates=True),
            "estimates": self.estimates.reset_index(),
            "correlation_error": self.correlation_error.reset_index(allow_duplicates=True),
        }

    def __repr__(self) -> str:
        return f"<Fit of {len(self.estimates)} sites by {self.method}>"


@public_call
def fit_sites(
    series: pd.DataFrame,
    *,
    lead_h: float | None = None,
    remove_daily: bool = False,
    arma: tuple[int, int] | None = None,
    shrinkage: float | None = None,
    progress: Progress | None = None,
) -> SiteFit:
    """Fit each site's deviation and reversion rate, and their correlations, to time series.

    By default the series are a forecast's errors, and the deviation is their whole spread. With
    `lead_h`, `remove_daily` or `arma` it is that of a new forecast, made `lead_h` ahead from the
    series itself. So it is, with a note, for series that stay on one side of 0, as output does.

    Args:
        series: Values in MW with a column for each bus, indexed by evenly spaced times, as
            `read_series` gives them. Gaps are allowed.
        lead_h: How far ahead the new forecast looks, in hours; 1 with `remove_daily` or `arma`.
        remove_daily: Whether to take out the daily pattern first, for series that are output and
            not errors.
        arma: The orders (p, q) of an ARMA model, to forecast from the past in place of the present
            value. It needs the `arma` extra.
        shrinkage: How far to move the correlations towards their mean, from 0 to 1. By default it
            is estimated when samples are few.
        progress: A function that is called with the steps done and the steps in all.

    Returns:
        The estimates. Their `noise` is ready for a region.

    Raises:
        InputError: A series is too short, the times are uneven, or an argument is out of range.
    """
    if lead_h is not None:
        lead_h = check_number(lead_h, "The lead time")
    elif remove_daily or arma is not None:
        lead_h = 1.0
    order = None if arma is None else checked_order(arma)
    if shrinkage is not None and check_number(shrinkage, "The shrinkage", positive=False) > 1:
        raise InputError(f"The shrinkage is {shrinkage}; give a number from 0 to 1.")
    samples = even_samples(series)
    values = _deviations(samples, remove_daily, FEWEST_PAIRS * (1 if order is None else 5))
    buses, step_h = samples.buses, samples.step_h
    notes = [*diagnostics.gap_notes(samples, values)]
    notes += () if remove_daily else diagnostics.pattern_notes(samples)

    if lead_h is None and spread.is_output(samples):
        lead_h = 1.0
        notes.append(
            "The series stay on one side of 0, so they are taken as output, and their errors as "
            "those of a forecast 1h ahead; --lead gives another."
        )
    step = dynamics.regress(values, 1)
    rates = dynamics.reversion_rates(step, step_h)
    if lead_h is None:
        sizes = _whole_spread(samples, values, rates, shrinkage)
    else:
        lag = dynamics.measurable_lag(values, lead_h / step_h)
        if order is None:
            ahead_mw = dynamics.regress(values, lag).errors_mw
            errors = dynamics.ForecastErrors(step.errors_mw, ahead_mw)
        else:
            errors = arma_errors(values, order, lag, progress)
        sizes = _at_lead(samples, errors, rates, lag, lead_h, shrinkage)
    dependence = sizes.dependence
    standardised = dynamics.ratio(sizes.errors_mw, np.nanmean(sizes.errors_mw**2, axis=0) ** 0.5)
    estimates = _estimates(values, sizes.std, rates).assign(**diagnostics.shape_of(standardised))
    estimates = estimates.set_axis(buses)

    notes += sizes.notes
    notes += diagnostics.site_notes(estimates, step_h, sizes.lag)
    notes += diagnostics.hourly_notes(samples, standardised)
    notes += diagnostics.dependence_notes(dependence)
    elapsed = pd.Index(step_h * np.arange(len(values)), name="time_h")
    return SiteFit(
        estimates=estimates,
        correlation=pd.DataFrame(dependence.correlation, buses, buses.rename(None)),
        correlation_error=pd.DataFrame(dependence.standard_error, buses, buses.rename(None)),
        errors_mw=pd.DataFrame(sizes.errors_mw, elapsed, buses),
        lead_h=lead_h,
        step_h=step_h,
        shrinkage=dependence.shrinkage,
        method="the whole spread" if lead_h is None else _method(remove_daily, order),
        notes=tuple(warn(note) for note in notes),
    )


class _Sizes(NamedTuple):
    """The errors (steps × sites), alike over `lag` steps, and what was measured on them."""

    errors_mw: Floats
    lag: int
    std: dynamics.Estimate
    dependence: dynamics.Dependence
    notes: list[str]


def _whole_spread(
    samples: Samples, values: Floats, rates: dynamics.Estimate, shrinkage: float | None
) -> _Sizes:
    errors_mw = spread.whole_errors_mw(samples, values)
    lag = spread.memory_steps(values, rates, samples.step_h)
    dependence = spread.whole_dependence(errors_mw, rates, samples.step_h, shrinkage)
    return _Sizes(errors_mw, lag, dynamics.deviation(errors_mw, lag), dependence, [])


def _at_lead(
    samples: Samples,
    errors: dynamics.ForecastErrors,
    rates: dynamics.Estimate,
    lag: int,
    lead_h: float,
    shrinkage: float | None,
) -> _Sizes:
    buses, step_h = samples.buses, samples.step_h
    measured = dynamics.deviation(errors.lead_mw, lag)
    modelled = dynamics.carry(dynamics.deviation(errors.step_mw, 1), rates, step_h, lag * step_h)
    notes = [
        *diagnostics.lead_notes(lag * step_h, lead_h),
        *diagnostics.convergence_notes(buses[list(errors.unconverged)]),
        *diagnostics.growth_notes(buses, measured, modelled),
    ]
    std = dynamics.carry(measured, rates, lag * step_h, lead_h)
    dependence = driving_correlation(errors.step_mw, rates.value * step_h, shrinkage)
    return _Sizes(errors.lead_mw, lag, std, dependence, notes)


def _deviations(samples: Samples, remove_daily: bool, fewest: int) -> Floats:
    values = samples.less_daily_pattern() if remove_daily else samples.less_mean()
    scarce = dynamics.count_pairs(values, 1) < fewest
    if scarce.any():
        days = ", on three days or more" if remove_daily else ""
        raise InputError(
            f"The series of bus {listing(samples.buses[scarce])} has too few data; give at least "
            f"{fewest + 1} values in a row{days}, and hundreds for a firm fit."
        )
    size = np.nanmax(np.abs(samples.values_mw), axis=0)
    return np.asarray(values * (np.nanstd(values, axis=0) > _ROUNDING * size))


def _estimates(values: Floats, std: dynamics.Estimate, rates: dynamics.Estimate) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "std_mw": std.value,
            "std_error_mw": std.standard_error,
            "reversion_per_h": rates.value,
            "reversion_error_per_h": rates.standard_error,
            "series_std_mw": np.nanstd(values, axis=0),
            "samples": dynamics.count_pairs(values, 1),
        }
    )


def _method(remove_daily: bool, order: tuple[int, int] | None) -> str:
    model = "autoregression" if order is None else "ARMA({}, {}) residuals".format(*order)
    return model + (", daily pattern removed" if remove_daily else "")
