"""The measured risk of a dispatch, and its weakest lines."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ccopf.core.arguments import format_hours
from ccopf.report.ac import with_ac
from ccopf.report.page import Chart, Page, Table
from ccopf.report.pages import concentration
from ccopf.report.style import BLUE, INK, ORANGE, RED, SKY, new_figure, plain
from ccopf.report.wording import (
    EVENTS,
    branch_name,
    law_caveat,
    observations,
    who_balances,
    worst_case,
)
from ccopf.risk.estimators.sampling import SMALLEST
from ccopf.risk.result import RiskResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BARS = 15
_LINES_KEY = (
    "Loading is the mean flow, and sigma its deviation, as shares of the rating. The higher the "
    "decay rate, the safer the line: the large-deviation estimate of its risk is exp(−decay rate)."
)
_OUTAGES_KEY = (
    "Only the outages that could be the worst are sampled. A bound is never below the true risk, "
    "and outages that are not listed were screened out."
)
_STOPPED = {
    "relative error": "sampling stopped at the relative error asked for",
    "time limit": "sampling stopped at the time limit",
    "budget": "sampling stopped at its budget, short of the relative error asked for",
    "samples": "as many as were given",
}


def page(result: RiskResult) -> Page:
    horizon = format_hours(result.horizon_h)
    answer, figures = (
        [*_headline(result), *worst_case(result), *law_caveat(result.law), *_weakest(result)],
        _figures(result),
    )
    title = f"The weakest lines, each alone, at {horizon} (the static event)"
    tables = [Table(title, result.lines.reset_index(), key=_LINES_KEY), *outage_tables(result)]
    assumptions = {"Overload": EVENTS[result.event].format(horizon), "Method": result.method}
    if result.balancing is not None:
        assumptions["Balancing"] = who_balances(result.balancing, result.grid)
        if result.balancing.caps_mw is not None and len(result.balancing.caps_mw):
            assumptions["Caps"] = "farms obey those that were given"
    if result.security is not None:
        assumptions["N-1"] = f"the worst of the intact grid and that {result.security}"
    if result.left_out > 0:
        assumptions["Lines screened out"] = f"they add at most {result.left_out:.2g}"
    if result.concentration is not None:
        bounds = concentration.page(result.concentration)
        answer += [sentence for sentence in bounds.answer if sentence not in answer]
        tables += bounds.tables
        figures |= bounds.figures
        assumptions |= bounds.assumptions
    title = f"Overload risk on {result.grid.name}"
    return with_ac(Page(title, answer, figures, tables, assumptions), result)


def outage_tables(result: RiskResult) -> list[Table]:
    if result.outages is None:
        return []
    named = result.outages.assign(outage=result.outages["outage"].fillna("(intact)"))
    return [Table("Risk after each outage", named, 5, _OUTAGES_KEY)]


def _headline(result: RiskResult) -> list[str]:
    event = EVENTS[result.event].format(format_hours(result.horizon_h))
    opening, (low, high) = f"The probability that {event} is", result.interval
    if 0 < high < 10 * SMALLEST:
        return [f"{opening} below {10 * SMALLEST:.0e}."]
    if result.method == "exact":
        return [f"{opening} {result.probability:g}; that needs no sampling."]
    method = f"{result.samples:,} samples by {result.method}; {_STOPPED[result.stopped]}"
    if result.method == "history":
        method = (
            observations(result) if result.probability else f"{result.samples:,} past observations"
        )
    if result.probability == 0:
        return [f"{opening} below {high:.2g} with 95% confidence.", f"None was seen in {method}."]
    return [
        f"{opening} {result.probability:.3g} ± {result.standard_error:.2g}.",
        f"The 95% interval is {low:.3g} to {high:.3g}, from {method}.",
    ]


def _weakest(result: RiskResult) -> list[str]:
    lines = result.lines
    if lines.empty or lines["decay_rate"].min() == np.inf:
        return []
    worst = lines.iloc[0]
    if result.law == "history":
        share = f"is over its rating at the horizon in a share {worst['probability']:.3g} of them"
        sentence = f"The weakest line, {branch_name(worst.name)}, {share}."
        return [sentence] if worst["probability"] else []
    tied = int(np.isclose(lines["decay_rate"], worst["decay_rate"], rtol=1e-6).sum())
    name = branch_name(worst.name)
    opening = f"The weakest line is {name}"
    if tied > 1 and worst["decay_rate"] > 0:
        opening = f"{tied} lines tie as the weakest. One is {name}"
    return [
        f"{opening}, from bus {lines['from_bus'].iloc[0]} to "
        f"{lines['to_bus'].iloc[0]}: loaded to {worst['loading']:.1%}, it is over its rating at "
        f"the horizon with probability {worst['probability']:.3g}. The large-deviation estimate "
        f"for the first failure, exp(−least decay rate), is {result.first_failure_estimate:.3g}."
    ]


def _figures(result: RiskResult) -> dict[str, Chart]:
    if result.lines.empty:
        return {}
    horizon = format_hours(result.horizon_h)
    figures = {
        "lines": Chart(
            "The weakest lines: how near they run to their ratings, and each one's chance of "
            f"being over it at {horizon}.",
            partial(_lines_figure, result.lines.head(_MOST_BARS), horizon),
        ),
        "loading_map": Chart(
            "The mean loading of each rated line.",
            partial(_map, result, "loading", "Loading", "|mean flow| / rating"),
        ),
    }
    if result.lines["probability"].max() > 0:
        label = f"Probability of overload at {horizon}"
        figures["probability_map"] = Chart(
            f"Each line's chance of being over its rating at {horizon}.",
            partial(_map, result, "probability", "Where overloads are likely", label),
        )
    return figures


def _map(result: RiskResult, column: str, title: str, label: str) -> "Figure":
    from ccopf.report.maps.maps import branch_map

    values = result.lines[column]
    values = values[values.index.isin(result.grid.branches.index)]
    return branch_map(result.grid, values, title=title, label=label, log=column == "probability")


def _lines_figure(lines: pd.DataFrame, horizon: str) -> "Figure":
    figure, (left, right) = new_figure(2, size_in=(4.6, 1.9 + 0.26 * len(lines)))
    rows = np.arange(len(lines))
    left.barh(rows, lines["loading"], 0.6, color=BLUE, label="mean loading")
    left.barh(rows, lines["sigma"], 0.6, left=lines["loading"], color=SKY, label="one deviation")
    left.axvline(1, color=INK, linewidth=1)
    left.set_yticks(rows, [plain(branch, 24) for branch in lines.index])
    left.set(xlabel="|flow| / rating", ylabel="Branch")
    for column, marker, colour, label in (
        ("probability", "o", RED, "probability"),
        ("large_deviation", "x", ORANGE, "large-deviation estimate"),
    ):
        values = lines[column].to_numpy()
        right.plot(values[values > 0], rows[values > 0], marker, color=colour, label=label)
    least = lines[["probability", "large_deviation"]].where(lambda values: values > 0).min().min()
    if least > 0:
        right.set_xscale("log")
    else:
        right.text(0.5, 0.5, "all are 0", ha="center", transform=right.transAxes)
    right.set_yticks(rows, [""] * len(rows))
    right.set_xlabel(f"Probability of overload at {horizon}")
    for panel in (left, right):
        panel.set_ylim(len(rows) - 0.4, -0.6)
    figure.legend(loc="outside upper center", ncols=4)
    return figure
