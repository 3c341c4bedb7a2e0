"""What all maps of a grid share: the pale grid, bold branches, names and the legend."""

from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text

from ccopf.core.arrays import Floats, Ints
from ccopf.report.maps.layout import Layout, Points, bounding_corners, extent
from ccopf.report.style import INK, new_figure

PALE = "#C4C4C4"
_MOST_NAMED_BUSES = 40
# Clear of the largest marker that a map puts on a bus.
_NAME_GAP_PT = 8.5
# Making room for a longer name at the edge would leave little for the map.
_LONGEST_FITTED_NAME = 16


def canvas(
    layout: Layout, title: str, columns: int = 1, window: Points | None = None, rows: int = 1
) -> tuple[Figure, list[Axes]]:
    """A figure shaped like the grid, or a `window` on it, with the grid pale on every panel."""
    seen = layout.points if window is None else window
    width, height = np.ptp(seen.real), np.ptp(seen.imag)
    shape = float(np.clip(height / (width or 1.0), 0.45, 1.35))
    panel_in = (6.4 if columns == 1 else 4.8) / max(shape, 1.0) ** 0.5
    width_in = panel_in + 1.2 / columns
    # Panels side by side fill their width, and must leave height for their own titles.
    size_in = width_in, (panel_in if columns == 1 else width_in) * shape + 1.5 / rows**0.5
    figure, panels = new_figure(columns, rows, size_in=size_in)
    heading = title if window is None else f"{title} (detail)"
    figure.suptitle(fill(heading, int(10 * figure.get_figwidth())), parse_math=False)
    for axes in panels:
        draw_grid(axes, layout, window)
    add_note(panels[-columns], layout)
    return figure, panels


def draw_grid(axes: Axes, layout: Layout, window: Points | None = None) -> None:
    """Every branch pale, and every bus as a dot; on a small grid, with its name."""
    pen = pen_width(layout)
    # One line with gaps draws a large grid many times faster than a line for each branch.
    gaps = np.full((len(layout.paths), 1, 2), np.nan)
    axes.plot(*np.hstack([layout.paths, gaps]).reshape(-1, 2).T, color=PALE, lw=pen, zorder=1)
    places = layout.coordinates(layout.points)
    axes.plot(*places.T, "o", ms=2.5 * pen, mew=0, color="#808080", zorder=1.5)
    if is_small(layout):
        for bus in range(len(places)):
            name_bus(axes, layout, bus, str(layout.buses[bus]))
    _frame(axes, layout, layout.points if window is None else window)


def is_small(layout: Layout) -> bool:
    """Whether there is room to name every bus."""
    return len(layout.points) <= _MOST_NAMED_BUSES


def name_bus(axes: Axes, layout: Layout, bus: int, text: str) -> Text:
    """Write beside a bus, in the widest gap between its branches."""
    ends = np.concatenate(
        [layout.to_bus[layout.from_bus == bus], layout.from_bus[layout.to_bus == bus]]
    )
    angles = np.sort(np.angle(layout.points[ends] - layout.points[bus])) if len(ends) else [0.0]
    gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
    away = np.exp(1j * (angles[gaps.argmax()] + gaps.max() / 2))
    x, y = layout.coordinates(layout.points[[bus]])[0]
    name = axes.annotate(
        text,
        (x, y),
        (_NAME_GAP_PT * away.real, _NAME_GAP_PT * away.imag),
        textcoords="offset points",
        ha="left" if away.real > 0.4 else "right" if away.real < -0.4 else "center",
        va="bottom" if away.imag > 0.4 else "top" if away.imag < -0.4 else "center",
        zorder=7,
    )
    name.set(parse_math=False, fontsize="small", in_layout=len(text) <= _LONGEST_FITTED_NAME)
    return name


def add_note(axes: Axes, layout: Layout) -> None:
    """Say below the map which of its places are not real ones."""
    if layout.note:
        axes.annotate(
            fill(layout.note, 70),
            (0, 0),
            (0, -42 if layout.geographic else -8),
            xycoords="axes fraction",
            textcoords="offset points",
            va="top",
            fontsize="small",
            color="#555555",
        )


def frame_corners(layout: Layout, seen: Points) -> Points:
    """The lower left and upper right corner of a map that shows these points."""
    margin = (0.1 if is_small(layout) else 0.06) * (extent(seen) or 1.0)
    return np.asarray(bounding_corners(seen) + margin * np.array([-1 - 1j, 1 + 1j]))


def _frame(axes: Axes, layout: Layout, seen: Points) -> None:
    x, y = layout.coordinates(frame_corners(layout, seen)).T
    axes.set(xlim=x, ylim=y, aspect=layout.stretch)
    axes.grid(False)
    if layout.geographic:
        axes.set(xlabel="Longitude (°E)", ylabel="Latitude (°N)")
    else:
        axes.set_axis_off()


def pen_width(layout: Layout) -> float:
    """The width of a plain branch, in points: finer on a larger grid."""
    return float(np.clip(3.2 * len(layout.points) ** -0.22, 0.25, 1.6))


def draw_branches(
    axes: Axes, layout: Layout, branches: Ints, colours: Floats, pens: Floats
) -> None:
    """Later branches lie on top. A short one gets a dot as well."""
    widths = pen_width(layout) * pens
    lines = LineCollection(
        list(layout.paths[branches]), colors=colours, linewidths=widths, capstyle="round", zorder=2
    )
    axes.add_collection(lines)
    short = layout.short[branches]
    x, y = layout.paths[branches[short]].mean(axis=1).T
    axes.scatter(x, y, (2.2 * widths[short]) ** 2, colours[short], linewidths=0, zorder=3)


def highlight(axes: Axes, layout: Layout, branches: Ints, colour: str, text: str) -> Line2D:
    """Draw the branches boldly, and return their entry for the legend."""
    pens = np.full(len(branches), max(2.5, 2 / pen_width(layout)))
    draw_branches(axes, layout, branches, to_rgba_array([colour] * len(branches)), pens)
    return Line2D([], [], color=colour, lw=2.5, label=text)


def circle(axes: Axes, layout: Layout, branches: Ints) -> None:
    """Rings that lead the eye to a few branches among many."""
    if not is_small(layout):
        x, y = layout.paths[branches].mean(axis=1).T
        axes.plot(x, y, "o", ms=15, mfc="none", mec=INK, mew=0.7, zorder=5)


def add_legend(figure: Figure, entries: list[Line2D]) -> None:
    figure.legend(
        handles=entries, loc="outside lower center", ncols=max(len(entries), 1), frameon=False
    )
