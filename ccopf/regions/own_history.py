"""Regions that were built on a grid's sites, moved to its own history where they allow that."""

from collections.abc import Sequence
from dataclasses import replace

from ccopf.grid.grid import Grid
from ccopf.laws.history.law import History
from ccopf.laws.history.own import objection_to, own_history, say_unused, say_used
from ccopf.regions.base import Region


def objection_of(region: Region, history: History) -> str | None:
    """Why the history cannot serve this region's criterion, horizon or p; None if it can."""

    def check() -> None:
        moved = replace(region, noise=history)
        moved.check_law()
        history.record.steps_in(region.horizon_h)
        moved.check_data()

    return objection_to(check)


def on_own_history(grid: Grid, regions: Sequence[Region]) -> list[Region]:
    """Each region on the grid's history if it can be, and else as it is. The user is told which."""
    history = own_history(grid)
    if history is None:
        return list(regions)
    objections = [objection_of(region, history) for region in regions]
    raised = [objection for objection in objections if objection]
    if len(raised) < len(regions):
        say_used(grid)
    if len(raised) == len(regions):
        say_unused(grid, raised[0])
    elif raised:
        say_unused(grid, raised[0], f"at {len(raised)} of the {len(regions)} points")
    return [
        region if objection else replace(region, noise=history)
        for region, objection in zip(regions, objections, strict=True)
    ]
