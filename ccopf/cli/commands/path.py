"""ccopf path"""

from typing import Annotated

import ccopf
from ccopf.cli.idle import warn_idle
from ccopf.cli.options import GridOptions, NoiseOptions, option
from ccopf.cli.point_options import PointOptions
from ccopf.cli.security_options import N_1_OPTIONS
from ccopf.core.result import Result


def run(
    source: GridOptions,
    point: PointOptions,
    noise: NoiseOptions,
    branch: Annotated[
        str | None, option("Overload", "The line to overload; by default the weakest.", "BRANCH")
    ] = None,
    event: Annotated[
        str | None,
        option(
            "Overload", "current or temperature. By default the region's own, else current.", "NAME"
        ),
    ] = None,
) -> Result:
    """Show the most likely errors, current and temperature on the way to one line's overload.

    Example: ccopf path ieee118-wind --region temperature --horizon 15min
    """
    grid = source.load()
    errors = noise.load_sites(grid).noise(point.horizon_h)
    injections_mw, balancing, region, _, solved = point.find(grid, noise)
    if solved is None:
        warn_idle(N_1_OPTIONS, "nothing is solved")
    noise.warn_unless_used([region], "temperature")
    return ccopf.most_likely_path(
        grid,
        errors,
        injections_mw,
        branch=branch,
        event=event or ("current" if region.event == "static" else region.event),
        horizon_h=point.horizon_h,
        thermal_h=noise.thermal_h,
        balancing=balancing,
    )
