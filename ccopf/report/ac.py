"""What an AC check adds to the page of a dispatch or of a risk."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ccopf.ac.check import ACCheck, Correction
from ccopf.opf.result import OPFResult, VerifiedResult
from ccopf.report.page import Chart, Page, Table
from ccopf.report.style import BLUE, INK, ORANGE, new_figure, plain
from ccopf.report.wording import branch_name, branch_names, counted, money, percent, slack_condition
from ccopf.risk.result import RiskResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BARS = 15
_FLOWS_KEY = (
    "flow_mw is the DC flow. ac_mva is the apparent power at the end where it is larger, and "
    "ac_loading that as a share of the rating, or the current where that is what is rated."
)
_MODEL = (
    "the intact grid without forecast errors; generators hold their voltage set points whatever "
    "their reactive limits, and share the losses by capacity at no cost"
)


def with_ac(page: Page, result: OPFResult | RiskResult) -> Page:
    """The page with the result's AC check, if it has one."""
    if (check := result.ac) is None:
        return page
    answer = [*_correction(check.correction), *_flow(check), *_risk(check), *_verdict(result)]
    tables = [
        Table("Lines over their rating in AC flow", check.overloads.reset_index(), key=_FLOWS_KEY),
        Table("Voltages out of limits", check.voltage_violations.reset_index(), 5),
        Table("Reactive outputs out of limits", check.reactive_violations.reset_index(), 5),
    ]
    figures = dict(page.figures)
    if check.max_loading > 0:
        figures["ac_loading"] = Chart(
            "The most loaded lines in AC flow, beside their DC flows. Reactive power and losses "
            "make the difference.",
            partial(_loading_figure, check),
        )
    return replace(
        page,
        answer=[*page.answer, *answer],
        figures=figures,
        tables=[*tables, *page.tables],
        assumptions={**page.assumptions, "AC flow": _MODEL},
    )


def _correction(correction: Correction | None) -> list[str]:
    if correction is None:
        return []
    if correction.overloads_before is None:
        return ["The dispatch could not be corrected for AC flow."]
    if correction.limits_met and correction.solves == 1:
        return ["The AC loadings meet the region's limits without any correction."]
    extra, dc_cost = correction.extra_cost, correction.dc_cost
    share = f" ({percent(extra / abs(dc_cost))})" if dc_cost else ""
    outcome = "The AC loadings now meet the region's limits."
    if not correction.limits_met:
        names = branch_names(correction.beyond_limits)
        outcome = f"It failed: the AC loadings still break the region's limits on {names}."
    return [
        f"The cost includes {money(extra)}{share} for the AC correction, which took "
        f"{counted(correction.solves, 'solve')}; without it, AC flow overloads "
        f"{counted(correction.overloads_before, 'line')}. {outcome}"
    ]


def _flow(check: ACCheck) -> list[str]:
    if not check.converged:
        return ["The AC power flow did not converge, so all figures are those of the DC model."]
    lines = f"AC flow overloads {counted(len(check.overloads), 'line')}"
    if check.max_loading > 0:
        worst = branch_name(check.flows["ac_loading"].idxmax())
        lines += f"; the most loaded is {worst}, at {check.max_loading:.2%} of its rating"
    voltages, outputs = (
        counted(len(table), "bus", "buses")
        for table in (check.voltage_violations, check.reactive_violations)
    )
    return [
        f"{lines}. The losses are {check.losses_mw:,.1f} MW. The voltage is out of limits at "
        f"{voltages}, and the reactive output at {outputs}."
    ]


def _risk(check: ACCheck) -> list[str]:
    if (risk := check.risk) is None:
        return []
    value = f"{risk.probability:.3g} ± {risk.standard_error:.2g}"
    if risk.probability == 0 and risk.interval[1] > 0:
        value = f"below {risk.interval[1]:.2g}"
    return [
        f"With each line's AC loading as its mean in place of its DC flow, the risk is {value}."
    ]


def _verdict(result: OPFResult | RiskResult) -> list[str]:
    if not isinstance(result, VerifiedResult) or result.target_p is None or result.ac is None:
        return []
    target_p, ac_risk = result.target_p, result.ac.risk
    verdict = "not confirmed: it is within the sampling error"
    if result.target_met is False:
        verdict = "missed"
    elif ac_risk is None:
        verdict = "not confirmed in AC flow"
    elif result.target_met and max(result.risk.interval[1], ac_risk.interval[1]) <= target_p:
        verdict = "met by both risks; they keep the DC spread, so the true AC risk may be higher"
        if result.binding_outages is not None:
            verdict = "met in the intact grid, and not checked in AC flow after any outage"
        verdict += slack_condition(result)
    return [f"The target of {target_p:.3g} is {verdict}."]


def _loading_figure(check: ACCheck) -> "Figure":
    flows = check.flows[check.flows["ac_loading"] > 0].nlargest(_MOST_BARS, "ac_loading")
    figure, (panel,) = new_figure(size_in=(6.4, 1.8 + 0.3 * len(flows)))
    rows, dc_loading = np.arange(len(flows)), flows["flow_mw"].abs() / flows["rating_mw"]
    panel.barh(rows - 0.2, 100 * flows["ac_loading"], 0.4, color=ORANGE, label="AC")
    panel.barh(rows + 0.2, 100 * dc_loading, 0.4, color=BLUE, label="DC, in MW")
    panel.axvline(100, color=INK, linewidth=1)
    panel.set_yticks(rows, [plain(branch, 24) for branch in flows.index])
    panel.set(xlabel="Loading (% of rating)", ylabel="Branch", ylim=(len(rows) - 0.3, -0.7))
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure
