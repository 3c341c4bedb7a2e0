"""Who makes up what an outage takes from an island, and the room that they need for it.

A loss L is made up in the balancing shares α of the generators that are left: β = α / (1 − A),
where A is the share that was lost with it. They then also answer the whole forecast error, so each
must keep min ≤ p + β (L ± reserve) ≤ max.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ccopf.core.arrays import Flags, Floats, Ints, Range, Sparse, largest, picker, totals
from ccopf.grid.tolerances import excess
from ccopf.laws.balancing import Balancing, in_proportion
from ccopf.laws.farms import Farms

# Who makes up a loss: the first of these that the outage leaves a share.
UNLIMITED, SHARES, BY_CAPACITY, NOBODY = range(4)
# Less than this is no share to make up a loss with.
_LEAST_KEPT = 1e-6
# A generator without limits counts as this large.
_LARGEST_MW = 1e6


class MakeUp:
    """`unit_shares` (generators × 4) and `bus_shares` (buses × 4) have a column for each basis.

    `UNLIMITED` is a reference bus that balances, or all buses under `uniform`. `SHARES` are those
    of the balancing, which go by capacity where no error has settled them. `BY_CAPACITY` is among
    all dispatchable generators.
    """

    def __init__(self, balancing: Balancing, farms: Farms) -> None:
        self.network = network = farms.network
        units, is_able = network.generators, balancing.able(farms)
        self.can_make_up = network.roles.is_dispatchable & (units.max_mw > units.min_mw)
        self.can_make_up[farms.generators] = False
        self.can_make_up |= is_able
        size_mw = np.minimum(np.where(units.max_mw > 0, units.max_mw, -units.min_mw), _LARGEST_MW)
        self.unit_shares = np.zeros((len(units.labels), 4))
        self.unit_shares[:, BY_CAPACITY] = in_proportion(network, size_mw * self.can_make_up)
        if balancing.uses_generators:
            shares, island = balancing.generator_shares(farms), network.generator_island
            is_settled = np.isin(island, island[shares > 0])
            by_capacity = in_proportion(network, size_mw * is_able)
            self.unit_shares[:, SHARES] = np.where(is_settled, shares, by_capacity)
        self.bus_shares = np.asarray(units.injection @ self.unit_shares)
        is_outside = 1.0 * balancing.is_outside(network)
        self.bus_shares[:, UNLIMITED] = (
            balancing.bus_shares(farms)
            if balancing.rule == "uniform"
            else totals(network.references, is_outside, len(network.buses))
        )

    def basis(self, islands: Ints, cut: Sparse, gone: Sparse) -> tuple[Ints, Floats]:
        """For losses in these islands, who makes each up, and the sum of their shares that is left.

        `cut` (losses × buses) and `gone` (losses × generators) are what each takes from its island.
        """
        kept = (self.network.island_sums @ self.bus_shares)[islands] - gone @ self.unit_shares
        kept[:, UNLIMITED] -= cut @ self.bus_shares[:, UNLIMITED]
        kept[:, NOBODY] = np.inf
        basis = (kept > _LEAST_KEPT).argmax(axis=1)
        return basis, kept[np.arange(len(basis)), basis]


@dataclass(frozen=True, eq=False)
class Duties:
    """Each `unit` makes up its `share` of a `loss`.

    A loss that nobody can make up falls to a unit past the generators, which has no room.
    """

    loss: Ints
    unit: Ints
    share: Floats

    def __len__(self) -> int:
        return len(self.loss)

    def __getitem__(self, chosen: Ints | Flags) -> "Duties":
        return Duties(self.loss[chosen], self.unit[chosen], self.share[chosen])

    def __add__(self, other: "Duties") -> "Duties":
        return Duties(
            np.append(self.loss, other.loss),
            np.append(self.unit, other.unit),
            np.append(self.share, other.share),
        )

    @property
    def keys(self) -> Ints:
        return self.loss.astype(np.int64) * 2**31 + self.unit


NO_DUTIES = Duties(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))


def whole_state(flow_mw: Floats, generation_mw: Floats, link_mw: Floats) -> Floats:
    return np.concatenate([flow_mw, generation_mw, link_mw, [1]])


@dataclass(frozen=True, eq=False)
class Losses:
    """A row for each `outage` and each `island` that it leaves out of balance.

    `lacking` (losses × the whole state) gives the MW to make up, and `gone` (losses × generators)
    those that cannot help. A reserve is how far each island's total error may fall and rise.
    """

    make_up: MakeUp
    outage: Ints
    island: Ints
    lacking: Sparse
    gone: Sparse
    basis: Ints
    kept: Floats

    def shares(self, losses: Ints) -> Floats:
        """β: these losses × generators."""
        make_up = self.make_up
        is_near = make_up.network.generator_island == self.island[losses, None]
        is_left = is_near & (self.gone[losses].toarray() == 0)
        return np.asarray(
            make_up.unit_shares.T[self.basis[losses]] * is_left / self.kept[losses, None]
        )

    @cached_property
    def duties(self) -> Duties:
        held = np.flatnonzero(self.basis != UNLIMITED)
        shares = np.column_stack([self.shares(held), self.basis[held] == NOBODY])
        rows, units = np.nonzero(shares)
        return Duties(held[rows], units, shares[rows, units])

    def weights(self, duties: Duties) -> Sparse:
        """The matrix that turns the whole state into each unit's output after its loss."""
        network = self.make_up.network
        is_real = duties.unit < len(network.generators.labels)
        own = picker(len(network.branches) + duties.unit, self.lacking.shape[1], 1.0 * is_real)
        weights = own + picker(duties.loss, len(self.outage), duties.share) @ self.lacking
        weights.eliminate_zeros()
        return sparse.csr_array(weights)

    def outputs_mw(self, duties: Duties, state_mw: Floats) -> Floats:
        network = self.make_up.network
        before_mw = np.append(state_mw[len(network.branches) :][: self.gone.shape[1]], 0.0)
        lacking_mw = self.lacking @ state_mw
        return np.asarray(before_mw[duties.unit] + duties.share * lacking_mw[duties.loss])

    def limits_mw(self, duties: Duties, reserve_mw: Range) -> Range:
        """What the reserves leave of each unit's limits after its loss."""
        units, island = self.make_up.network.generators, self.island[duties.loss]
        fall_mw, rise_mw = (duties.share * side[island] for side in reserve_mw)
        least, most = (np.append(limit, 0.0)[duties.unit] for limit in (units.min_mw, units.max_mw))
        return least + rise_mw, most - fall_mw

    def broken(self, state_mw: Floats, reserve_mw: Range, known: Duties = NO_DUTIES) -> Duties:
        """For each unit that lacks room, the new duty in which it lacks the most."""
        duties = self.duties
        beyond = excess(self.outputs_mw(duties, state_mw), *self.limits_mw(duties, reserve_mw))
        duties = duties[largest(beyond - 1, len(beyond))]
        duties = duties[~np.isin(duties.keys, known.keys)]
        return duties[np.sort(np.unique(duties.unit, return_index=True)[1])]
