"""pandapower's generating elements, DC lines and costs."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ccopf.errors import InputError
from ccopf.grid.schema import refuse_rows
from ccopf.io.importing import note_on

# Loads and storage count their power as consumed.
_SIGNS = {"ext_grid": 1, "gen": 1, "sgen": 1, "storage": -1, "load": -1}
_TERMS = {"cost_per_h": "cp0_eur", "cost_per_mwh": "cp1_eur_per_mw"}
_TERMS |= {"cost_per_mw2h": "cp2_eur_per_mw2"}
# Types that mean wind power, in English and German, without saying so.
_WIND_TYPES = re.compile(r"(wp|wpp|wt|wtg|wf|wka|wea)(?![a-z])", re.IGNORECASE)
# What pandapower's OPF puts in place of a missing limit.
_NO_LIMIT_MW = 1e9


def generators_of(net: Any, notes: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The generators, among them storage and controllable loads, and their cost points."""
    table = pd.concat([_units(net[element], element) for element in _SIGNS]).rename_axis("element")
    running = table["in_service"]
    refuse_rows(table, (running & table["p_mw"].isna()).to_numpy(), "p_mw is empty; fill it in")
    notes += note_on(
        running & table[["min_mw", "max_mw"]].isna().any(axis=1),
        "Where min_p_mw or max_p_mw is missing there is no limit: {}.",
    )
    table = table.fillna(
        {"min_mw": -np.inf, "max_mw": np.inf, "min_mvar": -np.inf, "max_mvar": np.inf}
    )
    sign, priced = table.pop("sign"), table.pop("priced")
    terms, curves = _costs(net, table.index[priced])
    if len(net.poly_cost) or len(net.pwl_cost):
        table = table.join(terms.reindex(table.index, fill_value=0.0))
        table["cost_per_mwh"] *= sign
        costless = ~table.index.isin([*terms.index, *curves])
        notes += note_on(running & priced & costless, "No cost is given for {}; it is taken as 0.")
        shaped = table[["cost_per_h", "cost_per_mw2h"]].any(axis=1) | table.index.isin(list(curves))
        notes += note_on(
            running & (sign < 0) & shaped,
            "The cost of {} is taken as written, over the power consumed; pandapower's OPF "
            "turns the sign of some of its terms.",
        )
    points = [
        (label, *corner)
        for label, stretches in curves.items()
        for corner in sorted((sign[label] * p, cost) for p, cost in _corners(label, stretches))
    ]
    return table, pd.DataFrame(points, columns=["generator", "p_mw", "cost_per_h"])


def links_of(net: Any, notes: list[str]) -> pd.DataFrame:
    """A DC line carries power one way: from `from_bus` if its `p_mw` is positive, else to it."""
    line = net.dcline.rename("dcline {}".format)
    forward, running = line["p_mw"] > 0, line["in_service"].astype(bool)
    efficiency = 1 - line["loss_percent"] / 100
    terms, curves = _costs(net, line.index)
    terms = terms.reindex(line.index, fill_value=0.0)
    notes += note_on(
        running & ~forward,
        "As its p_mw is not positive, {} runs from its to_bus to its from_bus, as in pandapower.",
    )
    notes += note_on(
        running & (terms.drop(columns="cost_per_mwh").any(axis=1) | line.index.isin(list(curves))),
        "Of the cost of {}, all but a linear polynomial term is left out.",
    )
    notes += note_on(
        running & line[["loss_percent", "loss_mw"]].any(axis=1),
        "The losses of {} are those of pandapower's power flow; its OPF counts them otherwise.",
    )
    notes += note_on(running & line["max_p_mw"].isna(), "Without a max_p_mw, {} has no limit.")
    columns = {
        "from_bus": line["from_bus"].where(forward, line["to_bus"]),
        "to_bus": line["to_bus"].where(forward, line["from_bus"]),
        "max_mw": line["max_p_mw"].fillna(np.inf),
        "p_mw": line["p_mw"].abs(),
        "efficiency": efficiency,
        "loss_mw": line["loss_mw"],
        # The cost is on the power that enters the line at from_bus.
        "cost_per_mwh": terms["cost_per_mwh"] * (-efficiency).mask(forward, 1.0),
        "in_service": running,
    }
    return pd.DataFrame(columns)


def _units(table: pd.DataFrame, element: str) -> pd.DataFrame:
    """What is not controllable is held at its set point. Only a `gen` then still has a cost."""
    given = table.reindex(
        columns=[
            "min_p_mw",
            "max_p_mw",
            "min_q_mvar",
            "max_q_mvar",
            "vm_pu",
            "controllable",
            "type",
        ]
    )
    flag = given["controllable"].astype(object)
    free = flag.where(flag.notna(), element == "gen").astype(bool) | (element == "ext_grid")
    sign = _SIGNS[element]
    filed = 0.0 if element == "ext_grid" else sign * table["p_mw"] * table["scaling"]
    low, high, low_mvar, high_mvar = (
        sign * given[f"{side}_{power}"].astype(float)
        for power in ("p_mw", "q_mvar")
        for side in ["min", "max"][::sign]
    )
    columns = {
        "bus": table["bus"].astype(int),
        "min_mw": low.where(free, filed),
        "max_mw": high.where(free, filed),
        "p_mw": filed,
        "in_service": table["in_service"].astype(bool),
        "name": table["name"].map(str, na_action="ignore"),
        "carrier": given["type"].astype(object).map(_carrier, na_action="ignore"),
        "voltage_pu": given["vm_pu"].astype(float),
        "q_mvar": sign * table.get("q_mvar", 0.0) * table.get("scaling", 1.0),
        "min_mvar": low_mvar,
        "max_mvar": high_mvar,
        "sign": sign,
        "priced": free | (element == "gen"),
    }
    units = pd.DataFrame(columns)
    return (units[free] if element == "load" else units).rename(f"{element} {{}}".format)


def _carrier(kind: object) -> object:
    return "wind" if _WIND_TYPES.match(str(kind).strip()) else kind


def external_buses(net: Any) -> pd.Series:
    """Those of the external grids in service that have no limit on their active power."""
    limits = net.ext_grid.reindex(columns=["min_p_mw", "max_p_mw"]).astype(float)
    is_limited = (limits.abs() < _NO_LIMIT_MW).any(axis=1)
    return pd.Series(net.ext_grid.loc[net.ext_grid["in_service"].astype(bool) & ~is_limited, "bus"])


def _costs(net: Any, labels: pd.Index) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The polynomial terms and the piecewise stretches of those labels that have them."""

    def labelled(costs: pd.DataFrame) -> pd.DataFrame:
        pairs = zip(costs["et"], costs["element"], strict=True)
        costs = costs.set_axis([f"{kind} {int(index)}" for kind, index in pairs])
        costs = costs[costs.index.isin(labels)].rename_axis("element")
        refuse_rows(costs, costs.index.duplicated(), "it has two costs; keep one")
        return costs

    terms = labelled(net.poly_cost)[list(_TERMS.values())].set_axis(list(_TERMS), axis=1)
    curves = labelled(net.pwl_cost[net.pwl_cost["power_type"] == "p"])["points"]
    return terms.astype(float), {str(label): points for label, points in curves.items()}


def _corners(label: str, stretches: Any) -> list[tuple[float, float]]:
    """From [from MW, to MW, slope] triples. The first stretch's line passes through 0."""
    low, high, slope = np.array(stretches, dtype=float).T
    if (low[1:] != high[:-1]).any():
        raise InputError(f"The cost stretches of {label} do not join; close the gaps.")
    costs = np.cumsum([low[0] * slope[0], *(slope * (high - low))])
    return list(zip([low[0], *high], costs, strict=True))
