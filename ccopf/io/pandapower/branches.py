"""pandapower's lines, transformers, impedances and switches, as branches."""

from math import sqrt
from typing import Any

import numpy as np
import pandas as pd

from ccopf.grid.labels import positions
from ccopf.io.importing import note_on

_WINDINGS = ("hv", "mv", "lv")
_CONVERTED = ("line", "trafo", "trafo3w", "impedance")
_PPC_COLUMNS = {"reactance_pu": 3, "tap": 8, "shift_deg": 9, "resistance_pu": 2, "charging_pu": 4}
# rundcpp gives a switch's impedance twice as much resistance as reactance.
_SWITCH_REACTANCE_SHARE = 1 / sqrt(5)


def star_buses(net: Any) -> pd.Series:
    """For each three-winding transformer, an unused bus number for its star point."""
    first = max(net.bus.index, default=0) + 1
    return pd.Series(first + np.arange(len(net.trafo3w)), index=net.trafo3w.index)


def branches_of(net: Any, scratch: Any, notes: list[str]) -> pd.DataFrame:
    """`scratch` is an empty network, in which pandapower works out the impedances.

    `to_mvar` is what the shunt at a branch's to end injects beyond half of its charging.
    """
    kinds = [_lines(net), _trafos(net), *(_windings(net, side) for side in _WINDINGS)]
    table = pd.concat([*kinds, _impedances(net)])
    for end in ("from_bus", "to_bus"):
        known = net.bus.index.append(pd.Index(star_buses(net))).rename("bus")
        positions(known, table[end], "the branches")
    unstated = table["percent"].isna()
    notes += note_on(
        table["in_service"] & unstated,
        "Without a max_loading_percent, {} is rated at 100%; pandapower's OPF would set no limit.",
    )
    table["rating_mw"] *= table.pop("percent").mask(unstated, 100.0) / 100
    notes += note_on(
        table["in_service"] & ~(table["rating_mw"] > 0), "No rating is given for {}: no limit."
    )
    for name in ("trafo", "trafo3w"):
        if "tap_dependent_impedance" in net[name]:
            notes += note_on(
                net[name]["tap_dependent_impedance"].eq(True),
                f"How the impedance of {name} {{}} depends on its tap is left out.",
            )
    impedance = net.impedance
    notes += note_on(
        impedance["in_service"] & (impedance["xtf_pu"] != impedance["xft_pu"]),
        "Of impedance {}, xtf_pu is left out: xft_pu holds in both directions.",
    )
    if len(table):
        table = table.assign(**_impedance_columns(net, scratch))
    return pd.concat([table, _switches(net)]).astype({"from_bus": int, "to_bus": int})


def _impedance_columns(net: Any, scratch: Any) -> dict[str, Any]:
    """Impedances, tap and shift by pandapower's own models of tap changers and windings.

    With everything in service and no switches, its rows are those of our table, in order.
    """
    from pandapower.converter.pypower import to_ppc
    from pandapower.create import create_ext_grid

    scratch.update(sn_mva=net.sn_mva, f_hz=net.f_hz)
    for name in ("bus", *_CONVERTED):
        scratch[name] = net[name].assign(in_service=True)
    if "trafo_characteristic_table" in net:
        scratch["trafo_characteristic_table"] = net["trafo_characteristic_table"].copy()
    starts = [net.line["from_bus"], net.trafo["hv_bus"], net.trafo3w["hv_bus"]]
    create_ext_grid(scratch, int(np.concatenate([*starts, net.impedance["from_bus"]])[0]))
    case = to_ppc(
        scratch, init="flat", mode="pf", calculate_voltage_angles=True, check_connectivity=False
    )
    columns = {name: case["branch"][:, place].real for name, place in _PPC_COLUMNS.items()}
    g, more_g, more_b = (np.real(case.get(f"branch_{n}", 0.0)) for n in ("g", "g_asym", "b_asym"))
    return columns | {"conductance_pu": g + more_g / 2, "to_mvar": more_b / 2 * net.sn_mva}


def _rows(table: pd.DataFrame, label: str, **columns: Any) -> pd.DataFrame:
    """`percent` is the share of `rating_mw` that may be used."""
    shared = {
        "percent": table.get("max_loading_percent", np.nan),
        "circuits": table.get("parallel", 1.0),
        "name": table["name"].map(str, na_action="ignore"),
    }
    rows = pd.DataFrame(shared | columns, index=table.index).rename(label.format)
    return rows.astype({"percent": float, "rating_mw": float, "in_service": bool})


def _connected(net: Any, element: str, kind: str, at: pd.Series | None = None) -> pd.Series:
    """In service, and with no open switch, or none at the buses `at`."""
    table, switch = net[element], net.switch
    opened = switch[(switch["et"] == kind) & ~switch["closed"].astype(bool)]
    if at is not None:
        opened = opened[opened["bus"] == opened["element"].map(at)]
    connected: pd.Series = table["in_service"].astype(bool) & ~table.index.isin(opened["element"])
    return connected


def _per_unit(net: Any, voltage_kv: pd.Series, buses: pd.Series) -> pd.Series:
    return voltage_kv / buses.map(net.bus["vn_kv"])


def _lines(net: Any) -> pd.DataFrame:
    line = net.line
    current_ka = line["max_i_ka"] * line["df"] * line["parallel"]
    return _rows(
        line,
        "line {}",
        from_bus=line["from_bus"],
        to_bus=line["to_bus"],
        rating_mw=sqrt(3) * line["from_bus"].map(net.bus["vn_kv"]) * current_ka,
        in_service=_connected(net, "line", "l"),
        from_rated_pu=1.0,
        to_rated_pu=_per_unit(net, line["from_bus"].map(net.bus["vn_kv"]), line["to_bus"]),
    )


def _trafos(net: Any) -> pd.DataFrame:
    trafo = net.trafo
    return _rows(
        trafo,
        "trafo {}",
        from_bus=trafo["hv_bus"],
        to_bus=trafo["lv_bus"],
        rating_mw=trafo["sn_mva"] * trafo["df"] * trafo["parallel"],
        in_service=_connected(net, "trafo", "t"),
        from_rated_pu=_per_unit(net, trafo["vn_hv_kv"], trafo["hv_bus"]),
        to_rated_pu=_per_unit(net, trafo["vn_lv_kv"], trafo["lv_bus"]),
    )


def _windings(net: Any, side: str) -> pd.DataFrame:
    """Power runs from the high-voltage bus to the star point, and from there to the others."""
    terminal, star = net.trafo3w[f"{side}_bus"], star_buses(net)
    # Only the current at the terminal is rated.
    rated_pu = _per_unit(net, net.trafo3w[f"vn_{side}_kv"], terminal)
    return _rows(
        net.trafo3w,
        f"trafo3w {{}} {side}",
        from_bus=terminal if side == "hv" else star,
        to_bus=star if side == "hv" else terminal,
        rating_mw=net.trafo3w[f"sn_{side}_mva"],
        in_service=_connected(net, "trafo3w", "t3", terminal),
        from_rated_pu=rated_pu if side == "hv" else 0.0,
        to_rated_pu=0.0 if side == "hv" else rated_pu,
    )


def _impedances(net: Any) -> pd.DataFrame:
    impedance = net.impedance
    return _rows(
        impedance,
        "impedance {}",
        from_bus=impedance["from_bus"],
        to_bus=impedance["to_bus"],
        rating_mw=impedance["sn_mva"],
        percent=100.0,
        in_service=impedance["in_service"],
    )


def _switches(net: Any) -> pd.DataFrame:
    """A switch between buses is an unrated branch, so that both buses keep their identity."""
    switch = net.switch[net.switch["et"] == "b"]
    base_ohm = switch["bus"].map(net.bus["vn_kv"]) ** 2 / net.sn_mva
    reactance = switch["z_ohm"].fillna(0.0) * _SWITCH_REACTANCE_SHARE / base_ohm
    return _rows(
        switch,
        "switch {}",
        from_bus=switch["bus"],
        to_bus=switch["element"],
        reactance_pu=reactance,
        resistance_pu=2 * reactance,
        charging_pu=0.0,
        conductance_pu=0.0,
        to_mvar=0.0,
        rating_mw=np.inf,
        in_service=switch["closed"],
    ).drop(columns="percent")
