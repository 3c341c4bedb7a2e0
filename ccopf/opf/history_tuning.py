"""A target for all lines together on a history, by a search over one quantile for each."""

from dataclasses import replace
from math import sqrt

from ccopf.laws.flow_errors import INTACT
from ccopf.laws.history.law import History
from ccopf.opf.search import Search
from ccopf.opf.solution import Optimiser, Solution, try_solve
from ccopf.regions.base import Region
from ccopf.regions.chance import as_individual

# The search for a nominal p ends when its two ends are this close, as a ratio.
_CLOSE = 1.02
_LOOSEST = 0.9


def tuned_on_history(optimiser: Optimiser, event: str, region: Region) -> Solution | None:
    """One quantile for all lines. Then each may use the observations that are lost anyway."""
    history = region.noise.require(History)
    alone = region if region.line_by_line else as_individual(region)
    solution = _bisect(optimiser, alone, history, event)
    if solution is None or optimiser.contingencies is not None or event != region.event:
        return solution
    sample = history.sample(region.horizon_h, event)
    lost = sample.observations.rows[solution.overloads(sample, event, None)[INTACT]]
    freed = replace(region.at_nominal(solution.region.p), noise=history.tuned(lost))
    return try_solve(optimiser, freed) or solution


def _bisect(optimiser: Optimiser, region: Region, history: History, event: str) -> Solution | None:
    """The loosest nominal p at which the sample meets the target, after each outage too."""
    sample = history.sample(region.horizon_h, event)
    nominal = replace(region, noise=history.tuned())

    def gap(solution: Solution) -> float:
        found = solution.overloads(sample, event, optimiser.contingencies).values()
        rates = [sample.tally(hits).upper(region.confidence) for hits in found if len(hits)]
        return max(rates, default=0.0) - region.p

    def next_p(search: Search) -> float | None:
        tight = 0.0 if search.tight is None else search.tight.p
        if search.loose is None:
            costs = [each.solution.cost for each in search.attempts if each.solution]
            has_stalled = len(costs) > 1 and costs[-1] >= costs[-2]
            return None if has_stalled or tight >= _LOOSEST else min(3 * tight, _LOOSEST)
        loose = search.loose.p
        if loose <= _CLOSE * tight or loose * len(sample) <= 0.1:
            return None
        return sqrt(tight * loose) or loose / 3

    search = Search(lambda p: try_solve(optimiser, nominal.at_nominal(p)), gap)
    search.run(region.p, next_p)
    safe = [each.solution for each in search.attempts if each.solution and each.gap <= 0]
    # Where a looser p saves nothing, the tighter one is kept.
    if search.loose is None and len(safe) > 1 and safe[-1].cost >= safe[-2].cost:
        return safe[-2]
    return search.best
