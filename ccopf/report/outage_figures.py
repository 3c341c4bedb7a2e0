"""The figures of an outage study."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd

from ccopf.core.arrays import Floats
from ccopf.report.page import Chart
from ccopf.report.style import BLUE, INK, ORANGE, PALETTE, SKY, new_figure, plain
from ccopf.shedding.study.result import OutageStudy
from ccopf.shedding.study.tables import by_case, level_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

T = TypeVar("T")

_MOST_HISTOGRAMS, _MOST_WEIBULL_ROWS = 12, 4
# By statistic: the name of its column, with room for an end of its interval, and its axis.
_MEAN = "mean{}_mw", "Mean shed (MW)"
_DEVIATION = "std{}_mw", "Deviation of the shed (MW)"
_CHANCE = "shed_probability{}", "Share of samples that shed"


def figures(result: OutageStudy) -> dict[str, Chart]:
    charts, table = {}, result.statistics
    intervals = f"with {result.measures.confidence * 100:g}% intervals"
    covariances, levels = len(result.covariances), len(table) // len(result.covariances)
    if levels > 1:
        charts["load_levels"] = Chart(
            f"The mean shed and the chance of any at each load level, {intervals}. All levels "
            f"meet the same outages.{_omitted(covariances, len(PALETTE), 'covariances')}",
            partial(_level_figure, result),
        )
    if covariances > 1:
        charts["covariance"] = Chart(
            "The mean and the deviation of the shed against the covariance that the outage model "
            f"achieved, {intervals}.{_omitted(levels, len(PALETTE), 'load levels')}",
            partial(_covariance_figure, result),
        )
    if (result.samples["shed_mw"] > 0).any():
        charts["histograms"] = Chart(
            "The samples that shed load, and the counts that their Weibull fit expects."
            + _omitted(len(table), _MOST_HISTOGRAMS, "histograms"),
            partial(_histogram_figure, result),
        )
    if covariances > 1 and table["weibull_shape"].notna().any():
        charts["weibull"] = Chart(
            "Left: each covariance's Weibull density, fitted to the samples that shed load. Right: "
            "the chance of shedding more than a given load, by the fit (line) and in the samples "
            "(steps). Where the two part, do not rely on the fit."
            + _omitted(covariances, len(PALETTE), "covariances")
            + _omitted(levels, _MOST_WEIBULL_ROWS, "load levels"),
            partial(_weibull_figure, result),
        )
    return charts


def mw(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"


def _covariance_figure(result: OutageStudy) -> "Figure":
    figure, panels = new_figure(2, size_in=(4.8, 3.8))
    levels = _spread(_by_level(result), len(PALETTE))
    for panel, statistic, own in zip(panels, (_MEAN, _DEVIATION), (BLUE, ORANGE), strict=True):
        for (level, rows), colour in zip(levels, PALETTE, strict=False):
            colour = own if level is None else colour
            _curve(panel, rows, "achieved_covariance", statistic, colour)
        panel.set(xlabel="Covariance of failures, as achieved", ylim=(0, None))
        panel.locator_params(axis="x", nbins=5)
    if levels[0][0] is not None:
        names = [_level_label(level) for level, _ in levels]
        panels[0].legend(panels[0].containers, names, title="Load level", fontsize="small")
    return figure


def _level_figure(result: OutageStudy) -> "Figure":
    figure, panels = new_figure(2, size_in=(4.8, 3.8))
    curves = _spread(list(result.statistics.groupby("covariance", sort=False)), len(PALETTE))
    ticks = {
        rows["demand_mw"].iloc[0]: f"{_level_label(level)}\n{mw(rows['demand_mw'].iloc[0])}"
        for level, rows in _spread(_by_level(result), 6)
    }
    for panel, statistic in zip(panels, (_MEAN, _CHANCE), strict=True):
        for (_, rows), colour in zip(curves, PALETTE, strict=False):
            _curve(panel, rows, "demand_mw", statistic, colour)
        panel.set_xticks(list(ticks), list(ticks.values()))
        panel.set(xlabel="Load level, and its demand (MW)", ylim=(0, None))
    names = [_covariance_label(rows.iloc[0], covariance) for covariance, rows in curves]
    panels[0].legend(panels[0].containers, names, title="Covariance", fontsize="small")
    return figure


def _curve(
    panel: "Axes", rows: pd.DataFrame, along: str, statistic: tuple[str, str], colour: str
) -> None:
    (column, label), rows = statistic, rows.sort_values(along)
    middle, low, high = (rows[column.format(end)].to_numpy() for end in ("", "_low", "_high"))
    errors = np.abs([middle - low, high - middle])
    errors[np.isinf(errors)] = np.nan
    panel.errorbar(rows[along], middle, errors, fmt="o-", c=colour, capsize=3)
    panel.set_ylabel(label)


def _histogram_figure(result: OutageStudy) -> "Figure":
    table, samples = result.statistics, result.samples
    chosen = _spread(list(enumerate(by_case(samples, table.index))), _MOST_HISTOGRAMS)
    is_by_level = 1 < len(result.covariances) <= 4 and len(chosen) > len(result.covariances)
    columns = len(result.covariances) if is_by_level else min(len(chosen), 3)
    size = (6.4, 4.2) if columns == 1 else (4.0, 3.2)
    figure, panels = new_figure(columns, -(-len(chosen) // columns), size_in=size)
    edges = np.linspace(0, samples["shed_mw"].max(), 31)
    for panel, (place, (case, rows)) in zip(panels, chosen, strict=False):
        shed = rows["shed_mw"]
        _histogram(panel, shed[shed > 0].to_numpy(), edges, table.iloc[place])
        panel.set_ylim(0.5, 2 * len(shed))
        level, covariance = case if isinstance(case, tuple) else (None, case)
        title = f"Covariance {covariance:g}: {(shed == 0).sum()} shed nothing"
        above = "" if level is None else f"Load level {_level_label(level)}\n"
        panel.set_title(above + title, fontsize="medium")
    for panel in panels[len(chosen) :]:
        panel.set_visible(False)
    return figure


def _histogram(panel: "Axes", shed_mw: Floats, edges: Floats, fit: pd.Series) -> None:
    panel.set(xlabel="Shed (MW)", ylabel="Samples", yscale="log", xlim=(0, edges[-1]), ylim=(1, 2))
    panel.bar(edges[:-1], np.histogram(shed_mw, edges)[0], edges[1], align="edge", color=SKY)
    if not np.isnan(fit["weibull_shape"]):
        expected = -len(shed_mw) * np.diff(_survival(edges, fit))
        label = f"Weibull, {_fit_label(fit)}"
        panel.plot(edges[:-1] + edges[1] / 2, np.maximum(expected, 1e-3), color=INK, label=label)
        panel.legend(fontsize="small", loc="upper right")


def _weibull_figure(result: OutageStudy) -> "Figure":
    levels = _spread(_by_level(result), _MOST_WEIBULL_ROWS)
    figure, panels = new_figure(2, len(levels), size_in=(5.2, 3.8))
    sheds = {
        case: np.sort(rows["shed_mw"].dropna().to_numpy())
        for case, rows in by_case(result.samples, result.statistics.index)
    }
    # A density of shape below 1 is infinite at 0, so the curves start just above.
    at_mw = np.linspace(0, result.samples["shed_mw"].max(), 301)[1:]
    for (level, rows), left, right in zip(levels, panels[::2], panels[1::2], strict=True):
        fits = _spread(list(rows.iterrows()), len(PALETTE))
        for (case, fit), colour in zip(fits, PALETTE, strict=False):
            name = _covariance_label(fit, case[1] if isinstance(case, tuple) else case)
            _weibull(left, right, at_mw, sheds[case], fit, name, colour)
        left.set(ylabel="Density among samples that shed (1/MW)", ylim=(0, None))
        left.legend(title="Covariance", fontsize="small", loc="upper right")
        right.set(ylabel="Chance of shedding more", ylim=(0.5 / rows["samples"].max(), 1.2))
        right.set_yscale("log")
        for panel in (left, right):
            panel.set(xlabel="Shed (MW)", xlim=(0, at_mw[-1]))
            if level is not None:
                panel.set_title(f"Load level {_level_label(level)}", fontsize="medium")
    return figure


def _weibull(
    left: "Axes",
    right: "Axes",
    at_mw: Floats,
    rising_mw: Floats,
    fit: pd.Series,
    name: str,
    colour: str,
) -> None:
    corners = np.unique(np.append(0.0, rising_mw))
    above = 1 - np.searchsorted(rising_mw, corners, side="right") / max(len(rising_mw), 1)
    if len(rising_mw):
        right.step(corners, above, where="post", c=colour, alpha=0.55, linewidth=1)
    shape, scale = fit["weibull_shape"], fit["weibull_scale_mw"]
    if np.isnan(shape):
        left.plot([], [], c=colour, label=f"{name}: no fit")
        return
    with np.errstate(over="ignore"):
        logs = shape * np.log(at_mw / scale)
        density = shape / at_mw * np.exp(logs - np.exp(logs))
    left.plot(at_mw, density, c=colour, label=f"{name}: {_fit_label(fit)}")
    right.plot(at_mw, fit["shed_probability"] * _survival(at_mw, fit), c=colour)


def _survival(at_mw: Floats, fit: pd.Series) -> Floats:
    with np.errstate(over="ignore"):
        return np.asarray(np.exp(-((at_mw / fit["weibull_scale_mw"]) ** fit["weibull_shape"])))


def _fit_label(fit: pd.Series) -> str:
    return f"shape {fit['weibull_shape']:.3g}, scale {mw(fit['weibull_scale_mw'])} MW"


def _covariance_label(row: pd.Series, asked: object) -> str:
    achieved = f"{row['achieved_covariance']:.2g}"
    if achieved == f"{asked:.2g}":
        return f"{asked:g}"
    return f"{asked:g} ({achieved} achieved)"


def _level_label(level: Hashable) -> str:
    return plain(level_name(level), 20)


def _by_level(result: OutageStudy) -> list[tuple[Hashable, pd.DataFrame]]:
    """The statistics of each load level, which is None in a study without levels."""
    table = result.statistics
    if table.index.nlevels == 1:
        return [(None, table)]
    return list(table.groupby("load_level", sort=False))


def _spread(items: Sequence[T], most: int) -> list[T]:
    """All the items or, if they are too many, `most` that are evenly spaced from first to last."""
    return [items[i] for i in np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]


def _omitted(count: int, most: int, things: str) -> str:
    return f" Of the {count} {things}, {most} are shown." if count > most else ""
