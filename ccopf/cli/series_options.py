"""The options that say how to read tables by time, for all of a command's tables together."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from ccopf.cli import parsing
from ccopf.cli.options import option
from ccopf.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from ccopf.grid.labels import Label
    from ccopf.io.time_series.columns import Picker
    from ccopf.io.time_series.series import Reading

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
            "Series",
            "The zone, such as Europe/Berlin, of the times that you type, of the answer, and of "
            "tables that state none.",
            "ZONE",
        ),
    ] = None
    step: Annotated[
        str | None,
        option("Series", "The time between rows, where the table does not show it.", "TIME"),
    ] = None
    columns: Annotated[
        list[str] | None,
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

    @cached_property
    def picker(self) -> "Picker":
        """One for all tables, so that it can tell which entry of --columns none of them has."""
        return picker_of(self.columns, "--columns")

    def reading_of(self, named: "Sequence[pd.Index]") -> "Reading":
        """For a table whose columns are to be among these identifiers, if any are known."""
        from ccopf.grid.labels import find
        from ccopf.io.time_series.series import Reading

        def is_known(name: "Label") -> bool:
            return any(find(index, [name])[0] >= 0 for index in named)

        if self.decimal is not None and self.decimal.lower() not in _MARKS:
            raise InputError(f"--decimal '{self.decimal}' is no mark; give comma or point.")
        return Reading(
            day_first=self.day_first,
            timezone=self.timezone,
            step_h=None if self.step is None else parsing.hours(self.step, "--step"),
            decimal=None if self.decimal is None else _MARKS[self.decimal.lower()],
            is_known=is_known if named else None,
        )


def picker_of(lists: Sequence[str] | None, flag: str) -> "Picker":
    from ccopf.io.time_series.columns import Picker, as_picks

    return Picker(as_picks(parsing.column_picks(",".join(lists), flag) if lists else None))


def read_files(paths: Sequence[Path], reading: "Reading", picker: "Picker") -> "list[pd.DataFrame]":
    """The series in these files, or in the bundled examples of these names."""
    from ccopf.io.time_series.series import read_table

    return [read_table(parsing.own_or_example(path), reading, picker) for path in paths]
