"""PyPSA's storage units and stores, at one snapshot or over a span."""

import numpy as np
import pandas as pd

from ccopf.core.arrays import Floats
from ccopf.grid.periods import Varying
from ccopf.grid.schema import STORAGE
from ccopf.io.importing import note_on
from ccopf.io.pypsa.components import capacity
from ccopf.io.pypsa.snapshot import Series, Snapshot, times_share

_SHARED = {
    "loss_per_h": "standing_loss",
    "cost_per_mwh": "marginal_cost",
    "cost_per_mw2h": "marginal_cost_quadratic",
    "holding_cost_per_mwh_h": "marginal_cost_storage",
}
# What a store has in place of a storage unit's attributes; any other is 0.
_NEUTRAL = {"charge_efficiency": 1, "discharge_efficiency": 1, "charge_mw": 0, "inflow_mw": 0}


def held_storage(now: Snapshot, component: str, notes: list[str]) -> pd.DataFrame:
    """As generators that cannot move: the units whose power is set, or else solved, and not 0."""
    table, kind = now.table(component), now.network.c[component].name
    ways = table.reindex(columns=["p_dispatch", "p_store"])
    settings = table.reindex(columns=ways.columns + "_set").set_axis(ways.columns, axis=1)
    net = (settings.fillna(ways).fillna(0.0) @ [1, -1]).where(settings.notna().any(axis=1))
    power = table["p_set"].fillna(net).fillna(table["p"]).fillna(0.0)
    # A storage unit pays on its discharge alone.
    is_priced = (power > 0) | (kind == "Store")
    columns = {
        **dict.fromkeys(["min_mw", "max_mw", "p_mw"], table["sign"] * power),
        "cost_per_mwh": table["marginal_cost"] * is_priced / table["sign"],
        "cost_per_mw2h": table["marginal_cost_quadratic"] * is_priced / table["sign"] ** 2,
        "q_mvar": table["sign"] * table["q_set"],
    }
    units = table[["bus", "carrier"]].assign(**columns, in_service=True, control="PQ")
    is_held = (table["active"] & (power != 0)).rename(f"{kind} {{}}".format)
    notes += note_on(is_held, "{} is held at its set or solved power, as a generator.")
    return units.set_axis(is_held.index)[is_held]


def storage_over(
    now: Snapshot, times: pd.Index, notes: list[str]
) -> tuple[pd.DataFrame | None, dict[str, Varying]]:
    """The grid's table of those active, as at the first snapshot, and the series of `Periods`."""
    tables: list[pd.DataFrame] = []
    fields: list[dict[str, Floats]] = []
    for component, read, cyclic in (
        ("storage_units", _storage_units, "cyclic_state_of_charge"),
        ("stores", _stores, "e_cyclic"),
    ):
        units = Series(now, component, times)
        units = units.only(units.table["active"].to_numpy(dtype=bool))
        if units.table.empty:
            continue
        own = read(now, units, notes) | {name: units[given] for name, given in _SHARED.items()}
        fields.append(own | {"fixed_net_mw": units.optional("p_set")})
        table = units.table[["bus", "carrier"]].assign(cyclic=units.table[cyclic])
        if tables:
            table = table.rename(lambda name: f"Store {name}" if name in tables[0].index else name)
        tables.append(table)
    if not tables:
        return None, {}
    table = pd.concat(tables)
    values = {
        name: _joined(name, fields, tables, len(times))
        for name in _NEUTRAL | fields[0] | fields[-1]
    }
    for name in values.keys() & {column.name for column in STORAGE.columns}:
        table[name] = values[name][0]
    # PyPSA allows what a grid's table does not, such as a negative content. The series hold that.
    amounts = ["capacity_mwh", "discharge_mw", "charge_mw", "inflow_mw"]
    table[amounts] = table[amounts].clip(lower=0)
    shares = ["charge_efficiency", "discharge_efficiency"]
    table[shares] = table[shares].where(table[shares] > 0, 1.0).clip(upper=1)
    table["loss_per_h"] = table["loss_per_h"].clip(0, 1)
    table["initial_mwh"] = table["initial_mwh"].clip(0, table["capacity_mwh"])
    rows = np.arange(len(table))
    return table, {f"storage.{name}": Varying(rows, each) for name, each in values.items()}


def _joined(
    name: str, fields: list[dict[str, Floats]], tables: list[pd.DataFrame], count: int
) -> Floats:
    parts = (
        np.broadcast_to(own.get(name, float(_NEUTRAL.get(name, 0))), (count, len(table)))
        for own, table in zip(fields, tables, strict=True)
    )
    values = np.hstack(list(parts))
    is_steady = np.array_equal(values, np.broadcast_to(values[0], values.shape), equal_nan=True)
    return np.broadcast_to(values[0].copy(), values.shape) if is_steady else values


def _storage_units(now: Snapshot, units: Series, notes: list[str]) -> dict[str, Floats]:
    nominal = capacity(now, units.table, "p_nom", "storage unit", notes).to_numpy(dtype=float)
    fields = {
        "initial_mwh": units["state_of_charge_initial"],
        "charge_efficiency": units["efficiency_store"],
        "discharge_efficiency": units["efficiency_dispatch"],
        "inflow_mw": units["inflow"],
        "spill_cost_per_mwh": units["spill_cost"],
    }
    for least, most, share, setting in (
        ("least_discharge_mw", "discharge_mw", units["p_max_pu"], "p_dispatch_set"),
        ("least_charge_mw", "charge_mw", -units["p_min_pu"], "p_store_set"),
        ("least_mwh", "capacity_mwh", units["max_hours"], "state_of_charge_set"),
    ):
        fields[least], fields[most] = _held(
            units, np.zeros(1), times_share(nominal, share), setting
        )
    remedy = "give a share above 0; to stop a unit from charging, set p_min_pu to 0"
    units.refuse(fields["discharge_efficiency"] <= 0, "efficiency_dispatch is 0", remedy)
    return fields


def _stores(now: Snapshot, units: Series, notes: list[str]) -> dict[str, Floats]:
    """A store has one unlimited power of either sign, on all of which its cost counts."""
    nominal = capacity(now, units.table, "e_nom", "store", notes).to_numpy(dtype=float)
    limits = (times_share(nominal, units[share]) for share in ("e_min_pu", "e_max_pu"))
    least_mwh, most_mwh = _held(units, next(limits), next(limits), "e_set")
    unlimited = np.full(len(nominal), np.inf)
    return {
        "initial_mwh": units["e_initial"],
        "least_mwh": least_mwh,
        "capacity_mwh": most_mwh,
        "least_discharge_mw": -unlimited,
        "discharge_mw": unlimited,
    }


def _held(units: Series, least: Floats, most: Floats, setting: str) -> tuple[Floats, Floats]:
    """The limits, closed in on a set point where there is one."""
    fixed = units.optional(setting)
    is_outside = (fixed < least - 1e-9) | (fixed > most + 1e-9) | (least > most)
    units.refuse(is_outside, f"the limits or {setting} contradict each other", "correct them")
    return np.where(np.isnan(fixed), least, fixed), np.where(np.isnan(fixed), most, fixed)
