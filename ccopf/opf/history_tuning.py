"""A target for all lines together on a history, by a search over one quantile for each."""

from collections.abc import Callable
from dataclasses import replace
from math import ceil, sqrt

import numpy as np

from ccopf.core.arrays import Floats, Ints, largest
from ccopf.laws.flow_errors import INTACT, MonitoredLines, Pairs
from ccopf.laws.history.law import History
from ccopf.laws.history.sample import Sample
from ccopf.opf.search import Search
from ccopf.opf.solution import Optimiser, Solution, is_priced, try_solve
from ccopf.regions.base import Region
from ccopf.regions.chance import as_individual

# The search for a nominal p ends when its two ends are this close, as a ratio.
_CLOSE = 1.02
_LOOSEST = 0.9
# The observations to give up are chosen anew so many times. Each choice takes about so many steps.
# A step looks this many steps ahead, on the sides of lines that gain most by themselves.
_MOST_ROUNDS, _STEPS, _LOOK_AHEAD, _LEADERS = 6, 24, 6, 8


def tuned_on_history(optimiser: Optimiser, event: str, region: Region) -> Solution | None:
    """One quantile for all lines. Then each may use the observations that are lost anyway."""
    history = region.noise.require(History)
    alone = region if region.line_by_line else as_individual(region)
    solution = _bisect(optimiser, alone, history, event)
    if solution is None or optimiser.contingencies is not None or event != region.event:
        return solution
    sample = history.sample(region.horizon_h, event)
    nominal = region.at_nominal(solution.region.p)

    def without(lost: Ints) -> Solution | None:
        noise = history.tuned(sample.observations.rows[lost])
        return try_solve(optimiser, replace(nominal, noise=noise))

    lost = solution.overloads(sample, event, None)[INTACT]
    # The largest come first. Their radius would not do, for it depends on held-out rows too.
    lost = lost[np.argsort(-np.linalg.norm(sample.observations.ends_mw[lost], axis=1))]
    freed = without(lost)
    return solution if freed is None else _by_prices(freed, lost, region, sample, without)


def _by_prices(
    first: Solution,
    order: Ints,
    region: Region,
    sample: Sample,
    without: Callable[[Ints], Solution | None],
) -> Solution:
    """Give up the observations that cost most, at the mean prices of the dispatches so far.

    `first` has given up those in `order`. A fresh error overloads about as often as those that are
    given up, together with those that set a binding limit. The bound on the rate allows for only
    one of the latter, so each further one takes the place of an overload.
    """
    network, errors = first.network, first.region.flow_errors(first.network)
    worth = np.zeros((len(network.branches), 2))
    found = {frozenset(order.tolist()): first}
    last, rated, safe = first, network.rated, []
    for done in range(_MOST_ROUNDS):
        prices = np.zeros(worth.shape)
        prices[rated, (last.flow_mw[rated] > 0) * 1] = last.duals().branch_prices[rated]
        prices *= is_priced(prices)
        worth[rated] += prices[rated] * network.rating_mw[rated, None]
        if not len(dear := np.flatnonzero(worth.any(axis=1))):
            break
        lines = MonitoredLines(errors, Pairs.intact(dear, network.rating_mw), region.thermal_h)
        sides = sample.worst_sides(lines, region.event, region.p)
        rooms, which = map(np.array, zip(*sides, strict=True))
        values = np.minimum(rooms, 1) * worth[dear].reshape(-1, 1)
        is_dear = worth[dear].ravel() > 0
        if done:
            order = _dearest_first(values[is_dear], which[is_dear], len(sample.used))
        lost = order[: sample.allowed(order, region.p, region.confidence)]
        kept = np.arange(len(which)), np.isin(which, lost).argmin(axis=1)
        setting = np.unique(which[kept][(prices[dear].ravel() > 0) & (rooms[kept] < 1)])
        allowed = sample.allowed(np.append(lost, setting[1:]), region.p, region.confidence)
        lost = lost[: max(allowed - len(setting[1:]), 0)]
        solution = found.get(key := frozenset(lost.tolist())) or without(lost)
        if solution is None or (done > 1 and key in found):
            break
        found[key] = last = solution
        safe.append(solution)
    return min(safe, key=lambda solution: solution.cost, default=first)


def _dearest_first(values: Floats, which: Ints, count: int) -> Ints:
    """Observations in the order in which giving them up saves most for each.

    A row of `which` has the worst observations of one side of a line, and the same row of `values`
    what the room in each is worth. A side has the room of its worst observation that is kept.
    """
    sides, most = which.shape
    is_lost = np.zeros(count, dtype=bool)
    order: list[int] = []
    step, rows = ceil(most / _STEPS), np.arange(sides)[:, None]
    while len(order) < most - 1:
        reach = min(_LOOK_AHEAD * step, most - 1 - len(order))
        kept = np.argsort(is_lost[which], axis=1, kind="stable")[:, : reach + 1]
        next_ones, gains = which[rows, kept], values[rows, kept] - values[rows, kept[:, :1]]
        leaders = largest((gains[:, 1:] / np.arange(1, reach + 1)).max(axis=1) + 1e-300, _LEADERS)
        sizes = np.unique(np.minimum(step * np.arange(1, _LOOK_AHEAD + 1), reach))
        choices = [next_ones[side, :size] for side in leaders for size in sizes]
        savings = []
        for choice in choices:
            is_lost[choice] = True
            savings.append(gains[rows[:, 0], is_lost[next_ones].argmin(axis=1)].sum() / len(choice))
            is_lost[choice] = False
        chosen = choices[int(np.argmax(savings))]
        is_lost[chosen] = True
        order += chosen.tolist()
    return np.array(order, dtype=int)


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
