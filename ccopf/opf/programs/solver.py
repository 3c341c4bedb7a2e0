"""Solving a program by the quickest method whose answer passes the checks."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from ccopf.arrays import Floats
from ccopf.errors import SolverError
from ccopf.opf.programs.barrier import run_barrier, suits_dense
from ccopf.opf.programs.conic import run_clarabel
from ccopf.opf.programs.pivots import Pivots, suits_pivots
from ccopf.opf.programs.program import Point, Program
from ccopf.opf.programs.simplex import Simplex

_MOST_DENSE_ROWS = 4000


class Solver:
    """No status is trusted: an optimum needs duals that prove it, and infeasibility a ray."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._simplex = Simplex(program)
        self._last: Point | None = None
        self._pivots: Pivots | None = None
        self._ray: Floats = np.zeros(0)

    def solve(self) -> Point | None:
        """The optimum, or None if the program is infeasible."""
        program = self._program
        if (program.lower > program.upper).any() or (program.row_lower > program.row_upper).any():
            return None
        # In a sweep, what proved one point infeasible often proves the next.
        if program.is_refuted_by(np.pad(self._ray, (0, program.height - len(self._ray)))):
            return None
        is_feasible = False
        for answer in self._attempts():
            if isinstance(answer, Point):
                if program.is_optimal(answer):
                    self._last = answer
                    return answer
            elif answer is not None and program.is_refuted_by(answer):
                self._ray = answer
                return None
            elif not is_feasible:
                if self._must_break():
                    return None
                is_feasible = True
        if not is_feasible and self._must_break():
            return None
        raise SolverError(
            "Neither HiGHS nor Clarabel gave an answer that passed the checks; look for extreme "
            "reactances, limits or costs in the grid."
        )

    def _attempts(self) -> Iterator[Point | Floats | None]:
        program = self._program
        if not program.width:
            yield Point(np.zeros(0), np.zeros(program.height))
            yield np.sign(np.clip(0.0, program.row_lower, program.row_upper))
        elif program.quadratic.any() and suits_dense(program):
            yield run_barrier(program, self._last)
            yield run_barrier(program)
            yield from self._doubt_feasibility()
            if program.height <= _MOST_DENSE_ROWS:
                yield run_clarabel(program)
        elif program.quadratic.any():
            for regularisation, in_mw in product((1e-8, 1e-7), (False, True)):
                yield run_clarabel(program, in_mw, regularisation)
            yield from self._doubt_feasibility()
            if program.height <= _MOST_DENSE_ROWS:
                yield run_barrier(program)
        else:
            yield from self._pivot()
            yield self._simplex.run()
            self._simplex.restart_from_basis()
            yield self._simplex.run()
            self._simplex = Simplex(program)
            yield self._simplex.run()
            yield Simplex(program, "ipm").run()
            yield run_clarabel(program)

    def _doubt_feasibility(self) -> Iterator[Floats | None]:
        """Feasibility does not depend on the cost, and the simplex method settles it best."""
        linear = self._simplex.run()
        if not isinstance(linear, Point):
            yield linear

    def _pivot(self) -> Iterator[Point | Floats | None]:
        """The short way, open when only bounds have moved since the last optimum."""
        program, last = self._program, self._last
        is_current = last and len(last.values) == program.width and self._simplex.is_optimal
        if last and is_current and suits_pivots(program):
            self._pivots = self._pivots or Pivots(program, self._simplex.basis(), last)
            answer = self._pivots.run()
            if answer is not None:
                yield answer
        # Only reached when HiGHS must take over, and its basis will then be the better start.
        self._pivots = None

    def _must_break(self) -> bool:
        """Whether the least total violation of the rows is provably above 0."""
        relaxed = self._program.relaxed()
        for method in ("simplex", "ipm"):
            answer = Simplex(relaxed, method).run()
            if isinstance(answer, Point) and relaxed.is_optimal(answer):
                self._ray = answer.duals
                return bool(relaxed.cost @ answer.values > 1e-7)
        return False
