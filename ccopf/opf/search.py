"""The one search over a region's nominal p.

Diagnosis looks for the edge of feasibility, and tuning and calibration for the edge of safety. Each
says how to judge a solution, and where to try next.
"""

from collections.abc import Callable
from math import inf, log, sqrt
from typing import NamedTuple

from ccopf.opf.solution import Solution


class Attempt(NamedTuple):
    """The optimum at a nominal p, if there is one. `gap` is above 0 if p is too loose."""

    p: float
    solution: Solution | None
    gap: float

    @property
    def depth(self) -> float:
        """ln(1/p), to whose root margins are nearly proportional."""
        return -log(self.p)


class Search:
    """Attempts that narrow the range between a `tight` p and a `loose` one.

    A p is loose if its gap is above `tolerance`, and tight if it is not or has no solution. `best`
    is the solution of the loosest tight p that has one.
    """

    def __init__(
        self,
        solve: Callable[[float], Solution | None],
        gap: Callable[[Solution], float],
        tolerance: float = 0.0,
    ) -> None:
        self._solve, self._gap, self._tolerance = solve, gap, tolerance
        self.attempts: list[Attempt] = []
        self.tight: Attempt | None = None
        self.loose: Attempt | None = None
        self.best: Solution | None = None

    def run(self, p: float | None, next_p: "Callable[[Search], float | None]") -> "Search":
        """Try `p`, and then each p that `next_p` gives, until that is None."""
        while p is not None:
            solution = self._solve(p)
            attempt = Attempt(p, solution, -inf if solution is None else self._gap(solution))
            self.attempts.append(attempt)
            if attempt.gap > self._tolerance:
                self.loose = attempt
            else:
                self.tight, self.best = attempt, solution or self.best
            p = next_p(self)
        return self


def halfway(first_depth: float, second_depth: float) -> float:
    """The depth whose margins lie half way between those of two others."""
    return ((sqrt(first_depth) + sqrt(second_depth)) / 2) ** 2
