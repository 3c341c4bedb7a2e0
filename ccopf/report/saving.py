"""A result as a folder: tables, figures, summary.json and report.html."""

import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

from ccopf.core.calls import public_call
from ccopf.core.notes import collected_notes, warn
from ccopf.core.result import Result
from ccopf.grid.description import GridDescription
from ccopf.io.folder import check_target, grid_files
from ccopf.io.results_folder import write_results
from ccopf.io.writing import csv_bytes
from ccopf.report.page import Page, page_of
from ccopf.version import __version__

FORMAT_VERSION = 1
_LIBRARIES = ("numpy", "scipy", "pandas", "highspy", "piqp", "clarabel", "cvxpy")


@dataclass(frozen=True)
class Run:
    """How a result came about: the command, its options and the warnings on the way."""

    command: str | None = None
    inputs: Mapping[str, Any] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    # What the options changed in the grid, which the result cannot know.
    remarks: Sequence[str] = ()

    def page(self, result: Result) -> Page:
        page = page_of(result)
        return replace(page, answer=[*page.answer, *self.remarks])


@public_call
def save_result(result: Result, folder: str | PathLike[str]) -> None:
    """Write the result's tables, figures, summary.json and report.html, all or none of them.

    The files of an earlier run are replaced or removed, unless they were changed since. Those, and
    any other file in the way, are kept under a new name, with a warning.

    Args:
        result: Any result of ccopf.
        folder: Where to write. It is made if need be.

    Raises:
        InputError: The folder cannot be written, or a grid or fitted sites there would be replaced.
    """
    save_run(result, Path(folder), Run())


def record(result: Result, run: Run) -> dict[str, Any]:
    """The content of summary.json."""
    versions = {"ccopf": __version__, "python": platform.python_version()}
    return {
        "format_version": FORMAT_VERSION,
        "kind": result.kind,
        **result.summary(),
        "notes": list(dict.fromkeys([*run.warnings, *result.notes, *run.remarks])),
        "command": run.command,
        "inputs": dict(run.inputs or page_of(result).assumptions),
        "versions": versions | {name: version(name) for name in _LIBRARIES},
    }


def save_run(result: Result, folder: Path, run: Run) -> None:
    from ccopf.report.figure import png
    from ccopf.report.html import document

    page = run.page(result)
    # Several figures may have the same complaint.
    with collected_notes(held_back=True) as said:
        images = {name: png(chart.figure()) for name, chart in page.figures.items()}
    summary = record(result, replace(run, warnings=[*run.warnings, *map(warn, said)]))
    files = {f"{name}.csv": csv_bytes(table) for name, table in result.tables().items()}
    if isinstance(result, GridDescription):
        check_target(folder)
        files |= grid_files(result.grid, folder)
    files |= {f"{name}.png": image for name, image in images.items()}
    files["report.html"] = document(page, summary["notes"], images, run.command).encode()
    write_results(folder, files, summary)
