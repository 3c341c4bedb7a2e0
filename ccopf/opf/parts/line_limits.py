"""The limits of branch flows: each line's own, and those that couple the lines."""

from collections.abc import Callable

import numpy as np

from ccopf.core.arrays import Flags, Floats, Ints, Range, Sparse, largest, picker, totals
from ccopf.grid.tolerances import excess
from ccopf.laws.flow_errors import NO_PAIRS, Pairs
from ccopf.opf.parts.flows import Flows
from ccopf.opf.parts.units import FIRST_BATCH, Trial, batch_size
from ccopf.optimize.program import Point
from ccopf.regions.shape import Coupling, Rows

# What elastic limits charge for one MW of excess: enough for faint sensitivities to count.
_EXCESS_PRICE = 1e3
# A grid is congested if so many limits have not kept the flows from breaking so many others.
_HELD, _STILL_BROKEN = 50, 100


class LineLimits:
    """A branch's limits are the bounds of a column, which joins when they are broken.

    Other parts add their limits on flows here too. `elastic` ones may be broken at a price.
    """

    def __init__(self, flows: Flows, *, elastic: bool = False) -> None:
        self.flows, self.program, self.elastic = flows, flows.program, elastic
        self._lower_mw, self._upper_mw = np.full((2, len(flows.column)), [[-np.inf], [np.inf]])
        # The column that carries each branch's limits: its flow or, if elastic, the part within.
        self._column = np.full(len(flows.column), -1)
        self.first_batch = FIRST_BATCH
        self.limited: Ints = np.zeros(0, dtype=int)
        self.has_all = False
        self._has_mattered = np.zeros(len(flows.column), dtype=bool)
        # Rows that each limit one pair, with their two columns of excess if elastic.
        self._pairs, self._pair_rows = NO_PAIRS, self.limited
        self._per_mw: Floats = np.zeros(0)
        self._excess: Ints = np.zeros((2, 0), dtype=int)
        self._couplings: list[tuple[Ints, Sparse]] = []

    @property
    def mattered(self) -> Ints:
        """The limited branches or, once all are, those that a trial brought near their limits."""
        return np.flatnonzero(self._has_mattered)

    def set(self, lower_mw: Floats, upper_mw: Floats) -> None:
        """The limits of all branches, of which only the limited ones are enforced."""
        self._lower_mw, self._upper_mw = lower_mw, upper_mw
        self._bound(self.limited)

    def narrow(self, lower_mw: Floats, upper_mw: Floats) -> Flags:
        """Keep the tighter of each limit. Returns the branches whose limits moved."""
        has_moved = (lower_mw > self._lower_mw) | (upper_mw < self._upper_mw)
        self.set(np.maximum(lower_mw, self._lower_mw), np.minimum(upper_mw, self._upper_mw))
        return np.asarray(has_moved)

    def tighten(self, trial: Trial) -> bool:
        flow, lower, upper = trial.flow_mw, self._lower_mw, self._upper_mw
        if self.has_all:
            self._has_mattered |= (1.01 * flow < lower) | (1.01 * flow > upper)
        outside = np.flatnonzero((flow < lower) | (flow > upper))
        outside = outside[self._column[outside] < 0]
        broken = excess(flow[outside], lower[outside], upper[outside]) - 1
        worst = outside[largest(broken, batch_size(len(self.limited), self.first_batch))]
        if len(worst):
            self.enforce(worst)
            if self._is_congested(int((broken > 0).sum())):
                self.enforce_all()
        return bool(len(worst))

    def _is_congested(self, broken: int) -> bool:
        is_stubborn = len(self.limited) >= _HELD and broken >= _STILL_BROKEN
        return is_stubborn and self.flows.is_crowded(broken // 2)

    def enforce_all(self) -> None:
        """Hold every branch to its limits from now on, in the angle form."""
        if not self.flows.has_angles:
            self.flows.use_angles()
        self.has_all = True
        self._limit(np.flatnonzero(np.isfinite(self.flows.network.flow_bounds_mw).any(axis=0)))

    def enforce(self, branches: Ints) -> None:
        """Hold these branches to their limits from now on."""
        self._has_mattered[branches] = True
        self._limit(branches)

    def _limit(self, branches: Ints) -> None:
        new, program = np.unique(branches[self._column[branches] < 0]), self.program
        self.limited = np.append(self.limited, new)
        self.flows.monitor(new)
        if self.elastic and len(new):
            self._column[new] = program.add_columns(np.zeros(len(new)), 0.0)
            whole, within = self.flows.column[new], self._column[new]
            beyond = picker(whole, program.width) - picker(within, program.width)
            self.add_rows(Pairs.intact(new, self.flows.network.rating_mw), beyond, 0.0, 0.0)
        else:
            self._column[new] = self.flows.column[new]
        self._bound(new)

    def add_rows(
        self, pairs: Pairs, matrix: Sparse, lower: Floats | float, upper: Floats | float
    ) -> Ints:
        """Rows in MW, each for the limit of one pair. A pair may have several."""
        program = self.program
        if self.elastic:
            columns = program.add_columns(np.zeros(2 * len(pairs)), np.inf, _EXCESS_PRICE)
            over, under = columns.reshape(2, -1)
            matrix = (
                program.widen(matrix) - picker(over, program.width) + picker(under, program.width)
            )
            self._excess = np.hstack([self._excess, [over, under]])
        rows = program.add_rows(matrix, lower, upper)
        self.name_rows(pairs, rows, np.ones(len(rows)))
        return rows

    def name_rows(self, pairs: Pairs, rows: Ints, per_mw: Floats) -> None:
        """Say which pair each of these rows limits, and how far the row moves per MW of it."""
        self._pairs = Pairs.join([self._pairs, pairs])
        self._pair_rows, self._per_mw = (
            np.append(self._pair_rows, rows),
            np.append(self._per_mw, per_mw),
        )

    def add_coupling(self, flows: Sparse, own: Sparse, upper: Floats) -> None:
        """flows · flow_mw + own · x ≤ upper, where `own` is over the program's columns."""
        self.enforce(flows.indices)
        matrix = self.program.on(self._column, flows) + self.program.widen(own)
        self._couplings.append((self.program.add_rows(matrix, -np.inf, upper), flows))

    def within(self, trial: Trial) -> Floats:
        """The trial's flows, less what elastic limits are exceeded by."""
        if not self.elastic:
            return trial.flow_mw
        values = trial.point.values
        known = (self._column >= 0) & (self._column < len(values))
        return np.where(known, values[np.where(known, self._column, 0)], trial.flow_mw)

    def excess_mw(self, point: Point) -> tuple[Pairs, Floats]:
        """For elastic limits: by how much each row is broken."""
        return self._pairs, point.values[self._excess].sum(axis=0)

    def branch_prices(self, duals: Floats) -> Floats:
        """By branch, the saving per MW more of its limit."""
        of_bounds = np.abs(self.program.priced(duals)[self._column[self.limited]])
        prices = totals(self.limited, of_bounds, len(self._column))
        for rows, flows in self._couplings:
            prices += np.abs(duals[rows]) @ abs(flows)
        return prices

    def pair_prices(self, duals: Floats, watched: Pairs) -> tuple[Pairs, Floats]:
        """The same for the watched pairs, and for any others that have a price."""
        prices = np.abs(duals[self._pair_rows] * self._per_mw)
        pairs = Pairs.join([watched, self._pairs[prices > 0]])
        return pairs.summed(np.append(np.zeros(len(watched)), prices[prices > 0]))

    def _bound(self, branches: Ints) -> None:
        self.program.lower[self._column[branches]] = self._lower_mw[branches]
        self.program.upper[self._column[branches]] = self._upper_mw[branches]


class ScreenedLimits:
    """Limits that are dear to compute, and so are found only for the lines that come near them."""

    def __init__(self, limits: LineLimits, bounds_near: Callable[[Floats], Range]) -> None:
        self._limits, self._bounds_near = limits, bounds_near

    def tighten(self, trial: Trial) -> bool:
        has_moved = self._limits.narrow(*self._bounds_near(trial.flow_mw))
        is_stale = has_moved[self._limits.limited].any()
        return self._limits.tighten(trial) or bool(is_stale)


class CoupledLimits:
    """A region's condition on all lines together."""

    def __init__(
        self, limits: LineLimits, coupling: Coupling, near_mw: Floats | None = None
    ) -> None:
        self._limits, self.coupling = limits, coupling
        self._own: Ints = np.zeros(0, dtype=int)
        if near_mw is not None and (rows := coupling.first_rows(near_mw)) is not None:
            self.add(rows)

    def tighten(self, trial: Trial) -> bool:
        rows = self.coupling.cuts(self._limits.within(trial), trial.point.values[self._own])
        if rows is not None:
            self.add(rows)
        return rows is not None

    def add(self, rows: Rows) -> None:
        program = self._limits.program
        new = program.add_columns(np.zeros(rows.own.shape[1] - len(self._own)), np.inf)
        self._own = np.concatenate([self._own, new])
        self._limits.add_coupling(rows.flows, program.on(self._own, rows.own), rows.upper)
