"""The tables that go with a grid: sites, correlations, injections, temperatures and a map's."""

from pathlib import Path

import numpy as np
import pandas as pd

from ccopf.core.arrays import Floats
from ccopf.core.calls import public_call
from ccopf.core.notes import listing, warn
from ccopf.errors import InputError
from ccopf.grid import schema
from ccopf.grid.estimate import BUSES, LINES, MAP_TABLES, PLANTS, REGIONS
from ccopf.grid.grid import Grid
from ccopf.grid.labels import positions
from ccopf.grid.schema import INITIAL_TEMPERATURE, INTERFACES, Column, Table
from ccopf.io.site_correlation import with_correlation_beside
from ccopf.io.spreadsheets.matrix import read_matrix
from ccopf.io.spreadsheets.tables import (
    NamedColumns,
    open_filled,
    plain_header,
    read_column,
    read_key,
    refuse_totals,
)
from ccopf.io.table_files import files_in, table_file, unread_files
from ccopf.io.text import FilePath

_SHARE = Column(INITIAL_TEMPERATURE, nonnegative=True)
_DEGREES = (Column("measured_c"), Column("ambient_c"), Column("limit_c"))
_TABLE = Table("temperatures", "branch", (_SHARE, *_DEGREES))
_CAP = Column("cap_mw", default=np.nan, nonnegative=True)
_SHARES = Table("share", "generator", (Column("share"), _CAP))


@public_call
def read_sites(path: FilePath) -> pd.DataFrame:
    """Read a table of uncertain buses.

    Args:
        path: A CSV or xlsx file with the column `bus`, and `std_mw` or `capacity_mw` in each row.
            `generator`, `reversion_per_h` and `lead_h` are optional.

    Returns:
        A table for `Sites`, indexed by bus. Other columns are kept, with a warning unless they only
        describe a site, as `name` does. A table called sites.csv carries the correlation.csv
        beside it, if there is one.

    Raises:
        InputError: The file is unreadable or ambiguous, a bus is repeated, or a site has no size.
    """
    columns = open_filled(path, schema.SITES)
    index = read_key(columns, schema.SITES)
    present = [column for column in schema.SITES.columns if column.name in columns.places]
    sites = pd.DataFrame({column.name: read_column(columns, column) for column in present}, index)
    sizes = sites.columns.intersection(["std_mw", "capacity_mw"])
    if sizes.empty:
        raise InputError(
            f"{columns.body.source} has neither a column 'std_mw' nor 'capacity_mw'; add one, or "
            f"rename the one that holds it (found: {listing(columns.body.headers, 12)})."
        )
    unsized = sites[sizes].isna().all(axis=1).to_numpy()
    complaint = "there is no value; give the site a std_mw or a capacity_mw"
    columns.body.refuse(unsized, columns.places[sizes[0]], complaint)
    _warn_of_unused(columns)
    for header in columns.others:
        sites[header] = columns.read_other(header)
    return completed_sites(sites, columns, Path(path).expanduser())


def completed_sites(sites: pd.DataFrame, columns: NamedColumns, path: Path) -> pd.DataFrame:
    """The table that was read from `path`, with one size a site and the correlation beside it."""
    return with_correlation_beside(_prefer_deviations(sites, columns), path)


def _prefer_deviations(sites: pd.DataFrame, columns: NamedColumns) -> pd.DataFrame:
    """A list of farms may give each one's capacity beside its `Std Dev (MW)`, which then counts."""
    if "std_mw" not in sites or "capacity_mw" not in sites:
        return sites
    header = columns.body.headers[columns.places["std_mw"]]
    both = sites["std_mw"].notna() & sites["capacity_mw"].notna()
    # Under our own two names the table means to size a site twice, which `Sites` refuses.
    if plain_header(header) == "stdmw" or not both.any():
        return sites
    warn(
        f"{columns.body.source}: column '{header}' is read as std_mw, and the capacity of a site "
        "that has one plays no part."
    )
    return sites.assign(capacity_mw=sites["capacity_mw"].mask(both))


@public_call
def read_correlation(path: FilePath) -> pd.DataFrame:
    """Read a correlation matrix.

    Args:
        path: A CSV or xlsx file with the buses in the first row and the first column. One triangle
            may be left empty.

    Returns:
        The matrix, labelled by bus on both axes.

    Raises:
        InputError: The file is unreadable or ambiguous, or its rows and columns do not match.
    """
    return read_matrix(path, largest=1.0).rename_axis(index="bus")


@public_call
def read_injections(path: FilePath) -> pd.Series:
    """Read an operating point.

    Args:
        path: A CSV or xlsx file with the columns `bus` and `injection_mw`.

    Returns:
        The net injection (generation less load) in MW, by bus.

    Raises:
        InputError: The file is unreadable or ambiguous, a bus is repeated, or a value is missing.
    """
    return read_values(path, "bus", "injection_mw")


def read_values(path: FilePath, key: str, column: str) -> pd.Series:
    """The numbers in `column`, indexed by the labels in `key`."""
    table = schema.Table(column, key, (schema.Column(column),))
    columns = open_filled(path, table)
    index = read_key(columns, table)
    values = pd.Series(read_column(columns, table.columns[0]), index=index, name=column)
    _warn_of_unused(columns)
    return values


def read_shares(path: FilePath) -> tuple[pd.Series | None, pd.Series | None]:
    """By generator, the shares and the caps. A table may lack either, and a cap may be empty."""
    columns = open_filled(path, _SHARES)
    if _CAP.name not in columns.places:
        columns.require("share")
    index = read_key(columns, _SHARES)
    shares, caps_mw = (
        pd.Series(read_column(columns, column), index) if column.name in columns.places else None
        for column in _SHARES.columns
    )
    _warn_of_unused(columns)
    return shares, caps_mw


@public_call
def read_contingencies(path: FilePath) -> pd.DataFrame:
    """Read named failures for N-1.

    Args:
        path: A CSV or xlsx file with a name under `contingency`, and a `branch`, `generator` or
            `link` in each row. Rows with the same name fail together.

    Returns:
        A table for `Security(contingencies=...)`.

    Raises:
        InputError: The file is unreadable or ambiguous, or a row lacks its name or its element.
    """
    elements = ("branch", "generator", "link")
    columns = NamedColumns(path, dict.fromkeys(("contingency", *elements), "label"))
    columns.require("contingency")
    table = pd.DataFrame({name: columns.read(name) for name in elements if name in columns.places})
    if table.empty:
        raise InputError(
            f"{columns.body.source} needs rows, and a column 'branch', 'generator' or 'link' "
            f"(found: {listing(columns.body.headers, 12)})."
        )
    complaint = "the row names no branch, generator or link; fill one in"
    columns.body.refuse(
        table.isna().all(axis=1).to_numpy(), columns.places["contingency"], complaint
    )
    names = columns.read("contingency", filled=True)
    refuse_totals(columns, "contingency", names)
    table.insert(0, "contingency", names)
    _warn_of_unused(columns)
    return table


def with_interfaces(grid: Grid, path: FilePath) -> Grid:
    """The grid with the interfaces of this file, beside its own."""
    columns = open_filled(path, INTERFACES)
    given = [x for x in INTERFACES.columns if x.default is None or x.name in columns.places]
    values = {column.name: read_column(columns, column) for column in given}
    index = read_key(columns, INTERFACES)
    table = pd.DataFrame(values, index=range(len(index))).set_axis(index)
    _warn_of_unused(columns)
    try:
        own = grid.interfaces
        return grid.replace(interfaces=pd.concat([own, table]) if len(own) else table)
    except InputError as error:
        raise InputError(f"{columns.body.source}: {error}") from None


def _warn_of_unused(columns: NamedColumns) -> None:
    if note := columns.unused_note():
        warn(f"{columns.body.source}: {note}")


def with_temperatures(grid: Grid, path: FilePath) -> Grid:
    """The grid with the file's temperatures, and no others: two moments must not be mixed."""
    branches = grid.branches
    given = _read_temperatures(path, {str(label) for label in branches.index})
    listed = positions(branches.index, given.index, str(path))
    if len(repeated := given.index[pd.Index(listed).duplicated()]):
        raise InputError(f"{path} lists branch {listing(repeated)} twice; give each one row.")
    if INITIAL_TEMPERATURE in branches:
        warn(f"{path} replaces the grid's whole column {INITIAL_TEMPERATURE}.")
    shares = np.full(len(branches), np.nan)
    shares[listed] = given
    return grid.replace(branches=branches.assign(**{INITIAL_TEMPERATURE: shares}))


def _read_temperatures(path: FilePath, branches: set[str]) -> pd.Series:
    columns = open_filled(path, _TABLE, known=branches)
    index = read_key(columns, _TABLE)
    has_share = _SHARE.name in columns.places
    if has_share == any(column.name in columns.places for column in _DEGREES):
        raise InputError(
            f"{columns.body.source} needs either the column '{_SHARE.name}' or the three columns "
            f"{listing(column.name for column in _DEGREES)} "
            f"(found: {listing(columns.body.headers, 12)})."
        )
    shares = read_column(columns, _SHARE) if has_share else _from_degrees(columns)
    if note := columns.unused_note():
        warn(f"{columns.body.source}: {note}")
    return pd.Series(shares, index)


def _from_degrees(columns: NamedColumns) -> Floats:
    """(measured − ambient) / (limit − ambient)."""
    measured, ambient, limit = (read_column(columns, column) for column in _DEGREES)
    refuse, places = columns.body.refuse, columns.places
    refuse(limit <= ambient, places["limit_c"], "{} is not above ambient_c; correct one of them")
    complaint = "{} is below ambient_c; for a line that has cooled fully, give the ambient value"
    refuse(measured < ambient, places["measured_c"], complaint)
    return np.asarray((measured - ambient) / (limit - ambient))


def read_map(folder: Path) -> dict[str, pd.DataFrame]:
    """The tables that `estimate_grid` takes, by name."""
    try:
        files = files_in(folder)
    except OSError as error:
        raise InputError(
            f"Cannot read the folder {folder} ({error.strerror}); give one that holds buses.csv "
            "and lines.csv."
        ) from error
    tables: dict[str, pd.DataFrame] = {}
    for table in MAP_TABLES:
        if path := table_file(folder, files, table.name, required=table in (BUSES, LINES)):
            in_use = tables["buses"].get("region") if table is REGIONS else None
            tables[table.name] = _read_map_table(
                path, table, None if in_use is None else {*map(str, in_use)}
            )
    for path in unread_files(files, tables):
        warn(
            f"{path.name} was not read; a map's tables are buses, lines, plants and regions, "
            "as CSV or xlsx."
        )
    return tables


def _read_map_table(path: Path, table: Table, known: set[str] | None) -> pd.DataFrame:
    columns = open_filled(path, table, known)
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
