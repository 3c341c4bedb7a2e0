"""The sweep against the fastest peer."""

import sys
from collections.abc import Sequence
from math import nan

import numpy as np

from benchmarks.comparison import PEERS, Comparison, compare
from benchmarks.document import at_least, figure, table

# The least ratio of the fastest peer's time to ccopf's that each case is meant to reach.
TARGETS = {
    "case2869_pegase": 50,
    "case9241_pegase": 200,
    "case2000_goc": 10,
    "case10000_goc": 10,
    "case8387_pegase": 1,
    "case4917_goc": 1,
    "case2869_pegase__api": 1,
}


def against_peers(cases: Sequence[str], time_limit_s: float) -> str:
    comparisons = []
    for case in cases:
        print(f"  {case}", file=sys.stderr, flush=True)
        comparisons.append(compare(case, PEERS, time_limit_s))
    details = [row for comparison in comparisons for row in _peer_rows(comparison)]
    return "\n\n".join(
        [
            table([_headline(comparison) for comparison in comparisons]),
            f"Every peer, with a limit of {time_limit_s:g} s a run. A time with ≈ is extended "
            "from the points that were timed.",
            table(details),
        ]
    )


def _headline(comparison: Comparison) -> dict[str, object]:
    fastest, target = comparison.fastest, TARGETS.get(comparison.case)
    ratio = fastest.seconds / comparison.seconds if fastest else nan
    return {
        "Case": comparison.case,
        "Points": len(comparison.costs),
        "Infeasible": (np.isnan(comparison.costs) & ~comparison.empty).sum(),
        "Empty": comparison.empty.sum(),
        "ccopf, s": figure(comparison.seconds),
        "Fastest peer that agrees": fastest.name if fastest else "none",
        "Ratio": figure(ratio),
        "Target": at_least(ratio, target) if target and fastest else "–",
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
