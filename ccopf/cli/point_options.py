"""The options that give an operating point, or solve for one."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import ccopf
from ccopf.cli.idle import warn_idle
from ccopf.cli.options import Injections, NoiseOptions, RegionOptions
from ccopf.cli.security_options import SecurityOptions
from ccopf.core.errors import warn

if TYPE_CHECKING:
    import pandas as pd

    from ccopf.grid.grid import Grid
    from ccopf.laws.balancing import Balancing
    from ccopf.opf.result import OPFResult
    from ccopf.regions.base import Region
    from ccopf.regions.security.failures import Security


class Point(NamedTuple):
    """An operating point. Without injections it is the dispatch in the grid's file."""

    injections_mw: "pd.Series | None"
    balancing: "Balancing"
    region: "Region"
    security: "Security | bool"
    solved: "OPFResult | None"


@dataclass(frozen=True)
class PointOptions(SecurityOptions, RegionOptions):
    """An operating point to assess: read from a file, or solved for."""

    injections: Injections = None

    def find(self, grid: "Grid", noise: NoiseOptions) -> Point:
        from ccopf.grid.network import network_of
        from ccopf.laws.balancing import as_balancing

        region, security = self.build(grid, noise), self.security()
        given = Point(None, as_balancing(region.balancing), region, security, None)
        if self.injections is not None:
            if region.has_target:
                warn("With --injections nothing is solved; --region only sets the default event.")
            warn_idle("p reserve_p", "nothing is solved with --injections")
            return given._replace(injections_mw=ccopf.read_injections(self.injections))
        if not (region.has_target or network_of(grid).costs.are_complete):
            warn("The grid has no costs to solve with, so the dispatch in its file is assessed.")
            return given
        result = ccopf.solve_opf(grid, region, n_1=security)
        return Point(result.injections, result.balancing, region, security, result)
