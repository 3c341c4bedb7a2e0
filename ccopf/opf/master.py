"""The engine's program: dispatch, balance, and whatever limits have proved to matter so far."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ccopf.arrays import Flags, Floats, Ints, Sparse, picker
from ccopf.grid.network import Network
from ccopf.opf.flow_columns import FlowColumns
from ccopf.opf.pairs import INTACT
from ccopf.opf.programs.program import Point, Program
from ccopf.opf.programs.solver import Solver

# Where units are open on both sides, the first rounds need some bound. No optimum may need it.
OPEN_BOUND_MW = 1e7
# What an elastic master pays for one MW of excess: enough for faint sensitivities to count.
_EXCESS_PRICE = 1e3


@dataclass(frozen=True, eq=False)
class Trial:
    """An optimum of the program, with the flows that it causes on all branches."""

    point: Point
    generation_mw: Floats
    link_mw: Floats
    injection_mw: Floats
    flow_mw: Floats


class Master:
    """Starts with the units' bounds and each island's balance. Limits join when they are broken.

    An `elastic` master ignores costs, and minimises by how many MW the line limits are broken.
    """

    def __init__(self, network: Network, *, elastic: bool = False) -> None:
        self.network, self.elastic = network, elastic
        self.program = program = Program()
        self._solver = Solver(program)
        generators, links, costs = network.generators, network.links, network.costs
        self.movable = movable = np.flatnonzero(generators.max_mw > generators.min_mw)
        prices = (costs.linear[movable], costs.quadratic[movable]) if not elastic else (0.0, 0.0)
        self.generation = program.add_columns(np.zeros(len(movable)), 0.0, *prices)
        self._links = program.add_columns(
            np.maximum(links.min_mw, -OPEN_BOUND_MW),
            np.minimum(links.max_mw, OPEN_BOUND_MW),
            0.0 if elastic else network.link_cost_per_mwh,
        )
        self._fixed_mw = np.where(generators.max_mw > generators.min_mw, 0.0, generators.min_mw)
        # Demand bounds all output, unless some unit can take in any amount.
        is_bounded = np.isfinite(
            np.concatenate([generators.min_mw, links.min_mw, links.max_mw])
        ).all()
        self._open_bound_mw = np.inf if is_bounded else OPEN_BOUND_MW
        self.hold_reserve(np.zeros(len(generators.labels)))

        sources = np.concatenate([self.generation, self._links])
        injection = sparse.hstack([generators.injection[:, movable], links.injection], format="csr")
        rest = network.injections(self._fixed_mw, np.zeros(len(links.labels)))
        demand = -(network.island_sums @ rest)
        supply = program.on(sources, (network.island_sums @ injection).tocsr())
        self.balance_rows = program.add_rows(supply, demand, demand)
        if not elastic:
            self._add_piecewise_costs()

        self.flows = FlowColumns(program, network, sources, injection, rest)
        # An explanation is not worth the angle form, which takes minutes on the largest grids.
        self.flows.may_switch = not elastic
        self._lower_mw, self._upper_mw = network.flow_bounds_mw
        # The column that carries each branch's limits: its flow or, if elastic, the part within.
        self._limited = np.full(len(network.branches), -1)
        self.limited: Ints = np.zeros(0, dtype=int)
        # Which rows stand for which limits: (row, branch, outage, MW of the row per MW of flow).
        self._ledger: list[tuple[Ints, Ints, Ints, Floats]] = []

    def hold_reserve(self, reserve_mw: Floats) -> None:
        """Keep each generator this far from both of its limits."""
        units, movable = self.network.generators, self.movable
        most = self._open_bound_mw
        self.program.lower[self.generation] = np.maximum(units.min_mw + reserve_mw, -most)[movable]
        self.program.upper[self.generation] = np.minimum(units.max_mw - reserve_mw, most)[movable]

    def set_limits(self, lower_mw: Floats, upper_mw: Floats) -> None:
        """The limits of all branches, of which only the limited ones are enforced."""
        self._lower_mw, self._upper_mw = lower_mw, upper_mw
        self._bound(self.limited)

    def is_limited(self, branches: Ints) -> Flags:
        return self._limited[branches] >= 0

    def limit(self, branches: Ints) -> None:
        """Enforce the limits of these branches from now on."""
        new = np.unique(branches[~self.is_limited(branches)])
        self.limited = np.append(self.limited, new)
        self.flows.monitor(new)
        if self.elastic and len(new):
            self._limited[new] = self.program.add_columns(np.zeros(len(new)), 0.0)
            width = self.program.width
            beyond = picker(self.flows.column[new], width) - picker(self._limited[new], width)
            self.add_limit_rows(beyond, 0.0, 0.0, new, np.full(len(new), INTACT))
        else:
            self._limited[new] = self.flows.column[new]
        self._bound(new)

    def add_limit_rows(
        self,
        matrix: Sparse,
        lower: Floats | float,
        upper: Floats | float,
        branches: Ints,
        outages: Ints,
    ) -> Ints:
        """Rows in MW, each for the limit of one branch after one outage."""
        count = len(branches)
        if self.elastic:
            over, under = self.program.add_columns(
                np.zeros(2 * count), np.inf, _EXCESS_PRICE
            ).reshape(2, -1)
            width = self.program.width
            matrix = self.program.widen(matrix) - picker(over, width) + picker(under, width)
        rows = self.program.add_rows(matrix, lower, upper)
        self._ledger.append((rows, branches, outages, np.ones(count)))
        return rows

    def add_coupling_rows(self, flows: Sparse, own: Sparse, upper: Floats) -> None:
        """flows · flow_mw + own · x ≤ upper, where `own` is over the program's columns."""
        self.limit(flows.indices)
        matrix = self.program.on(self._limited, flows) + self.program.widen(own)
        rows = self.program.add_rows(matrix, -np.inf, upper)
        if not self.elastic:
            entries = flows.tocoo()
            intact = np.full(entries.nnz, INTACT)
            self._ledger.append((rows[entries.row], entries.col, intact, entries.data))

    def solve(self) -> Trial | None:
        """The optimum under the limits so far, or None if they cannot all be met."""
        self.flows.choose_form()
        point = self._solver.solve()
        if point is None:
            return None
        generation = self._fixed_mw.copy()
        generation[self.movable] = point.values[self.generation]
        link = point.values[self._links]
        injection = self.network.injections(generation, link)
        return Trial(point, generation, link, injection, self.network.flows(injection))

    def is_unbounded(self, trial: Trial) -> bool:
        """Whether only `OPEN_BOUND_MW` keeps the cost from falling further."""
        program, point = self.program, trial.point
        units = np.append(self.generation, self._links)
        stopped = units[np.abs(np.abs(point.values[units]) - OPEN_BOUND_MW) < 1]
        if not len(stopped):
            return False
        return bool((np.abs(program.reduced_costs(point)[stopped]) > 1e-7).any())

    def limited_flows(self, trial: Trial) -> Floats:
        """The trial's flows, less what an elastic master lets them exceed their limits by."""
        if not self.elastic:
            return trial.flow_mw
        values = trial.point.values
        known = (self._limited >= 0) & (self._limited < len(values))
        return np.where(known, values[np.where(known, self._limited, 0)], trial.flow_mw)

    def shadow_prices(self, duals: Floats) -> tuple[Ints, Ints, Floats]:
        """(branch, outage, the saving per MW more of that limit); a limit may be listed twice."""
        limited = self.limited
        of_bounds = self.program.priced(duals)[self._limited[limited]]
        parts = [(limited, np.full(len(limited), INTACT), of_bounds)]
        parts += [(line, outage, duals[rows] * size) for rows, line, outage, size in self._ledger]
        branches, outages, prices = (np.concatenate(part) for part in zip(*parts, strict=True))
        return branches, outages, np.abs(prices)

    def violations(self, trial: Trial) -> tuple[Ints, Ints, Floats]:
        """For an elastic master: (branch, outage, MW by which that limit is broken)."""
        program = self.program
        broken = abs(program.matrix) @ (program.cost * trial.point.values) / _EXCESS_PRICE
        none = np.zeros(0, dtype=int)
        parts = [(line, outage, broken[rows]) for rows, line, outage, _ in self._ledger]
        branches, outages, excess = map(np.concatenate, zip((none,) * 3, *parts, strict=True))
        return branches, outages, excess

    def _bound(self, branches: Ints) -> None:
        self.program.lower[self._limited[branches]] = self._lower_mw[branches]
        self.program.upper[self._limited[branches]] = self._upper_mw[branches]

    def _add_piecewise_costs(self) -> None:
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
        heights = program.add_columns(np.full(len(owners), -np.inf), highest / unit + 1, unit)
        outputs = self.generation[np.searchsorted(self.movable, pieces.generator[kept])]
        width = program.width
        rows = picker(heights[curve], width) - picker(outputs, width, slope / unit[curve])
        program.add_rows(rows, pieces.intercept_per_h[kept] / unit[curve], np.inf)
