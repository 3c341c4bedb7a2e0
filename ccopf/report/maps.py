"""Maps of a grid: a value on every branch, a pattern of injections, the stages of a cascade."""

from collections.abc import Iterable, Mapping
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from ccopf.arrays import Floats, Ints
from ccopf.grid.grid import Grid
from ccopf.grid.labels import Label, positions
from ccopf.report.graph_layout import Points
from ccopf.report.layout import Layout, bounding_corners, extent, layout_of
from ccopf.report.style import BLUE, INK, ORANGE, RED, SKY, new_figure

_PALE = "#C4C4C4"
# Darker is higher; viridis without its palest yellow, which vanishes on white.
_SCALE = ListedColormap(colormaps["viridis"](np.linspace(0.95, 0, 256)))
_STAGE_COLOURS = (INK, RED, BLUE, ORANGE, SKY)
_DECADES = 8
_MOST_NAMED_BUSES = 40
_LARGEST_MARKER_PT2 = 260.0


def branch_map(
    grid: Grid, values: pd.Series, *, title: str, label: str, log: bool = False
) -> Figure:
    """Each branch darker and thicker the higher its value; `label` names the value and its unit.

    Branches that `values` leaves out, or gives no finite number, are grey. With `log`, the colours
    span at most eight decades below the highest value.
    """
    layout = layout_of(grid)
    figure, (axes,) = _canvas(layout, title)
    shown = values[np.isfinite(values.to_numpy(dtype=float))].sort_values(kind="stable")
    numbers = shown.to_numpy(dtype=float)
    low, high = _log_range(numbers) if log else _linear_range(numbers)
    norm = LogNorm(low, high) if log else Normalize(low, high)
    share = np.asarray(norm(np.clip(numbers, low, high)))
    branches = positions(layout.branches, shown.index, "the map's values")
    _draw_branches(axes, layout, branches, _SCALE(share), 1 + 2.5 * share**2)
    bar = figure.colorbar(
        ScalarMappable(norm, _SCALE),
        ax=axes,
        shrink=0.7,
        extend="min" if (numbers < low).any() else "neither",
    )
    bar.set_label(label, parse_math=False)
    if log and low >= 1e-3:
        # 200 reads better than 2 × 10².
        bar.ax.yaxis.set_major_formatter("{x:g}")
        if high < 30 * low:
            bar.ax.yaxis.set_minor_locator(LogLocator(subs=(2, 3, 5)))
            bar.ax.yaxis.set_minor_formatter("{x:g}")
    if len(shown) < len(layout.branches):
        _legend(figure, [Line2D([], [], color=_PALE, label="no value")])
    return figure


def injection_map(
    grid: Grid, change_mw: pd.Series, *, title: str, failed: Iterable[Label] = ()
) -> Figure:
    """A triangle at each bus, up or down, whose area is its change of injection in MW.

    The `failed` branches are black.
    """
    layout = layout_of(grid)
    figure, (axes,) = _canvas(layout, title)
    marked = positions(layout.branches, failed, "the failed branches")
    key = [_highlight(axes, layout, marked, INK, "fails")] if len(marked) else []
    change = change_mw.to_numpy(dtype=float)
    places = layout.points[positions(layout.buses, change_mw.index, "the map's injections")]
    largest_mw = float(np.abs(change).max(initial=0.0)) or 1.0
    for sign, marker, colour in ((1, "^", RED), (-1, "v", BLUE)):
        size = sign * change / largest_mw * _LARGEST_MARKER_PT2
        x, y = layout.coordinates(places[size > 0]).T
        axes.scatter(x, y, size[size > 0], colour, marker=marker, alpha=0.7, lw=0, zorder=4)
        for mw in _round_down(largest_mw) * np.array([1, 0.1]):
            width_pt = np.sqrt(mw / largest_mw * _LARGEST_MARKER_PT2)
            text = f"{sign * mw:+g} MW"
            key.append(Line2D([], [], ls="", marker=marker, ms=width_pt, color=colour, label=text))
    _legend(figure, key)
    return figure


def cascade_map(
    grid: Grid, cascades: Mapping[str, tuple[pd.Series, pd.Index]], *, title: str
) -> Figure:
    """One panel for each named cascade: its stage by failed branch, and its buses cut off.

    Where the cascades touch only a corner of a large grid, the panels show that detail.
    """
    layout = layout_of(grid)
    failed = [branch for stages, _ in cascades.values() for branch in stages.index]
    window = layout.detail(positions(layout.branches, failed, "the cascade"))
    heading = title if window is None else f"{title} (detail)"
    figure, panels = _canvas(layout, heading, len(cascades), window)
    last = len(_STAGE_COLOURS)
    key: dict[int, Line2D] = {}
    for axes, (name, (stages, cut_off)) in zip(panels, cascades.items(), strict=True):
        axes.set_title(name, parse_math=False, fontsize="medium")
        branches = positions(layout.branches, stages.index, "the cascade")
        shown = np.minimum(stages.to_numpy(dtype=int), last)
        for stage in np.unique(shown)[::-1]:
            text = f"stage {stage}" + " and later" * bool(stage == last)
            colour = _STAGE_COLOURS[stage - 1]
            key[stage] = _highlight(axes, layout, branches[shown == stage], colour, text)
        _circle(axes, layout, branches[shown == 1])
        if len(cut_off):
            places = layout.points[positions(layout.buses, cut_off, "the cascade")]
            x, y = layout.coordinates(places).T
            (key[last + 1],) = axes.plot(
                x, y, "s", ms=4 * _pen(layout), mfc="white", mec="#444444", label="bus cut off"
            )
    _legend(figure, [key[entry] for entry in sorted(key)])
    return figure


def _canvas(
    layout: Layout, title: str, panels: int = 1, window: Points | None = None
) -> tuple[Figure, list[Axes]]:
    """A figure shaped like the grid, or a `window` on it, with the grid pale on every panel."""
    seen = layout.points if window is None else window
    width, height = np.ptp(seen.real), np.ptp(seen.imag)
    shape = float(np.clip(height / (width or 1.0), 0.45, 1.35))
    panel_in = (6.4 if panels == 1 else 4.8) / max(shape, 1.0) ** 0.5
    figure, all_axes = new_figure(panels, size_in=(panel_in + 1.2 / panels, panel_in * shape + 1.4))
    figure.suptitle(fill(title, int(10 * figure.get_figwidth())), parse_math=False)
    for axes in all_axes:
        _draw_grid(axes, layout)
        _frame(axes, layout, seen)
    if layout.note:
        below = -42 if layout.geographic else -4
        all_axes[0].annotate(
            fill(layout.note, 70),
            (0, 0),
            (0, below),
            xycoords="axes fraction",
            textcoords="offset points",
            va="top",
            fontsize="small",
            color="#555555",
        )
    return figure, all_axes


def _frame(axes: Axes, layout: Layout, seen: Points) -> None:
    margin = 0.06 * (extent(seen) or 1.0)
    corners = bounding_corners(seen) + margin * np.array([-1 - 1j, 1 + 1j])
    x, y = layout.coordinates(corners).T
    axes.set(xlim=x, ylim=y, aspect=layout.stretch)
    axes.grid(False)
    if layout.geographic:
        axes.set(xlabel="Longitude (°E)", ylabel="Latitude (°N)")
    else:
        axes.set_axis_off()


def _draw_grid(axes: Axes, layout: Layout) -> None:
    pen = _pen(layout)
    # One line with gaps draws a large grid many times faster than a line for each branch.
    gaps = np.full((len(layout.paths), 1, 2), np.nan)
    axes.plot(*np.hstack([layout.paths, gaps]).reshape(-1, 2).T, color=_PALE, lw=pen, zorder=1)
    places = layout.coordinates(layout.points)
    axes.plot(*places.T, "o", ms=2.5 * pen, mew=0, color="#808080", zorder=1.5)
    if len(places) <= _MOST_NAMED_BUSES:
        for bus, (x, y) in zip(layout.buses, places, strict=True):
            name = axes.annotate(str(bus), (x, y), (6, 5), textcoords="offset points", zorder=5)
            name.set(parse_math=False, fontsize="small", in_layout=False)


def _pen(layout: Layout) -> float:
    """The width of a plain branch, in points: finer on a larger grid."""
    return float(np.clip(3.2 * len(layout.points) ** -0.22, 0.25, 1.6))


def _draw_branches(
    axes: Axes, layout: Layout, branches: Ints, colours: Floats, pens: Floats
) -> None:
    """Later branches lie on top. A short one gets a dot as well."""
    widths = _pen(layout) * pens
    lines = LineCollection(
        list(layout.paths[branches]), colors=colours, linewidths=widths, capstyle="round", zorder=2
    )
    axes.add_collection(lines)
    short = layout.short[branches]
    x, y = layout.paths[branches[short]].mean(axis=1).T
    axes.scatter(x, y, (2.2 * widths[short]) ** 2, colours[short], linewidths=0, zorder=3)


def _highlight(axes: Axes, layout: Layout, branches: Ints, colour: str, text: str) -> Line2D:
    """Draw the branches boldly, and return their entry for the legend."""
    pens = np.full(len(branches), max(2.5, 2 / _pen(layout)))
    _draw_branches(axes, layout, branches, to_rgba_array([colour] * len(branches)), pens)
    return Line2D([], [], color=colour, lw=2.5, label=text)


def _circle(axes: Axes, layout: Layout, branches: Ints) -> None:
    """Rings that lead the eye to a few branches among many."""
    if len(layout.points) > _MOST_NAMED_BUSES:
        x, y = layout.paths[branches].mean(axis=1).T
        axes.plot(x, y, "o", ms=15, mfc="none", mec=INK, mew=0.7, zorder=5)


def _legend(figure: Figure, entries: list[Line2D]) -> None:
    figure.legend(
        handles=entries, loc="outside lower center", ncols=max(len(entries), 1), frameon=False
    )


def _linear_range(values: Floats) -> tuple[float, float]:
    low, high = float(values.min(initial=0.0)), float(values.max(initial=0.0))
    return low, high if high > low else low + 1


def _log_range(values: Floats) -> tuple[float, float]:
    visible = values[values > 1e-290]
    high = float(visible.max()) if len(visible) else 1.0
    return float(np.clip(values.min(initial=high), high / 10**_DECADES, high / 10)), high


def _round_down(value: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that `value` reaches."""
    power = 10.0 ** np.floor(np.log10(value))
    return float(max((step for step in (2, 5) if step * power <= value), default=1) * power)
