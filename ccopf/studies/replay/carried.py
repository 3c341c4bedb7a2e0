"""What a step takes over from the one before: the units' outputs, and what storage holds."""

from dataclasses import replace

import numpy as np

from ccopf.core.arrays import Floats
from ccopf.grid.network import Network
from ccopf.grid.periods import Periods
from ccopf.opf.problem import Problem
from ccopf.opf.tuning import Tuner
from ccopf.regions.deterministic import Deterministic
from ccopf.scheduling.window import State, solve_window
from ccopf.studies.replay.timeline import Timeline

# Storage is planned anew this often, and this far ahead.
_REPLAN_H, _AHEAD_H = 6.0, 24.0
_LIMITS = ("min_mw", "max_mw")


def within_ramps(
    network: Network, periods: Periods, period: int, output_mw: Floats, hours: float
) -> Network:
    """The network with the limits that its units can reach from `output_mw` in so many hours.

    That has the generators and then the links, with NaN where it is unknown.
    """
    ramped, count = periods.ramped, len(network.generators.labels)
    if not len(ramped):
        return network
    up_mw, down_mw = np.array(periods.ramps_mw(period)) * hours / periods.hours[period]
    both = network.generators, network.links
    least_mw, most_mw = (np.concatenate([getattr(x, side) for x in both]) for side in _LIMITS)
    own = least_mw[ramped], most_mw[ramped]
    least_mw[ramped] = np.fmax(own[0], np.minimum(output_mw[ramped] - down_mw, own[1]))
    most_mw[ramped] = np.fmin(own[1], np.maximum(output_mw[ramped] + up_mw, own[0]))
    generators, links = (
        replace(units, min_mw=least_mw[part], max_mw=most_mw[part])
        for units, part in zip(both, (slice(count), slice(count, None)), strict=True)
    )
    return network.varied(generators=generators, links=links)


class StoragePlan:
    """Storage follows a plan at the ratings, made from what it holds and the wind that is expected.

    It holds no reserve, so every policy runs it by the same rule.
    """

    def __init__(self, timeline: Timeline, content_mwh: Floats) -> None:
        self._timeline, self.content_mwh = timeline, content_mwh.copy()
        self._planned_h = -np.inf

    def net_mw(self, step: int) -> Floats:
        """What each unit is to give in this step, as far as its content allows."""
        timeline, hours = self._timeline, self._timeline.horizon_h
        units = timeline.periods.storage(timeline.period[step])
        if not units.in_service.any():
            return np.zeros(len(units.bus))
        now_h = timeline.hours[step]
        if now_h - self._planned_h >= _REPLAN_H - 1e-6:
            self._plan(step)
        planned_mw = self._net_mw[np.searchsorted(self._starts_h, now_h + 1e-6) - 1]
        left_mwh = units.retention(hours) * self.content_mwh + hours * units.inflow_mw
        most_mw = np.maximum(left_mwh - units.least_mwh, 0) * units.discharge_efficiency / hours
        least_mw = np.minimum(left_mwh - units.capacity_mwh, 0) / units.charge_efficiency / hours
        return np.asarray(np.clip(planned_mw, least_mw, most_mw))

    def advance(self, step: int, net_mw: Floats) -> float:
        """Carry the content through the step, and return the step's cost per hour."""
        timeline, hours = self._timeline, self._timeline.horizon_h
        units = timeline.periods.storage(timeline.period[step])
        drawn_mw = net_mw * np.where(
            net_mw > 0, 1 / units.discharge_efficiency, units.charge_efficiency
        )
        content_mwh = units.retention(hours) * self.content_mwh + hours * (
            units.inflow_mw - drawn_mw
        )
        self.content_mwh = np.minimum(content_mwh, units.capacity_mwh)
        given_mw = np.maximum(net_mw, np.minimum(units.least_discharge_mw, 0))
        return float((units.cost_per_mwh + units.cost_per_mw2h * given_mw) @ given_mw)

    def _plan(self, step: int) -> None:
        """By the hour, without ramps. Cyclic storage starts with the content that suits it."""
        timeline, now_h = self._timeline, self._timeline.hours[step]
        ahead = np.arange(step, np.searchsorted(timeline.hours, now_h + _AHEAD_H - 1e-6))
        ahead = ahead[:: max(round(1 / timeline.horizon_h), 1)]
        self._starts_h, self._planned_h = timeline.hours[ahead], now_h
        lengths_h = np.full(len(ahead), max(round(1 / timeline.horizon_h), 1) * timeline.horizon_h)
        periods = timeline.periods.picked(timeline.period[ahead], timeline.times[ahead], lengths_h)
        # Only a forecast tells the wind of a later step.
        told = np.full(len(ahead), step) if timeline.history.record.are_levels else ahead
        networks = [timeline.network(periods.network(at), own) for at, own in enumerate(told)]
        rules = [Problem(periods.grid, Deterministic(), Tuner(each, None)) for each in networks]
        free = np.full(len(self.content_mwh), np.nan)
        state = State(self.content_mwh, free, np.zeros((2, 0)))
        window = solve_window(periods, rules, state, is_first=False)
        if window is None:
            self._net_mw = np.zeros((len(ahead), len(free)))
            self.content_mwh = np.nan_to_num(self.content_mwh)
            return
        charge_mw, discharge_mw = np.swapaxes(
            [s.operation(window.point)[:2] for s in window.stores], 0, 1
        )
        self._net_mw = discharge_mw - charge_mw
        self.content_mwh = np.where(
            np.isnan(self.content_mwh), window.state_after(0).cycle_mwh, self.content_mwh
        )
