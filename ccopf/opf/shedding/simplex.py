"""The shedding LP on HiGHS: one objective after another, from a kept basis or from cold."""

from collections.abc import Mapping, Sequence

import highspy
import numpy as np
from scipy import sparse

from ccopf.arrays import Floats, Sparse
from ccopf.errors import SolverError
from ccopf.opf.shedding.matrix import Bounds, Matrix
from ccopf.opf.shedding.problem import NEGLIGIBLE_MW
from ccopf.regions.shape import Rows

_STATUS = highspy.HighsModelStatus
# A reduced cost below this is rounding error. The least weight in an objective is about 1.
_TIE = 1e-10


class Simplex:
    """One HiGHS model. `costs` are its objectives, each deciding among the optima before it."""

    def __init__(
        self, matrix: Matrix, costs: Sequence[Floats], options: Mapping[str, str | int]
    ) -> None:
        self.matrix, self.costs = matrix, costs
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("dual_feasibility_tolerance", 10 * _TIE)
        for name, value in options.items():
            self._highs.setOptionValue(name, value)
        self._highs.addVars(matrix.entries.shape[1], *matrix.intact.columns)
        self._row_bounds: Floats = np.zeros((2, 0))
        self._add_rows(matrix.entries, matrix.intact.rows)
        self._cuts = Bounds(np.zeros((2, 0)), np.zeros((2, 0)))
        self._basis: highspy.HighsBasis | None = None

    def keep_intact_basis(self) -> None:
        """Start every later solve from the intact grid's optimum, so that none sways the next."""
        if self._run(self.costs[0], self.matrix.intact) == _STATUS.kOptimal:
            self._basis = self._highs.getBasis()

    def solve(self, bounds: Bounds) -> Floats | None:
        """A checked optimum, or None if HiGHS finds none. The variables of cuts come last."""
        if self._basis is not None:
            self._highs.clearSolver()
            self._highs.setBasis(self._basis)
        solution = self._minimise_in_turn(bounds.joined(self._cuts))
        if solution is not None and not self.matrix.holds(solution[: self.matrix.width], bounds):
            raise SolverError("HiGHS returned a dispatch that misses a balance or a limit")
        return solution

    def add_cuts(self, cuts: Rows) -> None:
        """Rows of a region, and its new variables, for all later solves."""
        added = cuts.own.shape[1] - self._cuts.columns.shape[1]
        new = Bounds(
            np.full((2, added), [[0.0], [np.inf]]),
            np.array([np.full(len(cuts.upper), -np.inf), cuts.upper]),
        )
        self._highs.addVars(added, *new.columns)
        on_flows = cuts.flows @ self.matrix.pick("flow")
        self._add_rows(sparse.hstack([on_flows, cuts.own], format="csr"), new.rows)
        self._cuts = self._cuts.joined(new)

    def _minimise_in_turn(self, bounds: Bounds) -> Floats | None:
        for turn, costs in enumerate(self.costs):
            status = self._run(costs, bounds)
            # No objective is below 0, so the problem is never unbounded.
            if turn == 0 and status in (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible):
                return None
            if status != _STATUS.kOptimal:
                raise SolverError(f"HiGHS ended with '{self._highs.modelStatusToString(status)}'")
            answer = self._highs.getSolution()
            solution = np.array(answer.col_value)
            nothing_shed = solution[self.matrix.at["shed"]].sum() < NEGLIGIBLE_MW
            if nothing_shed or costs is self.costs[-1]:
                break
            # All optima, and only they, leave what has a reduced cost where it is.
            bounds = Bounds(
                _pinned(bounds.columns, solution, answer.col_dual),
                _pinned(bounds.rows, np.array(answer.row_value), answer.row_dual),
            )
        return solution

    def _run(self, costs: Floats, bounds: Bounds) -> highspy.HighsModelStatus:
        columns = np.arange(bounds.columns.shape[1], dtype=np.int32)
        self._highs.changeColsCost(len(costs), columns[: len(costs)], np.asarray(costs, float))
        self._highs.changeColsBounds(len(columns), columns, *bounds.columns)
        for row in np.flatnonzero((bounds.rows != self._row_bounds).any(axis=0)):
            self._highs.changeRowBounds(int(row), *bounds.rows[:, row])
        self._row_bounds = bounds.rows
        self._highs.run()
        return self._highs.getModelStatus()

    def _add_rows(self, entries: Sparse, bounds: Floats) -> None:
        starts, columns = entries.indptr.astype(np.int32), entries.indices.astype(np.int32)
        status = self._highs.addRows(
            entries.shape[0], bounds[0], bounds[1], entries.nnz, starts, columns, entries.data
        )
        self._row_bounds = np.hstack([self._row_bounds, bounds])
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model; check the reactances for extreme values")


def _pinned(bounds: Floats, values: Floats, reduced_costs: Sequence[float]) -> Floats:
    held = (np.abs(reduced_costs) > _TIE) & np.isfinite(bounds).any(axis=0)
    return np.where(held, np.clip(values, *bounds), bounds)
