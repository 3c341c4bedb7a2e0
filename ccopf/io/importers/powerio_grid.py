"""PSS/E, PowerWorld and PowerModels files, parsed by powerio and read as a MATPOWER case."""

import json
import re
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ccopf.arrays import Floats
from ccopf.errors import InputError, listing
from ccopf.grid.grid import Grid
from ccopf.io.importers.psse import checked_raw
from ccopf.io.importers.support import calling, left_out
from ccopf.io.matpower.case import Case
from ccopf.io.matpower.columns import BRANCH, BUS, DCLINE, GEN
from ccopf.io.matpower.tables import grid_of
from ccopf.io.matpower.values import Value
from ccopf.io.text import read_bytes, read_text

FORMATS = {
    ".raw": "psse",
    ".rawx": "psse-rawx",
    ".aux": "powerworld",
    ".pwb": "pwb",
    ".json": "powermodels-json",
}
# powerio passes over this option of a PowerWorld file, and takes 100 MVA.
_AUX_BASE = re.compile(rb'\bMVABase"?[ \t]+"?([0-9]+\.?[0-9]*)')
_BUS_TYPES = {"PQ": 1, "PV": 2, "REF": 3, "ISOLATED": 4}
_BRANCH_FIELDS = {"F_BUS": "from_id", "T_BUS": "to_id", "BR_X": "x", "BR_STATUS": "in_service"}
_BRANCH_FIELDS |= {
    name: name.lower() for name in ("RATE_A", "RATE_C", "TAP", "SHIFT", "ANGMIN", "ANGMAX")
}
_GEN_FIELDS = {"GEN_BUS": "bus", "GEN_STATUS": "in_service"}
_GEN_FIELDS |= {name: name.lower() for name in ("PG", "PMAX", "PMIN")}
_DCLINE_FIELDS = {"F_BUS": "from", "T_BUS": "to", "BR_STATUS": "in_service"}
_DCLINE_FIELDS |= {name: name.lower() for name in ("PF", "PMIN", "PMAX", "LOSS0", "LOSS1")}
_NO_COST: dict[str, Any] = {"model": 2, "ncost": 0, "coeffs": []}

Record = dict[str, Any]


def read_with_powerio(path: Path) -> Grid:
    """Branches and generators are numbered in the file's order, except in PowerModels files."""
    kind = FORMATS[path.suffix.lower()]
    data = _content(path, kind)
    with calling("powerio", extra="formats", purpose=str(path)) as powerio:
        module = powerio.parse(BytesIO(data), format=kind)
        network = module.value
        # Names and coordinates are missing from the network's own lists.
        details = json.loads(powerio.serialize(module).text)["value"]["data"]
        notes = _diagnostics(module) + left_out({"storage units": len(network.storage)})
        buses, branches = _with_windings_and_switches(network, details, notes)
        case = Case(_fields(network, buses, branches, notes), notes)
        try:
            grid = _described(grid_of(case, path.stem), buses, branches, network.generators)
        except InputError as error:
            raise InputError(f"{path.name}, as a MATPOWER case: {error}") from None
        if kind == "powerworld" and (base := _AUX_BASE.search(data)):
            return grid.replace(base_mva=float(base[1]))
        return _renumbered(grid, json.loads(data)) if kind == "powermodels-json" else grid


def _content(path: Path, kind: str) -> bytes:
    if kind == "pwb":
        return read_bytes(path)
    text = read_text(path)
    return (checked_raw(text, path) if kind == "psse" else text).encode()


def _diagnostics(module: Any) -> list[str]:
    """One note for each kind of finding."""
    by_code: dict[str, list[str]] = {}
    for finding in module.diagnostics:
        if finding.severity == "error":
            raise InputError(f"powerio reports: {finding.message}; correct the file.")
        by_code.setdefault(finding.code, []).append(finding.message.rstrip("."))
    return [f"powerio reports: {listing(texts)}." for texts in by_code.values()]


def _with_windings_and_switches(
    network: Any, details: Record, notes: list[str]
) -> tuple[list[Record], list[Record]]:
    """A three-winding transformer is three branches to a new star bus; a switch is a rigid tie."""
    buses = list(details["buses"])
    branches = [
        branch | {"circuit": detail.get("extras", {}).get("id")}
        for branch, detail in zip(network.branches, details["branches"], strict=True)
    ]
    first_star = max((bus["id"] for bus in buses), default=0) + 1
    for star, transformer in enumerate(network.transformers_3w, first_star):
        name, running = transformer["name"] or transformer["uid"], transformer["in_service"]
        buses.append({"id": star, "kind": "PQ" if running else "ISOLATED", "name": f"{name} star"})
        x12, x23, x31 = (pair["x"] for pair in transformer["z"])
        arms = ((x12 + x31 - x23) / 2, (x12 + x23 - x31) / 2, (x23 + x31 - x12) / 2)
        closed = transformer["extras"].get("winding_in_service", [True] * 3)
        for number, winding in enumerate(transformer["windings"]):
            ends = {"from_id": winding["bus"], "to_id": star, "x": arms[number]}
            state = {"in_service": running and closed[number], "name": f"{name} {number + 1}"}
            branches.append(winding | ends | state)
    if stars := [bus["id"] for bus in buses if bus["id"] >= first_star]:
        notes.append(
            f"Bus {listing(stars)} is added as the star point of a three-winding transformer."
        )
    branches += [
        switch
        | {"in_service": switch["closed"], "rate_a": switch["thermal_rating"], "name": "switch"}
        for switch in network.switches
    ]
    return buses, branches


def _fields(
    network: Any, buses: list[Record], branches: list[Record], notes: list[str]
) -> dict[str, Value]:
    """Unlike powerio's `to_ppc`, this keeps DC lines and leaves out loads that are switched off."""
    by_id = {
        bus["id"]: bus | {"type": _BUS_TYPES[bus["kind"]], "p": 0.0, "g": 0.0} for bus in buses
    }
    for elements, power in ((network.loads, "p"), (network.shunts, "g")):
        for element in elements:
            by_id[element["bus"]][power] += element[power] if element["in_service"] else 0.0
    bus_fields = {"BUS_I": "id", "BUS_TYPE": "type", "PD": "p", "GS": "g", "BASE_KV": "base_kv"}
    lines = network.hvdc
    if network.source_format.startswith("psse") and lines:
        notes.append("A DC line may carry up to its scheduled power, with losses in proportion.")
        lines = [
            line | {"loss1": 1 - line["pt"] / line["pf"]} if line["pf"] else line for line in lines
        ]
    return {
        "version": "2",
        "baseMVA": np.array([[network.base_mva]]),
        "bus": _matrix([by_id[bus["id"]] for bus in buses], BUS, bus_fields),
        "branch": _matrix(branches, BRANCH, _BRANCH_FIELDS),
        "gen": _matrix(network.generators, GEN, _GEN_FIELDS),
        "gencost": _cost_matrix(network.generators),
        "dcline": _matrix(lines, DCLINE, _DCLINE_FIELDS),
        "dclinecost": _cost_matrix(lines),
    }


def _matrix(records: list[Record], columns: dict[str, int], fields: dict[str, str]) -> Floats:
    matrix = np.zeros((len(records), max(columns.values())))
    for column, field in fields.items():
        matrix[:, columns[column] - 1] = [record.get(field) or 0.0 for record in records]
    return matrix


def _cost_matrix(units: list[Record]) -> Floats:
    if not any(unit.get("cost") for unit in units):
        return np.empty((0, 0))
    costs = [unit.get("cost") or _NO_COST for unit in units]
    rows = [[cost["model"], 0, 0, cost["ncost"], *cost["coeffs"]] for cost in costs]
    return pd.DataFrame(rows).fillna(0.0).to_numpy(dtype=float)


def _described(
    grid: Grid, buses: list[Record], branches: list[Record], generators: list[Record]
) -> Grid:
    """The grid with the names, coordinates and carriers for which a MATPOWER case has no place."""

    def extended(table: pd.DataFrame, **columns: list[Any]) -> pd.DataFrame:
        return table.assign(**{name: cells for name, cells in columns.items() if any(cells)})

    places = [bus.get("location") or {} for bus in buses]
    sources = [unit["energy_source"] for unit in generators]
    units = extended(grid.generators, carrier=[None if s == "other" else s for s in sources])
    units.loc[[not unit["cost"] for unit in generators], "cost_per_mwh"] = np.nan
    return grid.replace(
        buses=extended(
            grid.buses,
            name=[bus.get("name") for bus in buses],
            longitude=[place.get("x") for place in places],
            latitude=[place.get("y") for place in places],
        ),
        branches=extended(
            grid.branches,
            name=[branch.get("name") for branch in branches],
            circuit=[branch.get("circuit") for branch in branches],
        ),
        generators=units,
    )


def _renumbered(grid: Grid, content: Record) -> Grid:
    """PowerModels has indices of its own. powerio sorts by them, and then forgets them."""

    def labels(kind: str) -> list[int]:
        return sorted(int(row.get("index", key)) for key, row in content.get(kind, {}).items())

    generators = dict(enumerate(labels("gen"), 1))
    switches = range(len(grid.branches) - len(labels("branch")))
    last = max(labels("branch"), default=0)
    return grid.replace(
        branches=grid.branches.set_axis(labels("branch") + [last + 1 + i for i in switches]),
        generators=grid.generators.rename(generators),
        cost_points=grid.cost_points.rename(generators),
        links=grid.links.set_axis(labels("dcline")),
    )
