"""ccopf solve"""

from typing import Annotated

import ccopf
from ccopf.cli.dispatch_options import AC, RegionOptions, SecurityOptions, Solver, ac_mode
from ccopf.cli.idle import Typed, Work
from ccopf.cli.law_options import CONFIDENCE, Confidence, LawOptions
from ccopf.cli.options import Event, GridOptions, Samples, Seed, option
from ccopf.cli.terminal import progress_bar
from ccopf.core.deadline import time_is_up
from ccopf.core.notes import warn
from ccopf.core.result import Result
from ccopf.errors import InputError, TimeLimitError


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
    if calibrate and not verify:
        raise InputError("--calibrate works by measuring the risk; leave out --no-verify.")
    grid = source.load()
    ac = ac_mode(ac, grid, calibrated=calibrate)
    region, n_1 = target.build(grid, noise, confidence), outages.security()
    is_measured = verify and len(region.noise.buses) > 0
    measured = (event or region.event) if is_measured else None
    typed.warn_of_idle(Work(noise.errors(grid), region, event=measured, verify=verify))
    with progress_bar("Solving") as progress:
        if calibrate:
            tuned = ccopf.calibrate(
                grid,
                region,
                n_1=n_1,
                solver=solver,
                event=event,
                samples=samples,
                seed=seed,
                progress=progress,
            )
            return ccopf.check_ac(tuned, samples=samples, seed=seed) if ac else tuned
        result = ccopf.solve_opf(grid, region, n_1=n_1, solver=solver, ac=ac == "correct")
        result = ccopf.check_ac(result) if ac == "check" else result
        if not is_measured:
            return result
        try:
            return ccopf.verify(result, event=event, samples=samples, seed=seed, progress=progress)
        except TimeLimitError:
            warn(f"{time_is_up()}, so the risk of this dispatch was not measured.")
            return result
