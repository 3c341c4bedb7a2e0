"""A grid's periods from tables by time, and the choice of a span."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ccopf.core.arguments import format_hours
from ccopf.core.arrays import Floats
from ccopf.core.notes import listing, warn
from ccopf.errors import InputError
from ccopf.grid.grid import Grid
from ccopf.grid.labels import find, positions
from ccopf.grid.network import network_of
from ccopf.grid.periods import Periods, Varying


def periods_of(
    grid: Grid, tables: Mapping[str, pd.DataFrame], start: object = None, end: object = None
) -> Periods:
    """`tables` are `load_mw`, `available_mw`, `cost_per_mwh` and `rating_mw`, or some of them.

    A period lasts until the next time, and the last one as long as the one before. Without tables
    there is one hour, with the grid as it is.
    """
    times = _shared_times(tables)
    hours, span = _lengths_h(times), span_of(times, start, end)
    if np.ptp(hours[span]) > 1e-9:
        shortest, longest = format_hours(hours[span].min()), format_hours(hours[span].max())
        warn(f"Each period lasts until the next time in the tables: from {shortest} to {longest}.")
    series = _ramps(grid, np.append(hours[:1], hours[:-1])[span])
    for name, table in tables.items():
        series |= _READERS[name](grid, table.iloc[span])
    return Periods(grid, times[span].rename("time"), hours[span], hours[span], series)


def scale_ratings(periods: Periods, factor: float) -> Periods:
    series = dict(periods.series)
    if ratings := series.get("network.rating_mw"):
        series["network.rating_mw"] = ratings._replace(values=factor * ratings.values)
    return replace(periods, grid=periods.grid.scale_ratings(factor), series=series)


def span_of(times: pd.Index, start: object, end: object) -> slice:
    """From `start` to `end`, both included. A date without a time stands for its whole day."""
    if start is None and end is None:
        return slice(0, len(times))
    known = f"the periods run from {times[0]} to {times[-1]}"
    try:
        first, last = _ends(times, start, end)
    except (KeyError, TypeError, ValueError):
        asked = " or ".join(f"'{time}'" for time in (start, end) if time is not None)
        raise InputError(f"{asked} is not a time like the periods'; {known}.") from None
    if first >= last:
        raise InputError(
            f"No period lies from {start or 'the start'} to {end or 'the end'}; {known}."
        )
    return slice(first, last)


def _ends(times: pd.Index, start: object, end: object) -> tuple[int, int]:
    if not isinstance(times, pd.DatetimeIndex):
        asked = [times[0] if start is None else start, times[-1] if end is None else end]
        first, last = (find(times, [label])[0] for label in asked)
        if min(first, last) < 0:
            raise KeyError
        return int(first), int(last) + 1
    for time in (str(time) for time in (start, end) if time is not None):
        # Other forms, such as 01/02/2024, could be read in two ways.
        moment = pd.to_datetime(time, format="ISO8601")
        moment = moment if moment.tz else moment.tz_localize(times.tz)
        if not times.min().normalize() <= moment <= times.max():
            warn(f"The periods run from {times[0]} to {times[-1]}, and do not reach {time}.")
    texts: list[Any] = [None if time is None else str(time) for time in (start, end)]
    return times.slice_indexer(*texts).indices(len(times))[:2]


def _shared_times(tables: Mapping[str, pd.DataFrame]) -> pd.Index:
    for name, table in tables.items():
        if not isinstance(table, pd.DataFrame) or table.empty:
            raise InputError(f"{name} must be a DataFrame with a row for each time.")
    if not tables:
        return pd.RangeIndex(1)
    first, times = next((name, table.index) for name, table in tables.items())
    for name, table in tables.items():
        if not table.index.equals(times):
            raise InputError(
                f"{first} and {name} differ in their times; give both the same rows, in one order."
            )
    if (
        times.has_duplicates
        or times.hasnans
        or (_is_timed(times) and not times.is_monotonic_increasing)
    ):
        raise InputError(f"The times of {first} must rise from row to row; sort them, each once.")
    return times


def _is_timed(times: pd.Index) -> bool:
    return isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex)


def _lengths_h(times: pd.Index) -> Floats:
    if len(times) == 1:
        return np.ones(1)
    if not _is_timed(times):
        warn("The rows of the tables have no times, so each period is taken to last one hour.")
        return np.ones(len(times))
    steps = pd.TimedeltaIndex(times[1:] - times[:-1]).total_seconds().to_numpy() / 3600
    return np.append(steps, steps[-1])


def _ramps(grid: Grid, steps_h: Floats) -> dict[str, Varying]:
    """`steps_h` are the times from the start of the period before."""
    network, series = network_of(grid), {}
    running = np.append(network.generators.in_service, network.links.in_service)
    for way in ("up", "down"):
        column = [f"ramp_{way}_mw_per_h"]
        tables = (units.reindex(columns=column) for units in (grid.generators, grid.links))
        per_h = np.concatenate([table.to_numpy(dtype=float)[:, 0] for table in tables])
        if len(rows := np.flatnonzero(running & np.isfinite(per_h))):
            series[f"ramp.{way}"] = Varying(rows, np.outer(steps_h, per_h[rows]))
    return series


def _checked(table: pd.DataFrame, index: pd.Index, name: str) -> Varying:
    rows = positions(index, table.columns, f"the columns of {name}")
    if (repeated := pd.Index(rows).duplicated()).any():
        raise InputError(f"{name} has two columns for {listing(index[rows[repeated]])}; keep one.")
    values = table.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    _refuse(table, ~np.isfinite(values), f"{name} has no finite number", "fill it in")
    return Varying(rows, values)


def _refuse(table: pd.DataFrame, bad: np.ndarray, complaint: str, remedy: str) -> None:
    if bad.any():
        where, when = (table.axes[axis][np.flatnonzero(bad.any(1 - axis))] for axis in (1, 0))
        raise InputError(f"{complaint} for {listing(where)} at {listing(when, 3)}; {remedy}.")


def _in_service(varying: Varying, index: pd.Index, is_on: np.ndarray, name: str) -> Varying:
    kept = is_on[varying.rows]
    if not kept.all():
        idle = f"{str(index.name).capitalize()} {listing(index[varying.rows[~kept]])}"
        warn(f"{idle} is out of service, so its column of {name} is left out.")
    return Varying(varying.rows[kept], varying.values[:, kept])


def _load(grid: Grid, table: pd.DataFrame) -> dict[str, Varying]:
    network, buses = network_of(grid), grid.buses
    given = _checked(table, network.buses, "load_mw")
    rows, load_mw = _in_service(given, network.buses, network.bus_in_service, "load_mw")
    steady = buses.index[(buses["load_mw"] != 0) & buses["in_service"]].difference(
        buses.index[rows]
    )
    if len(steady):
        warn(f"load_mw has no column for bus {listing(steady)}, which keeps the grid's own load.")
    return {"network.demand_mw": Varying(rows, load_mw + buses["shunt_mw"].to_numpy()[rows])}


def _available(grid: Grid, table: pd.DataFrame) -> dict[str, Varying]:
    units = network_of(grid).generators
    given = _checked(table, units.labels, "available_mw")
    _refuse(table, given.values < 0, "available_mw is negative", "give 0 or more")
    most = _in_service(given, units.labels, units.in_service, "available_mw")
    series = {"generators.max_mw": most}
    if (is_short := (most.values < units.min_mw[most.rows]).any(axis=0)).any():
        rows = most.rows[is_short]
        warn(
            f"Generator {listing(units.labels[rows])} has less power available than its min_mw in "
            "some periods, and then gives all that is available."
        )
        least_mw = np.minimum(most.values[:, is_short], units.min_mw[rows])
        series["generators.min_mw"] = Varying(rows, least_mw)
    return series


def _cost(grid: Grid, table: pd.DataFrame) -> dict[str, Varying]:
    units = network_of(grid).generators
    given = _checked(table, units.labels, "cost_per_mwh")
    if len(curved := units.labels[given.rows].intersection(grid.cost_points.index)):
        warn(f"Generator {listing(curved)} has cost points, to which its cost_per_mwh is added.")
    return {"costs.linear": _in_service(given, units.labels, units.in_service, "cost_per_mwh")}


def _rating(grid: Grid, table: pd.DataFrame) -> dict[str, Varying]:
    given = _checked(table, network_of(grid).branches, "rating_mw")
    remedy = "give a positive rating; a branch cannot leave service for some periods"
    _refuse(table, given.values <= 0, "rating_mw is 0 or less", remedy)
    return {"network.rating_mw": given}


_READERS = {
    "load_mw": _load,
    "available_mw": _available,
    "cost_per_mwh": _cost,
    "rating_mw": _rating,
}
