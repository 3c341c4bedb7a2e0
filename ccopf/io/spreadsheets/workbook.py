"""The cells of an xlsx workbook, as text."""

import io
from datetime import timedelta
from decimal import Decimal
from itertools import islice
from typing import Any

from ccopf.core.threads import quiet_libraries
from ccopf.errors import InputError
from ccopf.io.spreadsheets.numbers import Stored
from ccopf.io.text import FilePath

# A few bytes of a workbook can claim a cell far from all others, so its size is no bound.
MAX_CELLS = 20_000_000
_MAX_ROWS = 1_048_576


def read_workbook(data: bytes, path: FilePath) -> dict[str, list[list[str]]]:
    """The rows of each visible sheet. A formula gives the value that was saved with it."""
    sheets = _load(data, path, saved_values=False)
    formulas = [
        (title, row, column)
        for title, rows in sheets.items()
        for row, cells in enumerate(rows)
        for column, cell in enumerate(cells)
        if cell is not None and cell.startswith("=")
    ]
    if formulas:
        saved = _load(data, path, saved_values=True)
        for title, row, column in formulas:
            # A formula that was never calculated stays, so that it is not taken for a blank.
            if (value := saved[title][row][column]) is not None:
                sheets[title][row][column] = value
    return {
        title: [["" if cell is None else cell for cell in cells] for cells in rows]
        for title, rows in sheets.items()
    }


def _load(data: bytes, path: FilePath, saved_values: bool) -> dict[str, list[list[str | None]]]:
    import openpyxl

    try:
        with quiet_libraries():
            # openpyxl warns of styles and extensions, which hold no data.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=saved_values)
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            return {sheet.title: _rows(sheet, path) for sheet in visible}
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise InputError(
            f"{path} is not an xlsx workbook, or is damaged; save it again as xlsx or CSV."
        ) from error


def _rows(sheet: Any, path: FilePath) -> list[list[str | None]]:
    # Some programs record a wrong size, which would cut the table short.
    sheet.reset_dimensions()
    rows, count = [], 0
    for cells in islice(sheet.iter_rows(), _MAX_ROWS):
        count += len(cells)
        if count > MAX_CELLS:
            raise InputError(f"{path} has a sheet of over {MAX_CELLS:,} cells; save it as CSV.")
        rows.append([_text(cell) for cell in cells])
    return rows


def _text(cell: Any) -> str | None:
    value = cell.value
    if value is None:
        return "" if cell.data_type == "str" else None
    if cell.data_type == "f" and not isinstance(value, str):
        return "=formula"
    if isinstance(value, timedelta):
        return f"{value.total_seconds():.0f} s"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if "%" in cell.number_format.replace('"%"', "").replace("\\%", ""):
        return f"{Decimal(repr(value)) * 100:e}%"
    return Stored(repr(value).removesuffix(".0"))
