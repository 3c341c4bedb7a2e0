"""A grid as a folder: one table a file, and grid.json for what tables cannot hold."""

import json
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ccopf.core.calls import public_call
from ccopf.core.notes import collected_notes, listing
from ccopf.errors import InputError
from ccopf.grid import schema
from ccopf.grid.grid import Grid
from ccopf.grid.labels import find
from ccopf.io import column_types
from ccopf.io.inputs import completed_sites
from ccopf.io.site_correlation import CORRELATION_FILE, correlation_files
from ccopf.io.spreadsheets.tables import (
    NamedColumns,
    open_table,
    plain_header,
    read_column,
    read_key,
)
from ccopf.io.table_files import candidates, files_in, table_file, unread_files
from ccopf.io.text import FilePath, read_text, remembering_inputs
from ccopf.io.writing import csv_bytes, earlier_run, json_bytes, write_files

# Earlier versions had fewer tables and optional columns, and are read in the same way.
FORMAT_VERSION = 3
_MANIFEST = "grid.json"
_ASSUMED_BASE_MVA = 100.0
_REQUIRED = (schema.BUSES, schema.BRANCHES)
# No other table needs to refer to these rows, so a person may leave out their identifiers.
_NUMBERED = (schema.BRANCHES, schema.GENERATORS, schema.LINKS, schema.STORAGE)
# Other files go by these names too, so each is the grid's only if it has its column.
_TELLING = {schema.STORAGE: "capacity_mwh", schema.INTERFACES: "branch"}
_DESCRIPTIVE = ("name", "carrier")
_PYPSA_FILES = {"network.csv", "lines.csv", "transformers.csv", "snapshots.csv", "loads.csv"}


@dataclass(frozen=True)
class _Manifest:
    name: str
    base_mva: float | None = None
    notes: list[str] = field(default_factory=list)
    types: dict[str, dict[str, str]] = field(default_factory=dict)


@public_call
def save_grid(grid: Grid, folder: FilePath) -> None:
    """Write the grid as CSV tables and grid.json, from which `load_grid` gives the same grid.

    Args:
        grid: The grid.
        folder: Where to write. It is made if need be. A grid that was saved there is replaced, and
            other files are left alone.

    Raises:
        InputError: The folder cannot be written, or holds tables of these names without a
            grid.json.
    """
    if not isinstance(grid, Grid):
        raise InputError(f"Expected a Grid, not {type(grid).__name__}; call ccopf.load_grid first.")
    check_target(folder)
    write_files(folder, grid_files(grid, folder))


def check_target(folder: FilePath) -> None:
    """Refuse a folder whose tables a saved grid would replace, unless they are a saved grid."""
    files = _files(Path(folder))
    in_the_way = [path.name for table in schema.TABLES for path in candidates(files, table.name)]
    if in_the_way and _MANIFEST not in files:
        raise InputError(
            f"{folder} holds {listing(in_the_way)}, which saving a grid there would replace; "
            "choose another folder."
        )


def grid_files(grid: Grid, folder: FilePath) -> dict[str, bytes]:
    """The files of a grid folder. Empty tables are among them, to replace any older ones."""
    files, types = {}, {}
    for table in schema.TABLES:
        if getattr(grid, table.name).empty and not _holds(folder, table):
            continue
        frame, types[table.name] = _encode(getattr(grid, table.name), table)
        files[f"{table.name}.csv"] = csv_bytes(frame)
    manifest = {
        "format_version": FORMAT_VERSION,
        "name": grid.name,
        "base_mva": grid.base_mva,
        "notes": grid.notes,
        "types": types,
    }
    return files | correlation_files(grid.sites) | {_MANIFEST: json_bytes(manifest)}


def grid_file_names(folder: FilePath, *, only_filled: bool = False) -> set[str]:
    """The names under which a file in this grid folder is, or would be, read as part of the grid.

    `only_filled` leaves out the tables that are absent or have no rows.
    """
    files, names = _files(Path(folder)), {_MANIFEST}
    for table in schema.TABLES:
        found = candidates(files, table.name)
        is_filled = any(path.suffix != ".csv" or _has_rows(path) for path in found)
        if not _holds(folder, table):
            continue
        if is_filled or not only_filled:
            names |= {f"{table.name}.csv", *(path.name for path in found)}
    return names


def _has_rows(path: Path) -> bool:
    return len(path.read_bytes().strip().splitlines()) > 1


def _holds(folder: FilePath, table: schema.Table) -> bool:
    """False if a file of the table's name would be a schedule's result, or the user's own."""
    if table not in _TELLING:
        return True
    for path in candidates(_files(Path(folder)), table.name):
        # A look at the header does not make the file an input.
        with suppress(InputError), collected_notes(held_back=True), remembering_inputs():
            if NamedColumns(path, {_TELLING[table]: "label"}).places:
                return True
    return False


def is_grid_folder(folder: FilePath) -> bool:
    """Whether this is a folder of ours, be it incomplete, and not one that PyPSA wrote."""
    files = _files(Path(folder))
    if _MANIFEST in files or candidates(files, "branches"):
        return True
    return bool(candidates(files, "buses")) and not _PYPSA_FILES & set(files)


def read_folder(folder: FilePath) -> Grid:
    """The grid in a folder that `save_grid` wrote or that a person typed; see its notes."""
    folder = Path(folder)
    files = _files(folder)
    manifest = _Manifest(folder.resolve().name)
    if _MANIFEST in files:
        manifest = _read_manifest(files[_MANIFEST], manifest.name)
    tables, notes = _read_tables(folder, files, manifest)
    if manifest.base_mva is None:
        notes.append(
            f"Reactances are taken as per unit on {_ASSUMED_BASE_MVA:g} MVA; for another base, "
            f"give base_mva in {_MANIFEST}."
        )
    notes += _unread_tables(folder, files)
    notes = [note for note in notes if note not in manifest.notes]
    base_mva = _ASSUMED_BASE_MVA if manifest.base_mva is None else manifest.base_mva
    try:
        return Grid(**tables, base_mva=base_mva, name=manifest.name, notes=manifest.notes + notes)
    except InputError as error:
        raise InputError(f"{folder}: {error}") from None


def _encode(frame: pd.DataFrame, table: schema.Table) -> tuple[pd.DataFrame, dict[str, str]]:
    frame = frame.reset_index()
    frame.columns = [str(name) or f"column {at}" for at, name in enumerate(frame.columns, 1)]
    known = {column.name: column for column in table.columns}
    types = {}
    for name in frame.columns:
        column = known.get(name)
        if column is None or column.kind == "label":
            identifiers = column is not None or name == table.key
            types[name], frame[name] = column_types.encode(frame[name], identifiers=identifiers)
        elif column.default in column.infinite:
            # An empty cell says "no limit" too, and a spreadsheet takes -inf for a formula.
            frame[name] = frame[name].replace(column.default, np.nan)
    return frame, types


def _files(folder: Path) -> dict[str, Path]:
    try:
        return files_in(folder)
    except OSError:
        return {}


def _read_tables(
    folder: Path, files: dict[str, Path], manifest: _Manifest
) -> tuple[dict[str, Any], list[str]]:
    """Buses come after the tables that name them, which tells a bus from a total or a footer."""
    paths = {t: table_file(folder, files, t.name, required=t in _REQUIRED) for t in schema.TABLES}
    tables: dict[str, pd.DataFrame] = {}
    notes: dict[schema.Table, list[str]] = {table: [] for table in schema.TABLES}
    for table, column in _TELLING.items():
        if (
            (stray := paths[table])
            and table.name not in manifest.types
            and not _holds(folder, table)
        ):
            paths[table] = None
            if stray.name not in earlier_run(folder).digests:
                notes[table].append(
                    f"{stray.name} was not read as part of the grid, because it has no column "
                    f"'{column}'."
                )
    for table in sorted(schema.TABLES, key=lambda table: table not in _NUMBERED):
        if path := paths[table]:
            types, known = manifest.types.get(table.name, {}), _labels_in_use(table, tables)
            tables[table.name] = _read(path, table, types, known, notes[table])
    return tables, [note for table in schema.TABLES for note in notes[table]]


def _labels_in_use(table: schema.Table, tables: dict[str, pd.DataFrame]) -> set[str] | None:
    """The labels of this table's rows that the tables read so far have."""
    if table is schema.BUSES:
        ends = (frame.filter(["bus", "from_bus", "to_bus"]) for frame in tables.values())
        return {str(bus) for frame in ends for bus in frame.to_numpy(dtype=object).ravel()}
    owner = {"bus": "buses", "generator": "generators"}.get(table.key)
    return {str(label) for label in tables[owner].index} if owner in tables else None


def _unread_tables(folder: Path, files: dict[str, Path]) -> list[str]:
    """A note on files such as generator.csv or loads.csv. Results that we wrote are harmless."""
    names = [table.name for table in schema.TABLES]
    results = {*earlier_run(folder).digests, CORRELATION_FILE}
    unread = [path.name for path in unread_files(files, names) if path.name not in results]
    if not unread:
        return []
    return [
        f"{listing(unread, 100)} was not read as part of the grid, whose tables are called "
        f"{listing(names, 20)}, as CSV or xlsx."
    ]


def _read_manifest(path: Path, default_name: str) -> _Manifest:
    try:
        content = json.loads(read_text(path))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}); correct it.") from None
    if not isinstance(content, dict):
        raise InputError(f'{path} must hold an object, such as {{"base_mva": 100}}.')
    version = content.pop("format_version", FORMAT_VERSION)
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has format_version {version!r}, and this ccopf reads up to version "
            f"{FORMAT_VERSION}; upgrade ccopf if a newer one wrote it."
        )
    for key, value in content.items():
        if not _is_valid_entry(key, value):
            raise InputError(
                f"{path}: '{key}' is unknown or has the wrong type; give base_mva as a number, "
                "name as text and notes as a list of texts."
            )
    return replace(_Manifest(default_name), **content)


def _is_valid_entry(key: str, value: object) -> bool:
    match key, value:
        case ("name", str()) | ("base_mva", int() | float()):
            return not isinstance(value, bool)
        case "notes", list(notes):
            return all(isinstance(note, str) for note in notes)
        case "types", dict(tables):
            return all(isinstance(types, dict) for types in tables.values())
    return False


def _read(
    path: Path,
    table: schema.Table,
    types: dict[str, str],
    in_use: set[str] | None,
    notes: list[str],
) -> pd.DataFrame:
    known = {table.key, *(column.name for column in table.columns)}
    columns = open_table(path, table, verbatim=types.keys() - known, known=in_use)
    places = columns.places | columns.others
    saved = {
        name: values
        for name in places.keys() & types.keys()
        if (values := column_types.decode(columns.body, places[name], types[name])) is not None
        and not (name in known and values.hasnans)
    }
    displaced = _displaced(columns, table, types)
    values_by_name = {
        column.name: saved[column.name] if column.name in saved else read_column(columns, column)
        for column in table.columns
        if column.name not in displaced
        and (column.default is None or column.name in columns.places)
    }
    for name, values in displaced.items():
        values_by_name[f"own_{name}"] = values
        notes.append(
            f"{path.name}: your column {name} is kept as own_{name}, since ccopf has come to use "
            "that name for numbers that these are not."
        )
    values_by_name |= {
        _spelling(name, types): saved[name] if name in saved else columns.read_other(name)
        for name in columns.others
    }
    if table.key in columns.places or table not in _NUMBERED:
        index = read_key(columns, table, saved.get(table.key))
    else:
        index = pd.RangeIndex(1, len(columns.body.row_numbers) + 1)
        notes.append(f"{path.name} has no column '{table.key}', so its rows are numbered from 1.")
    notes += _unused_columns(columns, table, path, saved=bool(types))
    if table is schema.BUSES and table.key not in saved and in_use:
        alone = index.delete([at for at in find(index, in_use) if at >= 0])
        if len(alone):
            notes.append(f"{path.name}: no branch, link or generator is at bus {listing(alone)}.")
    frame = pd.DataFrame(values_by_name, index=range(len(index))).set_axis(index)
    return completed_sites(frame, columns, path) if table is schema.SITES else frame


def _displaced(columns: NamedColumns, table: schema.Table, types: dict[str, str]) -> dict[str, Any]:
    """A user's own columns, saved under names that became optional ones and that do not fit them.

    Types are saved for the user's columns alone, which tells them apart.
    """
    found = {}
    for column in table.columns:
        if column.optional and column.name in types and column.name in columns.places:
            try:
                read_column(columns, column)
            except InputError:
                place = columns.places[column.name]
                values = column_types.decode(columns.body, place, types[column.name])
                found[column.name] = columns.body.texts(place) if values is None else values
    return found


def _spelling(header: str, types: dict[str, str]) -> str:
    """`Carrier` as `carrier`, unless it was saved that way."""
    plain = plain_header(header)
    return plain if plain in _DESCRIPTIVE and header not in types else header


def _unused_columns(
    columns: NamedColumns, table: schema.Table, path: Path, *, saved: bool
) -> list[str]:
    """Notes for the header that is too unlike the right one to be refused, such as `limit`."""
    notes = []
    if unused := columns.unused_note("is kept, but plays no part"):
        notes.append(f"{path.name}: {unused}")
    for owner, name, effect in (
        (schema.BRANCHES, "rating_mw", "no branch has a limit"),
        (schema.BUSES, "load_mw", "there is no load"),
    ):
        if table is owner and name not in columns.places:
            notes.append(f"{path.name} has no column '{name}', so {effect}.")
        elif table is owner and not saved and columns.body.is_empty(columns.places[name]):
            notes.append(f"{path.name} has nothing under '{name}', so {effect}.")
    return notes
