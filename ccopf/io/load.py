"""One way in for every kind of grid."""

from pathlib import Path

from ccopf.errors import InputError, warn
from ccopf.grid.grid import Grid
from ccopf.io.bundled import BUNDLED, bundled_folder
from ccopf.io.folder import read_folder
from ccopf.io.matpower.read import read_m, read_mat


def load_grid(source: object, *, snapshot: object = None) -> Grid:
    """The grid that `source` names or holds."""
    if isinstance(source, Grid):
        return source
    path = bundled_folder(source) if source in BUNDLED else Path(source)
    if not path.exists():
        raise InputError(f"There is no file {path}; the bundled grids are {', '.join(BUNDLED)}.")
    read = read_folder if path.is_dir() else read_mat if path.suffix == ".mat" else read_m
    grid = read(path)
    for note in grid.notes:
        warn(note)
    return grid
