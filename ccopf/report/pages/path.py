"""The most likely path to an overload."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ccopf.core.arguments import format_hours
from ccopf.report.page import Chart, Page, Table
from ccopf.report.style import BLUE, GREY, INK, PALETTE, RED, new_figure, plain
from ccopf.report.wording import branch_name, law_caveat
from ccopf.risk.likely_paths import PathResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NAMED_SITES = 6
_KEY = "Each column after the loading is the decay rate that the region of that name works with."


def page(result: PathResult) -> Page:
    caption = (
        f"The most likely errors at the sites, and the current and temperature of "
        f"{branch_name(result.branch)} that follow. Both are 1 at their limit."
    )
    ends = pd.DataFrame({"error_mw": _final_errors(result)}).reset_index()
    return Page(
        f"Most likely path to a {result.event} overload on {result.grid.name}",
        [*_answer(result), *law_caveat(result.law)],
        {"path": Chart(caption, partial(_figure, result))},
        [
            Table("Errors at the horizon", ends, 5),
            Table(
                "Decay rates, the weakest line first", result.decay_rates.reset_index(), key=_KEY
            ),
        ],
        {
            "Horizon": format_hours(result.horizon_h),
            "Thermal constant of the line": format_hours(result.thermal_h),
            "Balancing": str(result.balancing),
            "Decay rate": "the exponent of a small probability, not the probability itself",
        },
    )


def _answer(result: PathResult) -> list[str]:
    row = result.decay_rates.loc[[result.branch]].to_dict("records")[0]
    name = f"{branch_name(result.branch)} (bus {row['from_bus']} to {row['to_bus']})"
    if result.decay_rate == 0:
        return [f"The decay rate of {name} is 0: it starts at {row['loading']:.1%} of its rating."]
    if np.isinf(result.decay_rate):
        return [f"No error at the sites can overload {name}."]
    flow_mw, errors = result.line["flow_mw"], _final_errors(result)
    return [
        f"On the most likely way to a {result.event} overload of {name} within "
        f"{format_hours(result.horizon_h)}, the largest forecast error ends at "
        f"{errors.iloc[0]:+,.2f} MW, at bus {errors.index[0]}.",
        f"The line's flow goes from {flow_mw.iloc[0]:,.2f} to {flow_mw.iloc[-1]:,.2f} MW, its "
        f"current peaks at {result.line['current'].abs().max():.1%} of the rating, and its "
        f"temperature ends at {result.line['temperature'].iloc[-1]:.1%} of the limit.",
        f"The decay rate is {result.decay_rate:.4g}, so the large-deviation estimate of the "
        f"overload's chance, exp(−decay rate), is {np.exp(-result.decay_rate):.2g}.",
    ]


def _final_errors(result: PathResult) -> pd.Series:
    """The errors at the horizon, the largest in size first."""
    errors = pd.Series(result.errors_mw.to_numpy()[-1], result.errors_mw.columns)
    return errors.sort_values(key=abs, ascending=False, kind="stable")


def _figure(result: PathResult) -> "Figure":
    figure, (sites, line) = new_figure(2, size_in=(5.2, 4.0))
    unit, per_hour = ("min", 60) if result.horizon_h <= 2 else ("h", 1)
    times = result.line.index.to_numpy() * per_hour
    _draw_errors(sites, times, result)
    line.axhline(1, color=INK, linestyle=":", linewidth=1, label="limit")
    line.plot(times, result.line["current"].abs(), color=BLUE, label="|flow| / rating")
    line.plot(times, result.line["temperature"], color=RED, label="temperature")
    line.set(ylabel="Share of the limit", title=f"Branch {plain(result.branch, 40)}")
    for panel in (sites, line):
        panel.ticklabel_format(useOffset=False)
        panel.set(xlabel=f"Time ({unit})", xlim=(0, times[-1]))
        panel.legend(frameon=False, fontsize="small")
    figure.suptitle(f"Most likely {result.event} overload: decay rate {result.decay_rate:.4g}")
    return figure


def _draw_errors(panel: "Axes", times: np.ndarray, result: PathResult) -> None:
    buses = _final_errors(result).index
    for bus, colour in zip(buses[:_NAMED_SITES], PALETTE, strict=False):
        panel.plot(times, result.errors_mw[bus], color=colour, label=f"bus {plain(bus, 24)}")
    if len(buses) > _NAMED_SITES:
        others = result.errors_mw[buses[_NAMED_SITES:]].to_numpy()
        drawn = panel.plot(times, others, color=GREY, linewidth=0.7, zorder=1.5)
        drawn[0].set_label("other sites")
    panel.set(ylabel="Error in the injection (MW)", title="Sites")
