"""What a failure takes from the grid, and what the rest then lacks.

Each lost element carried some MW: a branch its flow, a unit its output. Where a failure splits an
island, the largest part stays and the others are cut off. A link trips with either of its ends. An
island with a link is cut off too if nothing is left in it to make up a loss, unless it is the
grid's largest.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ccopf.core.arrays import Flags, Floats, Ints, Sparse, totals
from ccopf.grid.network import Network
from ccopf.grid.outages import Intact
from ccopf.regions.security.failures import Failure
from ccopf.regions.security.radial import merit

# An island loses nothing if it lacks less than this for each MW that is lost.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Separation:
    """The `buses` that are cut off, and the elements that are lost or cut off, by position.

    Attributes:
        sources: Places in the state: the flows, the generators' and links' MW, and a constant 1.
        changes: Buses × sources: what the buses that stay gain, before anything is made up.
        islands: The islands that this leaves out of balance.
        lacking: Those islands × sources: what each lacks.
    """

    buses: Ints
    branches: Ints
    generators: Ints
    links: Ints
    sources: Ints
    changes: Sparse
    islands: Ints
    lacking: Floats

    @classmethod
    def of(cls, intact: Intact, failure: Failure, can_make_up: Flags) -> "Separation":
        """`can_make_up` is by generator."""
        network = intact.network
        units, count = network.generators, len(network.branches)
        is_cut, links = _with_helpless(network, failure, split_off(intact, failure), can_make_up)
        sources, changes = [failure.branches], [network.outflow[:, failure.branches]]
        if len(failure.generators):
            sources.append(count + failure.generators)
            changes.append(-units.injection[:, failure.generators])
        if len(links):
            first_link = count + len(units.labels)
            sources.append(first_link + np.append(links, len(network.links.labels)))
            spared_mw = network.link_fixed_losses[:, links].sum(axis=1)[:, None]
            changes += [-network.links.injection[:, links], sparse.csr_array(spared_mw)]
        change = sparse.csr_array(sparse.hstack(changes).multiply(~is_cut[:, None]))
        lacking = -(network.island_sums @ change).toarray()
        islands = np.flatnonzero((np.abs(lacking) > _ROUNDING).any(axis=1))
        is_dead = is_cut[network.from_bus] | is_cut[network.to_bus]
        return cls(
            np.flatnonzero(is_cut),
            np.union1d(failure.branches, np.flatnonzero(is_dead[: len(network.lines)])),
            np.union1d(failure.generators, np.flatnonzero(is_cut[units.bus])),
            links,
            np.concatenate(sources),
            change,
            islands,
            lacking[islands],
        )


def split_off(intact: Intact, failure: Failure) -> Flags:
    """The buses that the failure's branches part from the largest piece of their island."""
    network = intact.network
    is_cut = np.zeros(len(network.buses), dtype=bool)
    if not len(failure.branches):
        return is_cut
    piece = intact.islands(failure.branches)
    for island in np.unique(network.island[network.from_bus[failure.branches]]):
        is_inside = network.island == island
        parts = [np.flatnonzero(piece == each) for each in np.unique(piece[is_inside])]
        is_inside[max(parts, key=lambda buses: merit(network, buses))] = False
        is_cut |= is_inside
    return is_cut


def link_ends(network: Network) -> Sparse:
    """Buses × links: positive at the ends of each link that can carry power."""
    links = network.links
    can_carry = (links.min_mw != 0) | (links.max_mw != 0)
    return sparse.csr_array(abs(links.injection).multiply(can_carry[None, :]))


def outlying_islands(network: Network) -> Flags:
    """The islands that have a link, but for the grid's largest."""
    is_outlying = network.island_sums @ link_ends(network).sum(axis=1) > 0
    if is_outlying.any():
        sizes, demand_mw = np.bincount(network.island), network.island_sums @ network.demand_mw
        is_outlying[np.lexsort((demand_mw, sizes))[-1]] = False
    return np.asarray(is_outlying)


def _with_helpless(
    network: Network, failure: Failure, is_cut: Flags, can_make_up: Flags
) -> tuple[Flags, Ints]:
    """All the buses that are cut off, and all the links that are lost."""
    units = network.generators
    if not len(network.links.labels):
        return is_cut, failure.links
    ends, is_outlying = network.cache.get(
        link_ends, lambda: (link_ends(network), outlying_islands(network))
    )
    has_help = network.roles.is_external | (not len(units.labels))
    is_left = can_make_up & ~np.isin(np.arange(len(units.labels)), failure.generators)
    has_help = has_help | (totals(units.bus, 1.0 * is_left, len(is_cut)) > 0)
    while True:
        links = np.union1d(failure.links, np.flatnonzero(1.0 * is_cut @ ends))
        is_hit = is_cut | (ends[:, links].sum(axis=1) > 0)
        is_hit[units.bus[failure.generators]] = True
        is_helpless = is_outlying & (network.island_sums @ (1.0 * is_hit) > 0)
        is_helpless &= network.island_sums @ (1.0 * (has_help & ~is_cut)) == 0
        if is_cut[is_helpless[network.island]].all():
            return is_cut, links
        is_cut = is_cut | is_helpless[network.island]
