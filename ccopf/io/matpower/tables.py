"""From a MATPOWER case file, `.m` or `.mat`, to a `Grid`."""

from pathlib import Path

import numpy as np
import pandas as pd

from ccopf.core.arrays import Flags, Floats
from ccopf.core.notes import listing
from ccopf.errors import InputError
from ccopf.grid.grid import Grid, angle_limits_deg
from ccopf.io.importing import naming
from ccopf.io.matpower.binary import variables_of
from ccopf.io.matpower.case import Case, CaseTable, case_among, unused_notes
from ccopf.io.matpower.columns import BRANCH, BUS, COST, DCLINE, GEN
from ccopf.io.matpower.conventions import RAMP_RATES, as_in_matpower, ramp_columns
from ccopf.io.matpower.program import results_of
from ccopf.io.matpower.values import Value
from ccopf.io.text import read_bytes, read_text


def generator_costs(
    table: CaseTable, running: Flags, notes: list[str]
) -> tuple[dict[str, Floats], pd.DataFrame | None]:
    """The generators' cost columns, and their cost points."""
    count = len(running)
    if not len(table):
        return {}, None
    if len(table) not in (count, 2 * count):
        raise InputError(
            f"mpc.gencost has {len(table)} rows for {count} generators; give each generator one."
        )
    if len(table) > count:
        notes.append("The costs of reactive power in mpc.gencost are left out.")
    table = CaseTable(table.name, table.values[:count], COST, table.labels)
    terms, points = _curves(table)
    higher = terms[:, 3:].any(axis=1)
    table.refuse(
        higher & running,
        "the cost has a cubic or higher term; give a quadratic or piecewise-linear cost",
    )
    terms[higher, :3] = 0.0, np.nan, 0.0
    names = ("cost_per_h", "cost_per_mwh", "cost_per_mw2h")
    return dict(zip(names, terms.T, strict=False)), points


def link_costs(table: CaseTable, running: Flags, notes: list[str]) -> Floats:
    """The DC lines' cost per MWh. A link's cost is proportional to its transfer."""
    if not len(table):
        return np.zeros(len(running))
    if len(table) != len(running):
        raise InputError(
            f"mpc.dclinecost has {len(table)} rows for {len(running)} DC lines; give each one."
        )
    terms, points = _curves(table)
    slope, inexact = terms[:, 1], np.count_nonzero(np.delete(terms, 1, axis=1), axis=1) > 0
    labels = table.row_numbers()
    for row in np.flatnonzero(labels.isin(points.index)).tolist():
        power, cost = points.loc[labels[[row]]].to_numpy().T
        slope[row] = (cost[-1] - cost[0]) / (power[-1] - power[0] or np.inf)
        inexact[row] = not np.allclose(cost, slope[row] * power)
    if (inexact & running).any():
        notes.append(
            f"Of the cost of DC line {listing(labels[inexact & running])}, only the "
            "linear term is kept (for a piecewise cost, the mean slope)."
        )
    return slope


def _curves(table: CaseTable) -> tuple[Floats, pd.DataFrame]:
    """Each row's polynomial terms, the constant first, and the points of the piecewise rows."""
    model, count = table["MODEL"], table.whole("NCOST")
    piecewise = model == COST["PW_LINEAR"]
    table.refuse(
        ~piecewise & (model != COST["POLYNOMIAL"]), "MODEL must be 1 (piecewise) or 2 (polynomial)"
    )
    entries = table.values[:, COST["COST"] - 1 :]
    used = np.where(piecewise, 2 * count, count)
    table.refuse((used < 0) | (used > entries.shape[1]), "NCOST does not fit the row; correct it")
    table.refuse(piecewise & (count < 2), "a piecewise cost needs two points or more")
    given = np.arange(entries.shape[1]) < used[:, None]
    unusable = np.count_nonzero(given & ~np.isfinite(entries), axis=1) > 0
    table.refuse(unusable, "a cost is not finite; correct it")

    terms = np.zeros((len(table), max(3, entries.shape[1])))
    rows, places = np.nonzero(given & ~piecewise[:, None])
    terms[rows, count[rows] - 1 - places] = entries[rows, places]
    owners = table.row_numbers()[piecewise].repeat(count[piecewise])
    corners = entries[given & piecewise[:, None]].reshape(-1, 2)
    return terms, pd.DataFrame(corners, index=owners, columns=["p_mw", "cost_per_h"])


def grid_of(case: Case, name: str) -> Grid:
    """The case's network and costs. Branches, generators and links go by their 1-based rows."""
    base = case.table("baseMVA", {}).values
    if base.size != 1:
        raise InputError("mpc.baseMVA must be one number, such as 100.")
    buses, branches, generators = _buses(case), _branches(case), _generators(case)
    running = generators["in_service"].to_numpy()
    costs, cost_points = generator_costs(case.table("gencost", COST), running, case.notes)
    links = _links(case)
    grid = Grid(
        buses,
        branches,
        generators.assign(**costs),
        cost_points=cost_points,
        links=links,
        interfaces=_interfaces(case),
        base_mva=float(base[0, 0]),
        name=name,
        notes=case.notes + unused_notes(case),
    )
    return as_in_matpower(grid)


def _buses(case: Case) -> pd.DataFrame:
    bus = case.table("bus", BUS)
    kind = bus["BUS_TYPE"]
    bus.refuse(~np.isin(kind, (1, 2, 3, 4)), "BUS_TYPE must be 1, 2, 3 or 4")
    columns = {
        "load_mw": bus["PD"],
        "shunt_mw": bus["GS"],
        "reference": kind == BUS["REF"],
        "in_service": kind != BUS["NONE"],
    }
    columns |= bus.optional(
        load_mvar="QD",
        shunt_mvar="BS",
        min_voltage_pu="VMIN",
        max_voltage_pu="VMAX",
        voltage_pu="VM",
        angle_deg="VA",
    )
    buses = pd.DataFrame(columns, index=bus.whole("BUS_I"))
    if bus.has("BASE_KV"):
        voltage = bus.values[:, BUS["BASE_KV"] - 1]
        buses["voltage_kv"] = np.where(voltage > 0, voltage, np.nan)
    if bus.has("BUS_AREA") and len(set(areas := bus.values[:, BUS["BUS_AREA"] - 1])) > 1:
        buses["area"] = pd.Series(areas).convert_dtypes().tolist()
    if names := case.texts("bus_name", len(bus)):
        buses["name"] = names
    return buses


def _branches(case: Case) -> pd.DataFrame:
    branch = case.table("branch", BRANCH)
    status = branch["BR_STATUS"]
    branch.refuse(~np.isin(status, (0, 1)), "BR_STATUS must be 0 or 1")
    angle_min, angle_max = _angle_limits(case, branch)
    columns = {
        "from_bus": branch.whole("F_BUS"),
        "to_bus": branch.whole("T_BUS"),
        "reactance_pu": branch["BR_X"],
        "rating_mw": branch["RATE_A"],
        "emergency_rating_mw": branch["RATE_C"].clip(min=0),
        "tap": branch["TAP"],
        "shift_deg": branch["SHIFT"],
        "angle_min_deg": angle_min,
        "angle_max_deg": angle_max,
        "in_service": status == 1,
    }
    columns |= branch.optional(resistance_pu="BR_R", charging_pu="BR_B")
    return pd.DataFrame(columns, index=branch.row_numbers())


def _angle_limits(case: Case, branch: CaseTable) -> tuple[Floats, Floats]:
    unlimited = np.full(len(branch), np.inf)
    if not branch.has("ANGMAX"):
        return -unlimited, unlimited
    low, high = angle_limits_deg(branch["ANGMIN"], branch["ANGMAX"])
    if _is_version_1(case) and np.isfinite([low, high]).any():
        case.notes.append(
            "The case is read as version 1, which has no angle limits; if columns 12 and 13 of "
            "its branches are limits, set mpc.version = '2'."
        )
        return -unlimited, unlimited
    return low, high


def _is_version_1(case: Case) -> bool:
    """Without a version field, MATPOWER goes by the width of the generator table."""
    if not case.has("version"):
        return not case.table("gen", GEN).has("APF")
    version = case.needed("version")
    return isinstance(version, str) and version == "1"


def _generators(case: Case) -> pd.DataFrame:
    gen = case.table("gen", GEN)
    columns = {
        "bus": gen.whole("GEN_BUS"),
        "min_mw": gen["PMIN"],
        "max_mw": gen["PMAX"],
        "p_mw": gen["PG"],
        "in_service": gen["GEN_STATUS"] > 0,
    }
    columns |= gen.optional(voltage_pu="VG", q_mvar="QG", min_mvar="QMIN", max_mvar="QMAX")
    rates = [gen.optional(rate=name).get("rate", np.zeros(len(gen))) for name in RAMP_RATES]
    columns |= ramp_columns(np.array(rates), case.notes)
    generators = pd.DataFrame(columns, index=gen.row_numbers())
    if "voltage_pu" in generators:
        bus = case.table("bus", BUS)
        uncontrolled = generators["bus"].isin(bus["BUS_I"][bus["BUS_TYPE"] == BUS["PQ"]])
        generators.loc[uncontrolled, "voltage_pu"] = np.nan
    fuels, kinds = case.texts("genfuel", len(gen)), case.texts("gentype", len(gen))
    texts = {"carrier": fuels or kinds, "unit_type": kinds}
    loads = generators["in_service"] & (gen["PMIN"] < 0) & (gen["PMAX"] == 0)
    if loads.any():
        case.notes.append(
            f"Generator {listing(generators.index[loads])} is a dispatchable load; it stays a "
            "generator with negative output, and does not count as load."
        )
    return generators.assign(**{column: cells for column, cells in texts.items() if cells})


def _links(case: Case) -> pd.DataFrame | None:
    line = case.table("dcline", DCLINE)
    if not len(line):
        return None
    running, efficiency = line["BR_STATUS"] > 0, 1 - line["LOSS1"]
    line.refuse(running & (efficiency <= 0), "LOSS1 is a share of the flow; give one below 1")

    def at_from_end(limit_mw: Floats) -> Floats:
        """`toggle_dcline` applies a negative limit to the power that reaches the "to" end."""
        reverse = (limit_mw < 0) & (efficiency > 0)
        return np.divide(limit_mw + line["LOSS0"], efficiency, out=limit_mw.copy(), where=reverse)

    columns = {
        "from_bus": line.whole("F_BUS"),
        "to_bus": line.whole("T_BUS"),
        "min_mw": at_from_end(line["PMIN"]),
        "max_mw": at_from_end(line["PMAX"]),
        "p_mw": line["PF"],
        "efficiency": efficiency,
        "loss_mw": line["LOSS0"],
        "cost_per_mwh": link_costs(case.table("dclinecost", COST), running, case.notes),
        "in_service": running,
    }
    return pd.DataFrame(columns, index=line.row_numbers())


def _interfaces(case: Case) -> pd.DataFrame | None:
    """`mpc.if`. As in MATPOWER, an interface that has no limits is not watched."""
    if not case.has("if"):
        return None
    fields = case.needed("if")
    if not isinstance(fields, dict) or not {"map", "lims"} <= fields.keys():
        raise InputError("mpc.if needs the fields map and lims; give both, or leave it out.")
    parts = Case({f"if.{name}": value for name, value in fields.items()})
    members = parts.table("if.map", {"interface": 1, "branch": 2})
    limits = parts.table("if.lims", {"interface": 1, "min_mw": 2, "max_mw": 3})
    names, signed, limited = (
        members.whole("interface"),
        members.whole("branch"),
        limits.whole("interface"),
    )
    limits.refuse(~np.isin(limited, names), "the interface has no branch in mpc.if.map; add them")
    limits.refuse(pd.Index(limited).duplicated(), "the interface has limits already; keep one row")
    table = pd.DataFrame({"branch": np.abs(signed), "weight": np.sign(signed)}, names)
    table = table.join(pd.DataFrame({name: limits[name] for name in ("min_mw", "max_mw")}, limited))
    return table.rename_axis("interface")


def read_m(path: Path) -> Grid:
    text = read_text(path, comment="%")
    with naming(path):
        return _grid(results_of(text), path)


def read_mat(path: Path) -> Grid:
    data = read_bytes(path)
    with naming(path):
        return _grid(variables_of(data), path)


def _grid(variables: dict[str, Value], path: Path) -> Grid:
    case = case_among(variables)
    if case.has("dcline"):
        case.notes.append(
            "The DC lines are controllable transfers, as after MATPOWER's toggle_dcline; "
            "without that call MATPOWER ignores them."
        )
    return grid_of(case, path.stem)
