"""Which answers are right, and in what order the right ones finished."""

from collections.abc import Mapping
from math import isfinite, isnan, nan
from typing import Any

import pandas as pd

from ccopf.opf.model.route import OUTSIDE_TOLERANCE, cost_tolerance
from ccopf.regions.base import Region
from ccopf.studies.bench.answers import ENGINE, Answer
from ccopf.studies.bench.isolation import Outcome
from ccopf.studies.bench.workload import Workload

RIGHT = ("optimal", "infeasible")
# The engine holds its own answers to this many tolerances.
_STRICT_TOLERANCE = 5.0
_POINT_COLUMNS = "solver region horizon_h p status build_s solve_s cost gap violation_mw reason"
_RUN_COLUMNS = (
    "solver status build_s solve_s total_s peak_memory_mb cost gap violation_mw rank reason"
)


def judge(
    workload: Workload, outcomes: Mapping[str, Outcome[Answer]]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One row for each solver, the ranked ones first; and one for each answer that it gave."""
    rows = []
    for index, region in enumerate(workload.regions):
        answers = {name: run.items[index] for name, run in outcomes.items() if run.items[index:]}
        best = _best_cost(answers)
        for solver, answer in answers.items():
            gap = (answer.cost - best) / max(abs(best), workload.least_scale)
            status, reason = _verdict(answer, region, best, gap)
            target = (region.horizon_h, region.p) if region.has_target else (nan, nan)
            figures = (answer.build_s, answer.solve_s, answer.cost, gap, answer.violation.mw)
            if reason and workload.problem == "sweep":
                reason = f"In the {region}: {reason}"
            rows.append((solver, region.name, *target, status, *figures, reason))
    points = pd.DataFrame(rows, columns=_POINT_COLUMNS.split())
    records = [
        {"solver": solver} | _run_row(outcome, points[points["solver"] == solver])
        for solver, outcome in outcomes.items()
    ]
    return pd.DataFrame(records, columns=_RUN_COLUMNS.split()), points


def ranked(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs that were right by their total time, and after them the rest, without a rank."""
    rank = runs["total_s"].where(runs["status"].isin(RIGHT)).rank(method="first")
    return runs.assign(rank=rank.astype("Int64")).sort_values(
        "rank", kind="stable", ignore_index=True
    )


def _best_cost(answers: Mapping[str, Answer]) -> float:
    """The least cost of a dispatch that is inside the limits, or NaN if none is known.

    A dispatch can be too cheap by using up the tolerance of outside solvers. So once the engine
    has answered, only those that keep the limits as exactly as it does can set the best cost.
    """
    is_refereed = ENGINE in answers and answers[ENGINE].claim in RIGHT
    allowed = _STRICT_TOLERANCE if is_refereed else OUTSIDE_TOLERANCE
    costs = [a.cost for a in answers.values() if a.tolerances <= allowed and isfinite(a.cost)]
    return min(costs, default=nan)


def _verdict(answer: Answer, region: Region, best: float, gap: float) -> tuple[str, str]:
    if answer.claim == "infeasible" and not isnan(best):
        return "wrong-infeasible", f"Called infeasible, but a checked answer costs {best:.10g}."
    if answer.claim != "optimal":
        return answer.claim, answer.reason
    if isnan(best) or not answer.tolerances <= OUTSIDE_TOLERANCE:
        if answer.tolerances > answer.violation.tolerances:
            breach = f"passes the region's condition on all lines by {answer.excess:.3g}"
        else:
            breach = f"breaks a limit by {answer.violation.mw:.3g} MW"
        return "breaks-limits", f"Called optimal, but it {breach}."
    if not abs(gap) <= cost_tolerance(region):
        return "wrong-cost", f"Called optimal at {answer.cost:.10g}, but the best is {best:.10g}."
    return "optimal", ""


def _run_row(outcome: Outcome[Answer], points: pd.DataFrame) -> dict[str, Any]:
    """A run is as good as its first fault. One that did not reach its end has no figures."""
    faults = points[~points["status"].isin(RIGHT)]
    if len(faults):
        status, reason = faults[["status", "reason"]].iloc[0]
    elif outcome.ending != "finished":
        status, reason = outcome.ending, outcome.reason
    else:
        status, reason = "optimal" if points["cost"].notna().any() else "infeasible", ""
    row = {"status": status, "reason": reason}
    if outcome.ending != "finished" or points["solve_s"].isna().any():
        return row
    build_s, solve_s, gaps = points["build_s"].sum(), points["solve_s"].sum(), points["gap"]
    return row | {
        "build_s": build_s,
        "solve_s": solve_s,
        "total_s": build_s + solve_s,
        "peak_memory_mb": outcome.peak_memory_mb,
        "cost": points["cost"].mean(),
        "gap": max(gaps.dropna(), key=abs, default=nan),
        "violation_mw": points["violation_mw"].max(),
    }
