"""Single calls that users wait on, in units of one deterministic solve by the fastest peer."""

import subprocess
import sys
from collections.abc import Callable, Sequence
from functools import partial
from statistics import median
from time import perf_counter

import numpy as np
import pandas as pd

import ccopf
from benchmarks.comparison import PEERS, Peer, compare
from benchmarks.document import figure, table
from benchmarks.timing import BenchmarkError, time_on_grid
from benchmarks.workload import case_file, load_noise
from ccopf.regions import Current, Individual, Joint, Temperature

CASES = ("case9241_pegase", "case10000_goc", "case3022_goc", "case4917_goc", "case8387_pegase")

_HORIZON_H = 0.25
# Long enough for any peer that could be the fastest.
_PEER_LIMIT_S = 6.0
_QUICKEST = tuple(peer for peer in PEERS if peer.package == "cvxpy")
_IMPORTS = "import numpy, pandas, scipy.sparse, highspy"
_COMMAND = "solve ieee118-wind --region current"
_STARTS = 15

Work = Callable[[ccopf.Grid], object]


def corners(cases: Sequence[str]) -> str:
    columns: dict[str, Work] = {
        "`joint`, calibrated": partial(_calibrated, Joint),
        "`temperature`, calibrated": partial(_calibrated, Temperature),
    }
    rows = []
    for case in cases:
        peer, unit_s, ours_s = _unit(case)
        row = {"Case": case, "Fastest peer": peer, "One unit, s": figure(unit_s)}
        seconds = {"Deterministic": ours_s} | {
            name: _seconds(work, case) for name, work in columns.items()
        }
        auto, best = (
            time_on_grid(partial(_balanced, rule), case_file(case), is_alone=True)
            for rule in ("auto", "optimal")
        )
        seconds |= {"`auto`": auto.seconds, "`optimal`": best.seconds}
        row |= {name: figure(taken / unit_s) for name, taken in seconds.items()}
        rows.append(row | {"`auto` is dearer by": f"{max(auto.value / best.value - 1, 0):.1%}"})
    return table(rows)


def edges() -> str:
    """Problems at the edge of feasibility, and sites that each revert at their own rate."""
    problems: list[tuple[str, str, Work]] = [
        ("case2312_goc__api", "`joint` at p = 0.00425, just feasible", _just_feasible),
        ("case2312_goc__api", "`joint` calibrated to 1e-4, infeasible", _out_of_reach),
        ("case2853_sdet__api", "optimal balancing, infeasible", _infeasible_shares),
        ("case2869_pegase", "`temperature` on 50 fitted sites, verified", _fitted),
        ("case2000_goc", "`current` at 24 h on 300 correlated sites, verified", _unequal_rates),
    ]
    units_s = {case: _unit(case, _QUICKEST)[1] for case in {case for case, _, _ in problems}}
    rows = []
    for case, name, work in problems:
        taken = _seconds(work, case)
        times = {"Time, s": figure(taken), "Units": figure(taken / units_s[case])}
        rows.append({"Case": case, "Problem": name} | times)
    return table(rows)


def start_up() -> str:
    """The least of some runs, taken in turns, because other programs can only add time."""
    commands = ["-c", _IMPORTS], ["-m", "ccopf", *_COMMAND.split()]
    imports_s, ours_s = np.min([list(map(_wall_s, commands)) for _ in range(_STARTS)], axis=0)
    row = {f"`{_IMPORTS}`, s": imports_s, f"`ccopf {_COMMAND}`, s": ours_s}
    return table([{name: figure(x) for name, x in (row | {"Ratio": ours_s / imports_s}).items()}])


def _wall_s(arguments: list[str]) -> float:
    started = perf_counter()
    subprocess.run([sys.executable, *arguments], capture_output=True, check=True)
    return perf_counter() - started


def _unit(case: str, peers: tuple[Peer, ...] = PEERS) -> tuple[str, float, float]:
    """The fastest peer that agrees, the median of three of its runs, and ours beside them."""
    first = compare(case, peers, _PEER_LIMIT_S, one_solve=True)
    if first.fastest is None:
        raise BenchmarkError(f"No peer solves {case} to ccopf's cost in {_PEER_LIMIT_S:g} s.")
    best = tuple(peer for peer in PEERS if peer.name == first.fastest.name)
    runs = [compare(case, best, _PEER_LIMIT_S, one_solve=True) for _ in range(3)]
    theirs_s = median(run.peers[0].seconds for run in runs)
    return best[0].name, theirs_s, median(run.seconds for run in runs)


def _seconds(work: Work, case: str) -> float:
    return time_on_grid(work, case_file(case), rehearse=_load_modules).seconds


def _load_modules() -> None:
    _ = ccopf.calibrate, ccopf.fit_sites


def _calibrated(kind: type[ccopf.regions.Region], grid: ccopf.Grid) -> float:
    return ccopf.calibrate(grid, kind(load_noise(grid), 1e-7, _HORIZON_H)).cost


def _balanced(rule: str, grid: ccopf.Grid) -> float:
    region = Individual(load_noise(grid), 1e-4, _HORIZON_H, balancing=rule)
    return ccopf.solve_opf(grid, region).cost_of_uncertainty


def _largest_loads_mw(grid: ccopf.Grid, count: int = 300) -> pd.Series:
    return grid.buses["load_mw"].nlargest(count)


def _many_sites(grid: ccopf.Grid) -> ccopf.Noise:
    return ccopf.OrnsteinUhlenbeck(0.01 * _largest_loads_mw(grid))


def _just_feasible(grid: ccopf.Grid) -> float:
    return ccopf.solve_opf(grid, Joint(_many_sites(grid), 0.00425)).cost


def _out_of_reach(grid: ccopf.Grid) -> str:
    return _refusal(partial(ccopf.calibrate, grid, Joint(_many_sites(grid), 1e-4)))


def _infeasible_shares(grid: ccopf.Grid) -> str:
    region = Individual(_many_sites(grid), 1e-4, balancing="optimal")
    return _refusal(partial(ccopf.solve_opf, grid, region))


def _refusal(solve: Callable[[], object]) -> str:
    try:
        solve()
    except ccopf.InfeasibleError as error:
        return str(error)
    raise BenchmarkError("A problem that is timed as infeasible was solved.")


def _fitted(grid: ccopf.Grid) -> float:
    """Two weeks of errors without memory, from which each site gets a fast rate of its own."""
    load_mw, rng = _largest_loads_mw(grid, 50), np.random.default_rng(0)
    times = pd.date_range("2024-01-01", periods=14 * 288, freq="5min")
    errors = rng.normal(0, 0.8, (len(times), 50)) + rng.normal(0, 0.6, (len(times), 1))
    fit = ccopf.fit_sites(pd.DataFrame(0.01 * errors * load_mw.to_numpy(), times, load_mw.index))
    return ccopf.verify(ccopf.solve_opf(grid, Temperature(fit.noise, 1e-4))).cost


def _unequal_rates(grid: ccopf.Grid) -> float:
    load_mw = _largest_loads_mw(grid)
    rates = pd.Series(
        np.random.default_rng(0).permutation(np.geomspace(0.2, 5, 300)), load_mw.index
    )
    correlation = 0.36 + 0.64 * np.eye(len(load_mw))
    noise = ccopf.OrnsteinUhlenbeck(0.02 * load_mw, 1.0, rates, correlation=correlation)
    return ccopf.verify(ccopf.solve_opf(grid, Current(noise, 1e-4, 24.0))).cost
