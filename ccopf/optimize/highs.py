"""HiGHS, kept in step with a program so that each solve starts from the last basis."""

from typing import Any

import highspy
import numpy as np

from ccopf.core.arrays import Floats, Ints
from ccopf.core.deadline import check_time, seconds_left
from ccopf.optimize.program import Point, Program

_DEVEX, _STEEPEST_EDGE, _EQUILIBRATE = 1, 2, 2
_STATUS, _PLACE = highspy.HighsModelStatus, highspy.HighsBasisStatus
_PRIMAL_IF_FEASIBLE, _DUAL = 0, 1
_ENDLESS = 2**31 - 1


class Highs:
    """Solves the linear part of a program. Quadratic costs are left out.

    A `whole` program is large and sparse from the start, so presolve and scaling pay.
    """

    def __init__(self, program: Program, method: str = "simplex", *, whole: bool = False) -> None:
        self._program, self._method, self._whole = program, method, whole
        self._start()

    def use_simplex(self) -> None:
        """From now on, starting at the basis that the last run left."""
        self._method = "simplex"
        self.restart_from_basis()

    def expect_long_runs(self) -> None:
        """Exact weights pay where each run takes about as many steps as there are rows."""
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", _STEEPEST_EDGE)

    def run(self, most_steps: int = _ENDLESS) -> Point | Floats | None:
        """The claimed optimum; or a ray, if infeasibility is claimed; or None."""
        if self._revision != self._program.revision:
            self.restart_from_basis()
        self._catch_up()
        highs = self._highs
        # The dual method's cost only rises. Past the most that any solution could cost there is no
        # solution, and stopping there spares HiGHS the huge numbers on which it stalls.
        highs.setOptionValue("objective_bound", 2 * abs(self._program.most_linear_cost()) + 1)
        highs.setOptionValue("simplex_iteration_limit", most_steps)
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds_left())
        highs.run()
        check_time()
        status = highs.getModelStatus()
        if status == _STATUS.kOptimal:
            solution = highs.getSolution()
            return Point(np.array(solution.col_value), np.array(solution.row_dual))
        if status == _STATUS.kObjectiveBound:
            return np.array(highs.getSolution().row_dual)
        if status in (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible):
            # Asking for a ray that does not exist yet would make HiGHS solve again.
            exists = highs.getDualRayExist()[1]
            return np.array(highs.getDualRay()[2]) if exists else np.zeros(self._program.height)
        return None

    @property
    def is_optimal(self) -> bool:
        """Whether the last run claimed an optimum of the program at its present size."""
        size = len(self._bounds[0]), len(self._bounds[2])
        is_current = size == (self._program.width, self._program.height)
        return is_current and self._highs.getModelStatus() == _STATUS.kOptimal

    def basis(self) -> Ints:
        """The basic columns of the last optimum. Row i counts as column `width + i`."""
        basic = np.array(self._highs.getBasicVariables()[1])
        return np.where(basic >= 0, basic, len(self._bounds[0]) - 1 - basic)

    def snapshot(self) -> highspy.HighsBasis:
        basis: highspy.HighsBasis = self._highs.getBasis()
        return basis

    def return_to(self, snapshot: highspy.HighsBasis) -> None:
        """Forget all runs since the snapshot. The program must not have grown."""
        self._highs.clearSolver()
        if snapshot.valid:
            self._highs.setBasis(snapshot)

    def _start(self) -> None:
        # highspy's type stubs lack the methods for rays.
        self._highs: Any = highspy.Highs()
        self._revision = self._program.revision
        self._bounds, self._cost = [np.zeros(0) for _ in range(4)], np.zeros(0)
        options: dict[str, bool | int | float | str] = {
            "output_flag": False,
            "solver": self._method,
            "presolve": "on" if self._whole or self._method != "simplex" else "off",
            # Rows and columns are all in MW already, and rescaling them costs time at every solve.
            "simplex_scale_strategy": _EQUILIBRATE if self._whole else 0,
            # After a change of costs the basis is still feasible, and the primal method is quicker.
            "simplex_strategy": _PRIMAL_IF_FEASIBLE if self._whole else _DUAL,
            "small_matrix_value": 1e-12,
            "dual_feasibility_tolerance": 1e-9,
            # Exact steepest-edge weights would be computed afresh whenever rows are added.
            "simplex_dual_edge_weight_strategy": _DEVEX,
        }
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def _catch_up(self) -> None:
        program, highs = self._program, self._highs
        lower, upper, row_lower, row_upper = self._bounds
        width, height = len(lower), len(row_lower)
        moved = _moved(lower, upper, program.lower, program.upper)
        if len(moved):
            highs.changeColsBounds(len(moved), moved, program.lower[moved], program.upper[moved])
        repriced = np.flatnonzero(self._cost != program.cost[:width]).astype(np.int32)
        if len(repriced):
            highs.changeColsCost(len(repriced), repriced, program.cost[repriced])
        for row in _moved(row_lower, row_upper, program.row_lower, program.row_upper):
            highs.changeRowBounds(row, program.row_lower[row], program.row_upper[row])
        if program.width > width:
            new = (program.cost[width:], program.lower[width:], program.upper[width:])
            nothing = np.zeros(0, dtype=np.int32)
            highs.addCols(program.width - width, *new, 0, nothing, nothing, np.zeros(0))
        if program.height > height:
            matrix = program.matrix
            first = matrix.indptr[height]
            highs.addRows(
                program.height - height,
                program.row_lower[height:],
                program.row_upper[height:],
                matrix.nnz - first,
                (matrix.indptr[height:-1] - first).astype(np.int32),
                matrix.indices[first:].astype(np.int32),
                matrix.data[first:],
            )
        held = (program.lower, program.upper, program.row_lower, program.row_upper)
        self._bounds, self._cost = [bound.copy() for bound in held], program.cost.copy()

    def restart_from_basis(self) -> None:
        """A new model with the old basis: for rewritten rows, or to shed rounding errors.

        New costless columns enter the basis, in place of the new equations.
        """
        old = self._highs.getBasis()
        self._start()
        self._catch_up()
        if not old.valid:
            return
        program = self._program
        columns, rows = list(old.col_status), list(old.row_status)
        equations = (program.row_lower == program.row_upper)[len(rows) :]
        determined = (program.cost == 0)[len(columns) :]
        self._guess_basis(
            columns + [_PLACE.kBasic if x else _PLACE.kLower for x in determined],
            rows + [_PLACE.kLower if x else _PLACE.kBasic for x in equations],
        )

    def restart_near(self, point: Point) -> None:
        """A new model, with the basis that an interior-point method's answer suggests.

        Basic is what lies farthest from its bounds for its price. The program may have grown since.
        """
        program = self._program
        self._start()
        self._catch_up()
        width, height = len(point.values), len(point.duals)
        grown = program.padded(point)
        value = np.append(grown.values, program.matrix @ grown.values)
        lower = np.append(program.lower, program.row_lower)
        upper = np.append(program.upper, program.row_upper)
        price = np.abs(np.append(program.reduced_costs(grown), grown.duals))
        merit = np.abs(np.minimum(value - lower, upper - value)) / (price + 1e-14)
        merit[lower == upper] = 0.0
        merit[width : program.width] = np.where(program.cost[width:] == 0, np.inf, 0.0)
        merit[program.width + height :] = np.where(lower == upper, 0.0, np.inf)[
            program.width + height :
        ]
        place = (upper - value < value - lower).astype(int)
        place[np.argsort(-merit, kind="stable")[: program.height]] = 2
        places = np.array([_PLACE.kLower, _PLACE.kUpper, _PLACE.kBasic])[place].tolist()
        self._guess_basis(places[: program.width], places[program.width :])

    def _guess_basis(self, columns: list[Any], rows: list[Any]) -> None:
        """HiGHS repairs a basis that is marked as alien."""
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status, basis.alien = columns, rows, True
        self._highs.setBasis(basis)


def _moved(lower: Floats, upper: Floats, new_lower: Floats, new_upper: Floats) -> np.ndarray:
    count = len(lower)
    changed = (lower != new_lower[:count]) | (upper != new_upper[:count])
    return np.flatnonzero(changed).astype(np.int32)
