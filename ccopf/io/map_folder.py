"""The tables of a map, from a folder: buses, lines and, if there are any, plants and regions."""

from pathlib import Path

import pandas as pd

from ccopf.errors import InputError, warn
from ccopf.grid.estimate import BUSES, LINES, MAP_TABLES, PLANTS
from ccopf.grid.schema import Table
from ccopf.io.tables import open_table, read_column, read_key

_SUFFIXES = (".csv", ".xlsx", ".tsv")


def read_map(folder: Path) -> dict[str, pd.DataFrame]:
    """The tables that `estimate_grid` takes, by name."""
    try:
        files = [path for path in sorted(folder.iterdir()) if path.suffix.lower() in _SUFFIXES]
    except OSError as error:
        raise InputError(
            f"Cannot read the folder {folder} ({error.strerror}); give one that holds buses.csv "
            "and lines.csv."
        ) from error
    tables = {}
    for table in MAP_TABLES:
        found = [path for path in files if path.stem.lower() == table.name]
        if len(found) > 1:
            raise InputError(f"{folder} has the {table.name} in more than one file; keep one.")
        if found:
            tables[table.name] = _read(found[0], table)
        elif table in (BUSES, LINES):
            raise InputError(f"{folder} has no {table.name}.csv; add it, or give another folder.")
    for path in files:
        if path.stem.lower() not in tables:
            warn(f"{path.name} was not read; a map's tables are buses, lines, plants and regions.")
    return tables


def _read(path: Path, table: Table) -> pd.DataFrame:
    columns = open_table(path, table)
    if not columns.body.row_numbers:
        raise InputError(f"{columns.body.source} has no rows under its header; add some.")
    values = {
        column.name: read_column(columns, column)
        for column in table.columns
        if column.default is None or column.name in columns.places
    }
    values |= {header: columns.read_other(header) for header in columns.others}
    frame = pd.DataFrame(values)
    if table.key in columns.places or table not in (LINES, PLANTS):
        return frame.set_axis(read_key(columns, table))
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
