"""The header of a time series, which may take several rows, and the rows of data under it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ccopf.core.clock import zone_named
from ccopf.core.notes import listing
from ccopf.errors import InputError
from ccopf.io.spreadsheets.asides import RowShape, without_asides
from ccopf.io.spreadsheets.numbers import PRICE, looks_numeric, split_unit, unit_named
from ccopf.io.spreadsheets.sheet import HEAD_ROWS, Body, Rows, Sheet, count_numbers, open_sheet
from ccopf.io.spreadsheets.times import looks_like_time
from ccopf.io.text import FilePath, guard, unguard
from ccopf.io.time_series.stated import zone_in
from ccopf.io.time_series.time_columns import names_time

# Open Power System Data says in these rows of its header where each column comes from.
_PROVENANCE = ("source", "web")
_UNIT_CAPTION = re.compile(r"units?:?|einheit|-|[\[(].*|.*(yy|hh).*|", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """`prose` holds the titles above the table and the footers under it."""

    body: Body
    prose: Rows


def open_series(path: FilePath) -> Layout:
    """The table, with one header for each column."""
    sheet = _with_units_in_header(open_sheet(path, _score))
    header = _header_row(sheet)
    sheet, titles = _with_distinct_headers(sheet, header)
    sheet = without_asides(sheet, header, _shape(sheet.rows[header], sheet.rows[header + 1 :]))
    if len(sheet.rows) == header + 1:
        raise _no_header(sheet)
    return Layout(Body(sheet, header), [*sheet.rows[:titles], *sheet.footers])


def _score(rows: Rows) -> int:
    """Times count too, because an export may start with many rows that have no values."""
    dated = sum(any(map(_is_date, row[:3])) for row in rows if len(row) > 1)
    return count_numbers(rows) + dated


def _is_date(cell: str) -> bool:
    return looks_like_time(cell) and not re.search("[\t;|]", cell)


def _header_row(sheet: Sheet) -> int:
    """The first row that is as wide as the table, or names its times, and is followed by data."""
    rows = [
        (at, [cell for cell in row if cell.strip()])
        for at, row in enumerate(sheet.rows[:HEAD_ROWS])
        if "".join(row).strip().strip("-–—=: ")
    ]
    for position, (at, row) in enumerate(rows[:-1]):
        below, widest = rows[position + 1][1], max(len(cells) for _, cells in rows[position:])
        cornered = not sheet.rows[at][0].strip()
        dated = any(map(looks_like_time, below[:8]))
        # Buses are often numbers, so a row that starts by naming the times is never data.
        starts = dated or looks_numeric(below[0]) or looks_numeric(below[-1])
        starts &= not names_time(below[0])
        if looks_like_time(row[0]) and len(row) == widest:
            break
        if len(row) + cornered >= widest and starts:
            return at
        if names_time(row[0]) and starts and (len(row) > 1 or (dated and position > 0)):
            return at
    raise _no_header(sheet)


def _with_units_in_header(sheet: Sheet) -> Sheet:
    """A row of units goes into the row above it: `Wind` over `kW` becomes `Wind [kW]`."""
    rows, numbers = sheet.rows, sheet.row_numbers
    at = next((at for at in range(1, min(len(rows), HEAD_ROWS)) if _holds_units(rows, at)), None)
    if at is None:
        return sheet
    above = at - 1
    while above and rows[above][0].strip().lower() in _PROVENANCE:
        above -= 1
    headers = [*rows[above], *[""] * (len(rows[at]) - len(rows[above]))]
    for place, unit in enumerate(map(unit_named, rows[at])):
        own = split_unit(headers[place])[1]
        if unit and own and unit.text.lower() != own.text.lower():
            raise InputError(
                f"{sheet.source}, row {numbers[at]}: '{headers[place]}' cannot be in {unit.text} "
                "too; keep one unit."
            )
        if unit and not own and not names_time(headers[place]):
            headers[place] = f"{headers[place]} [{unit.text}]"
        elif zone := zone_in(rows[at][place]):
            headers[place] = f"{headers[place]} ({zone})"
    return replace(
        sheet,
        rows=[*rows[:above], headers, *rows[at + 1 :]],
        row_numbers=[*numbers[: above + 1], *numbers[at + 1 :]],
    )


def _holds_units(rows: Rows, at: int) -> bool:
    units = [unit for cell in rows[at] if (unit := unit_named(cell))]
    captions = (cell.strip() for cell in rows[at] if not (unit_named(cell) or zone_named(cell)))
    if not units or not all(map(_UNIT_CAPTION.fullmatch, captions)):
        return False
    above = rows[at - 1][0]
    return names_time(above) or (
        any(unit.mega or PRICE.fullmatch(unit.text) for unit in units)
        and not looks_like_time(above)
    )


def _with_distinct_headers(sheet: Sheet, header: int) -> tuple[Sheet, int]:
    """Rows above the header join it until it tells the columns apart; and the first of them."""
    names, top = [unguard(cell) for cell in sheet.rows[header]], header
    while top and (len(set(filter(None, names[1:]))) < len(names) - 1):
        above = [unguard(cell) for cell in sheet.rows[top - 1]]
        if len(above) != len(names) or not all(above[1:]):
            break
        names[1:] = [f"{a} {b}".strip() for a, b in zip(above[1:], names[1:], strict=True)]
        top -= 1
    if top == header:
        return sheet, top
    rows = [*sheet.rows[:header], [*map(guard, names)], *sheet.rows[header + 1 :]]
    return replace(sheet, rows=rows), top


def _shape(headers: Sequence[str], rows: Rows) -> RowShape:
    """A row of data has a time, where a footer has words."""
    dated = (at for row in rows[:5] for at, cell in enumerate(row) if looks_like_time(cell))
    named = (at for at, header in enumerate(headers) if names_time(header))
    labels = [*dated, *named][:1]
    return RowShape(
        labels,
        [at for at in range(len(headers)) if at not in labels],
        is_regular=lambda cell: looks_numeric(cell) or looks_like_time(cell),
    )


def _no_header(sheet: Sheet) -> InputError:
    return InputError(
        f"{sheet.source} has no header row with values under it; start the table with time and "
        "then the buses, one in each column "
        f"(its first row is: {listing((cell[:40] for cell in sheet.rows[0]), 8)})."
    )
