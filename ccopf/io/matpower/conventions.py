"""MATPOWER's rules for a whole grid, which the other power flow formats share."""

import numpy as np
import pandas as pd

from ccopf.core.arrays import Floats
from ccopf.core.notes import listing
from ccopf.grid.grid import Grid
from ccopf.grid.schema import RAMPS
from ccopf.io.importing import first_on_each_island, islands_of

RAMP_RATES = ("RAMP_30", "RAMP_10", "RAMP_AGC")


def as_in_matpower(grid: Grid) -> Grid:
    """The grid with usable emergency ratings and references, and a note on isolated load."""
    notes, buses, branches = list(grid.notes), grid.buses, grid.branches
    unserved = buses.loc[~buses["in_service"] & (buses["load_mw"] != 0), "load_mw"]
    if len(unserved):
        notes.append(
            f"Bus {listing(unserved.index)} is isolated (type 4), "
            f"so {unserved.sum():.6g} MW of load is out of service."
        )
    emergency, reference = _emergency_ratings(branches, notes), _references(grid, notes)
    # A new grid is checked whole, which takes a fifth of the time of reading a large case.
    is_same = emergency.equals(branches["emergency_rating_mw"]) and reference.equals(
        buses["reference"]
    )
    if is_same and len(notes) == len(grid.notes):
        return grid
    branches["emergency_rating_mw"], buses["reference"] = emergency, reference
    return grid.replace(buses=buses, branches=branches, notes=notes)


def _emergency_ratings(branches: pd.DataFrame, notes: list[str]) -> pd.Series:
    """RATE_C, where it is a rating at all: on a rated branch, and no lower than RATE_A."""
    normal, emergency = branches["rating_mw"], branches["emergency_rating_mw"]
    lower = np.isfinite(normal) & (emergency < normal)
    if lower.any():
        notes.append(
            f"RATE_C is below RATE_A on branch {listing(branches.index[lower])}, "
            "and is not used as the emergency rating there."
        )
    return emergency.where(np.isfinite(normal) & ~lower)


def _references(grid: Grid, notes: list[str]) -> pd.Series:
    """As `bustypes`: a reference without a running unit gives way to the first PV bus with one."""
    buses, units = grid.buses, grid.generators
    units = units[units["in_service"]]
    marked = buses["reference"] & buses["in_service"]
    running = buses["in_service"] & buses.index.isin(units["bus"])
    if running[marked].all():
        return buses["reference"]
    holds_voltage = units.reindex(columns=["voltage_pu"])["voltage_pu"].notna()
    is_pv = running & buses.index.isin(units["bus"][holds_voltage])
    island = islands_of(buses, grid.branches)
    chosen = first_on_each_island(
        island, *map(np.flatnonzero, (marked & running, is_pv, running, marked))
    )
    new = chosen[np.isin(island[chosen], island[marked]) & ~marked.to_numpy()[chosen]]
    old = marked & np.isin(island, island[new])
    if old.any():
        notes.append(
            f"No generator runs at reference bus {listing(buses.index[old])}, so the reference "
            f"moves to bus {listing(buses.index[new])}, as in MATPOWER."
        )
    return (buses["reference"] & ~old) | buses.index.isin(buses.index[new])


def ramp_columns(rates: Floats, notes: list[str]) -> dict[str, Floats]:
    """From rows of RAMP_30 and RAMP_10 (MW in so many minutes) and RAMP_AGC (MW a minute).

    The first that is above 0 counts, for the longest time says the most about a period.
    """
    is_given = rates > 0
    if not is_given.any():
        return {}
    # The same number cannot hold for 1, 10 and 30 minutes. RTS-GMLC writes its rate thus.
    if (rates == rates[0]).all():
        notes.append("RAMP_AGC, RAMP_10 and RAMP_30 are all equal, and are read as MW a minute.")
        is_given[:2] = False
    per_h = np.select(list(is_given), list(rates * [[2], [6], [60]]), np.inf)
    return {column.name: per_h for column in RAMPS}
