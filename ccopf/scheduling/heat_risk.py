"""Each period's risk of overheating, with the heat that the periods before really leave.

That needs their dispatches, so it is a second pass. The first measured each period from the
temperatures that it was planned from, and that figure stays if time runs out.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field, replace
from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd

from ccopf.core.arrays import Floats
from ccopf.core.deadline import check_time
from ccopf.core.notes import collected_notes, warn
from ccopf.core.result import Progress
from ccopf.errors import TimeLimitError
from ccopf.grid.grid import Grid
from ccopf.grid.network import Network, network_of
from ccopf.grid.periods import Periods
from ccopf.laws.balancing import Balancing
from ccopf.laws.flow_errors import thermal_constants
from ccopf.laws.history.law import History
from ccopf.opf.assess import Sampling
from ccopf.opf.farm_search import under_caps
from ccopf.opf.problem import Problem
from ccopf.opf.solution import OperatingPoint
from ccopf.parallel.resumable import Part, ResumableMap
from ccopf.parallel.store import Chunk, ChunkStore
from ccopf.regions.base import Region
from ccopf.risk.carried_heat.measure import overheating_chance
from ccopf.risk.carried_heat.run import MEMORY, Run, Stretch
from ccopf.risk.estimators.sampling import Plan
from ccopf.risk.margins import margins_of
from ccopf.risk.result import Question, RiskResult
from ccopf.scheduling.chunks import Job
from ccopf.scheduling.measuring import risk_row
from ccopf.scheduling.rules import Stage

# So many periods go to a worker, and into a checkpoint, at a time.
_CHUNK = 24
# A period that is longer than some horizons by less than this share of one needs no more of them.
_SAME = 1e-3
_DISPATCH = ("generation_mw", "link_mw", "flow_mw", "reserves", "cap_mw")


class _Span(NamedTuple):
    """Periods with their dispatch. The first `before` of them only bring their heat."""

    periods: Periods
    dispatch: Chunk
    before: int


def carries_heat(periods: Periods, job: Job) -> bool:
    sampling = job.sampling
    event = sampling and (sampling.event or job.rules.region.event)
    return event == "temperature" and len(periods) > 1


def carried_risks(
    periods: Periods,
    job: Job,
    arrays: Chunk,
    store: ChunkStore | None,
    progress: Progress | None,
    workers: int | None,
    scheduler: str | None,
) -> Floats:
    """`arrays["risk"]`, measured again.

    A history's paths are those that tuned the limits, so they gain what holding out added before.
    """
    run, rows = ResumableMap(_parts(periods, job, arrays), store, progress), []
    with suppress(TimeLimitError):
        rows = [chunk["risk"] for chunk in run.independently(_HeatJob(job), workers, scheduler)]
    done = sum(map(len, rows))
    if done < len(periods):
        warn(
            run.stopped_note(
                f"from {periods.times[done]} on, each risk is that from the planned start: after "
                "the first period, with every line at its temperature limit"
            )
        )
    risk = np.concatenate([*rows, arrays["risk"][done:]])
    # The probability and its interval.
    risk[:done, [0, 2, 3]] += arrays["optimism"][:done, None]
    return np.asarray(risk.clip(max=1.0))


def _parts(periods: Periods, job: Job, arrays: Chunk) -> list[Part[_Span]]:
    network, starts_h = network_of(periods.grid), periods.hours.cumsum() - periods.hours
    memory_h = _memory_h(network, job.rules.region)

    def part(first: int) -> Part[_Span]:
        earliest = np.searchsorted(starts_h, starts_h[first] - memory_h, side="right") - 1
        seen = slice(max(int(earliest), 0), min(first + _CHUNK, len(periods)))
        dispatch = {name: arrays[name][seen] for name in _DISPATCH if name in arrays}
        return Part(
            name=f"heat-{first:06}",
            size=seen.stop - first,
            task=lambda: _Span(periods[seen], dispatch, first - seen.start),
            subject=lambda: [first, dispatch],
        )

    return [part(first) for first in range(0, len(periods), _CHUNK)]


@dataclass(frozen=True, eq=False)
class _HeatJob:
    job: Job

    def prepare(self) -> Callable[[_Span], Chunk]:
        grid, stage = copy(self.job.grid), Stage(self.job.rules)

        def measure(span: _Span) -> Chunk:
            with collected_notes(held_back=True):
                return self._measure(span._replace(periods=replace(span.periods, grid=grid)), stage)

        return measure

    def _measure(self, span: _Span, stage: Stage) -> Chunk:
        periods, sampling, rows = span.periods, self.job.sampling, []
        assert sampling is not None
        is_opening = periods.times[0] in stage.rules.opening.time
        initial = network_of(periods.grid).initial_temperature_pu if is_opening else None
        past: list[Stretch] = []
        for number, hours in enumerate(periods.hours):
            check_time()
            period = stage.problem(periods, number)
            point = _point(period, {name: each[number] for name, each in span.dispatch.items()})
            now = _stretch(period.network, point.region, point.flow_mw)
            if not number and _errors_run_on(point.region):
                past.append(
                    replace(now, hours=_memory_h(period.network, point.region), leads_in=True)
                )
            if number >= span.before:
                carried = _Carried(sampling, past if number else [], period.network, initial)
                rows.append(risk_row(carried.worst(period, point, now)))
            # The errors are made up for after each horizon, and start anew.
            count = ceil(hours / now.hours - _SAME)
            past += [replace(now, hours=hours / count) for _ in range(count)]
        return {"risk": np.array(rows)}


@dataclass(frozen=True, eq=False)
class _Carried:
    """Measures a period after the `past`, which began at the measured `initial`, or steady."""

    sampling: Sampling
    past: Sequence[Stretch]
    intact: Network
    initial: Floats | None

    def worst(self, period: Problem, point: OperatingPoint, now: Stretch) -> RiskResult:
        if not self.past:
            return self.sampling.worst(*_starting_at(period, point, self.initial))
        # Outages are ranked from the network's temperatures. A history needs a bound for that, and
        # other laws a likely value.
        if period.contingencies is not None and not isinstance(point.region.noise, History):
            run = Run.of([*self.past, now], self.intact, point.region.thermal_h, self.initial)
            likely = np.full(len(self.intact.branches), np.nan)
            likely[run.branches] = run.steady_heating(run.loading**2)[-2]
            planned = self.intact.initial_temperature_pu
            assert planned is not None
            period, point = _starting_at(period, point, np.minimum(likely, planned))
        return _SamplingAfter(**vars(self.sampling), carried=self).worst(period, point)


@dataclass(frozen=True)
class _SamplingAfter(Sampling):
    """An outage happens at the start of a period, so the same past leads up to each."""

    carried: _Carried = field(kw_only=True)

    def measure(
        self, grid: Grid, region: Region, injections_mw: pd.Series, progress: Progress | None = None
    ) -> RiskResult:
        network, carried = network_of(grid), self.carried
        now = _stretch(network, region, network.flows(injections_mw.to_numpy()))
        run = Run.of([*carried.past, now], carried.intact, region.thermal_h, carried.initial)
        plan = Plan(self.samples, self.seed, self.relative_error, progress)
        question = Question(
            grid, "temperature", region.horizon_h, region.thermal_h, plan, region.noise.kind
        )
        found = overheating_chance(run[np.arange(len(run))], plan)
        return question.answer(
            found,
            pd.DataFrame({"loading": np.abs(run.loading[-1])}, network.branches[run.branches]),
        )


def _point(period: Problem, dispatch: Chunk) -> OperatingPoint:
    network, region, flow_mw = period.network, period.region, dispatch["flow_mw"]
    units_mw = dispatch["generation_mw"], dispatch["link_mw"]
    storage_mw = network.outflow @ flow_mw - network.injections(*units_mw)
    network = network.varied(network.cache, demand_mw=network.demand_mw - storage_mw)
    if "reserves" in dispatch:
        shares = pd.Series(dispatch["reserves"][0], network.generators.labels)
        region = replace(region, balancing=Balancing(shares=shares))
    if farms := region.noise.farms(network):
        region = under_caps(network, region, farms.gather(dispatch["cap_mw"]))
    return OperatingPoint(network, region, *units_mw, flow_mw)


def _stretch(network: Network, region: Region, flow_mw: Floats) -> Stretch:
    """One horizon. A flow that a solver left just over its rating is put at it."""
    flow_errors, rated = region.flow_errors(network), network.rated
    rating_mw, flow_mw = network.rating_mw[rated], flow_mw.copy()
    lines = margins_of(flow_errors, flow_mw[rated] / rating_mw, np.zeros(len(rated)))
    flow_mw[rated] = lines.sign * lines.loading * rating_mw
    return Stretch(flow_errors, flow_mw, region.horizon_h)


def _starting_at(
    period: Problem, point: OperatingPoint, initial: Floats | None
) -> tuple[Problem, OperatingPoint]:
    network = point.network.varied(initial_temperature_pu=initial)
    return period.on(network), replace(point, network=network)


def _errors_run_on(region: Region) -> bool:
    """Errors against a forecast do not start at 0, so they were there before the first period."""
    return isinstance(region.noise, History) and not region.noise.record.are_levels


def _memory_h(network: Network, region: Region) -> float:
    constants_h = thermal_constants(network, np.flatnonzero(network.in_service), region.thermal_h)
    return MEMORY * float(constants_h.max(initial=region.thermal_h))
