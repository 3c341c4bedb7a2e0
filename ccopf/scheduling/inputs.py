"""One way in for every kind of input to a schedule."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from ccopf.core.notes import collected_notes, listing, warn
from ccopf.core.threads import quiet_libraries
from ccopf.errors import InputError
from ccopf.grid.alignment import span_of
from ccopf.grid.grid import Grid
from ccopf.grid.labels import find
from ccopf.grid.periods import Periods
from ccopf.grid.timetable import periods_of
from ccopf.io.bundled import YEAR_HOUR
from ccopf.io.load import load_grid, pypsa_network
from ccopf.io.moment import year_of
from ccopf.io.pypsa.periods import periods_from_pypsa, snapshots_of
from ccopf.laws.noise import Noise
from ccopf.scheduling.beyond_dispatch import side_limits_of
from ccopf.scheduling.forecast import on_forecast, periods_of_forecast


def load_periods(
    source: object,
    tables: Mapping[str, pd.DataFrame | list[pd.DataFrame] | None],
    start: object,
    end: object,
    law_on: Callable[[Grid], Noise | None] = lambda _: None,
    *,
    whole: bool = False,
) -> Periods:
    """The periods of a PyPSA network, of a grid with `tables`, or of a bundled grid's year.

    Farms whose power the user does not give follow the forecast of `law_on(grid)`, if it has one.
    Periods that are loaded already, as the command line's are, pass through. Without an end, a
    bundled year gives one day unless the `whole` is asked for.
    """
    given: dict[str, Any] = {
        name: table if isinstance(table, list) and table else [table]
        for name, table in tables.items()
        if table is not None
    }
    if isinstance(source, Periods):
        if given or start is not None or end is not None:
            raise InputError("These periods are loaded already; give no tables and no span.")
        return source
    if given:
        grid = grid_for_tables(source, given)
        periods = periods_of(grid, given, start, end, year_of(grid))
        named = [label for table in given.get("available_mw", ()) for label in table.columns]
        return on_forecast(periods, law_on(grid), find(grid.generators.index, named))
    if found := _pypsa_network(source):
        network, name = found
        times = snapshots_of(network)
        times = times[span_of(times, start, end)]
        with quiet_libraries():
            periods = periods_from_pypsa(network, times, name)
        periods = replace(periods, side_limits=side_limits_of(network, periods))
        for note in periods.grid.notes:
            warn(note)
        stated = periods.series.get("generators.max_mw")
        return on_forecast(periods, law_on(periods.grid), stated and stated.rows)
    grid = load_grid(source)
    if year := year_of(grid):
        warn(f"Loads and the available wind, sun and water follow the bundled year of {grid.name}.")
        if end is None and not whole:
            start = YEAR_HOUR[:10] if start is None else start
            times = year["load_mw"].index
            first = span_of(times, start, None).start
            end = times[first : first + 24][-1]
        periods = periods_of(grid, {name: [table] for name, table in year.items()}, start, end)
        return on_forecast(periods, law_on(grid))
    if ahead := periods_of_forecast(grid, law_on(grid), start, end):
        return ahead
    if start is not None or end is not None:
        raise InputError("The grid has no times to pick from; give its load or available power.")
    if not whole:
        warn("The grid comes without tables by time, so one hour is scheduled, as it stands.")
    return periods_of(grid, {})


def grid_for_tables(source: object, names: Iterable[str]) -> Grid:
    """The grid that tables of these names are for."""
    if _pypsa_network(source):
        raise InputError(
            f"A PyPSA network has its own time series; set {listing(names)} there, or pass "
            "one of its snapshots as a grid: load_grid(network, snapshot=...)."
        )
    return load_grid(source)


def has_snapshots(source: object) -> bool:
    """Whether this is a PyPSA network with more than one."""
    found = _pypsa_network(source)
    return found is not None and len(snapshots_of(found[0])) > 1


def _pypsa_network(source: object) -> tuple[Any, str] | None:
    with quiet_libraries(), collected_notes(held_back=True):
        return pypsa_network(source)
