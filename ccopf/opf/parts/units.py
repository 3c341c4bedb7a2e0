"""Generators and links, and what all parts give each other."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from ccopf.core.arrays import Floats, Ints, Sparse, picker
from ccopf.grid.network import Network
from ccopf.opf.reserves import Reserves
from ccopf.optimize.program import Point, Program

FIRST_BATCH = 12
# Where units are open on both sides, the first rounds need some bound. No optimum may need it.
OPEN_BOUND_MW = 1e7


@dataclass(frozen=True, eq=False)
class Supply:
    """Net injections by bus: `injection` (buses × columns) · x[`columns`] + `fixed_mw`."""

    columns: Ints
    injection: Sparse
    fixed_mw: Floats

    @classmethod
    def total(cls, parts: Sequence["Supply"]) -> "Supply":
        return cls(
            np.concatenate([part.columns for part in parts]),
            sparse.hstack([part.injection for part in parts], format="csr"),
            np.sum([part.fixed_mw for part in parts], axis=0),
        )

    def at(self, point: Point) -> Floats:
        return np.asarray(self.injection @ point.values[self.columns] + self.fixed_mw)


@dataclass(frozen=True, eq=False)
class Trial:
    """An optimum of the program so far, with the flows that it causes on all branches."""

    point: Point
    flow_mw: Floats


class LazyPart(Protocol):
    """A part that adds its limits only once they are broken."""

    def tighten(self, trial: Trial) -> bool:
        """Cut the trial off if it breaks this part's limits; say whether it did."""


def batch_size(held: int, first: int = FIRST_BATCH) -> int:
    """How many limits to add. The first trials break many lines that a few rows will relieve."""
    return first + held // 2


class Units:
    """A column for each link, and each generator that can move. Their costs count for `hours`."""

    def __init__(self, program: Program, network: Network, hours: float) -> None:
        self.program, self.network, self.hours = program, network, hours
        generators, links, costs = network.generators, network.links, network.costs
        self.movable = movable = np.flatnonzero(generators.max_mw > generators.min_mw)
        # Without hours, a generator need not have a cost at all.
        prices = hours * np.nan_to_num([costs.linear[movable], costs.quadratic[movable]])
        self.generation = program.add_columns(np.zeros(len(movable)), 0.0, *prices)
        self.links = program.add_columns(
            np.zeros(len(links.labels)), 0.0, hours * network.link_cost_per_mwh
        )
        self.fixed_mw = np.where(generators.max_mw > generators.min_mw, 0.0, generators.min_mw)
        # Demand bounds all output, unless some unit can take in any amount.
        intakes = np.concatenate([generators.min_mw, links.min_mw, links.max_mw])
        self._open_bound_mw = np.inf if np.isfinite(intakes).all() else OPEN_BOUND_MW
        self.hold(Reserves.none(network))
        if hours:
            self._add_piecewise_costs(hours)
        self.supply = Supply(
            np.concatenate([self.generation, self.links]),
            sparse.hstack([generators.injection[:, movable], links.injection], format="csr"),
            network.injections(self.fixed_mw, np.zeros(len(links.labels))),
        )

    def hold(self, reserves: Reserves) -> None:
        """Keep each generator and link its reserves away from its limits."""
        least, most = reserves.link_range_mw(self.network)
        self.program.lower[self.links] = np.maximum(least, -OPEN_BOUND_MW)
        self.program.upper[self.links] = np.minimum(most, OPEN_BOUND_MW)
        least, most = reserves.output_range_mw(self.network)
        self.program.lower[self.generation] = np.maximum(least[self.movable], -self._open_bound_mw)
        self.program.upper[self.generation] = np.minimum(most[self.movable], self._open_bound_mw)

    def generation_mw(self, point: Point) -> Floats:
        generation = self.fixed_mw.copy()
        generation[self.movable] = point.values[self.generation]
        return generation

    def is_unbounded(self, point: Point) -> bool:
        """Whether only `OPEN_BOUND_MW` keeps the cost from falling further."""
        columns = self.supply.columns
        stopped = columns[np.abs(np.abs(point.values[columns]) - OPEN_BOUND_MW) < 1]
        if not len(stopped):
            return False
        return bool((np.abs(self.program.reduced_costs(point)[stopped]) > 1e-7).any())

    def _add_piecewise_costs(self, hours: float) -> None:
        """One column for each curve, above all of the curve's segments."""
        pieces, program = self.network.costs.segments, self.program
        kept = np.isin(pieces.generator, self.movable)
        owners, curve = np.unique(pieces.generator[kept], return_inverse=True)
        slope = pieces.slope_per_mwh[kept]
        # In units of each curve's steepest slope, a height is about as large as an output.
        unit = np.ones(len(owners))
        np.maximum.at(unit, curve, np.abs(slope))
        units, highest = self.network.generators, np.full(len(owners), -np.inf)
        ends_mw = np.clip([units.min_mw, units.max_mw], -OPEN_BOUND_MW, OPEN_BOUND_MW)
        at_ends = pieces.intercept_per_h[kept] + slope * ends_mw[:, pieces.generator[kept]]
        np.maximum.at(highest, curve, at_ends.max(axis=0))
        # The upper bound never binds. It lets the solver see how much any dispatch can cost.
        heights = program.add_columns(
            np.full(len(owners), -np.inf), highest / unit + 1, hours * unit
        )
        outputs = self.generation[np.searchsorted(self.movable, pieces.generator[kept])]
        width = program.width
        rows = picker(heights[curve], width) - picker(outputs, width, slope / unit[curve])
        program.add_rows(rows, pieces.intercept_per_h[kept] / unit[curve], np.inf)
