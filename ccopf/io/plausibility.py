"""Signs that a grid was misread or mistyped, whatever its format."""

import numpy as np
import pandas as pd

from ccopf.core.notes import listing
from ccopf.grid.grid import Grid
from ccopf.io.importing import islands_of

# Losses explain a few percent between a solved case's generation and its load.
_FAR_APART = 0.2
_FEWEST_EQUAL_LOADS = 4
_FEWEST_AT_MIDDLE = 3
# A reactance below this share of the grid's median one is what a subtraction left of 0.
_ROUNDING = 1e-9


def checked(grid: Grid) -> Grid:
    """The grid with a note on each doubt. Only reactances that are rounding errors change."""
    buses, branches, units = grid.buses, grid.branches, grid.generators
    alive = buses[buses["in_service"]]
    running = units[units["in_service"] & units["bus"].isin(alive.index)]
    notes = [
        *_imbalance(alive, running),
        *_equal_loads(alive),
        *_efficiencies(grid.links),
        *_idle_references(buses, branches, running),
    ]
    size = branches["reactance_pu"].abs()
    negligible = (size > 0) & (size < _ROUNDING * size[size > 0].median())
    if negligible.any():
        notes.append(
            f"The reactance of branch {listing(branches.index[negligible])} is at most "
            f"{size[negligible].max():.2g} per unit, which is rounding error; it is taken as 0."
        )
        branches.loc[negligible, "reactance_pu"] = 0.0
    return grid.replace(branches=branches, notes=[*grid.notes, *notes]) if notes else grid


def _imbalance(buses: pd.DataFrame, units: pd.DataFrame) -> list[str]:
    generation, load = units["p_mw"].sum(), (buses["load_mw"] + buses["shunt_mw"]).sum()
    slack_mw = units.loc[units["bus"].isin(buses.index[buses["reference"]]), "p_mw"]
    # Many files leave the slack's output for a power flow to find.
    is_left_to_slack = generation < load and len(slack_mw) > 0 and not slack_mw.any()
    is_near = abs(generation - load) <= _FAR_APART * max(abs(generation), abs(load)) + 1e-6
    if is_near or is_left_to_slack or not _is_a_dispatch(units):
        return []
    return [
        f"The filed generation of {generation:,.6g} MW is far from the load of {load:,.6g} MW; "
        "if the file holds a solved case, check the loads and their units."
    ]


def _is_a_dispatch(units: pd.DataFrame) -> bool:
    """Cases for optimisation file zeros, or the middle of every range as a starting point."""
    middle = (units["min_mw"] + units["max_mw"]) / 2
    is_start = len(units) >= _FEWEST_AT_MIDDLE and np.allclose(units["p_mw"], middle, atol=0.01)
    return bool(units["p_mw"].any()) and not is_start


def _equal_loads(buses: pd.DataFrame) -> list[str]:
    loads = buses.loc[buses["load_mw"] != 0, "load_mw"]
    if len(loads) < _FEWEST_EQUAL_LOADS or loads.min() < loads.max():
        return []
    return [
        f"All {len(loads)} loads are equal, at {loads.iloc[0]:.6g} MW; "
        "check that this is no placeholder."
    ]


def _efficiencies(links: pd.DataFrame) -> list[str]:
    odd = links.loc[links["in_service"] & ~links["efficiency"].between(0, 1, "right"), "efficiency"]
    if odd.empty:
        return []
    return [
        f"The efficiency of link {listing(odd.index)} is {listing(f'{e:.6g}' for e in odd)}; "
        "a line's is above 0 and at most 1, so check its losses."
    ]


def _idle_references(buses: pd.DataFrame, branches: pd.DataFrame, units: pd.DataFrame) -> list[str]:
    marked, running = buses["reference"] & buses["in_service"], buses.index.isin(units["bus"])
    if running[marked].all():
        return []
    island = islands_of(buses, branches)
    idle = marked & np.isin(island, island[running]) & ~np.isin(island, island[marked & running])
    if not idle.any():
        return []
    return [
        f"No generator runs at reference bus {listing(buses.index[idle])}; "
        "mark the bus that is to take up a mismatch."
    ]
