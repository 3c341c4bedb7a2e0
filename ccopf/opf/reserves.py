"""What generators must hold back to balance the forecast error."""

from dataclasses import dataclass, replace

import numpy as np

from ccopf.core.arrays import Floats, Range
from ccopf.core.notes import listing
from ccopf.errors import InfeasibleError
from ccopf.grid.network import Network
from ccopf.laws.balancing import Balancing, fixed_shares
from ccopf.laws.flow_errors import FlowErrors, flow_errors_of
from ccopf.laws.site_ptdf import SitePTDF
from ccopf.regions.base import Region


@dataclass(frozen=True, eq=False)
class Reserves:
    """With share α of its island's error Ω, a generator covers α of Ω's fall and of its rise.

    Its expected cost rises by c₂ α² σ_Ω². The totals are those of each generator's island. A link
    that passes an error on must be able to carry `link_less_mw` and `link_more_mw`. Farms keep to
    their `set_points_mw` (2 × generators, or NaN), and their caps cost `spill_per_h`.
    """

    shares: Floats
    total_fall_mw: Floats
    total_rise_mw: Floats
    total_std_mw: Floats
    link_less_mw: Floats | float = 0.0
    link_more_mw: Floats | float = 0.0
    set_points_mw: Floats | None = None
    spill_per_h: float = 0.0

    @classmethod
    def none(cls, network: Network) -> "Reserves":
        return cls(*np.zeros((4, len(network.generators.labels))))

    @classmethod
    def of(cls, network: Network, region: Region, shares: Floats) -> "Reserves":
        errors = unbalanced(network, region)
        std = region.noise.deviations(errors.totals, region.horizon_h)
        return cls.sized(errors.ptdf, shares, region.reserve_reach(errors.totals), std)

    @classmethod
    def sized(cls, ptdf: SitePTDF, shares: Floats, reach_mw: Range, std_mw: Floats) -> "Reserves":
        """For these falls and rises of the islands' total errors."""
        (fall, rise), of_links = reach_mw, ptdf.routes.of_links
        island = ptdf.network.generator_island
        of_units = shares, fall[island], rise[island], std_mw[island]
        if not of_links.nnz:
            return cls(*of_units)
        along, against = of_links.maximum(0), (-of_links).maximum(0)
        return cls(*of_units, along @ fall + against @ rise, along @ rise + against @ fall)

    def with_caps(self, network: Network, region: Region) -> "Reserves":
        """With what the caps of the region's law ask of the farms, if it has any."""
        if (caps := region.set_points) is None:
            return self
        farms = region.noise.farms(network)
        set_points_mw = np.array([farms.spread(caps.lowest_mw), farms.spread(caps.highest_mw)])
        return replace(self, set_points_mw=set_points_mw, spill_per_h=caps.spill_per_h)

    @property
    def up_mw(self) -> Floats:
        return self.shares * self.total_fall_mw

    @property
    def down_mw(self) -> Floats:
        return self.shares * self.total_rise_mw

    def output_range_mw(self, network: Network) -> Range:
        """What the reserves leave of each generator's limits."""
        units = network.generators
        least_mw, most_mw = units.min_mw + self.down_mw, units.max_mw - self.up_mw
        if self.set_points_mw is None:
            return least_mw, most_mw
        lowest_mw, highest_mw = np.clip(self.set_points_mw, least_mw, most_mw)
        return np.fmax(least_mw, lowest_mw), np.fmin(most_mw, highest_mw)

    def of_all_units_mw(self, network: Network) -> Range:
        """How far the generators and then the links must be able to move up, and down."""
        links = np.zeros(len(network.links.labels))
        up_mw = np.append(self.up_mw, links + self.link_more_mw)
        return up_mw, np.append(self.down_mw, links + self.link_less_mw)

    def link_range_mw(self, network: Network) -> Range:
        return network.links.min_mw + self.link_less_mw, network.links.max_mw - self.link_more_mw

    def expected_cost(self, network: Network) -> float:
        spread = network.costs.quadratic @ (self.shares * self.total_std_mw) ** 2
        return float(spread + self.spill_per_h)

    def as_balancing(self, network: Network) -> Balancing:
        return fixed_shares(network, self.shares)


def unbalanced(network: Network, region: Region) -> FlowErrors:
    """The region's noise with no generator responding, to which any shares' effect adds."""
    return flow_errors_of(network, region.noise, region.horizon_h, region.balancer, shared=False)


def island_reserves_mw(network: Network, region: Region) -> Range:
    """What each island must be able to move up and down, whoever balances it."""
    if not region.has_target:
        return np.zeros(len(network.references)), np.zeros(len(network.references))
    return region.reserve_reach(unbalanced(network, region).totals)


def held_by_island_mw(network: Network, region: Region, reserves: Reserves) -> Range:
    """`island_reserves_mw` as a dispatch holds them, or would if its reference did not balance."""
    if not region.balancer.uses_generators:
        return island_reserves_mw(network, region)
    fall_mw, rise_mw = np.zeros((2, len(network.references)))
    fall_mw[network.generator_island] = reserves.total_fall_mw
    rise_mw[network.generator_island] = reserves.total_rise_mw
    return fall_mw, rise_mw


def fixed_reserves(network: Network, region: Region) -> Reserves:
    """The reserves under any balancing but `optimal`. Without balancing generators they are 0."""
    balancing, units = region.balancer, network.generators
    if not (region.has_target and balancing.uses_generators):
        return Reserves.none(network)
    shares = region.flow_errors(network).ptdf.unit_shares
    reserves = Reserves.of(network, region, shares)
    check_link_room(network, region, reserves)
    lacking = reserves.up_mw + reserves.down_mw - (units.max_mw - units.min_mw)
    if (lacking > 0).any():
        raise InfeasibleError(
            f"Generator {listing(units.labels[lacking > 0])} lacks up to {lacking.max():.4g} MW of "
            f"range to hold its reserve in the {region}",
            "raise p, lower its share or use optimal balancing",
        )
    return reserves


def check_link_room(network: Network, region: Region, reserves: Reserves) -> None:
    lacking = np.subtract(*reserves.link_range_mw(network))
    if (lacking > 0).any():
        raise InfeasibleError(
            f"Link {listing(network.links.labels[lacking > 0])} lacks up to {lacking.max():.4g} MW "
            f"of range to pass on the error behind it in the {region}",
            "raise p or the link's limits",
        )
