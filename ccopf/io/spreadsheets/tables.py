"""Tables with named columns, from CSV or xlsx files as people save or type them."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from functools import lru_cache
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from ccopf.core.notes import listing
from ccopf.errors import InputError
from ccopf.grid.schema import TABLES, Column, Table
from ccopf.io.spreadsheets.asides import RowShape, is_only_total, mentions_total, without_asides
from ccopf.io.spreadsheets.numbers import looks_numeric
from ccopf.io.spreadsheets.sheet import HEAD_ROWS, Body, Rows, Sheet, open_sheet
from ccopf.io.text import FilePath, unguard

Kind: TypeAlias = Literal["label", "number", "flag"]

_UNIT = re.compile(r"_(per_\w+|mw|mvar|kv|km|pu|deg|h|c)$")
_OTHER_NAMES = {
    "std_mw": (
        "sigma_mw",
        "σ_mw",
        "sd_mw",
        "std_dev_mw",
        "stdev_mw",
        "std_deviation_mw",
        "standard_deviation_mw",
    )
}
# Every other column that holds something is reported, since it may have been meant to count.
_DESCRIPTIVE = re.compile(
    r"(bus|site|farm|plant|generator|branch|line|link)?(name|label|description)"
    r"|comments?|notes?|remarks?|source|owner|operator|carriers?"
)
# A DC model needs none of these, so nothing that resembles one of them is refused.
_AC_COLUMNS = frozenset(c.name for table in TABLES for c in table.columns if c.optional)


class NamedColumns:
    """A file's columns, matched to the names that are wanted.

    `places` holds the position of each wanted column that is there, and `others` that of the
    rest. A header in `verbatim` is another column, however much it resembles a wanted one.
    `known` are the labels that other tables use: such a row is never a total or a footer.
    """

    def __init__(
        self,
        path: FilePath,
        kinds: Mapping[str, Kind],
        verbatim: Collection[str] = (),
        known: Collection[str] | None = None,
    ) -> None:
        self._kinds, self._verbatim = kinds, verbatim
        self._names = {spelt: name for name in kinds for spelt in _spellings(name)}
        self._names |= {plain_header(name): name for name in kinds}
        sheet = open_sheet(path, lambda rows: max(self._matches(rows), default=0))
        matches = self._matches(sheet.rows[:HEAD_ROWS])
        if not any(matches):
            widest = max(sheet.rows[:HEAD_ROWS], key=lambda row: sum(map(bool, row)))
            raise InputError(
                f"{sheet.source} has no header row with any of the expected columns "
                f"({listing(kinds, 12)}); rename its headers, or add such a row "
                f"(found: {listing((cell[:40] for cell in widest if cell), 20)})."
            )
        header = matches.index(max(matches))
        names = self._names_of([unguard(cell) for cell in sheet.rows[header]])
        sheet = _without_units(sheet, header, names)
        self.body = Body(without_asides(sheet, header, self._shape(names, known)), header)
        self.places: dict[str, int] = {}
        self.others: dict[str, int] = {}
        self._sort_columns(names)
        self._refuse_misspellings()
        numeric = [place for name, place in self.places.items() if kinds[name] == "number"]
        self.body.settle_mark(numeric + list(filter(self._is_numeric, self.others.values())))

    def require(self, name: str) -> None:
        """Refuse a file without this column."""
        if name not in self.places:
            raise InputError(
                f"{self.body.source} has no column '{name}'; add it, or rename the one that holds "
                f"it (found: {listing(filter(None, self.body.headers), 20)}; "
                f"expected: {listing(self._kinds, 12)})."
            )

    def read(self, name: str, *, filled: bool = False) -> Any:
        """The values of a wanted column. With `filled`, an empty cell is refused.

        A number may carry the unit that its column's name ends in (`12 MW`, `15 min` under `_h`),
        or a percent sign where the name has none.
        """
        body, place, kind = self.body, self.places[name], self._kinds[name]
        values: Any
        if kind == "number":
            values = body.numbers(place, _unit(name))
        elif kind == "flag":
            values = body.flags(place)
        else:
            labels = body.labels(place)
            values = labels.where(labels != "")
        if filled:
            body.refuse(np.asarray(pd.isna(values)), place, "there is no value; fill it in")
        return values

    def read_other(self, header: str) -> Any:
        """The values of another column: numbers if they all are, otherwise text."""
        place = self.others[header]
        labels = pd.Index(self.body.texts(place))
        if self._is_numeric(place) and not any(re.match("0[0-9]", text) for text in labels):
            try:
                numbers = self.body.numbers(place, "%")
            except InputError:
                return labels.where(labels != "")
            return self.body.labels(place) if all(map(str.isdecimal, labels)) else numbers
        return labels.where(labels != "")

    def unused_note(self, fate: str = "plays no part") -> str | None:
        """A sentence on the other columns that hold something, and are not known to be harmless."""
        unused = [
            header
            for header in self._strange()
            if not self.body.is_empty(self.others[header])
            and not _DESCRIPTIVE.fullmatch(plain_header(header))
        ]
        if not unused:
            return None
        read = (name for name in self._kinds if name not in _AC_COLUMNS)
        return (
            f"column {listing(unused, 100)} {fate}; the columns that count are {listing(read, 20)}."
        )

    def _strange(self) -> list[str]:
        ac = {plain_header(name) for name in _AC_COLUMNS} if "in_service" in self._kinds else ()
        return [h for h in self.others if h not in self._verbatim and plain_header(h) not in ac]

    def _is_numeric(self, place: int) -> bool:
        return all(looks_numeric(cell) for cell in set(self.body.columns[place]) if cell.strip())

    def _matches(self, rows: Rows) -> list[int]:
        return [len(self._names.keys() & {plain_header(unguard(c)) for c in row}) for row in rows]

    def _names_of(self, headers: Sequence[str]) -> list[str | None]:
        """The wanted name of each header. A synonym counts only if the name itself is absent."""
        plain = [plain_header(header) for header in headers]
        names = [
            None if header in self._verbatim else self._names.get(spelt)
            for header, spelt in zip(headers, plain, strict=True)
        ]
        return [
            name
            if name and (spelt == plain_header(name) or plain_header(name) not in plain)
            else None
            for name, spelt in zip(names, plain, strict=True)
        ]

    def _shape(self, names: Sequence[str | None], known: Collection[str] | None) -> RowShape:
        def places(kind: Kind) -> list[int]:
            wanted = [name for name in self._kinds if self._kinds[name] == kind]
            return [names.index(name) for name in wanted if name in names]

        return RowShape(places("label"), places("number"), places("flag"), known, lists_things=True)

    def _sort_columns(self, names: Sequence[str | None]) -> None:
        for place, (header, name) in enumerate(zip(self.body.headers, names, strict=True)):
            if not header:
                if self.body.counts_rows(place) or self.body.is_empty(place):
                    continue
                header = f"column {place + 1}"
            found = self.others if name is None else self.places
            if found.setdefault(name or header, place) != place:
                raise InputError(
                    f"{self.body.source} has two columns '{name or header}'; keep one."
                )

    def _refuse_misspellings(self) -> None:
        absent = [name for name in self._kinds if name not in {*self.places, *_AC_COLUMNS}]
        for header in self._strange():
            likeness = {name: _likeness(header, name) for name in absent}
            if max(likeness.values(), default=0) >= 0.8:
                name = max(likeness, key=likeness.__getitem__)
                raise InputError(
                    f"{self.body.source} has a column '{header}' but none called '{name}'; "
                    f"rename it to '{name}' if it holds that, with its values converted to that "
                    "unit, or else to something less alike."
                )


def open_table(
    path: FilePath,
    table: Table,
    verbatim: Collection[str] = (),
    known: Collection[str] | None = None,
) -> NamedColumns:
    """The columns of a file that should hold `table`."""
    kinds: dict[str, Kind] = {table.key: "label"}
    return NamedColumns(path, kinds | {c.name: c.kind for c in table.columns}, verbatim, known)


def open_filled(path: FilePath, table: Table, known: Collection[str] | None = None) -> NamedColumns:
    """`open_table`, for a table that is of no use without rows."""
    columns = open_table(path, table, known=known)
    if not columns.body.row_numbers:
        raise InputError(f"{columns.body.source} has no rows under its header; add some.")
    return columns


def read_key(columns: NamedColumns, table: Table, labels: pd.Index | None = None) -> pd.Index:
    """The identifiers of the rows, checked; `labels` are those that were read in another way."""
    columns.require(table.key)
    index: pd.Index = columns.read(table.key, filled=True) if labels is None else labels
    if table.unique:
        complaint = f"{table.key} {{}} has an earlier row too; give each {table.key} one row"
        columns.body.refuse(index.duplicated(), columns.places[table.key], complaint)
    else:
        refuse_totals(columns, table.key, index)
    return index.rename(table.key)


def refuse_totals(columns: NamedColumns, key: str, names: pd.Index) -> None:
    """Where rows name their own group, a sum of identifiers would pass for one more."""
    columns.body.refuse(
        np.array([mentions_total(str(name)) and is_only_total(str(name)) for name in names], bool),
        columns.places[key],
        f"this looks like a row of sums; delete it, or give the {key} another name",
    )


def read_column(columns: NamedColumns, column: Column) -> Any:
    """The values of one column of a `Table`, checked against its description."""
    columns.require(column.name)
    values = columns.read(column.name, filled=column.default is None)
    if column.kind == "number":
        body, place = columns.body, columns.places[column.name]
        infinite = np.isinf(values) & ~np.isin(values, column.infinite)
        body.refuse(infinite, place, "'{}' is not finite; give a finite number")
        body.refuse(column.nonnegative & (values < 0), place, "{} is negative; give 0 or more")
    return values


@lru_cache(maxsize=1024)
def plain_header(header: str) -> str:
    """What `std_mw`, `Std (MW)` and ` STD MW ` have in common."""
    return re.sub(r"[^\w%]|_", "", re.sub(r"\b1?/|/", "per", header.casefold()))


def _spellings(name: str) -> list[str]:
    """The plain headers that mean `name` too: a usual synonym, or `MW Load` for `load_mw`."""
    turned = ["mw" + name.removesuffix("_mw")] if name.endswith("_mw") else []
    return [plain_header(each) for each in (*_OTHER_NAMES.get(name, ()), *turned)]


def _without_units(sheet: Sheet, header: int, names: Sequence[str | None]) -> Sheet:
    """Drops a row that repeats each column's own unit. Any other unit is refused as no number."""
    below = sheet.rows[header + 1] if header + 1 < len(sheet.rows) else ()
    stated = [
        (name, unit)
        for name, cell in zip(names, below, strict=False)
        if (unit := plain_header(cell))
    ]
    own = [unit == plain_header(_unit(name)) for name, unit in stated if name]
    if not (own and all(own)):
        return sheet
    rows, numbers = list(sheet.rows), list(sheet.row_numbers)
    del rows[header + 1], numbers[header + 1]
    return replace(sheet, rows=rows, row_numbers=numbers)


def _unit(name: str) -> str:
    match = _UNIT.search(name)
    return match[1] if match else "%"


def _likeness(header: str, name: str) -> float:
    """From 0 to 1. The same word with another unit, or with none, is very much alike."""
    stem = plain_header(_UNIT.sub("", name))
    words = re.findall(r"[^\W_]+", header.casefold())
    spelt = plain_header(header)
    whole = SequenceMatcher(None, spelt, plain_header(name)).ratio()
    if stem in ("".join(words[:-1]), spelt) and _UNIT.search(name):
        return 1 + whole
    return max(whole, SequenceMatcher(None, spelt, stem).ratio())
