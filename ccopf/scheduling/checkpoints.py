"""A schedule's checkpoints, and the inputs that they are tied to."""

from dataclasses import astuple
from os import PathLike

from ccopf.core.errors import warn
from ccopf.grid.network import network_of
from ccopf.grid.periods import Periods
from ccopf.laws.by_period import FollowingPower
from ccopf.parallel.store import ChunkStore, Inputs
from ccopf.parallel.traits import digest, grid_traits, region_traits
from ccopf.regions.security.failures import Security
from ccopf.scheduling.chunks import Job


def open_checkpoints(
    folder: str | PathLike[str], periods: Periods, job: Job, window: int, lookahead: int
) -> ChunkStore:
    store = ChunkStore(folder, _inputs(periods, job, window, lookahead))
    if store.version == 1 and job.sampling is not None:
        warn(
            f"The chunks in {store.folder} come from ccopf 0.2, which also kept a risk whose "
            "sampling a time limit had cut short. If that run had a limit, go by each risk's "
            "interval, or delete the folder to measure again."
        )
    return store


def _inputs(periods: Periods, job: Job, window: int, lookahead: int) -> Inputs:
    """Everything that the chunks depend on.

    What is digested, and in which order, is part of the format: a new input gets a new name.
    """
    network, security = network_of(periods.grid), job.rules.security
    series = [sorted(periods.series.items()), periods.initial_mw, periods.keeps_initial]
    return {
        "grid": digest([grid_traits(network), periods.storage(0)]),
        "periods": digest([periods.times, periods.hours, periods.weights]),
        "series": digest(series),
        "region": digest(_region_traits(periods, job)),
        "N-1": digest(security and _security_traits(security)),
        "measuring": digest(job.sampling and astuple(job.sampling)),
        "windows": digest([window, lookahead] if periods.are_linked else None),
    }


def _security_traits(security: Security) -> list[object]:
    named = None if security.contingencies is None else security.contingencies.to_numpy().tolist()
    return [security.outages, security.emergency, security.generators, named]


def _region_traits(periods: Periods, job: Job) -> list[object]:
    """The law is told by its data or, where it varies, by what it is at the most power."""
    rules, network = job.rules, periods.network(0)
    region = rules.region_on(network)
    traits: list[object] = [region.confidence]
    if isinstance(law := rules.law, FollowingPower):
        fullest = law(periods.most_mw)
        traits += [law.generators, law.law.reversion_per_h, fullest.covariance(region.horizon_h)]
    elif region.noise.is_normal and region.noise.is_process:
        traits.append(region.noise.normal_process().rates_per_h)
    if (history := rules.region.noise.observed) is not None:
        record = history.record
        traits += [record.values_mw, record.output_mw, record.hours, repr(history)]
    # A normal law or a history is told without the limits, which optimal shares leave open.
    is_told = region.noise.is_normal or history is not None
    return [*traits, *region_traits(region, None if is_told else network)]
