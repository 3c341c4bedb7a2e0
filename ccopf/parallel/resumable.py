"""The resumable map: long work in parts, each of which gives a chunk that a checkpoint can keep."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import count, takewhile
from typing import Generic, TypeVar

from ccopf.core.deadline import check_time, check_uncut, time_is_up
from ccopf.core.result import Progress
from ccopf.errors import CcopfError, TimeLimitError
from ccopf.parallel.store import Chunk, ChunkStore
from ccopf.parallel.tasks import Job, run_tasks

Task = TypeVar("Task")
State = TypeVar("State")


@dataclass(frozen=True)
class Part(Generic[Task]):
    """A piece of the work. Its task and subject are made on demand, since they may be large.

    `name` is that of its checkpoint: a word, perhaps a number, and six digits, joined by hyphens.
    `size` is its share of the progress. `subject` gives what the chunk depends on beyond the run's
    inputs.
    """

    name: str
    size: int
    task: Callable[[], Task]
    subject: Callable[[], object]


class ResumableMap(Generic[Task]):
    """One run through the `parts`. A chunk that `store` holds is not made again.

    Both ways of running return the chunks in the order of the parts. Under a time limit those are
    the first ones, and never one that the limit cut short; with none, it is a `TimeLimitError`.
    `progress` is called after each chunk that is made.
    """

    def __init__(
        self, parts: Sequence[Part[Task]], store: ChunkStore | None, progress: Progress | None
    ) -> None:
        self._parts, self._store, self._progress = parts, store, progress
        self._chunks: dict[int, Chunk] = {}
        self._done, self._total = 0, sum(part.size for part in parts)

    def independently(
        self, job: Job[Task, Chunk], workers: int | None, scheduler: str | None
    ) -> list[Chunk]:
        """Parts that need nothing of each other: here, on all cores or on a cluster."""
        parts = self._parts
        waiting = [at for at, part in enumerate(parts) if not self._recall(at, part.subject)]
        answers = run_tasks(
            _Attempts(job), lambda at: parts[at].task(), waiting, workers, scheduler
        )
        with closing(answers), suppress(TimeLimitError):
            for at, answer in answers:
                self._keep(at, parts[at].subject, answer)
        return self._first_chunks()

    def in_turn(
        self,
        step: Callable[[Task, State], Chunk],
        state: State,
        state_after: Callable[[Chunk], State],
    ) -> list[Chunk]:
        """Parts that each start from the state in the chunk before, and so run in this process.

        A chunk is also sealed with the state that it started from, so `digest` must know its type.
        """
        with suppress(TimeLimitError):
            for at, part in enumerate(self._parts):
                subject = partial(_subject_with_state, part, state)
                if not self._recall(at, subject):
                    check_time()
                    self._keep(at, subject, _attempt(step, part.task(), state))
                state = state_after(self._chunks[at])
        return self._first_chunks()

    @contextmanager
    def judging(self) -> Iterator[None]:
        """For a check of the chunks. If that fails, nothing is left to resume."""
        try:
            yield
        except CcopfError:
            self._end()
            raise

    def stopped_note(self, consequence: str) -> str:
        """What to tell the user of a run that has only its first chunks."""
        if self._store is None:
            return f"{time_is_up()}, so {consequence}."
        return f"{time_is_up()}, so {consequence}; the same call resumes from its checkpoints."

    def _recall(self, at: int, subject: Callable[[], object]) -> bool:
        """Take up the part's stored chunk, if there is one."""
        part, store = self._parts[at], self._store
        if store is None or not store.has(part.name):
            return False
        chunk = store.read(part.name, subject())
        if chunk is not None:
            self._chunks[at] = chunk
            self._done += part.size
        return chunk is not None

    def _keep(self, at: int, subject: Callable[[], object], answer: Chunk | CcopfError) -> None:
        if isinstance(answer, CcopfError):
            self._end()
            raise answer
        part = self._parts[at]
        self._chunks[at] = answer
        self._done += part.size
        if self._store is not None:
            self._store.write(part.name, subject(), answer)
        if self._progress is not None:
            self._progress(self._done, self._total)

    def _first_chunks(self) -> list[Chunk]:
        if self._store is not None:
            self._store.warn_of_damage()
        first = [self._chunks.pop(at) for at in takewhile(self._chunks.__contains__, count())]
        if len(first) == len(self._parts):
            self._end()
        elif not first:
            check_time()
        return first

    def _end(self) -> None:
        if self._store is not None:
            self._store.mark_ended()


@dataclass(frozen=True, eq=False)
class _Attempts(Generic[Task]):
    job: Job[Task, Chunk]

    def prepare(self) -> Callable[[Task], Chunk | CcopfError]:
        return partial(_attempt, self.job.prepare())


def _attempt(work: Callable[..., Chunk], *arguments: object) -> Chunk | CcopfError:
    """A whole chunk, or the error that the work would meet again.

    That error is returned, to tell it from a loss of the workers, after which a run can resume.
    """
    try:
        chunk = work(*arguments)
    except TimeLimitError:
        raise
    except CcopfError as error:
        return error
    check_uncut()
    return chunk


def _subject_with_state(part: Part[Task], state: object) -> object:
    return [part.subject(), state]
