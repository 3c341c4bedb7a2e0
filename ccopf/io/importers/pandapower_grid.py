"""A pandapower network, under its own indices: bus 7, `line 3`, `trafo 0`, `gen 2`."""

import json
from typing import Any

import numpy as np
import pandas as pd

from ccopf.grid.grid import Grid
from ccopf.grid.labels import positions
from ccopf.grid.schema import refuse_rows
from ccopf.io.importers.pandapower_branches import branches_of, star_buses
from ccopf.io.importers.pandapower_units import generators_of, links_of
from ccopf.io.importers.support import calling, left_out, note_on

_PHASES = ["p_a_mw", "p_b_mw", "p_c_mw"]
_LEFT_OUT = {
    "tcsc": "series compensators",
    "vsc": "converters",
    "vsc_stacked": "stacked converters",
    "vsc_bipolar": "bipolar converters",
    "bus_dc": "DC buses and all on them",
    "controller": "controllers",
}


def from_pandapower(net: Any, fallback_name: str = "pandapower") -> Grid:
    with calling("pandapower", extra="pandapower", purpose="this network") as pandapower:
        notes = left_out({what: len(net.get(name, ())) for name, what in _LEFT_OUT.items()})
        buses = _buses(net, notes)
        branches = branches_of(net, pandapower.create_empty_network(), notes)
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
        "load_mw": _by_bus(net, _loads(net)),
        "shunt_mw": _by_bus(net, _shunts(net)),
        "reference": net.bus.index.isin(slack_buses),
        "in_service": net.bus["in_service"].astype(bool),
        "voltage_kv": net.bus["vn_kv"],
        "name": net.bus["name"].map(str, na_action="ignore"),
    }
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
    return pd.concat([buses, added])


def _loads(net: Any) -> dict[str, pd.Series]:
    """MW drawn by each element that is not dispatched."""
    load, motor = net.load, net.motor
    dispatched = load.get("controllable", pd.Series(False, index=load.index)).eq(True)
    shaft_mw = motor["pn_mech_mw"] * motor["loading_percent"] / motor["efficiency_percent"]
    return {
        "load": (load["p_mw"] * load["scaling"]).mask(dispatched.fillna(False), 0.0),
        "motor": shaft_mw * motor["scaling"],
        "ward": net.ward["ps_mw"],
        "xward": net.xward["ps_mw"],
        "asymmetric_load": _all_phases(net.asymmetric_load),
        "asymmetric_sgen": -_all_phases(net.asymmetric_sgen),
    }


def _all_phases(table: pd.DataFrame) -> pd.Series:
    return table[_PHASES].sum(axis=1) * table["scaling"]


def _shunts(net: Any) -> dict[str, pd.Series]:
    """MW drawn at the bus's rated voltage."""
    shunt = net.shunt
    power = shunt["p_mw"] * shunt["step"]
    if "shunt_characteristic_table" in net and "step_dependency_table" in shunt:
        steps = net.shunt_characteristic_table.set_index(["id_characteristic", "step"])["p_mw"]
        for row in shunt[shunt["step_dependency_table"].eq(True)].itertuples():
            power[row.Index] = steps[row.id_characteristic_table, row.step]
    ratio = (shunt["bus"].map(net.bus["vn_kv"]) / shunt["vn_kv"]).fillna(1.0)
    return {"shunt": power * ratio**2, "ward": net.ward["pz_mw"], "xward": net.xward["pz_mw"]}


def _by_bus(net: Any, drawn_mw: dict[str, pd.Series]) -> Any:
    total = np.zeros(len(net.bus))
    for element, power in drawn_mw.items():
        table = net[element].rename_axis(element)
        weights = np.where(table["in_service"].to_numpy(bool), power.to_numpy(float), 0.0)
        refuse_rows(table, np.isnan(weights), "its power is empty; fill it in")
        at = positions(net.bus.index.rename("bus"), table["bus"], f"the {element} table")
        total += np.bincount(at, weights, len(total))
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
