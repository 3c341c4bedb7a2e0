"""A grid's periods from tables by time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ccopf.core.arrays import Floats
from ccopf.core.notes import listing, warn
from ccopf.errors import InputError
from ccopf.grid.alignment import Aligned, aligned, stacked
from ccopf.grid.areas import areas_of, by_bus
from ccopf.grid.farm_values import FarmSizes, are_codes
from ccopf.grid.grid import Grid
from ccopf.grid.labels import positions
from ccopf.grid.network import network_of
from ccopf.grid.periods import Periods, Varying


def periods_of(
    grid: Grid,
    tables: Mapping[str, Sequence[pd.DataFrame]],
    start: object = None,
    end: object = None,
    own: Mapping[str, pd.DataFrame] | None = None,
) -> Periods:
    """`tables` are `load_mw`, `available_mw`, `cost_per_mwh` and `rating_mw`, or some of them.

    They replace their columns of the grid's `own` hourly series. Without tables there is one hour,
    with the grid as it is.
    """
    if not tables:
        hours = np.ones(1)
        return Periods(grid, pd.RangeIndex(1, name="time"), hours, hours, _ramps(grid, hours))
    parts = {name: stacked(given, name) for name, given in tables.items()}
    span = aligned({key: named[key] for named in parts.values() for key in named}, start, end)
    for part in parts.get("available_mw", {}).values():
        _sizes(grid, part).refuse_other_unit(_numbers(part), "available_mw")
    joined = {
        name: pd.concat([_by_element(grid, name, span.tables[key]) for key in named], axis=1)
        for name, named in parts.items()
    }
    for name, table in _during(own or {}, span, grid.name).items():
        given = joined.get(name, table.iloc[:, :0])
        joined[name] = pd.concat([given, table.loc[:, ~table.columns.isin(given.columns)]], axis=1)
    series = _ramps(grid, span.steps_h)
    for name, table in joined.items():
        series |= _READERS[name](grid, table)
    return Periods(grid, span.times.rename("time"), span.hours, span.hours, series)


def names_in(grid: Grid, name: str) -> list[pd.Index]:
    """What the columns of this table may name."""
    if name == "load_mw":
        return [grid.buses.index, areas_of(grid)]
    return [grid.branches.index if name == "rating_mw" else grid.generators.index]


def _by_element(grid: Grid, name: str, table: pd.DataFrame) -> pd.DataFrame:
    """The table as numbers, with its columns spelt as the grid spells them."""
    table = pd.DataFrame(_numbers(table), table.index, table.columns)
    if name == "load_mw":
        _refuse(table, are_codes(table.to_numpy()), "load_mw has a code for no value", "fill it in")
        table = by_bus(grid, table)
    index = names_in(grid, name)[0]
    return table.set_axis(index[positions(index, table.columns, f"the columns of {name}")], axis=1)


def _during(own: Mapping[str, pd.DataFrame], span: Aligned, name: str) -> dict[str, pd.DataFrame]:
    """The mean of hourly series over each period, by the local clock."""
    if not own:
        return {}
    hours, starts_h = next(iter(own.values())).index, np.full(len(span.times), np.inf)
    if isinstance(span.times, pd.DatetimeIndex):
        starts_h = np.asarray((span.times.tz_localize(None) - hours[0]) / pd.Timedelta(hours=1))
    ends_h, year = starts_h + span.hours, f"the bundled year of {name}, {hours[0].year}"
    is_inside = (starts_h >= 0) & (ends_h <= len(hours) + 1e-6)
    if not is_inside.any():
        warn(f"The tables lie outside {year}, so what has no column stays as the grid has it.")
        return {}
    if not is_inside.all():
        raise InputError(f"The tables reach beyond {year}; pick a span with --from and --to.")
    warn(f"Loads and available power that have no column follow {year}.")

    def mean(hourly: pd.Series) -> Floats:
        energy = np.append(0, hourly.cumsum())
        before, after = np.interp([starts_h, ends_h], np.arange(len(energy)), energy)
        return np.asarray(((after - before) / span.hours).round(6))

    return {
        key: pd.DataFrame({label: mean(hourly) for label, hourly in table.items()}, span.times)
        for key, table in own.items()
    }


def _numbers(table: pd.DataFrame) -> Floats:
    numeric = table.apply(pd.to_numeric, errors="coerce")
    return np.asarray(numeric.to_numpy(dtype=float, na_value=np.nan))


def _sizes(grid: Grid, table: pd.DataFrame) -> FarmSizes:
    network = network_of(grid)
    named = positions(network.generators.labels, table.columns, "the columns of available_mw")
    return FarmSizes.of(network, table.columns, network.generators.bus[named], named)


def scale_ratings(periods: Periods, factor: float) -> Periods:
    series = dict(periods.series)
    if ratings := series.get("network.rating_mw"):
        series["network.rating_mw"] = ratings._replace(values=factor * ratings.values)
    return replace(periods, grid=periods.grid.scale_ratings(factor), series=series)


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
    values = _numbers(table)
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
    is_beyond = _sizes(grid, table).are_beyond(given.values)
    _refuse(table, is_beyond, "available_mw is above capacity_mw", "give MW, or correct that")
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
    given = _checked(table, network_of(grid).lines, "rating_mw")
    remedy = "give a positive rating; a branch cannot leave service for some periods"
    _refuse(table, given.values <= 0, "rating_mw is 0 or less", remedy)
    return {"network.rating_mw": given}


_READERS = {
    "load_mw": _load,
    "available_mw": _available,
    "cost_per_mwh": _cost,
    "rating_mw": _rating,
}
