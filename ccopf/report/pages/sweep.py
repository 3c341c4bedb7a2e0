"""The cost of uncertainty by region, horizon and p."""

from collections.abc import Callable
from functools import partial
from math import isnan
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ccopf.core.arguments import format_hours
from ccopf.regions.names import in_words
from ccopf.report.page import Chart, Page, Table
from ccopf.report.style import INK, new_figure, plain, region_look
from ccopf.report.wording import money, percent, reasons_table, region_caveat, study_assumptions
from ccopf.studies.sweep import SweepResult

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_COLUMNS = 3

_MARKS = {True: " ", False: "*"}


def page(result: SweepResult) -> Page:
    # A share of a cost of 0 means nothing, so the cost itself is shown then.
    is_relative = result.deterministic_cost != 0
    shown = result.points["cost_of_uncertainty"] * 100 if is_relative else result.points["cost"]
    points = result.points.assign(shown=shown.astype(float))
    label = "Cost of uncertainty" + (" (%)" if is_relative else " (per hour)")
    cell = _share_cell if is_relative else _money_cell
    tables = [_grid_table(label.removesuffix(" (%)"), points, cell)]
    caption = "What each region adds to the deterministic cost as the target gets stricter."
    if (points["status"] == "infeasible").any():
        caption += " A cross above a panel marks a point without a feasible dispatch."
    figures = {"sweep": Chart(caption, partial(_cost_figure, points, label))}
    if "measured_risk" in points:
        tables.append(
            _grid_table("Measured risk (* misses the target; ? cannot tell)", points, _risk_cell)
        )
        figures["cost_vs_risk"] = Chart(
            "Cost against the risk that was measured, with 95% intervals. Lower and further right "
            "is better. Curves compare like with like only where they measure the same event.",
            partial(_risk_figure, points, label),
        )
    tables += reasons_table(result.points, ["region", "horizon_h", "p"])
    assumptions = study_assumptions(result.grid, result.regions[0], result.security)
    if "nominal_p" in points:
        assumptions["Calibration"] = "each point is tuned until its measured risk meets p"
    title = f"Cost of uncertainty on {result.grid.name}"
    return Page(
        title,
        _answer(result) + _law_remarks(result),
        figures,
        tables,
        assumptions,
    )


def _answer(result: SweepResult) -> list[str]:
    points = result.points
    solved = points[points["status"] == "optimal"]
    if isnan(result.deterministic_cost):
        return ["No point is feasible, because the grid has no feasible dispatch at all."]
    answer = []
    if len(solved) and result.deterministic_cost != 0:
        # The headline is that of the history, where it serves some points and not others.
        is_past = solved["law"] == "history" if "law" in solved else None
        told = solved[is_past] if is_past is not None and is_past.any() else solved
        strictest = told[told["p"] == told["p"].min()]
        strictest = strictest[strictest["horizon_h"] == strictest["horizon_h"].min()]
        costs = zip(strictest["region"], strictest["cost_of_uncertainty"], strict=True)
        horizon_h, p = strictest[["horizon_h", "p"]].iloc[0]
        each = ", ".join(f"{percent(cost)} in the {in_words(name)} region" for name, cost in costs)
        answer.append(f"At {format_hours(horizon_h)} and p = {p:g}, safety costs {each}.")
    answer.append(
        f"Without uncertainty the dispatch costs {money(result.deterministic_cost)} per hour."
    )
    for status, kind in (
        ("infeasible", "Infeasible points"),
        ("unsupported", "Points that the history is too short for"),
        ("failed", "Points that no solver settled"),
        ("unfinished", "Points that the time limit left undone"),
    ):
        if count := (points["status"] == status).sum():
            answer.append(f"{kind}: {count} of {len(points)}.")
    if "measured_risk" not in points:
        answer.append(
            "Here p is each region's nominal target; --verify (in Python, verify=True) "
            "measures the real risk."
        )
    elif len(solved):
        met = int(solved["target_met"].eq(True).sum())
        answer.append(f"The target is met at {met} of the {len(solved)} feasible points.")
        if result.n_1:
            answer.append("Each risk is that of the worst outage, which the column 'outage' names.")
    return answer


def _law_remarks(result: SweepResult) -> list[str]:
    if "law" not in result.points:
        return region_caveat(result.regions[-1])
    return [
        "The points marked † assume normal errors, because the history cannot serve them. They "
        "can cost less than a larger p on the history, and overload lines far more often than p."
    ]


def _share_cell(point: dict[Any, Any]) -> str:
    return percent(point["cost_of_uncertainty"])


def _money_cell(point: dict[Any, Any]) -> str:
    return money(point["cost"])


def _risk_cell(point: dict[Any, Any]) -> str:
    return f"{point['measured_risk']:.2e}" + _MARKS.get(point["target_met"], "?")


def _grid_table(title: str, points: pd.DataFrame, cell: Callable[[dict[Any, Any]], str]) -> Table:
    """One row for each horizon and p, and one column for each region."""
    rows: dict[tuple[float, float], dict[str, str]] = {}
    for point in points.to_dict("records"):
        first = {"horizon": format_hours(point["horizon_h"]), "p": f"{point['p']:.3g}"}
        row = rows.setdefault((point["horizon_h"], point["p"]), first)
        row[point["region"]] = cell(point) if point["status"] == "optimal" else point["status"]
        if point.get("law") == "normal":
            row[point["region"]] += " †"
    return Table(title, pd.DataFrame(list(rows.values())), brief_rows=len(rows))


def _panels(
    points: pd.DataFrame, x_label: str, y_label: str
) -> "tuple[Figure, list[tuple[Axes, pd.DataFrame]]]":
    """One panel for each horizon."""
    horizons = list(points.groupby("horizon_h"))
    columns = min(len(horizons), _MOST_COLUMNS)
    size_in = (7.0 if columns == 1 else 4.8, 4.4)
    figure, panels = new_figure(columns, -(-len(horizons) // columns), size_in=size_in)
    for spare in panels[len(horizons) :]:
        spare.set_visible(False)
    for panel, (_, rows) in zip(panels, horizons, strict=False):
        panel.set(xscale="log", xlabel=x_label, ylabel=y_label)
        panel.set_title(f"Horizon {format_hours(rows['horizon_h'].iloc[0])}")
    return figure, [(panel, rows) for panel, (_, rows) in zip(panels, horizons, strict=False)]


def _finish(figure: "Figure") -> "Figure":
    """Start the costs at 0, and give all panels one legend."""
    entries: dict[str, Artist] = {}
    for panel in figure.axes:
        panel.set_ylim(0, max(panel.get_ylim()[1], 0.01))
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    columns = int(figure.get_figwidth() / (0.7 + 0.085 * max(map(len, entries), default=1)))
    figure.legend(
        list(entries.values()),
        list(entries),
        loc="outside lower center",
        ncols=max(columns, 1),
        frameon=False,
    )
    return figure


def _cost_figure(points: pd.DataFrame, label: str) -> "Figure":
    figure, panels = _panels(points, "Target probability p", label)
    for panel, rows in panels:
        # The safer end is on the right.
        panel.set_xlim(rows["p"].max() * 2, rows["p"].min() / 2)
        stacked = 0
        for name, curve in rows.sort_values("p", kind="stable").groupby("region", sort=False):
            colour, marker = region_look(str(name))
            cost = curve["shown"]
            panel.plot(
                curve["p"],
                cost,
                marker=marker,
                c=colour,
                label=plain(in_words(name)),
                clip_on=False,
            )
            failed = curve["p"][curve["status"] == "infeasible"]
            if len(failed):
                stacked += 1
                height = np.full(len(failed), 1 + 0.04 * stacked)
                place = panel.get_xaxis_transform()
                panel.plot(failed, height, "x", color=colour, transform=place, clip_on=False, mew=2)
        if stacked:
            panel.plot([], [], "x", color=INK, mew=2, label="infeasible")
            panel.set_title(panel.get_title(), y=1.02 + 0.04 * stacked)
    return _finish(figure)


def _risk_figure(points: pd.DataFrame, label: str) -> "Figure":
    figure, panels = _panels(points, "Measured probability of any overload", label)
    for panel, rows in panels:
        measured = rows[rows["measured_risk"].astype(float) > 0].sort_values("p", kind="stable")
        for (name, event), curve in measured.groupby(["region", "event"], sort=False):
            colour, marker = region_look(str(name))
            panel.errorbar(
                curve["measured_risk"],
                curve["shown"],
                xerr=1.96 * curve["standard_error"],
                marker=marker,
                color=colour,
                label=f"{plain(in_words(name))} ({event} event)",
            )
        least, most = (1e-7, 1) if measured.empty else panel.get_xlim()
        panel.set_xlim(min(most, 1.5), least)
    return _finish(figure)
