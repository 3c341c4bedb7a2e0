"""The options that put past errors in place of the normal law."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import ccopf
from ccopf.cli.idle import warn_idle
from ccopf.cli.options import NoiseOptions, option, refuse_both
from ccopf.cli.series_options import SeriesOptions
from ccopf.core.errors import InputError

if TYPE_CHECKING:
    from ccopf.grid.grid import Grid
    from ccopf.laws.history.law import History
    from ccopf.laws.noise import Noise
    from ccopf.laws.sites import Sites

SITE_OPTIONS = "sites renewables lead capacity_error reversion correlation correlation_km"

Confidence = Annotated[
    str,
    option(
        "History", "How sure it must be that the true rate is at most p; 0.5 aims at p itself.", "P"
    ),
]


@dataclass(frozen=True)
class HistoryOptions(SeriesOptions):
    history: Annotated[
        Path | None,
        option(
            "History",
            "Past output in MW by time, a column for each bus or generator. The errors are its "
            "changes over the horizon. rts-gmlc names that grid's year of wind.",
            "FILE",
        ),
    ] = None
    forecast: Annotated[
        Path | None,
        option("History", "With --history: its forecast. The errors are output less this.", "FILE"),
    ] = None
    past_errors: Annotated[
        Path | None,
        option("History", "Past errors in MW, a row an observation; for the static event.", "FILE"),
    ] = None

    def load_history(self) -> "History | None":
        refuse_both("--history", self.history, "--past-errors", self.past_errors)
        if self.history is not None:
            forecast = None if self.forecast is None else self.read(self.forecast)
            return ccopf.History.from_output(self.read(self.history), forecast)
        if self.forecast is not None:
            raise InputError("--forecast needs the output that it forecasts; add --history FILE.")
        if self.past_errors is None:
            if any(getattr(self, field.name) is not None for field in fields(SeriesOptions)):
                raise InputError(
                    "--day-first, --month-first, --timezone, --step, --columns and "
                    "--decimal belong to --past-errors or --history."
                )
            return None
        # Only the order of the rows matters, so a table without times needs no step.
        table = (self if self.step else replace(self, step="1h")).read(self.past_errors)
        is_timed = self.step or table.index.dtype.kind == "M"
        return ccopf.History(table if is_timed else table.reset_index(drop=True))


@dataclass(frozen=True)
class LawOptions(HistoryOptions, NoiseOptions):
    """Sites under the normal law, or a history."""

    at: Annotated[
        str | None,
        option("History", "With --history: use only past moments that resemble this one.", "TIME"),
    ] = None

    def has_noise(self, grid: "Grid") -> bool:
        return self.history is not None or self.past_errors is not None or super().has_noise(grid)

    def load_history(self) -> "History | None":
        history = super().load_history()
        if self.at is not None and history is None:
            raise InputError("--at names a moment of past output; add --history FILE.")
        return history if history is None or self.at is None else history.like(self.at)

    def load_law(self, grid: "Grid") -> "Sites | Noise":
        history = self.load_history()
        if history is None:
            warn_idle("confidence", "only a history has one; add --history")
            return self.load_sites(grid)
        for flag, given in (("--sites", self.sites), ("--renewables", self.renewables)):
            refuse_both(flag, given, "--history" if self.history else "--past-errors", history)
        warn_idle(SITE_OPTIONS, "the errors are those of the history")
        return history
