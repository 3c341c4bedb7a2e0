"""A whole span, in chunks: rolling windows where periods are linked, and in parallel otherwise."""

from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from ccopf.core.arguments import check_count
from ccopf.core.deadline import check_time, time_is_up, unhurried
from ccopf.core.errors import InfeasibleError, SolverError, TimeLimitError, listing, warn
from ccopf.core.result import Progress
from ccopf.grid.periods import Periods
from ccopf.opf.assess import Sampling
from ccopf.opf.solution import require_costs
from ccopf.parallel.store import ChunkStore
from ccopf.parallel.tasks import check_workers, run_tasks
from ccopf.regions.base import Region
from ccopf.regions.security.failures import Security
from ccopf.scheduling.checkpoints import FORMAT_VERSION, file_name, fingerprint
from ccopf.scheduling.chunks import Chunk, Job, states_after
from ccopf.scheduling.result import ScheduleResult, label
from ccopf.scheduling.rules import Stage, notes_on, rules_for, solve_alone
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
    checkpoints: Path | None = None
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
) -> ScheduleResult:
    require_costs(periods.network(0))
    rules = rules_for(periods, region, security)
    has_noise = len(rules.region_on(periods.network(0)).noise.buses) > 0
    job = Job(periods.grid, rules, sampling if has_noise else None)
    for note in notes_on(periods, rules):
        warn(note)
    store = None
    if plan.checkpoints is not None:
        inputs = fingerprint(periods, job, plan.window, plan.lookahead)
        store = ChunkStore(plan.checkpoints, inputs, FORMAT_VERSION)
    chunks, done = {}, 0
    with suppress(TimeLimitError):
        for first, chunk in (_rolling if periods.are_linked else _independent)(
            periods, job, plan, store
        ):
            chunks[first], done = chunk, done + len(chunk["is_feasible"])
            if plan.progress is not None:
                plan.progress(done, len(periods))
    if store is not None:
        store.warn_of_damage()
    ordered, done = [], 0
    while done in chunks:
        ordered.append(chunks.pop(done))
        done += len(ordered[-1]["is_feasible"])
    if not done:
        check_time()
    if done < len(periods):
        resume = "; the same call resumes from its checkpoints" * (store is not None)
        warn(
            f"{time_is_up()}, so the schedule and its cost cover only the first {done:,} of "
            f"{len(periods):,} periods{resume}."
        )
        periods = periods[:done]
    with unhurried():
        return _joined(periods, job, plan, ordered)


def _joined(periods: Periods, job: Job, plan: Plan, ordered: list[Chunk]) -> ScheduleResult:
    _refuse_infeasible(periods, job, np.concatenate([chunk["is_feasible"] for chunk in ordered]))
    windows = len(ordered) if periods.are_linked else 0
    if windows > 1:
        warn(
            f"The span is solved in {windows} windows of {plan.window} periods, each looking "
            f"{plan.lookahead} further ahead, so the cost may be above the optimum of the whole "
            "span; a window as long as the span gives that optimum."
        )
    names = [name for name in ordered[0] if not name.startswith("state_")]
    arrays = {name: np.concatenate([chunk.pop(name) for chunk in ordered]) for name in names}
    return label(periods, job, arrays, windows)


def _independent(
    periods: Periods, job: Job, plan: Plan, store: ChunkStore | None
) -> Iterator[tuple[int, Chunk]]:
    waiting = {}
    for first in range(0, len(periods), _CHUNK):
        if store is not None and (kept := store.read(file_name(first), first)):
            yield first, kept
        else:
            waiting[first] = periods[first : first + _CHUNK]
    with closing(run_tasks(job, waiting, list(waiting), plan.workers, plan.scheduler)) as finished:
        for first, chunk in finished:
            if store is not None:
                store.write(file_name(first), first, chunk)
            yield first, chunk


def _rolling(
    periods: Periods, job: Job, plan: Plan, store: ChunkStore | None
) -> Iterator[tuple[int, Chunk]]:
    """A window that sees the end of the span keeps all its periods."""
    if plan.scheduler is not None or plan.workers not in (None, 1):
        warn("Storage or ramps link the periods, so they are solved in turn, without workers.")
    stage, states, first = Stage(job.rules), [State.first(periods)] * 2, 0
    while first < len(periods):
        seen = periods[first : first + plan.window + plan.lookahead]
        kept = len(seen) if first + len(seen) == len(periods) else plan.window
        subject = [first, [asdict(state) for state in states]]
        chunk = None if store is None else store.read(file_name(first), subject)
        if chunk is None:
            try:
                chunk = job.solve_linked(seen, stage, kept, states, is_first=first == 0)
            except InfeasibleError as error:
                raise (_after_earlier_windows(error) if first else error) from None
            if store is not None:
                store.write(file_name(first), subject, chunk)
        states = states_after(chunk)
        yield first, chunk
        first += kept


def _after_earlier_windows(error: InfeasibleError) -> InfeasibleError:
    cause = f"{error.cause}, given what the earlier windows left"
    return InfeasibleError(cause, f"look further ahead, or {error.remedy or 'use one window'}")


def _refuse_infeasible(periods: Periods, job: Job, is_feasible: np.ndarray) -> None:
    """All the periods are named, and the first is explained."""
    failed = np.flatnonzero(~is_feasible)
    if not len(failed):
        return
    time = periods.times[failed[0]]
    try:
        solve_alone(Stage(job.rules).period(periods, failed[0]), time)
    except InfeasibleError as error:
        named = f"{len(failed)} of {len(periods)} periods ({listing(periods.times[failed], 24)})"
        raise InfeasibleError(f"No dispatch fits {named}. {error.cause}", error.remedy) from None
    raise SolverError(f"The period at {time} was found infeasible once, and feasible once.")
