"""ccopf slice"""

from typing import Annotated

import ccopf
from ccopf.cli import parsing
from ccopf.cli.dispatch_options import REGION_NAMES, Injections, Radius
from ccopf.cli.idle import Typed, Work
from ccopf.cli.law_options import CONFIDENCE, Confidence, LawOptions
from ccopf.cli.options import GridOptions, Samples, Seed, option
from ccopf.cli.terminal import progress_bar
from ccopf.core.result import Result
from ccopf.regions.names import COMPARED


def run(
    typed: Typed,
    source: GridOptions,
    noise: LawOptions,
    buses: Annotated[str, option("Grid", "The two buses whose net injections vary.", "A,B")],
    region: Annotated[
        str | None,
        option(
            "Region",
            f"A comma list of {REGION_NAMES} and true. By default current and the three "
            "temperature regions.",
            "LIST",
        ),
    ] = None,
    p: Annotated[str, option("Region", "The target probability.", "P", "--p")] = "1e-4",
    horizon: Annotated[str, option("Region", "How far ahead: 15min, 1h, 0.25h.", "TIME")] = "1h",
    confidence: Confidence = CONFIDENCE,
    radius: Radius = 0.0,
    injections: Injections = None,
    samples: Samples = None,
    seed: Seed = 0,
) -> Result:
    """Draw the regions in the plane of two net injections, and which line is weakest where.

    Example: ccopf slice ieee14 --buses 6,9 --p 1e-7
    """
    from ccopf.studies.subject import Subject

    grid = source.load(noise.at)
    names = None if region is None else parsing.items(region.lower(), "--region")
    typed.warn_of_idle(Work(noise.errors(grid), region_names=names or COMPARED))
    start_mw = None if injections is None else ccopf.read_injections(injections)
    if start_mw is None and noise.at is not None:
        # The dispatch in the grid's file is that of another moment.
        now = noise.history_beside_sites(grid).at_its_moment(grid)
        start_mw = Subject(now, ccopf.regions.Deterministic()).injections_mw
    with progress_bar("Regions") as progress:
        return ccopf.slice_regions(
            grid,
            parsing.items(buses, "--buses"),
            noise.given_law(grid),
            regions=names,
            p=parsing.number(p, "--p"),
            horizon_h=parsing.hours(horizon, "--horizon"),
            thermal_h=noise.thermal_h,
            balancing=noise.load_balancing(),
            confidence=parsing.number(confidence, "--confidence"),
            radius_mw=radius,
            injections_mw=start_mw,
            samples=samples,
            seed=seed,
            progress=progress,
        )
