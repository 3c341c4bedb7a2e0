"""Writing a run's files into a folder, which then shows that run alone and has lost no input."""

from collections.abc import Mapping
from hashlib import sha256
from itertools import count
from pathlib import Path
from typing import Any

from ccopf.core.notes import listing, warn
from ccopf.errors import InputError
from ccopf.io.folder import grid_file_names, is_grid_folder
from ccopf.io.text import was_read
from ccopf.io.writing import EarlierRun, earlier_run, json_bytes, sole_writer

_SUMMARY = "summary.json"
# The tables of this kind of result, fitted sites, are made to be the inputs of later runs.
_FIT = "fit"


def write_results(folder: Path, files: Mapping[str, bytes], summary: Mapping[str, Any]) -> None:
    """Write `files` and summary.json, which lists them with their digests.

    An input is never replaced or removed. The other files of the earlier run are, unless they were
    changed since. Those, and any other file in the way, are kept under a new name.
    """
    digests = {name: _digest(content) for name, content in files.items()}
    record = json_bytes({**summary, "files": sorted(files), "sha256": digests})
    with sole_writer(folder) as write:
        earlier = earlier_run(folder)
        # A summary.json that is not ours is a file in the way, like any other.
        names = {*files, *(earlier.files if earlier.kind else [_SUMMARY])}
        found = {
            path.name: _digest(path.read_bytes())
            for path in folder.iterdir()
            if path.name in names and path.is_file()
        }
        ours = {name for name in found if found[name] == earlier.digests.get(name)}
        changing = {name for name in names if found.get(name) != digests.get(name)}
        inputs = changing & _inputs(folder, {*found}, ours, earlier, summary["kind"])
        if endangered := sorted(inputs & {*files, _SUMMARY}):
            raise InputError(
                f"In {folder}, {listing(endangered)} would be replaced, which belongs to a grid or "
                "is another input; write to another folder."
            )
        leaving = (changing & {*found}) - inputs
        users, stale = sorted(leaving - ours), sorted((leaving & ours) - {*files})
        kept = {_free_name(folder, name): (folder / name).read_bytes() for name in users}
        write({**dict.fromkeys(leaving), **kept, **files, _SUMMARY: record})
    if kept:
        warn(f"ccopf did not write {listing(users)} in {folder}, so it is kept as {listing(kept)}.")
    if stale:
        warn(f"{listing(stale)} in {folder} came from an earlier run, and is removed.")


def _inputs(
    folder: Path, found: set[str], ours: set[str], earlier: EarlierRun, kind: str
) -> set[str]:
    """What this run has read, what belongs to a grid here, and what was made to be read.

    Of the files that were `found`, `ours` are as the earlier run wrote them.
    """
    inputs = {name for name in found if was_read(folder / name)}
    if is_grid_folder(folder):
        # Fitted sites may join a grid that has none.
        inputs |= grid_file_names(folder, only_filled=kind == _FIT)
    elif (folder / "buses.csv").is_file():
        # Another package's network, whose tables may have any name.
        inputs |= found - ours
    if earlier.kind == _FIT != kind:
        inputs |= {name for name in earlier.files if name.endswith(".csv")}
    return inputs


def _digest(content: bytes) -> str:
    return sha256(content).hexdigest()


def _free_name(folder: Path, name: str) -> str:
    names = (f"{name}.bak{number or ''}" for number in count())
    return next(candidate for candidate in names if not (folder / candidate).exists())
