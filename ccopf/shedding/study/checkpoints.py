"""The inputs that an outage study's checkpoints are tied to."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from ccopf.grid.grid import Grid
from ccopf.grid.network import Network
from ccopf.laws.normal import NormalLaw
from ccopf.parallel.digests import digest, digest_of_parts, fields_of
from ccopf.parallel.format_1 import grid_traits, region_changes, region_traits
from ccopf.parallel.store import Inputs
from ccopf.shedding.outages.models import OutageModel
from ccopf.shedding.outages.power_errors import PowerErrors
from ccopf.shedding.study.conditions import Conditions

_WORDS = {
    "network": "grid",
    "load_mw": "grid",
    "voll_per_mwh": "value of lost load",
    "max_angle_rad": "largest angle",
    "models": "outage models",
    "levels": "load levels",
    "demand": "random demand",
    "generation": "random generation",
    "installed_mw": "installed capacity",
    "common_correlation": "cross correlation",
}


def study_inputs(
    grid: Grid, conditions: Conditions, models: Sequence[OutageModel], samples: int, seed: int
) -> Inputs:
    """The grid stands for the network, which is built from it alone."""
    values = fields_of(conditions.problem) | fields_of(conditions)
    del values["problem"]
    values |= {"network": grid, "models": models, "samples": samples, "seed": seed}
    changes = partial(_changes_from_format_1, conditions, models, samples, seed)
    return Inputs(values, _WORDS, changes)


def _changes_from_format_1(
    conditions: Conditions,
    models: Sequence[OutageModel],
    samples: int,
    seed: int,
    stored: Mapping[str, str],
) -> list[str]:
    problem, load_mw = conditions.problem, conditions.load_mw
    demand, generation = conditions.demand, conditions.generation
    of_generation = [conditions.installed_mw, conditions.common_correlation]
    digests = {
        "grid": digest(grid_traits(problem.network)),
        "value of lost load": digest(problem.voll_per_mwh),
        "largest angle": digest(problem.max_angle_rad),
        "outage models": digest([(m.name, m.failure_probability, m.covariance) for m in models]),
        "correlated buses": digest([sorted(map(str, model.buses or ())) for model in models]),
        "samples": str(samples),
        "seed": str(seed),
        "load levels": None if conditions.levels is None else digest([conditions.factors, load_mw]),
        "random demand": None if demand is None else digest([_error_traits(demand), load_mw]),
        "random generation": None
        if generation is None
        else digest([_error_traits(generation), *of_generation]),
    }
    changed = [name for name, value in digests.items() if stored.get(name) != value]
    region, traits = problem.region, partial(region_traits, network=problem.network)
    is_balanced = region is not None and region.has_target
    changed += region_changes(region, traits, stored.get("region"), is_balanced=is_balanced)
    if changed == ["grid"] and stored.get("grid", "") in _with_references_as_filed(problem.network):
        return []
    return changed


def _error_traits(errors: PowerErrors) -> list[object]:
    if errors.share is not None:
        return ["relative", errors.varies, errors.share, errors.correlation]
    if errors.outcomes is not None:
        return ["history", errors.spread, errors.outcomes.errors_mw]
    return ["normal", errors.spread, errors.law.require(NormalLaw).covariance(errors.horizon_h)]


def _with_references_as_filed(network: Network) -> Iterator[str]:
    """The grid's digests if one reference were at a bus whose generators are all off.

    Reading a case file moves such a reference, which 0.1.0 left where it was. That changes the shed
    only through a region's limits, and those have a digest of their own.
    """
    traits, units = grid_traits(network), network.generators
    at = next(place for place, trait in enumerate(traits) if trait is network.marked_reference)
    parts = [digest(trait) for trait in traits]
    for bus in np.setdiff1d(np.arange(len(network.buses)), units.bus[units.in_service]):
        marks = network.marked_reference & (network.island != network.island[bus])
        marks[bus] = True
        parts[at] = digest(marks)
        yield digest_of_parts(parts)
