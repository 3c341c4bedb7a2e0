"""From the records of a PSS/E case to a `Grid`. An empty or omitted field has PSS/E's default."""

import re

import numpy as np
import pandas as pd

from ccopf.core.arrays import Floats
from ccopf.core.notes import listing
from ccopf.grid.grid import Grid
from ccopf.io.importing import Records, by_bus, note_on, unused_field_notes
from ccopf.io.matpower.conventions import as_in_matpower
from ccopf.io.psse.branches import branches_of, links_of
from ccopf.io.psse.sections import NEWEST, TITLES, Sections, lines_of

_LOAD_BUS, _SWING_BUS, _ISOLATED = 1, 3, 4
_NO_LIMIT = 9999.0
# Solver settings and groupings. A correction table is noted at the transformers that use it.
_HARMLESS_SECTIONS = (
    "settings general gauss newton adjust tysl solver rating impcor msline zone iatrans owner"
)


def grid_of(case: Sections, name: str) -> Grid:
    """Generators, branches and links are numbered from 1."""
    buses = _buses(case)
    generators = _generators(case, buses)
    branches, stars = branches_of(case, buses["voltage_kv"])
    buses = buses.drop(columns="type")
    if len(stars):
        buses = pd.concat([buses, stars.assign(load_mvar=0.0, shunt_mvar=0.0)])
    for end in ("from", "to"):
        injected = branches.pop(f"{end}_mvar") * branches["in_service"]
        buses["shunt_mvar"] += by_bus(buses.index, branches[f"{end}_bus"], injected, "the branches")
    links = links_of(case)
    notes = case.notes + _unused_notes(case)
    grid = Grid(
        buses, branches, generators, links=links, base_mva=case.base_mva, name=name, notes=notes
    )
    return as_in_matpower(grid)


def _buses(case: Sections) -> pd.DataFrame:
    bus, loads, fixed, switched = (case[name] for name in ("bus", "load", "fixshunt", "swshunt"))
    numbers, kind = pd.Index(bus.whole("ibus")), bus.whole("ide", _LOAD_BUS, among=range(1, 5))
    bus.refuse(numbers.duplicated(), "this bus is listed twice; give each bus one record")

    def total(records: Records, *fields: str, share: Floats | float = 1.0) -> Floats:
        amounts = sum(records.number(field, 0.0) for field in fields) * share * records.flag("stat")
        return by_bus(numbers, records.whole("ibus"), amounts, "the loads and shunts")

    generating = loads.flag("dgenm", 0).astype(float)
    voltage_kv = bus.number("baskv", 0.0)
    columns = {
        "type": kind,
        "load_mw": total(loads, "pl", "ip", "yp") - total(loads, "dgenp", share=generating),
        "shunt_mw": bus.number("gl", 0.0) + total(fixed, "gl"),
        "reference": kind == _SWING_BUS,
        "in_service": kind != _ISOLATED,
        "voltage_kv": np.where(voltage_kv > 0, voltage_kv, np.nan),
        "name": bus.text("name"),
        "load_mvar": total(loads, "ql", "iq") - total(loads, "dgenq", share=generating),
        # Unlike QL and IQ, YQ is positive for a capacitive load.
        "shunt_mvar": (
            bus.number("bl", 0.0)
            + total(fixed, "bl")
            + total(switched, "binit")
            + total(loads, "yq")
        ),
        "voltage_pu": bus.number("vm", 1.0),
        "angle_deg": bus.number("va", 0.0),
    }
    if bus.has("nvhi").any():
        columns["min_voltage_pu"] = bus.number("nvlo", 0.9)
        columns["max_voltage_pu"] = bus.number("nvhi", 1.1)
    return pd.DataFrame(columns, index=numbers)


def _generators(case: Sections, buses: pd.DataFrame) -> pd.DataFrame:
    units = case["generator"]
    at, regulated = units.whole("ibus"), units.whole("ireg", 0)
    units.refuse(~np.isin(at, buses.index), "the generator's bus is not listed")
    at_load_bus = buses["type"][at].to_numpy() == _LOAD_BUS
    is_remote = (regulated != 0) & (regulated != at) & ~at_load_bus
    set_point = np.where(is_remote, buses["voltage_pu"][at], units.number("vs", 1.0))
    columns = {
        "bus": at,
        "min_mw": units.number("pb", -_NO_LIMIT),
        "max_mw": units.number("pt", _NO_LIMIT),
        "p_mw": units.number("pg", 0.0),
        "in_service": units.flag("stat"),
        "voltage_pu": np.where(at_load_bus, np.nan, set_point),
        "q_mvar": units.number("qg", 0.0),
        "min_mvar": units.number("qb", -_NO_LIMIT),
        "max_mvar": units.number("qt", _NO_LIMIT),
    }
    table = pd.DataFrame(columns, index=np.arange(1, len(units) + 1))
    for rows, text in (
        (
            at_load_bus,
            "Generator {} is in service at a load bus (type 1), and runs here. PSS/E is reported "
            "to ignore such a unit; to do the same, set its STAT to 0.",
        ),
        (
            ~(units.has("pt") & units.has("pb")),
            "Generator {} lacks PT or PB, and has PSS/E's default limit of ±9999 MW there.",
        ),
        (
            is_remote,
            "Generator {} regulates another bus; its voltage set point is its own bus's voltage.",
        ),
    ):
        case.notes.extend(note_on(table["in_service"] & rows, text))
    return table


def _unused_notes(case: Sections) -> list[str]:
    """Of the fields in the layouts, those that are not read play no part in a power flow."""
    fields, sections = {}, []
    for section, records in case.records.items():
        if known := [name for line in lines_of(section, NEWEST) for name in line]:
            fields[f"{TITLES[section]} data"] = records.unused("|".join(map(re.escape, known)))
        elif len(records) and section not in _HARMLESS_SECTIONS.split():
            # A rawx file has several tables for each of these.
            group = re.match("ntermdc|sub|.*", section)
            sections.append(TITLES.get(group[0] if group else section, section))
    notes = unused_field_notes(fields)
    if sections:
        notes.append(
            f"The {listing(dict.fromkeys(sections), 20)} data are left out, "
            "with any power that they draw, give or carry."
        )
    if case["area"].number("pdes", 0.0).any():
        notes.append("The areas' scheduled interchanges are left out.")
    return notes
