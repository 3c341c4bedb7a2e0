"""Groups of options that mean the same in every command, and the objects that they describe."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import ccopf
from ccopf.cli import parsing
from ccopf.cli.idle import warn_idle
from ccopf.core.errors import InputError
from ccopf.regions.names import NAMES, region_class

if TYPE_CHECKING:
    import pandas as pd

    from ccopf.grid.grid import Grid
    from ccopf.laws.balancing import Balancing
    from ccopf.laws.noise import Noise
    from ccopf.laws.sites import Sites
    from ccopf.regions.base import Region

CONFIDENCE = "0.9"
REGION_NAMES = ", ".join(NAMES)


def option(panel: str, text: str, metavar: str = "", flag: str = "") -> Any:
    """An option, shown under `panel` in the help. `flag` overrides the field's name."""
    return typer.Option(*flag.split(), help=text, metavar=metavar, rich_help_panel=panel)


Samples = Annotated[int | None, option("Sampling", "How many samples to draw.", "N")]
Seed = Annotated[int, option("Sampling", "The same seed gives the same numbers.", "N")]
Event = Annotated[
    str | None,
    option(
        "Sampling",
        "The overload to measure: static (at the horizon), current or temperature (at any time up "
        "to it). By default the region's own, else static.",
        "NAME",
    ),
]
Injections = Annotated[
    Path | None, option("Grid", "Use this operating point: a table of bus, injection_mw.", "FILE")
]
Thermal = Annotated[str, option("Noise", "The lines' thermal time constant.", "TIME")]
Radius = Annotated[float, option("Region", "For cvar: the radius of its Wasserstein ball.", "MW")]
Solver = Annotated[
    str | None,
    option("Region", "A cvxpy solver, such as HIGHS, in place of the fast engine.", "NAME"),
]


@dataclass(frozen=True)
class GridOptions:
    grid: Annotated[
        str,
        typer.Argument(
            metavar="GRID",
            help="A file, a folder, or a bundled grid such as ieee118-wind.",
        ),
    ]
    rating_scale: Annotated[float, option("Grid", "Multiply all ratings.", "FACTOR")] = 1.0
    snapshot: Annotated[str | None, option("Grid", "The PyPSA snapshot to use.", "TIME")] = None
    initial_temperatures: Annotated[
        Path | None,
        option(
            "Grid",
            "The lines' temperatures now: a table of branch with measured_c, ambient_c and "
            "limit_c, or with initial_temperature_pu (0 at ambient, 1 at the limit).",
            "FILE",
        ),
    ] = None

    def load(self) -> "Grid":
        grid = ccopf.load_grid(self.grid, snapshot=self.snapshot)
        if self.initial_temperatures is not None:
            from ccopf.io.inputs import with_temperatures

            grid = with_temperatures(grid, self.initial_temperatures)
        return grid if self.rating_scale == 1 else grid.scale_ratings(self.rating_scale)


@dataclass(frozen=True)
class BalancingOptions:
    balancing: Annotated[
        str | None,
        option(
            "Balancing",
            "Who absorbs the error: slack (the default), uniform, capacity or optimal.",
            "RULE",
        ),
    ] = None
    balancing_generators: Annotated[
        str | None,
        option("Balancing", "The generators that take part in capacity or optimal.", "LIST"),
    ] = None
    shares: Annotated[
        Path | None, option("Balancing", "Fixed shares: a table of generator, share.", "FILE")
    ] = None

    def load_balancing(self) -> "Balancing":
        from ccopf.io.inputs import read_values
        from ccopf.laws.balancing import Balancing

        refuse_both("--balancing", self.balancing, "--shares", self.shares)
        named = self.balancing_generators
        generators = None if named is None else parsing.items(named, "--balancing-generators")
        if self.shares is not None:
            shares = read_values(self.shares, "generator", "share")
            return Balancing(shares=shares, generators=generators)
        return Balancing(self.balancing or "slack", generators=generators)


@dataclass(frozen=True)
class NoiseOptions(BalancingOptions):
    sites: Annotated[
        Path | None,
        option(
            "Noise",
            "A table of bus with std_mw or capacity_mw, and optionally reversion_per_h. "
            "By default the grid folder's sites.csv.",
            "FILE",
        ),
    ] = None
    renewables: Annotated[
        str | None,
        option(
            "Noise",
            "Take the wind and solar generators as the sites, with this share of their available "
            "power as the deviation.",
            "SHARE",
        ),
    ] = None
    lead: Annotated[str, option("Noise", "The lead time at which std_mw holds.", "TIME")] = "1h"
    capacity_error: Annotated[
        str, option("Noise", "With capacity_mw: the error's share of it, by horizon.", "LIST")
    ] = "5min=0.01,15min=0.018,1h=0.04"
    reversion: Annotated[float, option("Noise", "The mean-reversion rate per hour.", "RATE")] = 1.0
    thermal: Thermal = "30min"
    correlation: Annotated[
        Path | None, option("Noise", "A correlation matrix, labelled by bus.", "FILE")
    ] = None
    correlation_km: Annotated[
        float | None, option("Noise", "Correlate sites by exp(-distance / L).", "L")
    ] = None

    @property
    def thermal_h(self) -> float:
        return parsing.hours(self.thermal, "--thermal")

    def has_noise(self, grid: "Grid") -> bool:
        """Whether there is noise to speak of, or an option that makes no sense without it."""
        named = (self.sites, self.renewables, self.correlation, self.correlation_km)
        return any(value is not None for value in named) or not grid.sites.empty

    def load_law(self, grid: "Grid") -> "Sites | Noise":
        return self.load_sites(grid)

    def load_sites(self, grid: "Grid") -> "Sites":
        refuse_both("--sites", self.sites, "--renewables", self.renewables)
        refuse_both("--correlation", self.correlation, "--correlation-km", self.correlation_km)
        table, correlation = grid.sites, None
        if self.sites is not None:
            table = ccopf.read_sites(self.sites)
        if self.renewables is not None:
            share = parsing.number(self.renewables, "--renewables")
            table = ccopf.renewable_sites(grid, share=share)
        self._warn_of_idle_options(table)
        if self.correlation is not None:
            correlation = ccopf.read_correlation(self.correlation)
        if self.correlation_km is not None:
            correlation = ccopf.distance_correlation(grid, table.index, self.correlation_km)
        return ccopf.Sites(
            table,
            lead_h=parsing.hours(self.lead, "--lead"),
            error=parsing.error_shares(self.capacity_error),
            reversion_per_h=self.reversion,
            correlation=correlation,
        )

    def _warn_of_idle_options(self, sites: "pd.DataFrame") -> None:
        given = sites.reindex(
            columns=["std_mw", "capacity_mw", "lead_h", "reversion_per_h"]
        ).notna()
        for name, is_used in (
            ("lead", given["std_mw"] & ~given["lead_h"]),
            ("capacity_error", given["capacity_mw"]),
            ("reversion", ~given["reversion_per_h"]),
        ):
            if len(sites) and not is_used.any():
                warn_idle(name, "the table of sites does not need it")

    def warn_unless_used(self, regions: "Sequence[Region]", measured: str | None = None) -> None:
        """For a command that applies these regions, and measures this event if any."""
        events = {region.event for region in regions if region.has_target} | {measured} - {None}
        if not events:
            names = " ".join(field.name for field in fields(self))
            warn_idle(f"horizon {names}", "the region is deterministic and no risk is measured")
        if not any(region.name == "cvar" for region in regions):
            warn_idle("radius", "it belongs to the cvar region")
        if "temperature" not in events:
            warn_idle(
                "thermal initial_temperatures",
                "neither the region nor the event is about temperature",
            )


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
        from ccopf.grid.schema import INITIAL_TEMPERATURE
        from ccopf.laws.normal import NoNoise
        from ccopf.laws.sites import as_noise

        if INITIAL_TEMPERATURE not in grid.branches:
            # Only a schedule gets its grid without the table that was typed.
            warn_idle("initial_temperatures", "a measurement holds for one moment, not a schedule")
        kind = region_class(self.region)
        if not kind.has_target:
            warn_idle(
                "p reserve_p confidence",
                "the region is deterministic; choose another with --region",
            )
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


TimeLimit = Annotated[
    str | None,
    option(
        "Output", "Stop after so many seconds, or a time such as 5min; keep what is done.", "TIME"
    ),
]


@dataclass(frozen=True)
class OutputOptions:
    out: Annotated[
        Path | None,
        option("Output", "Write tables, figures, summary.json and report.html here.", "DIR"),
    ] = None
    json: Annotated[bool, option("Output", "Print the summary alone, as JSON.", flag="--json")] = (
        False
    )

    def check(self) -> None:
        """Refuse a hopeless --out before the work, not after it."""
        places = [] if self.out is None else [self.out, *self.out.parents]
        for place in places:
            if place.exists() and not place.is_dir():
                raise InputError(f"--out needs a folder, but {place} is a file; name another.")


def refuse_both(first: str, first_value: object, second: str, second_value: object) -> None:
    if first_value is not None and second_value is not None:
        raise InputError(f"{first} and {second} say the same thing in two ways; give one of them.")
