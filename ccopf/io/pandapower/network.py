"""A pandapower network or its JSON file, under its own indices: bus 7, `line 3`, `trafo 0`.

pandapower's own reader imports the modules and builds the objects that a file names. Here only
the tables and a few numbers are taken, so a file cannot make anything run.
"""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ccopf.core.notes import listing
from ccopf.errors import InputError
from ccopf.grid.grid import Grid
from ccopf.grid.schema import refuse_rows
from ccopf.io.importing import by_bus, calling, left_out, note_on, unused_field_notes
from ccopf.io.pandapower.branches import branches_of, star_buses
from ccopf.io.pandapower.units import external_buses, generators_of, links_of

_SETTINGS = ("name", "sn_mva", "f_hz", "version", "format_version")
_COLUMN_TYPES = {"bool", "float64", "int32", "int64", "uint32", "boolean", "Int64", "UInt32"}
# These hold Python objects. Only the controllers' number is of use, for a note.
_OBJECT_TABLES = ("controller", "characteristic", "group", "output_writer", "protection")
_READ = (
    "bus line trafo trafo3w impedance switch ext_grid gen sgen storage load motor ward xward "
    "shunt asymmetric_load asymmetric_sgen dcline poly_cost pwl_cost"
)
_HARMLESS_TABLES = (
    r"_\w*|res_\w+|\w+_geodata|\w*characteristic\w*|q_capability\w+|measurement|group|"
    r"output_writer|protection|substation|loadcases"
)
_MEANINGS = {
    "tcsc": "series compensators",
    "svc": "static var compensators",
    "ssc": "static synchronous compensators",
    "vsc": "converters",
    "vsc_stacked": "stacked converters",
    "vsc_bipolar": "bipolar converters",
    "bus_dc": "DC buses",
    "controller": "controllers",
}
# Optional columns that are read, or serve only short circuits, unbalanced flows or temperatures.
_OPTIONAL_COLUMNS = (
    r"m(in|ax)_(p_mw|q_mvar|vm_pu|loading_percent)|controllable|name|zone|subnet|tap2?_\w+|"
    r"leakage_\w+|s_sc_\w+|rx(_m(in|ax))?|(r0x0|x0x)_\w+|(r|x|c|g|vk|vkr|mag|si)0_\w+|"
    r"\w+0_pu|[xr]n_ohm|[xr]dss_\w+|vn_kv|cos_phi|p[gt]_percent|power_station_\w+|oltc|k|kappa|"
    r"lrc_pu|max_ik_ka|endtemp_degree|alpha|temperature_degree_celsius"
)
# Standard columns that hold a limit or a cost, and are not read.
_NOT_READ = r"in_ka|redispatch_\w+"


def read_pandapower(content: dict[str, Any], path: Path) -> Grid:
    purpose = f"the pandapower network {path}"
    with calling("pandapower", extra="pandapower", purpose=purpose) as pandapower:
        entries = content["_object"]
        entries = json.loads(entries) if isinstance(entries, str) else entries
        tables = {name: _table(entry) for name, entry in entries.items() if _is_table(entry)}
        if "bus" not in tables:
            raise InputError(
                f"{path} has no table of buses; save it again with pandapower.to_json."
            )
        net = pandapower.create_empty_network()
        net.update({name: table for name, table in tables.items() if name not in _OBJECT_TABLES})
        net.update({name: _setting(entries[name]) for name in _SETTINGS if name in entries})
        net["format_version"] = _setting(entries.get("format_version", net["version"]))
        pandapower.convert_format(net, drop_invalid_geodata=True, donot_open_newer=False)
        net["user_pf_options"] = entries.get("user_pf_options")
        net["controller"] = tables.get("controller", pd.DataFrame())
    return from_pandapower(net, path.stem)


def _is_table(entry: Any) -> bool:
    return (
        isinstance(entry, dict)
        and entry.get("_class") == "DataFrame"
        and not (entry.get("is_multiindex") or entry.get("is_multicolumn"))
    )


def _table(entry: dict[str, Any]) -> pd.DataFrame:
    split = json.loads(entry["_object"])
    table = pd.DataFrame(split["data"], index=split["index"], columns=split["columns"])
    types = entry.get("dtype")
    types = types if isinstance(types, dict) else {}
    return table.astype({name: types[name] for name in table if types.get(name) in _COLUMN_TYPES})


def _setting(entry: Any) -> Any:
    """A numpy number is stored as an object that holds its text."""
    return float(entry["_object"]) if isinstance(entry, dict) else entry


def unused_notes(net: Any, empty: Any) -> list[str]:
    """`empty` is a new network, which shows the standard columns."""
    counts = {
        _MEANINGS.get(name, name): len(table)
        for name, table in net.items()
        if isinstance(table, pd.DataFrame)
        and name not in _READ.split()
        and not re.fullmatch(_HARMLESS_TABLES, name)
    }
    columns = {name: _unused_columns(net[name], empty[name]) for name in _READ.split()}
    notes = left_out(counts) + unused_field_notes(columns)
    if options := net.get("user_pf_options"):
        notes.append(f"The power flow options {listing(options)} are left out.")
    return notes


def _unused_columns(table: pd.DataFrame, standard: pd.DataFrame) -> list[str]:
    return [
        str(name)
        for name, cells in table.select_dtypes("number").items()
        if cells.fillna(0).any()
        and not re.fullmatch(_OPTIONAL_COLUMNS, str(name))
        and (name not in standard or re.fullmatch(_NOT_READ, str(name)))
    ]


def from_pandapower(net: Any, fallback_name: str = "pandapower") -> Grid:
    with calling("pandapower", extra="pandapower", purpose="this network") as pandapower:
        scratch = pandapower.create_empty_network()
        notes = unused_notes(net, scratch)
        buses, branches = _buses(net, notes), branches_of(net, scratch, notes)
        injected = branches.pop("to_mvar").fillna(0.0) * branches["in_service"]
        buses["shunt_mvar"] += by_bus(buses.index, branches["to_bus"], injected, "the branches")
        generators, cost_points = generators_of(net, notes)
        links = links_of(net, notes)
    return Grid(
        buses,
        branches,
        generators,
        cost_points=cost_points,
        links=links,
        base_mva=float(net.sn_mva),
        name=str(net.name or fallback_name),
        notes=notes,
    )


def _buses(net: Any, notes: list[str]) -> pd.DataFrame:
    slack = pd.concat([net.ext_grid, net.gen[net.gen["slack"].astype(bool)]])
    slack_buses = slack.loc[slack["in_service"].astype(bool), "bus"]
    if slack_buses.nunique() > 1:
        notes.append(
            "The voltage angles of the external grids and slack generators are left out; "
            "where several share an island, one takes up all of its mismatch in a power flow."
        )
    columns = {
        "load_mw": _by_bus(net, _loads(net, "p", "mw")),
        "shunt_mw": _by_bus(net, _shunts(net, "p", "mw")),
        "reference": net.bus.index.isin(slack_buses),
        "external": net.bus.index.isin(external_buses(net)),
        "in_service": net.bus["in_service"].astype(bool),
        "voltage_kv": net.bus["vn_kv"],
        "name": net.bus["name"].map(str, na_action="ignore"),
        "load_mvar": _by_bus(net, _loads(net, "q", "mvar"), may_be_empty=True),
        "shunt_mvar": -_by_bus(net, _shunts(net, "q", "mvar"), may_be_empty=True),
    }
    for table, names in (
        (net.bus, {"min_vm_pu": "min_voltage_pu", "max_vm_pu": "max_voltage_pu"}),
        (net.res_bus, {"vm_pu": "voltage_pu", "va_degree": "angle_deg"}),
    ):
        given = table.reindex(net.bus.index, columns=list(names)).astype(float)
        columns |= dict(given.dropna(axis=1, how="all").rename(columns=names))
    buses = pd.DataFrame(columns).join(_coordinates(net, notes))
    notes += note_on(
        ~buses["in_service"] & (buses["load_mw"] != 0),
        "Bus {} is out of service, and so is its load.",
    )
    stars = star_buses(net)
    if stars.empty:
        return buses
    added = pd.DataFrame({"name": stars.index.map("trafo3w {} star".format)}, index=stars)
    added["in_service"] = net.trafo3w["in_service"].to_numpy(dtype=bool)
    notes += note_on(
        added["name"].notna(), "Bus {} is added as the star point of a three-winding transformer."
    )
    return pd.concat([buses, added.assign(load_mvar=0.0, shunt_mvar=0.0)])


def _loads(net: Any, kind: str, unit: str) -> dict[str, pd.Series]:
    """The MW (kind p) or MVAr (kind q) drawn by each element that is not dispatched."""
    load, motor = net.load, net.motor
    dispatched = load.get("controllable", pd.Series(False, index=load.index)).eq(True)
    motor_mw = motor["pn_mech_mw"] * motor["loading_percent"] / motor["efficiency_percent"]
    per_mw = 1.0 if kind == "p" else np.tan(np.arccos(motor["cos_phi"].astype(float)))

    def all_phases(table: pd.DataFrame) -> pd.Series:
        return table[[f"{kind}_{phase}_{unit}" for phase in "abc"]].sum(axis=1) * table["scaling"]

    return {
        "load": (load[f"{kind}_{unit}"] * load["scaling"]).mask(dispatched.fillna(False), 0.0),
        "motor": motor_mw * motor["scaling"] * per_mw,
        "ward": net.ward[f"{kind}s_{unit}"],
        "xward": net.xward[f"{kind}s_{unit}"],
        "asymmetric_load": all_phases(net.asymmetric_load),
        "asymmetric_sgen": -all_phases(net.asymmetric_sgen),
    }


def _shunts(net: Any, kind: str, unit: str) -> dict[str, pd.Series]:
    """The MW or MVAr drawn at the bus's rated voltage."""
    shunt, column = net.shunt, f"{kind}_{unit}"
    power = shunt[column] * shunt["step"]
    if "shunt_characteristic_table" in net and "step_dependency_table" in shunt:
        steps = net.shunt_characteristic_table.set_index(["id_characteristic", "step"])[column]
        for row in shunt[shunt["step_dependency_table"].eq(True)].itertuples():
            power[row.Index] = steps[row.id_characteristic_table, row.step]
    ratio = (shunt["bus"].map(net.bus["vn_kv"]) / shunt["vn_kv"]).fillna(1.0)
    wards = {ward: net[ward][f"{kind}z_{unit}"] for ward in ("ward", "xward")}
    return {"shunt": power * ratio**2} | wards


def _by_bus(net: Any, drawn: dict[str, pd.Series], *, may_be_empty: bool = False) -> Any:
    total = np.zeros(len(net.bus))
    for element, power in drawn.items():
        table = net[element].rename_axis(element)
        weights = np.where(table["in_service"].to_numpy(bool), power.to_numpy(float), 0.0)
        if not may_be_empty:
            refuse_rows(table, np.isnan(weights), "its power is empty; fill it in")
        total += by_bus(net.bus.index, table["bus"], weights, f"the {element} table")
    return total


def _coordinates(net: Any, notes: list[str]) -> pd.DataFrame:
    """pandapower does not record whether its coordinates are degrees or those of a drawing."""
    points = {
        bus: json.loads(geo)["coordinates"][:2]
        for bus, geo in net.bus.get("geo", {}).items()
        if isinstance(geo, str) and "coordinates" in geo
    }
    placed = pd.DataFrame.from_dict(points, orient="index", columns=["x", "y"], dtype=float)
    if (placed["x"].abs() > 180).any() or (placed["y"].abs() > 90).any():
        notes.append("The coordinates are not in degrees, and are kept as x and y.")
        return placed
    if len(placed):
        notes.append("The buses' coordinates are taken as longitude and latitude.")
    return placed.set_axis(["longitude", "latitude"], axis=1)
