"""The real saving from each measure, by new solves: of one period, or of a span."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import TypeVar

import numpy as np

from ccopf.core.arrays import Floats, Ints
from ccopf.core.deadline import check_time
from ccopf.core.notes import collected_notes
from ccopf.errors import InfeasibleError
from ccopf.grid.network import network_of, standing_for
from ccopf.grid.periods import Periods, Varying
from ccopf.opf.problem import Problem
from ccopf.opf.solution import Solution
from ccopf.opf.solve import solve
from ccopf.parallel.resumable import Part, ResumableMap
from ccopf.parallel.store import Chunk
from ccopf.parallel.tasks import Job as Work
from ccopf.scheduling.chunks import Job
from ccopf.scheduling.rules import Rules, Stage
from ccopf.scheduling.run import Plan, solved_chunks
from ccopf.scheduling.safest import attempt
from ccopf.studies.worth.measures import Improved, Measure

Task = TypeVar("Task")
# Periods that nothing links go to a worker so many at a time.
_CHUNK = 6


def savings_per_h(
    problem: Problem,
    cost: float,
    measures: Sequence[Measure],
    find: Callable[[Problem], Solution | None],
) -> Iterator[float]:
    """Over the `cost` of the problem, which was just solved; NaN where there is no dispatch."""
    network = problem.network
    for measure in measures:
        found = find(measure.applied(problem, network))
        yield np.nan if found is None else cost - found.cost


def thoroughly(problem: Problem) -> Solution | None:
    with suppress(InfeasibleError):
        return solve(problem, explain=False)
    return None


def span_savings(
    periods: Periods, rules: Rules, costs: Floats, measures: Sequence[Measure], plan: Plan
) -> Floats:
    """Periods × measures. `costs` are NaN, and so are the savings, where a period misses p."""
    if periods.are_linked:
        parts = [Part(f"measure-{at:06}", 1, partial(int, at), int) for at in range(len(measures))]
        job = _Linked(periods, rules, measures, Plan(plan.window, plan.lookahead))
        chunks = _whole(parts, job, plan)
        return np.reshape([costs - chunk["cost"] for chunk in chunks], (-1, len(costs))).T
    matters = np.reshape([measure.matters for measure in measures], (-1, len(costs))).any(axis=0)
    asked = np.flatnonzero(matters & ~np.isnan(costs))
    pieces = np.array_split(asked, len(asked) // _CHUNK + 1)
    stretches = [Part(f"periods-{at:06}", len(x), x.copy, int) for at, x in enumerate(pieces)]
    chunks = _whole(stretches, _Unlinked(periods, rules, measures), plan)
    savings = np.outer(0 * costs, np.ones(len(measures)))
    savings[asked] = np.concatenate([chunk["savings"] for chunk in chunks])
    return savings


def _whole(parts: list[Part[Task]], job: Work[Task, Chunk], plan: Plan) -> list[Chunk]:
    """A part of the savings would pass for all of them, so a time limit is an error."""
    chunks = ResumableMap(parts, None, plan.progress).independently(
        job, plan.workers, plan.scheduler
    )
    if len(chunks) < len(parts):
        check_time()
    return chunks


def costs_at_p(arrays: Chunk, rules: Rules) -> Floats:
    """Each period's cost. One that misses p has no cost that others could be held against."""
    is_relaxed = rules.region.has_target & (arrays["planned_p"] > rules.region.asked_p)
    return np.where(is_relaxed, np.nan, arrays["cost"])


@dataclass(frozen=True, eq=False)
class _Unlinked:
    periods: Periods
    rules: Rules
    measures: Sequence[Measure]

    def prepare(self) -> Callable[[Ints], Chunk]:
        periods, stage = replace(self.periods, grid=copy(self.periods.grid)), Stage(self.rules)
        find = partial(attempt, solve=partial(solve, explain=False))

        def saved(number: int) -> Floats:
            problem = stage.problem(periods, number)
            matters = [measure.matters[number] for measure in self.measures]
            savings, first = np.zeros(len(matters)), find(problem)
            if first is None:
                return savings + np.nan
            asked = list(compress(self.measures, matters))
            savings[matters] = list(savings_per_h(problem, first.cost, asked, find))
            return np.asarray(periods.weights[number] * savings)

        def run(numbers: Ints) -> Chunk:
            with collected_notes(held_back=True):
                found = [saved(number) for number in numbers]
            return {"savings": np.reshape(found, (len(numbers), len(self.measures)))}

        return run


@dataclass(frozen=True, eq=False)
class _Linked:
    """Storage and ramps carry a change to other periods, so each measure has its own schedule."""

    periods: Periods
    rules: Rules
    measures: Sequence[Measure]
    plan: Plan

    def prepare(self) -> Callable[[int], Chunk]:
        return self._costs

    def _costs(self, number: int) -> Chunk:
        measure, periods = self.measures[number], self.periods
        rules = replace(self.rules, law=Improved(self.rules.law, measure))
        with collected_notes(held_back=True), suppress(InfeasibleError):
            network, series = network_of(copy(periods.grid)), dict(periods.series)
            if ratings := series.get("network.rating_mw"):
                factors = measure.of_ratings(len(network.branches))[ratings.rows]
                series["network.rating_mw"] = Varying(ratings.rows, factors * ratings.values)
            grid = standing_for(periods.grid, measure.of_network(network))
            changed = replace(periods, grid=grid, series=series)
            chunks = solved_chunks(changed, Job(grid, rules, None), None, self.plan)[1]
            return {"cost": np.concatenate([costs_at_p(chunk, rules) for chunk in chunks])}
        return {"cost": np.full(len(periods), np.nan)}
