"""The fitted sites, their correlation, and how normal their errors are."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ccopf.core.arguments import format_hours
from ccopf.laws.fitting.fit import SiteFit
from ccopf.report.page import Chart, Page, Table
from ccopf.report.style import BLUE, INK, new_figure, plain
from ccopf.report.wording import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMED = 25
_SHOWN = ["std_mw", "std_error_mw", "reversion_per_h", "reversion_error_per_h", "series_std_mw"]


def page(result: SiteFit) -> Page:
    summary = result.summary()
    lead = "the horizon" if result.lead_h is None else format_hours(result.lead_h)
    largest = result.estimates.sort_values("std_mw", ascending=False)
    answer = [
        *_size(result.lead_h, summary["total_std_mw"]),
        f"The fit rests on {summary['samples']:,} steps of {format_hours(result.step_h)}.",
    ]
    figures = {
        "sites": Chart(
            f"The deviation at {lead} and the reversion rate of the largest sites, "
            "each with two standard errors to either side.",
            partial(_estimates_figure, largest.head(_MOST_NAMED), lead),
        )
    }
    if len(largest) > 1:
        answer.append(f"The mean correlation between sites is {summary['mean_correlation']:.2f}.")
        caption = "The correlation of the noise that drives the sites."
        figures["correlation"] = Chart(caption, partial(_correlation_figure, result.correlation))
    if largest["std_mw"].any():
        factor = float(f"{summary['tail_factor']:.2g}")
        answer.append(
            f"Errors so large that a normal law gives them a chance of {summary['tail_p']:g} occur "
            f"{factor:g} times as often in these data. To keep a "
            "promise on the data's own tails, give solve or backtest the series with --history."
        )
        caption = "Points above the line show large errors that a normal law makes too rare."
        figures["tails"] = Chart(caption, partial(_tails_figure, result.errors_mw))
    answer.append(
        "The tables that --out DIR writes serve as --sites DIR/sites.csv, which brings the "
        "correlation.csv beside it."
    )
    tables = [
        Table("Sites, the largest first", largest[_SHOWN].reset_index()),
        Table("The shape of the errors", largest.drop(columns=_SHOWN).reset_index(), 0),
    ]
    assumptions = {
        "Lead time": lead,
        "Method": result.method,
        "Shrinkage of the correlations": f"{result.shrinkage:.1%}",
    }
    title = f"Forecast errors of {counted(len(largest), 'site')}"
    return Page(title, answer, figures, tables, assumptions)


def _size(lead_h: float | None, total_std_mw: float) -> list[str]:
    size = f"the total error has a deviation of {total_std_mw:,.5g} MW"
    if lead_h is None:
        return [f"With the whole spread of the series, {size}."]
    return [
        f"Forecast {format_hours(lead_h)} ahead, {size}.",
        "That is for a forecast that is renewed from the latest values.",
    ]


def _estimates_figure(table: pd.DataFrame, lead: str) -> "Figure":
    figure, panels = new_figure(2, size_in=(4.2, 1.4 + 0.24 * len(table)))
    rows = np.arange(len(table))
    quantities = (
        ("std_mw", "std_error_mw", f"Deviation at {lead} (MW)"),
        ("reversion_per_h", "reversion_error_per_h", "Reversion rate (per hour)"),
    )
    for axes, (value, error, label) in zip(panels, quantities, strict=True):
        axes.errorbar(table[value], rows, xerr=2 * table[error], fmt="o", ms=4, color=BLUE)
        axes.set_yticks(rows, [plain(bus, 24) for bus in table.index])
        axes.set(xlabel=label, xlim=(0, 1.05 * axes.get_xlim()[1]), ylim=(len(rows) - 0.5, -0.5))
    panels[0].set_ylabel("Bus")
    return figure


def _correlation_figure(correlation: pd.DataFrame) -> "Figure":
    figure, (axes,) = new_figure(size_in=(6.0, 5.0))
    image = axes.imshow(correlation.to_numpy(), cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto")
    figure.colorbar(image, ax=axes, label="Correlation")
    axes.grid(False)
    _name_buses(axes, correlation.index)
    return figure


def _name_buses(axes: "Axes", buses: pd.Index) -> None:
    places = np.arange(0, len(buses), -(-len(buses) // _MOST_NAMED))
    names = [plain(bus, 16) for bus in buses[places]]
    axes.set_xticks(places, names, rotation=90 if max(map(len, names)) > 2 else 0)
    axes.set_yticks(places, names)
    axes.set(xlabel="Bus", ylabel="Bus")


def _tails_figure(errors_mw: pd.DataFrame) -> "Figure":
    standardised = (errors_mw / errors_mw.pow(2).mean().pow(0.5)).abs().to_numpy()
    sizes = np.sort(standardised[np.isfinite(standardised)])[::-1]
    ranks = np.unique(np.geomspace(1, len(sizes), 80).astype(int))
    figure, (axes,) = new_figure()
    axes.semilogy(sizes[ranks - 1], ranks / len(sizes), "o", ms=4, color=BLUE, label="All sites")
    along = np.linspace(0, min(sizes[0], 8), 100)
    axes.semilogy(along, 2 * ndtr(-along), color=INK, label="Normal law")
    axes.set(xlabel="Size of the error (deviations)", ylabel="Share of errors at least this large")
    axes.set_ylim(0.3 / len(sizes), 1.5)
    axes.legend(frameon=False)
    return figure
