"""Square matrices with their labels in the first row and the first column."""

from dataclasses import replace
from math import inf

import numpy as np
import pandas as pd

from ccopf.core.arrays import Ints
from ccopf.core.notes import listing, warn
from ccopf.errors import InputError
from ccopf.grid.labels import find
from ccopf.io.spreadsheets.asides import RowShape, is_only_total, mentions_total, without_asides
from ccopf.io.spreadsheets.numbers import looks_numeric
from ccopf.io.spreadsheets.sheet import HEAD_ROWS, Body, Sheet, count_numbers, open_sheet
from ccopf.io.text import FilePath, unguard

_ROUNDING = 1e-9


def read_matrix(path: FilePath, *, largest: float = inf) -> pd.DataFrame:
    """The matrix, with its columns in the order of its rows. One triangle may be left empty.

    An entry whose size is above `largest` is refused.
    """
    body = _under_header(open_sheet(path, count_numbers))
    corner, *places = body.filled_columns()
    if looks_numeric(body.headers[corner]):
        raise _no_matrix(body.source)
    places = _without_totals(body, corner, places)
    body.settle_mark(places)
    labels = body.labels(corner)
    body.refuse(np.asarray(labels == ""), corner, "there is no label; fill it in")
    body.refuse(labels.duplicated(), corner, "{} has an earlier row too; keep one")
    places = [places[at] for at in _column_order(labels, body.header_labels(places), body.source)]
    values = np.column_stack([body.numbers(place, "%") for place in places])
    empty = np.isnan(values)
    triangle = ~np.tri(len(labels), dtype=bool)
    if empty.any() and any(np.array_equal(empty, half) for half in (triangle, triangle.T)):
        warn(f"{body.source} holds one triangle of a matrix; the other is taken as its mirror.")
        values = np.where(empty, values.T, values)
    for place, column in zip(places, values.T, strict=True):
        body.refuse(~np.isfinite(column), place, "there is no finite value; fill it in")
        complaint = f"{{}} is out of range; give a value from -{largest:g} to {largest:g}"
        body.refuse(np.abs(column) > largest + _ROUNDING, place, complaint)
    return pd.DataFrame(values, index=labels, columns=labels)


def _under_header(sheet: Sheet) -> Body:
    """The header is the first row that is as wide as the matrix, but for its corner."""
    rows = [[unguard(cell) for cell in row] for row in sheet.rows[:HEAD_ROWS]]
    filled = [[cell for cell in row if cell] for row in rows]
    widest = max(map(len, filled))
    wide = [at for at in range(len(rows) - 1) if len(filled[at]) >= widest - 1]
    # A title can be as wide as a small matrix, but it does not name the row below it.
    naming = [at for at in wide[:3] if filled[at + 1][0] in filled[at] and len(rows[at]) > 1]
    if widest < 2 or not wide:
        raise _no_matrix(sheet.source)
    header = (naming or wide)[0]
    if len(rows[header]) == widest - 1:  # R writes no corner.
        cornered = [*sheet.rows[:header], ["", *sheet.rows[header]], *sheet.rows[header + 1 :]]
        sheet = replace(sheet, rows=cornered)
    headers = [unguard(cell) for cell in sheet.rows[header]]
    corner = next(at for at, cell in enumerate(sheet.rows[header + 1]) if cell.strip())
    places = range(corner + 1, len(headers))
    known = {
        headers[at] for at in places if not _is_total_among(headers[at], headers[corner + 1 :])
    }
    return Body(without_asides(sheet, header, RowShape([corner], places, known=known)), header)


def _is_total_among(header: str, headers: list[str]) -> bool:
    numbered = all(looks_numeric(other) for other in headers if other and other != header)
    return is_only_total(header) or (numbered and mentions_total(header))


def _without_totals(body: Body, corner: int, places: list[int]) -> list[int]:
    rows = set(body.texts(corner))
    unmatched = {at: body.headers[at] for at in places if body.headers[at] not in rows}
    totals = {
        at: name for at, name in unmatched.items() if mentions_total(name) or is_only_total(name)
    }
    if totals:
        warn(f"{body.source}: column {listing(totals.values())} is taken as a total, and left out.")
    return [at for at in places if at not in totals]


def _column_order(rows: pd.Index, columns: pd.Index, source: str) -> Ints:
    order = find(columns, rows)
    unmatched = [*rows[order < 0], *columns.delete(order[order >= 0].tolist())]
    if unmatched or rows.empty or len(rows) != len(columns):
        raise InputError(
            f"{source}: {listing(unmatched or rows)} must label one row and one column; give the "
            "matrix the same labels in its first row and its first column."
        )
    return order


def _no_matrix(source: str) -> InputError:
    return InputError(
        f"{source} holds no matrix with labels; put the labels in the first row and the first "
        "column, and leave the corner between them empty."
    )
