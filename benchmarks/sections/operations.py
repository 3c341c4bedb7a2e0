"""Optimal balancing, N-1 and load shedding."""

import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import ccopf
from benchmarks.comparison import COST_TOLERANCE
from benchmarks.document import figure, table
from benchmarks.timing import BenchmarkError, time_on_grid
from benchmarks.workload import HORIZONS_H, P, case_file, load_noise, sweep_costs
from ccopf.regions import Current, Individual, Region

_WIND_SITES = 10
# Much less wind leaves no cone binding on case2746wp_k, and 20% is infeasible.
_WIND_SHARE = 0.15
_WIND_ERROR = 0.3
_WIND_P = 1e-3
# The place in the sweep of `current` at 15 minutes and p = 1e-4.
_SAMPLED = 3
_RATING_SCALES = (1, 1.25, 1.5, 2, 2.5, 3, 4, 6, 8, 12, 16)


def balancing(case: str) -> str:
    """The engine against the whole cone model, built by `build_opf` and solved by Clarabel."""
    grid, region = _with_wind(ccopf.load_grid(case_file(case)))
    ours, theirs = (
        time_on_grid(partial(solve, region=region), grid, rehearse=partial(_on_tiny_grid, solve))
        for solve in (_by_engine, _by_cones)
    )
    (cost, cones), ratio = ours.value, theirs.seconds / ours.seconds
    gap = abs(theirs.value - cost) / abs(cost)
    if not gap <= COST_TOLERANCE:
        raise BenchmarkError(f"{case} costs {cost} by the engine and {theirs.value} by cones.")
    row = {
        "Case": case,
        "Binding cones": cones,
        "Engine, s": figure(ours.seconds),
        "Cone model, s": figure(theirs.seconds),
        "Cost gap": f"{gap:.0e}",
        "Ratio": figure(ratio),
    }
    return table([row])


def auto_sweep(case: str) -> str:
    """The sweep with `auto`, against the cone model at one of its points, times their count."""
    grid = ccopf.load_grid(case_file(case))
    ours = time_on_grid(sweep_costs, grid, is_alone=True)
    region = Current(load_noise(grid), P[_SAMPLED], HORIZONS_H[0], balancing="optimal")
    rehearse = partial(_on_tiny_grid, _by_cones)
    theirs = time_on_grid(partial(_by_cones, region=region), grid, rehearse=rehearse, is_alone=True)
    plain, costs = ours.value[0], ours.value[1:]
    if np.isnan(costs).any():
        raise BenchmarkError(f"{case} has points without a dispatch, so the times do not compare.")
    extra = (costs[_SAMPLED] - theirs.value) / (theirs.value - plain)
    row = {
        "Case": case,
        "ccopf's sweep, s": figure(ours.seconds),
        "One cone model, s": figure(theirs.seconds),
        "Ratio, extrapolated": figure(len(costs) * theirs.seconds / ours.seconds),
        "`auto` is dearer there by": f"{extra:.1%}",
    }
    return table([row])


def n_1(case: str) -> str:
    """Time and memory of N-1, at the first scale of the ratings at which it is feasible."""
    grid = ccopf.load_grid(case_file(case))
    for scale in _RATING_SCALES:
        run = time_on_grid(_binding_outages, grid.scale_ratings(scale))
        if run.value is not None:
            row = {
                "Case": case,
                "Rating scale": scale,
                "Binding pairs": run.value,
                "Time, s": figure(run.seconds),
                "Peak memory, MB": figure(run.peak_memory_mb),
            }
            return table([row])
    raise BenchmarkError(f"N-1 on {case} is infeasible at {_RATING_SCALES[-1]} times its ratings.")


def shedding(case: str) -> str:
    """What benchmarks/shedding.py prints."""
    command = [sys.executable, "-m", "benchmarks.shedding", "--case", case]
    run = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    if run.returncode:
        raise BenchmarkError(run.stderr.strip().rpartition("\n")[2])
    return run.stdout.strip()


def _with_wind(grid: ccopf.Grid) -> tuple[ccopf.Grid, Region]:
    """Equal wind farms at the buses with the most generating capacity, as negative load."""
    buses, units = grid.buses, grid.generators.query("in_service")
    sites = units.groupby("bus")["max_mw"].sum().nlargest(_WIND_SITES).index
    mean_mw = _WIND_SHARE * buses["load_mw"].sum() / len(sites)
    buses.loc[sites, "load_mw"] -= mean_mw
    noise = ccopf.Gaussian(dict.fromkeys(sites, _WIND_ERROR * mean_mw))
    return grid.replace(buses=buses), Individual(noise, _WIND_P, balancing="optimal")


def _by_engine(grid: ccopf.Grid, region: Region) -> tuple[float, int]:
    """The cost, and the count of lines that bind with a margin for their own deviation."""
    result = ccopf.solve_opf(grid, region)
    return result.cost, int((result.binding["margin_mw"] > 1e-3).sum())


def _by_cones(grid: ccopf.Grid, region: Region) -> float:
    import cvxpy as cp

    model = ccopf.build_opf(grid, region)
    return float(cp.Problem(cp.Minimize(model.cost), model.constraints).solve(solver=cp.CLARABEL))


def _on_tiny_grid(solve: Callable[[ccopf.Grid, Region], object]) -> None:
    solve(*_with_wind(ccopf.load_grid(case_file("case24_ieee_rts"))))


def _binding_outages(grid: ccopf.Grid) -> int | None:
    try:
        return len(ccopf.solve_opf(grid, n_1=True).binding_outages)
    except ccopf.InfeasibleError:
        return None
