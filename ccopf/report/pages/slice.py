"""Capacity regions in the plane of two injections."""

from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from ccopf.core.arguments import format_hours
from ccopf.regions.names import in_words
from ccopf.report.page import Chart, Page, Table, format_cell
from ccopf.report.style import GREY, INK, new_figure, plain, region_look
from ccopf.report.wording import branch_names, law_caveat
from ccopf.studies.slices.result import SliceResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SIZE_IN = (8.4, 5.0)
_BESIDE: dict[str, Any] = {
    "loc": "upper left",
    "bbox_to_anchor": (1, 1),
    "frameon": False,
    "fontsize": "small",
}
# Paul Tol's light colours, so that no zone looks like one of the regions.
_ZONES = ("#77AADD", "#EE8866", "#EEDD88", "#FFAABB", "#99DDFF", "#44BB99", "#BBCC33", "#AAAA00")


def page(result: SliceResult) -> Page:
    first, second = result.point_mw.index
    figures = {
        "slice": Chart(
            f"The net injections at buses {first} and {second} that each region allows.",
            partial(_region_figure, result),
        )
    }
    if not result.weakest.empty:
        figures["weakest"] = Chart(
            "The line with the least decay rate for a current overload, at each point within the "
            "ratings. Lines that tie share a zone.",
            partial(_weakest_figure, result),
        )
        figures["map"] = Chart(
            "The grid beside the slice. Each line that is somewhere the weakest has the colour of "
            "its zone, and stars mark the two buses.",
            partial(_map_figure, result),
        )
    regions = result.regions.dropna(axis="columns", how="all").reset_index()
    return Page(
        f"Capacity regions of {result.grid.name} at buses {first} and {second}",
        [*_answer(result), *(law_caveat(result.law) if len(result.regions) > 1 else ())],
        figures,
        [Table("Regions", regions, 12), Table("Where each line is the weakest", result.weakest)],
        {
            "Target": f"p = {result.p:.3g} within {format_hours(result.horizon_h)}",
            "Other injections": "fixed; the reference bus takes up the difference",
            "Balancing of errors": str(result.balancing),
            "Limits": "line ratings only, not those of generators or angles",
            "Curved regions": "polygons from the inside, short of under 0.1% of the area",
        },
    )


def _answer(result: SliceResult) -> list[str]:
    regions, (first, second) = result.regions, result.point_mw.index
    whole_mw2 = result.areas_mw2["deterministic"]
    if whole_mw2 == 0:
        return [f"No net injections at buses {first} and {second} keep all lines within ratings."]
    answer = [
        f"The ratings allow an area of {whole_mw2:,.6g} MW² of net injections at buses {first} "
        f"and {second}."
    ]
    shares = regions["share"].drop("deterministic")
    if len(shares):
        kept = [
            f"the {in_words(name)} region " + (f"keeps {share:.1%}" if share else "is empty")
            for name, share in shares.items()
        ]
        target = f"p = {result.p:.3g} and {format_hours(result.horizon_h)}"
        answer.insert(0, f"Of the area that the ratings allow, at {target}, {', '.join(kept)}.")
    outside = [f"the {in_words(name)} region" for name in regions.index[~regions["holds_point"]]]
    place = f"outside {', '.join(outside)}" if outside else "inside every region"
    x_mw, y_mw = result.point_mw
    answer.append(f"The operating point ({x_mw:,.6g} MW, {y_mw:,.6g} MW) is {place}.")
    if not result.weakest.empty:
        zone = result.weakest[result.weakest["zone"] == 1]
        answer.append(
            f"Over {zone['area_mw2'].iloc[0] / whole_mw2:.1%} of the ratings' area, the weakest "
            f"{'are' if len(zone) > 1 else 'is'} {branch_names(list(zone['branch']))}."
        )
    return answer


def _region_figure(result: SliceResult) -> "Figure":
    figure, (panel,) = new_figure(size_in=_SIZE_IN)
    _draw_regions(panel, result)
    panel.legend(**_BESIDE)
    return figure


def _weakest_figure(result: SliceResult) -> "Figure":
    figure, (panel,) = new_figure(size_in=_SIZE_IN)
    _draw_zones(panel, result)
    panel.legend(**_BESIDE)
    return figure


def _map_figure(result: SliceResult) -> "Figure":
    from ccopf.report.maps.maps import draw_marked_grid

    figure, (regions, zones, on_map) = new_figure(3, size_in=(4.2, 6.0))
    _draw_regions(regions, result)
    _draw_zones(zones, result)
    for panel in (regions, zones):
        panel.legend(**_BESIDE | {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16)})
    colours = result.weakest.set_index("branch")["zone"].map(_zone_colour)
    colours = colours[colours.index.isin(result.grid.branches.index)]
    title = "Those lines, and the two buses"
    draw_marked_grid(on_map, result.grid, colours, result.point_mw.index, title=title)
    return figure


def _draw_regions(panel: "Axes", result: SliceResult) -> None:
    from matplotlib.colors import to_rgb

    for name, row in result.regions.iterrows():
        x_mw, y_mw = _outline(result, str(name))
        colour = region_look(str(name))[0]
        size = f"{format_cell(row['area_mw2'])} MW²" if row["area_mw2"] else "empty"
        if row["standard_error_mw2"] > 0:
            size = f"{format_cell(row['area_mw2'])} ± {row['standard_error_mw2']:.2g} MW²"
        tint = [0.75 + 0.25 * part for part in to_rgb(colour)]
        panel.fill(
            x_mw, y_mw, facecolor=tint, edgecolor=colour, label=f"{plain(in_words(name))}: {size}"
        )
        # Edges go on top, so that a region that is not nested stays visible.
        panel.fill(x_mw, y_mw, fill=False, edgecolor=colour, linewidth=1.3, zorder=2)
    _finish(panel, result, f"Regions at p = {result.p:.3g} and {format_hours(result.horizon_h)}")


def _draw_zones(panel: "Axes", result: SliceResult) -> None:
    pieces = result.zone_vertices.groupby("zone")
    zones = zip(result.weakest.groupby("zone"), pieces, strict=True)
    for zone, ((_, lines), (_, vertices)) in enumerate(zones, start=1):
        for _, piece in vertices.groupby("piece"):
            (patch,) = panel.fill(piece["x_mw"], piece["y_mw"], color=_zone_colour(zone), lw=0.8)
        if zone <= len(_ZONES) + 1:
            patch.set_label(_zone_label(lines) if zone <= len(_ZONES) else "other lines")
    panel.fill(*_outline(result, "deterministic"), fill=False, edgecolor=INK, linewidth=1)
    _finish(panel, result, "The weakest line")


def _zone_colour(zone: int) -> str:
    return _ZONES[zone - 1] if zone <= len(_ZONES) else GREY


def _zone_label(lines: pd.DataFrame) -> str:
    names = [
        plain(f"{branch} ({start}–{end})", 32)
        for branch, start, end in lines[["branch", "from_bus", "to_bus"]].itertuples(index=False)
    ]
    shown = names if len(names) <= 3 else [*names[:2], f"{len(names) - 2} more"]
    return "branch " + "\n= ".join(shown) + f": {format_cell(lines['area_mw2'].iloc[0])} MW²"


def _outline(result: SliceResult, region: str) -> tuple[pd.Series, pd.Series]:
    vertices = result.vertices[result.vertices["region"] == region]
    return vertices["x_mw"].astype(float), vertices["y_mw"].astype(float)


def _finish(panel: "Axes", result: SliceResult, title: str) -> None:
    first, second = (f"Net injection at bus {plain(bus, 30)} (MW)" for bus in result.point_mw.index)
    panel.plot(*result.point_mw, "o", color="white", markeredgecolor=INK, label="operating point")
    panel.set(xlabel=first, ylabel=second, title=title)
