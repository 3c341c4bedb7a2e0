"""Work in a process of its own, which can crash or hang without harm, and the memory that it took.

The child is a fresh interpreter, not a `multiprocessing` one: it never imports the caller's main
module, so scripts need no `__main__` guard and notebooks work too. Nor is it a fork, whose peak
memory would include the caller's. That rules out pools such as pebble's.
"""

import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from math import nan
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Generic, Literal, NamedTuple, TypeVar

import cloudpickle  # type: ignore[import-untyped]

from ccopf.core.lifeline import end_with_parent

T = TypeVar("T")
_BOOT = f"import sys; sys.path[:] = sys.argv[2:]; import {__name__} as m; m.serve(sys.argv[1])"
_START_LIMIT_S = 300.0
_POLL_S = 0.02


if sys.platform == "win32":
    import ctypes
    from ctypes import wintypes

    def _peak_bytes() -> int:
        class Counters(ctypes.Structure):
            """PROCESS_MEMORY_COUNTERS. The first of the sizes is PeakWorkingSetSize."""

            _fields_ = (
                ("cb", wintypes.DWORD),
                ("page_faults", wintypes.DWORD),
                ("sizes", ctypes.c_size_t * 8),
            )

        counters, this_process = Counters(ctypes.sizeof(Counters)), wintypes.HANDLE(-1)
        read = ctypes.WinDLL("psapi").GetProcessMemoryInfo
        if not read(this_process, ctypes.byref(counters), counters.cb):
            raise ctypes.WinError()
        return int(counters.sizes[0])

else:
    import resource

    def _peak_bytes() -> int:
        # On Linux a child's `ru_maxrss` starts at its parent's peak, so it serves only elsewhere.
        status = Path("/proc/self/status")
        for line in status.read_bytes().splitlines() if status.is_file() else []:
            if line.startswith(b"VmHWM:"):
                return 1024 * int(line.split()[1])
        unit = 1 if sys.platform == "darwin" else 1024
        return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def peak_memory_mb() -> float:
    """The peak resident size in units of 10⁶ bytes, the interpreter and its libraries included."""
    return _peak_bytes() / 1e6


@dataclass(frozen=True, eq=False)
class Outcome(Generic[T]):
    """What the work had yielded by its end. The peak memory is known only if it finished."""

    items: list[T]
    ending: Literal["finished", "timeout", "crashed"]
    reason: str = ""
    peak_memory_mb: float = nan


class _Message(NamedTuple):
    """An item of the work or, with `is_last`, the peak memory."""

    elapsed_s: float
    is_last: bool
    content: Any


def run_isolated(prepare: Callable[[], Iterable[T]], time_limit_s: float) -> Outcome[T]:
    """Call `prepare` in a new process, and then go through what it returns, within the limit.

    Imports belong in `prepare`, and the work in the generator that it returns. However this call
    ends, Ctrl-C included, the process has been killed and reaped.
    """
    with TemporaryDirectory(prefix="ccopf-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        (folder / "task").write_bytes(cloudpickle.dumps(prepare))
        code = _supervise(folder, time_limit_s)
        messages = _read_messages(folder / "messages")
        log = (folder / "log").read_text(errors="replace")
    timely = [message for message in messages if message.elapsed_s <= time_limit_s]
    items = [message.content for message in timely if not message.is_last]
    if timely and timely[-1].is_last:
        return Outcome(items, "finished", peak_memory_mb=timely[-1].content)
    if code is None or len(timely) < len(messages):
        return Outcome(items, "timeout", f"Stopped at the time limit of {time_limit_s:g} s.")
    how = f"on signal {-code}" if code < 0 else f"with code {code}"
    last_words = "".join(f": {line[:200]}" for line in log.strip().splitlines()[-1:])
    return Outcome(items, "crashed", f"The process ended {how}{last_words.rstrip('.')}.")


def _supervise(folder: Path, time_limit_s: float) -> int | None:
    """The child's exit code, or None if it had to be stopped."""
    command = [sys.executable, "-c", _BOOT, str(folder), *map(str, sys.path)]
    with (
        (folder / "log").open("wb") as log,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log) as child,
    ):
        try:
            _wait(child, _START_LIMIT_S, (folder / "messages").exists)
            _wait(child, time_limit_s, lambda: False)
            return child.poll()
        finally:
            child.kill()
            child.wait()


def _wait(child: "subprocess.Popen[bytes]", most_s: float, until: Callable[[], bool]) -> None:
    # Short sleeps let Ctrl-C through on Windows, where waiting on a process does not.
    deadline = time.monotonic() + most_s
    while child.poll() is None and not until() and time.monotonic() < deadline:
        time.sleep(_POLL_S)


def _read_messages(path: Path) -> list[_Message]:
    """All whole messages. A child that was killed may have left half of one."""
    messages = []
    with suppress(FileNotFoundError, EOFError, pickle.UnpicklingError), path.open("rb") as stream:
        while True:
            messages.append(pickle.load(stream))
    return messages


def serve(name: str) -> None:
    """The child's side. Creating the file of messages tells the parent to start the clock."""
    # Standard input closes when the parent dies, even if it had no chance to kill this child.
    lifeline = os.dup(0)
    # On Windows, a pending read on descriptor 0 would block the loading of libraries.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    end_with_parent(lambda: os.read(lifeline, 1))
    folder = Path(name)
    work = pickle.loads((folder / "task").read_bytes())()
    with (folder / "messages").open("wb") as stream:
        started = time.perf_counter()
        for item in work:
            pickle.dump(_Message(time.perf_counter() - started, False, item), stream)
            stream.flush()
        pickle.dump(_Message(time.perf_counter() - started, True, peak_memory_mb()), stream)
