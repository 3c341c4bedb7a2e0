"""Where each site's error ends up: in its own island or, over links, in one that can balance it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ccopf.core.arrays import Flags, Ints, Sparse, picker, scatter
from ccopf.core.notes import listing
from ccopf.errors import UnsupportedError
from ccopf.grid.network import Network

# A link without limits counts as this wide, where several share an error.
_WIDEST_MW = 1e7


@dataclass(frozen=True, eq=False)
class Routes:
    """The path of the errors before any generator answers them.

    Attributes:
        totals: Islands × sites: each island's total error Ω, with what links bring to it.
        of_links: Links × islands: the change of each link's power per MW of Ω.
        is_shared: By island, whether it has an Ω that its generators must share.
    """

    totals: Sparse
    of_links: Sparse
    is_shared: Flags

    @cached_property
    def is_passed_on(self) -> Flags:
        """By island, whether links carry its Ω away."""
        return np.isin(np.arange(len(self.is_shared)), self.of_links.indices)

    @property
    def holds_reserve(self) -> Flags:
        return self.is_shared | self.is_passed_on

    @cached_property
    def key(self) -> bytes:
        parts = self.of_links.data, self.of_links.indices, self.is_shared
        return b"".join(part.tobytes() for part in parts)


def find_routes(network: Network, sites: Ints, has_units: Flags, is_outside: Flags) -> Routes:
    """An island that neither `has_units` nor `is_outside` passes its error on to the nearest one.

    Parallel ways share it in proportion to the links' ranges.
    """
    key = (Routes, sites.tobytes(), has_units.tobytes(), is_outside.tobytes())
    can_balance = has_units | is_outside

    def find() -> Routes:
        count = len(network.references)
        totals = picker(network.island[sites], count).T.tocsr()
        of_links = sparse.csr_array((len(network.links.labels), count))
        if not can_balance[network.island[sites]].all():
            totals, of_links = _pass_on(network, sites, totals, can_balance)
        return Routes(totals, of_links, has_units & (np.diff(totals.indptr) > 0))

    return network.cache.get(key, find)


def _pass_on(
    network: Network, sites: Ints, totals: Sparse, can_balance: Flags
) -> tuple[Sparse, Sparse]:
    links = network.links
    range_mw = np.minimum(links.max_mw - links.min_mw, _WIDEST_MW)
    joins = (network.island_sums @ links.injection).tocsr()
    touches = abs(joins)
    is_reached, rings = can_balance.copy(), []
    while True:
        leads_on = (touches.T @ is_reached.astype(float) > 0) & (range_mw > 0)
        ring = joins.tocoo()
        is_next = ~is_reached[ring.row] & leads_on[ring.col] & (ring.data != 0)
        if not is_next.any():
            break
        island, link = ring.row[is_next], ring.col[is_next]
        part = range_mw[link] / np.bincount(island, range_mw[link])[island]
        rings.append(scatter(-part / ring.data[is_next], link, island, joins.shape[::-1]))
        is_reached[island] = True
    if len(alone := sites[~is_reached[network.island[sites]]]):
        raise UnsupportedError(
            f"No generator can balance the error at bus {listing(network.buses[alone])}, in its "
            "island or behind a link. Wind, sun and shed load take no share unless they are named; "
            "name some (--balancing-generators), mark the reference bus as external, or use slack "
            "balancing."
        )
    of_links = sparse.csr_array(joins.shape[::-1])
    for moves in reversed(rings):
        moves = (moves @ sparse.diags_array(1.0 * (np.diff(totals.indptr) > 0))).tocsr()
        arrivals = (joins @ moves).tolil()
        arrivals.setdiag(0)
        totals, of_links = (totals + arrivals.tocsr() @ totals).tocsr(), of_links + moves
        totals.eliminate_zeros()
    of_links.eliminate_zeros()
    return totals, of_links
