"""A grid at one moment of its own series: a bundled year, or the snapshots of a PyPSA network."""

import numpy as np
import pandas as pd

from ccopf.core.clock import typed_moment
from ccopf.core.notes import warn
from ccopf.errors import InputError
from ccopf.grid.availability import with_available
from ccopf.grid.grid import Grid
from ccopf.io.bundled import YEAR_HOUR, bundled_year


def year_of(grid: Grid) -> dict[str, pd.DataFrame]:
    """Each bus's load moves as its area's does, so a load that the user changed stays changed."""
    year, buses = bundled_year(grid.name), grid.buses
    if year is None:
        return {}
    areas, available_mw = year.filter(like="area "), year.filter(regex="^(?!area )")
    area = pd.Index([f"area {str(bus)[0]}" for bus in buses.index])
    if not (
        area.isin(areas.columns).all() and available_mw.columns.isin(grid.generators.index).all()
    ):
        return {}
    scale = (areas / areas.loc[YEAR_HOUR])[area].set_axis(buses.index, axis=1)
    return {"load_mw": scale * buses["load_mw"], "available_mw": available_mw}


def period_at(starts: pd.Index, time: object) -> int | None:
    """The place of the period that holds this time, by its clock. The last is as long as others."""
    if not isinstance(starts, pd.DatetimeIndex) or len(starts) < 2:
        return None
    try:
        moment = typed_moment(time, None).tz_localize(None)
    except ValueError:
        return None
    since, step = moment - starts, np.diff(starts.sort_values()).min()
    found = np.flatnonzero((since >= pd.Timedelta(0)) & (since < step))
    return int(found[0]) if len(found) else None


def in_its_year(grid: Grid, year: dict[str, pd.DataFrame], time: object) -> Grid:
    """The grid with the loads and the available power of the hour that holds this time."""
    hours = year["load_mw"].index
    if (hour := period_at(hours, time)) is None:
        raise InputError(
            f"The bundled year of {grid.name} has no hour at '{time}'; name a time from {hours[0]} "
            f"to {hours[-1]}."
        )
    warn(f"Loads and the available wind, sun and water are those of {hours[hour]:%Y-%m-%d %H:%M}.")
    generators = with_available(grid.generators, year["available_mw"].iloc[hour])
    return grid.replace(
        buses=grid.buses.assign(load_mw=year["load_mw"].iloc[hour]), generators=generators
    )
