"""The risk of a dispatch on a history, from observations that did not tune it.

All the data tune the dispatch itself. To judge it, the same method is run on four fifths of the
blocks and its overloads are counted on the last fifth, for each fifth in turn (cross-validation).
"""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from ccopf.core.arrays import Ints
from ccopf.core.notes import warn
from ccopf.errors import InfeasibleError
from ccopf.laws.flow_errors import INTACT
from ccopf.laws.history.law import History
from ccopf.laws.history.sample import Sample
from ccopf.opf.solution import Solution
from ccopf.regions.base import Region
from ccopf.regions.security.contingencies import Contingencies
from ccopf.risk.after_outages import outage_table
from ccopf.risk.estimators.history import counted
from ccopf.risk.estimators.sampling import Estimate
from ccopf.risk.reserves import Chance, shortfalls
from ccopf.risk.result import RiskResult

_FOLDS = 5


def held_out(
    risk: RiskResult,
    region: Region,
    history: History,
    solve: Callable[[Region], Solution | None],
    contingencies: Contingencies | None,
) -> tuple[RiskResult, Chance | None]:
    """`risk` with an honest rate in place of that on its own data, and the reserves' risk."""
    parts: list[tuple[Sample, dict[int, Ints]]] = []
    short: list[tuple[Sample, dict[int, Ints]]] = []
    event = risk.event
    for tuning, counting in history.folds(_FOLDS):
        sample = counting.sample(region.horizon_h, event)
        if not (len(sample) and len(tuning.sample(region.horizon_h, event))):
            continue
        try:
            solution = solve(replace(region, noise=tuning))
        except InfeasibleError:
            solution = None
        if solution is not None:
            counting = counting.framed_as(solution.region.noise)
            sample = counting.sample(region.horizon_h, event)
            whole = history.framed_as(solution.region.noise)
            parts.append((sample, solution.overloads(sample, event, contingencies)))
            if (room_mw := solution.reserve_room_mw) is not None:
                sample = counting.sample(region.horizon_h, region.reserve_event)
                totals = solution.region.flow_errors(solution.network).totals
                hits = shortfalls(sample, totals, room_mw, region.reserve_event)
                short.append((sample, {INTACT: hits}))
    if not parts:
        note = warn(
            "No part of the history gave a feasible dispatch of its own, so the risk is counted on "
            "the observations that tuned the dispatch, and is likely to be too low."
        )
        return replace(risk, notes=(*risk.notes, note)), None
    estimates = {
        outage: _pooled(whole.sample(region.horizon_h, event), parts, outage)
        for outage in sorted(set().union(*(of for _, of in parts)))
    }
    ranked = sorted(estimates, key=lambda outage: -estimates[outage].probability)
    worst, found = ranked[0], estimates[ranked[0]]
    names = {
        at: contingencies.failure(at).name if contingencies and at != INTACT else None
        for at in ranked
    }
    table = outage_table(
        [
            (names[at], estimates[at].probability, estimates[at].standard_error, np.nan)
            for at in ranked
        ]
    )
    notes = [
        *history.notes(region.horizon_h),
        *found.notes,
        *(contingencies.notes if contingencies else ()),
    ]
    if len(parts) < _FOLDS:
        notes.append(
            warn(
                f"Only {len(parts)} of {_FOLDS} parts of the history could be held out, because "
                "the rest then gave no feasible dispatch; the risk is that of those parts."
            )
        )
    risk = replace(
        risk,
        probability=found.probability,
        standard_error=found.standard_error,
        interval=found.interval,
        samples=found.samples,
        episodes=found.episodes,
        held_out=True,
        outage=names[worst],
        outages=table if contingencies else None,
        notes=tuple(notes),
    )
    if not short:
        return risk, None
    found = _pooled(whole.sample(region.horizon_h, region.reserve_event), short, INTACT)
    return risk, Chance(found.probability, found.interval)


def _pooled(whole: Sample, parts: list[tuple[Sample, dict[int, Ints]]], outage: int) -> Estimate:
    hits = [found.get(outage, np.zeros(0, dtype=int)) for _, found in parts]
    tallies = (sample.tally(own) for (sample, _), own in zip(parts, hits, strict=True))
    return counted(whole, np.concatenate(hits), reduce(add, tallies))
