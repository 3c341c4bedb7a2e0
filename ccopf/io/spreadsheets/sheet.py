"""A CSV file or a workbook as rows of text, and the part of it that lies under a header."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import TypeAlias

import pandas as pd

from ccopf.core.arrays import Flags, Floats
from ccopf.core.notes import listing, warn
from ccopf.errors import InputError
from ccopf.io.bundled import bundled_wind
from ccopf.io.spreadsheets.numbers import (
    CellError,
    DecimalMark,
    UnsettledMark,
    decimal_mark,
    looks_numeric,
    read_numbers,
)
from ccopf.io.spreadsheets.workbook import read_workbook
from ccopf.io.text import FilePath, decode, read_bytes, unguard

Rows: TypeAlias = Sequence[Sequence[str]]
_Numbered: TypeAlias = tuple[int, Sequence[str]]

# A header is looked for in this many rows that are not empty.
HEAD_ROWS = 100

# On a tie the earlier one wins: commas and spaces also occur inside cells.
_DELIMITERS = "\t;|, "
_WHOLE = re.compile(r"(0|-?[1-9][0-9]{0,17})")
_WHOLE_AS_FLOAT = re.compile(r"(0|-?[1-9][0-9]{0,11})([.,]0+)?|-?[0-9]([.,][0-9]+)?[eE]\+0[0-9]")
GAPS = frozenset({"#N/A", "#NV", "n/e"})
_FLAGS = dict.fromkeys(("true", "yes", "y", "t", "on", "1", "wahr", "vrai"), True)
_FLAGS |= dict.fromkeys(("false", "no", "n", "f", "off", "0", "falsch", "faux"), False)


@dataclass(frozen=True)
class Sheet:
    """The rows that are not empty, with their numbers as an editor or a spreadsheet shows them."""

    source: str
    rows: Rows
    row_numbers: Sequence[int]
    usual_mark: DecimalMark
    footers: Rows = ()


class Body:
    """The columns under a header. Its errors name the file, the row and the column."""

    def __init__(self, sheet: Sheet, header: int) -> None:
        self.source, self._usual_mark = sheet.source, sheet.usual_mark
        self.mark = sheet.usual_mark
        # How to state the decimal mark, if the reader has an option for it.
        self.mark_advice: str | None = None
        self.headers = [unguard(cell) for cell in sheet.rows[header]]
        self._header_number = sheet.row_numbers[header]
        self.row_numbers = sheet.row_numbers[header + 1 :]
        rows = self._squared(list(sheet.rows[header + 1 :]))
        self.columns: Rows = list(zip(*rows, strict=True)) or [()] * len(self.headers)

    def settle_mark(self, numeric: Iterable[int]) -> None:
        """Learn the decimal mark from these columns."""
        self.mark = decimal_mark((self.columns[column] for column in numeric), self._usual_mark)

    def counts_rows(self, column: int) -> bool:
        """Whether this is the first column without a header in which pandas numbers its rows."""
        cells = self.texts(column) if column == 0 and not self.headers[0] else ["no"]
        return all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)

    def is_empty(self, column: int) -> bool:
        return not "".join(self.columns[column]).strip()

    def texts(self, column: int) -> list[str]:
        return [unguard(cell) for cell in self.columns[column]]

    def numbers(
        self, column: int, unit: str = "", *, gaps: bool = False, cells: Sequence[str] = ()
    ) -> Floats:
        """With `gaps`, #N/A is a missing measurement; elsewhere it is a lookup that failed.

        `cells` are read in place of the column's own.
        """
        cells = cells or self.columns[column]
        if gaps and not GAPS.isdisjoint(cells):
            cells = ["" if cell in GAPS else cell for cell in cells]
        try:
            return read_numbers(cells, self.mark, unit)
        except CellError as error:
            complaint = str(error)
            if self.mark_advice and isinstance(error.__cause__, UnsettledMark):
                complaint = f"{error.__cause__.cause}; {self.mark_advice}"
            raise self.error(error.position, column, complaint) from None

    def flags(self, column: int) -> list[bool | None]:
        words = [re.sub(r"[.,]0+$", "", text.lower()) for text in self.texts(column)]
        for row, word in enumerate(words):
            if word and word not in _FLAGS:
                raise self.error(row, column, f"'{word}' is unclear; write true or false")
        return [_FLAGS.get(word) for word in words]

    def labels(self, column: int) -> pd.Index:
        try:
            return read_labels(self.texts(column), self.mark)
        except CellError as error:
            raise self.error(error.position, column, str(error)) from None

    def header_labels(self, columns: Sequence[int]) -> pd.Index:
        """The headers of these columns as labels, each of which must be there once."""
        where = f"{self.source}, row {self._header_number}, column"
        try:
            labels = read_labels([self.headers[column] for column in columns], self.mark)
        except CellError as error:
            raise InputError(f"{where} {columns[error.position] + 1}: {error}.") from None
        for column, label, repeated in zip(columns, labels, labels.duplicated(), strict=True):
            if label == "":
                raise InputError(f"{where} {column + 1}: there is no header; give it one.")
            if repeated:
                raise InputError(f"{where} {column + 1}: '{label}' heads two columns; keep one.")
        return labels

    def filled_columns(self) -> list[int]:
        """The columns that have a header or a value."""
        return [at for at, header in enumerate(self.headers) if header or not self.is_empty(at)]

    def refuse(self, bad: Flags, column: int, complaint: str) -> None:
        """Raise the error for the first row in which `bad` holds. {} stands for its cell."""
        if bad.any():
            row = int(bad.argmax())
            raise self.error(row, column, complaint.format(self.columns[column][row].strip()))

    def error(self, row: int, column: int, complaint: str) -> InputError:
        name = f"'{self.headers[column]}'" if self.headers[column] else column + 1
        return InputError(
            f"{self.source}, row {self.row_numbers[row]}, column {name}: {complaint}."
        )

    def _squared(self, rows: list[Sequence[str]]) -> list[Sequence[str]]:
        width, short = len(self.headers), []
        named = max((place + 1 for place, name in enumerate(self.headers) if name), default=0)
        for position, row in enumerate(rows):
            if len(row) > named and "".join(row[named:]).strip():
                raise InputError(
                    f"{self.source}, row {self.row_numbers[position]}: there are cells beyond the "
                    f"last header, '{self.headers[named - 1]}'; give each column a header, and "
                    "put quotes around a cell that holds the separator, such as a decimal comma."
                )
            if len(row) < named:
                short.append(self.row_numbers[position])
            if len(row) != width:
                rows[position] = [*row[:width], *[""] * (width - len(row))]
        if short:
            warn(
                f"{self.source}, row {listing(short)}: there are fewer cells than headers, "
                "and the last columns were taken as empty."
            )
        return rows


def open_sheet(path: FilePath, score: Callable[[Rows], int]) -> Sheet:
    """The file's table, under the separator or from the sheet whose first rows score highest."""
    data = bundled_wind(path) or read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or protected workbook; save it as plain xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        sheet = _best_worksheet(read_workbook(data, path), path, score)
    else:
        sheet = _best_split(decode(data, path), path, score)
    if not sheet.rows:
        raise InputError(f"{path} is empty; give a table with a header row.")
    return sheet


def count_numbers(rows: Rows) -> int:
    """A score for tables whose headers are not known beforehand."""
    return sum(looks_numeric(cell) for row in rows if len(row) > 1 for cell in row[:20])


def read_labels(texts: Sequence[str], mark: DecimalMark) -> pd.Index:
    """Whole numbers if every label is one, with 6.0 for 6; otherwise the text, so 007 stays."""
    if all(map(_WHOLE.fullmatch, texts)):
        return pd.Index([int(text) for text in texts], dtype="int64")
    if all(map(_WHOLE_AS_FLOAT.fullmatch, texts)):
        numbers = read_numbers(texts, mark, "")
        if not (numbers % 1).any():
            return pd.Index([int(number) for number in numbers])
    return pd.Index(texts)


def _best_worksheet(
    book: dict[str, list[list[str]]], path: FilePath, score: Callable[[Rows], int]
) -> Sheet:
    sheets = {}
    for title, rows in book.items():
        width = max(map(len, rows[:HEAD_ROWS]), default=0)
        filled = [(number, row) for number, row in enumerate(rows, 1) if "".join(row).strip()]
        padded = [(number, row + [""] * (width - len(row))) for number, row in filled]
        sheets[title] = _sheet(f"{path}, sheet '{title}'", padded, None)
    scores = {title: score(sheet.rows[:HEAD_ROWS]) for title, sheet in sheets.items()}
    if not scores:
        raise InputError(f"{path} has no visible sheet; unhide the one that holds the table.")
    candidates = [title for title in sheets if scores[title]] or list(sheets)[:1]
    best = max(candidates, key=scores.__getitem__)
    if len(candidates) > 1:
        warn(f"{path} has tables on the sheets {listing(candidates)}; only '{best}' was read.")
    return sheets[best]


def _best_split(text: str, path: FilePath, score: Callable[[Rows], int]) -> Sheet:
    stream = io.StringIO(text, newline="")

    def head_score(delimiter: str) -> int:
        head: list[Sequence[str]] = []
        # The error comes again below if this separator turns out to be the best.
        with suppress(InputError):
            head.extend(row for _, row in islice(_split(stream, delimiter, path), HEAD_ROWS))
        return score([row for row in head if delimiter != " " or not _has_separator(row)])

    scores = {delimiter: head_score(delimiter) for delimiter in _DELIMITERS}
    if not any(scores.values()):
        # The error that follows should show the file's own headers.
        scores = {delimiter: text[:10_000].count(delimiter) for delimiter in ",\t;|"}
    best = max(scores, key=scores.__getitem__)
    # Where commas part the cells, 1.234 has a decimal point; elsewhere it may be a thousand.
    return _sheet(str(path), list(_split(stream, best, path)), "." if best == "," else None)


def _split(stream: io.StringIO, delimiter: str, path: FilePath) -> Iterator[_Numbered]:
    ended = False

    def lines() -> Iterator[str]:
        nonlocal ended
        stream.seek(0)
        yield from iter(stream.readline, "")
        ended = True

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            # Only an open quote makes the reader look past the last line before it gives a row.
            if ended:
                raise csv.Error
            if "".join(row).strip():
                yield number, tuple(row)  # The garbage collector passes over tuples of text.
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{path}, row {number}: a quote is never closed, or a cell is too long; correct it."
        ) from None


def _sheet(source: str, rows: Sequence[_Numbered], mark: DecimalMark) -> Sheet:
    return Sheet(source, [row for _, row in rows], [number for number, _ in rows], mark)


def _has_separator(row: Sequence[str]) -> bool:
    """Whether a row that was split at its spaces is parted by something else: `Bus ID,Bus Name`."""
    return any(re.search("[\t;|,]", cell) and not looks_numeric(cell) for cell in row)
