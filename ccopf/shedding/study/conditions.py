"""The demand and the available power that a study's outages meet: load levels, and errors."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import sqrt
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ccopf.core.arguments import as_list, check_number
from ccopf.core.arrays import Flags, Floats
from ccopf.core.notes import listing
from ccopf.errors import InputError
from ccopf.grid.grid import Grid
from ccopf.grid.labels import positions
from ccopf.grid.network import Network
from ccopf.grid.power_flow import ByLabel, labelled_numbers
from ccopf.grid.roles import is_renewable
from ccopf.shedding.outages.power_errors import (
    Deviation,
    PowerErrors,
    common_correlation,
    demand_errors,
    generation_errors,
)
from ccopf.shedding.problem import Problem

LoadLevels: TypeAlias = float | Iterable[float] | Mapping[str, float]

# A factor above this is a percentage or a number of MW, typed by mistake.
_MOST_LOAD_FACTOR = 10
# The outages have the stream [seed, chunk]. A third entry of 0 would be that very stream.
_COMMON_STREAM, _DEMAND_STREAM, _GENERATION_STREAM = 1, 2, 3


class States(NamedTuple):
    """A network's `demand_mw` (samples × buses) and its generators' `max_mw` in each sample."""

    demand_mw: Floats
    available_mw: Floats


class Cut(NamedTuple):
    """Of so many errors `drawn`, `changed` were cut at a limit, which moved them by `moved_mw`."""

    drawn: int
    changed: int
    moved_mw: float


@dataclass(frozen=True, eq=False)
class Conditions:
    """`load_mw` is the part of each bus's demand that levels scale and errors move.

    `levels` has the factors by name, or is None if the study has only the grid's own load.
    """

    problem: Problem
    load_mw: Floats
    installed_mw: Floats
    levels: pd.Series | None
    demand: PowerErrors | None
    generation: PowerErrors | None
    common_correlation: float

    @property
    def is_random(self) -> bool:
        return self.demand is not None or self.generation is not None

    @property
    def factors(self) -> list[float]:
        return [1.0] if self.levels is None else self.levels.tolist()

    def expected(self, level: int) -> Problem:
        """The problem at a load level, before any error."""
        network = self.problem.network
        demand = network.demand_mw + (self.factors[level] - 1) * self.load_mw
        return self.problem.under(demand, network.generators.max_mw)

    def typical(self, level: int) -> Problem:
        """`expected`, with power at every generator that can have some in a sample."""
        network = self.expected(level).network
        most = network.generators.max_mw
        return self.problem.under(network.demand_mw, np.where(most == 0, self.installed_mw, most))

    @cached_property
    def demands_mw(self) -> list[float]:
        """By level, the total demand before any error."""
        return [float(self.expected(level).load_mw.sum()) for level in range(len(self.factors))]

    def most_shed_mw(self, level: int) -> float:
        """The greatest total demand that a sample can have; infinite under normal errors."""
        total, load = self.demands_mw[level], self.factors[level] * self.load_mw
        if self.demand is None:
            return total
        return total + self.demand.most_total_mw(load) - float(load.sum())

    def draw(
        self, level: int, seed: int, number: int, size: int, kept: int
    ) -> tuple[States, dict[str, Cut]]:
        """The first `kept` of a chunk's `size` states. All levels share their random numbers."""

        def stream(which: int) -> np.random.Generator:
            return np.random.default_rng([seed, number, which])

        network, cuts = self.expected(level).network, {}
        first, other = stream(_COMMON_STREAM).standard_normal((2, size))
        second = self.common_correlation * first + sqrt(1 - self.common_correlation**2) * other
        demand = np.tile(network.demand_mw, (kept, 1))
        available = np.tile(network.generators.max_mw, (kept, 1))
        if self.demand is not None:
            load, at = self.factors[level] * self.load_mw, self.demand.varies
            errors = self.demand.draw(load, stream(_DEMAND_STREAM), first)[:kept, at]
            cuts["demand at 0"] = _cut(np.maximum(-load[at] - errors, 0))
            # Adding two parts that are 0 or more lets no rounding make a load negative.
            fixed = (self.problem.network.demand_mw - self.load_mw)[at]
            demand[:, at] = fixed + np.maximum(load[at] + errors, 0)
        if self.generation is not None:
            most, at = network.generators.max_mw, self.generation.varies
            errors = self.generation.draw(most, stream(_GENERATION_STREAM), second)[:kept, at]
            wanted, installed = most[at] + errors, self.installed_mw[at]
            cuts["available power at 0"] = _cut(np.maximum(-wanted, 0))
            cuts["available power at capacity"] = _cut(np.minimum(installed - wanted, 0))
            available[:, at] = np.clip(wanted, 0, installed)
        return States(demand, available), cuts


def pose_conditions(
    grid: Grid,
    problem: Problem,
    *,
    load_levels: LoadLevels | None,
    deviations: tuple[Deviation | None, Deviation | None],
    correlations: tuple[float, float, float],
    installed_mw: ByLabel | None,
    horizon_h: float | None,
) -> Conditions:
    """A user's arguments, checked. Tuples go by demand, generation and then the two together."""
    network = problem.network
    if horizon_h is None:
        horizon_h = 1.0 if problem.region is None else problem.region.horizon_h
    check_number(horizon_h, "The horizon")
    # No more than the bus's net demand, so that no level or error turns a load into a supply.
    filed = np.where(network.bus_in_service, grid.buses["load_mw"].to_numpy(dtype=float), 0.0)
    load = np.maximum(np.minimum(filed, network.demand_mw), 0)
    if not load.any() and (load_levels is not None or deviations[0] is not None):
        raise InputError("No bus of the grid has load, so there is none to scale or to vary.")
    if installed_mw is not None and deviations[1] is None:
        raise InputError(
            "Installed capacities limit random generation; add a generation deviation, or leave "
            "them out."
        )
    installed = _installed_mw(network, installed_mw)
    demand = demand_errors(network, load, deviations[0], correlations[0], horizon_h)
    generation = generation_errors(
        network, _renewables(grid), installed, deviations[1], correlations[1], horizon_h
    )
    common = common_correlation(demand, generation, correlations[2])
    if generation is None:
        installed = network.generators.max_mw
    levels = None if load_levels is None else _levels(load_levels)
    return Conditions(problem.portable(), load, installed, levels, demand, generation, common)


def _levels(given: LoadLevels) -> pd.Series:
    """Factors by name. A level without a name goes by its factor."""
    named = list(given.items()) if isinstance(given, Mapping | pd.Series) else []
    values = [value for _, value in named] or as_list(given)
    factors = [check_number(value, "A load level") for value in values]
    if not factors:
        raise InputError("There are no load levels; give factors of the load, such as [0.7, 1].")
    if max(factors) > _MOST_LOAD_FACTOR:
        raise InputError(
            f"A load level of {max(factors):g} is more than {_MOST_LOAD_FACTOR} times the grid's "
            "load; a level is a factor, so for 120 per cent write 1.2."
        )
    index = pd.Index([str(name) for name, _ in named] or factors, name="load_level")
    if index.has_duplicates:
        raise InputError(
            f"The load level {listing(index[index.duplicated()])} is asked for twice; drop one."
        )
    return pd.Series(factors, index, dtype=float)


def _installed_mw(network: Network, given: ByLabel | None) -> Floats:
    units = network.generators
    installed = units.max_mw.copy()
    if given is not None:
        values = labelled_numbers(given, "The installed capacity")
        at = positions(units.labels, values.index, "the installed capacities")
        if len(np.unique(at)) < len(at):
            raise InputError("The installed capacities list a generator twice; give each one.")
        installed[at] = values.to_numpy()
    if (short := units.in_service & (installed < units.max_mw)).any():
        raise InputError(
            f"Generator {listing(units.labels[short])} has less installed capacity than its upper "
            "limit in the grid; give max_mw or more."
        )
    return np.where(units.in_service & (units.max_mw >= 0), installed, units.max_mw)


def _renewables(grid: Grid) -> Flags:
    carriers = grid.generators.get("carrier", [None] * len(grid.generators))
    return np.array([is_renewable(carrier) for carrier in carriers], dtype=bool)


def _cut(moved_mw: Floats) -> Cut:
    return Cut(moved_mw.size, int(np.count_nonzero(moved_mw)), float(moved_mw.sum()))
