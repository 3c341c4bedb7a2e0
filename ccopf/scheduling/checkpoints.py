"""What a schedule's checkpoints are called, and the inputs that they are tied to."""

from dataclasses import asdict, astuple

from ccopf.grid.network import network_of
from ccopf.grid.periods import Periods
from ccopf.laws.by_period import FollowingPower
from ccopf.parallel.store import digest
from ccopf.parallel.traits import grid_traits, region_traits
from ccopf.regions.security.failures import Security
from ccopf.scheduling.chunks import Job

FORMAT_VERSION = 1


def file_name(first_period: int) -> str:
    return f"periods-{first_period:06}.npz"


def fingerprint(periods: Periods, job: Job, window: int, lookahead: int) -> dict[str, str]:
    """Everything that the chunks depend on, under the names that a refusal uses.

    What is digested, and in which order, is part of the format: a new input gets a new name.
    """
    security, series = job.rules.security, periods.series
    storage = asdict(periods.storage(0))
    return {
        "grid": digest([grid_traits(network_of(periods.grid)), storage]),
        "periods": digest([periods.times, periods.hours, periods.weights]),
        "series": digest([sorted(series.items()), periods.initial_mw, periods.keeps_initial]),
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
