"""The dispatch of a period by itself: at p or, where that cannot be met, as safe as it can be."""

from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace
from math import exp, log
from typing import NamedTuple, TypeAlias

from ccopf.errors import InfeasibleError, SolverError
from ccopf.laws.history.law import History
from ccopf.opf.problem import Problem
from ccopf.opf.search import Search, halfway
from ccopf.opf.solution import Solution
from ccopf.regions.base import Region

Solve: TypeAlias = Callable[[Problem], Solution]

# The smallest feasible p is found to within this much of ln p.
_CLOSELY = 0.15
# With more farms or past rows than these, second searches for caps are too slow for many periods.
_FEW_FARMS, _FEW_ROWS = 20, 20_000


class Planned(NamedTuple):
    """A solution, and the region that it was asked for. Without a target that is the ratings."""

    region: Region
    solution: Solution


def attempt(problem: Problem, solve: Solve) -> Solution | None:
    law = problem.region.noise
    is_long = isinstance(law, History) and len(law.record) > _FEW_ROWS
    is_large = is_long or law.farms(problem.network).is_farm.sum() > _FEW_FARMS
    with problem.optimiser.briefly() if is_large else nullcontext(), suppress(InfeasibleError):
        return solve(problem)
    return None


def eased(region: Region, p: float) -> Region:
    """The region at a larger p. The margins of its reserves shrink in step with the lines'."""
    power = log(p) / log(region.p)
    return replace(
        region,
        p=p,
        target_p=region.target_p and region.target_p**power,
        reserve_p=region.reserve_p and min(region.reserve_p**power, max(region.reserve_p, 0.5)),
    )


def safest(problem: Problem, solve: Solve) -> Planned | None:
    """For a problem without a dispatch: that at about the smallest p that has one, if any has."""
    region = problem.region

    def next_p(search: Search) -> float | None:
        tight = search.tight.depth if search.tight else -log(region.p)
        loose = search.loose.depth if search.loose else 0.0
        return exp(-halfway(loose, tight)) if tight - loose > _CLOSELY else None

    def solve_at(p: float) -> Solution | None:
        # At the edge of feasibility, a solver may prove neither side.
        with suppress(SolverError):
            return attempt(replace(problem, region=eased(region, p)), solve)
        return None

    # Any p that has a solution is too loose to be the smallest.
    search = Search(solve_at, lambda _: 1.0)
    found = search.run(next_p(search), next_p).loose
    if found is None or found.solution is None:
        return None
    return Planned(eased(region, found.p), found.solution)
