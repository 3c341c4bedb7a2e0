"""A study's outages, demand and available power by chunk, and the solving of chunks."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias, get_args

import numpy as np
from scipy import sparse

from ccopf.core.arguments import check_memory
from ccopf.core.arrays import Floats, Sparse
from ccopf.parallel.resumable import Part
from ccopf.parallel.store import Chunk
from ccopf.shedding.outages.law import Law
from ccopf.shedding.outages.models import chunk_count, chunk_size, draw_chunk
from ccopf.shedding.problem import Problem
from ccopf.shedding.shedder import Cause, Shedder, Unmet
from ccopf.shedding.study.conditions import Conditions, Cut, States

# What a sample and each of its outages take at least, as numbers and in the table of samples.
_SAMPLE_BYTES, _OUTAGE_BYTES = 100, 8
# A chunk is known by its case (level · number of outage models + model) and its own number.
Key: TypeAlias = tuple[int, int]
CAUSES = ("", *get_args(Cause))


class Task(NamedTuple):
    """A chunk's load level, its outages (samples × branches) and, if random, its states."""

    level: int
    failed: Sparse
    states: States | None


class Totals(NamedTuple):
    """By sample, the demand and the available power of the whole grid; and what was cut."""

    demand_mw: Floats
    available_mw: Floats
    cuts: dict[str, Cut]


class Draws(Mapping[Key, Task]):
    """A case is a load level with an outage model. All cases share their random numbers.

    A chunk is drawn when it is first needed, so that a large study shows progress from its start.
    Its states are dense, so they are drawn again when they are needed again.
    """

    def __init__(
        self, laws: Sequence[Law], conditions: Conditions, samples: int, seed: int
    ) -> None:
        outages = sum(int(law.target.probability.sum()) for law in laws)
        each = _SAMPLE_BYTES * len(laws) + _OUTAGE_BYTES * outages
        check_memory(samples, "samples", each * len(conditions.factors))
        self.conditions, self._laws, self._samples, self._seed = conditions, laws, samples, seed
        self._count = chunk_count(laws[0], samples)
        self.chunk_size = chunk_size(len(laws[0].target.branches))
        self.cases = len(laws) * len(conditions.factors)
        self._failed: dict[tuple[int, int], Sparse] = {}
        self._totals: dict[tuple[int, int], Totals] = {}

    def __getitem__(self, key: Key) -> Task:
        level = self.level(key[0])
        states = self._states(level, key[1]) if self.conditions.is_random else None
        return Task(level, self.failed(key), states)

    def __iter__(self) -> Iterator[Key]:
        """The cases take turns, so that a study that is cut short has as many samples of each."""
        return ((case, n) for n in range(self._count) for case in range(self.cases))

    def __len__(self) -> int:
        return self.cases * self._count

    def part(self, key: Key) -> Part[Task]:
        """Its chunk is tied to its very outages and states, which another numpy may draw anew."""

        def subject() -> object:
            _, failed, states = self[key]
            return failed if states is None else [failed, *states]

        return Part(f"chunk-{key[0]}-{key[1]:06}", self._size(key[1]), lambda: self[key], subject)

    def level(self, case: int) -> int:
        return case // len(self._laws)

    def failed(self, key: Key) -> Sparse:
        """Samples × branches, true where one fails."""
        model, number = key[0] % len(self._laws), key[1]
        if (model, number) not in self._failed:
            failed = draw_chunk(self._laws[model], self._samples, self._seed, number)
            self._failed[model, number] = sparse.csr_array(failed)
        return self._failed[model, number]

    def totals(self, key: Key) -> Totals:
        level, number = self.level(key[0]), key[1]
        if (level, number) not in self._totals:
            self._states(level, number)
        return self._totals[level, number]

    def _size(self, number: int) -> int:
        return min(self.chunk_size, self._samples - number * self.chunk_size)

    def _states(self, level: int, number: int) -> States:
        kept = self._size(number)
        states, cuts = self.conditions.draw(level, self._seed, number, self.chunk_size, kept)
        demand = states.demand_mw + self.conditions.problem.network.link_loss_mw
        demand_mw, available_mw = np.maximum(demand, 0), np.maximum(states.available_mw, 0)
        self._totals[level, number] = Totals(demand_mw.sum(axis=1), available_mw.sum(axis=1), cuts)
        return states


def solve_chunk(problem: Problem, shedder: Shedder, states: States | None, failed: Sparse) -> Chunk:
    """`failed` is samples × branches. Without states, an outage set that repeats is solved once.

    The chunk has, by sample, `shed_mw`, its value `cost_per_h`, and the `cause` as a place in
    `CAUSES`. The rows of `by_bus` sum the shed, its square, and whether there is any.
    """
    count = failed.shape[0]
    shed, cause = np.full((count, len(problem.load_mw)), np.nan), np.zeros(count, dtype=np.int8)
    answers: dict[bytes, Floats | Unmet] = {}
    for sample, outages in enumerate(np.split(failed.indices, failed.indptr[1:-1])):
        if states is not None:
            state = problem.under(states.demand_mw[sample], states.available_mw[sample])
            answer = shedder.shed(outages, state)
        elif (key := outages.tobytes()) in answers:
            answer = answers[key]
        else:
            answer = answers[key] = shedder.shed(outages)
        if isinstance(answer, Unmet):
            cause[sample] = CAUSES.index(answer.cause)
        else:
            shed[sample] = answer
    values = 1.0 if problem.voll_per_mwh is None else problem.voll_per_mwh
    solved = shed[cause == 0]
    by_bus = np.array([part.sum(axis=0) for part in (solved, solved**2, solved > 0)])
    return {
        "shed_mw": shed.sum(axis=1),
        "cost_per_h": (shed * values).sum(axis=1),
        "cause": cause,
        "by_bus": by_bus,
    }


class SheddingJob:
    """What all chunks share: a problem for each load level."""

    def __init__(self, conditions: Conditions) -> None:
        levels = range(len(conditions.factors))
        self.problems = [conditions.typical(level).portable() for level in levels]

    def prepare(self) -> Callable[[Task], Chunk]:
        problems = [problem.portable() for problem in self.problems]
        shedders = [Shedder(problem, repeated=True) for problem in problems]

        def solve(task: Task) -> Chunk:
            return solve_chunk(problems[task.level], shedders[task.level], task.states, task.failed)

        return solve
