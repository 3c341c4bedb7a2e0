"""A few steps of the dual simplex method on a small dense program whose bounds have moved.

Between the points of a sweep the basis changes by a pivot or two. HiGHS spends ten times as long on
setting up for them as on making them.
"""

import numpy as np

from ccopf.core.arrays import Floats, Ints
from ccopf.optimize.program import Point, Program

_MOST_PIVOTS = 40
_FEASIBLE_MW = 1e-8
_LEAST_PIVOT = 1e-9


def suits_pivots(program: Program) -> bool:
    return program.height <= 150 and program.revision == 0


class Pivots:
    """The program as [A, −I] x = 0 over a box, with an optimal basis for some earlier bounds."""

    def __init__(self, program: Program, basis: Ints, optimum: Point) -> None:
        self._program, self._basis = program, basis
        self._matrix = np.hstack([program.matrix.toarray(), -np.eye(program.height)])
        self._cost = np.append(program.cost, np.zeros(program.height))
        self._x = np.append(optimum.values, program.matrix @ optimum.values)

    def run(self) -> Point | Floats | None:
        """The claimed optimum; or a ray, if infeasibility is claimed; or None if it gives up."""
        program, matrix, basis = self._program, self._matrix, self._basis
        lower = np.append(program.lower, program.row_lower)
        upper = np.append(program.upper, program.row_upper)
        try:
            inverse = np.linalg.inv(matrix[:, basis])
        except np.linalg.LinAlgError:
            return None
        reduced = self._cost - (self._cost[basis] @ inverse) @ matrix
        x = self._x = np.clip(self._x, lower, upper)
        np.copyto(x, np.where(reduced > 0, lower, upper), where=np.abs(reduced) > 1e-9)
        for _ in range(_MOST_PIVOTS):
            x[basis] = 0.0
            if not np.isfinite(x).all():
                return None
            x[basis] = values = -inverse @ (matrix @ x)
            allowed = np.clip(values, lower[basis], upper[basis])
            beyond = np.abs(values - allowed)
            if beyond.max() <= _FEASIBLE_MW:
                return Point(x[: program.width].copy(), self._cost[basis] @ inverse)
            row = np.argmax((beyond > _FEASIBLE_MW) * beyond / np.linalg.norm(inverse, axis=1))
            ray: Floats = np.sign(values[row] - allowed[row]) * inverse[row]
            relief = ray @ matrix
            relief[basis] = 0.0
            entering = _flip_until_relieved(x, (lower, upper), reduced, relief, beyond[row])
            if entering is None:
                return ray
            relief[basis[row]] = np.sign(values[row] - allowed[row])
            reduced -= reduced[entering] / relief[entering] * relief
            x[basis[row]], basis[row] = allowed[row], entering
            column = inverse @ matrix[:, entering]
            pivot_row = inverse[row] / column[row]
            inverse -= np.outer(column, pivot_row)
            inverse[row] = pivot_row
        return None


def _flip_until_relieved(
    x: Floats, bounds: tuple[Floats, Floats], reduced: Floats, relief: Floats, needed_mw: float
) -> int | None:
    """Move columns to their other bound, the cheapest per MW of relief first.

    Returns the column that would give more than is still needed, or None if all give too little.
    """
    helpful = np.flatnonzero(np.abs(relief) > _LEAST_PIVOT)
    far = np.where(relief[helpful] > 0, bounds[1][helpful], bounds[0][helpful])
    can_move = far != x[helpful]
    helpful, far = helpful[can_move], far[can_move]
    order = np.argsort(np.abs(reduced[helpful] / relief[helpful]))
    helpful, far = helpful[order], far[order]
    last = np.searchsorted(np.cumsum((far - x[helpful]) * relief[helpful]), needed_mw)
    if last == len(helpful):
        return None
    x[helpful[:last]] = far[:last]
    return int(helpful[last])
