"""An outage study's checkpoints, and the inputs that they are tied to."""

from collections.abc import Iterator, Sequence
from os import PathLike

import numpy as np

from ccopf.grid.network import Network
from ccopf.parallel.store import ChunkStore, Inputs
from ccopf.parallel.traits import digest, digest_of_parts, grid_traits, region_traits
from ccopf.shedding.outages.models import OutageModel
from ccopf.shedding.study.conditions import Conditions


def open_checkpoints(
    folder: str | PathLike[str],
    conditions: Conditions,
    models: Sequence[OutageModel],
    samples: int,
    seed: int,
) -> ChunkStore:
    inputs = _inputs(conditions, models, samples, seed)
    return ChunkStore(folder, inputs, _with_references_as_filed(conditions.problem.network))


def _inputs(
    conditions: Conditions, models: Sequence[OutageModel], samples: int, seed: int
) -> Inputs:
    """Everything that the samples depend on.

    What is digested, and in which order, is part of the format: a new input gets a new name.
    """
    problem, load_mw = conditions.problem, conditions.load_mw
    demand, generation = conditions.demand, conditions.generation
    of_generation = [conditions.installed_mw, conditions.common_correlation]
    return {
        "grid": digest(grid_traits(problem.network)),
        "region": digest(region_traits(problem.region, problem.network)),
        "value of lost load": digest(problem.voll_per_mwh),
        "largest angle": digest(problem.max_angle_rad),
        "outage models": digest([(m.name, m.failure_probability, m.covariance) for m in models]),
        "correlated buses": digest([sorted(map(str, model.buses or ())) for model in models]),
        "samples": str(samples),
        "seed": str(seed),
        "load levels": None if conditions.levels is None else digest([conditions.factors, load_mw]),
        "random demand": None if demand is None else digest([demand.traits(), load_mw]),
        "random generation": None
        if generation is None
        else digest([generation.traits(), *of_generation]),
    }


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
