"""Optimal balancing: how a line's limit depends on the generators' shares α.

With e = σ_Ω · PTDF · α, the flow that the generators' response causes per deviation of the total
error, a line's deviation is √((e − centre)² + residual²): a cone of three dimensions. The centre is
the part of the line's error that moves with the total, and the residual is the rest.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ccopf.core.arrays import Floats, Ints, Sparse, blocks, picker
from ccopf.grid.network import Network
from ccopf.laws.balancing import Choosing
from ccopf.laws.flow_errors import Pairs, initial_temperatures, thermal_constants
from ccopf.laws.lines import LinesOfSigma
from ccopf.opf.reserves import Reserves, unbalanced
from ccopf.regions.base import Region

# The least shares are dropped up to this sum, which the others make up within the tolerances.
_ROUNDING = 1e-7
# Stands for a steady start where lines are compared, because NaN does not equal itself.
_STEADY = -1.0


class ShareCones:
    """What the engine and the cvxpy model both need to let the OPF choose α."""

    def __init__(self, network: Network, region: Region) -> None:
        self._network, self._region = network, region
        self._flow_errors = flow_errors = unbalanced(network, region)
        units = network.generators
        chosen = region.balancer.participants(region.noise.farms(network))
        self.participants = np.flatnonzero(chosen)
        self._islands: Ints = np.unique(network.island[units.bus[chosen]], return_inverse=True)[1]
        self._unit = unit = Reserves.of(network, region, np.ones(len(chosen)))
        self.up_per_share_mw, self.down_per_share_mw = unit.up_mw[chosen], unit.down_mw[chosen]
        self.cost_per_share_squared = (network.costs.quadratic * unit.total_std_mw**2)[chosen]
        prices = region.balancer.prices if isinstance(region.balancer, Choosing) else None
        self.cost_per_share = 0.0 if prices is None else (prices * unit.total_std_mw)[chosen]
        self.total_std_mw = flow_errors.totals.sigma * flow_errors.ptdf.routes.is_shared
        # The reserves that are known before the shares are: those of links.
        self.unshared = replace(unit, shares=np.zeros(len(chosen)))
        # The engine's column for a share of 1: MW of response to one deviation, to suit tolerances.
        self.whole_share = np.maximum(unit.total_std_mw[chosen], 1.0)
        # Buses × participants: the injections behind e.
        by_unit = picker(units.bus[chosen], len(network.buses), unit.total_std_mw[chosen])
        self.injection: Sparse = by_unit.T.tocsr()

    @cached_property
    def island_totals(self) -> Sparse:
        """Islands with sites × participants: the sums of shares, which must be 1."""
        return picker(self._islands, self._islands.max(initial=-1) + 1).T.tocsr()

    def reserves(self, chosen_shares: Floats) -> Reserves:
        """The reserves for a solver's α, in any unit, cleaned of rounding errors."""
        cleaned = chosen_shares.clip(min=0) / (self.island_totals @ chosen_shares)[self._islands]
        smallest = np.argsort(cleaned)
        cleaned[smallest[cleaned[smallest].cumsum() < _ROUNDING]] = 0.0
        shares = np.zeros(len(self._network.generators.labels))
        shares[self.participants] = cleaned / (self.island_totals @ cleaned)[self._islands]
        return replace(self._unit, shares=shares)

    def settled(self, chosen_shares: Floats) -> Region:
        """The region with these shares fixed."""
        return replace(
            self._region, balancing=self.reserves(chosen_shares).as_balancing(self._network)
        )

    @cached_property
    def centre_mw(self) -> Floats:
        """By branch: the covariance of its flow with its island's total error, over σ_Ω."""
        network, ptdf, factor = self._network, self._flow_errors.ptdf, self._flow_errors.factor
        centre_mw = np.zeros(len(network.branches))
        for island in np.flatnonzero(self.total_std_mw):
            with_total = factor @ (factor.T @ ptdf.totals[[island]].toarray()[0])
            is_inside = network.island[network.from_bus] == island
            centre_mw[is_inside] = ptdf.flows(with_total / self.total_std_mw[island])[is_inside]
        return centre_mw

    @cached_property
    def residual_mw(self) -> Floats:
        """By branch: the deviation that no choice of shares can remove."""
        return _root(self._flow_errors.std_mw**2 - self.centre_mw**2)

    def residual_of_sums_mw(self, weights: Sparse) -> Floats:
        """`residual_mw` for weighted sums of flows within one island."""
        variance = np.empty(weights.shape[0])
        for block in blocks(len(variance), len(self._region.noise.buses)):
            variance[block] = (self._flow_errors.loadings(weights[block]) ** 2).sum(axis=1)
        return _root(variance - (weights @ self.centre_mw) ** 2)

    def heat(self, lines: Pairs) -> Floats:
        """Lines × 2: all that a limit may depend on beside σ, which is τ and Θ(0), or `_STEADY`."""
        network, region = self._network, self._region
        heat = np.full((len(lines), 2), _STEADY)
        heat[:, 0] = thermal_constants(network, lines.line, region.thermal_h)
        initial = initial_temperatures(network, lines.line, lines.rating_mw)
        if initial is not None and region.event == "temperature":
            heat[:, 1] = np.nan_to_num(initial, nan=_STEADY)
        return heat

    def limits(self, sigma: Floats, heat: Floats, branches: Ints | None = None) -> Floats:
        """δ(σ): the region's limit on |ν|, which is concave and falling, and 1 at most."""
        thermal_h, start = heat.T
        is_steady = start == _STEADY
        initial = None if is_steady.all() else np.where(is_steady, np.nan, start)
        lines = LinesOfSigma(sigma, thermal_h, branches, initial)
        return np.minimum(self._region.line_limits(lines)[1], 1)


def _root(variance: Floats) -> Floats:
    """A difference of variances can round to just below 0."""
    return np.asarray(np.sqrt(variance.clip(min=0.0)))
