"""The outage study's chunks on disk, with a fingerprint of the inputs that they belong to."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, fields
from pathlib import Path

import numpy as np

from ccopf.grid.network import Network
from ccopf.parallel.store import ChunkStore, digest
from ccopf.parallel.traits import grid_traits, region_traits
from ccopf.shedding.outages.models import OutageModel
from ccopf.shedding.study.conditions import Conditions
from ccopf.shedding.study.draws import Chunk, Key, Task

FORMAT_VERSION = 1


class Checkpoints:
    """Each chunk is tied to its very outages and states, which another numpy may draw anew."""

    def __init__(
        self, folder: Path, inputs: Mapping[str, str | None], same_grids: Iterable[str] = ()
    ) -> None:
        self._store = ChunkStore(folder, inputs, FORMAT_VERSION, same_grids)

    def load(self, tasks: Mapping[Key, Task]) -> dict[Key, Chunk]:
        """The chunks that are there and whole."""
        found = {}
        for key in tasks:
            # Outages are drawn on demand, so not for a chunk that is absent.
            name = _name(key)
            if self._store.has(name) and (kept := self._store.read(name, _subject(tasks[key]))):
                found[key] = Chunk(*(kept[part.name] for part in fields(Chunk)))
        self._store.warn_of_damage()
        return found

    def save(self, key: Key, task: Task, chunk: Chunk) -> None:
        self._store.write(_name(key), _subject(task), asdict(chunk))


def fingerprint(
    conditions: Conditions, models: Sequence[OutageModel], samples: int, seed: int
) -> dict[str, str | None]:
    """Everything that the samples depend on, under the names that a refusal uses.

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


def with_references_as_filed(network: Network) -> Iterator[str]:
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
        yield hashlib.sha256(" ".join(parts).encode()).hexdigest()


def _subject(task: Task) -> object:
    return task.failed if task.states is None else [task.failed, *task.states]


def _name(key: Key) -> str:
    return f"chunk-{key[0]}-{key[1]:06}.npz"
