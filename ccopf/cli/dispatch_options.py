"""The options that say which dispatch is wanted: its region, N-1 and AC, or a given point."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple

import ccopf
from ccopf.cli import parsing
from ccopf.cli.idle import Errors, Work
from ccopf.cli.law_options import CONFIDENCE, NoiseOptions
from ccopf.cli.options import option
from ccopf.core.notes import warn
from ccopf.errors import InputError, UnsupportedError
from ccopf.regions.names import NAMES, region_class

if TYPE_CHECKING:
    import pandas as pd

    from ccopf.grid.grid import Grid
    from ccopf.laws.balancing import Balancing
    from ccopf.opf.result import OPFResult
    from ccopf.regions.base import Region
    from ccopf.regions.security.failures import Security

REGION_NAMES = ", ".join(NAMES)

Injections = Annotated[
    Path | None, option("Grid", "Use this operating point: a table of bus, injection_mw.", "FILE")
]
Radius = Annotated[float, option("Region", "For cvar: the radius of its Wasserstein ball.", "MW")]
Solver = Annotated[
    str | None,
    option("Region", "A cvxpy solver, such as HIGHS, in place of the fast engine.", "NAME"),
]
AC = Annotated[
    str | None,
    option(
        "Grid",
        "check: run an AC power flow at the dispatch. correct (in solve): also tighten the limits "
        "until the AC loadings meet them.",
        "MODE",
        "--ac",
    ),
]


@dataclass(frozen=True)
class RegionOptions:
    region: Annotated[str, option("Region", f"One of {REGION_NAMES}.", "NAME")] = "deterministic"
    p: Annotated[str, option("Region", "The target probability.", "P", "--p")] = "1e-4"
    horizon: Annotated[str, option("Region", "How far ahead: 15min, 1h, 0.25h.", "TIME")] = "1h"
    radius: Radius = 0.0
    reserve_p: Annotated[
        str | None,
        option("Balancing", "The chance on each side that reserves fall short; by default p.", "P"),
    ] = None

    @property
    def horizon_h(self) -> float:
        return parsing.hours(self.horizon, "--horizon")

    def build(self, grid: "Grid", noise: NoiseOptions, confidence: str = CONFIDENCE) -> "Region":
        """The region. Only the deterministic one can do without sites."""
        from ccopf.laws.normal import NoNoise
        from ccopf.laws.sites import as_noise

        kind = region_class(self.region)
        uncertain = kind.has_target or noise.has_noise(grid)
        return kind(
            as_noise(noise.load_law(grid), self.horizon_h) if uncertain else NoNoise(),
            parsing.number(self.p, "--p"),
            self.horizon_h,
            thermal_h=noise.thermal_h,
            balancing=noise.load_balancing(),
            reserve_p=None
            if self.reserve_p is None
            else parsing.number(self.reserve_p, "--reserve-p"),
            confidence=parsing.number(confidence, "--confidence"),
        ).with_settings(radius_mw=self.radius)


@dataclass(frozen=True)
class SecurityOptions:
    n_1: Annotated[bool, option("N-1", "Hold after any one branch outage.", flag="--n-1")] = False
    n_1_branches: Annotated[
        str | None, option("N-1", "With --n-1: only these branches can fail.", "LIST")
    ] = None
    emergency: Annotated[
        str | None,
        option(
            "N-1",
            "With --n-1: ratings after an outage, as a factor on the normal ones, or 'grid' for "
            "the grid's emergency_rating_mw.",
            "FACTOR",
        ),
    ] = None
    contingencies: Annotated[
        Path | None,
        option(
            "N-1",
            "Hold after these named failures: a table of contingency with branch, "
            "generator or link.",
            "FILE",
        ),
    ] = None
    generator_outages: Annotated[
        bool,
        option("N-1", "With --n-1: any one generator can fail too.", flag="--generator-outages"),
    ] = False

    def security(self) -> "Security | bool":
        from ccopf.regions.security.failures import Security

        if not (self.n_1 or self.contingencies):
            if (
                self.n_1_branches is not None
                or self.emergency is not None
                or self.generator_outages
            ):
                raise InputError(
                    "--n-1-branches, --emergency and --generator-outages belong to --n-1; "
                    "add that flag."
                )
            return False
        named = self.n_1_branches
        outages = None if named is None else parsing.items(named, "--n-1-branches")
        factor = self.emergency or "1"
        return Security(
            outages,
            emergency="grid" if factor == "grid" else parsing.number(factor, "--emergency"),
            contingencies=None
            if self.contingencies is None
            else ccopf.read_contingencies(self.contingencies),
            generators=self.generator_outages,
        )


class Point(NamedTuple):
    """An operating point. Without injections it is the dispatch in the grid's file."""

    injections_mw: "pd.Series | None"
    balancing: "Balancing"
    region: "Region"
    security: "Security | bool"
    solved: "OPFResult | None"


@dataclass(frozen=True)
class PointOptions(SecurityOptions, RegionOptions):
    """An operating point to assess: read from a file, or solved for."""

    injections: Injections = None

    def origin(self, grid: "Grid") -> Literal["solved", "injections", "grid file"]:
        from ccopf.grid.network import network_of

        if self.injections is not None:
            return "injections"
        if region_class(self.region).has_target or network_of(grid).costs.are_complete:
            return "solved"
        return "grid file"

    def work(self, grid: "Grid", errors: Errors, event: str, samples: int | None = None) -> Work:
        """The work of studying this event at the point."""
        region = region_class(self.region)
        return Work(errors, region, point=self.origin(grid), event=event, samples=samples)

    def find(self, grid: "Grid", noise: NoiseOptions) -> Point:
        from ccopf.laws.balancing import as_balancing

        region, security = self.build(grid, noise), self.security()
        given = Point(None, as_balancing(region.balancing), region, security, None)
        if self.injections is not None:
            if region.has_target:
                warn("With --injections nothing is solved; --region only sets the default event.")
            return given._replace(injections_mw=ccopf.read_injections(self.injections))
        if self.origin(grid) == "grid file":
            warn("The grid has no costs to solve with, so the dispatch in its file is assessed.")
            return given
        result = ccopf.solve_opf(grid, region, n_1=security)
        return Point(result.injections, result.balancing, region, security, result)


def ac_mode(
    typed: str | None, grid: "Grid", *, calibrated: bool = False, assessing: bool = False
) -> str | None:
    """`check`, `correct` or None. Refuses what cannot be done, before any long work."""
    if typed is None:
        return None
    from ccopf.ac.flow import newton_solver
    from ccopf.ac.model import ac_model_of

    mode = typed.strip().lower()
    if mode not in ("check", "correct"):
        raise InputError(f"--ac is '{typed}'; choose check or correct.")
    if mode == "correct" and assessing:
        raise UnsupportedError(
            "ccopf risk assesses a dispatch and does not change it; use --ac check, or ccopf solve "
            "--ac correct, which also measures the risk."
        )
    if mode == "correct" and calibrated:
        raise UnsupportedError(
            "Calibration tunes p on DC flows, which the AC correction then changes; use "
            "--calibrate with --ac check, or --ac correct with the joint region."
        )
    ac_model_of(grid)
    newton_solver()
    return mode
