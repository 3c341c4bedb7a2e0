"""ccopf risk"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import ccopf
from ccopf.cli.options import Event, GridOptions, NoiseOptions, PointOptions, Samples, Seed, option
from ccopf.cli.terminal import progress_bar
from ccopf.errors import InputError
from ccopf.result import Result


@dataclass(frozen=True)
class MethodOptions:
    event: Event = None
    samples: Samples = None
    seed: Seed = 0
    relative_error: Annotated[
        float,
        option("Sampling", "Without --samples: sample until the error is this share.", "SHARE"),
    ] = 0.05
    simulate: Annotated[
        bool, option("Sampling", "Count overloads by plain simulation.", flag="--simulate")
    ] = False
    errors: Annotated[
        Path | None,
        option(
            "Sampling",
            "Count overloads among these historical errors in MW: one row for each observation, "
            "one column for each bus.",
            "FILE",
        ),
    ] = None
    concentration: Annotated[
        bool,
        option("Sampling", "Add the risk level and concentration bounds.", flag="--concentration"),
    ] = False


def run(
    source: GridOptions, point: PointOptions, noise: NoiseOptions, method: MethodOptions
) -> Result:
    """Measure the probability that a dispatch overloads some line, and rank the lines.

    Example: ccopf risk ieee118-wind --region current --p 1e-7 --horizon 15min
    """
    if method.errors is not None and method.concentration:
        raise InputError("Concentration bounds need normal errors; leave out --errors.")
    grid, horizon_h = source.load(), point.horizon_h
    if method.errors is None:
        errors = noise.load_sites(grid).noise(horizon_h)
    else:
        from ccopf.io.series import read_observations

        errors = read_observations(method.errors)
    injections_mw, balancing, region = point.find(grid, noise)
    counted = method.simulate or method.errors is not None
    with progress_bar("Sampling") as progress:
        result = (ccopf.simulate_risk if counted else ccopf.measure_risk)(
            grid,
            errors,
            injections_mw,
            event=method.event or ("static" if method.errors else region.event),
            horizon_h=horizon_h,
            thermal_h=noise.thermal_h,
            balancing=balancing,
            samples=method.samples,
            relative_error=method.relative_error,
            seed=method.seed,
            progress=progress,
        )
    if method.concentration:
        bounds = ccopf.concentration_bounds(
            grid, errors, injections_mw, horizon_h=horizon_h, balancing=balancing, seed=method.seed
        )
        result = replace(result, concentration=bounds)
    return result
