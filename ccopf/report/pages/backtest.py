"""What was promised, what happened, and what keeping the promise costs."""

from functools import partial
from math import isnan
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ccopf.core.arguments import format_hours
from ccopf.opf.assess import verdict
from ccopf.regions.names import in_words
from ccopf.report.page import Chart, Page, Table
from ccopf.report.style import INK, new_figure, plain, region_look
from ccopf.report.wording import EVENTS, money, percent, reasons_table
from ccopf.studies.backtest import BacktestResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LAWS = {"normal": "the normal law", "history": "the history"}
_NO_DISPATCH = {
    "infeasible": "finds no dispatch that is safe enough",
    "unsupported": "has too few storms to support that p",
    "failed": "was not solved",
    "unfinished": "was not reached in the time limit",
}
_FINDINGS = {
    True: "which keeps it",
    False: "which breaks the promise",
    None: "so the data cannot tell whether it keeps it",
}
_KEY = (
    "Observed is the share of held-out observations with an overload, and lower and upper are its "
    "95% interval. Overloads come in episodes, and the count of those says how firm a row is."
)


def page(result: BacktestResult) -> Page:
    points = result.points
    shown = points[["region", "p", "law", "status"]].assign(
        cost=[_cost(point, result) for point in points.to_dict("records")],
        **{"observed ÷ p": (points["observed"] / points["p"]).round(2)},
        **points[["observed", "lower", "upper"]].map(lambda rate: float(f"{rate:.2g}")),
        episodes=points["episodes"].astype("Int64"),
    )
    order = points.groupby(["region", "p"], sort=False).ngroup().argsort(kind="stable")
    table = Table("Each promise and its outcome", shown.iloc[order], len(shown), _KEY)
    caption = (
        "Overload rates on the held-out data against their targets, with 95% intervals. A point "
        "above the line is a broken promise."
    )
    assumptions = {
        "Split": f"{result.split}: {result.fitted:,} observations fit, {result.counted:,} count",
        "Normal law": "the Brownian motion with the fitted observations' covariance at the horizon",
        "Confidence": f"{result.confidence:g} that the history's true rate is at most p",
        "Balancing": result.balancing,
        "Caps": "any farm may get one" if result.caps else "only a curtailed farm has one",
        "Deterministic cost": f"{money(result.deterministic_cost)} per hour",
    }
    figures = {"backtest": Chart(caption, partial(_figure, points))}
    tables = [table, *reasons_table(points, ["region", "p", "law"])]
    return Page(f"Backtest on {result.grid.name}", _answer(result), figures, tables, assumptions)


def _answer(result: BacktestResult) -> list[str]:
    """The first region, at the strictest p that the history gave a dispatch for."""
    points = result.points[result.points["region"] == result.points["region"].iloc[0]]
    kept = points[(points["law"] == "history") & (points["status"] == "optimal")]
    p = kept["p"].min() if len(kept) else points["p"].max()
    normal, history = points[points["p"] == p].to_dict("records")
    event = EVENTS[history["event"]].format(format_hours(result.horizon_h))
    answer = [
        f"Promised: with the {in_words(history['region'])} region, "
        f"the chance that {event} is at most {p:g}.",
        f"What happened, on {result.counted:,} held-out observations: {_outcome(normal)}; "
        f"{_outcome(history)}.",
    ]
    if history["status"] == "optimal":
        answer.append(
            f"The history's margins cost {_cost(history, result)} over the deterministic dispatch"
        )
        if normal["status"] == "optimal":
            answer[-1] += f", and the normal law's {_cost(normal, result)}"
        answer[-1] += "."
    return answer


def _outcome(point: dict[Any, Any]) -> str:
    law, p = _LAWS[point["law"]], point["p"]
    if point["status"] != "optimal":
        return f"{law} {_NO_DISPATCH[point['status']]}"
    is_kept = verdict(point["observed"], (point["lower"], point["upper"]), p)
    ratio, low, high = (float(f"{point[name] / p:.2g}") for name in ("observed", "lower", "upper"))
    times = f"{ratio:g} times as often as that ({low:g} to {high:g})"
    return f"{law} overloads {times}, {_FINDINGS[is_kept]}"


def _cost(point: dict[Any, Any], result: BacktestResult) -> str:
    if point["status"] != "optimal":
        return "–"
    if isnan(point["cost_of_uncertainty"]):
        return f"{money(point['cost'] - result.deterministic_cost)} per hour"
    return percent(point["cost_of_uncertainty"])


def _figure(points: pd.DataFrame) -> "Figure":
    figure, (panel,) = new_figure(size_in=(6.4, 5.2))
    solved = points[points["status"] == "optimal"]
    least, most = points["p"].min() / 2, points["p"].max() * 2
    floor = min(least, solved["lower"][solved["lower"] > 0].to_numpy().min(initial=1.0)) / 1.5
    panel.plot([least, most], [least, most], color=INK, linewidth=1, label="observed = target")
    curves = list(solved.sort_values("p").groupby(["law", "region"], sort=False))
    # Curves are set a little apart, so that their intervals do not hide each other.
    shifts = 1.04 ** (np.arange(len(curves)) - (len(curves) - 1) / 2)
    for shift, ((law, name), curve) in zip(shifts, curves, strict=True):
        colour, marker = region_look(str(name))
        low, rate, high = (
            curve[column].clip(lower=floor) for column in ("lower", "observed", "upper")
        )
        panel.errorbar(
            curve["p"] * shift,
            rate,
            yerr=[rate - low, high - rate],
            color=colour,
            marker=marker,
            markerfacecolor="white" if law == "normal" else colour,
            linestyle="--" if law == "normal" else "-",
            capsize=3,
            label=f"{plain(in_words(name))}, from {_LAWS[str(law)]}",
        )
    panel.set(xscale="log", yscale="log", xlim=(most, least))
    panel.set(xlabel="Target probability p", ylabel="Observed rate of overloads")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure
