"""ccopf replay"""

from typing import Annotated

import ccopf
from ccopf.cli import parsing
from ccopf.cli.dispatch_options import MayCap, SecurityOptions
from ccopf.cli.law_options import CONFIDENCE, BalancingOptions, Confidence, HistoryOptions, Thermal
from ccopf.cli.options import GridOptions, OutputOptions, option
from ccopf.cli.period_options import PeriodOptions
from ccopf.cli.terminal import progress_bar
from ccopf.core.result import Result


def run(
    source: GridOptions,
    span: PeriodOptions,
    past: HistoryOptions,
    balancing: BalancingOptions,
    outages: SecurityOptions,
    output: OutputOptions,
    region: Annotated[
        str, option("Region", "A comma list of individual, joint, current, temperature.", "LIST")
    ] = "joint",
    p: Annotated[str, option("Region", "Target probabilities.", "LIST", "--p")] = "1e-3",
    margin: Annotated[
        str, option("Region", "Flat margins, each run with free and with capped farms.", "LIST")
    ] = "0.05,0.15,0.3",
    horizon: Annotated[
        str | None,
        option("Region", "The length of a step; by default 15min, or the history's step.", "TIME"),
    ] = None,
    thermal: Thermal = "30min",
    confidence: Confidence = CONFIDENCE,
    caps: MayCap = True,
    details: Annotated[
        bool,
        option("Output", "Also write the first region's decisions and flows.", flag="--details"),
    ] = False,
    workers: Annotated[
        int | None, option("Work", "Processes; by default all cores for a large job.", "N")
    ] = None,
    scheduler: Annotated[str | None, option("Work", "A Dask scheduler.", "ADDRESS")] = None,
) -> Result:
    """Dispatch step by step from the past alone, and see what each policy costs and risks.

    GRID takes the series of schedule, and --history gives the wind that happens. rts-gmlc brings
    both. With --out, the same command resumes a run that was interrupted.

    Example: ccopf replay rts-gmlc --from 2020-11-26 --to 2020-11-26
    """
    periods = span.read(source, past, whole=True)
    history = past.load_history(periods.grid) if past.has_history or past.forecast else None
    with progress_bar("Replaying steps") as progress:
        return ccopf.replay(
            periods,
            history,
            regions=parsing.items(region, "--region"),
            p=parsing.each(parsing.number, p, "--p"),
            margins=parsing.each(parsing.number, margin, "--margin"),
            horizon_h=None if horizon is None else parsing.hours(horizon, "--horizon"),
            start=span.start,
            end=span.to,
            n_1=outages.security(),
            balancing=balancing.load_balancing(),
            thermal_h=parsing.hours(thermal, "--thermal"),
            confidence=parsing.number(confidence, "--confidence"),
            caps=caps,
            details=details,
            workers=workers,
            scheduler=scheduler,
            checkpoints=output.checkpoints,
            progress=progress,
        )
