"""A primal-dual interior-point method (Mehrotra's) for programs whose rows are few but dense.

On 400 dense rows it takes a third of the time of PIQP's dense solver, and an eighth when it starts
from the answer to a nearby program, which PIQP and Clarabel cannot.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from ccopf.core.arrays import Floats, Ints, picker, totals
from ccopf.optimize.program import Point, Program

_MOST_STEPS = 80
_FEASIBLE_MW = 1e-8
_GAP = 1e-11
# How far inside its bounds a column starts, in MW, and distance times price at each bound.
_COLD, _WARM = (100.0, 300.0), (2.0, 0.3)
# Keeps the steps defined for open columns and dependent rows. It slows steps but moves no optimum.
_REGULARISATION = 1e-10

# Solves  D dx − Aᵀ dy = g,  A dx = r  for (dx, dy), given g and r.
Step = Callable[[Floats, Floats], tuple[Floats, Floats]]


def suits_dense(program: Program) -> bool:
    """Whether a dense factorisation of the rows is cheaper than a sparse one."""
    return program.height <= 60 or 15 * program.sparse_work > program.height**2 * program.width


def run_barrier(program: Program, start: Point | None = None) -> Point | Floats | None:
    """The last iterate; or a ray that proves infeasibility; or None if a step breaks down."""
    form = _EquationForm(program)
    path = _CentralPath(form, start)
    try:
        for _ in range(_MOST_STEPS):
            if path.has_arrived():
                break
            path.advance()
            if np.abs(path.y).max() > 1e3 and program.is_refuted_by(path.y):
                return path.y
    except (LinAlgError, FloatingPointError):
        return None
    return Point(form.columns(path.x), path.y * form.money)


class _EquationForm:
    """The program as A x = b over a box: fixed columns taken out, and a slack for each range."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._open = open_ = np.flatnonzero(program.lower < program.upper)
        self._fixed = np.where(program.lower < program.upper, 0.0, program.lower)
        ranged = np.flatnonzero(program.row_lower < program.row_upper)
        slacks = picker(ranged, program.height, -1.0).T
        matrix = sparse.hstack([program.matrix.tocsc()[:, open_], slacks], format="csc")
        self.target = np.where(program.row_lower < program.row_upper, 0.0, program.row_lower)
        self.target -= program.matrix @ self._fixed
        self.lower = np.append(program.lower[open_], program.row_lower[ranged])
        self.upper = np.append(program.upper[open_], program.row_upper[ranged])
        self.money = np.abs(program.cost).mean() + 100 * program.quadratic.mean()
        self.cost = np.append(program.cost[open_], np.zeros(len(ranged))) / self.money
        self.curvature = np.append(2 * program.quadratic[open_], np.zeros(len(ranged))) / self.money

        # Slacks and flows have one entry each, and need no place in the dense matrix.
        entries = np.diff(matrix.indptr)
        self._full, self._single = np.flatnonzero(entries > 1), np.flatnonzero(entries == 1)
        self._full_columns = matrix[:, self._full].toarray(order="F")
        first: Ints = matrix.indptr[self._single]
        self._single_row, self._single_entry = matrix.indices[first], matrix.data[first]

    def columns(self, x: Floats) -> Floats:
        values = self._fixed.copy()
        values[self._open] = x[: len(self._open)]
        return np.clip(values, self._program.lower, self._program.upper)

    def start_at(self, point: Point) -> tuple[Floats, Floats]:
        """x and y from a point of the program as it was before it last grew."""
        program = self._program
        point = program.padded(point)
        slacks = (program.matrix @ point.values)[program.row_lower < program.row_upper]
        return np.append(point.values[self._open], slacks), point.duals / self.money

    def times(self, x: Floats) -> Floats:
        """A x."""
        singles = self._single_entry * x[self._single]
        by_row = np.bincount(self._single_row, singles, len(self.target))
        return np.asarray(self._full_columns @ x[self._full] + by_row)

    def priced(self, y: Floats) -> Floats:
        """Aᵀ y."""
        prices = np.zeros(len(self.cost))
        prices[self._full] = y @ self._full_columns
        prices[self._single] = y[self._single_row] * self._single_entry
        return prices

    def factorise(self, diagonal: Floats) -> Step:
        """By the normal equations, A D⁻¹ Aᵀ dy = r − A D⁻¹ g."""
        scaled = self._full_columns / np.sqrt(diagonal[self._full])
        normal = (scaled @ scaled.T).T
        weights = self._single_entry**2 / diagonal[self._single]
        own = np.diag_indices_from(normal)
        normal[own] += np.bincount(self._single_row, weights, len(normal))
        normal[own] += 1e-14 * normal[own] + _REGULARISATION
        factor = cho_factor(normal, lower=True, overwrite_a=True, check_finite=False)

        def step(gradient: Floats, shortfall: Floats) -> tuple[Floats, Floats]:
            dy = cho_solve(factor, shortfall - self.times(gradient / diagonal), check_finite=False)
            return (gradient + self.priced(dy)) / diagonal, dy

        return step


class _CentralPath:
    """x and y, and for each finite bound its distance from x and its price."""

    def __init__(self, form: _EquationForm, start: Point | None) -> None:
        self._form = form
        below, above = (np.flatnonzero(np.isfinite(side)) for side in (form.lower, form.upper))
        self._column = np.append(below, above)
        self._side = np.repeat([1.0, -1.0], [len(below), len(above)])
        self._bound = np.append(form.lower[below], form.upper[above])
        x, self.y = form.start_at(start or Point(np.zeros(0), np.zeros(0)))
        inset_mw, gap = _COLD if start is None else _WARM
        inset = np.minimum((form.upper - form.lower) / 2, inset_mw)
        self.x = np.clip(x, form.lower + inset, form.upper - inset)
        self._distance = self._side * (self.x[self._column] - self._bound)
        self._price = gap / np.maximum(self._distance, inset_mw / 3)
        if start is not None:
            reduced = form.cost + form.curvature * self.x - form.priced(self.y)
            is_near = self._distance < 2 * inset_mw
            self._price += np.maximum(self._side * reduced[self._column], 0) * is_near

    def has_arrived(self) -> bool:
        form, x = self._form, self.x
        self._shortfall = form.target - form.times(x)
        self._pull = form.priced(self.y) - form.cost - form.curvature * x
        unbalanced = self._pull + self._per_column(self._side * self._price)
        gap = self._distance @ self._price + np.abs(unbalanced) @ (np.abs(x) + 1)
        size = np.abs(form.cost * x).sum() + form.curvature @ x**2 + 1e-3
        return bool(np.abs(self._shortfall).max() < _FEASIBLE_MW and gap < _GAP * size)

    @np.errstate(over="raise", divide="raise", invalid="raise")
    def advance(self) -> None:
        """A step straight at the optimum shows how much centring the real step needs."""
        distance, price = self._distance, self._price
        stiffness = self._form.curvature + self._per_column(price / distance) + _REGULARISATION
        solve = self._form.factorise(stiffness)

        def direction(wanted: Floats) -> tuple[Floats, Floats, Floats, Floats, float]:
            gradient = self._pull + self._per_column(self._side * wanted / distance)
            dx, dy = solve(gradient, self._shortfall)
            moved = self._side * dx[self._column]
            repriced = (wanted - price * moved) / distance - price
            fall = max((-moved / distance).max(initial=0.0), (-repriced / price).max(initial=0.0))
            return dx, dy, moved, repriced, 1 / max(fall / 0.999, 1.0)

        _, _, moved, repriced, length = direction(np.zeros(len(price)))
        gap = distance @ price + 1e-300
        left = (distance + length * moved) @ (price + length * repriced) / gap
        centre = left**3 * gap / max(len(price), 1)
        dx, dy, moved, repriced, length = direction(centre - length * moved * repriced)
        self.x, self.y = self.x + length * dx, self.y + length * dy
        self._distance, self._price = distance + length * moved, price + length * repriced

    def _per_column(self, by_bound: Floats) -> Floats:
        return totals(self._column, by_bound, len(self.x))
