"""Tasks on a Dask cluster, with an end to the waiting when the cluster fails."""

import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from ccopf.core.arguments import import_extra
from ccopf.core.deadline import check_time
from ccopf.core.notes import warn
from ccopf.errors import CcopfError, InputError, SolverError

T = TypeVar("T")

_CONNECT_S = 10.0
# After so long without a result, the scheduler is asked for its workers.
_POLL_S = 2.0
# The first worker may be in a batch system's queue. A lost one is restarted in seconds, or never.
_FIRST_WORKER_S, _NEXT_WORKER_S = 300.0, 60.0
# Tasks that the cluster has at one time.
_AHEAD = 4096


def on_cluster(
    work: Callable[..., T], job: object, tasks: Iterable[tuple[object, ...]], address: str
) -> Generator[T, None, None]:
    """`work(job, *task)` for each task, in the order of finishing."""
    client = _connect(address)
    try:
        yield from _results(client, work, job, iter(tasks), _Watch(client, address))
    except CcopfError:
        raise
    except Exception as error:
        raise SolverError(
            f"The cluster at {address} failed ({type(error).__name__}: {error}); check that "
            "it is running, and that its scheduler and workers have this version of ccopf."
        ) from error
    finally:
        # A scheduler that is gone cannot be taken leave of.
        with suppress(OSError):
            client.close()


def _connect(address: str) -> Any:
    distributed = import_extra("distributed", extra="cluster", needed_by="A Dask scheduler")
    try:
        return distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at '{address}'; start one with `dask scheduler`, and give "
            "the address that it prints."
        ) from error


def _results(
    client: Any,
    work: Callable[..., T],
    job: object,
    tasks: Iterator[tuple[object, ...]],
    watch: "_Watch",
) -> Iterator[T]:
    # Unlike scattered data, a task's result is made again if its worker dies.
    shared = client.submit(_same, job, pure=False)
    finished: SimpleQueue[Any] = SimpleQueue()
    running: set[Any] = set()
    while True:
        for task in islice(tasks, _AHEAD - len(running)):
            running.add(future := client.submit(work, shared, *task, pure=False))
            future.add_done_callback(finished.put)
        if not running:
            return
        try:
            future = finished.get(timeout=_POLL_S)
        except Empty:
            watch.check()
            continue
        running.remove(future)
        yield _fetch(future, watch)


def _fetch(future: Any, watch: "_Watch") -> Any:
    """A result lives on its worker, and so can still be lost with it."""
    while True:
        try:
            result = future.result(timeout=_CONNECT_S)
        except TimeoutError:
            if future.status == "error":
                raise
            watch.check()
        else:
            watch.all_is_well()
            return result


class _Watch:
    """Warns when nobody is left to do the work, and raises when that lasts."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._had_worker = False
        self._idle_since: float | None = None

    def all_is_well(self) -> None:
        self._had_worker, self._idle_since = True, None

    def check(self) -> None:
        check_time()
        try:
            if self._client.nthreads(callback_timeout=_CONNECT_S):
                return self.all_is_well()
        except OSError:
            return self._endure("does not answer", "start it again", _NEXT_WORKER_S, SolverError)
        remedy = f"start one with `dask worker {self._address}`"
        if self._had_worker:
            return self._endure("has lost its last worker", remedy, _NEXT_WORKER_S, SolverError)
        return self._endure("has no worker", remedy, _FIRST_WORKER_S, InputError)

    def _endure(self, fault: str, remedy: str, most_s: float, error: type[CcopfError]) -> None:
        state = f"The scheduler at {self._address} {fault}"
        if self._idle_since is None:
            self._idle_since = time.monotonic()
            warn(f"{state}; the run waits for up to {most_s:g} s.")
        elif time.monotonic() - self._idle_since > most_s:
            raise error(f"{state}; {remedy}, and repeat the run. It resumes from its checkpoints.")


def _same(job: object) -> object:
    return job
