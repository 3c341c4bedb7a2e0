"""Whether a region combines with a balancing rule and with outages, from what it declares."""

import numpy as np

from ccopf.errors import UnsupportedError
from ccopf.grid.network import Network
from ccopf.laws.lines import LinesOfSigma, NeedsMoreThanSigmaError
from ccopf.laws.noise import ExactLaw
from ccopf.laws.normal import NormalLaw
from ccopf.regions.base import Region
from ccopf.regions.security.contingencies import Contingencies


def check_support(network: Network, region: Region, outages: Contingencies | None = None) -> None:
    """Refuse unknown sites, and what ccopf has no method for, before any long solve."""
    region.noise.sites(network)
    region.check_law()
    if region.balancer.is_optimal:
        _check_optimal_shares(region)
    if outages is not None and not region.takes_outages:
        raise UnsupportedError(
            f"The {region.title} has no form for N-1; use joint, which guarantees p too."
        )


def _check_optimal_shares(region: Region) -> None:
    if not region.has_target:
        raise UnsupportedError(
            f"The {region} has no p to choose shares for; use optimal balancing with a region "
            "such as individual."
        )
    if not isinstance(region.noise, ExactLaw):
        raise UnsupportedError(
            "Optimal shares need a covariance; use capacity balancing or fix the shares."
        )
    if not region.takes_optimal_shares:
        raise UnsupportedError(f"The {region.title} has no form for optimal balancing; use joint.")


def has_convex_shares(region: Region) -> bool:
    """Whether one convex solve chooses the shares: each limit must depend on its own σ alone.

    That is found by trying the formula, so that a user's own region needs to declare nothing.
    """
    if region.is_coupled or not isinstance(region.noise, NormalLaw):
        return False
    try:
        region.line_limits(
            LinesOfSigma(np.zeros(1), np.full(1, region.thermal_h), np.zeros(1, int))
        )
    except NeedsMoreThanSigmaError:
        return False
    return True
