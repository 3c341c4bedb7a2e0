"""How an option is declared, and those that most commands share: grid, sampling and output."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import ccopf
from ccopf.errors import InputError

if TYPE_CHECKING:
    from ccopf.grid.grid import Grid
    from ccopf.parallel.store import OutputChunks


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
    snapshot: Annotated[
        str | None, option("Grid", "The PyPSA snapshot, or the hour of rts-gmlc, to use.", "TIME")
    ] = None
    initial_temperatures: Annotated[
        Path | None,
        option(
            "Grid",
            "The lines' temperatures now: a table of branch with measured_c, ambient_c and "
            "limit_c, or with initial_temperature_pu (0 at ambient, 1 at the limit).",
            "FILE",
        ),
    ] = None
    interfaces: Annotated[
        Path | None,
        option(
            "Grid",
            "Limits on sums of flows: a table of interface, branch, weight, min_mw and max_mw.",
            "FILE",
        ),
    ] = None

    def load(self, at: str | None = None) -> "Grid":
        """`at` is the moment to dispatch, which stands for a snapshot that was not given."""
        from ccopf.io.load import load_grid_at

        if at is None or self.snapshot is not None:
            grid = ccopf.load_grid(self.grid, snapshot=self.snapshot)
        else:
            grid = load_grid_at(self.grid, at)
        grid = self.with_tables(grid)
        return grid if self.rating_scale == 1 else grid.scale_ratings(self.rating_scale)

    def with_tables(self, grid: "Grid") -> "Grid":
        from ccopf.io.inputs import with_interfaces, with_temperatures

        if self.interfaces is not None:
            grid = with_interfaces(grid, self.interfaces)
        path = self.initial_temperatures
        return grid if path is None else with_temperatures(grid, path)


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

    @property
    def checkpoints(self) -> "OutputChunks | None":
        from ccopf.parallel.store import OutputChunks

        return None if self.out is None else OutputChunks(self.out)

    def check(self) -> None:
        """Refuse a hopeless --out before the work, not after it."""
        places = [] if self.out is None else [self.out, *self.out.parents]
        for place in places:
            if place.exists() and not place.is_dir():
                raise InputError(f"--out needs a folder, but {place} is a file; name another.")


def refuse_both(first: str, first_value: object, second: str, second_value: object) -> None:
    if first_value is not None and second_value is not None:
        raise InputError(f"{first} and {second} say the same thing in two ways; give one of them.")
