"""The grid as its user describes it: labelled tables that never change."""

from collections.abc import Iterable
from math import inf, isfinite
from typing import Any

import numpy as np
import pandas as pd

from ccopf.core.arguments import as_list
from ccopf.core.arrays import Floats
from ccopf.core.calls import checked
from ccopf.errors import InputError
from ccopf.grid import schema
from ccopf.grid.costs import cost_segments
from ccopf.grid.interfaces import check_interfaces, with_limits_times
from ccopf.grid.labels import Label, positions
from ccopf.grid.schema import conform, refuse_rows


class Grid:
    """Buses, branches, generators and controllable links, under the user's own identifiers.

    Each table is a DataFrame, indexed by its identifier or holding it as a column (`bus`, `branch`,
    `generator`, `link`, `storage`). As in MATPOWER, a rating of 0 and angle limits of 0 and 0 mean
    no limit, and a tap of 0 means 1. Reading a table gives a copy: to change a grid, pass the
    changed table to `replace`. The manual's page on tables lists every column.

    Args:
        buses: A row for each bus, with its `load_mw` if it has load.
        branches: Lines and transformers, with `from_bus`, `to_bus`, `reactance_pu` and, if they are
            limited, `rating_mw`.
        generators: Each one's `bus` and `max_mw` and, for an OPF, `cost_per_mwh` or cost points.
        cost_points: The corners `p_mw` and `cost_per_h` of piecewise-linear costs, by generator.
        links: Controllable transfers, such as DC lines, with `from_bus`, `to_bus` and `max_mw`.
        sites: The uncertain buses, as for `Sites`.
        storage: Storage units, for schedules.
        interfaces: Limits on sums of flows: a row for each `interface` and `branch`, with the
            branch's `weight` (−1 if it points the other way) and the limits `min_mw` and `max_mw`.
        base_mva: The base of the per-unit values, in MVA.
        name: The grid's name in reports.
        notes: Sentences on what was assumed or left out in reading the grid.

    Raises:
        InputError: A column is missing, a cell cannot be used, a bus or generator is unknown, a
            lower limit is above its upper one, or a cost is not convex.
    """

    @checked
    def __init__(
        self,
        buses: pd.DataFrame,
        branches: pd.DataFrame,
        generators: pd.DataFrame | None = None,
        *,
        cost_points: pd.DataFrame | None = None,
        links: pd.DataFrame | None = None,
        sites: pd.DataFrame | None = None,
        storage: pd.DataFrame | None = None,
        interfaces: pd.DataFrame | None = None,
        base_mva: float = 100.0,
        name: str = "grid",
        notes: Iterable[str] = (),
    ) -> None:
        if not (isfinite(base_mva) and base_mva > 0):
            raise InputError(f"base_mva is {base_mva}; give a positive number, such as 100.")
        self._base_mva, self._name, self._notes = float(base_mva), name, tuple(notes)
        given = (buses, branches, generators, cost_points, links, sites, storage, interfaces)
        self._tables = {
            table.name: conform(frame, table)
            for frame, table in zip(given, schema.TABLES, strict=True)
        }
        _apply_conventions(self._tables["branches"])
        _resolve_references(self._tables)
        _check_consistency(self._tables)

    @property
    def buses(self) -> pd.DataFrame:
        """Load, shunt, reference mark, voltage and coordinates of each bus."""
        return self._tables["buses"].copy()

    @property
    def branches(self) -> pd.DataFrame:
        """Each branch's ends, reactance, ratings, tap, shift, angle limits and thermal constant."""
        return self._tables["branches"].copy()

    @property
    def generators(self) -> pd.DataFrame:
        """Bus, limits, dispatch as filed and polynomial cost of each generator."""
        return self._tables["generators"].copy()

    @property
    def cost_points(self) -> pd.DataFrame:
        """The corners of piecewise-linear costs, which add to a generator's polynomial cost."""
        return self._tables["cost_points"].copy()

    @property
    def links(self) -> pd.DataFrame:
        """Controllable transfers: P leaves `from_bus`, and efficiency·P − loss reaches `to_bus`."""
        return self._tables["links"].copy()

    @property
    def sites(self) -> pd.DataFrame:
        """The uncertain buses that came with the grid; often empty."""
        return self._tables["sites"].copy()

    @property
    def storage(self) -> pd.DataFrame:
        """Units that carry energy from one period to the next. Only a schedule uses them."""
        return self._tables["storage"].copy()

    @property
    def interfaces(self) -> pd.DataFrame:
        """The branches of each limited sum of flows, with their weights; often empty."""
        return self._tables["interfaces"].copy()

    @property
    def base_mva(self) -> float:
        """The base of the per-unit values, in MVA."""
        return self._base_mva

    @property
    def name(self) -> str:
        """The grid's name in reports."""
        return self._name

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or left out in reading the grid, as sentences."""
        return self._notes

    def replace(self, **changes: Any) -> "Grid":
        """Change any of the constructor's arguments.

        Args:
            **changes: New values by name, such as `branches=table`. A table replaces the old one
                whole.

        Returns:
            A new grid, checked like any other.

        Raises:
            InputError: A name is no argument of `Grid`, or the new grid cannot be used.
        """
        current = {"base_mva": self.base_mva, "name": self.name, "notes": self.notes}
        arguments: dict[str, Any] = self._tables | current | changes
        if unknown := [name for name in changes if name not in self._tables | current]:
            known = ", ".join([*self._tables, *current])
            raise InputError(f"A grid has no '{unknown[0]}' to replace; it has {known}.")
        return Grid(**arguments)

    @checked
    def scale_ratings(self, factor: float) -> "Grid":
        """Multiply every normal and emergency rating of the branches, and the interfaces' limits.

        Args:
            factor: The multiplier, such as 0.7 for 70% of each rating.

        Returns:
            A new grid.

        Raises:
            InputError: `factor` is not a positive number.
        """
        if not (isfinite(factor) and factor > 0):
            raise InputError(f"The rating scale is {factor}; give a positive number.")
        branches = self.branches
        branches[["rating_mw", "emergency_rating_mw"]] *= factor
        return self.replace(
            branches=branches, interfaces=with_limits_times(self.interfaces, factor)
        )

    @checked
    def without(self, branches: Iterable[Label]) -> "Grid":
        """Take branches out of service. They keep their rows.

        Args:
            branches: Their identifiers.

        Returns:
            A new grid.

        Raises:
            InputError: A branch is not in the grid.
        """
        table = self.branches
        lost = table.index[positions(table.index, as_list(branches), "the outages")]
        table.loc[lost, "in_service"] = False
        return self.replace(branches=table)

    def __repr__(self) -> str:
        sizes = (
            f"{len(self._tables[name])} {name}" for name in ("buses", "branches", "generators")
        )
        return f"<Grid {self.name}: {', '.join(sizes)}>"


def angle_limits_deg(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """A pair of zeros is no limit, nor is a full turn; a zero beside another value is one."""
    unset = (low == 0) & (high == 0)
    return np.where(unset | (low <= -360), -inf, low), np.where(unset | (high >= 360), inf, high)


def _apply_conventions(branches: pd.DataFrame) -> None:
    branches["rating_mw"] = branches["rating_mw"].replace(0.0, inf)
    branches["emergency_rating_mw"] = branches["emergency_rating_mw"].replace(0.0, np.nan)
    branches["tap"] = branches["tap"].replace(0.0, 1.0)
    branches["angle_min_deg"], branches["angle_max_deg"] = angle_limits_deg(
        branches["angle_min_deg"].to_numpy(), branches["angle_max_deg"].to_numpy()
    )


def _resolve_references(tables: dict[str, pd.DataFrame]) -> None:
    """Spell every mention of a bus or a generator as its own table does."""
    buses = tables["buses"].index
    if buses.empty:
        raise InputError("The grid has no buses; give at least one.")
    for name in ("branches", "generators", "links", "storage"):
        for column in tables[name].columns.intersection(["bus", "from_bus", "to_bus"]):
            found = positions(buses, tables[name][column], f"column {column} of the {name}")
            tables[name][column] = buses[found]
    for name, index in (("sites", buses), ("cost_points", tables["generators"].index)):
        tables[name].index = index[positions(index, tables[name].index, f"the {name}")]
    lines = tables["branches"].index
    members = positions(lines, tables["interfaces"]["branch"], "the interfaces")
    tables["interfaces"]["branch"] = lines[members]
    if "generator" in tables["sites"]:
        tables["sites"]["generator"] = farms_of_sites(tables["sites"], tables["generators"])


def farms_of_sites(sites: pd.DataFrame, generators: pd.DataFrame) -> np.ndarray:
    """The column `generator` as the generators spell it. Each must stand at its site's bus."""
    is_tied, named = sites["generator"].notna().to_numpy(), np.full(len(sites), np.nan, object)
    found = positions(generators.index, sites["generator"][is_tied], "the sites")
    is_elsewhere = generators["bus"].to_numpy()[found] != sites.index[is_tied]
    refuse_rows(sites[is_tied], is_elsewhere, "its generator stands at another bus; correct one")
    named[is_tied] = generators.index[found].tolist()
    return named


def _check_consistency(tables: dict[str, pd.DataFrame]) -> None:
    for name, low, high in (
        ("generators", "min_mw", "max_mw"),
        ("links", "min_mw", "max_mw"),
        ("branches", "angle_min_deg", "angle_max_deg"),
    ):
        table = tables[name]
        crossed = (table["in_service"] & (table[low] > table[high])).to_numpy(dtype=bool)
        refuse_rows(table, crossed, f"{low} is above {high}; correct one of them")
    generators = tables["generators"]
    concave = (generators["in_service"] & (generators["cost_per_mw2h"] < 0)).to_numpy(dtype=bool)
    refuse_rows(generators, concave, "the cost is not convex; give a quadratic term of 0 or more")
    cost_segments(generators, tables["cost_points"])
    _check_storage(tables["storage"])
    check_interfaces(tables["interfaces"])


def _check_storage(storage: pd.DataFrame) -> None:
    for name in ("charge_efficiency", "discharge_efficiency"):
        shares = storage[name].to_numpy()
        refuse_rows(storage, (shares <= 0) | (shares > 1), f"{name} must be above 0 and at most 1")
    loss, initial, capacity = storage[["loss_per_h", "initial_mwh", "capacity_mwh"]].to_numpy().T
    refuse_rows(storage, loss > 1, "loss_per_h is a share of the content; give at most 1")
    refuse_rows(storage, initial > capacity, "initial_mwh is above capacity_mwh; correct one")
