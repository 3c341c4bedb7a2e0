"""What really happens in a step: farms obey their caps, units their limits, and lines heat up."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccopf.core.arrays import Floats, Range
from ccopf.laws.balancing import Balancing
from ccopf.laws.farms import Farms
from ccopf.laws.heat import heat_weights, temperatures
from ccopf.laws.routes import Routes
from ccopf.studies.replay.policies import Decision

# Heat is followed in so many parts of the time between two rows.
_PARTS = 4
# A unit that is asked for this much more than it has is out of reserve. Less is rounding.
_SHORT_MW = 1e-3


class Outcome(NamedTuple):
    """Each array has a row for the decision's own moment, and then the rows of the step."""

    generation_mw: Floats
    link_mw: Floats
    flow_mw: Floats
    available_mw: Floats
    given_mw: Floats
    is_out_of_reserve: bool


def happen(
    farms: Farms, routes: Routes, rule: Balancing, decision: Decision, errors_mw: Floats
) -> Outcome:
    """The errors (rows × sites) meet a decision, on the farms' network with its true limits."""
    network, point, count = farms.network, decision.point, len(errors_mw)
    units, links = network.generators, network.links
    available_mw = np.maximum(farms.available_mw + errors_mw, 0) * (
        farms.is_farm & ~farms.is_stopped
    )
    given_mw = np.minimum(available_mw, decision.cap_mw)
    changes_mw = np.where(farms.is_farm, given_mw - farms.total(point.generation_mw), errors_mw)
    generation_mw = np.tile(point.generation_mw, (count, 1))
    generation_mw[:, farms.generators] = given_mw[:, farms.site] * farms.weights
    asked_mw = point.link_mw + (routes.of_links @ (routes.totals @ changes_mw.T)).T
    link_mw = np.clip(asked_mw, links.min_mw, links.max_mw)
    injection_mw = links.injection @ link_mw.T + units.injection @ generation_mw.T
    injection_mw -= (network.demand_mw + network.link_loss_mw)[:, None]
    np.add.at(injection_mw, farms.buses, (errors_mw * ~farms.is_farm).T)
    surplus_mw = network.island_sums @ injection_mw
    wanted_mw = -(decision.shares[:, None] * surplus_mw[network.generator_island]).T
    lowest_mw, highest_mw = (
        way(limit - generation_mw, 0)
        for way, limit in ((np.minimum, units.min_mw), (np.maximum, units.max_mw))
    )
    moves_mw = np.clip(wanted_mw, lowest_mw, highest_mw)
    is_short = np.abs(wanted_mw - moves_mw).sum(axis=1) > _SHORT_MW
    for row in np.flatnonzero(is_short):
        room_mw = lowest_mw[row] - moves_mw[row], highest_mw[row] - moves_mw[row]
        lacking_mw = wanted_mw[row] - moves_mw[row]
        moves_mw[row] += _stepping_in(
            farms, generation_mw[row] + moves_mw[row], room_mw, lacking_mw
        )
    injection_mw += units.injection @ moves_mw.T
    if rule.rule == "uniform":
        injection_mw -= rule.bus_shares(farms)[:, None] * surplus_mw[network.island]
    is_out = is_short[1:].any() or bool(np.abs(asked_mw - link_mw)[1:].sum() > _SHORT_MW)
    flow_mw = network.flows(injection_mw).T
    return Outcome(generation_mw + moves_mw, link_mw, flow_mw, available_mw, given_mw, bool(is_out))


def _stepping_in(farms: Farms, output_mw: Floats, room_mw: Range, lacking_mw: Floats) -> Floats:
    """The moves of the units that have room for what others lack, the cheapest first.

    Dispatchable units come first. Wind and sun can only be turned down, and are the last to be.
    """
    network, moves_mw = farms.network, np.zeros(len(output_mw))
    is_last = ~network.roles.is_dispatchable
    is_last[farms.generators] = True
    for island in np.unique(network.generator_island[lacking_mw != 0]):
        is_inside = network.generator_island == island
        needed_mw = lacking_mw[is_inside].sum()
        way = np.sign(needed_mw)
        free_mw = np.abs(room_mw[int(way > 0)]) * is_inside
        free_mw[farms.generators] *= way < 0
        order = np.lexsort((way * network.costs.marginal(output_mw + way * 1e-3), is_last))
        taken_mw = np.minimum(np.minimum(free_mw[order], abs(needed_mw)).cumsum(), abs(needed_mw))
        moves_mw[order] += way * np.diff(taken_mw, prepend=0.0)
    return moves_mw


@dataclass(frozen=True, eq=False)
class Heating:
    """τ Θ' + Θ = (flow / rating)² on some lines, with flows that go straight from row to row."""

    weights: tuple[Floats, Floats, Floats]

    @classmethod
    def of(cls, thermal_h: Floats, row_h: float) -> "Heating":
        return cls(heat_weights(row_h / _PARTS / thermal_h))

    def through(self, loading: Floats, start: Floats) -> Floats:
        """Θ after each part of each row, for loadings by row."""
        parts = np.arange(_PARTS)[:, None] / _PARTS
        between = loading[:-1, None] + parts * np.diff(loading, axis=0)[:, None]
        nodes = np.vstack([between.reshape(-1, loading.shape[1]), loading[-1:]])
        kept, before, after = self.weights
        return temperatures(nodes**2, start, (np.tile(kept, (len(nodes), 1)), before, after))
