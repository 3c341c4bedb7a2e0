"""Flows after outages, without factorising the network again.

A failed branch acts like an intact one whose whole flow t is supplied at its own ends. With H the
flows per MW of such transfers, (I − H_failed) t = f_failed and f' = f + H t. For one branch k that
is the outage factor: flow ℓ becomes f_ℓ + λ_ℓk · f_k, with λ_ℓk = H_ℓk / (1 − H_kk).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ccopf.core.arrays import BLOCK_ENTRIES, Flags, Floats, Ints, Sparse
from ccopf.core.cache import Cache
from ccopf.grid.interfaces import Interfaces
from ccopf.grid.network import Network

# Below this, 1 − H has too few digits to divide by, as for a rigid tie.
_LEAST_DETOUR = 1e-6
# Without the whole PTDF, a fresh sparse factorisation is quicker for more branches than this.
_HIGHEST_RANK = 60


class Intact:
    """A network from which branches can be taken. `dense` keeps its whole PTDF, for speed."""

    def __init__(self, network: Network, *, dense: bool = False) -> None:
        self.network, count = network, len(network.buses)
        everything = np.arange(len(network.branches))
        self.by_bus = np.ascontiguousarray(network.sensitivities(everything).T) if dense else None
        self._transfers = Cache(max(_HIGHEST_RANK, BLOCK_ENTRIES // max(len(everything), 1)))
        self._order = np.argsort(network.from_bus, kind="stable")
        starts = np.searchsorted(network.from_bus[self._order], np.arange(count + 1))
        ends = network.to_bus[self._order].astype(np.int32)
        links = np.ones(len(ends)), ends, starts.astype(np.int32)
        self._graph = sparse.csr_array(links, shape=(count, count))

    def without(self, failed: Ints) -> "Remainder":
        """What is left when these branches fail.

        Failed branches that would join the islands in a tree stay closed in the calculation: with
        every island in balance they carry nothing, and the factors of the others stay finite.
        """
        network, island = self.network, self.islands(failed)
        live = failed[network.in_service[failed]]
        opened = live[_close_loops(island[network.from_bus[live]], island[network.to_bus[live]])]
        return Remainder(self, failed, island, opened, self._factors(opened))

    def islands(self, failed: Ints) -> Ints:
        """For each bus, the number of its island once these branches have failed."""
        network = self.network
        # A missing branch becomes a loop at its first bus, so that the graph keeps its layout.
        ends = np.where(network.in_service, network.to_bus, network.from_bus)
        ends[failed] = network.from_bus[failed]
        self._graph.indices[:] = ends[self._order]
        return csgraph.connected_components(self._graph, directed=False)[1]

    def _factors(self, opened: Ints) -> Floats | None:
        network = self.network
        if self.by_bus is not None:
            transfers = self.by_bus[network.from_bus[opened]] - self.by_bus[network.to_bus[opened]]
        elif len(opened) <= _HIGHEST_RANK:
            rows = [self._transfer(branch) for branch in opened.tolist()]
            transfers = np.reshape(rows, (len(opened), len(network.branches)))
        else:
            return None
        try:
            detours = np.linalg.inv(np.eye(len(opened)) - transfers[:, opened])
        except np.linalg.LinAlgError:
            return None
        return detours @ transfers if np.abs(detours).max(initial=0) < 1 / _LEAST_DETOUR else None

    def _transfer(self, branch: int) -> Floats:
        return self._transfers.get(
            branch, lambda: _transfers(self.network, np.array([branch]))[:, 0]
        )


@dataclass(frozen=True, eq=False)
class Remainder:
    """flow = intact flow + intact flow on the `opened` branches · `factors`.

    Where `factors` is None, as after the loss of a rigid tie, `network` is factorised after all.
    """

    intact: Intact
    failed: Ints
    island: Ints
    opened: Ints
    factors: Floats | None

    @cached_property
    def network(self) -> Network:
        return self.intact.network.without(self.failed)

    def flows(self, injection_mw: Floats, intact_mw: Floats | None = None) -> Floats:
        """Flows for a vector or columns of injections that balance in every island.

        `intact_mw` are their flows before the outages, if those are at hand.
        """
        if self.factors is None:
            return self.network.flows(injection_mw)
        flow = self.intact.network.flows(injection_mw) if intact_mw is None else intact_mw
        flow = flow + self.factors.T @ flow[self.opened]
        flow[self.failed] = 0.0
        return flow

    def flow_changes(self, injection_mw: Floats) -> Floats:
        """`flows` without those that phase shifts drive."""
        if self.factors is None:
            return self.network.equations.flow_changes(injection_mw)
        return self.flows(injection_mw, self.intact.network.equations.flow_changes(injection_mw))

    def sensitivity(self, branch: int) -> Floats:
        """One row of the PTDF. Only differences within the branch's island have a meaning."""
        by_bus = self.intact.by_bus
        if by_bus is None or self.factors is None:
            return np.asarray(self.network.sensitivities(np.array([branch]))[0])
        return np.asarray(by_bus[:, branch] + by_bus[:, self.opened] @ self.factors[:, branch])


class OutageFactors:
    """λ for many single outages, by blocks of columns or, once all were seen, of rows.

    An outage may take only a `part` φ of its branch, such as one of its circuits. Then λ_ℓk =
    φ H_ℓk / (1 − φ H_kk), also for k itself, whose flow is that of a whole branch as heavily loaded
    as the rest. No outage of a whole branch may split the grid.
    """

    def __init__(self, network: Network, outages: Ints, part: Floats | float = 1.0) -> None:
        self._network, self._outages = network, outages
        self._part = np.broadcast_to(part, len(outages))
        self._detour = np.full(len(outages), np.nan)

    def columns(self, block: slice) -> Floats:
        """λ (branches × outages), with λ_kk = −1 for a whole branch."""
        network, outages = self._network, self._outages[block]
        factors = _transfers(network, outages)
        own = (outages, np.arange(len(outages)))
        self._detour[block] = detour = 1 / self._part[block] - factors[own]
        stiff = np.abs(detour) < _LEAST_DETOUR
        factors /= np.where(stiff, 1.0, detour)
        for column in np.flatnonzero(stiff):
            lost = outages[column : column + 1]
            factors[:, [column]] = _transfers(network.without(lost), lost)
        factors[own] = np.where(self._part[block] < 1, factors[own], -1.0)
        return factors

    def rows(self, branches: Ints) -> Floats:
        """λ (branches × outages). The entry of a whole branch for its own loss means nothing."""
        network = self._network
        by_bus = network.sensitivities(branches)
        transfers = by_bus[:, network.from_bus[self._outages]]
        transfers -= by_bus[:, network.to_bus[self._outages]]
        if network.interfaces:
            transfers -= _own_parts(network, network.interfaces, self._outages)[branches].toarray()
        stiff = np.abs(self._detour) < _LEAST_DETOUR
        factors = transfers / np.where(stiff, 1.0, self._detour)
        for column in np.flatnonzero(stiff):
            factors[:, column] = self.columns(slice(column, column + 1))[branches, 0]
        return factors


def _transfers(network: Network, branches: Ints) -> Floats:
    """H: the flow on every branch per MW sent from one end of each of these to its other."""
    flows = network.equations.transfers(network.from_bus[branches], network.to_bus[branches])
    if network.interfaces:
        flows -= _own_parts(network, network.interfaces, branches).toarray()
    return flows


def _own_parts(network: Network, interfaces: Interfaces, failed: Ints) -> Sparse:
    """Branches × failed. What is supplied at a failed branch's ends does not cross an interface."""
    lines = sparse.csr_array((len(network.lines), len(failed)))
    return sparse.vstack([lines, interfaces.weights[:, failed]], format="csr")


def _close_loops(starts: Ints, ends: Ints) -> Flags:
    """Which edges close a loop, when they are added in order."""
    merged_into: dict[int, int] = {}

    def root(node: int) -> int:
        while node in merged_into:
            node = merged_into[node]
        return node

    closes = np.zeros(len(starts), dtype=bool)
    for edge, (start, end) in enumerate(zip(starts.tolist(), ends.tolist(), strict=True)):
        first, second = root(start), root(end)
        if first == second:
            closes[edge] = True
        else:
            merged_into[first] = second
    return closes


def splitting_branches(network: Network) -> Flags:
    """The branches whose loss splits an island. They have no outage factors."""
    return network.cache.get(splitting_branches, lambda: _bridges(network))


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
