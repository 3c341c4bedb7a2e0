"""What generators must hold back to balance the forecast error."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ccopf.core.arrays import Floats, Range
from ccopf.core.notes import listing
from ccopf.errors import InfeasibleError
from ccopf.grid.network import Network
from ccopf.laws.balancing import Balancing, as_balancing
from ccopf.laws.flow_errors import FlowErrors, flow_errors_of
from ccopf.regions.base import Region


@dataclass(frozen=True, eq=False)
class Reserves:
    """With share α of its island's error Ω, a generator covers α of Ω's fall and of its rise.

    Its expected cost rises by c₂ α² σ_Ω². The totals are those of each generator's island.
    """

    shares: Floats
    total_fall_mw: Floats
    total_rise_mw: Floats
    total_std_mw: Floats

    @classmethod
    def none(cls, network: Network) -> "Reserves":
        return cls(*np.zeros((4, len(network.generators.labels))))

    @classmethod
    def of(cls, network: Network, region: Region, shares: Floats) -> "Reserves":
        totals, island = unbalanced(network, region).totals, network.island[network.generators.bus]
        fall, rise = region.reserve_reach(totals)
        std = region.noise.deviations(totals, region.horizon_h)
        return cls(shares, fall[island], rise[island], std[island])

    @property
    def up_mw(self) -> Floats:
        return self.shares * self.total_fall_mw

    @property
    def down_mw(self) -> Floats:
        return self.shares * self.total_rise_mw

    def output_range_mw(self, network: Network) -> Range:
        """What the reserves leave of each generator's limits."""
        units = network.generators
        return units.min_mw + self.down_mw, units.max_mw - self.up_mw

    def expected_cost(self, network: Network) -> float:
        return float(network.costs.quadratic @ (self.shares * self.total_std_mw) ** 2)

    def as_balancing(self, network: Network) -> Balancing:
        return Balancing(shares=pd.Series(self.shares, network.generators.labels))


def unbalanced(network: Network, region: Region) -> FlowErrors:
    """The region's noise with no generator responding, to which any shares' effect adds."""
    return flow_errors_of(network, region.noise, region.horizon_h, as_balancing("slack"))


def island_reserves_mw(network: Network, region: Region) -> Range:
    """What each island must be able to move up and down, whoever balances it."""
    if not region.has_target:
        return np.zeros(len(network.references)), np.zeros(len(network.references))
    return region.reserve_reach(unbalanced(network, region).totals)


def fixed_reserves(network: Network, region: Region) -> Reserves:
    """The reserves under any balancing but `optimal`. Without balancing generators they are 0."""
    balancing, units = region.balancer, network.generators
    if not (region.has_target and balancing.uses_generators):
        return Reserves.none(network)
    sites = unbalanced(network, region).ptdf.sites
    reserves = Reserves.of(network, region, balancing.generator_shares(network, sites))
    lacking = reserves.up_mw + reserves.down_mw - (units.max_mw - units.min_mw)
    if (lacking > 0).any():
        raise InfeasibleError(
            f"Generator {listing(units.labels[lacking > 0])} lacks up to {lacking.max():.4g} MW of "
            f"range to hold its reserve in the {region}",
            "raise p, lower its share or use optimal balancing",
        )
    return reserves
