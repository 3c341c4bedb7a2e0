"""ccopf sweep"""

from typing import Annotated

import ccopf
from ccopf.cli import parsing
from ccopf.cli.history_options import Confidence, LawOptions
from ccopf.cli.idle import warn_idle
from ccopf.cli.options import (
    CONFIDENCE,
    REGION_NAMES,
    Event,
    GridOptions,
    Radius,
    Samples,
    Seed,
    Solver,
    option,
)
from ccopf.cli.security_options import SecurityOptions
from ccopf.cli.terminal import progress_bar
from ccopf.core.result import Result

Regions = Annotated[
    str | None,
    option(
        "Region",
        f"A comma list from {REGION_NAMES}. By default the current and temperature regions.",
        "LIST",
    ),
]


def run(
    source: GridOptions,
    noise: LawOptions,
    outages: SecurityOptions,
    region: Regions = None,
    p: Annotated[
        str, option("Region", "Target probabilities.", "LIST", "--p")
    ] = "1e-1,1e-2,1e-3,1e-4,1e-5,1e-6,1e-7",
    horizon: Annotated[str, option("Region", "How far ahead.", "LIST")] = "15min,1h",
    confidence: Confidence = CONFIDENCE,
    radius: Radius = 0.0,
    solver: Solver = None,
    calibrate: Annotated[
        bool, option("Region", "Tune each point until its risk meets p.", flag="--calibrate")
    ] = False,
    verify: Annotated[bool, option("Sampling", "Measure each point's risk.")] = False,
    event: Event = None,
    samples: Samples = None,
    seed: Seed = 0,
) -> Result:
    """Tabulate the cost of uncertainty over regions, horizons and p.

    Example: ccopf sweep ieee118-wind --out sweep
    """
    grid = source.load()
    if not (verify or calibrate):
        warn_idle("event samples seed", "no risk is measured without --verify")
    with progress_bar("Sweeping") as progress:
        result = ccopf.sweep(
            grid,
            noise.load_law(grid),
            regions=None if region is None else parsing.items(region, "--region"),
            p=parsing.each(parsing.number, p, "--p"),
            horizon_h=parsing.each(parsing.hours, horizon, "--horizon"),
            thermal_h=noise.thermal_h,
            balancing=noise.load_balancing(),
            confidence=parsing.number(confidence, "--confidence"),
            radius_mw=radius,
            n_1=outages.security(),
            solver=solver,
            verify=verify,
            calibrate=calibrate,
            event=event,
            samples=samples,
            seed=seed,
            progress=progress,
        )
    noise.warn_unless_used(result.regions, (event or "static") if verify or calibrate else None)
    return result
