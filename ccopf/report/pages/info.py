"""What a grid holds."""

from functools import partial
from math import isfinite
from typing import TYPE_CHECKING, Any

from ccopf.grid.description import GridDescription
from ccopf.grid.grid import Grid
from ccopf.report.page import Chart, Page, Table
from ccopf.report.wording import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def page(result: GridDescription) -> Page:
    grid, summary = result.grid, result.summary()
    rated = summary["rated_branches"] > 0
    tables = [Table("Islands", result.islands.reset_index(), 10 if summary["islands"] > 1 else 0)]
    if summary["sites"]:
        sites = grid.sites.dropna(axis=1, how="all").reset_index()
        tables.append(Table("Uncertain sites", sites, 0))
    caption = f"The grid, with each branch coloured by its {'rating' if rated else 'reactance'}."
    return Page(
        f"The grid {grid.name}",
        [_size(summary), _power(summary), *_readiness(summary)],
        {"grid": Chart(caption, partial(_map, grid, rated))} if summary["branches"] else {},
        tables,
        {"Base of the per-unit reactances": f"{grid.base_mva:g} MVA"},
    )


def _size(summary: dict[str, Any]) -> str:
    parts = []
    for one, many in (
        ("bus", "buses"),
        ("branch", "branches"),
        ("generator", "generators"),
        ("link", "links"),
    ):
        idle = summary[many] - summary[f"{many}_in_service"]
        if summary[many] or many != "links":
            count = counted(summary[many], one, many)
            parts.append(f"{count} ({idle:,} out of service)" if idle else count)
    return f"{', '.join(parts[:-1])} and {parts[-1]}, in {counted(summary['islands'], 'island')}."


def _power(summary: dict[str, Any]) -> str:
    load, demand, capacity = summary["load_mw"], summary["demand_mw"], summary["capacity_mw"]
    text = f"The load is {load:,.6g} MW" if abs(load) < 1e5 else f"The load is {load:,.0f} MW"
    if abs(demand - load) >= 0.05:
        text += f" ({demand:,.1f} MW with shunts, and without buses out of service)"
    supply = f"up to {capacity:,.1f} MW" if isfinite(capacity) else "any amount"
    return f"{text}, and the generators in service can give {supply}."


def _readiness(summary: dict[str, Any]) -> list[str]:
    """What the grid has, or lacks, for a study."""
    rated, unpriced, sites = (
        summary[key] for key in ("rated_branches", "generators_without_cost", "sites")
    )
    sentences = [
        f"Branches in service with a rating: {rated:,} of {summary['branches_in_service']:,}."
        if rated
        else "No branch has a rating, so no line can overload and no region can bind."
    ]
    if unpriced:
        sentences.append(
            f"No cost is given for {counted(unpriced, 'generator')}: the grid serves for risk and "
            "load shedding, but not for an OPF."
        )
    sentences.append(
        f"It comes with {counted(sites, 'uncertain site')}."
        if sites
        else "It comes without uncertain sites; give them with --sites or --renewables."
    )
    return sentences


def _map(grid: Grid, rated: bool) -> "Figure":
    from ccopf.report.maps.maps import branch_map

    branches = grid.branches.query("in_service")
    if rated:
        return branch_map(
            grid, branches["rating_mw"], title=grid.name, label="Rating (MW)", log=True
        )
    reactance = branches["reactance_pu"].abs()
    return branch_map(grid, reactance, title=grid.name, label="Reactance (per unit)", log=True)
