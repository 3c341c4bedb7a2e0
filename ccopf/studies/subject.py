"""The dispatch that a study of risk, paths or cascades is about: given, or solved for."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import pandas as pd

from ccopf.core.notes import warn
from ccopf.grid.grid import Grid
from ccopf.grid.network import network_of
from ccopf.laws.balancing import Balancing
from ccopf.opf.calls import solve_opf
from ccopf.opf.result import OPFResult
from ccopf.regions.base import Region
from ccopf.regions.security.failures import Security

Origin = Literal["solved", "injections", "grid file"]


@dataclass(frozen=True, eq=False)
class Subject:
    """The `given_mw` injections, else the region's cheapest dispatch, else the grid's own.

    Nothing is solved until it is asked for, so that a study can refuse its other inputs first.
    """

    grid: Grid
    region: Region
    security: Security | bool = False
    given_mw: pd.Series | None = None

    @property
    def origin(self) -> Origin:
        if self.given_mw is not None:
            return "injections"
        if self.region.has_target or network_of(self.grid).costs.are_complete:
            return "solved"
        return "grid file"

    @cached_property
    def solved(self) -> OPFResult | None:
        if self.origin == "solved":
            return solve_opf(self.grid, self.region, n_1=self.security)
        if self.origin == "grid file":
            warn("The grid has no costs to solve with, so the dispatch in its file is assessed.")
        elif self.region.has_target:
            warn("With --injections nothing is solved; --region only sets the default event.")
        return None

    @property
    def injections_mw(self) -> pd.Series | None:
        """None stands for the dispatch in the grid's file."""
        return self.given_mw if self.solved is None else self.solved.injections

    @property
    def balancing(self) -> Balancing:
        """With the shares that the solve has chosen, if it chose any."""
        return self.region.balancer if self.solved is None else self.solved.balancing
