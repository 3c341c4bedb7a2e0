"""The outages whose effect depends on who makes up a loss, under one balancing."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ccopf.core.arrays import Floats, Ints, Sparse, picker, scatter
from ccopf.regions.security.make_up import NOBODY, UNLIMITED, Losses, MakeUp
from ccopf.regions.security.radial import RadialFactors, RadialLines
from ccopf.regions.security.separations import Separation
from ccopf.regions.security.single_outages import SingleOutages


class Recovery:
    """The `losses` are those of the radial lines, and then those of the failures.

    `separations` are the failures', in their order.
    """

    def __init__(
        self,
        make_up: MakeUp,
        radial: RadialLines,
        separations: Sequence[Separation],
        rating_mw: Floats,
    ) -> None:
        self.make_up, self.separations = make_up, separations
        network, own = make_up.network, slice(len(radial))
        self.losses = losses = _losses(make_up, radial, separations)
        factors = RadialFactors(
            network, radial, make_up.bus_shares, losses.basis[own], losses.kept[own]
        )
        self.radial = SingleOutages(network, radial.branches, rating_mw, factors)

    def losses_of(self, outage: int) -> Ints:
        return np.flatnonzero(self.losses.outage == outage)

    def injections(self, outage: int, separation: Separation) -> Floats:
        """Buses × the separation's sources: the change per MW, once the loss is made up."""
        network, losses = self.make_up.network, self.losses
        changes, own = separation.changes.toarray(), self.losses_of(outage)
        for loss, lacking in zip(own, separation.lacking, strict=True):
            is_left = network.island == losses.island[loss]
            is_left[separation.buses] = False
            if losses.basis[loss] == UNLIMITED:
                shares = self.make_up.bus_shares[:, UNLIMITED] * is_left / losses.kept[loss]
            elif losses.basis[loss] == NOBODY:
                # No dispatch may have such a loss, so it does not matter where it ends.
                shares = np.zeros(len(is_left))
                shares[(np.abs(changes).sum(axis=1) * is_left).argmax()] = 1.0
            else:
                shares = network.generators.injection @ losses.shares(np.array([loss]))[0]
            changes += np.outer(shares, lacking)
        return changes


def _losses(make_up: MakeUp, radial: RadialLines, separations: Sequence[Separation]) -> Losses:
    network = make_up.network
    units, count = network.generators, len(network.branches)
    width = count + len(units.labels) + len(network.links.labels) + 1
    outages, islands = radial.branches.tolist(), network.island[radial.end].tolist()
    buses, generators, sources, amounts = [], [], [], []
    for number, each in enumerate(separations):
        for island, lacking in zip(each.islands.tolist(), each.lacking, strict=True):
            outages.append(count + number)
            islands.append(island)
            buses.append(each.buses[network.island[each.buses] == island])
            generators.append(each.generators[network.generator_island[each.generators] == island])
            sources.append(each.sources)
            amounts.append(lacking)

    def below(first: Sparse, rows: list[Ints], values: Floats | float = 1.0) -> Sparse:
        return sparse.vstack([first, by_row(rows, first.shape[1], values)], format="csr")

    cut, gone = below(radial.behind, buses), below(radial.behind @ units.injection, generators)
    brought = picker(radial.branches, width, radial.sign)
    lost = below(brought, sources, np.concatenate([[], *amounts]))
    outage, island = np.array([outages, islands], dtype=int)
    return Losses(make_up, outage, island, lost, gone, *make_up.basis(island, cut, gone))


def by_row(columns: Sequence[Ints], width: int, values: Floats | float = 1.0) -> Sparse:
    """The sparse matrix whose row i has entries in `columns[i]`."""
    rows = np.repeat(np.arange(len(columns)), list(map(len, columns)))
    return scatter(values, rows, np.concatenate([rows[:0], *columns]), (len(columns), width))
