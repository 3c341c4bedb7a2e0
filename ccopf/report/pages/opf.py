"""One optimal power flow: what it costs, what it risks, and which lines matter."""

from functools import partial
from math import isnan
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ccopf.core.arguments import format_hours
from ccopf.core.notes import listing
from ccopf.opf.assess import verdict
from ccopf.opf.result import OPFResult
from ccopf.report.ac import with_ac
from ccopf.report.page import Chart, Page, Table
from ccopf.report.pages.risk import outage_tables
from ccopf.report.style import GREY, INK, new_figure, plain, region_look
from ccopf.report.wording import (
    EVENTS,
    branch_name,
    dearest_site,
    law_caveat,
    money,
    observations,
    percent,
    region_caveat,
    site_cost_table,
    slack_condition,
    study_assumptions,
    worst_case,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BARS = 20
_ASSUMED = "is assumed to absorb"
_BINDING_KEY = (
    "A line's limit is its rating less the margin that the region keeps for forecast errors. The "
    "shadow price is the saving per hour from one more MW of that limit."
)
_FARMS_KEY = (
    "A farm gives the lesser of its cap and the wind, and one without a cap runs free. It is "
    "curtailed by what is available less its set point."
)


def page(result: OPFResult) -> Page:
    answer = [
        _cost(result),
        *_risk(result),
        *_basis(result),
        _lines(result),
        *_cut_off(result),
        *_farms(result),
        *_balancing(result),
        *_reserve_risk(result),
        *dearest_site(result.site_costs),
    ]
    tables = [Table("Lines at their limits", result.binding.reset_index(), key=_BINDING_KEY)]
    assumptions = {"Region": str(result.region)}
    assumptions |= study_assumptions(result.grid, result.region, result.security)
    if result.binding_outages is not None:
        tables.append(Table("Limits that bind after an outage", result.binding_outages))
        tables += outage_tables(result.risk) if result.risk else []
    if result.cut_off is not None:
        tables.append(Table("What outages cut off", result.cut_off))
    if result.farms["cap_mw"].notna().any():
        tables.append(Table("Farms", result.farms.reset_index(), key=_FARMS_KEY))
    if result.interfaces is not None:
        tables.append(Table("Interfaces", result.interfaces.reset_index()))
    tables += site_cost_table(result.site_costs)
    dispatch = result.dispatch.drop(columns="cap_mw").reset_index()
    balancers = dispatch[dispatch["share"] > 0].sort_values("share", ascending=False)
    tables.append(Table("Generators that balance", balancers))
    by_output = dispatch.sort_values("p_mw", ascending=False)[["generator", "bus", "p_mw"]]
    tables.append(Table("Dispatch, the largest first", by_output, brief_rows=0))
    title = f"Optimal power flow on {result.grid.name}"
    return with_ac(Page(title, answer, _figures(result), tables, assumptions), result)


def _cost(result: OPFResult) -> str:
    if not result.region.has_target:
        return f"The cheapest dispatch within the ratings costs {money(result.cost)} per hour."
    share = result.cost_of_uncertainty
    rise = money(result.cost - result.deterministic_cost) if isnan(share) else percent(share)
    region = f"the {result.region}"
    if result.target_p != result.region.p:
        region = f"the calibrated {result.region.title} (nominal p = {result.region.p:.3g})"
    return (
        f"The cheapest dispatch in {region} costs {money(result.cost)} per hour. The cost of "
        f"uncertainty is {rise}, over the deterministic {money(result.deterministic_cost)}."
    )


def _risk(result: OPFResult) -> list[str]:
    if result.risk is None:
        return ["Its risk was not measured."] if result.region.has_target else []
    risk, target = result.risk, result.target_p
    event = EVENTS[risk.event].format(format_hours(risk.horizon_h))
    value = f"{risk.probability:.3g} ± {risk.standard_error:.2g}"
    if risk.probability == 0 and risk.interval[1] > 0:
        value = f"below {risk.interval[1]:.2g}"
    measured = f"The measured risk that {event} is {value}"
    if target is None or result.ac is not None:  # The AC section gives the verdict.
        return [measured + ".", *worst_case(risk)]
    outcome = "met" if result.target_met else "missed"
    if result.target_met is None:
        outcome = "not confirmed, because the data cannot tell"
    elif result.target_met and result.reserve_risk is not None:
        outcome = "met by lines and reserves"
    elif not result.target_met and verdict(risk.probability, risk.interval, target) is not False:
        outcome = "missed by the reserves"
    condition = slack_condition(result) if result.target_met is not False else ""
    return [f"{measured}; the target of {target:.3g} is {outcome}{condition}.", *worst_case(risk)]


def _basis(result: OPFResult) -> list[str]:
    risk = result.risk
    if risk is None or risk.episodes is None:
        return law_caveat(risk.law) if risk else region_caveat(result.region)
    low, high = risk.interval
    return [f"That rests on {observations(risk)}; the 95% interval is {low:.2g} to {high:.2g}."]


def _lines(result: OPFResult) -> str:
    binding, after = result.binding, result.binding_outages
    sentence = "No line is at its limit."
    if len(binding):
        count = (
            "1 line is at its limit"
            if len(binding) == 1
            else f"{len(binding)} lines are at their limits"
        )
        sentence = (
            f"{count}; the dearest is {branch_name(binding.index[0])}, at "
            f"{money(binding['shadow_price'].iloc[0])} per hour for each MW of its limit."
        )
    if after is not None and len(after):
        sentence += (
            f" Limits that bind after an outage: {len(after)}; the dearest is "
            f"{branch_name(after['branch'].iloc[0])} after the loss of "
            f"{branch_name(after['outage'].iloc[0])}."
        )
    return sentence


def _cut_off(result: OPFResult) -> list[str]:
    if result.cut_off is None or result.cut_off.empty:
        return []
    demand_mw, generation_mw = result.cut_off[["demand_mw", "generation_mw"]].max()
    return [
        f"Outages that cut off a part of the grid: {len(result.cut_off)}, with up to "
        f"{demand_mw:.4g} MW of demand and up to {generation_mw:.4g} MW of generation."
    ]


def _farms(result: OPFResult) -> list[str]:
    farms = result.farms
    capped = farms["cap_mw"].dropna()
    if capped.empty:
        return ["No farm is capped."] if len(farms) and result.region.has_target else []
    caps = listing(f"{name} at {cap_mw:.4g} MW" for name, cap_mw in capped.items())
    found = [f"The risk holds only if these farms obey their caps: {caps}."]
    if curtailed_mw := farms["curtailed_mw"].sum():
        found.append(
            f"Their set points curtail {curtailed_mw:.4g} MWh an hour, of the "
            f"{farms['available_mw'].sum():.4g} that all farms have."
        )
    if result.spill_cost:
        found.append(
            f"The cost includes {money(result.spill_cost)} per hour for the wind that the "
            "caps are expected to spill."
        )
    return [" ".join(found)]


def _balancing(result: OPFResult) -> list[str]:
    slack, reserve, found = result.slack_reserve, result.dispatch["reserve_mw"], []
    if len(slack):
        needed = listing(f"{mw:.4g}" for mw in slack["needed_mw"])
        is_external = result.grid.buses.get("external", pd.Series()).reindex(slack.index).eq(True)
        role = "stands for an outside grid, which absorbs" if is_external.all() else _ASSUMED
        found.append(f"Reference bus {listing(slack.index)} {role} ±{needed} MW.")
    if reserve.any():
        count = (reserve > 0).sum()
        up, down = (f"{result.dispatch[f'reserve_{way}_mw'].sum():.4g}" for way in ("up", "down"))
        size = f"±{up} MW" if up == down else f"{up} MW up and {down} MW down"
        found.append(f"The reserve is {size}, held by {count} of the generators.")
        if (prices := result.reserve_prices.max()).any():
            up, down = map(money, prices)
            found[-1] += f" A MW more costs {up} per hour upwards, and {down} downwards."
    return found


def _reserve_risk(result: OPFResult) -> list[str]:
    risk, region = result.reserve_risk, result.region
    if risk is None:
        return []
    when = "at" if region.event == "static" else "at some time within"
    return [
        f"The chance that some balancing generator passes a limit {when} "
        f"{format_hours(region.horizon_h)} is {risk:.2g}."
    ]


def _figures(result: OPFResult) -> dict[str, Chart]:
    flows = result.flows[np.isfinite(result.flows["rating_mw"])]
    loading = flows["flow_mw"].abs() / flows["rating_mw"]
    figures = {}
    if len(loading):
        figures["loading"] = Chart(
            "The lines at their limits, then the most loaded others. For a line at its limit, the "
            "gap to 100% is the margin that the region keeps for forecast errors.",
            partial(_loading_figure, result, loading),
        )
    figures["prices"] = Chart(
        "The cost of one more MW of load at each bus. Congestion is what makes prices differ.",
        partial(_price_figure, result),
    )
    return figures


def _loading_figure(result: OPFResult, loading: pd.Series) -> "Figure":
    binds = pd.Series(loading.index.isin(result.binding.index), loading.index)
    table = pd.DataFrame({"binds": binds, "loading": 100 * loading})
    table = table.sort_values(["binds", "loading"], ascending=False).head(_MOST_BARS)
    figure, (panel,) = new_figure(size_in=(6.4, 1.8 + 0.22 * len(table)))
    rows = np.arange(len(table))
    for chosen, colour, label in (
        (table["binds"], region_look(result.region.name)[0], "at the region's limit"),
        (~table["binds"], "#d9d9d9", "below the region's limit"),
    ):
        if chosen.any():
            panel.barh(rows[chosen], table["loading"][chosen], 0.7, color=colour, label=label)
    panel.axvline(100, color=INK, linewidth=1)
    panel.set_yticks(rows, [plain(branch, 24) for branch in table.index])
    panel.set(xlabel="Mean flow (% of rating)", ylabel="Branch", ylim=(len(rows) - 0.3, -0.7))
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def _price_figure(result: OPFResult) -> "Figure":
    prices = np.sort(result.prices.dropna().to_numpy()).round(6)
    figure, (panel,) = new_figure(size_in=(6.4, 3.4))
    colour = region_look(result.region.name)[0] if result.region.has_target else GREY
    panel.stairs(prices, np.arange(len(prices) + 1), baseline=None, color=colour, linewidth=2)
    panel.set(xlabel="Buses, from the cheapest to the dearest (count)", ylabel="Price (per MWh)")
    return figure
