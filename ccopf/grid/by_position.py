"""A grid's labelled tables as arrays, in the order of their rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ccopf.core.arrays import Flags, Floats, Ints, Sparse, picker
from ccopf.grid.costs import Costs, cost_segments
from ccopf.grid.grid import Grid
from ccopf.grid.roles import roles_of
from ccopf.grid.schema import INITIAL_TEMPERATURE


@dataclass(frozen=True, eq=False)
class Units:
    """Generators or links. `injection` (buses × units) turns their MW into bus injections."""

    labels: pd.Index
    bus: Ints
    in_service: Flags
    min_mw: Floats
    max_mw: Floats
    filed_mw: Floats
    injection: Sparse


def by_position(grid: Grid) -> dict[str, Any]:
    """The fields of the grid's `Network`."""
    buses, branches, generators, links = grid.buses, grid.branches, grid.generators, grid.links
    alive = buses["in_service"].to_numpy(dtype=bool)

    def at(table: pd.DataFrame, column: str) -> Ints:
        return buses.index.get_indexer(pd.Index(table[column]))

    def live(table: pd.DataFrame, *ends: Ints) -> Flags:
        return np.asarray(
            table["in_service"].to_numpy(dtype=bool) & alive[np.array(ends)].all(axis=0)
        )

    def numbers(table: pd.DataFrame, column: str, kept: Flags | bool = True) -> Floats:
        return np.where(kept, table[column].to_numpy(dtype=float), 0.0)

    def units(table: pd.DataFrame, bus: Ints, on: Flags, injection: Sparse) -> Units:
        low, high, filed = (numbers(table, name, on) for name in ("min_mw", "max_mw", "p_mw"))
        return Units(table.index, bus, on, low, high, filed, injection.T.tocsr())

    starts, ends = at(branches, "from_bus"), at(branches, "to_bus")
    feeds, sends, receives = at(generators, "bus"), at(links, "from_bus"), at(links, "to_bus")
    running, linked = live(generators, feeds), live(links, sends, receives)
    count = len(buses)
    transfer = picker(receives, count, numbers(links, "efficiency")) - picker(sends, count)
    reactance = numbers(branches, "reactance_pu") * numbers(branches, "tap") / grid.base_mva
    return {
        "buses": buses.index,
        "bus_in_service": alive,
        "marked_reference": buses["reference"].to_numpy(dtype=bool),
        "demand_mw": numbers(buses, "load_mw", alive) + numbers(buses, "shunt_mw", alive),
        "branches": branches.index,
        "from_bus": starts,
        "to_bus": ends,
        "in_service": live(branches, starts, ends),
        "reactance_rad_per_mw": reactance,
        "shift_rad": np.radians(numbers(branches, "shift_deg")),
        "angle_min_rad": np.radians(numbers(branches, "angle_min_deg")),
        "angle_max_rad": np.radians(numbers(branches, "angle_max_deg")),
        "rating_mw": numbers(branches, "rating_mw"),
        "emergency_rating_mw": numbers(branches, "emergency_rating_mw"),
        "circuits": branches.get("circuits", pd.Series(1.0, branches.index)).to_numpy(dtype=float),
        "thermal_h": numbers(branches, "thermal_h"),
        "initial_temperature_pu": _measured_temperatures(branches, live(branches, starts, ends)),
        "generators": units(generators, feeds, running, picker(feeds, count)),
        "costs": _costs(generators.assign(in_service=running), grid.cost_points),
        "links": units(links, sends, linked, transfer),
        "link_cost_per_mwh": numbers(links, "cost_per_mwh", linked),
        "link_cost_per_mw2h": np.where(linked, links.get("cost_per_mw2h", 0.0), 0.0),
        "link_fixed_losses": picker(receives, count, numbers(links, "loss_mw", linked)).T.tocsr(),
        "roles": roles_of(grid),
    }


def _measured_temperatures(branches: pd.DataFrame, in_service: Flags) -> Floats | None:
    """Only a rated branch in service can overheat, so no other's temperature counts."""
    if INITIAL_TEMPERATURE not in branches:
        return None
    is_watched = in_service & np.isfinite(branches["rating_mw"].to_numpy(dtype=float))
    measured = np.where(is_watched, branches[INITIAL_TEMPERATURE].to_numpy(dtype=float), np.nan)
    return None if np.isnan(measured).all() else measured


def _costs(generators: pd.DataFrame, points: pd.DataFrame) -> Costs:
    terms = generators[["cost_per_h", "cost_per_mwh", "cost_per_mw2h"]].to_numpy(dtype=float)
    constant, linear, quadratic = np.where(generators["in_service"].to_numpy(bool), terms.T, 0.0)
    otherwise_priced = generators.index.isin(points.index) | (quadratic > 0)
    linear = np.where(np.isnan(linear) & otherwise_priced, 0.0, linear)
    return Costs(constant, linear, quadratic, cost_segments(generators, points))
