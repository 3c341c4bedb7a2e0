"""ccopf schedule"""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import ccopf
from ccopf.cli import parsing
from ccopf.cli.history_options import Confidence, LawOptions
from ccopf.cli.idle import warn_idle
from ccopf.cli.options import (
    CONFIDENCE,
    Event,
    GridOptions,
    OutputOptions,
    RegionOptions,
    Samples,
    Seed,
    option,
    refuse_both,
)
from ccopf.cli.security_options import SecurityOptions
from ccopf.cli.series_options import SeriesOptions
from ccopf.cli.terminal import progress_bar
from ccopf.core.result import Result

if TYPE_CHECKING:
    from ccopf.grid.grid import Grid
    from ccopf.grid.periods import Periods
    from ccopf.laws.noise import Noise
    from ccopf.laws.sites import Sites


@dataclass(frozen=True)
class PeriodOptions:
    load: Annotated[Path | None, option("Periods", "Load in MW by time and bus.", "FILE")] = None
    available: Annotated[
        Path | None, option("Periods", "Available power in MW by time and generator.", "FILE")
    ] = None
    costs: Annotated[
        Path | None, option("Periods", "Cost per MWh by time and generator.", "FILE")
    ] = None
    ratings: Annotated[
        Path | None, option("Periods", "Ratings in MW by time and branch.", "FILE")
    ] = None
    start: Annotated[
        str | None, option("Periods", "The first period, as in 2020-01-31 06:00.", "TIME", "--from")
    ] = None
    to: Annotated[
        str | None,
        option(
            "Periods",
            "The last period; a date includes its whole day. By default the last of all, and for "
            "rts-gmlc one day.",
            "TIME",
        ),
    ] = None

    @property
    def files(self) -> dict[str, Path]:
        names = ("load_mw", "available_mw", "cost_per_mwh", "rating_mw")
        paths = (self.load, self.available, self.costs, self.ratings)
        return {name: path for name, path in zip(names, paths, strict=True) if path is not None}

    def read(self, source: GridOptions, series: SeriesOptions) -> "Periods":
        from ccopf.grid.timetable import scale_ratings
        from ccopf.scheduling.inputs import load_periods

        refuse_both("--snapshot", source.snapshot, "--from or --to", self.start or self.to)
        reader = replace(series, columns=None)
        tables = {name: reader.read(path) for name, path in self.files.items()}
        span = (source.snapshot or self.start, source.snapshot or self.to)
        periods = load_periods(source.grid, tables, *span)
        return periods if source.rating_scale == 1 else scale_ratings(periods, source.rating_scale)


@dataclass(frozen=True)
class WorkOptions:
    window: Annotated[
        int, option("Work", "With storage or ramps: the periods that are solved together.", "N")
    ] = 168
    lookahead: Annotated[int, option("Work", "The further periods that a window sees.", "N")] = 24
    workers: Annotated[
        int | None, option("Work", "Processes; by default all cores for a large job.", "N")
    ] = None
    scheduler: Annotated[str | None, option("Work", "A Dask scheduler.", "ADDRESS")] = None


@dataclass(frozen=True)
class LawByPeriod(LawOptions):
    """As in other commands, but --renewables follows the available power."""

    def load_law(self, grid: "Grid") -> "Sites | Noise":
        if self.renewables is None or self.history or self.past_errors or self.forecast or self.at:
            return super().load_law(grid)
        refuse_both("--sites", self.sites, "--renewables", self.renewables)
        refuse_both("--correlation", self.correlation, "--correlation-km", self.correlation_km)
        warn_idle("confidence", "only a history has one; add --history")
        warn_idle("capacity_error", "--renewables sizes the errors")
        return ccopf.Renewables(
            parsing.number(self.renewables, "--renewables"),
            lead_h=parsing.hours(self.lead, "--lead"),
            reversion_per_h=self.reversion,
            correlation=ccopf.read_correlation(self.correlation) if self.correlation else None,
            correlation_km=self.correlation_km,
        )

    def apart_from_tables(self, has_tables: bool) -> "LawByPeriod":
        """Without a history, the options for reading a series belong to the periods' tables."""
        if self.history or self.past_errors:
            return self
        warn_idle("columns", "it picks the columns of --history or --past-errors")
        unset: dict[str, Any] = {field.name: None for field in fields(SeriesOptions)}
        if not has_tables:
            warn_idle(" ".join(unset), "no table by time is read")
        return replace(self, **unset)


def run(
    source: GridOptions,
    span: PeriodOptions,
    target: RegionOptions,
    noise: LawByPeriod,
    outages: SecurityOptions,
    work: WorkOptions,
    output: OutputOptions,
    confidence: Confidence = CONFIDENCE,
    verify: Annotated[bool, option("Sampling", "Measure the risk of each period.")] = True,
    event: Event = None,
    samples: Samples = None,
    seed: Seed = 0,
) -> Result:
    """Find the cheapest dispatch of many periods, with storage and ramps but no unit commitment.

    GRID is a PyPSA network, a grid with --load or --available, or rts-gmlc with its year.

    With --out, the same command resumes a run that was interrupted.

    Example: ccopf schedule rts-gmlc --region joint --p 0.01 --renewables 0.05
    """
    from ccopf.opf.assess import Sampling
    from ccopf.parallel.store import OutputChunks
    from ccopf.regions.security.failures import as_security
    from ccopf.scheduling.run import Plan, run_schedule

    periods, n_1 = span.read(source, noise), as_security(outages.security())
    noise = noise.apart_from_tables(bool(span.files))
    region = target.build(periods.grid, noise, confidence)
    is_measured = verify and noise.has_noise(periods.grid)
    noise.warn_unless_used([region], (event or region.event) if is_measured else None)
    if not is_measured:
        warn_idle("event samples seed", "no risk is measured" + verify * " without uncertain sites")
    if region.noise.observed is not None:
        warn_idle("seed", "a history is counted, and nothing is drawn")
    if not periods.are_linked:
        warn_idle("window lookahead", "no storage or ramp links the periods")
    elif len(periods) <= work.window:
        warn_idle("lookahead", "one window holds all periods")
    with progress_bar("Scheduling periods") as progress:
        chunks = None if output.out is None else OutputChunks(output.out)
        plan = Plan(work.window, work.lookahead, work.workers, work.scheduler, chunks, progress)
        sampling = Sampling(event, samples, seed) if verify else None
        return run_schedule(periods, region, n_1, sampling, plan)
