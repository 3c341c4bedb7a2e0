"""ccopf slice"""

from typing import Annotated

import ccopf
from ccopf.cli import parsing
from ccopf.cli.history_options import Confidence, LawOptions
from ccopf.cli.idle import warn_idle
from ccopf.cli.options import (
    CONFIDENCE,
    REGION_NAMES,
    GridOptions,
    Injections,
    Radius,
    Samples,
    Seed,
    option,
)
from ccopf.cli.terminal import progress_bar
from ccopf.core.result import Result


def run(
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
    grid = source.load()
    names = None if region is None else parsing.items(region.lower(), "--region")
    if not {"true", "concentration-ci"} & set(names or ()):
        warn_idle("samples seed", "none of these regions is sampled")
    if names is not None and not any(name.startswith("temperature") for name in names):
        warn_idle("thermal initial_temperatures", "none of these regions is about temperature")
    if "cvar" not in (names or ()):
        warn_idle("radius", "it belongs to the cvar region")
    with progress_bar("Regions") as progress:
        return ccopf.slice_regions(
            grid,
            parsing.items(buses, "--buses"),
            noise.load_law(grid) if noise.has_noise(grid) else None,
            regions=names,
            p=parsing.number(p, "--p"),
            horizon_h=parsing.hours(horizon, "--horizon"),
            thermal_h=noise.thermal_h,
            balancing=noise.load_balancing(),
            confidence=parsing.number(confidence, "--confidence"),
            radius_mw=radius,
            injections_mw=None if injections is None else ccopf.read_injections(injections),
            samples=samples,
            seed=seed,
            progress=progress,
        )
