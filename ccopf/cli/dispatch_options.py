"""The options that say which dispatch is wanted: its region, N-1 and AC, or a given point."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import ccopf
from ccopf.cli import parsing
from ccopf.cli.law_options import CONFIDENCE, NoiseOptions
from ccopf.cli.options import option
from ccopf.errors import InputError
from ccopf.regions.names import NAMES, region_class

if TYPE_CHECKING:
    from ccopf.grid.grid import Grid
    from ccopf.regions.base import Region
    from ccopf.regions.security.failures import Security
    from ccopf.studies.subject import Subject

REGION_NAMES = ", ".join(NAMES)

Injections = Annotated[
    Path | None, option("Grid", "Use this operating point: a table of bus, injection_mw.", "FILE")
]
Radius = Annotated[float, option("Region", "For cvar: the radius of its Wasserstein ball.", "MW")]
MayCap = Annotated[
    bool, option("History", "Cap farms above their set points too, or hold only curtailed ones.")
]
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
    horizon: Annotated[
        str | None,
        option("Region", "How far ahead, as 15min; by default 1h, or a schedule's period.", "TIME"),
    ] = None
    radius: Radius = 0.0
    caps: MayCap = True
    reserve_p: Annotated[
        str | None,
        option(
            "Balancing",
            "The chance on each side that reserves fall short; by default all sides share p.",
            "P",
        ),
    ] = None

    @property
    def horizon_h(self) -> float:
        return 1.0 if self.horizon is None else parsing.hours(self.horizon, "--horizon")

    def build(
        self,
        grid: "Grid",
        noise: NoiseOptions,
        confidence: str = CONFIDENCE,
        period_h: float | None = None,
    ) -> "Region":
        """The region. Only the deterministic one can do without sites.

        In a schedule, the length of a period stands for a horizon that was not given.
        """
        from ccopf.laws.normal import NoNoise
        from ccopf.laws.sites import as_noise, reaching

        kind = region_class(self.region)
        uncertain = kind.has_target or noise.has_noise(grid)
        source = noise.load_law(grid) if uncertain else NoNoise()
        if self.horizon is None and period_h is not None:
            law, horizon_h = reaching(source, period_h), period_h
        else:
            law, horizon_h = as_noise(source, self.horizon_h), self.horizon_h
        return kind(
            law,
            parsing.number(self.p, "--p"),
            horizon_h,
            thermal_h=noise.thermal_h,
            balancing=noise.load_balancing(),
            reserve_p=None
            if self.reserve_p is None
            else parsing.number(self.reserve_p, "--reserve-p"),
            confidence=parsing.number(confidence, "--confidence"),
        ).with_settings(radius_mw=self.radius, caps=self.caps)


@dataclass(frozen=True)
class SecurityOptions:
    n_1: Annotated[
        bool, option("N-1", "Hold after any one branch or link outage.", flag="--n-1")
    ] = False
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


@dataclass(frozen=True)
class PointOptions(SecurityOptions, RegionOptions):
    """An operating point to assess: read from a file, or solved for."""

    injections: Injections = None

    @property
    def is_solved_for_target(self) -> bool:
        return self.injections is None and region_class(self.region).has_target

    def subject(self, grid: "Grid", noise: NoiseOptions, confidence: str = CONFIDENCE) -> "Subject":
        from ccopf.studies.subject import Subject

        region, security = self.build(grid, noise, confidence), self.security()
        given_mw = None if self.injections is None else ccopf.read_injections(self.injections)
        return Subject(grid, region, security, given_mw)


def ac_mode(typed: str | None) -> Literal["check", "correct"] | None:
    if typed is None:
        return None
    for mode in ("check", "correct"):
        if typed.strip().lower() == mode:
            return mode
    raise InputError(f"--ac is '{typed}'; choose check or correct.")
