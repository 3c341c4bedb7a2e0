"""The files of a folder that hold tables: named after them, in any letter case."""

from collections.abc import Collection
from pathlib import Path

from ccopf.errors import InputError

SUFFIXES = (".csv", ".xlsx", ".tsv")
_TABLE_LIKE = (*SUFFIXES, ".xls", ".xlsm", ".xlsb", ".ods", ".parquet", ".txt", ".dat")
_ABOUT = ("readme", "license", "licence", "notice", "notes", ".", "~$")


def files_in(folder: Path) -> dict[str, Path]:
    """A folder's entries by their names in lower case. It may raise `OSError`."""
    return {path.name.lower(): path for path in sorted(folder.iterdir())}


def candidates(files: dict[str, Path], name: str) -> list[Path]:
    """All of `files` that are named after this table."""
    return [files[name + suffix] for suffix in SUFFIXES if name + suffix in files]


def unread_files(files: dict[str, Path], names: Collection[str]) -> list[Path]:
    """The files that may hold a table, and are not those of the tables in `names`."""
    read = {path for name in names for path in candidates(files, name)}
    return [
        path
        for name, path in files.items()
        if name.endswith(_TABLE_LIKE) and not name.startswith(_ABOUT) and path not in read
    ]


def table_file(folder: Path, files: dict[str, Path], name: str, *, required: bool) -> Path | None:
    """The one file that holds this table."""
    found = candidates(files, name)
    if len(found) > 1:
        both = f"{found[0].name} and {found[1].name}"
        raise InputError(f"{folder} has the {name} in more than one file ({both}); keep one.")
    if required and not found:
        raise InputError(f"{folder} has no {name}.csv; add it, or give another folder.")
    return found[0] if found else None
