"""A day ahead, farms are planned on their forecast: the errors are measured against it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ccopf.core.arrays import Floats, Ints
from ccopf.core.notes import listing, warn
from ccopf.errors import InputError
from ccopf.grid.farm_values import are_codes
from ccopf.grid.grid import Grid
from ccopf.grid.labels import find, with_kind
from ccopf.grid.network import network_of
from ccopf.grid.periods import Periods, Varying
from ccopf.grid.timetable import periods_of
from ccopf.laws.history.law import History
from ccopf.laws.noise import Noise

_HOUR = pd.Timedelta(hours=1)
# The forecast for a period without a length is that for so many hours from its start.
_INSTANT_H = 1e-3
_PLANNED = "Generator {} is planned on its forecast."


def periods_of_forecast(
    grid: Grid, law: Noise | None, start: object, end: object
) -> Periods | None:
    """For a grid without times of its own. By default, the times beyond the output, if any."""
    table = _by_generator(grid, law)
    if table is None:
        return None
    assert isinstance(law, History)
    ahead = table.index[table.index > law.record.times()[-1]]
    if start is None and end is None and len(ahead):
        warn(f"The schedule starts at {ahead[0]}, where the forecast reaches beyond the output.")
        start = ahead[0] if isinstance(ahead, pd.DatetimeIndex) else None
        table = table if start else table.loc[ahead]
    warn(_PLANNED.format(listing(table.columns)))
    return periods_of(grid, {"available_mw": [table]}, start, end)


def on_forecast(periods: Periods, law: Noise | None, stated: Ints | None = None) -> Periods:
    """The farms with their forecast, but for those of the generators whose power is `stated`."""
    table = _by_generator(periods.grid, law, stated)
    if table is None:
        return periods
    means_mw = _means(table, periods)
    is_lacking = np.asarray(np.isnan(means_mw).any(axis=1))
    if is_lacking.all():
        warn(
            f"The forecast has none of these periods, so generator {listing(table.columns)} is "
            "planned on the grid's own available power, as if that were its forecast."
        )
        return periods
    if is_lacking.any():
        raise InputError(
            f"The forecast does not cover {listing(periods.times[is_lacking], 3)}; add the rows, "
            "pick a span with --from and --to, or give the farms' power with --available."
        )
    warn(_PLANNED.format(listing(table.columns)))
    units = network_of(periods.grid).generators
    rows, series = units.labels.get_indexer(table.columns), dict(periods.series)
    for name, values in (
        ("max_mw", means_mw),
        ("min_mw", np.minimum(means_mw, units.min_mw[rows])),
    ):
        key = f"generators.{name}"
        own = series.get(key, Varying(rows, values))
        kept = ~np.isin(own.rows, rows)
        series[key] = Varying(
            np.append(own.rows[kept], rows), np.hstack([own.values[:, kept], values])
        )
    return replace(periods, series=series)


def _by_generator(grid: Grid, law: Noise | None, stated: Ints | None = None) -> pd.DataFrame | None:
    """Each farm's forecast, between 0 and its capacity, and shared by its generators' sizes."""
    if not isinstance(law, History) or law.forecast_mw is None:
        return None
    network, forecast = network_of(grid), law.forecast_mw.sort_index()
    farms, units = law.farms(network), network.generators
    column = find(with_kind(forecast.columns), law.buses)
    is_stated = farms.total(np.isin(np.arange(len(units.labels)), () if stated is None else stated))
    is_taken = ((column >= 0) & (is_stated == 0))[farms.site] & units.in_service[farms.generators]
    if not is_taken.any():
        return None
    rows, site = farms.generators[is_taken], farms.site[is_taken]
    size_mw = network.roles.capacity_mw[rows]
    is_sized = np.isfinite(farms.total(network.roles.capacity_mw))[site] & (size_mw > 0)
    weights = np.where(is_sized, size_mw, farms.weights[is_taken])
    weights = weights / np.bincount(site, weights)[site]
    values = forecast.to_numpy(dtype=float, na_value=np.nan)[:, column[site]]
    values = np.where(are_codes(values), np.nan, values).clip(0, farms.capacity_mw[site])
    return pd.DataFrame(values * weights, forecast.index, units.labels[rows])


def _means(table: pd.DataFrame, periods: Periods) -> Floats:
    """Periods × columns, NaN unless the rows cover the period. Each row holds for one step."""
    times, own = _on_one_clock(periods.times, table.index), table.index
    if times is None:
        return np.full((len(periods), table.shape[1]), np.nan)
    step_h = pd.Series(own[1:] - own[:-1]).mode().iloc[0] / _HOUR
    rows_h = np.asarray((own - own[0]) / _HOUR, dtype=float)
    lengths_h = np.minimum(np.diff(rows_h, append=np.inf), step_h)
    is_known = table.notna().all(axis=1).to_numpy()
    starts_h = np.asarray((times - own[0]) / _HOUR, dtype=float)
    hours = np.maximum(periods.hours, _INSTANT_H)

    def mean(values: Floats) -> Floats:
        total = np.append(0, np.cumsum(np.where(is_known, values, 0) * lengths_h)).repeat(2)[1:-1]
        knots_h = np.column_stack([rows_h, rows_h + lengths_h]).ravel()
        before, after = np.interp([starts_h, starts_h + hours], knots_h, total)
        return np.asarray(((after - before) / hours).round(6))

    means = np.column_stack([mean(column) for column in table.to_numpy().T])
    return np.where(mean(np.ones(len(own)))[:, None] > 1 - 1e-3, means, np.nan)


def _on_one_clock(times: pd.Index, own: pd.Index) -> pd.Index | None:
    """The periods' times, like the forecast's `own`. Where one lacks a zone, it has the other's."""
    if isinstance(times, pd.DatetimeIndex) and isinstance(own, pd.DatetimeIndex):
        if times.tz is None and own.tz is not None:
            is_first = ~times.duplicated()
            return times.tz_localize(own.tz, ambiguous=is_first, nonexistent="shift_forward")
        return times if own.tz else times.tz_localize(None)
    are_durations = isinstance(times, pd.TimedeltaIndex) and isinstance(own, pd.TimedeltaIndex)
    return times if are_durations else None
