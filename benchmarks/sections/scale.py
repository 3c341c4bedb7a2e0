"""How ccopf's own time and memory behave as the work grows."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import ccopf
from benchmarks.document import figure, listed, table
from benchmarks.timing import Timing, Work, time_call, time_on_grid
from benchmarks.workload import SITES, case_file, load_case, load_noise, sweep_costs

_FEWER_SITES = 400
_FEW_SAMPLES = 2000
_MANY_SAMPLES = 500_000


def largest(case: str) -> str:
    """The sweep against one solve, its memory, and reading against matpowercaseframes."""
    from matpowercaseframes import CaseFrames

    path = case_file(case)
    one, swept = (
        time_on_grid(lambda grid: ccopf.solve_opf(grid).cost, path),
        time_on_grid(sweep_costs, path),
    )
    ours, theirs = (_time_reading(read, path) for read in (ccopf.load_grid, CaseFrames))
    solves, reading = swept.seconds / one.seconds, ours.seconds / theirs.seconds
    points = f"{len(swept.value)} points, {np.isnan(swept.value).sum()} of them infeasible"
    rows = [
        ("One deterministic solve, s", one.seconds),
        (f"The sweep ({points}), s", swept.seconds),
        ("Sweep ÷ one solve", solves),
        ("Peak memory, reading included, MB", swept.peak_memory_mb),
        ("`load_grid`, s", ours.seconds),
        ("matpowercaseframes, s", theirs.seconds),
        ("`load_grid` ÷ matpowercaseframes", reading),
    ]
    return listed(case, rows)


def growth(case: str) -> str:
    """Ten times the sites in the sweep and in `measure_risk`, and ten times the samples."""
    path = case_file(case)
    grid = load_case(path)
    sites = min(_FEWER_SITES, max(int((grid.buses["load_mw"] > 0).sum()) // 10, 1))
    rows = [
        _tenfold(path, "`sweep`", sites, "sites", lambda n: partial(sweep_costs, sites=n)),
        _tenfold(path, "`measure_risk`", sites, "sites", lambda n: _risk(grid, n, _FEW_SAMPLES)),
        _tenfold(path, "`measure_risk`", _MANY_SAMPLES, "samples", partial(_risk, grid, SITES)),
    ]
    return table([{"Case": case} | row for row in rows])


def temperature(case: str) -> str:
    """A sweep of the exact temperature region against one of its lower bound."""
    bound, exact = (
        time_on_grid(partial(sweep_costs, regions=(region,)), case_file(case))
        for region in ("temperature-lb", "temperature")
    )
    ratio = exact.seconds / bound.seconds
    row = {
        "Case": case,
        "`temperature-lb`, s": figure(bound.seconds),
        "`temperature`, s": figure(exact.seconds),
        "Ratio": figure(ratio),
    }
    return table([row])


def _time_reading(read: Callable[[str], Any], path: Path) -> Timing:
    def call() -> None:
        read(str(path))

    def prepare() -> Callable[[], None]:
        read(str(case_file("case5_pjm")))
        return call

    return time_call(prepare)


def _risk(grid: ccopf.Grid, sites: int, samples: int) -> Work:
    """The deterministic dispatch is sure to overload, which is quick to see; a safe one is not."""
    region = ccopf.regions.Individual(load_noise(grid, sites), 1e-4)
    injections = ccopf.solve_opf(grid, region).injections

    def measure(fresh: ccopf.Grid) -> float:
        risk = ccopf.measure_risk(fresh, load_noise(fresh, sites), injections, samples=samples)
        return float(risk.probability)

    return measure


def _tenfold(
    path: Path, name: str, count: int, unit: str, work: Callable[[int], Work]
) -> dict[str, str]:
    small, large = (time_on_grid(work(size), path, traced=True) for size in (count, 10 * count))
    time, memory = large.seconds / small.seconds, large.allocated_mb / small.allocated_mb
    return {
        "Work": f"{name}, {count:,} → {10 * count:,} {unit}",
        "Time, s": f"{figure(small.seconds)} → {figure(large.seconds)}",
        "Time ratio": figure(time),
        "Allocated, MB": f"{figure(small.allocated_mb)} → {figure(large.allocated_mb)}",
        "Memory ratio": figure(memory),
    }
