"""The sweep against the fastest peer."""

import sys
from collections.abc import Sequence
from math import nan

import numpy as np

from benchmarks.comparison import PEERS, Comparison, compare
from benchmarks.document import figure, table

CASES = (
    "case2869_pegase",
    "case9241_pegase",
    "case2000_goc",
    "case10000_goc",
    "case8387_pegase",
    "case4917_goc",
    "case2869_pegase__api",
)


def against_peers(cases: Sequence[str], time_limit_s: float) -> str:
    """The ratios. Each peer's own run is only printed."""
    comparisons = []
    for case in cases:
        print(f"  {case}", file=sys.stderr, flush=True)
        comparisons.append(compare(case, PEERS, time_limit_s))
    details = [row for comparison in comparisons for row in _peer_rows(comparison)]
    print(
        f"Every peer, with a limit of {time_limit_s:g} s a run. A time with ≈ is extended from the "
        f"points that were timed.\n\n{table(details)}\n"
    )
    return table([_headline(comparison) for comparison in comparisons])


def _headline(comparison: Comparison) -> dict[str, object]:
    fastest = comparison.fastest
    ratio = fastest.seconds / comparison.seconds if fastest else nan
    return {
        "Case": comparison.case,
        "Points": len(comparison.costs),
        "Infeasible": (np.isnan(comparison.costs) & ~comparison.empty).sum(),
        "Empty": comparison.empty.sum(),
        "ccopf, s": figure(comparison.seconds),
        "Fastest peer that agrees": fastest.name if fastest else "none",
        "Ratio": figure(ratio),
    }


def _peer_rows(comparison: Comparison) -> list[dict[str, object]]:
    feasible = ~np.isnan(comparison.costs)
    infeasible, to_solve = ~feasible & ~comparison.empty, (~comparison.empty).sum()
    return [
        {
            "Case": comparison.case,
            "Peer": peer.name,
            "Sweep, s": ("≈ " if 0 < len(peer.timed) < to_solve else "") + figure(peer.seconds),
            "Feasible points timed": f"{feasible[list(peer.timed)].sum()} of {feasible.sum()}",
            "Infeasible timed": f"{infeasible[list(peer.timed)].sum()} of {infeasible.sum()}",
            "Worst cost gap": "–" if np.isnan(peer.worst_gap) else f"{peer.worst_gap:.0e}",
            "Verdict": peer.fault or "agrees",
        }
        for peer in comparison.peers
    ]
