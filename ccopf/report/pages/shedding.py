"""The least shed after one set of outages."""

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from ccopf.report.page import Chart, Page, Table
from ccopf.report.style import GREY, RED, new_figure, plain
from ccopf.report.wording import branch_names, counted, money, region_caveat
from ccopf.shedding.solve import SheddingResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BARS = 20


def page(result: SheddingResult) -> Page:
    title = f"Load shedding on {result.grid.name}"
    lost = result.outages
    opening = f"After the loss of {branch_names(lost)}" if lost else "With no outage"
    assumptions = {"Flows": f"within the {result.region or 'ratings'}"}
    if result.reason is not None:
        answer = [f"{opening}, no amount of shedding is enough.", result.reason]
        return Page(title, answer, assumptions=assumptions)
    buses = result.buses
    shed = buses[buses["shed_mw"] > 0].sort_values("shed_mw", ascending=False, kind="stable")
    figures = {}
    if len(shed):
        caption = "The demand of the buses that shed the most."
        figures["shed"] = Chart(caption, partial(_bars, shed.head(_MOST_BARS)))
    tables = [Table("Shed by bus", shed.reset_index())]
    return Page(
        title,
        [*_answer(result, opening, len(shed)), *region_caveat(result.region)],
        figures,
        tables,
        assumptions,
    )


def _answer(result: SheddingResult, opening: str, buses: int) -> list[str]:
    summary = result.summary()
    demand = summary["demand_mw"]
    answer = [f"{opening}, all {demand:,.6g} MW of demand can be served."]
    if buses:
        answer = [
            f"{opening}, a load of {result.shed_mw:,.6g} MW must be shed: "
            f"{result.shed_mw / demand:.2%} of the demand, at {counted(buses, 'bus', 'buses')}."
        ]
    if result.cost_per_h:
        answer.append(f"The lost load is worth {money(result.cost_per_h)} per hour.")
    if summary["islands"] > 1:
        answer.append(f"The grid is in {summary['islands']} islands.")
    return answer


def _bars(shed: pd.DataFrame) -> "Figure":
    figure, (panel,) = new_figure(size_in=(6.4, 1.6 + 0.28 * len(shed)))
    rows = range(len(shed))
    panel.barh(rows, shed["demand_mw"], color=GREY, alpha=0.5, label="served")
    panel.barh(rows, shed["shed_mw"], color=RED, label="shed")
    panel.set_yticks(rows, [plain(bus, 24) for bus in shed.index])
    panel.set(xlabel="Load (MW)", ylabel="Bus", ylim=(len(shed) - 0.4, -0.6))
    panel.grid(False, axis="y")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure
