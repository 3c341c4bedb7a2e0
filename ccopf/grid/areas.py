"""Load that is given by area, shared among the buses as the grid's own load is."""

import numpy as np
import pandas as pd

from ccopf.core.notes import listing, warn
from ccopf.errors import InputError
from ccopf.grid.grid import Grid
from ccopf.grid.labels import find


def areas_of(grid: Grid) -> pd.Index:
    """Those in the buses' column `area`, if they have one."""
    named = grid.buses.reindex(columns=["area"])["area"].dropna()
    return named.groupby(named).size().index


def by_bus(grid: Grid, load_mw: pd.DataFrame) -> pd.DataFrame:
    """A name is a bus's before it is an area's, unless the other columns say otherwise."""
    buses, areas, names = grid.buses, areas_of(grid), load_mw.columns
    as_bus, as_area = find(buses.index, names), find(areas, names)
    are_areas = (as_area >= 0).all()
    if are_areas and (as_bus >= 0).all() and 1 < len(names) == len(areas) < len(buses):
        raise InputError(
            f"The columns {listing(names)} of load_mw could name buses or areas; head them as in "
            f"'bus {names[0]}' or 'area {names[0]}'."
        )
    is_area = (as_area >= 0) & ((as_bus < 0) | (are_areas and (as_bus < 0).any()))
    if not is_area.any():
        return load_mw
    parts = [load_mw.loc[:, ~is_area]]
    for column in np.flatnonzero(is_area).tolist():
        is_inside = (buses["area"] == areas[as_area[column]]) & buses["in_service"]
        own_mw = buses.loc[is_inside, "load_mw"]
        if own_mw.sum() <= 0:
            raise InputError(
                f"Area {areas[as_area[column]]} has no load in the grid by which to share its "
                "column of load_mw; give its buses a load_mw, or give the load by bus."
            )
        shared = np.outer(load_mw.iloc[:, column], own_mw / own_mw.sum())
        parts.append(pd.DataFrame(shared, load_mw.index, own_mw.index))
    warn(f"The load of area {listing(areas[as_area[is_area]])} is shared as the grid's own is.")
    return pd.concat(parts, axis=1)
