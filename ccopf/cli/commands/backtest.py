"""ccopf backtest"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import ccopf
from ccopf.cli import parsing
from ccopf.cli.dispatch_options import MayCap, Radius
from ccopf.cli.idle import Typed, Work
from ccopf.cli.law_options import CONFIDENCE, BalancingOptions, Confidence, HistoryOptions, Thermal
from ccopf.cli.options import GridOptions, Seed, option
from ccopf.cli.terminal import progress_bar
from ccopf.core.result import Result
from ccopf.errors import InputError


def run(
    typed: Typed,
    source: GridOptions,
    past: HistoryOptions,
    balancing: BalancingOptions,
    region: Annotated[
        str | None,
        option(
            "Region",
            "A comma list of individual, joint, current, temperature, cantelli and cvar. By "
            "default joint and temperature.",
            "LIST",
        ),
    ] = None,
    p: Annotated[str, option("Region", "Target probabilities.", "LIST", "--p")] = "1e-2,1e-3",
    horizon: Annotated[
        str | None,
        option("Region", "How far ahead; by default 15min, or the history's step.", "TIME"),
    ] = None,
    thermal: Thermal = "30min",
    confidence: Confidence = CONFIDENCE,
    radius: Radius = 0.0,
    caps: MayCap = True,
    seed: Seed = 0,
) -> Result:
    """Dispatch from some weeks of a history, and count the overloads in the others.

    The normal law and the history stand side by side: what each promised, and what happened.

    Example: ccopf backtest rts-gmlc --region joint
    """
    from ccopf.io.bundled import WITH_WIND

    grid = source.load()
    if source.grid in WITH_WIND and not past.has_history:
        past = replace(past, history=[Path(source.grid)])
    history = past.load_history(grid)
    if history is None:
        raise InputError("A backtest needs past data; add --history FILE or --past-errors FILE.")
    with progress_bar("Testing") as progress:
        result = ccopf.backtest(
            grid,
            history,
            regions=None if region is None else parsing.items(region, "--region"),
            p=parsing.each(parsing.number, p, "--p"),
            horizon_h=None if horizon is None else parsing.hours(horizon, "--horizon"),
            thermal_h=parsing.hours(thermal, "--thermal"),
            balancing=balancing.load_balancing(),
            confidence=parsing.number(confidence, "--confidence"),
            radius_mw=radius,
            caps=caps,
            seed=seed,
            progress=progress,
        )
    typed.warn_of_idle(Work(region_names=set(result.points["region"])))
    return result
