"""Flows after several branches have failed at once, with every island balanced again."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccopf.arrays import BLOCK_ENTRIES, Flags, Floats, Ints
from ccopf.grid.memo import Memo
from ccopf.grid.network import Network

# For more failed branches than this, a fresh sparse factorisation is the quicker way.
_HIGHEST_RANK = 60
# A singular value below this would magnify rounding errors too much to divide by it.
_SINGULAR = 1e-5


class Damage:
    """An intact network, and the buses that balance it, from which branches can be taken."""

    def __init__(self, network: Network, bus_shares: Floats) -> None:
        self.network, self.bus_shares = network, bus_shares
        self._transfers = Memo(max(_HIGHEST_RANK, BLOCK_ENTRIES // max(len(network.branches), 1)))

    def after(self, failed: Ints) -> "Aftermath":
        return Aftermath(self, failed, self.network.without(failed))

    def transfer(self, branch: int) -> Floats:
        """The flow on every intact branch per MW sent from one end of `branch` to the other."""
        network = self.network

        def solve() -> Floats:
            sent = np.zeros(len(network.buses))
            sent[network.from_bus[branch]] += 1
            sent[network.to_bus[branch]] -= 1
            return network.equations.flow_changes(sent)

        return self._transfers.get(branch, solve)


@dataclass(frozen=True, eq=False)
class Aftermath:
    """What is `left` of a network without the `failed` branches."""

    damage: Damage
    failed: Ints
    left: Network

    @cached_property
    def new_islands(self) -> int:
        return int(self.left.island.max() - self.damage.network.island.max())

    def balance(self, injection_mw: Floats) -> Floats:
        """Columns of injections, with each island's mismatch taken out by its balancing buses.

        They keep the ratios of their shares. An island left without any turns to its reference
        bus if it has a generator, and otherwise goes dark.
        """
        left, shares = self.left, self.damage.bus_shares.copy()
        unserved = np.bincount(left.island, shares) <= 0
        shares[left.references[unserved]] = 1
        shares /= np.bincount(left.island, shares)[left.island]
        balanced = injection_mw - shares[:, None] * (left.island_sums @ injection_mw)[left.island]
        balanced[(unserved & self._split & ~self._generating)[left.island]] = 0
        return np.asarray(balanced)

    def flows(self, injection_mw: Floats, intact_flow_mw: Floats) -> Floats:
        """The flows for columns of injections, given those that they cause in the intact network.

        A failed branch acts like an intact one whose whole flow t is supplied at its own ends.
        With H the flows per MW of such transfers, (I − H_failed) t = f_failed and f' = f + H t:
        the outage factors of several branches at once.
        """
        if self.new_islands:
            injection_mw = self.balance(injection_mw)
        if self._update is None:
            return power_flows(self.left, injection_mw)
        if self.new_islands:
            intact_flow_mw = power_flows(self.damage.network, injection_mw)
        transfers, left_axes, right_axes = self._update
        after = intact_flow_mw + transfers @ (
            right_axes @ (left_axes @ intact_flow_mw[self.failed])
        )
        after[self.failed] = 0
        return np.asarray(after)

    @cached_property
    def _update(self) -> tuple[Floats, Floats, Floats] | None:
        """H and the factors that solve for t; None where the update does not apply.

        Each new island makes I − H_failed lose one rank, harmlessly: once the islands are
        balanced, every solution t gives the same flows. Any further loss comes from a rigid or
        nearly rigid tie, which no transfer can open.
        """
        count = len(self.failed)
        if count > _HIGHEST_RANK:
            return None
        transfers = np.array([self.damage.transfer(branch) for branch in self.failed.tolist()]).T
        u, values, vt = np.linalg.svd(np.eye(count) - transfers[self.failed])
        rank = count - self.new_islands
        if (values > _SINGULAR).sum() != rank:
            return None
        return transfers, u[:, :rank].T, vt[:rank].T / values[:rank]

    @property
    def _origin(self) -> Ints:
        """For each island, the intact island that it was part of."""
        return self.damage.network.island[self.left.references]

    @property
    def _split(self) -> Flags:
        return np.asarray(np.bincount(self._origin)[self._origin] > 1)

    @property
    def _generating(self) -> Flags:
        units, left = self.left.generators, self.left
        return np.bincount(left.island[units.bus], units.max_mw > 0, len(left.references)) > 0

    @property
    def islands(self) -> int:
        """The number of islands, not counting buses out of service."""
        return int(self.left.bus_in_service[self.left.references].sum())

    @cached_property
    def cut_off(self) -> Ints:
        """The buses parted from the main piece of their island: the piece with the most load."""
        island = self.left.island
        load_mw = np.bincount(island, np.maximum(self.left.demand_mw, 0))
        order = np.lexsort((-np.bincount(island), -load_mw, self._origin))
        main = order[np.unique(self._origin[order], return_index=True)[1]]
        return np.flatnonzero(~np.isin(island, main))

    def shortfall_mw(self, injection_mw: Floats) -> float:
        """The imports that the islands have lost, in sum: what balancing must make up."""
        deficit = np.maximum(-(self.left.island_sums @ injection_mw), 0)
        return float(deficit[self._split].sum())


def power_flows(network: Network, injection_mw: Floats) -> Floats:
    """The flows for columns of injections."""
    equations = network.equations
    return equations.flow_changes(injection_mw) + equations.shift_flow_mw[:, None]
