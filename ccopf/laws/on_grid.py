"""The law that a call's `noise` stands for on a grid."""

from ccopf.grid.grid import Grid
from ccopf.grid.network import network_of
from ccopf.laws.history.law import History
from ccopf.laws.history.other_sites import with_other_sites
from ccopf.laws.history.own import NEEDS_NORMAL, own_history, say_unused
from ccopf.laws.history.screening import screened
from ccopf.laws.noise import Noise
from ccopf.laws.sites import Sites, as_noise, with_default_lead


def noise_for(
    source: Noise | Sites | None, grid: Grid, horizon_h: float, lead_h: float | None = None
) -> Noise:
    """The noise at a horizon: by default the grid's sites, and beside a history its other sites.

    `lead_h` is for errors that state none; by default it is the horizon. A study that can use a
    grid's own history has put that in the place of None before.
    """
    if source is None:
        source = Sites(grid.sites)
        if own_history(grid) is not None:
            say_unused(grid, NEEDS_NORMAL)
    if isinstance(source, History):
        history = screened(source, network_of(grid))
        return with_other_sites(history, grid, horizon_h, lead_h or horizon_h)
    return as_noise(source if lead_h is None else with_default_lead(source, lead_h), horizon_h)


def at_the_moment_of(source: Noise | Sites | None, grid: Grid) -> Grid:
    """The grid with the wind of the moment that the errors are for, if they are for one."""
    return source.at_its_moment(grid) if isinstance(source, Noise) else grid
