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


def solve_point(problem: Problem) -> Solution:
    """`solve` for a point of a study. Its cause is worth finding, unless the grid is large."""
    if (solution := problem.optimiser.solve(problem.region)) is not None:
        return solution
    if problem.optimiser.is_large:
        raise InfeasibleError(f"No dispatch meets the {problem.region}; ccopf solve says why")
    raise why_infeasible(problem)


def solve_beside_baseline(problem: Problem, *, explain: bool = True) -> tuple[Solution, float]:
    """The optimum, and the least cost without uncertainty, from which its solve starts."""
    baseline = solve(problem.at_ratings(), explain=explain)
    if problem.region.has_target:
        solution = solve(problem, explain=explain)
        return solution, least_plain_cost(problem, solution, baseline.cost)
    balancing = (baseline if problem.has_losses else problem).region.balancing
    region = as_in(baseline, replace(problem.region, balancing=balancing))
    return replace(baseline, region=region), baseline.cost


def least_plain_cost(problem: Problem, solution: Solution, plain_cost: float) -> float:
    """Shares for losses come from a search, and the solution's may be better at the ratings too."""
    if not problem.has_losses or plain_cost <= solution.cost:
        return plain_cost
    return solve(replace(problem, region=solution.region).at_ratings(), explain=False).cost
