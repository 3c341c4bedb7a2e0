"""The least shed without an LP, wherever a lower bound can be met.

An island sheds at least what its load exceeds its supply by. A dispatch that sheds just that and
keeps all flows within their limits is therefore optimal. The search for one is a heuristic; what it
finds is a proof.
"""

from copy import copy

import numpy as np

from ccopf.core.arrays import Floats, Ints, Range
from ccopf.grid.network import Network
from ccopf.grid.outages import Intact, Remainder
from ccopf.shedding.problem import NEGLIGIBLE_MW, Problem

# A certifier keeps buses × branches numbers; this many are 64 MB.
MOST_ENTRIES = 8_000_000

_BALANCE_MW = 1e-7
_MOST_STEPS = 12
_MOST_FIRST_STEPS = 200
_REHEARSALS = 50
# A step relieves a branch by its excess and this share of its flow, to leave room for the next.
_OVERSHOOT = 0.05


class Certifier:
    """Looks for such a dispatch with idle links and all phase shifters backed off to 0."""

    def __init__(self, problem: Problem) -> None:
        network = problem.network
        self._intact = Intact(network, dense=True)
        self._take_power_of(problem)
        self._linked = np.flatnonzero(abs(network.links.injection) @ network.links.in_service)
        self._shed_order = np.lexsort(problem.objectives[::-1])
        self._start_mw: Floats = np.zeros(len(network.buses))
        self._rehearse(np.flatnonzero(problem.live), problem.unshifted_flow_mw)

    def under(self, state: Problem) -> "Certifier":
        """The same network, with the demand and the available power of `state`."""
        other = copy(self)
        other._take_power_of(state)
        # The search keeps supply within its limits only if it starts there.
        other._start_mw = np.clip(self._start_mw, other._least_mw, other._most_mw)
        return other

    def shed(self, outages: Ints, limits_mw: Range) -> Floats | None:
        """The least shed by bus, or None if no proof was found. The outages are live branches."""
        left = self._intact.without(outages)
        if left.factors is None:
            return None
        shed = self._unavoidable(left.island)
        if np.bincount(left.island, shed)[left.island[self._linked]].any():
            return None  # A link may bring in what the island lacks.
        _, proven = self._search(left, self._load_mw - shed, limits_mw, _MOST_STEPS)
        return shed if proven else None

    def _take_power_of(self, problem: Problem) -> None:
        self._load_mw = problem.load_mw
        at_bus, (least, most) = problem.network.generators.injection, problem.generation_mw
        self._least_mw: Floats = at_bus @ least
        available = at_bus @ most + np.maximum(-problem.demand_mw, 0)
        self._most_mw: Floats = np.minimum(available, problem.load_mw.sum())
        self._movable = np.flatnonzero(self._most_mw > self._least_mw)

    def _rehearse(self, live: Ints, limits_mw: Range) -> None:
        """Move the start to where the limits hold: intact, and then as each branch fails once.

        That leaves room on the weak branches, and saves most steps later.
        """
        groups = (live[first::_REHEARSALS] for first in range(min(_REHEARSALS, len(live))))
        for outages in (live[:0], *groups):
            if (left := self._intact.without(outages)).factors is not None:
                served = self._load_mw - self._unavoidable(left.island)
                steps = _MOST_STEPS if len(outages) else _MOST_FIRST_STEPS
                supply, proven = self._search(left, served, limits_mw, steps)
                if proven or not len(outages):
                    self._start_mw = supply

    def _unavoidable(self, island: Ints) -> Floats:
        """Each island's lack of supply, taken from its buses in the order of the objectives."""
        load = self._load_mw
        lack = np.bincount(island, load - self._most_mw)
        shed = np.zeros(len(load))
        for short in np.flatnonzero(lack > 0):
            buses = self._shed_order[island[self._shed_order] == short]
            before = np.cumsum(load[buses]) - load[buses]
            shed[buses] = np.clip(lack[short] - before, 0, load[buses])
        return shed

    def _search(
        self, left: Remainder, served_mw: Floats, limits_mw: Range, steps: int
    ) -> tuple[Floats, bool]:
        """Supply by bus, and whether it meets all limits. Each step relieves the worst branch."""
        network, (lower, upper) = self._intact.network, limits_mw
        supply = self._balanced(self._start_mw, served_mw, left.island)
        intact_mw, by_bus = network.equations.flow_changes(supply - served_mw), self._intact.by_bus
        assert by_bus is not None
        for _ in range(steps):
            injection = supply - served_mw
            flow = left.flows(injection, intact_mw)
            excess = np.maximum(flow - upper, lower - flow)
            if excess[worst := int(excess.argmax())] <= 0:
                return supply, _balances(network, flow, injection)
            effect = left.sensitivity(worst) * (1.0 if flow[worst] > upper[worst] else -1.0)
            home = left.island[network.from_bus[worst]]
            buses = self._movable[left.island[self._movable] == home]
            room = (self._most_mw - supply)[buses], (supply - self._least_mw)[buses]
            change = _swap(effect[buses], *room, excess[worst] + _OVERSHOOT * abs(flow[worst]))
            if change is None:
                break
            supply[buses] += change
            moved = change.nonzero()[0]
            intact_mw += change[moved] @ by_bus[buses[moved]]
        return supply, False

    def _balanced(self, supply_mw: Floats, served_mw: Floats, island: Ints) -> Floats:
        """The supply, with each island's mismatch spread over its buses by their room."""
        lack = np.bincount(island, served_mw - supply_mw)
        room = np.where(lack[island] > 0, self._most_mw, self._least_mw) - supply_mw
        total = np.bincount(island, room)
        share = np.minimum(np.maximum(lack / np.where(total != 0, total, 1.0), 0), 1)
        return np.asarray(supply_mw + share[island] * room)


def _balances(network: Network, flow_mw: Floats, injection_mw: Floats) -> bool:
    """Whether the flows carry away exactly what each bus injects."""
    leaving = np.bincount(network.from_bus, flow_mw, len(injection_mw))
    arriving = np.bincount(network.to_bus, flow_mw, len(injection_mw))
    return bool(np.abs(leaving - arriving - injection_mw).max() <= _BALANCE_MW)


def _swap(effect: Floats, up_mw: Floats, down_mw: Floats, relief_mw: float) -> Floats | None:
    """The least change of supply that lowers `effect · supply` by `relief_mw`, or as far as it can.

    Supply moves from the buses of the most effect to those of the least, within their room.
    """
    rising = np.argsort(effect, kind="stable")
    falling = rising[::-1]
    raised, lowered = _running_sum(up_mw[rising]), _running_sum(down_mw[falling])
    moved = np.minimum(np.sort(np.concatenate([raised, lowered])), min(raised[-1], lowered[-1]))
    relief = np.interp(moved, lowered, _running_sum((down_mw * effect)[falling]))
    relief -= np.interp(moved, raised, _running_sum((up_mw * effect)[rising]))
    best = int(np.argmax(relief))
    if relief[best] < NEGLIGIBLE_MW:
        return None
    amount = np.interp(relief_mw, relief[: best + 1], moved[: best + 1])
    raised, lowered, change = np.minimum(raised, amount), np.minimum(lowered, amount), 0 * effect
    change[rising] = raised[1:] - raised[:-1]
    change[falling] -= lowered[1:] - lowered[:-1]
    return change


def _running_sum(values: Floats) -> Floats:
    sums = np.zeros(len(values) + 1)
    values.cumsum(out=sums[1:])
    return sums
