"""All policies side by side, week after week. Each week is one checkpoint."""

from contextlib import closing
from functools import partial
from itertools import pairwise
from os import PathLike

import numpy as np

from ccopf.core.result import Progress
from ccopf.parallel.digests import fields_of
from ccopf.parallel.resumable import Part, ResumableMap
from ccopf.parallel.store import Chunk, ChunkStore, Inputs
from ccopf.parallel.tasks import core_count, run_tasks
from ccopf.studies.replay.run import DAYS, STATE, Replay, Task

# Starting processes takes a second or two, which pays for so many decisions.
_MANY_DECISIONS = 2000
_WORDS = {"timeline": "grid, series or history", "template": "settings", "security": "N-1"}


def run_replay(
    replay: Replay,
    workers: int | None,
    scheduler: str | None,
    checkpoints: str | PathLike[str] | None,
    progress: Progress | None,
) -> tuple[list[list[Chunk]], ResumableMap[range]]:
    """By week and then by policy, the chunks. Under a time limit, those of the first weeks."""
    timeline, count = replay.timeline, len(replay.policies)
    if workers is None and scheduler is None:
        workers = core_count() if len(timeline) * count >= _MANY_DECISIONS else 1
    store = None
    if checkpoints is not None:
        store = ChunkStore(checkpoints, Inputs(fields_of(replay), _WORDS, lambda _: ["command"]))
    edges = np.unique(
        np.searchsorted(timeline.days, np.arange(0, timeline.days[-1] + DAYS + 1, DAYS))
    )
    parts = [
        Part(f"steps-{first:06}", last - first, partial(range, first, last), partial(int, first))
        for first, last in pairwise(edges.tolist())
    ]
    # The policies that take the longest start first.
    order = sorted(range(count), key=lambda number: replay.policies[number].law is None)

    def week(steps: range, states: list[Chunk]) -> Chunk:
        answers = run_tasks(
            replay, lambda at: Task(at, steps, states[at]), order, workers, scheduler
        )
        with closing(answers):
            return {f"{at} {name}": each for at, own in answers for name, each in own.items()}

    def by_policy(chunk: Chunk) -> list[Chunk]:
        split: list[Chunk] = [{} for _ in range(count)]
        for key, values in chunk.items():
            number, name = key.split()
            split[int(number)][name] = values
        return split

    def states_after(chunk: Chunk) -> list[Chunk]:
        return [{name: own[name] for name in STATE} for own in by_policy(chunk)]

    run = ResumableMap(parts, store, progress)
    return [
        by_policy(x) for x in run.in_turn(week, [replay.first_state()] * count, states_after)
    ], run
