"""ccopf bench"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import ccopf
from ccopf.cli import parsing
from ccopf.cli.dispatch_options import REGION_NAMES, RegionOptions, SecurityOptions
from ccopf.cli.idle import Typed, Work
from ccopf.cli.law_options import NoiseOptions
from ccopf.cli.options import GridOptions, option
from ccopf.cli.own_history import pass_over_history
from ccopf.cli.terminal import progress_bar
from ccopf.core.notes import warn
from ccopf.core.result import Result
from ccopf.errors import InputError

if TYPE_CHECKING:
    from ccopf.grid.grid import Grid
    from ccopf.regions.base import Region


@dataclass(frozen=True)
class TargetOptions:
    """One region as in `solve`, or lists as in `sweep`, with the defaults of that command."""

    region: Annotated[
        str | None, option("Region", f"One of {REGION_NAMES}; a comma list for a sweep.", "NAME")
    ] = None
    p: Annotated[
        str | None, option("Region", "The target probability; a list for a sweep.", "P", "--p")
    ] = None
    horizon: Annotated[
        str | None, option("Region", "How far ahead; a list for a sweep.", "TIME")
    ] = None

    def one(self, grid: "Grid", noise: NoiseOptions) -> "Region":
        given = {name: text for name, text in vars(self).items() if text is not None}
        for name, text in given.items():
            if "," in text:
                raise InputError(f"--{name} '{text}' is a list; add --problem sweep, or give one.")
        return RegionOptions(**given).build(grid, noise)

    def many(self, grid: "Grid", noise: NoiseOptions) -> "list[Region]":
        from ccopf.studies.points import DEFAULT_HORIZONS_H, DEFAULT_P, plan_points

        p, horizon = self.p, self.horizon
        points, notes = plan_points(
            grid,
            noise.load_sites(grid),
            None if self.region is None else parsing.items(self.region, "--region"),
            DEFAULT_P if p is None else parsing.each(parsing.number, p, "--p"),
            DEFAULT_HORIZONS_H
            if horizon is None
            else parsing.each(parsing.hours, horizon, "--horizon"),
            thermal_h=noise.thermal_h,
            balancing=noise.load_balancing(),
        )
        for note in notes:
            warn(note)
        return points


def run(
    typed: Typed,
    source: GridOptions,
    target: TargetOptions,
    noise: NoiseOptions,
    security: SecurityOptions,
    problem: Annotated[str, option("Benchmark", "opf, sweep or shed.", "NAME")] = "opf",
    solver: Annotated[
        str | None,
        option("Benchmark", "engine and cvxpy's solvers; by default all installed.", "LIST"),
    ] = None,
    failed_branches: Annotated[
        str | None, option("Benchmark", "With --problem shed: the branches that fail.", "LIST")
    ] = None,
    time_limit: Annotated[
        str, option("Benchmark", "For each solver: seconds, or a time such as 5min.", "TIME")
    ] = "60",
) -> Result:
    """Time and check the same problem on every installed solver.

    Example: ccopf bench ieee14 --region current --solver engine,HIGHS,CLARABEL
    """
    problem = problem.strip().lower()
    lost = [] if failed_branches is None else parsing.items(failed_branches, "--failed-branches")
    grid = source.load()
    pass_over_history(noise, grid, "The solvers are compared on normal errors.")
    regions: Region | list[Region]
    if problem == "sweep":
        regions = target.many(grid, noise)
        typed.warn_of_idle(Work(noise.errors(grid), regions=regions))
    else:
        regions = target.one(grid, noise)
        typed.warn_of_idle(Work(noise.errors(grid), regions))
    with progress_bar("Running solvers") as progress:
        return ccopf.benchmark_solvers(
            grid,
            regions,
            problem=problem,
            solvers=None if solver is None else parsing.items(solver, "--solver"),
            time_limit_s=parsing.seconds(time_limit, "--time-limit"),
            n_1=security.security(),
            outages=lost,
            progress=progress,
        )
