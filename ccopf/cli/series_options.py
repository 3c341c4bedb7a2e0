"""The options that say how to read a time series, for every command that takes one."""

import csv
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import ccopf
from ccopf.cli import parsing
from ccopf.cli.examples import own_or_example
from ccopf.cli.options import option
from ccopf.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_MARKS = {"comma": ",", ",": ",", "point": ".", ".": "."}


@dataclass(frozen=True)
class SeriesOptions:
    day_first: Annotated[
        bool | None,
        option(
            "Series", "How to read a date such as 01/02/2024.", flag="--day-first/--month-first"
        ),
    ] = None
    timezone: Annotated[
        str | None,
        option(
            "Series", "The zone of the times, such as Europe/Berlin, for clock changes.", "ZONE"
        ),
    ] = None
    step: Annotated[
        str | None,
        option("Series", "The time between rows, where the table does not show it.", "TIME"),
    ] = None
    columns: Annotated[
        str | None,
        option(
            "Series",
            "Read only these columns, and with = give one its bus or generator: "
            "'Wind Onshore=6,Wind Offshore=9'.",
            "LIST",
        ),
    ] = None
    decimal: Annotated[
        str | None,
        option("Series", "The decimal mark, for numbers such as 1.234: comma or point.", "MARK"),
    ] = None

    def read(self, path: Path) -> "pd.DataFrame":
        """The series in this file, or in the bundled example of this name."""
        if self.decimal is not None and self.decimal.lower() not in _MARKS:
            raise InputError(f"--decimal '{self.decimal}' is no mark; give comma or point.")
        return ccopf.read_series(
            own_or_example(path),
            day_first=self.day_first,
            timezone=self.timezone,
            step_h=None if self.step is None else parsing.hours(self.step, "--step"),
            columns=None if self.columns is None else _picks(self.columns),
            decimal=None if self.decimal is None else _MARKS[self.decimal.lower()],
        )


def _picks(text: str) -> dict[str, str | None]:
    """`a=6,b` as {a: 6, b: None}. An entry that holds a comma stands in double quotes."""
    entries = next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])
    pairs = [[part.strip() for part in entry.rsplit("=", 1)] for entry in entries]
    if not pairs or not all(map(all, pairs)):
        raise InputError(f"--columns '{text}' is not understood; write it as 'Wind=6,Solar=9'.")
    picks = {name: new[0] if new else None for name, *new in pairs}
    if len(picks) < len(pairs):
        raise InputError(f"--columns '{text}' names a column twice; pick each once.")
    return picks
