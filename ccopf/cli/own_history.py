"""A grid's own history on the command line: it is used unless an option names other errors."""

from typing import TYPE_CHECKING

from ccopf.cli.law_options import NoiseOptions

if TYPE_CHECKING:
    from ccopf.grid.grid import Grid
    from ccopf.regions.base import Region


def default_law(
    noise: NoiseOptions, grid: "Grid", region: "Region", *, samples: int | None = None
) -> "Region":
    """The region on the grid's history if that can serve. Samples can be drawn from sites alone."""
    from ccopf.laws.history.own import NEEDS_DRAWS
    from ccopf.regions.own_history import on_own_history

    if samples is not None:
        pass_over_history(noise, grid, NEEDS_DRAWS)
        return region
    return region if noise.names_errors else on_own_history(grid, [region])[0]


def pass_over_history(noise: NoiseOptions, grid: "Grid", objection: str | None = None) -> None:
    """Say that a study does without the history; by default because it needs normal errors."""
    from ccopf.laws.history.own import NEEDS_NORMAL, own_history, say_unused

    if not noise.names_errors and own_history(grid) is not None:
        say_unused(grid, objection or NEEDS_NORMAL)
