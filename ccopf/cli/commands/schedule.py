"""ccopf schedule"""

from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Annotated, Any

import ccopf
from ccopf.cli import parsing
from ccopf.cli.dispatch_options import AC, RegionOptions, SecurityOptions, ac_mode
from ccopf.cli.idle import Errors, Typed, Work
from ccopf.cli.law_options import CONFIDENCE, Confidence, LawOptions
from ccopf.cli.options import Event, GridOptions, OutputOptions, Samples, Seed, option, refuse_both
from ccopf.cli.own_history import default_law
from ccopf.cli.period_options import PeriodOptions
from ccopf.cli.series_options import SeriesOptions
from ccopf.cli.terminal import progress_bar
from ccopf.core.result import Result

if TYPE_CHECKING:
    from ccopf.grid.grid import Grid
    from ccopf.laws.noise import Noise
    from ccopf.laws.sites import Sites


@dataclass(frozen=True)
class PlanOptions:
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

    @property
    def follows_available_power(self) -> bool:
        return self.renewables is not None and not (self.has_history or self.forecast or self.at)

    def errors(self, grid: "Grid", law: "Noise | None" = None) -> Errors:
        if self.follows_available_power:
            return Errors(follow_available_power=True)
        return super().errors(grid, law)

    def load_law(self, grid: "Grid") -> "Sites | Noise":
        if self.renewables is None or not self.follows_available_power:
            return super().load_law(grid)
        refuse_both("--sites", self.sites, "--renewables", self.renewables)
        refuse_both("--correlation", self.correlation, "--correlation-km", self.correlation_km)
        return ccopf.Renewables(
            parsing.number(self.renewables, "--renewables"),
            lead_h=self.lead_h,
            reversion_per_h=self.reversion_per_h,
            correlation=ccopf.read_correlation(self.correlation) if self.correlation else None,
            correlation_km=self.correlation_km,
        )

    def apart_from_tables(self) -> "LawByPeriod":
        """Without a history, the options for reading a series belong to the periods' tables."""
        if self.has_history:
            return self
        unset: dict[str, Any] = {field.name: None for field in fields(SeriesOptions)}
        return replace(self, **unset)


def run(
    typed: Typed,
    source: GridOptions,
    span: PeriodOptions,
    target: RegionOptions,
    noise: LawByPeriod,
    outages: SecurityOptions,
    plan: PlanOptions,
    output: OutputOptions,
    confidence: Confidence = CONFIDENCE,
    calibrate: Annotated[
        bool,
        option("Region", "Tune each period until its measured risk meets p.", flag="--calibrate"),
    ] = False,
    verify: Annotated[bool, option("Sampling", "Measure the risk of each period.")] = True,
    event: Event = None,
    samples: Samples = None,
    seed: Seed = 0,
    ac: AC = None,
) -> Result:
    """Find the cheapest dispatch of many periods, with storage and ramps but no unit commitment.

    GRID is a PyPSA network, rts-gmlc, or a grid with --load, --available or --forecast.
    With --out, the same command resumes a run that was interrupted.

    Example: ccopf schedule rts-gmlc --region joint --p 0.01 --renewables 0.05
    """
    from ccopf.scheduling.horizon import period_length_h

    periods, n_1 = span.read(source, noise, noise.forecasting), outages.security()
    noise = noise.apart_from_tables()
    region = target.build(periods.grid, noise, confidence, period_length_h(periods))
    is_measured = verify and noise.has_noise(periods.grid)
    if region.has_target or is_measured:
        region = default_law(noise, periods.grid, region, samples=samples if verify else None)
    typed.warn_of_idle(
        Work(
            noise.errors(periods.grid, region.noise),
            region,
            event=(event or region.event) if is_measured else None,
            verify=verify,
            reads_tables=bool(span.files),
            is_linked=periods.are_linked,
            fits_one_window=len(periods) <= plan.window,
        )
    )
    with progress_bar("Scheduling periods") as progress:
        return ccopf.schedule(
            periods,
            region,
            n_1=n_1,
            verify=verify,
            calibrate=calibrate,
            ac=ac_mode(ac),
            event=event,
            samples=samples,
            seed=seed,
            window=plan.window,
            lookahead=plan.lookahead,
            workers=plan.workers,
            scheduler=plan.scheduler,
            checkpoints=output.checkpoints,
            progress=progress,
        )
