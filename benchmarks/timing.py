"""The time and memory of one piece of work, in a process of its own."""

import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from math import nan
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any, TypeAlias

import ccopf
from benchmarks.workload import case_file, load_case, sweep_costs
from ccopf.studies.bench.isolation import run_isolated

Call: TypeAlias = Callable[[], Any]
Work: TypeAlias = Callable[[ccopf.Grid], Any]

_TIME_LIMIT_S = 600.0
_MOST_RUNS = 3
_ENOUGH_S = 2.0


class BenchmarkError(Exception):
    """A run gave no figure, so that there is nothing to compare."""


@dataclass(frozen=True, eq=False)
class Timing:
    """`peak_memory_mb` is the whole process's; `allocated_mb` is the work's own, if traced."""

    value: Any
    seconds: float
    peak_memory_mb: float
    allocated_mb: float


def time_on_grid(
    work: Work,
    grid: ccopf.Grid | Path,
    *,
    traced: bool = False,
    rehearse: Call | None = None,
    is_alone: bool = False,
) -> Timing:
    """`work` gets a fresh `Grid`, so it pays for factorising and sensitivities, not for reading.

    `rehearse` imports what the work needs beyond a sweep. Tracing allocations takes a further run,
    because it slows the work down. A grid that `is_alone` has no outside grid to balance it.
    """

    def prepare() -> Call:
        for tiny in ("case5_pjm", "case24_ieee_rts"):  # Linear and quadratic costs.
            sweep_costs(load_case(case_file(tiny)), regions=("current",))
        if rehearse is not None:
            rehearse()
        return partial(work, (ccopf.load_grid if is_alone else load_case)(grid))

    return time_call(prepare, traced=traced)


def time_call(prepare: Callable[[], Call], *, traced: bool = False) -> Timing:
    """The median time of the call that `prepare` returns. A quick one is run three times.

    Each run is a new process, so that no cache of any kind is warm.
    """
    runs: list[Timing] = []
    while len(runs) < _MOST_RUNS and sum(run.seconds for run in runs) < _ENOUGH_S:
        runs.append(_run(prepare, traced=False))
    return Timing(
        runs[0].value,
        median(run.seconds for run in runs),
        max(run.peak_memory_mb for run in runs),
        _run(prepare, traced=True).allocated_mb if traced else nan,
    )


def _run(prepare: Callable[[], Call], *, traced: bool) -> Timing:
    def measure(call: Call) -> Iterator[tuple[Any, float, float]]:
        if traced:
            tracemalloc.start()
        started = perf_counter()
        value = call()
        yield value, perf_counter() - started, tracemalloc.get_traced_memory()[1] / 1e6

    outcome = run_isolated(lambda: measure(prepare()), _TIME_LIMIT_S)
    if outcome.ending != "finished":
        raise BenchmarkError(outcome.reason)
    value, seconds, allocated_mb = outcome.items[0]
    return Timing(value, seconds, outcome.peak_memory_mb, allocated_mb)
