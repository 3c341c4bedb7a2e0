"""Phrases that several pages share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from ccopf.core.arguments import format_hours
from ccopf.core.notes import listing
from ccopf.grid.grid import Grid
from ccopf.grid.network import network_of
from ccopf.laws.balancing import Balancing
from ccopf.laws.history.law import History
from ccopf.opf.farm_search import chooses_caps
from ccopf.opf.result import OPFResult, short_of_room
from ccopf.regions.base import Region
from ccopf.regions.security.failures import Security
from ccopf.report.page import Table

if TYPE_CHECKING:
    from ccopf.risk.result import RiskResult

# The overload that each event stands for, given the horizon.
EVENTS = {
    "static": "some line is over its rating at {}",
    "current": "some line passes its rating at any time within {}",
    "temperature": "some line overheats at any time within {}",
}
# Said in the answer wherever a probability rests on the normal law.
NORMAL_LAW = (
    "This assumes normal errors. Real wind has heavier tails, and can overload lines many times as "
    "often; ccopf backtest shows how often for your own data."
)


def law_caveat(law: str) -> list[str]:
    return [NORMAL_LAW] if law == "normal" else []


def region_caveat(region: Region | None) -> list[str]:
    return law_caveat(region.noise.kind) if region is not None and region.has_target else []


def worst_case(risk: "RiskResult") -> list[str]:
    """Under N-1, which case the risk is that of."""
    if risk.outages is None:
        return []
    if risk.outage is None:
        return ["That is the intact grid's risk, and no outage was found to be worse."]
    intact = risk.outages["probability"][risk.outages["outage"].isna()].iloc[0]
    return [
        f"That is the worst case, after the loss of {branch_name(risk.outage)}; the intact grid "
        f"risks {intact:.3g}."
    ]


def slack_condition(result: OPFResult) -> str:
    """What a verdict rests on where a reference bus cannot absorb the errors given to it."""
    buses = short_of_room(result.grid, result.slack_reserve).index
    if not len(buses):
        return ""
    where = f"reference bus {listing(buses)}"
    return f", provided that {where} absorbs the errors, which its generators cannot"


def observations(risk: "RiskResult") -> str:
    """What a risk from a history rests on."""
    held = ", each held out from the tuning of its dispatch" if risk.held_out else ""
    episodes = counted(risk.episodes or 0, "episode")
    return f"{episodes} of overload in {risk.samples:,} past observations{held}"


def dearest_site(site_costs: pd.DataFrame | None) -> list[str]:
    if site_costs is None or len(site_costs) < 2 or not site_costs["cost"].sum() > 0:
        return []
    return [
        f"The dearest site is {site_costs.index[0]}, with {site_costs['share'].iloc[0]:.0%} of the "
        "errors' cost at the margin."
    ]


def site_cost_table(site_costs: pd.DataFrame | None) -> list[Table]:
    if site_costs is None or not site_costs["cost"].any():
        return []
    key = (
        "A site's cost is the rise of the whole cost with a factor on its error: 1% more error "
        "costs a hundredth of it. That is a slope; ccopf worth gives the saving from a real step."
    )
    return [Table("What each site's error costs", site_costs.reset_index(), 5, key)]


def percent(fraction: float) -> str:
    """Two decimals, or two digits where that would show a small cost as 0."""
    value = round(100 * fraction, 6) + 0.0
    return f"{value:.2g}%" if 0 < abs(value) < 0.01 else f"{value:.2f}%"


def money(cost: float) -> str:
    return f"{cost:,.2f}" if abs(cost) >= 1 or cost == 0 else f"{cost:.4g}"


def counted(number: int, one: str, many: str | None = None) -> str:
    """`1 line`, `1,200 lines` or `no lines`."""
    return f"{f'{number:,}' if number else 'no'} {one if number == 1 else many or one + 's'}"


def branch_name(label: object) -> str:
    """`branch 7`, but `Line 27` as it is."""
    return str(label) if str(label)[:1].isalpha() else f"branch {label}"


def branch_names(labels: Sequence[object]) -> str:
    """`branch 7`, `branches 7 and 9`, or the first ten and how many more."""
    if len(labels) == 1:
        return branch_name(labels[0])
    if len(labels) > 10:
        return f"branches {listing(labels, 10)}"
    return f"branches {listing(labels[:-1], 10)} and {labels[-1]}"


def who_balances(rule: Balancing, grid: Grid) -> str:
    is_outside = rule.is_outside(network_of(grid))
    if is_outside.all():
        return f"{rule}: the reference bus, by any amount"
    if not rule.uses_generators:
        return f"{rule}: all buses evenly"
    who = "the dispatchable generators" if rule.shares is None else "the generators with a share"
    if rule.generators is not None:
        who = f"the generators {listing(rule.generators)}"
    return f"{rule}: {who}" + (", or an island's external bus" if is_outside.any() else "")


def reasons_table(points: pd.DataFrame, keys: list[str]) -> list[Table]:
    """Why each point of a study has no dispatch, if any has none."""
    failed = points.loc[points["status"] != "optimal", [*keys, "status", "reason"]]
    return [Table("Why points have no dispatch", failed, 0)] if len(failed) else []


def study_assumptions(
    grid: Grid, region: Region, security: Security | None = None
) -> dict[str, str]:
    """The grid, the errors behind a region, who answers them, and what may fail."""
    assumptions = {"Grid": repr(grid).strip("<>").removeprefix("Grid ")}
    if len(region.noise.buses):
        assumptions["Noise"] = repr(region.noise).strip("<>")
        if region.has_target and isinstance(region.noise, History):
            assumptions["Confidence"] = f"{region.confidence:g} that the true rate is at most p"
        assumptions["Balancing"] = who_balances(region.balancer, grid)
        if region.has_target and region.noise.farms(network_of(grid)):
            is_chosen = region.caps and chooses_caps(region)
            assumptions["Caps"] = "farms obey them; " + (
                "any farm may get one" if is_chosen else "only a curtailed farm has one"
            )
        has_own = grid.branches["thermal_h"].notna().any()
        own = ", where a line has none of its own" if has_own else ""
        assumptions["Thermal constant"] = format_hours(region.thermal_h) + own
    if region.event == "temperature" and "initial_temperature_pu" in grid.branches:
        measured = int(grid.branches["initial_temperature_pu"].count())
        assumptions["Measured temperatures"] = counted(measured, "line")
    if security is not None:
        assumptions["N-1"] = f"the limits also hold {security}"
    return assumptions
