"""The options of `ccopf shed` for load levels, and for random demand and generation."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import ccopf
from ccopf.cli import parsing
from ccopf.cli.history_options import LawOptions
from ccopf.cli.options import option
from ccopf.core.errors import InputError

if TYPE_CHECKING:
    from ccopf.grid.grid import Grid
    from ccopf.regions.base import Region
    from ccopf.shedding.outages.power_errors import Deviation

_PANEL = "Demand and generation"


@dataclass(frozen=True)
class PowerOptions:
    load_levels: Annotated[
        str | None,
        option(_PANEL, "Compare factors on all loads: 0.8,1.2 or average=0.7,peak=1.", "LIST"),
    ] = None
    demand_deviation: Annotated[
        str | None,
        option(
            _PANEL,
            "Draw each load, with this share of it as its deviation. Or a table of bus, std_mw.",
            "SHARE|FILE",
        ),
    ] = None
    generation_deviation: Annotated[
        str | None,
        option(
            _PANEL,
            "Draw each generator's available power likewise. Or the word sites or history, to draw "
            "the errors that the options under Noise or History describe.",
            "SHARE|FILE|WORD",
        ),
    ] = None
    demand_correlation: Annotated[
        float, option(_PANEL, "With a share: that of any two loads, from 0 to 1.", "R")
    ] = 0.0
    generation_correlation: Annotated[
        float, option(_PANEL, "With a share: that of any two generators, from 0 to 1.", "R")
    ] = 0.0
    cross_correlation: Annotated[
        float, option(_PANEL, "With two shares: that of any load with any generator.", "R")
    ] = 0.0
    installed: Annotated[
        Path | None,
        option(
            _PANEL,
            "Where drawn power is cut: a table of generator, installed_mw. By default at the "
            "generator's upper limit.",
            "FILE",
        ),
    ] = None

    @property
    def draws_law(self) -> bool:
        """Whether generation is drawn from the law that would otherwise serve only a region."""
        return self.generation_deviation in ("sites", "history")

    def arguments(self, grid: "Grid", noise: LawOptions, region: "Region") -> dict[str, Any]:
        """Those of `sample_shedding`. The region holds the law of `noise`, if there is one."""
        from ccopf.io.inputs import read_values

        installed = self.installed and read_values(self.installed, "generator", "installed_mw")
        return {
            "load_levels": self._levels(),
            "demand_deviation": _deviation(self.demand_deviation, "--demand-deviation"),
            "generation_deviation": self._law(grid, noise, region)
            if self.draws_law
            else _deviation(self.generation_deviation, "--generation-deviation"),
            "demand_correlation": self.demand_correlation,
            "generation_correlation": self.generation_correlation,
            "cross_correlation": self.cross_correlation,
            "installed_mw": installed,
        }

    def _law(self, grid: "Grid", noise: LawOptions, region: "Region") -> "Deviation":
        has_history = region.noise.observed is not None
        if self.generation_deviation == "history" and not has_history:
            raise InputError("--generation-deviation history needs one; add --history FILE.")
        if self.generation_deviation == "sites" and has_history:
            raise InputError(
                "A history takes the place of the sites; write --generation-deviation history."
            )
        return region.noise if len(region.noise.buses) else noise.load_law(grid)

    def _levels(self) -> list[float] | dict[str, float] | None:
        flag, text = "--load-levels", self.load_levels
        if text is None or "=" not in text:
            return None if text is None else parsing.each(parsing.number, text, flag)
        entries = [entry.rpartition("=") for entry in parsing.items(text, flag)]
        levels = {name.strip(): parsing.number(value, flag) for name, _, value in entries}
        if "" in levels or len(levels) < len(entries):
            raise InputError(
                f"{flag} '{text}' must give each level a name of its own, or none; write it as "
                "average=0.7,peak=1 or as 0.7,1."
            )
        return levels


def _deviation(text: str | None, flag: str) -> "Deviation | None":
    from ccopf.io.inputs import read_values

    if text is None:
        return None
    if parsing.names_file(text, flag):
        return ccopf.Gaussian(read_values(text, "bus", "std_mw"))
    return parsing.number(text, flag)
