"""Optimal balancing: how a line's limit depends on the generators' shares α.

With e = σ_Ω · PTDF · α, the flow that the generators' response causes per deviation of the total
error, a line's deviation is √((e − centre)² + residual²): a cone of three dimensions. The centre is
the part of the line's error that moves with the total, and the residual is the rest.
"""

from functools import cached_property

import numpy as np

from ccopf.arrays import Floats, Ints, Sparse, blocks, picker
from ccopf.grid.network import Network
from ccopf.opf.reserves import Reserves, reserves_for, slack_exposure, unsupported_with_optimal
from ccopf.regions.base import Region
from ccopf.uncertainty.balancing import as_balancing
from ccopf.uncertainty.exposure import thermal_constants
from ccopf.uncertainty.lines import Lines


class ShareCones:
    """What the engine and the cvxpy model both need to let the OPF choose α."""

    def __init__(self, network: Network, region: Region) -> None:
        self._network, self._region = network, region
        self._exposure = exposure = slack_exposure(network, region)
        units = network.generators
        chosen = as_balancing(region.balancing).participants(network, exposure.response.sites)
        self.participants = np.flatnonzero(chosen)
        self._islands: Ints = np.unique(network.island[units.bus[chosen]], return_inverse=True)[1]
        unit = reserves_for(network, region, np.ones(len(chosen)))
        self.reserve_per_share_mw = unit.held_mw[chosen]
        self.cost_per_share_squared = (network.costs.quadratic * unit.total_std_mw**2)[chosen]
        self.total_std_mw = exposure.total_std_mw
        # Buses × participants: the injections behind e.
        by_unit = picker(units.bus[chosen], len(network.buses), unit.total_std_mw[chosen])
        self.injection: Sparse = by_unit.T.tocsr()
        # Refuse at once a region whose limits need more than σ.
        self.limits(np.zeros(1), np.ones(1))

    @property
    def island_totals(self) -> Sparse:
        """Islands with sites × participants: the sums of shares, which must be 1."""
        return picker(self._islands, self._islands.max() + 1).T.tocsr()

    def reserves(self, chosen_shares: Floats) -> Reserves:
        """The reserves for a solver's α, cleaned of rounding errors."""
        cleaned = np.where(chosen_shares > 1e-10, chosen_shares, 0.0)
        shares = np.zeros(len(self._network.generators.labels))
        shares[self.participants] = cleaned / (self.island_totals @ cleaned)[self._islands]
        return reserves_for(self._network, self._region, shares)

    @cached_property
    def centre_mw(self) -> Floats:
        """By branch: the covariance of its flow with its island's total error, over σ_Ω."""
        exposure = self._exposure
        totals, factor = exposure.response.totals, exposure.factor
        with_total = ((totals.T @ (totals @ factor)) * factor) @ np.ones(factor.shape[1])
        total_std = totals.T @ exposure.total_std_mw
        return exposure.response.flows(with_total / np.where(total_std > 0, total_std, 1.0))

    @cached_property
    def residual_mw(self) -> Floats:
        """By branch: the deviation that no choice of shares can remove."""
        return _root(self._exposure.std_mw**2 - self.centre_mw**2)

    def residual_of_sums_mw(self, weights: Sparse) -> Floats:
        """`residual_mw` for weighted sums of flows within one island."""
        variance = np.empty(weights.shape[0])
        for block in blocks(len(variance), len(self._region.noise.buses)):
            variance[block] = (self._exposure.loadings(weights[block]) ** 2).sum(axis=1)
        return _root(variance - (weights @ self.centre_mw) ** 2)

    def thermal_h(self, branches: Ints) -> Floats:
        return thermal_constants(self._network, branches, self._region.thermal_h)

    def limits(self, sigma: Floats, thermal_h: Floats) -> Floats:
        """δ(σ): the region's limit on |ν|, which is concave and falling."""
        return self._region.line_limits(_LinesOfSigma(self._region, sigma, thermal_h))[1]


def _root(variance: Floats) -> Floats:
    """A difference of variances can round to just below 0."""
    return np.asarray(np.sqrt(variance.clip(min=0.0)))


class _LinesOfSigma(Lines):
    """Lines of which only σ is known, because the rest depends on the shares."""

    def __init__(self, region: Region, sigma: Floats, thermal_h: Floats) -> None:
        self._region, self._sigma, self.thermal_h = region, sigma, thermal_h

    @property
    def sigma(self) -> Floats:
        return self._sigma

    def sensitivities(self, block: slice) -> Floats:
        raise unsupported_with_optimal(self._region)

    @property
    def peers(self) -> tuple[float, int]:
        raise unsupported_with_optimal(self._region)
