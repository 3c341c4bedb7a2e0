"""Solving a program: by the quickest method that passes the checks, with cuts, or by priorities."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice, product
from typing import TypeVar

import numpy as np

from ccopf.core.arrays import Floats, Range
from ccopf.core.deadline import check_time
from ccopf.errors import SolverError
from ccopf.optimize.barrier import run_barrier, suits_dense
from ccopf.optimize.conic import run_clarabel
from ccopf.optimize.highs import Highs
from ccopf.optimize.pivots import Pivots, suits_pivots
from ccopf.optimize.program import Point, Program
from ccopf.optimize.proximal import WARINESS, is_affordable, run_piqp, suits_sparse

_MOST_DENSE_ROWS = 4000
# On a large sparse program, so many new rows or steps cost the simplex method more than PIQP takes.
_MANY_ROWS, _MANY_STEPS = 250, 400
Trial = TypeVar("Trial")
_MOST_ROUNDS = 3000
# A reduced cost below this is rounding error, if the least weight in an objective is about 1.
_TIE = 1e-10


class Solver:
    """No status is trusted: an optimum needs duals that prove it, and infeasibility a ray.

    A `whole` program has all its rows from the start, and its costs may change between solves.
    A linear program's answer is a vertex, unless `interior` allows PIQP's, which may lie between.
    """

    def __init__(self, program: Program, *, whole: bool = False, interior: bool = False) -> None:
        self.program, self._whole, self._interior = program, whole, interior
        self._highs = Highs(program, whole=whole)
        self._last: Point | None = None
        # PIQP's last answer, until HiGHS has taken it up.
        self._near: Point | None = None
        self._pivots: Pivots | None = None
        self._ray: Floats = np.zeros(0)

    def expect_long_runs(self) -> None:
        self._highs.expect_long_runs()

    def bookmark(self) -> Callable[[], None]:
        """A function that returns the solver to its present basis, whatever came since."""
        snapshot = self._highs.snapshot()
        return lambda: self._highs.return_to(snapshot)

    def solve(self, *, hasty: bool = False) -> Point | None:
        """The optimum, or None if the program is infeasible.

        If `hasty`, a large program without costs gets PIQP's runs and no more.
        """
        program = self.program
        if (program.lower > program.upper).any() or (program.row_lower > program.row_upper).any():
            return None
        # In a sweep, what proved one point infeasible often proves the next.
        ray = self._ray
        if len(ray) and program.is_refuted_by(np.pad(ray, (0, program.height - len(ray)))):
            return None
        is_hasty = hasty and suits_sparse(program) and not program.cost.any()
        has_doubted = is_hasty
        for answer in islice(self._attempts(), len(WARINESS) if is_hasty else None):
            check_time()
            if isinstance(answer, Point):
                if program.is_optimal(answer):
                    self._last = answer
                    return answer
            elif answer is not None and program.is_refuted_by(answer):
                self._ray = answer
                return None
            elif not has_doubted:
                if self._must_break():
                    return None
                has_doubted = True
        if not has_doubted and self._must_break():
            return None
        raise SolverError(
            "No solver gave an answer that passed the checks; look for extreme "
            "reactances, limits or costs in the grid."
        )

    def _attempts(self) -> Iterator[Point | Floats | None]:
        program = self.program
        if not program.width:
            yield Point(np.zeros(0), np.zeros(program.height))
            yield np.sign(np.clip(0.0, program.row_lower, program.row_upper))
        elif program.quadratic.any() and suits_dense(program):
            yield run_barrier(program, self._last)
            yield run_barrier(program)
            yield from self._doubt_feasibility()
            if program.height <= _MOST_DENSE_ROWS:
                yield from self._clarabel()
        elif program.quadratic.any():
            yield from self._piqp()
            yield from self._clarabel()
            yield from self._doubt_feasibility()
            if program.height <= _MOST_DENSE_ROWS:
                yield run_barrier(program)
        else:
            yield from self._pivot()
            if self._interior and (suits_sparse(program) or not program.cost.any()):
                yield from self._long_way()
            yield self._simplex()
            self._highs.restart_from_basis()
            yield self._highs.run()
            self._highs = Highs(program)
            yield self._highs.run()
            yield Highs(program, "ipm").run()
            yield from self._clarabel()

    def _long_way(self) -> Iterator[Point | Floats | None]:
        """PIQP, where the optimum may be far from the last."""
        program, last = self.program, self._last
        if last and program.cost.any() and program.height - len(last.duals) < _MANY_ROWS:
            answer = self._simplex(_MANY_STEPS)
            if answer is not None:
                yield answer
        yield from self._piqp()
        if suits_sparse(program):
            yield self._simplex(_MANY_STEPS)
            # From cold, the simplex method would take several times as long.
            self._highs = Highs(program, "ipm")
            answer = self._highs.run()
            self._highs.use_simplex()
            yield answer

    def _piqp(self) -> Iterator[Point | Floats]:
        for wariness in WARINESS:
            answer = run_piqp(self.program, wariness)
            self._near = answer if isinstance(answer, Point) else None
            yield answer

    def _simplex(self, *most_steps: int) -> Point | Floats | None:
        if self._near is not None:
            self._highs.restart_near(self._near)
        self._near = None
        return self._highs.run(*most_steps)

    def _clarabel(self) -> Iterator[Point | Floats]:
        for regularisation, in_mw in product((1e-8, 1e-7), (False, True)):
            yield run_clarabel(self.program, in_mw, regularisation)

    def _doubt_feasibility(self) -> Iterator[Floats | None]:
        """Feasibility does not depend on the cost, and the simplex method settles it best."""
        linear = self._highs.run()
        if not isinstance(linear, Point):
            yield linear

    def _pivot(self) -> Iterator[Point | Floats | None]:
        """The short way, open when only bounds have moved since the last optimum."""
        program, last = self.program, self._last
        is_current = last and len(last.values) == program.width and self._highs.is_optimal
        if last and is_current and not self._whole and suits_pivots(program):
            self._pivots = self._pivots or Pivots(program, self._highs.basis(), last)
            answer = self._pivots.run()
            if answer is not None:
                yield answer
        # Only reached when HiGHS must take over, and its basis will then be the better start.
        self._pivots = None

    def _must_break(self) -> bool:
        """Whether the least total violation of the rows is provably above 0."""
        program, methods = self.program, ["simplex", "ipm"]
        if suits_sparse(program):
            methods.reverse()
        if is_affordable(program):
            # A program without costs has had these runs already.
            for wariness in WARINESS if program.cost.any() or program.quadratic.any() else ():
                found = run_piqp(program.costless(), wariness)
                if isinstance(found, Point):
                    return False
                if program.is_refuted_by(found):
                    self._ray = found
                    return True
        relaxed = program.relaxed()
        for method in methods:
            answer = Highs(relaxed, method).run()
            if isinstance(answer, Point) and relaxed.is_optimal(answer):
                self._ray = answer.duals
                return bool(relaxed.cost @ answer.values > 1e-7)
        return False


def solve_with_cuts(
    solve: Callable[[], Trial | None],
    tighten: Callable[[Trial], bool],
    goal: object,
    most_rounds: int = _MOST_ROUNDS,
) -> Trial | None:
    """The first trial that `tighten` does not cut off, or None once the cuts leave none."""
    for _ in range(most_rounds):
        trial = solve()
        if trial is None or not tighten(trial):
            return trial
    raise SolverError(f"The {goal} was still not met after {most_rounds} rounds of cuts.")


def solve_in_turn(
    solver: Solver, objectives: Sequence[Floats], is_settled: Callable[[Point], bool]
) -> Point | None:
    """The optimum, or None if there is none. `is_settled` says that no tie is left to break."""
    program = solver.program
    held = program.cost, program.lower, program.upper, program.row_lower, program.row_upper
    point = None
    try:
        for cost in objectives:
            if point is not None:
                # All optima, and only they, leave what has a reduced cost where it is.
                program.lower, program.upper = _pinned(
                    (program.lower, program.upper), point.values, program.reduced_costs(point)
                )
                program.row_lower, program.row_upper = _pinned(
                    (program.row_lower, program.row_upper),
                    program.matrix @ point.values,
                    point.duals,
                )
            program.cost = np.pad(cost, (0, program.width - len(cost)))
            earlier, point = point, solver.solve()
            if point is None and earlier is not None:
                raise SolverError("An optimum was lost in breaking its ties.")
            if point is None or is_settled(point):
                break
    finally:
        program.cost, program.lower, program.upper, program.row_lower, program.row_upper = held
    return point


def _pinned(bounds: Range, values: Floats, prices: Floats) -> Range:
    at = np.clip(values, *bounds)
    is_held = (np.abs(prices) > _TIE) & (np.isfinite(bounds[0]) | np.isfinite(bounds[1]))
    return np.where(is_held, at, bounds[0]), np.where(is_held, at, bounds[1])
