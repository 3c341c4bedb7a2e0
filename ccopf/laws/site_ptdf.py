"""How branch flows respond to errors at the sites, once those are balanced."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from ccopf.core.arrays import BLOCK_ENTRIES, Floats, Ints, Sparse, blocks, picker
from ccopf.core.notes import listing, warn
from ccopf.errors import InputError
from ccopf.grid.labels import find, positions
from ccopf.grid.network import Network
from ccopf.laws.balancing import Balancing

# The branches × sites matrix is kept up to this size (64 MB); beyond it, it is solved for in parts.
_KEPT_ENTRIES = 8_000_000


class SitePTDF:
    """G = PTDF · (errors at their sites − each island's total, by the shares), in MW per MW."""

    def __init__(self, network: Network, sites: Ints, balancing: Balancing) -> None:
        self.network, self.sites, self._balancing = network, sites, balancing
        self.bus_shares = bus_shares = balancing.bus_shares(network, sites)
        self._absorption = picker(network.island, len(network.references), bus_shares)
        # Islands × sites: adds up the errors of each island.
        self.totals: Sparse = picker(network.island[sites], len(network.references)).T.tocsr()

    def injections(self, errors_mw: Floats) -> Floats:
        """The change at every bus, for a vector or columns of errors by site."""
        injections = np.asarray(self._absorption @ -(self.totals @ errors_mw))
        np.add.at(injections, self.sites, errors_mw)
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
    def unit_shares(self) -> Floats:
        """Each generator's share of its island's error."""
        if self._balancing.uses_generators:
            return self._balancing.generator_shares(self.network, self.sites)
        return np.zeros(len(self.network.generators.labels))

    @cached_property
    def of_units(self) -> Sparse:
        """G for the rest of the state: the generators, the links and a constant."""
        network = self.network
        island = network.island[network.generators.bus]
        moved = picker(island, len(network.references), -self.unit_shares) @ self.totals
        still = sparse.csr_array((len(network.links.labels) + 1, len(self.sites)))
        return sparse.vstack([moved, still], format="csr")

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
            rows[block] = by_bus[:, self.sites] - by_bus @ self._absorption @ self.totals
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
        if shape[0] * shape[1] <= BLOCK_ENTRIES:
            return self._columns(slice(None))
        matrix = np.empty(shape)
        for block in blocks(shape[1], shape[0]):
            matrix[:, block] = self._columns(block)
        return matrix


def site_positions(network: Network, buses: pd.Index) -> Ints:
    """Where the sites are. Each must be a bus in service, named once."""
    sites = positions(network.buses, buses, "the sites")
    for bad, complaint in (
        (~network.bus_in_service[sites], "is out of service; remove it from the sites"),
        (pd.Index(sites).duplicated(), "is named twice in the sites; give each bus one row"),
    ):
        if bad.any():
            raise InputError(f"Bus {listing(buses[bad])} {complaint}.")
    return sites


def bus_or_generator_positions(network: Network, names: pd.Index) -> Ints:
    """Where the sites are, if generators may stand for their buses. Several may share one.

    Numbers are read as generators only if all are, and not all are buses.
    """
    units = network.generators
    as_bus, as_unit = find(network.buses, names), find(units.labels, names)
    if (as_bus >= 0).all():
        return site_positions(network, names)
    is_number = pd.to_numeric(names.astype(str).to_series(), errors="coerce").notna().to_numpy()
    is_unit = (as_unit >= 0) & ((as_unit >= 0).all() | ((as_bus < 0) & ~is_number))
    if (is_unknown := ~is_unit & (as_bus < 0)).any():
        raise InputError(
            f"The grid has no bus {listing(names[is_unknown])}, nor a generator of that name; "
            f"name the history's columns by bus ({listing(network.buses, 3)}) or by generator "
            f"({listing(units.labels, 3)})."
        )
    if (is_unit & is_number).any():
        warn(
            f"Not all of the history's columns are buses, so {listing(names)} are taken as "
            "generators."
        )
    sites = np.where(is_unit, units.bus[as_unit], as_bus)
    site_positions(network, network.buses[np.unique(sites)])
    return sites


def site_ptdf_of(network: Network, sites: Ints, balancing: Balancing) -> SitePTDF:
    """The sensitivities to errors at these buses, shared by all laws with those sites."""
    return network.cache.get(
        (SitePTDF, sites.tobytes(), balancing),
        lambda: SitePTDF(network, sites, balancing),
    )
