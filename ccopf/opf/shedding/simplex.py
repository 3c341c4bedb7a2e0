"""The shedding LP on HiGHS: one objective after another, from a kept basis or from cold."""

from collections.abc import Mapping, Sequence

import highspy
import numpy as np
from scipy import sparse

from ccopf.arrays import Floats, Sparse
from ccopf.errors import SolverError
from ccopf.opf.shedding.matrix import Bounds, Matrix
from ccopf.opf.shedding.problem import NEGLIGIBLE_MW
from ccopf.regions.shape import Coupling, Rows

_STATUS = highspy.HighsModelStatus
# A reduced cost below this is rounding error. The least weight in an objective is about 1.
_TIE = 1e-9
_MOST_CUT_ROUNDS = 1000


class Simplex:
    """One HiGHS model. `costs` are its objectives, each deciding among the optima before it."""

    def __init__(
        self, matrix: Matrix, costs: Sequence[Floats], options: Mapping[str, str | int]
    ) -> None:
        self._matrix, self._costs = matrix, costs
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        for name, value in options.items():
            self._highs.setOptionValue(name, value)
        self._highs.addVars(matrix.entries.shape[1], *matrix.intact.columns)
        self._row_bounds: Floats = np.zeros((2, 0))
        self._add_rows(matrix.entries, matrix.intact.rows)
        self._basis: highspy.HighsBasis | None = None

    def keep_intact_basis(self) -> None:
        """Start every later solve from the intact grid's optimum, so that none sways the next."""
        if self._run(self._costs[0], self._matrix.intact) == _STATUS.kOptimal:
            self._basis = self._highs.getBasis()

    def solve(self, bounds: Bounds, coupling: Coupling | None = None) -> Floats | None:
        """A checked optimum, or None if HiGHS finds that there is none.

        The cuts of a coupling stay in the model, which then serves no further solve.
        """
        self._highs.clearSolver()
        if self._basis is not None:
            self._highs.setBasis(self._basis)
        width, with_cuts = self._matrix.entries.shape[1], bounds
        for _ in range(_MOST_CUT_ROUNDS):
            solution = self._minimise_in_turn(with_cuts)
            if solution is None:
                return None
            solution, own = solution[:width], solution[width:]
            if not self._matrix.holds(solution, bounds):
                raise SolverError("HiGHS returned a dispatch that misses a balance or a limit")
            cuts = coupling.cuts(solution[self._matrix.at["flow"]], own) if coupling else None
            if cuts is None:
                return solution
            with_cuts = self._add_cuts(cuts, with_cuts)
        raise SolverError(f"the flows were outside the region after {_MOST_CUT_ROUNDS} cuts")

    def _minimise_in_turn(self, bounds: Bounds) -> Floats | None:
        for turn, costs in enumerate(self._costs):
            status = self._run(costs, bounds)
            # No objective is below 0, so the problem is never unbounded.
            if turn == 0 and status in (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible):
                return None
            if status != _STATUS.kOptimal:
                raise SolverError(f"HiGHS ended with '{self._highs.modelStatusToString(status)}'")
            answer = self._highs.getSolution()
            solution = np.array(answer.col_value)
            nothing_shed = solution[self._matrix.at["shed"]].sum() < NEGLIGIBLE_MW
            if nothing_shed or costs is self._costs[-1]:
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

    def _add_cuts(self, cuts: Rows, bounds: Bounds) -> Bounds:
        on_flows = cuts.flows @ self._matrix.pick("flow")
        entries = sparse.hstack([on_flows, cuts.own], format="csr")
        columns = np.full((2, entries.shape[1] - bounds.columns.shape[1]), [[0.0], [np.inf]])
        rows = np.array([np.full(len(cuts.upper), -np.inf), cuts.upper])
        self._highs.addVars(columns.shape[1], *columns)
        self._add_rows(entries, rows)
        return Bounds(np.hstack([bounds.columns, columns]), np.hstack([bounds.rows, rows]))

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
