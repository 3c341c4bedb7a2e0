"""ccopf cascade"""

from typing import Annotated

import ccopf
from ccopf.cli import parsing
from ccopf.cli.dispatch_options import PointOptions
from ccopf.cli.idle import Typed, Work
from ccopf.cli.law_options import NoiseOptions
from ccopf.cli.options import GridOptions, Samples, Seed, option
from ccopf.cli.own_history import pass_over_history
from ccopf.cli.terminal import progress_bar
from ccopf.core.result import Result


def run(
    typed: Typed,
    source: GridOptions,
    point: PointOptions,
    noise: NoiseOptions,
    branches: Annotated[
        str | None, option("First failures", "These branches, as a comma list.", "LIST")
    ] = None,
    weakest: Annotated[
        int | None, option("First failures", "This many of the weakest lines; 20 by default.", "N")
    ] = None,
    samples: Samples = None,
    seed: Seed = 0,
) -> Result:
    """Predict how each likely line failure comes about, and what fails after it.

    Example: ccopf cascade ieee118-wind --region current --horizon 15min --weakest 5
    """

    grid = source.load()
    pass_over_history(noise, grid)
    errors = noise.load_sites(grid).noise(point.horizon_h)
    named = None if branches is None else parsing.items(branches, "--branches")
    subject = point.subject(grid, noise)
    typed.warn_of_idle(Work.about(subject, noise.errors(grid, errors), "static", samples))
    with progress_bar("First failures") as progress:
        return ccopf.predict_cascades(
            grid,
            errors,
            subject.injections_mw,
            branches=named,
            weakest=weakest,
            horizon_h=point.horizon_h,
            balancing=subject.balancing,
            samples=samples,
            seed=seed,
            progress=progress,
        )
