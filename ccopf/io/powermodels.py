"""A PowerModels network, under its own indices."""

from math import degrees, inf, nan
from typing import Any

import numpy as np
import pandas as pd

from ccopf.core.arrays import Floats
from ccopf.errors import InputError
from ccopf.grid.grid import Grid
from ccopf.io.importing import Records, by_bus, left_out, note_on, unused_field_notes
from ccopf.io.matpower.case import CaseTable
from ccopf.io.matpower.columns import BUS, COST
from ccopf.io.matpower.conventions import RAMP_RATES, as_in_matpower, ramp_columns
from ccopf.io.matpower.tables import generator_costs, link_costs

_ALWAYS_HARMLESS = r"index|source_id|name|mu_\w+|\w+_start|startup|shutdown|ncost|area|zone|owner"
# Results, names, reactive controls, and what only commitment needs.
_HARMLESS = {
    "bus": r"bus_i|lam_[pq]|(bus_)?name",
    "load": "",
    "shunt": "dispatchable",
    "gen": r"mbase|pc[12]|qc[12]m(in|ax)|ramp_q|apf|(gen)?(fuel|type)",
    "branch": r"transformer|rate_b|[pq][ft]",
    "switch": "[pq]sw",
    "dcline": r"pt|[qv][ft]|qm(in|ax)[ft]|mp_pm(in|ax)",
}


class _Network:
    """The components, each kind in the order of its indices, and the units that they are in."""

    def __init__(self, content: dict[str, Any]) -> None:
        top = Records([content], ["the network"])
        self.base_mva = float(top.number("baseMVA")[0])
        top.refuse(np.array([self.base_mva <= 0]), "baseMVA must be above 0")
        is_per_unit = top.flag("per_unit", None)[0]
        self.mw = self.base_mva if is_per_unit else 1.0
        self.deg = degrees(1.0) if is_per_unit else 1.0
        self.records = {kind: _records(kind, content.get(kind) or {}) for kind in _HARMLESS}
        self.notes: list[str] = []


def from_powermodels(content: dict[str, Any], name: str) -> Grid:
    network = _Network(content)
    buses, branches = _buses(network), _branches(network)
    for end in ("from", "to"):
        injected = branches.pop(f"{end}_mvar") * branches["in_service"]
        buses["shunt_mvar"] += by_bus(buses.index, branches[f"{end}_bus"], injected, "the branches")
    generators, cost_points = _generators(network)
    links = _links(network)
    others = {
        kind: len(rows)
        for kind, rows in content.items()
        if isinstance(rows, dict | list) and kind not in (*_HARMLESS, "areas", "source_version")
    }
    unused = {
        kind: records.unused(f"{_ALWAYS_HARMLESS}|{_HARMLESS[kind]}")
        for kind, records in network.records.items()
    }
    grid = Grid(
        buses,
        branches,
        generators,
        cost_points=cost_points,
        links=links,
        base_mva=network.base_mva,
        name=name,
        notes=network.notes + left_out(others) + unused_field_notes(unused),
    )
    return as_in_matpower(grid)


def _records(kind: str, rows: Any) -> Records:
    if not (isinstance(rows, dict) and all(isinstance(row, dict) for row in rows.values())):
        raise InputError(f"{kind} does not hold components by index; export the network again.")
    places = [f"{kind} {key}" for key in rows]
    records = Records([{"index": key} | row for key, row in rows.items()], places)
    order = np.argsort(records.whole("index"))
    return Records([records.rows[i] for i in order], [places[i] for i in order])


def _buses(network: _Network) -> pd.DataFrame:
    bus = network.records["bus"]
    labels, kind = pd.Index(bus.whole("index")), bus.whole("bus_type", among=range(1, 5))
    bus.refuse(labels.duplicated(), "its index is used twice; give each bus its own")

    def total(kind: str, field: str) -> Floats:
        records = network.records[kind]
        amounts = records.number(field, None if field == "pd" else 0.0) * network.mw
        amounts *= records.number("status", 1.0) != 0
        return by_bus(labels, records.whole(f"{kind}_bus"), amounts, f"the {kind}s")

    voltage_kv = bus.number("base_kv", 0.0)
    columns = {
        "load_mw": total("load", "pd"),
        "shunt_mw": total("shunt", "gs"),
        "reference": kind == BUS["REF"],
        "in_service": kind != BUS["NONE"],
        "voltage_kv": np.where(voltage_kv > 0, voltage_kv, nan),
        "load_mvar": total("load", "qd"),
        "shunt_mvar": total("shunt", "bs"),
        "min_voltage_pu": bus.number("vmin", nan),
        "max_voltage_pu": bus.number("vmax", nan),
        "voltage_pu": bus.number("vm", nan),
        "angle_deg": bus.number("va", nan) * network.deg,
    }
    names = {"name": bus.text("name")} if bus.has("name").any() else {}
    return pd.DataFrame(columns | names, index=labels)


def _branches(network: _Network) -> pd.DataFrame:
    """A switch is a rigid branch, numbered after the others."""
    branch, switch = network.records["branch"], network.records["switch"]
    b_from, b_to = branch.number("b_fr", 0.0), branch.number("b_to", 0.0)
    tap = branch.number("tap", 1.0)
    columns = {
        "from_bus": branch.whole("f_bus"),
        "to_bus": branch.whole("t_bus"),
        "reactance_pu": branch.number("br_x"),
        "rating_mw": branch.number("rate_a", 0.0) * network.mw,
        "emergency_rating_mw": branch.number("rate_c", 0.0) * network.mw,
        "tap": tap,
        "shift_deg": branch.number("shift", 0.0) * network.deg,
        "angle_min_deg": branch.number("angmin", -inf) * network.deg,
        "angle_max_deg": branch.number("angmax", inf) * network.deg,
        "in_service": branch.flag("br_status"),
        "resistance_pu": branch.number("br_r", 0.0),
        "charging_pu": 2 * b_to,
        "conductance_pu": branch.number("g_fr", 0.0) + branch.number("g_to", 0.0),
        "from_mvar": (b_from - b_to) / np.where(tap == 0, 1.0, tap) ** 2 * network.base_mva,
        "to_mvar": 0.0,
    }
    branches = pd.DataFrame(columns, index=branch.whole("index"))
    if not len(switch):
        return branches
    columns = dict.fromkeys(columns, 0.0) | {
        "from_bus": switch.whole("f_bus"),
        "to_bus": switch.whole("t_bus"),
        "rating_mw": switch.number("thermal_rating", 0.0) * network.mw,
        "in_service": switch.flag("status") & switch.flag("state"),
        "name": [f"switch {index}" for index in switch.whole("index")],
    }
    labels = max(branches.index, default=0) + 1 + np.arange(len(switch))
    return pd.concat([branches, pd.DataFrame(columns, index=labels)])


def _generators(network: _Network) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    gen, bus = network.records["gen"], network.records["bus"]
    at, running = gen.whole("gen_bus"), gen.number("gen_status", 1.0) != 0
    at_pq_bus = np.isin(at, bus.whole("index")[bus.whole("bus_type") == BUS["PQ"]])
    # JSON has no infinity, so a limit that is infinite is written as null.
    columns = {
        "bus": at,
        "min_mw": gen.number("pmin", -inf) * network.mw,
        "max_mw": gen.number("pmax", inf) * network.mw,
        "p_mw": gen.number("pg", 0.0) * network.mw,
        "in_service": running,
        "voltage_pu": np.where(at_pq_bus, nan, gen.number("vg", nan)),
        "q_mvar": gen.number("qg", 0.0) * network.mw,
        "min_mvar": gen.number("qmin", -inf) * network.mw,
        "max_mvar": gen.number("qmax", inf) * network.mw,
    }
    rates = np.array([gen.number(name.lower(), 0.0) for name in RAMP_RATES]) * network.mw
    columns |= ramp_columns(rates, network.notes)
    costs, points = generator_costs(_cost_table(network, "gen"), running, network.notes)
    table = pd.DataFrame(columns | costs, index=gen.whole("index"))
    table.loc[~gen.has("cost"), "cost_per_mwh"] = nan
    network.notes += note_on(
        table["in_service"] & ~(gen.has("pmin") & gen.has("pmax")),
        "Where pmin or pmax is missing there is no limit: generator {}.",
    )
    return table, points


def _links(network: _Network) -> pd.DataFrame | None:
    """pf and pt enter the line, each within its limits, and (1 − loss1)·pf + pt = loss0."""
    line = network.records["dcline"]
    if not len(line):
        return None
    running, efficiency = line.flag("br_status"), 1 - line.number("loss1", 0.0)
    line.refuse(efficiency <= 0, "loss1 is a share of the flow; give one below 1")
    loss = line.number("loss0", 0.0)
    low = np.maximum(line.number("pminf", -inf), (loss - line.number("pmaxt", inf)) / efficiency)
    high = np.minimum(line.number("pmaxf", inf), (loss - line.number("pmint", -inf)) / efficiency)
    columns = {
        "from_bus": line.whole("f_bus"),
        "to_bus": line.whole("t_bus"),
        # The two ends' limits on a line with a fixed transfer cross by a rounding error.
        "min_mw": np.where(np.isclose(low, high), high, low) * network.mw,
        "max_mw": high * network.mw,
        "p_mw": line.number("pf", 0.0) * network.mw,
        "efficiency": efficiency,
        "loss_mw": loss * network.mw,
        "cost_per_mwh": link_costs(_cost_table(network, "dcline"), running, network.notes),
        "in_service": running,
    }
    return pd.DataFrame(columns, index=line.whole("index"))


def _cost_table(network: _Network, kind: str) -> CaseTable:
    """The costs as MATPOWER's table would hold them, over MW."""
    units, rows = network.records[kind], []
    models = units.whole("model", COST["POLYNOMIAL"], among=(1, 2))
    for place, model, cost in zip(units.places, models, units.cells("cost"), strict=True):
        try:
            entries = np.array(cost or [], dtype=float).ravel()
        except (TypeError, ValueError):
            raise InputError(f"{place}: cost is no list of numbers; correct it.") from None
        if model == COST["PW_LINEAR"]:
            entries[::2] *= network.mw
            rows.append([model, 0, 0, len(entries) / 2, *entries])
        else:
            entries /= network.mw ** np.arange(len(entries))[::-1]
            rows.append([model, 0, 0, len(entries), *entries])
    values = np.zeros((len(rows), max(map(len, rows), default=0)))
    for padded, row in zip(values, rows, strict=True):
        padded[: len(row)] = row
    return CaseTable(f"the {kind} costs", values, COST, pd.Index(units.whole("index")))
