"""What ccopf's policy would have cost, beside the flat margins that are as safe."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ccopf.core.arguments import format_hours
from ccopf.regions.names import in_words
from ccopf.report.page import Chart, Page, Table
from ccopf.report.style import BLUE, GREY, INK, ORANGE, RED, SKY, new_figure, plain, region_look
from ccopf.report.wording import branch_name, percent
from ccopf.studies.replay.result import ReplayResult, headline

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FLAT = {"flat": ("a flat margin", GREY), "flat-capped": ("a flat margin with capped farms", SKY)}
_KEY = (
    "Extra cost is over that of none. Overloads are counted at each step's horizon, against the "
    "true ratings, and their 95% interval allows for storms. All counts are shares of the steps. "
    "In an unmet step, the policy found no dispatch and asked for less."
)


def page(result: ReplayResult) -> Page:
    table, count = result.policies, len(result.steps) // len(result.policies)
    shares = ["extra_cost", "overloads", "overheats", "out_of_reserve", "unmet", "insecure"]
    shown = pd.DataFrame({"policy": [_name(row) for _, row in table.iterrows()]})
    for name in table.columns.intersection(shares, sort=False):
        shown[name.replace("_", " ")] = table[name].map(percent)
    intervals = [
        f"{percent(low)} to {percent(high)}" for low, high in table[["lower", "upper"]].to_numpy()
    ]
    shown.insert(3, "95% interval", intervals)
    shown["worst loading"] = table["worst_loading"].round(2)
    figures = {
        "replay": Chart(
            "Each policy's extra cost against its overloads, with 95% intervals. Lower left is "
            "better. A policy without any overload stands at half of one.",
            partial(_frontier, table, count),
        ),
        "episode": Chart(
            f"The worst hours of {_name(headline(table))}: the line with the highest loading, and "
            "the site that moved it the most.",
            partial(_episode, result),
        ),
    }
    tables = [Table("The policies", shown, len(shown), _KEY)]
    title = f"Replay on {result.grid.name}"
    return Page(title, _answer(result, count), figures, tables, result.assumptions)


def _answer(result: ReplayResult, count: int) -> list[str]:
    own, none, times = headline(result.policies), result.policies.iloc[0], result.steps["time"]
    answer = [
        f"Over {count:,} steps of {format_hours(result.horizon_h)}, from {times.iloc[0]} to "
        f"{times.iloc[-1]}, {_name(own)} cost {percent(own['extra_cost'])} more than no margin. It "
        f"overloaded a line in {percent(own['overloads'])} of the steps ({percent(own['lower'])} "
        f"to {percent(own['upper'])}), overheated one in {percent(own['overheats'])}, and ran out "
        f"of reserve in {percent(own['out_of_reserve'])}."
    ]
    for kind, rival in result.equally_safe.iterrows():
        answer.append(_rival(_FLAT[str(kind)][0], rival))
    answer.append(f"Without any margin, {percent(none['overloads'])} of the steps overloaded.")
    if own["unmet"]:
        answer.append(
            f"In {percent(own['unmet'])} of the steps no dispatch met p, so it asked less."
        )
    return answer


def _rival(name: str, rival: pd.Series) -> str:
    margin, cost = f"{rival['margin']:.0%}", percent(rival["extra_cost"])
    if rival["bound"] == "at most":
        return f"As safe is {name} of {margin}, the smallest that was tried, which costs {cost}."
    bound = rival["bound"] if isinstance(rival["bound"], str) else "about"
    return f"To overload as seldom, {name} must be {bound} {margin}, and costs {bound} {cost}."


def _name(row: pd.Series) -> str:
    if row["policy"] in _FLAT:
        return f"flat {100 * row['margin']:g}%" + (", capped" if row["policy"] != "flat" else "")
    if pd.isna(row["law"]):
        return str(row["policy"])
    law = "on the history" if row["law"] == "history" else "under the normal law"
    return f"{in_words(row['policy'])} {law} at p = {row['p']:g}"


def _frontier(table: pd.DataFrame, count: int) -> "Figure":
    figure, (panel,) = new_figure(size_in=(7.2, 5.2))
    rates = 100 * table[["lower", "overloads", "upper"]].clip(lower=0.5 / count)
    for (name, law), rows in table.groupby(["policy", "law"], sort=False, dropna=False):
        (low, rate, high), cost = rates.loc[rows.index].to_numpy().T, 100 * rows["extra_cost"]
        colour, marker = region_look(str(name)) if isinstance(law, str) else (INK, "o")
        label = _name(rows.iloc[0]).partition(" at p")[0]
        if name in _FLAT:
            label, colour = _FLAT[str(name)]
            label, marker = label.removeprefix("a "), "s"
        is_rival = law == "normal" or name == "none"
        panel.errorbar(
            rate,
            cost,
            xerr=[rate - low, np.maximum(high - rate, 0)],
            color=colour,
            marker=marker,
            markersize=11 if law == "history" else 6,
            markerfacecolor="white" if is_rival else colour,
            linestyle="-" if len(rows) > 1 else "none",
            elinewidth=0.7,
            label=plain(label),
        )
        for x, y, margin, p in zip(rate, cost, rows["margin"], rows["p"], strict=True):
            text = f"{100 * margin:g}%" if margin >= 0 else f"p = {p:g}" if p > 0 else ""
            panel.annotate(text, (x, y), (5, 6), textcoords="offset points", color=colour, size=9)
    panel.set(xscale="log", xlabel="Steps with an overload (%)", ylabel="Cost over no margin (%)")
    panel.xaxis.set_major_formatter("{x:g}")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def _episode(result: ReplayResult) -> "Figure":
    from matplotlib.dates import DateFormatter

    branch, site, table = result.episode
    figure, (wind, line) = new_figure(1, 2, size_in=(7.2, 2.6))
    times = table.index
    if isinstance(times, pd.DatetimeIndex):
        line.set_xlabel(f"Time on {times[len(times) // 2]:%Y-%m-%d}")
        line.xaxis.set_major_formatter(DateFormatter("%H:%M"))
        times = times.tz_localize(None)
    else:
        times = pd.TimedeltaIndex(times) / pd.Timedelta(hours=1)
        line.set_xlabel("Hours")
    wind.sharex(line)
    wind.set_xlabel(line.get_xlabel())
    wind.plot(times, table["wind_mw"], color=BLUE, label="wind")
    wind.plot(
        times,
        table["cap_mw"],
        color=ORANGE,
        marker="_",
        markersize=12,
        linestyle="none",
        label="cap",
    )
    wind.set_ylabel(f"{plain(site, 24)} (MW)")
    line.plot(times, 100 * table["loading"], color=BLUE, label="flow")
    line.plot(times, 100 * table["temperature"], color=RED, label="temperature")
    line.axhline(100, color=INK, linewidth=1)
    line.set_ylabel(f"{plain(branch_name(branch), 24)} (% of limit)")
    for panel in (wind, line):
        panel.legend(frameon=False)
    return figure
