"""Generators and links, and what all parts give each other."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from ccopf.core.arrays import Floats, Ints, Range, Sparse, picker, totals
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


def is_unbounded(program: Program, supply: Supply, point: Point) -> bool:
    """Whether only `OPEN_BOUND_MW` keeps the cost from falling further."""
    columns = supply.columns
    stopped = columns[np.abs(np.abs(point.values[columns]) - OPEN_BOUND_MW) < 1]
    if not len(stopped):
        return False
    return bool((np.abs(program.reduced_costs(point)[stopped]) > 1e-7).any())


def batch_size(held: int, first: int = FIRST_BATCH) -> int:
    """How many limits to add. The first trials break many lines that a few rows will relieve."""
    return first + held // 2


class Units:
    """A column for each link, and each generator that can move. Their costs count for `hours`.

    `widest_mw` are limits that the generators may have in other periods, which `move_to` takes up.
    """

    def __init__(
        self, program: Program, network: Network, hours: float, widest_mw: Range | None = None
    ) -> None:
        self.program, self.network, self.hours = program, network, hours
        generators, links, costs = network.generators, network.links, network.costs
        self._widest_mw = widest_mw or (generators.min_mw, generators.max_mw)
        self._is_movable = self._widest_mw[1] > self._widest_mw[0]
        self.movable = movable = np.flatnonzero(self._is_movable)
        self._is_bent, self._slopes = costs.segments.bends(len(generators.labels))
        # Without hours, a generator need not have a cost at all.
        prices = hours * np.nan_to_num([costs.linear + self._slopes, costs.quadratic])[:, movable]
        self.generation = program.add_columns(np.zeros(len(movable)), 0.0, *prices)
        link_prices = hours * np.array([network.link_cost_per_mwh, network.link_cost_per_mw2h])
        self.links = program.add_columns(np.zeros(len(links.labels)), 0.0, *link_prices)
        self.fixed_mw = np.where(self._is_movable, 0.0, generators.min_mw)
        # Demand bounds all output, unless some unit can take in any amount.
        intakes = np.concatenate([generators.min_mw, links.min_mw, links.max_mw])
        self._open_bound_mw = np.inf if np.isfinite(intakes).all() else OPEN_BOUND_MW
        self.hold(Reserves.none(network))
        self._room_rows: list[tuple[Ints, Ints, float]] = []
        if hours:
            self._add_piecewise_costs(hours)
        self.supply = Supply(
            np.concatenate([self.generation, self.links]),
            sparse.hstack([generators.injection[:, movable], links.injection], format="csr"),
            network.injections(self.fixed_mw, np.zeros(len(links.labels))),
        )

    def move_to(self, network: Network) -> bool:
        """Take up other limits, demand and linear costs, if these columns can stand for them."""
        old, new, (least_mw, most_mw) = self.network, network.generators, self._widest_mw
        is_wider = (new.min_mw < least_mw) | (new.max_mw > most_mw)
        is_alike = (
            network.links.injection is old.links.injection
            and network.costs.segments is old.costs.segments
            and np.array_equal(network.costs.quadratic, old.costs.quadratic)
            and np.array_equal(network.link_cost_per_mw2h, old.link_cost_per_mw2h)
            and not (is_wider & self._is_bent).any()
            and not ((new.max_mw > new.min_mw) & ~self._is_movable).any()
        )
        if not is_alike:
            return False
        self.network, self.fixed_mw = network, np.where(self._is_movable, 0.0, new.min_mw)
        linear = (network.costs.linear + self._slopes)[self.movable]
        self.program.cost[self.generation] = self.hours * linear
        self.program.cost[self.links] = self.hours * network.link_cost_per_mwh
        fixed_mw = network.injections(self.fixed_mw, np.zeros(len(self.links)))
        self.supply = Supply(self.supply.columns, self.supply.injection, fixed_mw)
        return True

    def hold(self, reserves: Reserves) -> None:
        """Keep each generator and link its reserves away from its limits."""
        least, most = reserves.link_range_mw(self.network)
        self.program.lower[self.links] = np.maximum(least, -OPEN_BOUND_MW)
        self.program.upper[self.links] = np.minimum(most, OPEN_BOUND_MW)
        least, most = reserves.output_range_mw(self.network)
        self.program.lower[self.generation] = np.maximum(least[self.movable], -self._open_bound_mw)
        self.program.upper[self.generation] = np.minimum(most[self.movable], self._open_bound_mw)

    def name_rows(self, rows: Ints, units: Ints, sign: float = 1.0) -> None:
        """Say that each of these rows holds a unit's output with its reserve, times `sign`.

        The units are positions among the generators and then the links.
        """
        self._room_rows.append((rows, units, sign))

    @cached_property
    def positions(self) -> Ints:
        """Those of the supply's columns among the generators and then the links."""
        return np.append(self.movable, len(self.fixed_mw) + np.arange(len(self.links)))

    def room_prices(self, point: Point) -> Floats:
        """2 × units: what each saves with a MW more of room upwards, and downwards."""
        found = [(self.positions, self.program.reduced_costs(point)[self.supply.columns])]
        found += [(units, sign * point.duals[rows]) for rows, units, sign in self._room_rows]
        units, prices = map(np.concatenate, zip(*found, strict=True))
        count = len(self.fixed_mw) + len(self.links)
        return np.array([totals(units, np.maximum(way * prices, 0), count) for way in (-1, 1)])

    def generation_mw(self, point: Point) -> Floats:
        generation = self.fixed_mw.copy()
        generation[self.movable] = point.values[self.generation]
        return generation

    def _add_piecewise_costs(self, hours: float) -> None:
        """One column for each curve that bends, above all of the curve's segments."""
        pieces, program = self.network.costs.segments, self.program
        kept = (self._is_movable & self._is_bent)[pieces.generator]
        if not kept.any():
            return
        owners, curve = np.unique(pieces.generator[kept], return_inverse=True)
        slope = pieces.slope_per_mwh[kept]
        # In units of each curve's steepest slope, a height is about as large as an output.
        unit = np.ones(len(owners))
        np.maximum.at(unit, curve, np.abs(slope))
        highest = np.full(len(owners), -np.inf)
        ends_mw = np.clip(self._widest_mw, -OPEN_BOUND_MW, OPEN_BOUND_MW)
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
