"""ccopf sweep"""

from dataclasses import replace
from typing import Annotated

import ccopf
from ccopf.cli import parsing
from ccopf.cli.dispatch_options import REGION_NAMES, MayCap, Radius, SecurityOptions, Solver
from ccopf.cli.idle import Typed, Work
from ccopf.cli.law_options import CONFIDENCE, Confidence, LawOptions
from ccopf.cli.options import Event, GridOptions, Samples, Seed, option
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
    typed: Typed,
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
    caps: MayCap = True,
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
    grid = source.load(noise.at)
    measured = (event or "static") if verify or calibrate else None
    names = None if region is None else parsing.items(region, "--region")
    work = Work(noise.errors(grid), region_names=names, event=measured, verify=verify or calibrate)
    typed.warn_of_idle(work)
    with progress_bar("Sweeping") as progress:
        result = ccopf.sweep(
            grid,
            noise.given_law(grid),
            regions=names,
            p=parsing.each(parsing.number, p, "--p"),
            horizon_h=parsing.each(parsing.hours, horizon, "--horizon"),
            thermal_h=noise.thermal_h,
            balancing=noise.load_balancing(),
            confidence=parsing.number(confidence, "--confidence"),
            radius_mw=radius,
            caps=caps,
            n_1=outages.security(),
            solver=solver,
            verify=verify,
            calibrate=calibrate,
            event=event,
            samples=samples,
            seed=seed,
            progress=progress,
        )
    # The sweep picks the default regions to suit the errors, so they are known only now.
    typed.warn_of_idle(replace(work, regions=result.regions))
    return result
