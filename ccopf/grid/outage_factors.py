"""Line outage factors: after the loss of branch k, flow ℓ becomes f_ℓ + λ_ℓk · f_k."""

import numpy as np
from scipy.sparse import csgraph

from ccopf.arrays import Flags, Floats, Ints
from ccopf.grid.network import Network

# Below this, 1 − PTDF_kk has too few digits to divide by, as for a rigid tie.
_LEAST_DETOUR = 1e-6


def splitting_branches(network: Network) -> Flags:
    """The branches whose loss splits an island. They have no outage factors."""
    return network.memo.get(splitting_branches, lambda: _bridges(network))


def outage_factors(network: Network, outages: Ints) -> Floats:
    """λ (branches × outages), with λ_kk = −1. No outage may split the grid.

    With H_ℓk the flow on ℓ per MW sent between the ends of k, λ_ℓk = H_ℓk / (1 − H_kk).
    """
    return OutageFactors(network, outages).columns(slice(None))


class OutageFactors:
    """λ for a fixed list of outages, by blocks of columns or, once all were seen, of rows."""

    def __init__(self, network: Network, outages: Ints) -> None:
        self._network, self._outages = network, outages
        self._detour = np.full(len(outages), np.nan)

    def columns(self, block: slice) -> Floats:
        network, outages = self._network, self._outages[block]
        transfers = network.incidence[outages].T.toarray()
        factors = network.equations.flow_changes(transfers)
        own = (outages, np.arange(len(outages)))
        self._detour[block] = detour = 1 - factors[own]
        stiff = np.abs(detour) < _LEAST_DETOUR
        factors /= np.where(stiff, 1.0, detour)
        for column in np.flatnonzero(stiff):
            left = network.without(outages[column : column + 1])
            factors[:, column] = left.equations.flow_changes(transfers[:, column])
        factors[own] = -1.0
        return factors

    def rows(self, branches: Ints) -> Floats:
        """λ (branches × outages). The entry of a branch for its own loss means nothing."""
        network = self._network
        by_bus = network.sensitivities(branches)
        transfers = by_bus[:, network.from_bus[self._outages]]
        transfers -= by_bus[:, network.to_bus[self._outages]]
        stiff = np.abs(self._detour) < _LEAST_DETOUR
        factors = transfers / np.where(stiff, 1.0, self._detour)
        for column in np.flatnonzero(stiff):
            factors[:, column] = self.columns(slice(column, column + 1))[branches, 0]
        return factors


def _bridges(network: Network) -> Flags:
    """A branch of a spanning tree is a bridge when no other branch closes a loop over it.

    Each branch outside the tree marks its two ends with a random 64-bit word. XOR over a subtree
    cancels the words of loops inside it, and leaves 0 only if no loop leaves it.
    """
    count = len(network.buses)
    live = np.flatnonzero(network.in_service & (network.from_bus != network.to_bus))
    start, end = network.from_bus[live], network.to_bus[live]
    pattern = abs(network.incidence)
    depth, parent, _ = csgraph.dijkstra(
        pattern.T @ pattern,
        indices=network.references,
        unweighted=True,
        min_only=True,
        return_predecessors=True,
    )
    child = np.where(parent[start] == end, start, np.where(parent[end] == start, end, -1))
    children, first = np.unique(child, return_index=True)
    children, tree = children[children >= 0], first[children >= 0]

    words = np.random.default_rng(0).integers(1, 2**64, len(live), dtype=np.uint64)
    words[tree] = 0
    marks = np.zeros(count, dtype=np.uint64)
    np.bitwise_xor.at(marks, start, words)
    np.bitwise_xor.at(marks, end, words)
    deepest_first = children[np.argsort(-depth[children], kind="stable")]
    for level in np.split(deepest_first, np.flatnonzero(np.diff(depth[deepest_first])) + 1):
        np.bitwise_xor.at(marks, parent[level], marks[level])

    bridges = np.zeros(len(network.branches), dtype=bool)
    bridges[live[tree]] = marks[children] == 0
    return bridges
