"""Tables and summaries as bytes, and files that are written whole or not at all."""

import json
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from math import isfinite
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from filelock import FileLock

from ccopf.errors import InputError
from ccopf.io.text import FilePath, guard

_LOCK = ".ccopf.lock"
_ROWS_AT_ONCE = 50_000
# Semicolons and tabs part the cells in some spreadsheets, so they are quoted as commas are.
_NEEDS_QUOTES = re.compile('[,;\t"\r\n]')


@contextmanager
def folder_lock(folder: Path) -> Iterator[None]:
    """Wait until no other run holds the folder, and hold it. A run that is killed lets go."""
    lock = folder / _LOCK
    with FileLock(lock):
        try:
            yield
        finally:
            # Only the holder may remove the file: filelock then makes those who wait take a new
            # one. Windows refuses, and there filelock removes it on release.
            with suppress(OSError):
                lock.unlink()


def write_files(folder: FilePath, files: Mapping[str, bytes]) -> None:
    """Write all of `files` into `folder`, or none. Other files there are left alone."""
    with sole_writer(folder) as write:
        write(files)


@contextmanager
def sole_writer(folder: FilePath) -> Iterator[Callable[[Mapping[str, bytes | None]], None]]:
    """`write_files` for a folder that no other run of ccopf changes until the context ends.

    A file whose content is None is removed.
    """
    folder = Path(folder)

    def write(files: Mapping[str, bytes | None]) -> None:
        for parent in sorted({(folder / name).parent for name in files}):
            _make_folder(parent, undo)
        _swap_in(folder, files)

    with _explained(folder), ExitStack() as undo:
        _make_folder(folder, undo)
        with folder_lock(folder):
            yield write
        undo.pop_all()


def check_writable(folder: Path) -> None:
    """Refuse a folder that cannot be written to, before there is work to lose."""
    with _explained(folder):
        nearest = next(place for place in (folder, *folder.parents) if place.exists())
        tempfile.TemporaryDirectory(prefix=".ccopf-", dir=nearest).cleanup()


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """UTF-8 CSV without the index. Floats keep every digit, and no text can run as a formula."""
    parts = [_lines([map(_cell, frame.columns)])]
    # As texts, the cells of a year's table would take many times the memory of its file.
    for first in range(0, len(frame), _ROWS_AT_ONCE):
        rows = frame.iloc[first : first + _ROWS_AT_ONCE]
        columns = [_column_cells(rows.iloc[:, position]) for position in range(frame.shape[1])]
        parts.append(_lines(zip(*columns, strict=True)))
    return b"".join(parts)


def _lines(rows: Iterable[Iterable[str]]) -> bytes:
    return "".join((",".join(row) or '""') + "\n" for row in rows).encode(errors="replace")


def json_bytes(value: object) -> bytes:
    """Strict JSON, in which a number that is missing or infinite is null."""
    text = json.dumps(_plain(value), indent=2, ensure_ascii=False, allow_nan=False)
    return f"{text}\n".encode(errors="backslashreplace")


@contextmanager
def _explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder} ({error.strerror}); choose another folder, "
            "or close the program that holds its files."
        ) from error


def _make_folder(folder: Path, undo: ExitStack) -> None:
    for level in (*reversed(folder.parents), folder):
        if not level.exists():
            level.mkdir(exist_ok=True)
            undo.callback(_remove_if_empty, level)
        elif not level.is_dir():
            raise InputError(f"{level} is a file; give a folder to write to.")


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _swap_in(folder: Path, files: Mapping[str, bytes | None]) -> None:
    """Stage every file beside its target, then rename; on a failure put the old files back."""
    for name in files:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder; move it, or write somewhere else.")
    with tempfile.TemporaryDirectory(prefix=".ccopf-", dir=folder) as staging, ExitStack() as undo:
        for number, content in enumerate(files.values()):
            if content is not None:
                Path(staging, f"new{number}").write_bytes(content)
        for number, name in enumerate(files):
            target, old = folder / name, Path(staging, f"old{number}")
            if target.exists():
                target.replace(old)
                undo.callback(old.replace, target)
            if files[name] is not None:
                Path(staging, f"new{number}").replace(target)
                undo.callback(target.unlink)
        undo.pop_all()


def _column_cells(column: pd.Series) -> list[str]:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu":
        return ["" if text == "nan" else text for text in map(repr, column.tolist())]
    if column.dtype.kind in "bmM" or pd.api.types.infer_dtype(column, skipna=False) == "string":
        codes, distinct = column.factorize(use_na_sentinel=False)
        texts = [_cell(value) for value in distinct.tolist()]
        return [texts[code] for code in codes.tolist()]
    return [_cell(value) for value in column.tolist()]


def _cell(value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, float | np.floating):
        return repr(float(value))
    text = guard(str(value))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray | pd.Index):
        value = value.tolist()
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if isfinite(value) else None
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    return value if isinstance(value, str | int) else str(value)


class EarlierRun(NamedTuple):
    """What a folder's summary.json says: the kind of result, its files, and digests by name."""

    kind: str | None
    files: list[str]
    digests: dict[str, str]


def earlier_run(folder: Path) -> EarlierRun:
    """It has no `kind` if there is no summary.json, or none of ours."""
    try:
        summary = json.loads((folder / "summary.json").read_bytes())
        return EarlierRun(summary["kind"], [*map(str, summary["files"])], dict(summary["sha256"]))
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return EarlierRun(None, [], {})
