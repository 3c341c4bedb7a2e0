"""ccopf shed"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated

import ccopf
from ccopf.cli import parsing
from ccopf.cli.history_options import LawOptions
from ccopf.cli.idle import is_typed, mark_used, warn_idle
from ccopf.cli.options import (
    CONFIDENCE,
    GridOptions,
    OutputOptions,
    RegionOptions,
    Samples,
    Seed,
    option,
)
from ccopf.cli.power_options import PowerOptions
from ccopf.cli.terminal import progress_bar
from ccopf.core.errors import InputError
from ccopf.core.result import Result

if TYPE_CHECKING:
    import pandas as pd

    from ccopf.shedding.outages.models import OutageModel
    from ccopf.shedding.solve import SheddingResult
    from ccopf.shedding.study.result import OutageStudy
    from ccopf.shedding.study.statistics import Measures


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


def run(
    source: GridOptions,
    shedding: SheddingOptions,
    sampling: SamplingOptions,
    power: PowerOptions,
    target: RegionOptions,
    noise: LawOptions,
    output: OutputOptions,
) -> Result:
    """Find the least load to shed, after given outages or over random, correlated ones.

    Any option for random outages, demand or generation starts a study, by default of 1000 samples.

    With --out, the same command resumes a run that was interrupted.

    Example: ccopf shed ieee118-wind --samples 1000 --covariance 0,0.004,0.008
    """
    from ccopf.parallel.store import OutputChunks

    # With a history, --confidence is also the region's, and starts no study by itself.
    is_for_region = bool(noise.history or noise.past_errors) and is_typed("confidence")
    unasked = (
        SamplingOptions(confidence=sampling.confidence) if is_for_region else SamplingOptions()
    )
    is_study = sampling != unasked or power != PowerOptions()
    if is_study or is_for_region:
        mark_used("confidence")
    if is_study and shedding.failed_branches is not None:
        raise InputError(
            "--failed-branches names the failures, so none are drawn; drop it, or the options for "
            "sampling, demand and generation."
        )
    grid = source.load()
    region = target.build(grid, noise, sampling.confidence if is_for_region else CONFIDENCE)
    voll, angle = shedding.voll_per_mwh(), shedding.max_angle
    noise.warn_unless_used([region], "static" if power.draws_law else None)
    if not region.has_target:
        warn_idle("balancing balancing_generators shares", "the region is deterministic")
    warn_idle("reserve_p", "load shedding holds no reserve")
    if not is_study:
        warn_idle("seed tail confidence aversion", "no outages are drawn; add --samples")
        named = shedding.failed_branches
        lost = [] if named is None else parsing.items(named, "--failed-branches")
        single: SheddingResult = ccopf.solve_shedding(
            grid, region, outages=lost, voll_per_mwh=voll, max_angle_deg=angle
        )
        return single
    measures = sampling.measures()
    with progress_bar("Sampling outages") as progress:
        study: OutageStudy = ccopf.sample_shedding(
            grid,
            region,
            outages=sampling.models(),
            samples=1000 if sampling.samples is None else sampling.samples,
            seed=sampling.seed,
            voll_per_mwh=voll,
            max_angle_deg=angle,
            workers=sampling.workers,
            scheduler=sampling.scheduler,
            checkpoints=None if output.out is None else OutputChunks(output.out),
            progress=progress,
            **power.arguments(grid, noise, region),
        )
    return replace(study, measures=measures)


def _number_or_table(text: str, flag: str, key: str, column: str) -> "float | pd.Series":
    from ccopf.io.inputs import read_values

    return (
        read_values(text, key, column)
        if parsing.names_file(text, flag)
        else parsing.number(text, flag)
    )
