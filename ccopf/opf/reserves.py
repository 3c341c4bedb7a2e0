"""What generators must hold back to balance the forecast error."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ccopf.arrays import Floats
from ccopf.errors import InfeasibleError, UnsupportedError, listing
from ccopf.grid.network import Network
from ccopf.regions.base import Region
from ccopf.uncertainty.balancing import Balancing, as_balancing
from ccopf.uncertainty.exposure import Exposure, exposure_of
from ccopf.uncertainty.noise import GaussianNoise

SLACK = as_balancing("slack")


@dataclass(frozen=True, eq=False)
class Reserves:
    """A generator with share α of an error Ω holds z α σ_Ω both ways, with z = Φ⁻¹(1 − p).

    Its expected cost rises by c₂ α² σ_Ω². `total_std_mw` is σ_Ω of each generator's island.
    """

    shares: Floats
    total_std_mw: Floats
    quantile: float

    @property
    def held_mw(self) -> Floats:
        return self.quantile * self.shares * self.total_std_mw

    def expected_cost(self, network: Network) -> float:
        return float(network.costs.quadratic @ (self.shares * self.total_std_mw) ** 2)

    def as_balancing(self, network: Network) -> Balancing:
        return Balancing(shares=pd.Series(self.shares, network.generators.labels))


def chooses_shares(region: Region) -> bool:
    """Whether the OPF itself must choose the balancing shares."""
    if as_balancing(region.balancing).rule != "optimal":
        return False
    if not region.has_target:
        raise UnsupportedError(
            f"The {region} has no p to choose shares for; use optimal balancing with a region "
            "such as individual."
        )
    _require_normal_errors(region)
    if not region.line_by_line:
        raise unsupported_with_optimal(region)
    return True


def unsupported_with_optimal(region: Region) -> UnsupportedError:
    return UnsupportedError(
        f"Optimal balancing needs limits that depend on each line's own σ alone, which the "
        f"{region.name} region does not give for this noise; use individual, current or a "
        "temperature region with one reversion rate, or fix the shares."
    )


def slack_exposure(network: Network, region: Region) -> Exposure:
    """The region's noise with no generator responding, to which any shares' effect adds."""
    return exposure_of(network, region.noise, region.horizon_h, SLACK)


def reserves_for(network: Network, region: Region, shares: Floats) -> Reserves:
    """The reserves that go with these shares."""
    total_std = slack_exposure(network, region).total_std_mw[network.island[network.generators.bus]]
    return Reserves(shares, total_std, reserve_quantile(region))


def reserve_quantile(region: Region) -> float:
    return max(0.0, -float(ndtri(region.reserve_p or region.p)))


def fixed_reserves(network: Network, region: Region) -> Reserves:
    """The reserves under any balancing but `optimal`. Without balancing generators they are 0."""
    balancing, units = as_balancing(region.balancing), network.generators
    if not (region.has_target and balancing.uses_generators):
        return Reserves(np.zeros(len(units.labels)), np.zeros(len(units.labels)), 0.0)
    _require_normal_errors(region)
    sites = slack_exposure(network, region).response.sites
    reserves = reserves_for(network, region, balancing.generator_shares(network, sites))
    lacking = 2 * reserves.held_mw - (units.max_mw - units.min_mw)
    if (lacking > 0).any():
        raise InfeasibleError(
            f"Generator {listing(units.labels[lacking > 0])} lacks up to {lacking.max():.4g} MW of "
            f"range to hold its reserve in the {region}",
            "raise p, lower its share or use optimal balancing",
        )
    return reserves


def _require_normal_errors(region: Region) -> None:
    if not isinstance(region.noise, GaussianNoise):
        raise UnsupportedError(
            "Reserves are sized for normal errors; use slack or uniform balancing with a diffusion."
        )
