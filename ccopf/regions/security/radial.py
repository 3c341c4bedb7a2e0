"""Radial lines: what hangs behind each, and how the flows change when that part is cut off.

The larger part loses what the line brought to its `end`, and makes it up in shares. With P the PTDF
and α the shares, of which A were held in the part that is cut off, line ℓ gains
(P_ℓ · α − P_ℓ,end) / (1 − A) for each MW that was brought.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ccopf.core.arrays import Floats, Ints, Sparse, scatter
from ccopf.grid.network import Network


@dataclass(frozen=True, eq=False)
class RadialLines:
    """`behind` (lines × buses) is what each cuts off. `sign` · flow reaches the bus `end`."""

    branches: Ints
    behind: Sparse
    end: Ints
    sign: Floats

    @classmethod
    def of(cls, network: Network, branches: Ints) -> "RadialLines":
        """Each of the branches must split its island.

        The part with more buses stays, then the one with more demand, then the reference's.
        """
        order, place, size = network.cache.get(_subtrees, lambda: _subtrees(network))
        starts, ends = network.from_bus[branches], network.to_bus[branches]
        far = np.where(place[starts] > place[ends], starts, ends)
        root = network.references[network.island[far]]
        parts = []
        for top, whole in zip(far.tolist(), root.tolist(), strict=True):
            first, last = place[top], place[top] + size[top]
            part = order[first:last]
            if 2 * size[top] >= size[whole]:
                rest = np.append(
                    order[place[whole] : first], order[last : place[whole] + size[whole]]
                )
                if merit(network, part) > merit(network, rest):
                    part = rest
            parts.append(part)
        rows = np.repeat(np.arange(len(parts)), list(map(len, parts)))
        buses = np.concatenate([branches[:0], *parts])
        behind = scatter(1.0, rows, buses, (len(parts), len(network.buses)))
        is_sending = np.isin(np.arange(len(parts)), rows[buses == starts[rows]])
        return cls(branches, behind, np.where(is_sending, ends, starts), 2.0 * is_sending - 1)

    def __len__(self) -> int:
        return len(self.branches)

    def __getitem__(self, chosen: Ints) -> "RadialLines":
        return RadialLines(
            self.branches[chosen], self.behind[chosen], self.end[chosen], self.sign[chosen]
        )


def merit(network: Network, buses: Ints) -> tuple[int, float, bool]:
    """Of the parts of a grid, the one for which this is greatest must stay secure."""
    has_reference = bool(np.isin(network.references, buses).any())
    return len(buses), float(network.demand_mw[buses].sum()), has_reference


def _subtrees(network: Network) -> tuple[Ints, Ints, Ints]:
    """The buses in the order of a walk from the references, and each one's place in it.

    Then the size of each one's subtree, which fills the places from its own on.
    """
    count, live = len(network.buses), network.in_service
    # One more node joins the islands.
    starts = np.append(network.from_bus[live], np.full(len(network.references), count))
    ends = np.append(network.to_bus[live], network.references)
    graph = scatter(1.0, starts.astype(np.int32), ends.astype(np.int32), (count + 1, count + 1))
    order, parent = csgraph.depth_first_order(graph, count, directed=False)
    size, parents = [1] * (count + 1), parent.tolist()
    for bus in order[:0:-1].tolist():
        size[parents[bus]] += size[bus]
    return order[1:], np.argsort(order[1:]), np.array(size[:count])


class RadialFactors:
    """λ of radial lines, which is NaN for a line that is cut off.

    Each loss is made up by a column, its `basis`, of `bus_shares`, of which it leaves the sum
    `kept`. An infinite `kept` leaves the other flows as they are.
    """

    def __init__(
        self, network: Network, lines: RadialLines, bus_shares: Floats, basis: Ints, kept: Floats
    ) -> None:
        self._network, self._lines, self._basis = network, lines, basis
        self._pull = network.equations.flow_changes(bus_shares)
        self._scale = lines.sign / kept
        self._island = network.island[lines.end]
        self._dead = sparse.csr_array(lines.behind @ abs(network.outflow))

    def columns(self, block: slice) -> Floats:
        """Branches × outages."""
        network, island = self._network, self._island[block]
        factors = network.equations.transfers(network.references[island], self._lines.end[block])
        pull = self._pull[:, self._basis[block]]
        pull *= network.island[network.from_bus, None] == island
        factors += pull
        factors *= self._scale[block]
        factors[self._dead[block].T.nonzero()] = np.nan
        return factors

    def rows(self, branches: Ints) -> Floats:
        """These branches × all outages."""
        network = self._network
        is_near = network.island[network.from_bus[branches], None] == self._island
        factors = self._pull[branches][:, self._basis] * is_near
        factors -= network.sensitivities(branches)[:, self._lines.end]
        factors *= self._scale
        factors[self._dead[:, branches].T.nonzero()] = np.nan
        return np.asarray(factors)
