"""How branch flows respond to errors at the sites, once those are balanced."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ccopf.core.arrays import BLOCK_ENTRIES, Floats, Ints, Sparse, blocks, picker, totals
from ccopf.grid.network import Network
from ccopf.laws.balancing import Balancing
from ccopf.laws.farms import Farms
from ccopf.laws.routes import Routes

# The branches × sites matrix is kept up to this size (64 MB); beyond it, it is solved for in parts.
_KEPT_ENTRIES = 8_000_000


class SitePTDF:
    """G = PTDF · (errors at their sites − each island's total, by the shares), in MW per MW.

    `exposure` is a factor on each site's error. Until the errors are `shared`, each island's total
    ends at its reference, or on the links that pass it on.
    """

    def __init__(self, network: Network, sites: Ints, routes: Routes, exposure: Floats) -> None:
        self.network, self.sites, self.routes, self.exposure = network, sites, routes, exposure
        # Islands × sites: adds up the errors of each island.
        self.totals = routes.totals.copy()
        self.totals.data *= exposure[self.totals.indices]
        self.unit_shares: Floats = np.zeros(len(network.generators.labels))
        self.bus_shares = totals(network.references, 1.0 * ~routes.is_passed_on, len(network.buses))
        self._unshared: SitePTDF | None = None

    def shared(self, bus_shares: Floats, unit_shares: Floats) -> "SitePTDF":
        shared = SitePTDF(self.network, self.sites, self.routes, self.exposure)
        shared.bus_shares, shared.unit_shares, shared._unshared = bus_shares, unit_shares, self
        return shared

    @cached_property
    def _absorption(self) -> Sparse:
        """Buses × islands: where each MW of a total error is taken out."""
        network, of_links = self.network, self.routes.of_links
        taken = picker(network.island, len(network.references), self.bus_shares)
        return taken - network.links.injection @ of_links if of_links.nnz else taken

    def injections(self, errors_mw: Floats) -> Floats:
        """The change at every bus, for a vector or columns of errors by site."""
        injections = np.asarray(self._absorption @ -(self.totals @ errors_mw))
        np.add.at(injections, self.sites, (errors_mw.T * self.exposure).T)
        return injections

    def flows(self, errors_mw: Floats | Sparse) -> Floats:
        """G · errors: the change on every branch, for a vector or columns of errors by site."""
        if self._matrix is not None:
            return np.asarray(self._matrix @ errors_mw)
        return self._solve(errors_mw)

    def variances(self, factor: Floats | Sparse) -> Floats:
        """The variance of every flow under errors `factor` · ξ. A sparse factor is diagonal."""
        if self._matrix is not None and not isinstance(factor, np.ndarray):
            weights = factor.diagonal() ** 2
            return np.asarray(np.einsum("ij,ij,j->i", self._matrix, self._matrix, weights))
        variance = np.zeros(len(self.network.branches))
        for block in blocks(factor.shape[1], len(variance)):
            part = self.flows(factor[:, block])
            variance += np.einsum("ij,ij->i", part, part)
        return variance

    @cached_property
    def of_units(self) -> Sparse:
        """G for the rest of the state: the generators, the links and a constant."""
        network = self.network
        island = network.generator_island
        moved = picker(island, len(network.references), -self.unit_shares) @ self.totals
        passed_on, still = (
            self.routes.of_links @ self.totals,
            sparse.csr_array((1, len(self.sites))),
        )
        return sparse.vstack([moved, passed_on, still], format="csr")

    def sensitivities(self, weights: Sparse) -> Floats:
        """weights · G: one row for each weighted sum of the flows, or of the whole state."""
        if weights.shape[1] > (count := len(self.network.branches)):
            of_units = (weights[:, count:] @ self.of_units).toarray()
            return np.asarray(self.sensitivities(weights[:, :count]) + of_units)
        if self._matrix is not None:
            return np.asarray(weights @ self._matrix)
        rows = np.empty((weights.shape[0], len(self.sites)))
        if len(rows) > len(self.sites):
            for block in blocks(len(self.sites), weights.shape[1]):
                rows[:, block] = weights @ self._columns(block)
            return rows
        for block in blocks(len(rows), weights.shape[1]):
            by_bus = self.network.equations.sensitivities(weights[block])
            rows[block] = by_bus[:, self.sites] * self.exposure
            rows[block] -= by_bus @ self._absorption @ self.totals
        return rows

    def _solve(self, errors_mw: Floats | Sparse) -> Floats:
        dense = errors_mw if isinstance(errors_mw, np.ndarray) else errors_mw.toarray()
        return self.network.equations.flow_changes(self.injections(dense))

    def _columns(self, block: slice) -> Floats:
        return self._solve(sparse.eye_array(len(self.sites), format="csr")[:, block])

    @cached_property
    def _matrix(self) -> Floats | None:
        shape = len(self.network.branches), len(self.sites)
        if shape[0] * shape[1] > _KEPT_ENTRIES:
            return None
        unshared = self._unshared
        if unshared is not None and unshared._matrix is not None:
            # Shares change the flows by one pattern for each island.
            moved = self.bus_shares - unshared.bus_shares
            pull = self.network.equations.flow_changes(moved)[:, None]
            island = self.network.island[self.network.from_bus]
            return np.asarray(unshared._matrix - pull * self.totals.toarray()[island])
        if shape[0] * shape[1] <= BLOCK_ENTRIES:
            return self._columns(slice(None))
        matrix = np.empty(shape)
        for block in blocks(shape[1], shape[0]):
            matrix[:, block] = self._columns(block)
        return matrix


def site_ptdf_of(
    farms: Farms, exposure: Floats | None, balancing: Balancing, *, shared: bool = True
) -> SitePTDF:
    """The sensitivities to errors at these sites, shared by all laws that have them."""
    network, routes = farms.network, balancing.routes(farms)
    factors = (1.0 if exposure is None else exposure) * ~farms.is_stopped
    key = (SitePTDF, farms.buses.tobytes(), factors.tobytes(), routes.key)
    unshared = network.cache.get(key, lambda: SitePTDF(network, farms.buses, routes, factors))
    if not shared or balancing.rule == "slack":
        return unshared

    def share() -> SitePTDF:
        units = balancing.generator_shares(farms) if balancing.uses_generators else None
        return unshared.shared(
            balancing.bus_shares(farms), unshared.unit_shares if units is None else units
        )

    return network.cache.get((*key, farms.generators.tobytes(), balancing), share)
