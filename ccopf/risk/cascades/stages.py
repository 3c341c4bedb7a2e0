"""A cascade, stage by stage: lines at or over their ratings fail, and islands balance anew."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccopf.core.arrays import Flags, Floats, Ints
from ccopf.grid.network import Network
from ccopf.grid.outages import Intact, Remainder

# A flow this close to its rating, as a share of it, has reached it.
AT_RATING = 1e-9


class Damage:
    """An intact network, and the buses that balance it, from which branches can be taken."""

    def __init__(self, network: Network, bus_shares: Floats) -> None:
        self.network, self.bus_shares, self._intact = network, bus_shares, Intact(network)

    def after(self, failed: Ints) -> "Aftermath":
        return Aftermath(self, self._intact.without(failed))


@dataclass(frozen=True, eq=False)
class Aftermath:
    """The islands of what is `left` of a network, and how each is balanced."""

    damage: Damage
    remainder: Remainder

    @property
    def left(self) -> Network:
        return self.remainder.network

    def flows(self, injection_mw: Floats, intact_flow_mw: Floats) -> Floats:
        """The flows for columns of injections, given those that they cause in the intact network.

        Each island's mismatch is taken out by its balancing buses, which keep the ratios of their
        shares. An island left without any turns to its reference bus if it has a generator.
        Otherwise it goes dark, and not even a phase shifter drives a flow there.
        """
        if self.remainder.island.max() == self.damage.network.island.max():
            return self.remainder.flows(injection_mw, intact_flow_mw)
        left, shares = self.left, self.damage.bus_shares.copy()
        unserved = np.bincount(left.island, shares) <= 0
        shares[left.references[unserved]] = 1
        shares /= np.bincount(left.island, shares)[left.island]
        balanced = injection_mw - shares[:, None] * (left.island_sums @ injection_mw)[left.island]
        flow_mw = self.remainder.flows(balanced)
        is_dark = unserved & self._split & ~self._generating
        flow_mw[is_dark[left.island[left.from_bus]]] = 0.0
        return flow_mw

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


@dataclass(frozen=True, eq=False)
class Cascade:
    """The branches that `failed`, in order, each with its `stage` and its `loading` just before.

    `flow_mw` and `islands` hold after stage 1; the fields after them describe the end.
    """

    failed: Ints
    stage: Ints
    loading: Floats
    flow_mw: Floats
    islands: int
    final_islands: int
    cut_off: Ints
    shortfall_mw: float

    def count(self, stage: int) -> int:
        return int((self.stage == stage).sum())


def overloaded(network: Network, flow_mw: Floats) -> Flags:
    """For columns of flows, which branches are at or over their ratings."""
    return np.abs(flow_mw) >= (1 - AT_RATING) * network.rating_mw[:, None]


def run_cascade(damage: Damage, injection_mw: Floats, first: Ints) -> Cascade:
    """What follows when the branches `first` fail at these injections."""
    network, column = damage.network, injection_mw[:, None]
    intact_mw = flow_mw = network.flows(injection_mw)[:, None]
    stage, loading = np.zeros(len(flow_mw), dtype=int), np.zeros(len(flow_mw))
    aftermath = damage.after(first)
    islands, failing, after_first_mw = aftermath.islands, first, intact_mw
    while len(failing):
        stage[failing] = stage.max() + 1
        loading[failing] = np.abs(flow_mw[failing, 0]) / network.rating_mw[failing]
        if failing is not first:
            aftermath = damage.after(np.flatnonzero(stage))
        flow_mw = aftermath.flows(column, intact_mw)
        if failing is first:
            after_first_mw = flow_mw
        failing = np.flatnonzero(overloaded(network, flow_mw))
    failed = np.flatnonzero(stage)
    failed = failed[np.lexsort((-loading[failed].round(9), stage[failed]))]
    return Cascade(
        failed,
        stage[failed],
        loading[failed],
        after_first_mw[:, 0],
        islands,
        aftermath.islands,
        aftermath.cut_off,
        aftermath.shortfall_mw(injection_mw),
    )


def first_two_stages(damage: Damage, injection_mw: Floats, branch: int) -> Flags:
    """For columns of injections that overload `branch`, all that has failed after stage 2.

    Columns with the same stage 1 share one update of the intact network's factorisation.
    """
    network = damage.network
    intact_mw = network.flows(injection_mw)
    failed = overloaded(network, intact_mw)
    failed[branch] = True
    involved = np.flatnonzero(failed.any(axis=1))
    patterns, pattern_of = np.unique(failed[involved].T, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        alike = pattern_of.ravel() == number
        flow_mw = damage.after(involved[pattern]).flows(injection_mw[:, alike], intact_mw[:, alike])
        failed[:, alike] |= overloaded(network, flow_mw)
    return failed
