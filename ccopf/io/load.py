"""One way in for every kind of grid."""

import json
from difflib import get_close_matches
from os import PathLike
from pathlib import Path
from typing import Any

from ccopf.core.calls import public_call
from ccopf.core.notes import collected_notes, listing, warn
from ccopf.core.threads import quiet_libraries
from ccopf.errors import InputError
from ccopf.grid.grid import Grid
from ccopf.io.bundled import BUNDLED, bundled_folder
from ccopf.io.folder import is_grid_folder, read_folder
from ccopf.io.importing import naming
from ccopf.io.matpower.tables import read_m, read_mat
from ccopf.io.moment import in_its_year, period_at, year_of
from ccopf.io.pandapower.network import from_pandapower, read_pandapower
from ccopf.io.plausibility import checked
from ccopf.io.powermodels import from_powermodels
from ccopf.io.powerworld import case as powerworld
from ccopf.io.powerworld.blocks import objects_of
from ccopf.io.psse import case as psse
from ccopf.io.psse.sections import sections_of_raw, sections_of_rawx
from ccopf.io.pypsa.network import from_pypsa, open_pypsa, read_pypsa
from ccopf.io.text import check_size, read_text

_SUFFIXES = (".m", ".mat", ".nc", ".raw", ".rawx", ".aux", ".json")
_KINDS = f"a grid folder, a PyPSA folder, or a file ending in {', '.join(_SUFFIXES)}"


@public_call
def load_grid(source: object, *, snapshot: object = None) -> Grid:
    """Read a grid from a file, a folder, a bundled name or another package's network.

    Args:
        source: A bundled name, such as "ieee118-wind" or "rts-gmlc"; the path of a grid folder, a
            PyPSA folder, or a file ending in .m, .mat, .nc, .raw, .rawx, .aux or .json; a PyPSA or
            pandapower network; or a `Grid`, which is returned as it is.
        snapshot: One of a PyPSA network's snapshots, by its label or as text such as "2011-01-01
            11:00". For "rts-gmlc", a time in its year, for that hour's loads and available power.

    Returns:
        The grid. Whatever was assumed or left out is in its `notes`, and is issued as a warning.

    Raises:
        InputError: The source does not exist or cannot be read, its format needs an extra that is
            not installed, or it has no such snapshot.
    """
    # The readers' own warnings become notes; those of other packages are not the user's concern.
    with quiet_libraries(), collected_notes(held_back=True) as said:
        grid = _read(source, snapshot)
    if grid is source:
        return grid
    grid = checked(grid)
    notes = tuple(dict.fromkeys([*grid.notes, *said]))
    for note in notes:
        warn(note)
    return grid if notes == grid.notes else grid.replace(notes=notes)


def load_grid_at(source: object, time: object) -> Grid:
    """The grid at this time if it has a series of its own, and else as it stands."""
    with quiet_libraries(), collected_notes(held_back=True):
        found = pypsa_network(source)
    if found is not None:
        snapshots = found[0].snapshots
        at = period_at(snapshots, time)
        return load_grid(source, snapshot=None if at is None else snapshots[at])
    grid = load_grid(source)
    if not (year := year_of(grid)):
        return grid
    if period_at(year["load_mw"].index, time) is None:
        warn(f"{time} lies outside the bundled year of {grid.name}, so its loads stay as they are.")
        return grid
    return in_its_year(grid, year, time)


def pypsa_network(source: object) -> tuple[Any, str] | None:
    """The PyPSA network that `source` is or names, if any, and a name in case it has none."""
    if _is_instance(source, "pypsa", "Network"):
        return source, "pypsa"
    path = _located(source) if isinstance(source, str | PathLike) else None
    return (open_pypsa(path), path.resolve().stem) if path and _holds_pypsa(path) else None


def _read(source: object, snapshot: object) -> Grid:
    path = _located(source) if isinstance(source, str | PathLike) else None
    if _is_instance(source, "pypsa", "Network"):
        return from_pypsa(source, snapshot)
    if path and _holds_pypsa(path):
        return read_pypsa(path, snapshot)
    if snapshot is not None:
        grid = _read(source, None)
        if not (year := year_of(grid)):
            raise InputError("Only a PyPSA network or rts-gmlc has snapshots; leave this one out.")
        return in_its_year(grid, year, snapshot)
    if isinstance(source, Grid):
        return source
    if _is_instance(source, "pandapower", "pandapowerNet"):
        return from_pandapower(source)
    if path is None:
        raise InputError(
            f"A grid cannot be loaded from {type(source).__name__}; give a bundled name, a path, "
            "or a PyPSA or pandapower network."
        )
    return _read_path(path)


def _is_instance(source: object, package: str, name: str) -> bool:
    """Like `isinstance`, without importing a package that may not be installed."""
    kinds = ((kind.__module__.partition(".")[0], kind.__name__) for kind in type(source).__mro__)
    return (package, name) in kinds


def _located(source: str | PathLike[str]) -> Path:
    """A bundled name goes first, so that an output folder of that name cannot stand in for it."""
    if isinstance(source, str) and source in BUNDLED:
        return bundled_folder(source)
    path = Path(source)
    try:
        path = path.expanduser()
        if source != "" and path.exists():
            return path
        beside = [each.name for each in path.parent.glob("*")]
    except (OSError, RuntimeError, ValueError):
        beside = []
    close = get_close_matches(path.name, [*BUNDLED, *beside], n=1)
    raise InputError(
        f"There is no file, folder or bundled grid '{source}'"
        + (f" (did you mean {close[0]}?)" if close else "")
        + f"; give a path, or one of {listing(BUNDLED, len(BUNDLED))}."
    )


def _holds_pypsa(path: Path) -> bool:
    if path.is_dir():
        return not is_grid_folder(path) and (path / "buses.csv").exists()
    return path.suffix.lower() == ".nc"


def _read_path(path: Path) -> Grid:
    if path.is_dir():
        if not is_grid_folder(path):
            raise InputError(f"The folder {path} has no buses.csv; give {_KINDS}.")
        return read_folder(path)
    check_size(path)
    match path.suffix.lower():
        case ".m":
            return read_m(path)
        case ".mat":
            return read_mat(path)
        case ".json":
            return _read_json(path)
        case ".raw":
            text = read_text(path)
            with naming(path):
                return psse.grid_of(sections_of_raw(text), path.stem)
        case ".rawx":
            content = _parsed_json(path)
            with naming(path):
                return psse.grid_of(sections_of_rawx(content), path.stem)
        case ".aux":
            text = read_text(path)
            with naming(path):
                return powerworld.grid_of(objects_of(text), path.stem)
        case ".pwb":
            raise InputError(
                f"{path} is in PowerWorld's binary format, which is not published, so no reading "
                f"of it can be verified; {powerworld.EXPORT}, or as an .aux file to keep its costs."
            )
    raise InputError(f"{path} is in no format that ccopf reads; give {_KINDS}.")


def _parsed_json(path: Path) -> Any:
    text = read_text(path)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}); export it again.") from None


def _read_json(path: Path) -> Grid:
    content = _parsed_json(path)
    match content:
        case {"_class": "pandapowerNet"}:
            return read_pandapower(content, path)
        case {"multinetwork": True}:
            raise InputError(f"{path} holds several PowerModels networks; export one of them.")
        case {"bus": dict(), "branch": dict()}:
            with naming(path):
                return from_powermodels(content, path.stem)
        case {"format_version": _} if path.name == "grid.json":
            return read_folder(path.parent)
    raise InputError(
        f"{path} is neither a pandapower nor a PowerModels network; "
        "export it with pandapower.to_json or PowerModels.export_file."
    )
