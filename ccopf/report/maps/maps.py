"""Maps of a grid: a value on every branch, injections, flows, and the stages of a cascade."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from ccopf.core.arrays import Flags, Floats, Ints
from ccopf.grid.grid import Grid
from ccopf.grid.labels import Label, positions
from ccopf.grid.network import network_of
from ccopf.report.maps.canvas import (
    PALE,
    add_legend,
    add_note,
    canvas,
    circle,
    draw_branches,
    draw_grid,
    frame_corners,
    highlight,
    is_small,
    name_bus,
    pen_width,
)
from ccopf.report.maps.layout import Layout, extent, layout_of
from ccopf.report.style import BLUE, INK, ORANGE, RED, SKY
from ccopf.risk.cascades.stages import AT_RATING

# Darker is higher; viridis without its palest yellow, which vanishes on white.
_SCALE = ListedColormap(colormaps["viridis"](np.linspace(0.95, 0, 256)))
_STAGE_COLOURS = (INK, RED, BLUE, ORANGE, SKY)
_TRIANGLES = ((1, "^", RED), (-1, "v", BLUE))
_DECADES = 8
# The scale of injections reaches this many times the largest change away from the references.
_OFF_SCALE = 2.0
_LARGEST_MARKER_PT2 = 260.0
_HEAVY = 0.8
_MOST_LABELLED_BRANCHES = 24
# What a label takes up, as a share of the map's longer side.
_LABEL_ROOM = 0.08


def branch_map(
    grid: Grid, values: pd.Series, *, title: str, label: str, log: bool = False
) -> Figure:
    """Each branch darker and thicker the higher its value; `label` names the value and its unit.

    Branches that `values` leaves out, or gives no finite number, are grey. With `log`, the colours
    span at most eight decades below the highest value.
    """
    layout = layout_of(grid)
    figure, (axes,) = canvas(layout, title)
    shown = values[np.isfinite(values.to_numpy(dtype=float))].sort_values(kind="stable")
    numbers = shown.to_numpy(dtype=float)
    low, high = _log_range(numbers) if log else _linear_range(numbers)
    norm = LogNorm(low, high) if log else Normalize(low, high)
    share = np.asarray(norm(np.clip(numbers, low, high)))
    branches = positions(layout.branches, shown.index, "the map's values")
    draw_branches(axes, layout, branches, _SCALE(share), 1 + 2.5 * share**2)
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
        add_legend(figure, [Line2D([], [], color=PALE, label="no value")])
    return figure


def injection_map(
    grid: Grid, change_mw: pd.Series | pd.DataFrame, *, title: str, failed: Iterable[Label] = ()
) -> Figure:
    """A triangle at each bus, up or down, whose area is its change of injection in MW.

    A table gives one panel for each column, all on one scale. The `failed` branches are black.
    A reference bus can take the sum of all errors, and would dwarf them: beyond the scale of the
    other buses, its change is written out.
    """
    layout, changes_mw = layout_of(grid), pd.DataFrame(change_mw).astype(float)
    figure, panels = canvas(layout, title, changes_mw.shape[1])
    marked = positions(layout.branches, failed, "the failed branches")
    buses = positions(layout.buses, change_mw.index, "the map's injections")
    places, size_mw = layout.points[buses], np.abs(changes_mw.to_numpy())
    others_mw = size_mw[~np.isin(buses, network_of(grid).references)].max(initial=0.0)
    largest_mw = float(min(size_mw.max(initial=0.0), _OFF_SCALE * others_mw or np.inf)) or 1.0
    key = []
    for axes, (name, change) in zip(panels, changes_mw.items(), strict=True):
        if len(panels) > 1:
            axes.set_title(str(name), parse_math=False, fontsize="medium")
        if len(marked):
            key = [highlight(axes, layout, marked, INK, "fails")]
            circle(axes, layout, marked)
        for sign, marker, colour in _TRIANGLES:
            size = np.minimum(sign * change.to_numpy() / largest_mw, 1) * _LARGEST_MARKER_PT2
            x, y = layout.coordinates(places[size > 0]).T
            axes.scatter(x, y, size[size > 0], colour, marker=marker, alpha=0.7, lw=0, zorder=4)
        for row, bus in enumerate(np.flatnonzero(change.abs() > largest_mw)):
            _write_off_scale(axes, layout.coordinates(places[bus]), change.iloc[bus], row)
    for sign, marker, colour in _TRIANGLES:
        for mw in _round_down(largest_mw) * np.array([1, 0.1]):
            width_pt = np.sqrt(mw / largest_mw * _LARGEST_MARKER_PT2)
            text = f"{sign * mw:+g} MW"
            key.append(Line2D([], [], ls="", marker=marker, ms=width_pt, color=colour, label=text))
    add_legend(figure, key)
    return figure


def _write_off_scale(axes: Axes, place: Floats, change_mw: float, row: int) -> None:
    """In the nearer top corner, where the text hides least of the grid."""
    is_left = place[0] < np.mean(axes.get_xlim())
    axes.annotate(
        f"reference bus, off the scale: {change_mw:+,.5g} MW",
        (place[0], place[1]),
        (0.01 if is_left else 0.99, 0.99 - 0.05 * row),
        textcoords="axes fraction",
        ha="left" if is_left else "right",
        va="top",
        fontsize="small",
        arrowprops={"arrowstyle": "-", "lw": 0.6, "color": INK, "shrinkB": 6},
    )


def cascade_map(
    grid: Grid, cascades: Mapping[str, tuple[pd.Series, pd.Index]], *, title: str
) -> Figure:
    """One panel for each named cascade: its stage by failed branch, and its buses cut off.

    Where the cascades touch only a corner of a large grid, the panels show that detail.
    """
    layout = layout_of(grid)
    failed = [branch for stages, _ in cascades.values() for branch in stages.index]
    window = layout.detail(positions(layout.branches, failed, "the cascade"))
    figure, panels = canvas(layout, title, len(cascades), window)
    last = len(_STAGE_COLOURS)
    key: dict[int, Line2D] = {}
    for axes, (name, (stages, cut_off)) in zip(panels, cascades.items(), strict=True):
        axes.set_title(name, parse_math=False, fontsize="medium")
        branches = positions(layout.branches, stages.index, "the cascade")
        shown = np.minimum(stages.to_numpy(dtype=int), last)
        for stage in np.unique(shown)[::-1]:
            text = f"stage {stage} and later" if stage == last else f"stage {stage}"
            colour = _STAGE_COLOURS[stage - 1]
            key[stage] = highlight(axes, layout, branches[shown == stage], colour, text)
        circle(axes, layout, branches[shown == 1])
        if len(cut_off):
            places = layout.points[positions(layout.buses, cut_off, "the cascade")]
            x, y = layout.coordinates(places).T
            (key[last + 1],) = axes.plot(
                x, y, "s", ms=4 * pen_width(layout), mfc="white", mec="#444444", label="bus cut off"
            )
    add_legend(figure, [key[entry] for entry in sorted(key)])
    return figure


def draw_marked_grid(
    axes: Axes, grid: Grid, colours: pd.Series, buses: pd.Index, *, title: str
) -> None:
    """The grid on one panel, with these branches in their colours and these buses as stars."""
    layout = layout_of(grid)
    branches = positions(layout.branches, colours.index, "the marked branches")
    starred = positions(layout.buses, buses, "the marked buses")
    at_stars = np.isin(layout.from_bus, starred) | np.isin(layout.to_bus, starred)
    window = layout.detail(np.union1d(branches, np.flatnonzero(at_stars)))
    draw_grid(axes, layout, window)
    add_note(axes, layout)
    axes.set_title(title if window is None else f"{title} (detail)")
    # A dark edge sets light colours off from the pale grid.
    for width_pt, shades in ((5.5, [INK] * len(branches)), (4.0, list(colours))):
        pens = np.full(len(branches), width_pt / pen_width(layout))
        draw_branches(axes, layout, branches, to_rgba_array(shades), pens)
    x, y = layout.coordinates(layout.points[starred]).T
    axes.plot(x, y, "*", ms=13, mfc="white", mec=INK, zorder=6)
    if not is_small(layout):
        for bus in starred:
            name = name_bus(axes, layout, bus, str(layout.buses[bus]))
            name.set_bbox({"color": "white", "alpha": 0.8, "pad": 1})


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


def flow_map(
    grid: Grid,
    states: Mapping[str, tuple[pd.Series, Iterable[Label]]],
    rating_mw: pd.Series,
    *,
    title: str,
) -> Figure:
    """Two panels a row, one for each named state: its flows in MW, and the branches it has lost.

    The flows and the ratings go by branch, in the grid's order. A small grid shows each rated
    branch's loading and direction.
    """
    layout = layout_of(grid)
    loadings = [(flow_mw / rating_mw).to_numpy() for flow_mw, _ in states.values()]
    losses = [positions(layout.branches, lost, "the lost branches") for _, lost in states.values()]
    overloads = [np.flatnonzero(np.abs(loading) >= 1 - AT_RATING) for loading in loadings]
    window = layout.detail(np.concatenate([*losses, *overloads]))
    figure, panels = canvas(layout, title, 2, window, rows=len(states) // 2)
    places = _label_places(layout)
    key = {}
    for axes, name, loading, lost, over in zip(
        panels, states, loadings, losses, overloads, strict=True
    ):
        axes.set_title(name, parse_math=False, fontsize="medium")
        heavy = np.setdiff1d(np.flatnonzero(np.abs(loading) >= _HEAVY), over)
        for branches, colour, text in (
            (heavy, BLUE, f"{_HEAVY:.0%} of its rating or more"),
            (over, RED, "at or over its rating"),
            (lost, INK, "lost"),
        ):
            if len(branches):
                key[text] = highlight(axes, layout, branches, colour, text)
        if places is not None:
            _write_loadings(axes, layout, places, loading, np.isfinite(rating_mw.to_numpy()), lost)
    entries = [key[text] for text in sorted(key)]
    if places is not None:
        text = "flow, in % of the rating"
        entries.append(Line2D([], [], ls="", marker=r"$\rightarrow$", ms=11, color=INK, label=text))
    add_legend(figure, entries)
    return figure


def _label_places(layout: Layout) -> Floats | None:
    """A place on each branch that is clear of the others; None if the map has no room for that."""
    size = extent(layout.points)
    lengths = np.abs(layout.points[layout.to_bus] - layout.points[layout.from_bus])
    if len(lengths) > _MOST_LABELLED_BRANCHES or lengths.min() <= _LABEL_ROOM * size:
        return None
    low, high = layout.coordinates(frame_corners(layout, layout.points))
    places = np.zeros((0, 2))
    for _, start, end, _ in layout.paths:
        tries = start + np.outer([0.5, 0.0, 1.0], end - start)
        gaps = np.linalg.norm((tries[:, None] - places) / [layout.stretch, 1], axis=-1)
        # Many parallel branches bow out of the frame.
        is_inside = ((low <= tries) & (tries <= high)).all(axis=1)
        is_clear = (gaps > _LABEL_ROOM * size).all(axis=1) & is_inside
        if not is_clear.any():
            return None
        places = np.vstack([places, tries[is_clear.argmax()]])
    return places


def _write_loadings(
    axes: Axes, layout: Layout, places: Floats, loading: Floats, rated: Flags, lost: Ints
) -> None:
    """Along each branch, with an arrow the way that the power goes."""
    steps = layout.points[layout.to_bus] - layout.points[layout.from_bus]
    for branch in np.union1d(np.flatnonzero(rated), lost):
        percent = f"{abs(loading[branch]):.0%}"
        flow = steps[branch] * (-1 if loading[branch] < 0 else 1)
        # Text reads from left to right, so a flow to the left turns its arrow instead.
        is_leftward = flow.real < 0
        text = f"← {percent}" if is_leftward else f"{percent} →"
        x, y = places[branch]
        axes.text(
            x,
            y,
            "lost" if branch in lost else percent if percent == "0%" else text,
            rotation=float(np.angle(-flow if is_leftward else flow, deg=True)),
            rotation_mode="anchor",
            ha="center",
            va="center",
            fontsize="medium" if len(steps) <= _MOST_LABELLED_BRANCHES / 2 else "x-small",
            bbox={"color": "white", "pad": 0.8},
            zorder=6,
            in_layout=False,
        )
