"""One policy through some steps: it decides, and then the world moves the state on."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ccopf.core.arrays import Floats, totals
from ccopf.core.cache import Cache
from ccopf.core.deadline import check_time
from ccopf.core.notes import collected_notes
from ccopf.errors import InfeasibleError
from ccopf.grid.network import Network, network_of
from ccopf.grid.power_flow import shown_loading
from ccopf.laws.farms import Farms
from ccopf.laws.flow_errors import NO_PAIRS, thermal_constants
from ccopf.laws.history.moments import known_by_row
from ccopf.parallel.store import Chunk
from ccopf.regions.base import Region
from ccopf.regions.deterministic import Deterministic
from ccopf.regions.security.contingencies import Contingencies
from ccopf.regions.security.failures import Security
from ccopf.scheduling.rules import naming
from ccopf.studies.replay.carried import StoragePlan, within_ramps
from ccopf.studies.replay.policies import Decision, Dispatcher, Past, Policy
from ccopf.studies.replay.timeline import Timeline
from ccopf.studies.replay.world import Heating, Outcome, happen

# So many days go to a worker, and into a checkpoint, at a time.
DAYS = 7
# The worst episode is kept for so many hours on each side.
_EPISODE_H = 3.0
# What is recorded of each step.
FIGURES = (
    "cost",
    "max_loading",
    "max_temperature",
    "out_of_reserve",
    "unmet",
    "curtailed_mwh",
    "insecure",
)
STATE = ("heat", "output_mw", "content_mwh")


class Task(NamedTuple):
    """The policy of this `number` through some `steps`, from the `state` before them."""

    number: int
    steps: range
    state: Chunk


@dataclass(frozen=True, eq=False)
class Replay:
    """What all tasks share. The policy at `shown` keeps its worst episode, and any `details`."""

    timeline: Timeline
    policies: Sequence[Policy]
    template: Region
    security: Security | None
    shown: int
    details: bool

    def first_state(self) -> Chunk:
        periods, network = self.timeline.periods, network_of(self.timeline.periods.grid)
        heat, units = network.initial_temperature_pu, periods.storage(0)
        count = len(network.generators.labels) + len(network.links.labels)
        return {
            "heat": np.full(len(network.branches), np.nan) if heat is None else heat,
            "output_mw": np.full(count, np.nan),
            "content_mwh": np.where(units.cyclic & units.in_service, np.nan, units.initial_mwh),
        }

    def prepare(self) -> Callable[[Task], Chunk]:
        """A copy of the grid has a factorisation of its own."""
        periods = replace(self.timeline.periods, grid=copy(self.timeline.periods.grid))
        memory = _Memory(replace(self, timeline=replace(self.timeline, periods=periods)))

        def run(task: Task) -> Chunk:
            with collected_notes(held_back=True):
                return _Run(memory, task).chunk()

        return run


class _Memory:
    """What policies in one process learn alike, kept for the days of one task."""

    def __init__(self, replay: Replay) -> None:
        self.replay, self._days, timeline = replay, Cache(DAYS + 1), replay.timeline
        self.known = known_by_row(timeline.history.record, with_movement=True)
        network = timeline.network(timeline.periods.network(timeline.period[0]), 0)
        self.routes = replay.template.balancer.routes(timeline.history.farms(network))

    def past(self, step: int) -> Past:
        timeline = self.replay.timeline

        def learn() -> Past:
            rows = timeline.past(step)
            known = self.known.at(slice(int(rows.sum())))
            return Past(
                timeline.history.part(rows), known, self.replay.template, self.routes.totals
            )

        return self._days.get(timeline.days[step], learn)


class _Run:
    """One task."""

    def __init__(self, memory: _Memory, task: Task) -> None:
        self._memory, self._task, self._replay = memory, task, memory.replay
        self._timeline, self._policy = memory.replay.timeline, memory.replay.policies[task.number]
        self._dispatcher = Dispatcher(self._policy, self._replay.template, self._replay.security)
        self._storage = StoragePlan(self._timeline, task.state["content_mwh"])
        self._heat, self._output_mw = task.state["heat"].copy(), task.state["output_mw"]
        self._period_network = lru_cache(maxsize=1)(self._timeline.periods.network)
        self._kept: list[dict[str, Floats]] = []

    def chunk(self) -> Chunk:
        figures = np.array([self._step(step) for step in self._task.steps])
        state = self._heat, self._output_mw, self._storage.content_mwh
        chunk = dict(zip(STATE, state, strict=True)) | {"figures": figures}
        if self._task.number != self._replay.shown:
            return chunk
        kept = {name: np.array([row[name] for row in self._kept]) for name in self._kept[0]}
        chunk |= self._episode(kept, figures[:, FIGURES.index("max_loading")])
        names = ("p_mw", "cap_mw", "share", "flow_mw") if self._replay.details else ()
        return chunk | {name: kept[name] for name in names}

    @cached_property
    def _heating(self) -> Heating:
        network, template = network_of(self._timeline.periods.grid), self._replay.template
        constants_h = thermal_constants(network, np.arange(len(self._heat)), template.thermal_h)
        return Heating.of(constants_h, self._timeline.history.record.step_h)

    def _step(self, step: int) -> list[float]:
        check_time()
        timeline = self._timeline
        with naming(timeline.times[step]):
            network, net_mw, decision, outcome = self._with_storage(step)
        loading: Floats = outcome.flow_mw / network.live_rating_mw
        start = np.where(np.isnan(self._heat), loading[0] ** 2, self._heat)
        temperature = self._heating.through(loading, start)
        self._heat = temperature[-1]
        loading = shown_loading(network, slice(None), loading)[0]
        self._output_mw = np.append(outcome.generation_mw[-1], outcome.link_mw[-1])
        per_h = np.mean([network.costs.total(row) for row in outcome.generation_mw[1:]])
        per_h += outcome.link_mw[1:].mean(axis=0) @ network.link_cost_per_mwh
        per_h += (outcome.link_mw[1:] ** 2).mean(axis=0) @ network.link_cost_per_mw2h
        per_h += self._storage.advance(step, net_mw)
        if self._task.number == self._replay.shown:
            self._keep(network, decision, outcome, loading)
        lost_mw = (outcome.available_mw - outcome.given_mw)[1:].sum(axis=1).mean()
        return [
            float(per_h * timeline.horizon_h),
            loading[-1].max(initial=0.0),
            temperature.max(initial=0.0),
            outcome.is_out_of_reserve,
            not decision.is_met,
            lost_mw * timeline.horizon_h,
            self._is_insecure(network, decision, outcome),
        ]

    def _with_storage(self, step: int) -> tuple[Network, Floats, Decision, Outcome]:
        """Storage stands still where its plan leaves no dispatch. Then ramps are passed too."""
        timeline, period = self._timeline, self._timeline.period[step]
        free = timeline.network(self._period_network(period), step)
        if self._policy.policy.startswith("temperature") and not np.isnan(self._heat).all():
            measured = np.where(np.isfinite(free.live_rating_mw), np.minimum(self._heat, 1), np.nan)
            free = free.varied(initial_temperature_pu=measured)
        output_mw = self._output_mw.copy()
        output_mw[timeline.history.farms(free).generators] = np.nan
        bound = within_ramps(free, timeline.periods, period, output_mw, timeline.horizon_h)
        if (net_mw := self._storage.net_mw(step)).any():
            supplied_mw = totals(timeline.periods.storage(period).bus, net_mw, len(free.buses))
            with suppress(InfeasibleError):
                helped = bound.varied(demand_mw=bound.demand_mw - supplied_mw)
                decision, outcome = self._decide(helped, step)
                if decision.is_met:
                    return helped, net_mw, decision, outcome
        if bound is not free:
            with suppress(InfeasibleError):
                return bound, 0 * net_mw, *self._decide(bound, step)
        decision, outcome = self._decide(free, step)
        return (
            free,
            0 * net_mw,
            decision._replace(is_met=decision.is_met and bound is free),
            outcome,
        )

    def _decide(self, network: Network, step: int) -> tuple[Decision, Outcome]:
        timeline, memory = self._timeline, self._memory
        farms, errors_mw = timeline.history.farms(network), timeline.errors_mw(step)
        if self._policy.policy == "hindsight":
            return self._with_hindsight(farms, errors_mw)
        now = memory.known.at(timeline.rows[step])
        decision = self._dispatcher.decide(network, memory.past(step), now)
        rule = self._replay.template.balancer
        return decision, happen(farms, memory.routes, rule, decision, errors_mw)

    def _with_hindsight(self, farms: Farms, errors_mw: Floats) -> tuple[Decision, Outcome]:
        """The plain dispatch of each row, with its wind as it turns out."""
        network, units = farms.network, farms.network.generators
        available_mw = np.maximum(farms.available_mw + errors_mw, 0) * farms.is_farm
        found = []
        for row in range(1, len(errors_mw)):
            most_mw, own = units.max_mw.copy(), farms.generators
            most_mw[own] = available_mw[row, farms.site] * farms.weights
            least_mw = np.minimum(units.min_mw, most_mw)
            least_mw[own] = np.where(farms.takes_cap[farms.site], least_mw[own], most_mw[own])
            plain_mw = totals(farms.buses, errors_mw[row] * ~farms.is_farm, len(network.buses))
            known = network.varied(
                generators=replace(units, min_mw=least_mw, max_mw=most_mw),
                demand_mw=network.demand_mw - plain_mw,
            )
            found.append(self._dispatcher.at_any_ratings(known))
        points = [point for point, _ in (found[0], *found)]
        generation_mw, link_mw, flow_mw = (
            np.array([getattr(point, name) for point in points])
            for name in ("generation_mw", "link_mw", "flow_mw")
        )
        given_mw = np.array([farms.total(row) for row in generation_mw])
        available_mw = np.maximum(available_mw * ~farms.is_stopped, given_mw)
        is_met = all(is_within for _, is_within in found)
        decision = Decision(points[-1], given_mw[-1], points[-1].reserves.shares, is_met)
        return decision, Outcome(generation_mw, link_mw, flow_mw, available_mw, given_mw, False)

    def _is_insecure(self, network: Network, decision: Decision, outcome: Outcome) -> bool:
        """Whether some outage at the horizon would overload a line."""
        if self._replay.security is None:
            return False
        outages = Contingencies(network, self._replay.security)
        state_mw = outages.state(
            outcome.flow_mw[-1], outcome.generation_mw[-1], outcome.link_mw[-1]
        )
        region = Deterministic(balancing=decision.point.region.balancer)
        return bool(len(outages.violated(region, state_mw, 1, NO_PAIRS)))

    def _keep(
        self, network: Network, decision: Decision, outcome: Outcome, loading: Floats
    ) -> None:
        farms, point = self._timeline.history.farms(network), decision.point
        row = {
            "wind_mw": outcome.available_mw[-1],
            "site_cap_mw": decision.cap_mw,
            "error_mw": outcome.given_mw[-1] - outcome.given_mw[0],
            "loading": loading[-1].astype(np.float32),
            "temperature": self._heat.astype(np.float32),
        }
        if self._replay.details:
            cap_mw = np.maximum(farms.spread(decision.cap_mw), point.generation_mw)
            row |= {"p_mw": point.generation_mw, "cap_mw": cap_mw, "share": decision.shares}
            row["flow_mw"] = point.flow_mw[: len(network.lines)]
        self._kept.append(row)

    def _episode(self, kept: dict[str, Floats], loading: Floats) -> Chunk:
        """The steps around the worst, for its line and the site that moved that line the most."""
        timeline, steps, worst = self._timeline, np.array(self._task.steps), int(loading.argmax())
        network = network_of(timeline.periods.grid)
        line = int(kept["loading"][worst].argmax())
        effects = network.sensitivities(np.array([line]))[0]
        effects = (effects - np.median(effects))[timeline.history.sites(network)]
        site = int(np.abs(effects * (np.abs(kept["error_mw"][worst]) + 1e-9)).argmax())
        near = np.abs(timeline.hours[steps] - timeline.hours[steps[worst]]) <= _EPISODE_H
        columns = [steps, *(kept[name][:, site] for name in ("wind_mw", "site_cap_mw"))]
        columns += [kept["loading"][:, line], kept["temperature"][:, line]]
        return {"episode": np.column_stack(columns)[near], "about": np.array([line, site])}
