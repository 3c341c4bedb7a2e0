"""A PyPSA network at one snapshot, as the problem that `Network.optimize` would solve."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ccopf.core.arrays import Flags, Floats
from ccopf.core.notes import listing
from ccopf.errors import InputError
from ccopf.grid.grid import Grid
from ccopf.grid.labels import positions
from ccopf.grid.schema import refuse_rows
from ccopf.io.importing import by_bus, calling, first_on_each_island, islands_of, left_out, note_on
from ccopf.io.pypsa.components import BASE_MVA, branches_of, generators_of, links_of
from ccopf.io.pypsa.snapshot import Snapshot, snapshot_of
from ccopf.io.pypsa.storage import held_storage
from ccopf.io.text import check_size

# Carriers act only through global constraints and expansion, which have notes of their own.
_HARMLESS_COMPONENTS = ("carriers", "line_types", "transformer_types", "shapes", "sub_networks")
# Each of these is read, has a note of its own, or only details expansion, commitment or upkeep.
_SHARED = (
    r"name|bus\d*|type|carrier|active|build_year|lifetime|sign|length|terrain_factor|"
    r"[ps]_nom(_mod|_extendable|_min|_max|_set)?|(capital|overnight|fom)_cost|discount_rate"
)
_UNITS = (
    r"p_(min_pu|max_pu|set|init)|marginal_cost(_quadratic)?|efficiency\d*|committable|"
    r"(start_up|shut_down|stand_by)_cost|min_(up|down)_time|(up|down)_time_before|"
    r"ramp_limit_(up|down|start_up|shut_down)|maintainable|maintenance_(duration|pu|events)"
)
_BRANCHES = r"[xrgb]|s_max_pu|num_parallel|v_ang_m(in|ax)"
_KNOWN = {
    "buses": r"v_nom|[xy]|unit|location|v_mag_pu_(set|min|max)",
    "loads": r"[pq]_set",
    "shunt_impedances": r"[gb]",
    "generators": rf"{_UNITS}|control|q_set|e_sum_m(in|ax)|weight",
    "links": rf"{_UNITS}|(cyclic_)?delay\d*",
    "lines": _BRANCHES,
    "transformers": rf"{_BRANCHES}|model|tap_(ratio|side|position)|phase_shift(_min|_max)?",
}
_STORAGE = ("storage_units", "stores")
_DEGREES_SRID = 4326


def unused_notes(now: Snapshot, held: dict[str, pd.DataFrame]) -> list[str]:
    """Columns of the user's own are harmless, because `optimize` does not see them."""
    read = (*_STORAGE, "global_constraints") if now.is_scheduled else ()
    counts = {
        each.list_name.replace("_", " "): len(each.static) - len(held.get(each.list_name, ()))
        for each in now.network.components.values()
        if each.list_name not in (*_KNOWN, *_HARMLESS_COMPONENTS, *read)
    }
    notes = left_out(counts)
    for name in _KNOWN:
        notes += _unknown_attributes(now, name) + _stray_series(now.network.c[name])
    return notes + [note for name in read for note in _stray_series(now.network.c[name])]


def _unknown_attributes(now: Snapshot, name: str) -> list[str]:
    """Inputs that a later PyPSA may add, where they differ from their defaults."""
    notes = []
    for attribute, default in _inputs(now.network.c[name]).items():
        if not re.fullmatch(f"{_SHARED}|{_KNOWN[name]}", attribute):
            values = now.table(name)[attribute]
            is_set = values.notna() & (values != default)
            notes += note_on(is_set, f"Of the {name}, the {attribute} of {{}} is left out.")
    return notes


def _stray_series(component: Any) -> list[str]:
    inputs, notes = _inputs(component), []
    for attribute, series in component.dynamic.items():
        stray = series.columns.difference(component.static.index)
        if attribute in inputs and len(stray):
            notes.append(
                f"The {attribute} series of {listing(stray)} is left out: "
                f"the network has no {component.list_name} of that name."
            )
    return notes


def _inputs(component: Any) -> dict[str, Any]:
    defaults = component.defaults
    return dict(defaults.loc[defaults["status"].str.startswith("Input"), "default"])


def read_pypsa(path: Path, snapshot: object) -> Grid:
    return from_pypsa(open_pypsa(path), snapshot, path.resolve().stem)


def open_pypsa(path: Path) -> Any:
    """The network in a CSV folder or a netCDF file."""
    for file in path.glob("*.csv") if path.is_dir() else [path]:
        check_size(file)
    with calling("pypsa", extra="pypsa", purpose=f"the PyPSA network {path}") as pypsa:
        # On reading an older file, PyPSA would otherwise ask the internet for its latest version.
        with pypsa.option_context("general.allow_network_requests", False):
            network = pypsa.Network(path.resolve())
        if network.c.buses.static.empty:
            raise InputError(f"{path} holds no PyPSA network; give one that PyPSA exported.")
    return network


def from_pypsa(network: Any, snapshot: object, fallback_name: str = "pypsa") -> Grid:
    with calling("pypsa", extra="pypsa", purpose="this PyPSA network") as pypsa:
        return grid_at(snapshot_of(network, pypsa.Network(), snapshot), fallback_name)


def grid_at(now: Snapshot, fallback_name: str) -> Grid:
    """The grids of a network's snapshots have the same rows, in the same order."""
    network, notes = now.network, _weighting_notes(now)
    held = {name: held_storage(now, name, notes) for name in _STORAGE if not now.is_scheduled}
    notes = unused_notes(now, held) + notes
    buses, branches = _buses(now, notes), branches_of(now, notes)
    generators, cost_points = generators_of(now, notes)
    generators = pd.concat([generators, *filter(len, held.values())])
    links = links_of(now, notes)
    costs = [table[["cost_per_mwh", "cost_per_mw2h"]] for table in (generators, links)]
    if cost_points.empty and not any(terms.any(axis=None) for terms in costs):
        generators["cost_per_mwh"] = np.nan
    buses["reference"] = _references(buses, branches, generators, notes)
    control = generators.pop("control")
    holds_voltage = (control != "PQ") | generators["bus"].isin(buses.index[buses["reference"]])
    set_points = generators["bus"].map(now.table("buses")["v_mag_pu_set"])
    return Grid(
        buses,
        branches,
        generators.assign(voltage_pu=set_points.where(holds_voltage)),
        cost_points=cost_points,
        links=links,
        base_mva=BASE_MVA,
        name=network.name if network.name not in ("", "Unnamed Network") else fallback_name,
        notes=notes,
    )


def _weighting_notes(now: Snapshot) -> list[str]:
    weight = now.row(now.network.snapshot_weightings)["objective"]
    if isinstance(snapshots := now.network.snapshots, pd.MultiIndex):
        period = snapshots.get_level_values(0)[now.position]
        weight *= now.network.investment_period_weightings["objective"][period]
    if weight == 1 or now.is_scheduled:
        return []
    return [f"Costs are per hour; the snapshot's weighting of {weight:g} is not applied."]


def _buses(now: Snapshot, notes: list[str]) -> pd.DataFrame:
    table, loads, shunts = (now.table(name) for name in ("buses", "loads", "shunt_impedances"))
    refuse_rows(
        loads.rename_axis("load"),
        (loads["active"] & loads["p_set"].isna()).to_numpy(),
        "p_set is empty at this snapshot; fill it in",
    )

    def drawn(units: pd.DataFrame, power: pd.Series, source: str) -> Floats:
        return by_bus(table.index, units["bus"], power.where(units["active"], 0.0), source)

    conductance, squared_kv = shunts["g"], shunts["bus"].map(table["v_nom"]) ** 2
    effect = "is load, as in PyPSA's lpf; its optimize ignores shunts"
    if now.is_scheduled:
        effect, conductance = "is left out, as in PyPSA's optimize", 0 * conductance
    notes += note_on(
        shunts["active"] & (shunts["g"] != 0), f"The conductance of shunt {{}} {effect}."
    )
    columns = {
        "load_mw": drawn(loads, -loads["sign"] * loads["p_set"], "the loads"),
        "shunt_mw": drawn(shunts, -shunts["sign"] * conductance * squared_kv, "the shunts"),
        "voltage_kv": table["v_nom"],
        "carrier": table["carrier"],
        "load_mvar": drawn(loads, -loads["sign"] * loads["q_set"], "the loads"),
        "shunt_mvar": drawn(shunts, shunts["b"] * squared_kv, "the shunts"),
        "min_voltage_pu": table["v_mag_pu_min"],
        "max_voltage_pu": table["v_mag_pu_max"],
    }
    if table["v_mag_pu"].notna().any():
        columns |= {"voltage_pu": table["v_mag_pu"], "angle_deg": np.degrees(table["v_ang"])}
    # PyPSA puts a bus without coordinates at (0, 0).
    placed = table.loc[(table["x"] != 0) | (table["y"] != 0), ["x", "y"]]
    if now.network.srid == _DEGREES_SRID:
        placed = placed.set_axis(["longitude", "latitude"], axis=1)
    elif len(placed):
        notes.append("The coordinates are not in degrees (EPSG:4326), and are kept as x and y.")
    return pd.DataFrame(columns, index=table.index).join(placed)


def _references(
    table: pd.DataFrame, branches: pd.DataFrame, generators: pd.DataFrame, notes: list[str]
) -> Flags:
    """PyPSA's choice on each island: the first slack generator, else generator, else bus."""
    buses, island = table.index.rename("bus"), islands_of(table, branches)
    units = generators[generators["in_service"]]
    feeds = positions(buses, units["bus"], "the generators")
    slack = feeds[(units["control"] == "Slack").to_numpy(dtype=bool)]
    chosen = first_on_each_island(island, slack, feeds, np.arange(len(buses)))
    assumed = np.setdiff1d(chosen[np.bincount(island) > 1], slack)
    notes += note_on(
        pd.Series(buses.isin(buses[assumed]), index=buses),
        "No generator is marked Slack on the island of bus {}, which is the reference as in PyPSA.",
    )
    return buses.isin(buses[chosen])
