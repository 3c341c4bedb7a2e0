"""A whole span, in chunks: rolling windows where periods are linked, and in parallel otherwise."""

from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from typing import NamedTuple

import numpy as np

from ccopf.core.arguments import check_count
from ccopf.core.deadline import unhurried
from ccopf.core.notes import listing, warn
from ccopf.core.result import Progress
from ccopf.errors import InfeasibleError, SolverError
from ccopf.grid.periods import Periods
from ccopf.opf.assess import Sampling
from ccopf.opf.solution import require_costs
from ccopf.parallel.resumable import Part, ResumableMap
from ccopf.parallel.store import Chunk, ChunkStore
from ccopf.parallel.tasks import check_workers
from ccopf.regions.base import Region
from ccopf.regions.security.failures import Security
from ccopf.scheduling.beyond_dispatch import check_side_limits
from ccopf.scheduling.checkpoints import add_newer_arrays, open_checkpoints
from ccopf.scheduling.chunks import Job, states_after
from ccopf.scheduling.heat_risk import carried_risks, carries_heat
from ccopf.scheduling.labelling import label
from ccopf.scheduling.result import ScheduleResult
from ccopf.scheduling.rules import Rules, Stage, solve_alone
from ccopf.scheduling.window import State

WINDOW, LOOKAHEAD = 168, 24
# Periods that nothing links go to a worker, and into a checkpoint, so many at a time.
_CHUNK = 24


@dataclass(frozen=True)
class Plan:
    """How to work through the periods; see `ccopf.schedule`."""

    window: int = WINDOW
    lookahead: int = LOOKAHEAD
    workers: int | None = None
    scheduler: str | None = None
    checkpoints: str | PathLike[str] | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        check_count(self.window, "The window", 1)
        check_count(self.lookahead, "The look-ahead", 0)
        check_workers(self.workers, self.scheduler)


def run_schedule(
    periods: Periods,
    region: Region,
    security: Security | None,
    sampling: Sampling | None,
    plan: Plan,
    *,
    calibrates: bool = False,
    checks_ac: bool = False,
) -> ScheduleResult:
    require_costs(periods.network(0))
    rules = Rules.pose(periods, region, security or False)
    has_noise = len(rules.region_on(periods.network(0)).noise.buses) > 0
    job = Job(periods.grid, rules, sampling if has_noise else None, calibrates, checks_ac)
    store = None
    if plan.checkpoints is not None:
        store = open_checkpoints(plan.checkpoints, periods, job, plan.window, plan.lookahead)
    run, chunks = solved_chunks(periods, job, store, plan)
    is_feasible = np.concatenate([chunk["is_feasible"] for chunk in chunks])
    asked = periods
    if len(is_feasible) < len(periods):
        first = f"the first {len(is_feasible):,} of {len(periods):,} periods"
        warn(run.stopped_note(f"the schedule and its cost cover only {first}"))
        periods = periods[: len(is_feasible)]
    with unhurried(), run.judging():
        refuse_infeasible(periods, job, is_feasible)
    if store is not None and store.version == 1:
        add_newer_arrays(chunks, periods, job)
    arrays = joined(chunks)
    check_side_limits(asked, arrays)
    if carries_heat(periods, job):
        workers = (1, None) if periods.are_linked else (plan.workers, plan.scheduler)
        arrays["risk"] = carried_risks(periods, job, arrays, store, plan.progress, *workers)
    windows = len(chunks) if periods.are_linked else 0
    if windows > 1:
        warn(
            f"The span is solved in {windows} windows of {plan.window} periods, each looking "
            f"{plan.lookahead} further ahead, so the cost may be above the optimum of the whole "
            "span; a window as long as the span gives that optimum."
        )
    return label(periods, job, arrays, windows)


def solved_chunks(
    periods: Periods, job: Job, store: ChunkStore | None, plan: Plan
) -> tuple["ResumableMap[_Stretch]", list[Chunk]]:
    if periods.are_linked:
        run = ResumableMap(_parts(periods, plan.window, plan.lookahead), store, plan.progress)
        return run, _rolling(run, periods, job, plan)
    run = ResumableMap(_parts(periods, _CHUNK, 0), store, plan.progress)
    return run, run.independently(_Unlinked(job), plan.workers, plan.scheduler)


def joined(ordered: list[Chunk]) -> Chunk:
    names = [name for name in ordered[0] if not name.startswith("state_")]
    return {name: np.concatenate([chunk.pop(name) for chunk in ordered]) for name in names}


class _Stretch(NamedTuple):
    """The periods in view from the `first` on, of which so many are `kept`."""

    first: int
    seen: Periods
    kept: int


def _parts(periods: Periods, length: int, lookahead: int) -> list[Part[_Stretch]]:
    """A stretch that sees the end of the span keeps all its periods."""

    def part(first: int) -> Part[_Stretch]:
        end = first + length + lookahead
        kept = length if end < len(periods) else len(periods) - first
        return Part(
            name=f"periods-{first:06}",
            size=kept,
            task=lambda: _Stretch(first, periods[first:end], kept),
            subject=lambda: first,
        )

    return [part(first) for first in range(0, max(len(periods) - lookahead, 1), length)]


@dataclass(frozen=True, eq=False)
class _Unlinked:
    job: Job

    def prepare(self) -> Callable[[_Stretch], Chunk]:
        solve = self.job.prepare()
        return lambda stretch: solve(stretch.seen)


def _rolling(run: ResumableMap[_Stretch], periods: Periods, job: Job, plan: Plan) -> list[Chunk]:
    """Each window hands on two states: that at the ratings, and that in the region."""
    if plan.scheduler is not None or plan.workers not in (None, 1):
        warn("Storage or ramps link the periods, so they are solved in turn, without workers.")
    stage = Stage(job.rules)

    def solve(stretch: _Stretch, states: list[State]) -> Chunk:
        is_first = stretch.first == 0
        try:
            return job.solve_linked(stretch.seen, stage, stretch.kept, states, is_first=is_first)
        except InfeasibleError as error:
            raise (error if is_first else _after_earlier_windows(error)) from None

    return run.in_turn(solve, [State.first(periods)] * 2, states_after)


def _after_earlier_windows(error: InfeasibleError) -> InfeasibleError:
    cause = f"{error.cause}, given what the earlier windows left"
    return InfeasibleError(cause, f"look further ahead, or {error.remedy or 'use one window'}")


def refuse_infeasible(periods: Periods, job: Job, is_feasible: np.ndarray) -> None:
    """All the periods are named, and the first is explained."""
    failed = np.flatnonzero(~is_feasible)
    if not len(failed):
        return
    time = periods.times[failed[0]]
    try:
        solve_alone(Stage(job.rules).problem(periods, failed[0]).at_ratings(), time)
    except InfeasibleError as error:
        named = f"{len(failed)} of {len(periods)} periods ({listing(periods.times[failed], 24)})"
        raise InfeasibleError(f"No dispatch fits {named}. {error.cause}", error.remedy) from None
    raise SolverError(f"The period at {time} was found infeasible once, and feasible once.")
