"""ccopf worth"""

from dataclasses import dataclass
from typing import Annotated

import ccopf
from ccopf.cli.dispatch_options import REGION_NAMES, RegionOptions, SecurityOptions
from ccopf.cli.idle import Typed, Work
from ccopf.cli.law_options import CONFIDENCE, Confidence, LawOptions
from ccopf.cli.options import GridOptions, option
from ccopf.cli.own_history import default_law
from ccopf.cli.period_options import LawByPeriod, PeriodOptions, PlanOptions
from ccopf.cli.terminal import progress_bar
from ccopf.core.result import Result


@dataclass(frozen=True)
class TargetOptions(RegionOptions):
    """Sites cost nothing without a target, so there is one by default."""

    region: Annotated[str, option("Region", f"One of {REGION_NAMES}.", "NAME")] = "joint"
    p: Annotated[str, option("Region", "The target probability.", "P", "--p")] = "1e-3"


def run(
    typed: Typed,
    source: GridOptions,
    span: PeriodOptions,
    target: TargetOptions,
    noise: LawByPeriod,
    outages: SecurityOptions,
    plan: PlanOptions,
    confidence: Confidence = CONFIDENCE,
    top: Annotated[int, option("Work", "How many of the dearest sites and lines to try.", "N")] = 5,
) -> Result:
    """Find what a better forecast of each dear site, or a stronger line, would save.

    With --from, --to or tables by time, the savings are those of a schedule, and so they are for
    the snapshots of a PyPSA network. Otherwise they are those of one period, per hour.

    Example: ccopf worth ieee118-wind --horizon 15min
    """
    from ccopf.scheduling.horizon import period_length_h
    from ccopf.scheduling.inputs import has_snapshots

    law: LawOptions
    is_moment = source.snapshot or noise.at
    if (
        span.files
        or span.start
        or span.to
        or (not is_moment and (noise.forecast or has_snapshots(source.grid)))
    ):
        periods, law = span.read(source, noise, noise.forecasting), noise.apart_from_tables()
        grid, period_h = periods.grid, period_length_h(periods)
    else:
        periods, period_h = None, None
        grid, law = source.load(noise.at), LawOptions(**vars(noise))
    region = target.build(grid, law, confidence, period_h)
    if region.has_target:
        region = default_law(law, grid, region)
    typed.warn_of_idle(
        Work(
            law.errors(grid, region.noise),
            region,
            reads_tables=bool(span.files),
            is_linked=periods is not None and periods.are_linked,
            fits_one_window=periods is None or len(periods) <= plan.window,
        )
    )
    with progress_bar("Trying measures") as progress:
        return ccopf.worth(
            periods or grid,
            region,
            n_1=outages.security(),
            sites=top,
            branches=top,
            progress=progress,
            **vars(plan),
        )
