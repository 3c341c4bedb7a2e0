"""From PowerWorld's objects to a `Grid`. What cannot be verified is refused or noted."""

import re
from math import nan

import numpy as np
import pandas as pd

from ccopf.core.arrays import Floats
from ccopf.core.notes import listing
from ccopf.errors import InputError
from ccopf.grid.grid import Grid
from ccopf.io.importing import Records, by_bus, note_on, unused_field_notes
from ccopf.io.matpower.conventions import as_in_matpower
from ccopf.io.powerworld.blocks import DC_LINES, HARMLESS_FIELDS, HARMLESS_OBJECTS

CLOSED = {"closed": True, "open": False}
YES = {"yes": True, "no": False}
_MODELS = {"none": 0, "cubic": 1, "piecewise linear": 2}
EXPORT = "in PowerWorld, save the case as a PSS/E .raw file and load that"
_BYPASSED = YES | {"bypassed": True, "not bypassed": False, "in service": False}


def generators_of(gen: Records, notes: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A cubic cost is fixed + fuel·(A + B·P + C·P² + D·P³) + O&M·P, per hour."""
    running, model = (
        gen.choice("genstatus", CLOSED, "closed"),
        gen.choice("gencostmodel", _MODELS, "none"),
    )
    is_cubic, is_piecewise = model == _MODELS["cubic"], model == _MODELS["piecewise linear"]
    a, b, c, d = (gen.number(f"genio{term}", 0.0) for term in "abcd")
    gen.refuse(
        is_cubic & ~gen.has("genfuelcost") & np.any([a, b, c, d], axis=0),
        "the cost needs GenFuelCost; add it",
    )
    fuel = gen.number("genfuelcost", 0.0)
    gen.refuse(
        running & is_cubic & (fuel * d != 0),
        "the cost has a cubic term; set GenIOD to 0, or use a piecewise linear cost",
    )
    fixed = gen.number("genfixedcost", 0.0) + fuel * a
    # Exports often give the sum of both fixed costs, and omit A.
    fixed = np.where(gen.has("genioa"), fixed, gen.number("gentotalfixedcosts", fixed))
    linear = fuel * b + gen.number("genvariableom", 0.0)
    columns = {
        "bus": gen.whole("busnum"),
        "min_mw": gen.number("genmwmin", 0.0),
        "max_mw": gen.number("genmwmax"),
        "p_mw": gen.number("genmwsetpoint", gen.number("genmw", 0.0)),
        "cost_per_h": np.where(is_cubic | is_piecewise, fixed, 0.0),
        "cost_per_mwh": np.where(is_cubic & (fuel * d == 0), linear, nan),
        "cost_per_mw2h": np.where(is_cubic & (fuel * d == 0), fuel * c, 0.0),
        "in_service": running,
    }
    table = pd.DataFrame(columns, index=np.arange(1, len(gen) + 1))
    if gen.has("genfueltype").any():
        table["carrier"] = gen.text("genfueltype")
    for rows, text in (
        (~gen.choice("genagcable", YES, "yes"), "Generator {} is off AGC, but may move here."),
        (
            ~gen.choice("genenforcemwlimits", YES, "yes"),
            "The MW limits of generator {} are not enforced in the file, but hold here.",
        ),
        (
            is_piecewise,
            "Each price in the bid curve of generator {} holds from its MW upwards, "
            "and the first one from 0.",
        ),
    ):
        notes += note_on(table["in_service"] & rows, text)
    curves = gen.cells("<bidcurve>")
    points = [
        (row + 1, *corner)
        for row in np.flatnonzero(is_piecewise)
        if curves[row]
        for corner in _corners(curves[row], gen.places[row])
    ]
    return table, pd.DataFrame(points, columns=["generator", "p_mw", "cost_per_h"])


def _corners(bids: list[list[str]], place: str) -> Floats:
    """MW and cost per hour, from pairs of MW and price. The last stretch runs on without end."""
    try:
        power, price = np.array(bids, dtype=float).T
    except ValueError:
        raise InputError(f"{place}: each line of a BidCurve must give MW and a price.") from None
    power = np.append(power, power[-1] + 1)
    return np.column_stack([power, np.cumsum([power[0] * price[0], *(price * np.diff(power))])])


def grid_of(objects: dict[str, Records], name: str) -> Grid:
    """Generators and branches are numbered from 1, in the file's order."""
    _refuse_unverified(objects)
    notes: list[str] = []
    base_mva = _base_mva(objects, notes)
    buses = _buses(objects)
    branches = _branches(objects["branch"], buses["voltage_kv"], base_mva, notes)
    generators, cost_points = generators_of(objects["gen"], notes)
    others = [
        kind
        for kind, records in objects.items()
        if len(records) and kind not in HARMLESS_FIELDS and not re.fullmatch(HARMLESS_OBJECTS, kind)
    ]
    if others:
        notes.append(f"These blocks are left out: {listing(others, 20)}.")
    notes += unused_field_notes(
        {kind: objects[kind].unused(harmless) for kind, harmless in HARMLESS_FIELDS.items()}
    )
    grid = Grid(
        buses,
        branches,
        generators,
        cost_points=cost_points,
        base_mva=base_mva,
        name=name,
        notes=notes,
    )
    return as_in_matpower(grid)


def _refuse_unverified(objects: dict[str, Records]) -> None:
    if not len(objects["bus"]):
        raise InputError("the file lists no buses; export the whole case.")
    if any(len(records) and re.fullmatch(DC_LINES, kind) for kind, records in objects.items()):
        raise InputError(f"DC lines are not read from an .aux file; {EXPORT}.")
    kinds = [(kind or "").lower() for kind in objects["branch"].text("branchdevicetype")]
    if kinds.count("transformerwinding") < 3 * len(objects["3wxformer"]):
        raise InputError(f"a three-winding transformer's windings are not branches; {EXPORT}.")
    for groups in (objects["area"], objects["zone"]):
        for name in {name for row in groups.rows for name in row}:
            if re.search("mult|scale", name) and not re.search("mva?r", name):
                groups.refuse(
                    groups.number(name, 1.0) != 1, f"{name} scales loads or costs; {EXPORT}"
                )


def _base_mva(objects: dict[str, Records], notes: list[str]) -> float:
    options, branch = objects["sim_solution_options_value"], objects["branch"]
    names = [(name or "").lower() for name in options.text("variablename")]
    stated = options.where(np.array([name == "mvabase" for name in names], dtype=bool))
    if len(stated):
        stated.refuse(stated.number("valuefield") <= 0, "MVABase must be above 0")
        return float(stated.number("valuefield")[-1])
    if branch.number("linephase", 0.0).any() or not branch.has("linex").all():
        notes.append("The file gives no MVABase, so the system's base is taken as 100 MVA.")
    return 100.0


def _buses(objects: dict[str, Records]) -> pd.DataFrame:
    bus, shunts = objects["bus"], objects["shunt"]
    labels, voltage_kv = pd.Index(bus.whole("busnum")), bus.number("busnomvolt", 0.0)
    kinds = np.array([(kind or "").lower() for kind in bus.text("buscat")])
    shunt_mw = shunts.number("ssnmw", 0.0) * shunts.choice("ssstatus", CLOSED, "closed")
    columns = {
        "load_mw": by_bus(
            labels, objects["load"].whole("busnum"), _net_mw(objects["load"]), "Load"
        ),
        "shunt_mw": bus.number("busg:1", bus.number("busg", 0.0))
        + by_bus(labels, shunts.whole("busnum"), shunt_mw, "Shunt"),
        "reference": bus.choice("busslack", YES, "no") | (kinds == "slack"),
        "in_service": bus.choice(
            "busstatus", {"connected": True, "disconnected": False}, "connected"
        ),
        "voltage_kv": np.where(voltage_kv > 0, voltage_kv, nan),
        "name": bus.text("busname"),
    }
    substations = objects["substation"]
    for axis in ("longitude", "latitude"):
        places = dict(zip(substations.text("subnum"), substations.number(axis, nan), strict=True))
        of_substation = np.array([places.get(number, nan) for number in bus.text("subnum")])
        columns[axis] = bus.number(axis, bus.number(f"sub{axis}", of_substation))
    return pd.DataFrame(columns, index=labels)


def _net_mw(loads: Records) -> Floats:
    """Constant power, current and impedance at 1 per unit, less the distributed generation."""
    parts = ("loadsmw", "loadimw", "loadzmw")
    is_split = np.any([loads.has(part) for part in parts], axis=0)
    loads.refuse(~is_split & ~loads.has("loadmw"), "the load has no LoadSMW; add it")
    drawn = np.where(
        is_split, sum(loads.number(p, 0.0) for p in parts), loads.number("loadmw", 0.0)
    )
    generated = loads.number("distmwinput", loads.number("distmw", 0.0))
    loads.refuse(
        (generated != 0) & ~loads.has("diststatus"),
        "distributed generation counts only if DistStatus is Closed; add that field",
    )
    generated *= loads.choice("diststatus", CLOSED, "open")
    return np.asarray((drawn - generated) * loads.choice("loadstatus", CLOSED, "closed"))


def _branches(
    branch: Records, voltage_kv: pd.Series, base_mva: float, notes: list[str]
) -> pd.DataFrame:
    reactance, tap = _on_system_base(branch, voltage_kv, base_mva)
    columns = {
        "from_bus": branch.whole("busnum"),
        "to_bus": branch.whole("busnum:1"),
        "reactance_pu": np.where(branch.choice("seriescapstatus", _BYPASSED, "no"), 0.0, reactance),
        "rating_mw": branch.number("lineamva", 0.0),
        "emergency_rating_mw": branch.number("lineamva:2", 0.0),
        "tap": tap,
        "shift_deg": branch.number("linephase", 0.0),
        "in_service": branch.choice("linestatus", CLOSED, "closed"),
        "circuit": branch.text("linecircuit"),
    }
    table = pd.DataFrame(columns, index=np.arange(1, len(branch) + 1))
    for rows, text in (
        (
            ~branch.choice("linemonele", YES, "yes") & (table["rating_mw"] > 0),
            "Branch {} is not monitored in the file, but its rating holds here.",
        ),
        (
            branch.number("xftablenum", 0.0) != 0,
            "The impedance correction tables are left out: branch {} has its nominal impedance.",
        ),
    ):
        notes += note_on(table["in_service"] & rows, text)
    return table


def _on_system_base(
    branch: Records, voltage_kv: pd.Series, base_mva: float
) -> tuple[Floats, Floats]:
    """LineX and LineTap. A transformer may give LineX:1 and LineTap:1, on its own bases, instead.

    With t = tap · own kV / bus kV at each end, the ratio is t₁/t₂ and the reactance
    x · t₂² · system MVA / own MVA.
    """

    def fixed_ratio(end: str) -> Floats:
        bus_kv = voltage_kv.reindex(branch.whole(f"busnum{end}")).to_numpy(dtype=float)
        own_kv = branch.number(f"xfnominalkv{end}", 0.0)
        return branch.number(f"xffixedtap{end}", 1.0) * np.where(own_kv > 0, own_kv / bus_kv, 1.0)

    moving, first, second = branch.number("linetap:1", 1.0), fixed_ratio(""), fixed_ratio(":1")
    is_own, own_mva = ~branch.has("linex"), branch.number("xfmvabase", 0.0)
    branch.refuse(
        is_own & ~(branch.has("linex:1") & (own_mva > 0)),
        "the branch needs LineX, or LineX:1 and XFMVABase; add them",
    )
    branch.refuse(
        (is_own | ~branch.has("linetap")) & ~((first > 0) & (second > 0)),
        "the taps, and the nominal voltages of both buses, must be above 0",
    )
    branch.refuse(
        ~branch.has("linetap") & (moving != 1) & (branch.number("xffixedtap", 1.0) != 1),
        f"a fixed and a moving tap on one winding are not read; export LineTap too or, {EXPORT}",
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        converted = branch.number("linex:1", nan) * second**2 * base_mva / own_mva
        return branch.number("linex", converted), branch.number("linetap", moving * first / second)
