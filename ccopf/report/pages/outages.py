"""The shed over random outages, against their covariance and the load level."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ccopf.core.arrays import Floats
from ccopf.report.outage_figures import figures, mw
from ccopf.report.page import Page, Table
from ccopf.report.wording import region_caveat
from ccopf.shedding.study.conditions import Conditions
from ccopf.shedding.study.result import OutageStudy, conditions_of
from ccopf.shedding.study.statistics import standard_error
from ccopf.shedding.study.tables import by_case, case_name, level_name

_SHED = ["achieved_covariance", "mean_mw", "mean_error_mw", "std_mw", "std_error_mw"]
_SHED += ["shed_probability"]
_RISK = {
    "risk_mw": "risk_mw",
    "value_at_risk_mw": "VaR_mw",
    "value_at_risk_cantelli_mw": "VaR_Cantelli_mw",
    "value_at_risk_chebyshev_mw": "VaR_Chebyshev_mw",
    "conditional_value_at_risk_mw": "CVaR_mw",
}


def page(result: OutageStudy) -> Page:
    table, measures = result.statistics, result.measures
    shed = _SHED + (["infeasible"] if table["infeasible"].any() else [])
    buses = result.buses[result.buses["mean_mw"] > 0].sort_values("mean_mw", ascending=False)
    risk = table[list(_RISK)].rename(columns=_RISK).reset_index()
    risk_key = (
        f"Risk is mean + {measures.aversion:g} · deviation. The value at risk (VaR) is exceeded in "
        "at most the tail's share of samples; Cantelli's and Chebyshev's are upper bounds on it. "
        "CVaR is the mean shed in that tail."
    )
    has_bounds = np.isfinite(conditions_of(result).most_shed_mw(0))
    bounds = [Table("Bounds on the sampling error", result.bounds.reset_index(), 3)]
    return Page(
        f"Load shedding under random outages on {result.grid.name}",
        [*_answer(result), *region_caveat(result.region)],
        figures(result),
        [
            Table("Shed", table[shed].reset_index(), 20),
            Table(f"Risk, with a tail of {measures.tail * 100:g}%", risk, 20, risk_key),
            *(bounds if has_bounds else []),
            Table(
                "Weibull fits to the positive shed", table.filter(like="weibull").reset_index(), 0
            ),
            Table("Covariance asked for and achieved", result.covariances.reset_index(), 0),
            Table("Shed by bus", buses.reset_index(), 0),
        ],
        _assumptions(result),
    )


def _answer(result: OutageStudy) -> list[str]:
    """The least and the greatest covariance, at the lowest and the highest load level."""
    table, covariances = result.statistics, _ends(sorted(result.covariances.index))
    rows: dict[Hashable, Any] = dict(
        zip(table.index, table.reset_index().to_dict("records"), strict=True)
    )
    sheds = {
        case: part["shed_mw"].to_numpy() for case, part in by_case(result.samples, table.index)
    }
    levels = conditions_of(result).levels
    names = [] if levels is None else _ends(list(levels.sort_values(kind="stable").index))
    answer = []
    for cases in [[(name, c) for c in covariances] for name in names] or [covariances]:
        answer += [_point(case, rows[case], result) for case in cases]
        if len(cases) > 1:
            answer.append(_change("Between these two", sheds[cases[1]] - sheds[cases[0]]))
    if len(names) > 1:
        low, high = names
        step = f"from load level {level_name(low)} to {level_name(high)}"
        answer += [
            _change(f"At covariance {c:g}, {step}", sheds[high, c] - sheds[low, c])
            for c in covariances
        ]
    return [sentence for sentence in answer if sentence]


def _ends(rising: list[Any]) -> list[Any]:
    return rising[:: max(len(rising) - 1, 1)]


def _point(case: Hashable, row: dict[str, float], result: OutageStudy) -> str:
    opening = f"At {case_name(case)}"
    if not np.isclose(row["achieved_covariance"], row["covariance"], rtol=1e-3, atol=1e-12):
        opening += f" ({row['achieved_covariance']:.3g} achieved)"
    if row["infeasible"]:
        opening += f", the region cannot be met in {row['infeasible']} of {row['samples']} samples"
        if np.isnan(row["mean_mw"]):
            return f"{opening}, which leaves too few for statistics."
        opening += (
            f". If those lost all load, the mean would be "
            f"{mw(row['mean_if_infeasible_lose_all_mw'])} MW. In the others"
        )
    if np.isnan(row["mean_mw"]):
        return f"{opening}, one sample is too few for statistics."
    return (
        f"{opening}, load is shed in {row['shed_probability']:.1%} of samples. The mean shed is "
        f"{mw(row['mean_mw'])} MW of {mw(row.get('demand_mw', result.demand_mw))} "
        f"({result.measures.confidence * 100:g}% interval {mw(row['mean_low_mw'])} to "
        f"{mw(row['mean_high_mw'])}), and its deviation {mw(row['std_mw'])} MW "
        f"({mw(row['std_low_mw'])} to {mw(row['std_high_mw'])})."
    )


def _change(opening: str, change_mw: Floats) -> str:
    """All cases share their random numbers, so the error is that of the paired differences."""
    if np.isnan(change_mw).any() or len(change_mw) < 2:
        return ""
    return (
        f"{opening}, the mean {'falls' if change_mw.mean() < 0 else 'rises'} by "
        f"{mw(abs(change_mw.mean()))} MW, with a standard error of "
        f"{mw(standard_error(change_mw))} MW."
    )


def _assumptions(result: OutageStudy) -> dict[str, str]:
    chances = [model.failure_probability for model in result.models]
    shown = ("by branch" if isinstance(q, pd.Series) else str(q) for q in chances)
    return {
        "Outage model": ", ".join(dict.fromkeys(model.name for model in result.models)),
        "Failure probability": ", ".join(dict.fromkeys(shown)),
        "Flows": f"within the {result.region or 'ratings'}",
        "Samples": f"{result.samples['sample'].max()} for each covariance, seed {result.seed}",
    } | _power_assumptions(conditions_of(result))


def _power_assumptions(conditions: Conditions) -> dict[str, str]:
    demand, generation, found = conditions.demand, conditions.generation, {}
    if conditions.levels is not None:
        shown = (
            f"{name} = {factor:g}" if isinstance(name, str) else f"{factor:g}"
            for name, factor in conditions.levels.items()
        )
        found["Load levels"] = f"{', '.join(shown)} times the grid's load, with the same samples"
    if demand is not None:
        found["Demand"] = f"{demand}; cut at 0"
    if generation is not None:
        found["Available power"] = f"{generation}; cut at 0 and at capacity"
    if demand is not None and generation is not None:
        tie = conditions.common_correlation
        if demand.share and generation.share:
            together = f"correlation {tie * (demand.correlation * generation.correlation) ** 0.5:g}"
        else:
            together = "from the same past moment"
        found["Demand with generation"] = together if tie else "independent"
    return found
