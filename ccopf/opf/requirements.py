"""What a region asks of a dispatch, in the terms that the engine and the cvxpy model share."""

from dataclasses import dataclass

import numpy as np

from ccopf.core.arrays import Floats, Range
from ccopf.grid.network import Network
from ccopf.laws.history.law import History
from ccopf.opf.reserves import Reserves, check_link_room, fixed_reserves
from ccopf.opf.shares import ShareCones
from ccopf.regions.base import Region
from ccopf.regions.deterministic import Deterministic
from ccopf.regions.shape import Shape
from ccopf.regions.support import has_convex_shares


@dataclass(frozen=True, eq=False)
class Requirements:
    """`shape` and `reserves` are known before the solve. `cones` hold what depends on shares.

    The shape includes the limits on angle differences. If it `is_partial`, it holds only the
    limits that matter near no flow, and `bounds_mw` gives those near other flows. Where caps
    are chosen, these are the ratings, and the region whose overloads are `counted` is apart.
    """

    network: Network
    region: Region
    shape: Shape
    reserves: Reserves
    cones: ShareCones | None = None
    is_partial: bool = False
    counted: Region | None = None

    @property
    def has_cuts(self) -> bool:
        return self.region.is_coupled or self.cones is not None or self.counted is not None

    def bounds_mw(self, near_mw: Floats) -> Range:
        """Each branch's own limits, as far as they matter near these flows."""
        if self.is_partial:
            return self.region.bounds_mw(self.network, near_mw)
        return self.shape.lower_mw, self.shape.upper_mw

    def settled(self, chosen_shares: Floats) -> "Requirements":
        """The same, once a solver has chosen the shares."""
        if self.cones is None:
            return self
        network, region = self.network, self.cones.settled(chosen_shares)
        reserves = self.cones.reserves(chosen_shares).with_caps(network, region)
        return Requirements(network, region, Shape(*region.bounds_mw(network)), reserves)


def requirements(network: Network, region: Region, *, lazy: bool = False) -> Requirements:
    """Raises `InfeasibleError` if the region is empty, or a generator cannot hold its reserve."""
    if isinstance(region.noise, History) and region.noise.worth is not None:
        region.refuse_overheated(network)
        plain = Deterministic(region.noise, horizon_h=region.horizon_h, balancing=region.balancer)
        ratings = Shape(*network.flow_bounds_mw)
        return Requirements(network, plain, ratings, Reserves.none(network), counted=region)
    if region.balancer.is_optimal and has_convex_shares(region):
        ratings, cones = Shape(*network.flow_bounds_mw), ShareCones(network, region)
        check_link_room(network, region, cones.unshared)
        return Requirements(
            network, region, ratings, cones.unshared.with_caps(network, region), cones
        )
    is_partial = lazy and region.is_screened
    shape = region.shape(network, np.zeros(len(network.branches)) if is_partial else None)
    shape = Shape(*shape.within(*network.flow_bounds_mw), shape.coupling)
    reserves = fixed_reserves(network, region).with_caps(network, region)
    return Requirements(network, region, shape, reserves, None, is_partial)
