"""ccopf path"""

from typing import Annotated

import ccopf
from ccopf.cli.dispatch_options import PointOptions
from ccopf.cli.idle import Typed, Work
from ccopf.cli.law_options import NoiseOptions
from ccopf.cli.options import GridOptions, option
from ccopf.cli.own_history import pass_over_history
from ccopf.core.result import Result


def run(
    typed: Typed,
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
    pass_over_history(noise, grid)
    errors = noise.load_sites(grid).noise(point.horizon_h)
    subject = point.subject(grid, noise)
    # Whichever the event, the path shows the line's temperature too.
    typed.warn_of_idle(Work.about(subject, noise.errors(grid, errors), "temperature"))
    own_event = subject.region.event
    return ccopf.most_likely_path(
        grid,
        errors,
        subject.injections_mw,
        branch=branch,
        event=event or ("current" if own_event == "static" else own_event),
        horizon_h=point.horizon_h,
        thermal_h=noise.thermal_h,
        balancing=subject.balancing,
    )
