"""The options of `ccopf shed`: which branches fail, and how demand and generation vary."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import ccopf
from ccopf.cli import parsing
from ccopf.cli.law_options import LawOptions
from ccopf.cli.options import Samples, Seed, option
from ccopf.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from ccopf.grid.grid import Grid
    from ccopf.regions.base import Region
    from ccopf.shedding.outages.models import OutageModel
    from ccopf.shedding.outages.power_errors import Deviation
    from ccopf.shedding.study.statistics import Measures

_PANEL = "Demand and generation"


@dataclass(frozen=True)
class SheddingOptions:
    failed_branches: Annotated[
        str | None, option("Shedding", "The branches that fail.", "LIST")
    ] = None
    voll: Annotated[
        str | None,
        option(
            "Shedding",
            "The value of lost load per MWh: a number, or a table of bus, voll_per_mwh.",
            "VALUE|FILE",
        ),
    ] = None
    max_angle: Annotated[
        float | None, option("Shedding", "The largest angle across any branch.", "DEGREES")
    ] = None

    def voll_per_mwh(self) -> "float | pd.Series | None":
        if self.voll is None:
            return None
        return _number_or_table(self.voll, "--voll", "bus", "voll_per_mwh")


@dataclass(frozen=True)
class SamplingOptions:
    failure_probability: Annotated[
        str | None,
        option(
            "Random outages",
            "Of every branch (by default 0.02), or a table of branch, failure_probability.",
            "Q|FILE",
        ),
    ] = None
    covariance: Annotated[
        str | None,
        option(
            "Random outages",
            "Of the failures of branches that meet: a comma list (by default 0). Or a matrix, "
            "labelled by branch.",
            "LIST|FILE",
        ),
    ] = None
    covariance_buses: Annotated[
        str | None, option("Random outages", "Correlate only at these buses.", "LIST")
    ] = None
    outage_model: Annotated[
        str | None, option("Random outages", "shock (the default) or gaussian.", "NAME")
    ] = None
    samples: Samples = None
    seed: Seed = 0
    workers: Annotated[
        int | None, option("Sampling", "Processes; by default all cores for a large job.", "N")
    ] = None
    scheduler: Annotated[str | None, option("Sampling", "A Dask scheduler.", "ADDRESS")] = None
    tail: Annotated[
        str, option("Statistics", "The chance of exceeding the value at risk.", "P")
    ] = "0.05"
    confidence: Annotated[
        str,
        option("Statistics", "Of intervals and bounds and, if given, of a history's region.", "P"),
    ] = "0.95"
    aversion: Annotated[
        float, option("Statistics", "The risk measure is mean + A × deviation.", "A")
    ] = 1.0
    accuracy: Annotated[
        float | None,
        option("Statistics", "Say how many samples this needs; by default 1% of demand.", "MW"),
    ] = None

    def models(self) -> "list[OutageModel]":
        from ccopf.io.spreadsheets.matrix import read_matrix

        kinds = {kind.name: kind for kind in (ccopf.ShockOutages, ccopf.GaussianOutages)}
        kind = kinds.get((self.outage_model or "shock").strip().lower())
        if kind is None:
            raise InputError(
                f"There is no outage model '{self.outage_model}'; choose {' or '.join(kinds)}."
            )
        chance = _number_or_table(
            "0.02" if self.failure_probability is None else self.failure_probability,
            "--failure-probability",
            "branch",
            "failure_probability",
        )
        text = "0" if self.covariance is None else self.covariance
        covariances = (
            [read_matrix(text)]
            if parsing.names_file(text, "--covariance")
            else parsing.each(parsing.number, text, "--covariance")
        )
        named = self.covariance_buses
        buses = None if named is None else parsing.items(named, "--covariance-buses")
        return [kind(chance, covariance, buses=buses) for covariance in covariances]

    def measures(self) -> "Measures":
        from ccopf.shedding.study.statistics import Measures

        tail = parsing.number(self.tail, "--tail")
        confidence = parsing.number(self.confidence, "--confidence")
        return Measures(tail, confidence, self.aversion, self.accuracy)


@dataclass(frozen=True)
class PowerOptions:
    load_levels: Annotated[
        str | None,
        option(_PANEL, "Compare factors on all loads: 0.8,1.2 or average=0.7,peak=1.", "LIST"),
    ] = None
    demand_deviation: Annotated[
        str | None,
        option(
            _PANEL,
            "Draw each load, with this share of it as its deviation. Or a table of bus, std_mw.",
            "SHARE|FILE",
        ),
    ] = None
    generation_deviation: Annotated[
        str | None,
        option(
            _PANEL,
            "Draw each generator's available power likewise. Or the word sites or history, to draw "
            "the errors that the options under Noise or History describe.",
            "SHARE|FILE|WORD",
        ),
    ] = None
    demand_correlation: Annotated[
        float, option(_PANEL, "With a share: that of any two loads, from 0 to 1.", "R")
    ] = 0.0
    generation_correlation: Annotated[
        float, option(_PANEL, "With a share: that of any two generators, from 0 to 1.", "R")
    ] = 0.0
    cross_correlation: Annotated[
        float, option(_PANEL, "With two shares: that of any load with any generator.", "R")
    ] = 0.0
    installed: Annotated[
        Path | None,
        option(
            _PANEL,
            "Where drawn power is cut: a table of generator, installed_mw. By default at the "
            "generator's upper limit.",
            "FILE",
        ),
    ] = None

    @property
    def draws_law(self) -> bool:
        """Whether generation is drawn from the law that would otherwise serve only a region."""
        return self.generation_deviation in ("sites", "history")

    def arguments(self, grid: "Grid", noise: LawOptions, region: "Region") -> dict[str, Any]:
        """Those of `sample_shedding`. The region holds the law of `noise`, if there is one."""
        from ccopf.io.inputs import read_values

        installed = self.installed and read_values(self.installed, "generator", "installed_mw")
        return {
            "load_levels": self._levels(),
            "demand_deviation": _deviation(self.demand_deviation, "--demand-deviation"),
            "generation_deviation": self._law(grid, noise, region)
            if self.draws_law
            else _deviation(self.generation_deviation, "--generation-deviation"),
            "demand_correlation": self.demand_correlation,
            "generation_correlation": self.generation_correlation,
            "cross_correlation": self.cross_correlation,
            "installed_mw": installed,
        }

    def _law(self, grid: "Grid", noise: LawOptions, region: "Region") -> "Deviation":
        if self.generation_deviation == "history" and region.noise.kind != "history":
            raise InputError("--generation-deviation history needs one; add --history FILE.")
        if self.generation_deviation == "sites" and noise.has_history:
            raise InputError(
                "A history takes the place of the sites; write --generation-deviation history."
            )
        return region.noise if noise.has_noise(grid) else noise.load_law(grid)

    def _levels(self) -> list[float] | dict[str, float] | None:
        flag, text = "--load-levels", self.load_levels
        if text is None or "=" not in text:
            return None if text is None else parsing.each(parsing.number, text, flag)
        entries = [entry.rpartition("=") for entry in parsing.items(text, flag)]
        levels = {name.strip(): parsing.number(value, flag) for name, _, value in entries}
        if "" in levels or len(levels) < len(entries):
            raise InputError(
                f"{flag} '{text}' must give each level a name of its own, or none; write it as "
                "average=0.7,peak=1 or as 0.7,1."
            )
        return levels


def _deviation(text: str | None, flag: str) -> "Deviation | None":
    from ccopf.io.inputs import read_values

    if text is None:
        return None
    if parsing.names_file(text, flag):
        return ccopf.Gaussian(read_values(text, "bus", "std_mw"))
    return parsing.number(text, flag)


def _number_or_table(text: str, flag: str, key: str, column: str) -> "float | pd.Series":
    from ccopf.io.inputs import read_values

    return (
        read_values(text, key, column)
        if parsing.names_file(text, flag)
        else parsing.number(text, flag)
    )
