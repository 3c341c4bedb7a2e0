"""An optimum by position, and the check that every optimum must pass, whoever found it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd

from ccopf.core.arrays import Flags, Floats, Ints, Range
from ccopf.core.notes import listing
from ccopf.errors import InfeasibleError, InputError
from ccopf.grid.network import Network
from ccopf.grid.tolerances import Violation, violation
from ccopf.laws.flow_errors import NO_PAIRS, Pairs
from ccopf.laws.history.sample import Sample
from ccopf.opf.reserves import Reserves, held_by_island_mw
from ccopf.regions.base import Region
from ccopf.regions.security.contingencies import Contingencies
from ccopf.regions.security.make_up import whole_state
from ccopf.regions.security.sums import overloads
from ccopf.risk.reserves import reserve_room_mw

# A smaller price, as a share of the dearest, is a solver's rounding.
_PRICED = 1e-7


def is_priced(prices: Floats) -> Flags:
    return np.asarray(prices > _PRICED * prices.max(initial=0.0))


@dataclass(frozen=True, eq=False)
class Duals:
    """Bus prices, and the saving per MW more of each limit: by branch, and for `pairs`."""

    bus_prices: Floats
    branch_prices: Floats
    pairs: Pairs
    pair_prices: Floats
    # Whether the room for some loss has a price too.
    prices_room: bool = False
    # The engine also knows what each generator and link saves with a MW more of room upwards and
    # downwards (2 × units), and what the room for losses adds to a MW of reserve (2 × islands).
    unit_prices: Floats | None = None
    loss_prices: Floats | float = 0.0
    # The prices of reserve (2 × islands) if the shares may follow, where another solve chose them.
    open_reserve_prices: Floats | None = None


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """A dispatch and its flows. The balancing of `region` is settled: optimal shares are fixed."""

    network: Network
    region: Region
    generation_mw: Floats
    link_mw: Floats
    flow_mw: Floats

    @cached_property
    def injection_mw(self) -> Floats:
        return self.network.injections(self.generation_mw, self.link_mw)

    @property
    def injections(self) -> pd.Series:
        return pd.Series(self.injection_mw, self.network.buses, name="injection_mw")

    def state_mw(self, contingencies: Contingencies | None) -> Floats:
        """What the flows after these outages depend on."""
        if contingencies is None:
            return self.flow_mw
        return contingencies.state(self.flow_mw, self.generation_mw, self.link_mw)

    @cached_property
    def reserve_room_mw(self) -> Range | None:
        """How far each island's total error may fall and rise; None if no unit follows one."""
        ptdf = self.region.flow_errors(self.network).ptdf
        if not ptdf.routes.holds_reserve.any():
            return None
        return reserve_room_mw(ptdf, self.generation_mw, self.link_mw)

    def overloads(
        self, sample: Sample, event: str, contingencies: Contingencies | None
    ) -> dict[int, Ints]:
        """By outage, the observations in which some line overloads."""
        state_mw = self.state_mw(contingencies)
        return overloads(self.network, self.region, state_mw, sample, event, contingencies)


@dataclass(frozen=True, eq=False)
class Solution(OperatingPoint):
    """An optimum, with its reserves and its duals.

    Where shares were chosen, `nudged_prices` gives the bus prices at a little more of an island's
    demand. An optimum from another solver has the engine's as `proven`.
    """

    reserves: Reserves
    duals: Callable[[], Duals]
    nudged_prices: Callable[[int], Floats] | None = None
    proven: "Solution | None" = None

    @property
    def cost(self) -> float:
        """The expected cost per hour."""
        network = self.network
        per_mwh = network.link_cost_per_mwh + network.link_cost_per_mw2h * self.link_mw
        dispatch = network.costs.total(self.generation_mw) + per_mwh @ self.link_mw
        return float(dispatch + self.reserves.expected_cost(network))

    def violation(self, lower_mw: Floats, upper_mw: Floats) -> Violation:
        """How far the units' limits, these flow limits or the balance of any bus are broken."""
        network = self.network
        unbalanced = self.injection_mw - network.outflow @ self.flow_mw
        # A bus's balance is held to the tolerance of a limit of 1% of all demand.
        size = np.array([np.abs(network.demand_mw).sum() / 100])
        return max(
            violation(self.generation_mw, *self.reserves.output_range_mw(network)),
            violation(self.link_mw, *self.reserves.link_range_mw(network)),
            violation(self.flow_mw, lower_mw, upper_mw),
            violation(size + np.abs(unbalanced).max(), size, size),
        )

    def worst_violation(self, contingencies: Contingencies | None) -> Violation:
        """`violation`, with the region's limits and those after every outage computed afresh."""
        worst = self.violation(*self.region.bounds_mw(self.network, self.flow_mw))
        if contingencies is None:
            return worst
        state_mw = self.state_mw(contingencies)
        pairs = contingencies.violated(self.region, state_mw, 1, NO_PAIRS)
        after = violation(pairs.flows(state_mw), *contingencies.limits_mw(self.region, pairs))
        return max(worst, after, self.lack_of_room(contingencies))

    @property
    def whole_state_mw(self) -> Floats:
        return whole_state(self.flow_mw, self.generation_mw, self.link_mw)

    def lack_of_room(self, contingencies: Contingencies) -> Violation:
        """How far some generator passes a limit once it has made up a loss."""
        losses = contingencies.losses(self.region)
        if losses is None or not len(duties := losses.duties):
            return Violation(0.0, 0.0)
        reserve_mw = held_by_island_mw(self.network, self.region, self.reserves)
        output_mw = losses.outputs_mw(duties, self.whole_state_mw)
        return violation(output_mw, *losses.limits_mw(duties, reserve_mw))


class Optimiser(Protocol):
    """Solves one grid for one region after another."""

    network: Network
    contingencies: Contingencies | None

    @property
    def limited(self) -> Ints:
        """The branches whose limits have mattered so far."""

    @property
    def is_congested(self) -> bool:
        """Whether so many limits matter that all are best enforced at once."""

    def solve(self, region: Region) -> Solution | None:
        """The checked optimum, or None if there is none. An empty region raises instead."""


def try_solve(optimiser: Optimiser, region: Region) -> Solution | None:
    """The optimum, or None if the region is infeasible or empty."""
    try:
        return optimiser.solve(region)
    except InfeasibleError:
        return None


def require_costs(network: Network) -> None:
    if not network.costs.are_complete:
        unpriced = network.generators.labels[np.isnan(network.costs.linear)]
        raise InputError(
            f"Generator {listing(unpriced)} has no cost, so there is no cheapest dispatch; add "
            "cost_per_mwh, or assess a given dispatch: risk and cascade without --region, or shed."
        )
