"""ccopf schedule"""

from typing import TYPE_CHECKING, Annotated

import ccopf
from ccopf.cli.dispatch_options import AC, RegionOptions, SecurityOptions, ac_mode
from ccopf.cli.idle import Typed, Work
from ccopf.cli.law_options import CONFIDENCE, Confidence
from ccopf.cli.options import Event, GridOptions, OutputOptions, Samples, Seed, option
from ccopf.cli.own_history import default_law
from ccopf.cli.period_options import LawByPeriod, PeriodOptions, PlanOptions
from ccopf.cli.terminal import progress_bar
from ccopf.core.result import Result

if TYPE_CHECKING:
    pass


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
    region = region.with_settings(samples=samples, seed=seed)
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
