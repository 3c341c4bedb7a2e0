"""Quadratic programs with few rows, by Newton's method on the dual: quick from a nearby start.

The cost is separable, so for given row duals y each column's best value is a clipped linear
function of y. The dual is then concave and piecewise quadratic in as many unknowns as there are
rows. A proximal term ρ (x − x₀)² / 2, moved along until it no longer pulls, covers the columns
whose cost is linear.
"""

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from ccopf.arrays import Floats
from ccopf.opf.programs.program import Point, Program

_MOST_ENTRIES = 6_000_000
_MOST_STEPS = 400
# The proximal weights, as shares of a typical price per MW, for successive centres.
_PULLS = (1e-4, 1e-5, 1e-6, 1e-7, 1e-7, 1e-7, 1e-7, 1e-7, 1e-7, 1e-7, 1e-7, 1e-7)


def run_newton(program: Program, start: Point | None) -> Point | Floats | None:
    """The claimed optimum; or a ray that proves infeasibility; or None if it gives up."""
    if program.height * (program.width + program.height) > _MOST_ENTRIES:
        return None
    dual = _Dual(program, start)
    price = np.abs(program.cost).mean() + 1e-3
    try:
        for pull in _PULLS:
            if not dual.maximise(pull * price):
                return dual.ray
            if dual.drift * pull < 1e-10:
                break
    except LinAlgError:
        return None
    return Point(dual.x[: program.width], dual.y)


class _Dual:
    """The program as A x = b over a box, with a slack column for each row that is no equation."""

    def __init__(self, program: Program, start: Point | None) -> None:
        self._program = program
        ranged = np.flatnonzero(program.row_lower < program.row_upper)
        self._matrix = np.zeros((program.height, program.width + len(ranged)), order="F")
        self._matrix[:, : program.width] = program.matrix.toarray(order="F")
        self._matrix[ranged, program.width + np.arange(len(ranged))] = -1.0
        self._target = np.where(program.row_lower < program.row_upper, 0.0, program.row_lower)
        self._lower = np.append(program.lower, program.row_lower[ranged])
        self._upper = np.append(program.upper, program.row_upper[ranged])
        self._cost = np.append(program.cost, np.zeros(len(ranged)))
        self._curvature = np.append(2 * program.quadratic, np.zeros(len(ranged)))

        values, self.y = np.zeros(program.width), np.zeros(program.height)
        if start is not None:
            values[: len(start.values)] = start.values
            self.y[: len(start.duals)] = start.duals
        slacks = (program.matrix @ values)[ranged]
        self.x = np.clip(np.append(values, slacks), self._lower, self._upper)
        self.drift = np.inf
        self.ray: Floats | None = None
        self._steps = 0

    def maximise(self, pull: float) -> bool:
        """Solve with the proximal term centred on the present x. False if that fails."""
        centre, give = self.x, 1 / (self._curvature + pull)
        wanted = give * (self.y @ self._matrix - self._cost + pull * centre)
        while self._steps < _MOST_STEPS:
            self.x = np.clip(wanted, self._lower, self._upper)
            shortfall = self._target - self._matrix @ self.x
            if np.abs(shortfall).max(initial=0.0) < 1e-8:
                self.drift = np.abs(self.x - centre).max()
                return True
            self._steps += 1
            free = np.flatnonzero((wanted > self._lower) & (wanted < self._upper))
            columns = self._matrix[:, free] * np.sqrt(give[free])
            hessian = columns @ columns.T
            diagonal = np.diag_indices_from(hessian)
            hessian[diagonal] += 1e-11 * hessian[diagonal] + 1e-12 / pull
            factor = cho_factor(hessian, overwrite_a=True, check_finite=False)
            direction = cho_solve(factor, shortfall, check_finite=False)
            tilt = direction @ self._matrix
            length = self._step_length(wanted, give * tilt, tilt, direction @ shortfall)
            if not np.isfinite(length):
                self.ray = direction if self._program.is_refuted_by(direction) else None
                return False
            self.y = self.y + length * direction
            wanted = wanted + length * give * tilt
            if self._steps % 10 == 0 and self._program.is_refuted_by(self.y):
                self.ray = self.y
                return False
        return False

    def _step_length(self, wanted: Floats, speed: Floats, tilt: Floats, slope: float) -> float:
        """Where the dual stops rising. Its slope falls by tilt · speed while a column is free."""
        moving = np.flatnonzero(np.abs(speed) > 1e-300)
        wanted, speed, bend = wanted[moving], speed[moving], (tilt * speed)[moving]
        to_lower, to_upper = ((b[moving] - wanted) / speed for b in (self._lower, self._upper))
        enters = np.maximum(np.minimum(to_lower, to_upper), 0.0)
        leaves = np.maximum(to_lower, to_upper)
        passes = leaves > enters
        times = np.concatenate([enters[passes], np.minimum(leaves[passes], 1e30)])
        order = np.argsort(times)
        times = times[order]
        rates = np.maximum(np.cumsum(np.concatenate([bend[passes], -bend[passes]])[order]), 0.0)
        fallen = np.cumsum(rates[:-1] * np.diff(times))
        piece = int(np.searchsorted(fallen, slope))
        if piece == len(fallen) or rates[piece] <= 0:
            return np.inf
        before = fallen[piece - 1] if piece else 0.0
        return float(times[piece] + (slope - before) / rates[piece])
