"""A schedule's checkpoints, and the inputs that they are tied to."""

from collections.abc import Mapping
from dataclasses import astuple, replace
from functools import partial
from os import PathLike

from ccopf.core.notes import warn
from ccopf.grid.network import network_of
from ccopf.grid.periods import Periods
from ccopf.laws.by_period import FollowingPower
from ccopf.laws.diffusion.law import Diffusion
from ccopf.laws.history.law import History
from ccopf.laws.noise import ExactLaw, Situation
from ccopf.laws.process.law import OrnsteinUhlenbeck
from ccopf.parallel.digests import digest, fields_of
from ccopf.parallel.format_1 import grid_traits, region_changes, region_traits
from ccopf.parallel.store import ChunkStore, Inputs
from ccopf.regions.base import Region
from ccopf.regions.security.failures import Security
from ccopf.scheduling.chunks import Job
from ccopf.scheduling.rules import Rules

_WORDS = {
    "times": "periods",
    "hours": "periods",
    "weights": "periods",
    "initial_mw": "series",
    "keeps_initial": "series",
    "security": "N-1",
    "opening": "periods",
    "law": "law of the errors",
    "sampling": "measuring",
}


def open_checkpoints(
    folder: str | PathLike[str], periods: Periods, job: Job, window: int, lookahead: int
) -> ChunkStore:
    windows = [window, lookahead] if periods.are_linked else None
    values = fields_of(periods) | fields_of(job.rules) | fields_of(job) | {"windows": windows}
    del values["rules"]
    changes = partial(_changes_from_format_1, periods, job, windows)
    store = ChunkStore(folder, Inputs(values, _WORDS, changes))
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
    network, security = network_of(periods.grid), job.rules.security
    series = [sorted(periods.series.items()), periods.initial_mw, periods.keeps_initial]
    digests = {
        "grid": digest([grid_traits(network), periods.storage(0)]),
        "periods": digest([periods.times, periods.hours, periods.weights]),
        "series": digest(series),
        "N-1": digest(security and _security_traits(security)),
        "measuring": digest(job.sampling and astuple(job.sampling)),
        "windows": digest(windows),
    }
    changed = [name for name, value in digests.items() if stored.get(name) != value]
    region, traits = job.rules.region, partial(_region_traits, periods, job.rules)
    is_measured = job.sampling is not None and len(region.noise.buses) > 0
    is_balanced = region.has_target or is_measured or security is not None
    changed += region_changes(region, traits, stored.get("region"), is_balanced=is_balanced)
    if region.event == "temperature" and len(periods) > 1:
        return [*changed, "the heat from period to period, which ccopf 0.2 left out"]
    # A diffusion was told only by the limits that it sets, and the ratings alone have none.
    is_untold = isinstance(region.noise, Diffusion) and not region.has_target
    if not changed and is_untold and job.sampling is not None:
        return ["perhaps the diffusion, which ccopf 0.2 did not record"]
    return changed


def _security_traits(security: Security) -> list[object]:
    named = None if security.contingencies is None else security.contingencies.to_numpy().tolist()
    return [security.outages, security.emergency, security.generators, named]


def _region_traits(periods: Periods, rules: Rules, asked: Region) -> list[object]:
    """The law is told by its data or, where it varies, by what it is at the most power."""
    rules, network = replace(rules, region=asked), periods.network(0)
    region = rules.region_on(network)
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
