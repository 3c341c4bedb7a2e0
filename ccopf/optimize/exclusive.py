"""Programs with pairs of columns of which only one may be above 0.

That is not convex. The program is solved without the rule first, and most optima keep it. Otherwise
a mixed-integer program picks each pair's side, and the convex program is solved on those sides.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from ccopf.core.arrays import Flags, Floats, Ints, picker
from ccopf.core.deadline import check_time, seconds_left
from ccopf.errors import SolverError
from ccopf.optimize.program import Point, Program
from ccopf.optimize.solver import Solver, solve_in_turn, solve_with_cuts

# Both columns of a pair count as used above this.
_USED = 1e-6
# The search ends this near to the optimum, as a share of the cost, or after so much work. On a
# program of many columns, the last digits would take minutes.
_GAP, _ROUGH_GAP, _MANY_COLUMNS = 1e-6, 1e-4, 5000
_MOST_NODES, _MOST_CHOICES = 200, 12
# A quadratic cost has tangents at these distances from each optimum, as shares of the value.
_TANGENT_STEPS = (-0.3, -0.03, 0.0, 0.03, 0.3)
# In breaking ties, a column with a quadratic cost may move by this share, for rounding errors.
_PLAY = 1e-7
_INFEASIBLE = 2


class _Choice(NamedTuple):
    """By pair, the column that stays at 0. No choice costs less than `bound`."""

    unused: Ints
    cost: float
    bound: float


@dataclass(eq=False)
class ExclusiveSearch:
    """`pairs` are 2 × n columns, each at most `most` while its partner is 0.

    Among optima, the one of the least `preference` · x is taken. `tighten` adds the limits that a
    point breaks, and its last call is on the answer. If the search is cut short, `gap`
    is the share of the cost that may be left to save.
    """

    solver: Solver
    tighten: Callable[[Point], bool]
    goal: object
    pairs: Ints
    most: Floats
    preference: Floats
    gap: float = 0.0

    def solve(self) -> Point | None:
        """The optimum, or None if there is none. Its duals hold while no pair changes sides."""
        point = self.relaxed()
        return self._search(point) if point and self.clashes(point).any() else point

    def relaxed(self) -> Point | None:
        """The optimum within the program's present bounds, whatever it does with the pairs."""
        point = solve_with_cuts(self.solver.solve, self.tighten, self.goal)
        if point is None or not self.preference.any():
            return point
        return solve_with_cuts(self._preferred, self.tighten, self.goal)

    def clashes(self, point: Point) -> Flags:
        return np.asarray(point.values[self.pairs].min(axis=0) > _USED)

    def _preferred(self) -> Point | None:
        """The duals of one optimum are those of every other."""
        solver, program = self.solver, self.solver.program
        if (point := solver.solve()) is None:
            return None
        if program.quadratic.any():
            solver = Solver(_linearised(program, point), whole=True)
        tied = solve_in_turn(solver, [solver.program.cost, self.preference], lambda _: False)
        return Point((tied or point).values, point.duals)

    def _search(self, relaxed: Point) -> Point | None:
        """Outer approximation: each choice of sides leaves cuts and tangents for the next."""
        program, optima = self.solver.program, [relaxed]
        open_bounds = program.upper[self.pairs]
        aim = _GAP if program.width < _MANY_COLUMNS else _ROUGH_GAP
        best, best_cost, bound = None, np.inf, -np.inf
        for _ in range(_MOST_CHOICES):
            if (choice := self._choose(optima, aim / 2)) is None:
                return None
            bound = max(bound, choice.bound)
            if point := self._follow(choice):
                optima.append(point)
                if (cost := _cost(program, point)) < best_cost:
                    best, best_cost = choice, cost
            program.upper[self.pairs] = open_bounds
            if best_cost - choice.cost <= aim / 2 * max(abs(choice.cost), 1.0):
                break
        if best is None:
            raise SolverError(f"The search for the {self.goal} ended without an answer.")
        gap = (best_cost - bound) / max(abs(best_cost), 1.0)
        self.gap = gap if gap > aim else 0.0
        return self._follow(best)

    def _follow(self, choice: _Choice) -> Point | None:
        """Only pairs that clash are held to their side, so that the others still set prices."""
        while (point := self.relaxed()) and (clashing := self.clashes(point)).any():
            self.solver.program.upper[choice.unused[clashing]] = 0.0
        return point

    def _choose(self, optima: list[Point], gap: float) -> _Choice | None:
        """A switch z of 0 or 1 for each pair: x ≤ most · z, and its partner ≤ most · (1 − z)."""
        mixed, (first, second) = _under_tangents(self.solver.program, optima), self.pairs
        switches = mixed.add_columns(np.zeros(len(first)), 1.0)
        width, most = mixed.width, np.maximum(self.most, mixed.lower[self.pairs])
        mixed.add_rows(picker(first, width) - picker(switches, width, most[0]), -np.inf, 0.0)
        mixed.add_rows(picker(second, width) + picker(switches, width, most[1]), -np.inf, most[1])
        found = milp(
            mixed.cost,
            integrality=np.isin(np.arange(width), switches).astype(int),
            bounds=Bounds(mixed.lower, mixed.upper),
            constraints=LinearConstraint(mixed.matrix, mixed.row_lower, mixed.row_upper),
            options={"mip_rel_gap": gap, "node_limit": _MOST_NODES, "time_limit": seconds_left()},
        )
        check_time()
        if found.status == _INFEASIBLE:
            return None
        if found.x is None:
            raise SolverError(f"The search for the {self.goal} found no answer: {found.message}")
        unused = np.where(found.x[switches] > 0.5, second, first)
        return _Choice(unused, found.fun, found.mip_dual_bound)


def _cost(program: Program, point: Point) -> float:
    values = program.padded(point).values
    return float((program.cost + program.quadratic * values) @ values)


def _linear_copy(program: Program) -> Program:
    copy = program.costless()
    copy.cost[:] = program.cost
    return copy


def _linearised(program: Program, optimum: Point) -> Program:
    """A linear program with the same optima, since all agree in the columns of quadratic cost."""
    linear, curved = _linear_copy(program), np.flatnonzero(program.quadratic)
    values = optimum.values[curved]
    play = _PLAY * np.maximum(np.abs(values), 10.0)
    linear.cost[curved] += 2 * program.quadratic[curved] * values
    bounds = program.lower[curved], program.upper[curved]
    linear.lower[curved], linear.upper[curved] = np.clip([values - play, values + play], *bounds)
    return linear


def _under_tangents(program: Program, optima: list[Point]) -> Program:
    """A linear program that costs no more: q x² becomes a height above q (2 a x − a²)."""
    linear, curved = _linear_copy(program), np.flatnonzero(program.quadratic)
    heights = linear.add_columns(np.zeros(len(curved)), np.inf, 1.0)
    factor, width = program.quadratic[curved], linear.width
    for point in optima:
        values = program.padded(point).values[curved]
        for step in _TANGENT_STEPS:
            at = values + step * np.maximum(np.abs(values), 10.0)
            rows = picker(heights, width) - picker(curved, width, 2 * factor * at)
            linear.add_rows(rows, -factor * at**2, np.inf)
    return linear
