"""How ccopf's own time and memory behave as the work grows."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import ccopf
from benchmarks.document import at_most, figure, table
from benchmarks.timing import Timing, time_call, time_on_grid
from benchmarks.workload import case_file, load_noise, sweep_costs

_MOST_SITES = 4000
_MOST_SAMPLES = 200_000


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
        ("One deterministic solve, s", one.seconds, ""),
        (f"The sweep ({points}), s", swept.seconds, ""),
        ("Sweep ÷ one solve", solves, at_most(solves, 4)),
        (
            "Peak memory, reading included, MB",
            swept.peak_memory_mb,
            at_most(swept.peak_memory_mb, 1000),
        ),
        ("`load_grid`, s", ours.seconds, ""),
        ("matpowercaseframes, s", theirs.seconds, ""),
        ("`load_grid` ÷ matpowercaseframes", reading, at_most(reading, 0.333)),
    ]
    return table([{case: name, "Measured": figure(x), "Target": met} for name, x, met in rows])


def growth(case: str) -> str:
    """Ten times the sites in the sweep and in `measure_risk`, and ten times the samples."""
    path = case_file(case)
    grid = ccopf.load_grid(path)
    # At most one site for each load, and a count that is ten times another.
    most_sites = min(_MOST_SITES, max((grid.buses["load_mw"] > 0).sum() // 10, 1) * 10)
    injections = ccopf.solve_opf(grid).injections

    def risk(grid: ccopf.Grid, sites: int = 50, samples: int = _MOST_SAMPLES // 100) -> float:
        noise = load_noise(grid, sites)
        return float(ccopf.measure_risk(grid, noise, injections, samples=samples).probability)

    rows = []
    for name, work, size, most in (
        ("`sweep`", sweep_costs, "sites", most_sites),
        ("`measure_risk`", risk, "sites", most_sites),
        ("`measure_risk`", risk, "samples", _MOST_SAMPLES),
    ):
        small, large = (
            time_on_grid(partial(work, **{size: int(count)}), path, traced=True)
            for count in (most // 10, most)
        )
        ratios = large.seconds / small.seconds, large.allocated_mb / small.allocated_mb
        rows.append(
            {
                case: f"{name}, {most // 10:,} → {most:,} {size}",
                "Time, s": f"{figure(small.seconds)} → {figure(large.seconds)}",
                "Time ratio": figure(ratios[0]),
                "Allocated, MB": f"{figure(small.allocated_mb)} → {figure(large.allocated_mb)}",
                "Memory ratio": figure(ratios[1]),
                "Target": at_most(max(ratios), 10),
            }
        )
    return table(rows)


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
        "Target": at_most(ratio, 2),
    }
    return table([row])


def _time_reading(read: Callable[[str], Any], path: Path) -> Timing:
    def call() -> None:
        read(str(path))

    def prepare() -> Callable[[], None]:
        read(str(case_file("case5_pjm")))
        return call

    return time_call(prepare)
