"""One sweep by ccopf and by each peer, on the same limits."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from itertools import zip_longest
from math import nan
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import numpy as np

import ccopf
from benchmarks.timing import time_on_grid
from benchmarks.workload import case_file, load_case, sweep_costs, sweep_limits_mw
from ccopf.core.arrays import Flags, Floats
from ccopf.studies.bench.isolation import Outcome, run_isolated

COST_TOLERANCE = 1e-5
_LEAST_POINTS = 3


class Peer(NamedTuple):
    name: str
    package: str
    module: str
    arguments: tuple[object, ...] = ()


PEERS = (
    Peer("cvxpy + HiGHS", "cvxpy", "cvxpy_angles", ("HIGHS",)),
    Peer("cvxpy + Clarabel", "cvxpy", "cvxpy_angles", ("CLARABEL",)),
    Peer("PYPOWER", "pypower", "pypower_opf"),
    Peer("PyPSA", "pypsa", "pypsa_opf"),
    Peer("Egret", "egret", "egret_ptdf"),
)


class Step(NamedTuple):
    """A peer's solve of one point, with a cost of NaN if it found no dispatch; or its set-up."""

    point: int | None
    seconds: float
    cost: float = nan


@dataclass(frozen=True)
class PeerResult:
    """`seconds` is for the whole sweep, from the `timed` points. With a `fault`, it cannot win."""

    name: str
    seconds: float = nan
    timed: tuple[int, ...] = ()
    worst_gap: float = nan
    fault: str = ""


@dataclass(frozen=True, eq=False)
class Comparison:
    """`costs` are ccopf's, by point. They are NaN at infeasible points, the `empty` included."""

    case: str
    costs: Floats
    empty: Flags
    seconds: float
    peers: list[PeerResult]

    @property
    def fastest(self) -> PeerResult | None:
        """The fastest of the peers that agree with ccopf."""
        right = [peer for peer in self.peers if not peer.fault]
        return min(right, key=lambda peer: peer.seconds, default=None)


def compare(
    case: str, peers: tuple[Peer, ...], time_limit_s: float, *, one_solve: bool = False
) -> Comparison:
    """The whole sweep or, with `one_solve`, its deterministic point alone."""
    path = case_file(case)
    ours = time_on_grid(_deterministic_cost if one_solve else sweep_costs, path)
    limits_mw = sweep_limits_mw(load_case(path))[: len(ours.value)]
    costs, empty = ours.value, np.asarray((limits_mw[:, 0] > limits_mw[:, 1]).any(axis=1))
    points = {point: limits_mw[point] for point in trial_order(costs, empty)}
    results = []
    for peer in peers:
        if find_spec(peer.package) is None:
            results.append(PeerResult(peer.name, fault="not installed"))
            continue
        if one_solve and peer.package == "cvxpy":
            peer = peer._replace(arguments=(*peer.arguments, True))
        # No point is begun after a third of the limit, so that few runs are cut off in a solve.
        prepare = partial(_prepare, peer, path, points, time_limit_s / 3)
        results.append(assess(peer.name, run_isolated(prepare, time_limit_s), costs, empty))
    return Comparison(case, costs, empty, ours.seconds, results)


def _deterministic_cost(grid: ccopf.Grid) -> Floats:
    return np.array([ccopf.solve_opf(grid).cost])


def trial_order(costs: Floats, empty: Flags) -> list[int]:
    """The points to solve, so that the first few of them already sample the whole sweep.

    Feasible and infeasible points take turns, each kind in steps of the golden ratio.
    """
    spread = np.argsort(np.arange(len(costs)) * (1 + 5**0.5) / 2 % 1)
    spread = spread[~empty[spread]]
    infeasible = np.isnan(costs[spread])
    turns = zip_longest(spread[~infeasible], spread[infeasible])
    return [int(point) for turn in turns for point in turn if point is not None]


def assess(name: str, outcome: Outcome[Step], costs: Floats, empty: Flags) -> PeerResult:
    """Check a peer's costs against ccopf's, and extend its times to the whole sweep.

    Feasible and infeasible points are extended apart. An empty region costs nothing, and neither
    does a kind of point that the peer did not reach.
    """
    steps = [step for step in outcome.items if step.point is not None]
    if outcome.ending == "crashed":
        return PeerResult(name, fault=f"crashed. {outcome.reason.rstrip('.')}")
    if not steps:
        return PeerResult(name, fault="no point solved within the time limit")
    points, seconds, theirs = map(np.array, zip(*steps, strict=True))
    feasible = ~np.isnan(costs)
    total_s = outcome.items[0].seconds + sum(
        seconds[kind[points]].mean() * kind.sum()
        for kind in (feasible, ~feasible & ~empty)
        if kind[points].any()
    )
    gaps = np.abs(theirs - costs[points]) / np.maximum(np.abs(costs[points]), 1.0)
    worst_gap = float(max(gaps[~np.isnan(gaps)], default=nan))
    fault = ""
    if missed := (feasible[points] & np.isnan(theirs)).sum():
        fault = f"no dispatch found at {missed} of the feasible points"
    elif invented := (~feasible[points] & ~np.isnan(theirs)).sum():
        fault = f"a dispatch claimed at {invented} of the infeasible points"
    elif worst_gap > COST_TOLERANCE:
        fault = "costs disagree"
    return PeerResult(name, float(total_s), tuple(points.tolist()), worst_gap, fault)


def _prepare(peer: Peer, path: Path, points: dict[int, Floats], enough_s: float) -> Iterator[Step]:
    """Read the case, and rehearse on a tiny one so that nothing is left to import."""
    from benchmarks.peers.case import read_case

    build = import_module(f"benchmarks.peers.{peer.module}").build
    tiny, case = read_case(case_file("case5_pjm")), read_case(path)
    rating_mw = tiny.branch["RATE_A"].to_numpy(dtype=float)
    build(tiny, *peer.arguments)(-rating_mw, rating_mw)

    def steps() -> Iterator[Step]:
        started = perf_counter()
        solve = build(case, *peer.arguments)
        yield Step(None, perf_counter() - started)
        for done, (point, limits_mw) in enumerate(points.items(), start=1):
            before = perf_counter()
            dispatch = solve(*limits_mw[:, case.branch_rows])
            seconds = perf_counter() - before
            yield Step(point, seconds, nan if dispatch is None else case.cost(dispatch))
            if done >= _LEAST_POINTS and perf_counter() - started > enough_s:
                return

    return steps()
