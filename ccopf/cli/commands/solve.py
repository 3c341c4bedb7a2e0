"""ccopf solve"""

from typing import Annotated

from ccopf.cli.dispatch_options import AC, RegionOptions, SecurityOptions, Solver, ac_mode
from ccopf.cli.idle import Typed, Work
from ccopf.cli.law_options import CONFIDENCE, Confidence, LawOptions
from ccopf.cli.options import Event, GridOptions, Samples, Seed, option
from ccopf.cli.own_history import default_law
from ccopf.cli.terminal import progress_bar
from ccopf.core.result import Result


def run(
    typed: Typed,
    source: GridOptions,
    target: RegionOptions,
    noise: LawOptions,
    outages: SecurityOptions,
    confidence: Confidence = CONFIDENCE,
    solver: Solver = None,
    calibrate: Annotated[
        bool,
        option("Region", "Tune the region until the measured risk meets p.", flag="--calibrate"),
    ] = False,
    verify: Annotated[bool, option("Sampling", "Measure the risk of the dispatch.")] = True,
    event: Event = None,
    samples: Samples = None,
    seed: Seed = 0,
    ac: AC = None,
) -> Result:
    """Find the cheapest dispatch inside one capacity region, and measure its risk.

    Example: ccopf solve ieee118-wind --region joint --p 1e-4 --horizon 15min
    """
    from ccopf.opf.assess import Sampling
    from ccopf.studies.dispatch import study_dispatch

    grid = source.load(noise.at)
    region, n_1 = target.build(grid, noise, confidence), outages.security()
    region = region.with_settings(samples=samples, seed=seed)
    measured = (event or region.event) if verify and noise.has_noise(grid) else None
    if region.has_target or measured:
        region = default_law(noise, grid, region, samples=samples if verify else None)
    typed.warn_of_idle(
        Work(noise.errors(grid, region.noise), region, event=measured, verify=verify)
    )
    with progress_bar("Solving") as progress:
        return study_dispatch(
            grid,
            region,
            n_1=n_1,
            solver=solver,
            sampling=Sampling(event, samples, seed) if verify else None,
            is_calibrated=calibrate,
            ac=ac_mode(ac),
            progress=progress,
        )
