"""Islands and flows after many outages at once, without factorising the network again."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ccopf.arrays import Flags, Floats, Ints
from ccopf.grid.network import Network

# `Intact` keeps buses × branches numbers; this many are 64 MB.
MOST_ENTRIES = 8_000_000

_BALANCE_MW = 1e-7


class Intact:
    """What all remainders of one network share. `by_bus` is the transposed PTDF."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.by_bus = np.ascontiguousarray(
            network.sensitivities(np.arange(len(network.branches))).T
        )
        self._order = np.argsort(network.from_bus, kind="stable")
        count = len(network.buses)
        starts = np.searchsorted(network.from_bus[self._order], np.arange(count + 1))
        links = np.ones(len(self._order)), network.to_bus[self._order], starts
        self._graph = sparse.csr_matrix(links, shape=(count, count))

    def islands(self, outages: Ints) -> Ints:
        """For each bus, the number of its island once these branches have failed."""
        network = self.network
        # A missing branch becomes a loop at its first bus, so that the graph keeps its layout.
        ends = np.where(network.in_service, network.to_bus, network.from_bus)
        ends[outages] = network.from_bus[outages]
        self._graph.indices[:] = ends[self._order]
        return csgraph.connected_components(self._graph, directed=False)[1]

    def without(self, outages: Ints) -> "Remainder | None":
        """What is left, or None if outage factors cannot describe it, as after losing a tie.

        Failed branches that would join the islands in a tree stay closed in the calculation: with
        every island in balance they carry nothing, and the factors of the others stay finite.
        """
        start, end = self.network.from_bus, self.network.to_bus
        island = self.islands(outages)
        opened = outages[_close_loops(island[start[outages]], island[end[outages]])]
        transfers = self.by_bus[start[opened]] - self.by_bus[end[opened]]
        try:
            detours = np.linalg.inv(np.eye(len(opened)) - transfers[:, opened])
        except np.linalg.LinAlgError:
            return None
        if not np.abs(detours).max(initial=0.0) < 1e6:
            return None
        return Remainder(self, outages, island, opened, detours @ transfers)


@dataclass(frozen=True, eq=False)
class Remainder:
    """flow = intact flow + intact flow on the `opened` branches · `factors`."""

    intact: Intact
    outages: Ints
    island: Ints
    opened: Ints
    factors: Floats

    def flows(self, injection_mw: Floats) -> Floats:
        """Flows without phase shifts, for injections that balance in every island."""
        flow = self.intact.network.equations.flow_changes(injection_mw)
        flow += flow[self.opened] @ self.factors
        flow[self.outages] = 0.0
        return flow

    def sensitivity(self, branch: int) -> Floats:
        """One row of the PTDF. Only differences within the branch's island have a meaning."""
        by_bus = self.intact.by_bus
        return np.asarray(by_bus[:, branch] + by_bus[:, self.opened] @ self.factors[:, branch])

    def balances(self, flow_mw: Floats, injection_mw: Floats) -> bool:
        """Whether the flows carry away exactly what each bus injects."""
        network, count = self.intact.network, len(injection_mw)
        leaving = np.bincount(network.from_bus, flow_mw, count)
        arriving = np.bincount(network.to_bus, flow_mw, count)
        return bool(np.abs(leaving - arriving - injection_mw).max() <= _BALANCE_MW)


def _close_loops(starts: Ints, ends: Ints) -> Flags:
    """Which edges close a loop, when they are added in order."""
    merged_into: dict[int, int] = {}

    def root(node: int) -> int:
        while node in merged_into:
            node = merged_into[node]
        return node

    closes: Flags = starts == ends
    for edge in np.flatnonzero(~closes):
        first, second = root(int(starts[edge])), root(int(ends[edge]))
        if first == second:
            closes[edge] = True
        else:
            merged_into[first] = second
    return closes
