"""A PyPSA network at one snapshot, as the problem that `Network.optimize` would solve there."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ccopf.arrays import picker
from ccopf.errors import InputError
from ccopf.grid.equations import components
from ccopf.grid.grid import Grid
from ccopf.grid.labels import positions
from ccopf.grid.schema import refuse_rows
from ccopf.io.importers.pypsa_snapshot import Snapshot, snapshot_of
from ccopf.io.importers.pypsa_units import capacity, generators_of, links_of
from ccopf.io.importers.support import calling, left_out, note_on
from ccopf.io.text import check_size

# PyPSA's per-unit impedances are on 1 MVA.
_BASE_MVA = 100.0
_DEGREES_SRID = 4326
_LEFT_OUT = ("storage_units", "stores", "processes", "global_constraints")

# Angle limits of 0 and 0 would mean no limit, so those that block a branch are this far apart.
_HAIR_DEG = 1e-12


def read_pypsa(path: Path, snapshot: object) -> Grid:
    """A CSV folder or a netCDF file."""
    for file in path.glob("*.csv") if path.is_dir() else [path]:
        check_size(file)
    with calling("pypsa", extra="pypsa", purpose=f"the PyPSA network {path}") as pypsa:
        # On reading an older file, PyPSA would otherwise ask the internet for its latest version.
        with pypsa.option_context("general.allow_network_requests", False):
            network = pypsa.Network(path.resolve())
        if network.c.buses.static.empty:
            raise InputError(f"{path} holds no PyPSA network; give one that PyPSA exported.")
    return from_pypsa(network, snapshot, path.resolve().stem)


def from_pypsa(network: Any, snapshot: object, fallback_name: str = "pypsa") -> Grid:
    with calling("pypsa", extra="pypsa", purpose="this PyPSA network") as pypsa:
        now = snapshot_of(network, pypsa.Network(), snapshot)
        notes = _network_notes(now)
        buses, branches = _buses(now, notes), _branches(now, notes)
        generators, cost_points = generators_of(now, notes)
        links = links_of(now, notes)
    costs = [generators["cost_per_mwh"], generators["cost_per_mw2h"], links["cost_per_mwh"]]
    if cost_points.empty and not any(column.any() for column in costs):
        generators["cost_per_mwh"] = np.nan
    buses["reference"] = _references(buses.index, branches, generators, notes)
    return Grid(
        buses,
        branches,
        generators.drop(columns="slack"),
        cost_points=cost_points,
        links=links,
        base_mva=_BASE_MVA,
        name=network.name if network.name not in ("", "Unnamed Network") else fallback_name,
        notes=notes,
    )


def _network_notes(now: Snapshot) -> list[str]:
    counts = {
        each.list_name.replace("_", " "): len(each.static)
        for each in now.network.components.values()
        if each.list_name in _LEFT_OUT
    }
    notes = left_out(counts)
    weight = now.network.snapshot_weightings["objective"].iloc[now.position]
    if weight != 1:
        notes.append(f"Costs are per hour; the snapshot's weighting of {weight:g} is not applied.")
    return notes


def _buses(now: Snapshot, notes: list[str]) -> pd.DataFrame:
    table, loads, shunts = (now.table(name) for name in ("buses", "loads", "shunt_impedances"))
    refuse_rows(
        loads.rename_axis("load"),
        (loads["active"] & loads["p_set"].isna()).to_numpy(),
        "p_set is empty at this snapshot; fill it in",
    )

    def drawn(units: pd.DataFrame, power_mw: pd.Series, source: str) -> Any:
        weights = (-units["sign"] * power_mw).where(units["active"], 0.0).to_numpy(dtype=float)
        at = positions(table.index.rename("bus"), units["bus"], source)
        return np.bincount(at, weights, len(table))

    conductance = shunts["g"] * shunts["bus"].map(table["v_nom"]) ** 2
    notes += note_on(
        shunts["active"] & (shunts["g"] != 0),
        "The conductance of shunt {} is load, as in PyPSA's lpf; its optimize ignores shunts.",
    )
    columns = {
        "load_mw": drawn(loads, loads["p_set"], "the loads"),
        "shunt_mw": drawn(shunts, conductance, "the shunt impedances"),
        "voltage_kv": table["v_nom"],
        "carrier": table["carrier"],
    }
    # PyPSA puts a bus without coordinates at (0, 0).
    placed = table.loc[(table["x"] != 0) | (table["y"] != 0), ["x", "y"]]
    if now.network.srid == _DEGREES_SRID:
        placed = placed.set_axis(["longitude", "latitude"], axis=1)
    elif len(placed):
        notes.append("The coordinates are not in degrees (EPSG:4326), and are kept as x and y.")
    return pd.DataFrame(columns, index=table.index).join(placed)


def _branches(now: Snapshot, notes: list[str]) -> pd.DataFrame:
    lines, transformers = now.table("lines"), now.table("transformers")
    kinds = [
        lines.assign(tap_ratio=1.0, phase_shift=0.0).rename("Line {}".format),
        transformers.rename("Transformer {}".format),
    ]
    table = pd.concat([kind for kind in kinds if len(kind)] or kinds[:1]).rename_axis("branch")
    active, shift = table["active"].astype(bool), table["phase_shift"]
    carrier = table["bus0"].map(now.table("buses")["carrier"])
    impedance = table["x_pu_eff"].where(carrier != "DC", table["r_pu_eff"]) * _BASE_MVA
    refuse_rows(
        table,
        (active & carrier.notna() & ~np.isfinite(impedance)).to_numpy(),
        "its per-unit impedance is undefined; give x, and s_nom or its bus's v_nom above 0",
    )
    rating = capacity(table, "s_nom", "branch", notes) * table["s_max_pu"]
    refuse_rows(
        table, (active & rating.isna()).to_numpy(), "s_nom or s_max_pu is empty; fill it in"
    )

    # A rating of 0 would mean no limit here. Angle limits at the shift hold the flow at 0 instead.
    blocked = rating == 0
    refuse_rows(
        table,
        (active & blocked & (impedance == 0)).to_numpy(),
        "it has neither a rating nor an impedance; give it both, or make it inactive",
    )
    notes += note_on(
        active & blocked,
        "{} has a rating of 0, so a dispatch must leave it empty, as in PyPSA, and its risk is "
        "not measured; for no limit, set s_nom to infinity.",
    )
    notes += note_on(
        active & ~carrier.isin(["AC", "DC", np.nan]),
        "{} is at a bus whose carrier is neither AC nor DC, and is taken as AC.",
    )
    if "phase_shift_min" in table:
        notes += note_on(
            active & (table["phase_shift_min"] < table["phase_shift_max"]),
            "The phase shift of {} is not optimised, but held at phase_shift.",
        )
    widest = table["v_ang_max"].where(carrier != "DC", np.inf)
    columns = {
        "from_bus": table["bus0"],
        "to_bus": table["bus1"],
        "reactance_pu": (impedance / table["tap_ratio"]).where(np.isfinite(impedance), 0.0),
        "rating_mw": rating,
        "tap": table["tap_ratio"],
        "shift_deg": shift,
        "angle_min_deg": shift.where(blocked, -widest),
        "angle_max_deg": (shift + _HAIR_DEG).where(blocked, widest),
        "in_service": active,
    }
    return pd.DataFrame(columns)


def _references(
    buses: pd.Index, branches: pd.DataFrame, generators: pd.DataFrame, notes: list[str]
) -> Any:
    """PyPSA's choice on each island: the first slack generator, else generator, else bus."""
    buses, live = buses.rename("bus"), branches[branches["in_service"]]
    starts, ends = (positions(buses, live[end], "the branches") for end in ("from_bus", "to_bus"))
    island = components(picker(starts, len(buses)) - picker(ends, len(buses)))
    units = generators[generators["in_service"]]
    feeds = positions(buses, units["bus"], "the generators")
    slack = feeds[units["slack"].to_numpy(dtype=bool)]
    candidates = np.concatenate([slack, feeds, np.arange(len(buses))])
    chosen = candidates[np.unique(island[candidates], return_index=True)[1]]
    assumed = np.setdiff1d(chosen[np.bincount(island) > 1], slack)
    notes += note_on(
        pd.Series(buses.isin(buses[assumed]), index=buses),
        "No generator is marked Slack on the island of bus {}, which is the reference as in PyPSA.",
    )
    return buses.isin(buses[chosen])
