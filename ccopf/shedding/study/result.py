"""The shed over many random outages."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ccopf.core.arguments import check_count
from ccopf.core.calls import checked
from ccopf.core.result import Result
from ccopf.errors import InputError
from ccopf.grid.grid import Grid
from ccopf.regions.base import Region
from ccopf.shedding.outages.models import OutageModel
from ccopf.shedding.study.conditions import Conditions
from ccopf.shedding.study.draws import Draws
from ccopf.shedding.study.statistics import Measures, describe, sample_bounds, standard_error
from ccopf.shedding.study.tables import by_case, case_index


@dataclass(frozen=True, eq=False)
class OutageStudy(Result):
    """What `sample_shedding` returns: the samples of the shed, and their statistics.

    Tables go by `covariance`, the one asked for, and with load levels by `load_level` first. A
    sample whose region cannot be met has a shed of NaN and a `cause`; the statistics count such
    samples, and describe the others.

    Attributes:
        grid: The grid as it was given.
        region: The region that limited the flows, if any.
        models: The outage models.
        seed: The seed of the samples.
        demand_mw: The grid's own total demand in MW, before load levels and errors.
        samples: A row a sample, with its `outages` and `shed_mw`. Under random demand or
            generation also its total `demand_mw` and `available_mw`.
        covariances: What each outage model achieved.
        buses: Each bus's demand before errors, its mean shed, and its chance of shedding.
        measures: The `tail`, `confidence`, `aversion` and `accuracy_mw` in use; see `assess`.
        notes: Warnings and assumptions, as sentences.
    """

    kind: ClassVar[str] = "outages"
    grid: Grid
    region: Region | None
    models: tuple[OutageModel, ...]
    seed: int
    demand_mw: float
    samples: pd.DataFrame
    covariances: pd.DataFrame
    buses: pd.DataFrame
    measures: Measures
    notes: tuple[str, ...]
    _draws: Draws = field(repr=False)

    def assess(
        self,
        *,
        tail: float = 0.05,
        confidence: float = 0.95,
        aversion: float = 1.0,
        accuracy_mw: float | None = None,
    ) -> "OutageStudy":
        """The same samples under other measures of risk.

        Args:
            tail: The chance of exceeding the value at risk.
            confidence: That of all intervals and bounds.
            aversion: The risk measure is mean + `aversion` · deviation.
            accuracy_mw: The accuracy in MW for which `bounds` gives the samples needed; by
                default 1% of the demand.

        Returns:
            A new study. Nothing is solved again.

        Raises:
            InputError: A probability is outside 0 to 1, or another value is negative.
        """
        return replace(self, measures=Measures(tail, confidence, aversion, accuracy_mw))

    @checked
    def sampled_grid(self, row: int) -> Grid:
        """The grid as it is in one sample, to look at that sample with `solve_shedding`.

        Args:
            row: The sample's label in the index of `samples`, such as
                `study.samples["shed_mw"].idxmax()`.

        Returns:
            A grid with the failed branches out of service, and with the sample's `load_mw` and
            `max_mw`. A generator's `min_mw` is lowered to its `max_mw` where it was above.

        Raises:
            InputError: `samples` has no such row.
        """
        if check_count(row, "The row", 0) >= len(self.samples):
            raise InputError(f"There is no row {row}; the last is {len(self.samples) - 1}.")
        draws, buses, units = self._draws, self.grid.buses, self.grid.generators
        case, sample = divmod(int(row), len(self.samples) // draws.cases)
        number, place = divmod(sample, draws.chunk_size)
        level, failed, states = draws[case, number]
        own, expected = draws.conditions.problem.network, draws.conditions.expected(level).network
        demand_mw = expected.demand_mw if states is None else states.demand_mw[place]
        buses["load_mw"] += demand_mw - own.demand_mw
        if states is not None:
            is_on = own.generators.in_service
            units["max_mw"] = np.where(is_on, states.available_mw[place], units["max_mw"])
            units["min_mw"] = np.minimum(units["min_mw"], units["max_mw"])
        lost = own.branches[failed[[place]].indices]
        return self.grid.replace(buses=buses, generators=units).without(lost)

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """Estimates, each with its standard `error`, its interval (`low`, `high`), or both.

        With load levels or random power, `load_factor` and `demand_mw` give the level before
        errors, and `most_demand_mw` the most that a sample can have.
        """
        cases = case_index(self._draws.conditions, self.covariances.index)
        groups = enumerate(by_case(self.samples, cases))
        table = pd.DataFrame([self._describe(case, rows) for case, (_, rows) in groups], cases)
        achieved = self.covariances["achieved_covariance"].to_numpy()
        table.insert(0, "achieved_covariance", np.resize(achieved, len(cases)))
        return table

    @cached_property
    def bounds(self) -> pd.DataFrame:
        """By bound: the `accuracy_mw` that the samples give, and `samples_needed` for another.

        Both are NaN under normal demand, which has no upper limit.
        """
        table, rows = self.statistics, []
        cases = table.index.to_frame().itertuples(index=False)
        solved = table["samples"] - table["infeasible"]
        for place, (case, count, std) in enumerate(
            zip(cases, solved, table["std_mw"], strict=True)
        ):
            demand_mw, most_mw = self._demand_and_most_mw(place)
            wanted = self.measures.accuracy_for(demand_mw)
            found = sample_bounds(count, std, demand_mw, self.measures, most_mw)
            rows += [
                (*case, name, given, wanted, needed) for name, (given, needed) in found.items()
            ]
        keys = [*table.index.names, "bound"]
        columns = [*keys, "accuracy_mw", "wanted_accuracy_mw", "samples_needed"]
        return pd.DataFrame(rows, columns=columns).set_index(keys)

    def summary(self) -> dict[str, Any]:
        """The headline values.

        Returns:
            The statistics as `points`, the `bounds` and the settings. The statistics of a lone
            point are also at the top, where `demand_mw` is always the grid's own.
        """
        points: list[Any] = self.statistics.reset_index().to_dict("records")
        return {
            **(points[0] if len(points) == 1 else {}),
            "demand_mw": self.demand_mw,
            "seed": self.seed,
            "tail": self.measures.tail,
            "confidence": self.measures.confidence,
            "aversion": self.measures.aversion,
            "points": points,
            "bounds": self.bounds.reset_index().to_dict("records"),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that `--out` writes.

        Returns:
            `samples`, `statistics`, `bounds`, `covariances` and `shed_by_bus`, by these names.
        """
        names = ("statistics", "bounds", "covariances", "buses")
        tables = {name: getattr(self, name).reset_index() for name in names}
        # A grid folder has a buses.csv too, and may be the folder that is written to.
        tables["shed_by_bus"] = tables.pop("buses")
        return {"samples": self.samples} | tables

    def __repr__(self) -> str:
        return f"<Outage study of {self.grid.name}: {len(self.samples):,} samples in all>"

    def _demand_and_most_mw(self, case: int) -> tuple[float, float]:
        conditions, level = self._draws.conditions, self._draws.level(case)
        return conditions.demands_mw[level], conditions.most_shed_mw(level)

    def _describe(self, case: int, rows: pd.DataFrame) -> dict[str, float]:
        shed, (demand_mw, most_mw) = rows["shed_mw"].to_numpy(), self._demand_and_most_mw(case)
        solved, conditions = ~np.isnan(shed), self._draws.conditions
        all_mw = rows["demand_mw"].to_numpy() if conditions.is_random else demand_mw
        values = {
            "samples": len(shed),
            "infeasible": int((~solved).sum()),
            **describe(shed[solved], most_mw, self.measures),
            "mean_if_infeasible_lose_all_mw": float(np.where(solved, shed, all_mw).mean()),
        }
        if conditions.is_random or conditions.levels is not None:
            factor = conditions.factors[self._draws.level(case)]
            values |= {"load_factor": factor, "demand_mw": demand_mw, "most_demand_mw": most_mw}
        if "cost_per_h" in rows:
            values["mean_cost_per_h"] = rows["cost_per_h"].mean()
            values["mean_cost_error_per_h"] = standard_error(rows["cost_per_h"].to_numpy()[solved])
        return values


def conditions_of(study: OutageStudy) -> Conditions:
    """The study's load levels and laws, for its report."""
    return study._draws.conditions
