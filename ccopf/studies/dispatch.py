"""One dispatch from start to end: solved or calibrated, checked in AC flow, and measured."""

from typing import Literal

from ccopf.core.deadline import time_is_up
from ccopf.core.notes import warn
from ccopf.core.result import Progress
from ccopf.errors import InputError, TimeLimitError, UnsupportedError
from ccopf.grid.grid import Grid
from ccopf.opf.ac_check import require_ac
from ccopf.opf.assess import Sampling
from ccopf.opf.calls import calibrate, check_ac, solve_opf, verify
from ccopf.opf.result import OPFResult
from ccopf.regions.base import Region
from ccopf.regions.security.failures import Security


def study_dispatch(
    grid: Grid,
    region: Region,
    *,
    n_1: bool | Security,
    solver: str | None,
    sampling: Sampling | None,
    is_calibrated: bool,
    ac: Literal["check", "correct"] | None,
    progress: Progress | None = None,
) -> OPFResult:
    """The cheapest dispatch, with its risk if there is a `sampling` and an uncertain site.

    A time limit that ends the measurement leaves the dispatch, unmeasured.
    """
    if is_calibrated and ac == "correct":
        raise UnsupportedError(
            "Calibration tunes p on DC flows, which the AC correction then changes; use "
            "--calibrate with --ac check, or --ac correct with the joint region."
        )
    if ac:
        require_ac(grid)
    if is_calibrated:
        if sampling is None:
            raise InputError("--calibrate works by measuring the risk; leave out --no-verify.")
        tuned = calibrate(
            grid,
            region,
            n_1=n_1,
            solver=solver,
            event=sampling.event,
            samples=sampling.samples,
            seed=sampling.seed,
            progress=progress,
        )
        return check_ac(tuned, samples=sampling.samples, seed=sampling.seed) if ac else tuned
    result = solve_opf(grid, region, n_1=n_1, solver=solver, ac=ac == "correct")
    if ac == "check":
        result = check_ac(result)
    if sampling is None or region.noise.buses.empty:
        return result
    return _measured_in_time(result, sampling, progress)


def _measured_in_time(
    result: OPFResult, sampling: Sampling, progress: Progress | None
) -> OPFResult:
    event, samples, seed = sampling.event, sampling.samples, sampling.seed
    try:
        return verify(result, event=event, samples=samples, seed=seed, progress=progress)
    except TimeLimitError:
        warn(f"{time_is_up()}, so the risk of this dispatch was not measured.")
        return result
