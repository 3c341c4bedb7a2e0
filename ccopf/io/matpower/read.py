"""MATPOWER case files, `.m` and `.mat`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ccopf.errors import InputError
from ccopf.grid.grid import Grid
from ccopf.io.matpower.binary import variables_of
from ccopf.io.matpower.case import case_among
from ccopf.io.matpower.program import results_of
from ccopf.io.matpower.tables import grid_of
from ccopf.io.text import read_bytes, read_text


def read_m(path: Path) -> Grid:
    text = read_text(path, comment="%")
    with _naming(path):
        return grid_of(case_among(results_of(text)), path.stem)


def read_mat(path: Path) -> Grid:
    data = read_bytes(path)
    with _naming(path):
        return grid_of(case_among(variables_of(data)), path.stem)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
