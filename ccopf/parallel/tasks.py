"""Independent tasks, done in this process, on all cores or on a Dask cluster."""

import threading
import time
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing, nullcontext
from dataclasses import dataclass, field
from functools import cache
from math import inf
from multiprocessing import Pipe
from typing import Any, Protocol, TypeVar
from uuid import uuid4

from ccopf import version
from ccopf.core.arguments import check_count, check_memory
from ccopf.core.deadline import check_time, give_up, seconds_left, time_limit
from ccopf.core.lifeline import end_with_parent
from ccopf.core.threads import one_thread
from ccopf.errors import InputError, SolverError, TimeLimitError
from ccopf.parallel.cluster import on_cluster

T = TypeVar("T")
# A worker takes this much with the numerical libraries alone.
_WORKER_BYTES = 100_000_000
Key = TypeVar("Key")
Task = TypeVar("Task")
Answer = TypeVar("Answer")
Task_contra = TypeVar("Task_contra", contravariant=True)
Answer_co = TypeVar("Answer_co", covariant=True)
# Starting processes takes a second or two, which pays once this much work is left.
_LARGE_JOB_S = 8.0
_prepared = threading.local()


def core_count() -> int:
    return int(_joblib().cpu_count())


def on_cores(
    work: Callable[..., T], job: object, tasks: Iterable[tuple[object, ...]], workers: int
) -> Generator[T, None, None]:
    """`work(job, *task)` for each task, in the order of finishing.

    Loky's processes never import the main script, so it needs no guard, and Jupyter works.
    """
    check_memory(workers, "workers", _WORKER_BYTES)
    joblib, (lifeline, _) = _joblib(), _pipe()
    options = {"initializer": end_with_parent, "initargs": (lifeline.recv,), "max_nbytes": None}
    pool = joblib.Parallel(workers, "loky", "generator_unordered", batch_size=1, **options)
    try:
        yield from pool(joblib.delayed(work)(job, *task) for task in tasks)
    except BrokenExecutor as error:
        raise SolverError(
            "A worker process ended early, perhaps for lack of memory; use fewer workers."
        ) from error


def _joblib() -> Any:
    import joblib  # type: ignore[import-untyped]

    return joblib


@cache
def _pipe() -> tuple[Any, Any]:
    """Nothing is ever sent. The sending end closes when this process ends, however it does."""
    return Pipe(duplex=False)


class Job(Protocol[Task_contra, Answer_co]):
    """What all tasks share. It is sent to the workers, so it must hold no factorisation."""

    def prepare(self) -> Callable[[Task_contra], Answer_co]:
        """The function that does a task. Threads share the job, so it caches on copies."""


def check_workers(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and scheduler is not None:
        raise InputError("A Dask scheduler brings its own workers; give only one of the two.")
    if workers is not None:
        check_count(workers, "The number of workers", 1)


def run_tasks(
    job: Job[Task, Answer],
    task_of: Callable[[Key], Task],
    keys: Sequence[Key],
    workers: int | None,
    scheduler: str | None,
) -> Generator[tuple[Key, Answer], None, None]:
    """Each answer as it comes. Without a choice, cores are added once the job proves large."""
    done = 0
    if keys and scheduler is None and workers in (None, 1):
        # With one thread everywhere, sums are taken in the same order here and in any worker.
        with one_thread():
            do, start = job.prepare(), time.perf_counter()
            for done, key in enumerate(keys, start=1):
                check_time()
                yield key, do(task_of(key))
                left_s = (time.perf_counter() - start) / done * (len(keys) - done)
                if workers is None and left_s > _LARGE_JOB_S and core_count() > 1:
                    break
    if waiting := keys[done:]:
        rest = ((key, task_of(key)) for key in waiting)
        if scheduler is None:
            sent = _Sent(job, time.time() + seconds_left())
            answers = on_cores(_work, sent, rest, min(workers or core_count(), len(waiting)))
        else:
            # Other machines have other clocks, so here it is the waiting that watches the time.
            answers = on_cluster(_work, _Sent(job), rest, scheduler)
        with closing(answers):
            try:
                for count, answer in enumerate(answers, start=1):
                    yield answer
                    if count < len(waiting):
                        check_time()
            except TimeLimitError:
                give_up()


@dataclass(frozen=True, eq=False)
class _Sent:
    job: Job[Any, Any]
    # When the time limit ends, by the clock that the processes of one machine share.
    end: float = inf
    token: str = field(default_factory=lambda: uuid4().hex)
    version: str = version.__version__


def _work(sent: _Sent, key: Any, task: object) -> tuple[Any, Any]:
    """What a worker does. Each of its threads prepares once for a job."""
    if sent.version != version.__version__:
        raise InputError(
            f"A worker has ccopf {version.__version__}, not {sent.version}; install the same "
            "version on every worker."
        )
    limit = nullcontext() if sent.end == inf else time_limit(max(sent.end - time.time(), 1e-9))
    with one_thread(), limit:
        if getattr(_prepared, "token", None) != sent.token:
            _prepared.do, _prepared.token = sent.job.prepare(), sent.token
        return key, _prepared.do(task)
