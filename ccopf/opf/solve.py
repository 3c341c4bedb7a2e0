"""From a problem to its optimum, or to the reason that it has none."""

from dataclasses import replace

from ccopf.errors import InfeasibleError
from ccopf.opf.diagnosis import why_infeasible, with_smallest_p
from ccopf.opf.farm_search import as_in
from ccopf.opf.problem import Problem
from ccopf.opf.solution import Solution


def solve(problem: Problem, *, explain: bool = True) -> Solution:
    """The checked optimum, or an `InfeasibleError`.

    Its cause and the smallest feasible p take further solves. A loop can do without: `explain`.
    """
    try:
        solution = problem.optimiser.solve(problem.region)
    except InfeasibleError as empty:
        raise (with_smallest_p(problem, empty) if explain else empty) from None
    if solution is not None:
        return solution
    if explain:
        raise with_smallest_p(problem, why_infeasible(problem))
    raise InfeasibleError(f"No dispatch meets the {problem.region}")


def solve_beside_baseline(problem: Problem, *, explain: bool = True) -> tuple[Solution, float]:
    """The optimum, and the least cost without uncertainty, from which its solve starts."""
    baseline = solve(problem.at_ratings(), explain=explain)
    if problem.region.has_target:
        return solve(problem, explain=explain), baseline.cost
    return replace(baseline, region=as_in(baseline, problem.region)), baseline.cost
