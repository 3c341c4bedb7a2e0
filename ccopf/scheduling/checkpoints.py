"""A schedule's checkpoints, and the inputs that they are tied to."""

from collections.abc import Mapping
from dataclasses import astuple, replace
from functools import partial
from os import PathLike

import numpy as np

from ccopf.core.arrays import Floats
from ccopf.core.notes import warn
from ccopf.grid.network import Network, network_of
from ccopf.grid.periods import Periods
from ccopf.laws.by_period import FollowingPower
from ccopf.laws.diffusion.law import Diffusion
from ccopf.laws.history.law import History
from ccopf.laws.noise import ExactLaw, Situation
from ccopf.laws.process.law import OrnsteinUhlenbeck
from ccopf.parallel.digests import digest, fields_of
from ccopf.parallel.format_1 import grid_traits, region_changes, region_traits
from ccopf.parallel.store import Chunk, ChunkStore, Inputs
from ccopf.regions.base import Region
from ccopf.scheduling.chunks import Job

_WORDS = {
    "times": "periods",
    "hours": "periods",
    "weights": "periods",
    "initial_mw": "series",
    "keeps_initial": "series",
    "side_limits": "series",
    "security": "N-1",
    "opening": "periods",
    "law": "law of the errors",
    "sampling": "measuring",
    "calibrates": "calibration",
    "checks_ac": "AC check",
}


def open_checkpoints(
    folder: str | PathLike[str], periods: Periods, job: Job, window: int, lookahead: int
) -> ChunkStore:
    windows = [window, lookahead] if periods.are_linked else None
    values = fields_of(periods) | fields_of(job.rules) | fields_of(job) | {"windows": windows}
    del values["rules"]
    changes = partial(_changes_from_format_1, periods, job, windows)
    store = ChunkStore(folder, Inputs(values, _WORDS, changes, sets_format_1_aside=True))
    if store.version == 1 and job.sampling is not None:
        warn(
            f"The chunks in {store.folder} come from ccopf 0.2, which also kept a risk whose "
            "sampling a time limit had cut short. If that run had a limit, go by each risk's "
            "interval, or delete the folder to measure again."
        )
    return store


def _changes_from_format_1(
    periods: Periods, job: Job, windows: list[int] | None, stored: Mapping[str, str]
) -> list[str]:
    network, region = network_of(periods.grid), job.rules.region
    series = [sorted(periods.series.items()), periods.initial_mw, periods.keeps_initial]
    digests = {
        "grid": digest([grid_traits(network), periods.storage(0)]),
        "periods": digest([periods.times, periods.hours, periods.weights]),
        "series": digest(series),
        "N-1": digest(None),
        "measuring": digest(job.sampling and astuple(job.sampling)),
        "windows": digest(windows),
    }
    changed = [name for name, value in digests.items() if stored.get(name) != value]
    traits = partial(_region_traits, periods, job)
    is_balanced = region.has_target or job.sampling is not None
    # Without errors, nothing depends on the horizon, whose default was an hour.
    if region_changes(region, traits, stored.get("region"), is_balanced=is_balanced):
        then = region if is_balanced else replace(region, horizon_h=1.0)
        changed += region_changes(then, traits, stored.get("region"), is_balanced=is_balanced)
    return changed or [name for name, applies in _corrected(periods, job).items() if applies]


def _corrected(periods: Periods, job: Job) -> dict[str, bool]:
    """Whether each thing that the same inputs now give otherwise has a part in this job."""
    network, rules, sampling = periods.network(0), job.rules, job.sampling
    region = rules.region_on(network)
    has_errors = region.has_target or sampling is not None
    events = region.event, sampling and sampling.event
    has_same_reserves = region.reserve_p is not None and region.balancer.shares is not None
    return {
        "N-1": rules.security is not None,
        "interfaces": network.interfaces is not None,
        "calibration": job.calibrates,
        "AC check": job.checks_ac,
        "the lines' heat": "temperature" in events,
        "the farms' caps": has_errors and bool(region.noise.farms(network)),
        "errors behind links": has_errors and bool(network.links.in_service.any()),
        "the history's risk": has_errors and isinstance(region.noise, History),
        "reserves": has_errors and region.balancer.uses_generators and not has_same_reserves,
        # A diffusion was told only by the limits that it sets, and the ratings alone have none.
        "perhaps the diffusion": isinstance(region.noise, Diffusion)
        and has_errors
        and not region.has_target,
    }


def add_newer_arrays(chunks: list[Chunk], periods: Periods, job: Job) -> None:
    """Complete the chunks of format 1. They met p in every period, and only the ratings capped."""
    first, region = 0, job.rules.region
    network = periods.network(0)
    sites, islands = len(job.rules.region_on(network).noise.buses), len(network.references)
    for chunk in chunks:
        count = len(chunk["is_feasible"])
        if "planned_p" not in chunk:
            unknown = np.nan if job.rules.holds_reserves else 0.0
            chunk["reserve_prices"] = np.full((count, 2, islands), unknown)
            if region.has_target:
                chunk["site_costs"] = np.full((count, sites), np.nan)
            del chunk["is_tuned"]
            chunk["planned_p"] = np.full(count, region.asked_p if region.has_target else 1.0)
            chunk["cap_mw"] = np.array(
                [
                    _curtailed_caps_mw(periods.network(first + number), job, output_mw)
                    for number, output_mw in enumerate(chunk["generation_mw"])
                ]
            )
            if "risk" in chunk:
                exact = chunk.get("reserve_risk", np.full(count, np.nan))
                chunk["reserve_risk"] = np.column_stack([exact] * 3)
                chunk["is_held_out"], chunk["optimism"] = np.ones(count, bool), np.zeros(count)
        first += count


def _curtailed_caps_mw(network: Network, job: Job, output_mw: Floats) -> Floats:
    farms = job.rules.region_on(network).noise.farms(network)
    return farms.spread(farms.curtailed_caps_mw(farms.total(output_mw)))


def _region_traits(periods: Periods, job: Job, asked: Region) -> list[object]:
    """The law is told by its data or, where it varies, by what it is at the most power."""
    rules, network = job.rules, periods.network(0)
    region = replace(asked, noise=rules.region_on(network).noise)
    traits: list[object] = [region.confidence]
    if isinstance(law := rules.law, FollowingPower):
        fullest = law.at(Situation(periods.most_mw))
        traits += [law.generators, law.law.reversion_per_h, fullest.covariance(region.horizon_h)]
    elif isinstance(region.noise, OrnsteinUhlenbeck):
        traits.append(region.noise.rates_per_h)
    if isinstance(history := rules.region.noise, History):
        record = history.record
        traits += [record.values_mw, record.output_mw, record.hours, repr(history)]
    # A normal law or a history is told without the limits, which optimal shares leave open.
    is_told = isinstance(region.noise, ExactLaw)
    return [*traits, *region_traits(region, None if is_told else network)]
