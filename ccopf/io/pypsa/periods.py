"""A PyPSA network over its snapshots, as the problem that `Network.optimize` would solve."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ccopf.core.arrays import Floats, picker
from ccopf.core.notes import listing
from ccopf.errors import InputError, UnsupportedError
from ccopf.grid.grid import Grid
from ccopf.grid.periods import Periods, Varying
from ccopf.grid.schema import STORAGE
from ccopf.io.importing import calling, note_on
from ccopf.io.pypsa.components import capacity, curves_of
from ccopf.io.pypsa.network import grid_at
from ccopf.io.pypsa.snapshot import Series, Snapshot, snapshot_of, times_share

_SHARED = {
    "loss_per_h": "standing_loss",
    "cost_per_mwh": "marginal_cost",
    "cost_per_mw2h": "marginal_cost_quadratic",
    "holding_cost_per_mwh_h": "marginal_cost_storage",
}
# What a store has in place of a storage unit's attributes, where that is not 0.
_NEUTRAL = {"charge_efficiency": 1.0, "discharge_efficiency": 1.0, "charge_mw": 0.0}
_LIMITS = ("p_min_pu", "p_max_pu", "p_set")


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
        units.refuse(units.static("sign") != 1, "sign is not 1", "state its power in MW")
        has_curve = units.table.index.isin(list(curves_of(now, component, "marginal_cost")))
        notes += note_on(
            pd.Series(has_curve, units.table.index), "The piecewise cost of storage {} is left out."
        )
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
    table["initial_mwh"] = table["initial_mwh"].clip(0, table["capacity_mwh"])
    rows = np.arange(len(table))
    return table, {f"storage.{name}": Varying(rows, each) for name, each in values.items()}


def _joined(
    name: str, fields: list[dict[str, Floats]], tables: list[pd.DataFrame], count: int
) -> Floats:
    parts = (
        np.broadcast_to(own.get(name, _NEUTRAL.get(name, 0.0)), (count, len(table)))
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
        fields[least], fields[most] = _held(units, 0 * share, times_share(nominal, share), setting)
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


def periods_from_pypsa(
    network: Any, times: pd.Index, name: str = "pypsa", *, with_storage: bool = True
) -> Periods:
    """`times` are some of the snapshots. The grid is the network at the first of them."""
    with calling("pypsa", extra="pypsa", purpose="this PyPSA network") as pypsa:
        scratch = pypsa.Network(ignore_standard_types=True)
        now = replace(snapshot_of(network, scratch, times[0]), is_scheduled=True)
        grid = grid_at(now, name)
        notes = list(grid.notes)
        storage, series = storage_over(now, times, notes) if with_storage else (None, {})
        generators, links = (Series(now, kind, times) for kind in ("generators", "links"))
        series |= _demand(now, grid, times) | _ratings(now, grid, times)
        series |= _generators(now, generators, grid) | _links(now, links)
        ramps, initial_mw = _ramps(now, generators, links)
        hours, weights = _weightings(network, times)
    series = {key: each for key, each in (series | ramps).items() if len(each.rows)}
    units = grid.generators
    # The first snapshot alone may have no costs.
    if any(each.values.any() for key, each in series.items() if "cost" in key):
        units["cost_per_mwh"] = units["cost_per_mwh"].fillna(0.0)
    grid = grid.replace(generators=units, storage=storage, notes=notes)
    known_mw = initial_mw if now.position == 0 else None
    return Periods(grid, times.rename("time"), hours, weights, series, known_mw, keeps_initial=True)


def snapshots_of(network: Any) -> pd.Index:
    snapshots: pd.Index = network.snapshots
    if isinstance(snapshots, pd.MultiIndex):
        raise UnsupportedError(
            "The network has investment periods, between which its components change; give a "
            "network of one of them."
        )
    return snapshots


def _weightings(network: Any, times: pd.Index) -> tuple[Floats, Floats]:
    table = network.snapshot_weightings.loc[times, ["stores", "objective"]]
    if len(bad := times[~((table > 0) & np.isfinite(table)).all(axis=1)]):
        raise InputError(
            f"The snapshot {listing(bad, 3)} has no positive weighting for the objective and for "
            "stores; give it both, or leave it out."
        )
    hours, weights = table.to_numpy(dtype=float).T
    return hours, weights


def _demand(now: Snapshot, grid: Grid, times: pd.Index) -> dict[str, Varying]:
    loads, buses = Series(now, "loads", times).varying("p_set"), grid.buses
    rows, at = np.unique(buses.index.get_indexer(pd.Index(loads.table["bus"])), return_inverse=True)
    drawn_mw = -loads.static("sign") * loads["p_set"]
    first_mw = (buses["load_mw"] + buses["shunt_mw"]).to_numpy()[rows]
    change_mw = (drawn_mw - drawn_mw[0]) @ picker(at, len(rows))
    return {"network.demand_mw": Varying(rows, first_mw + change_mw)}


def _ratings(now: Snapshot, grid: Grid, times: pd.Index) -> dict[str, Varying]:
    table, rows, values = grid.branches, [], []
    for component, prefix in (("lines", "Line"), ("transformers", "Transformer")):
        every = Series(now, component, times)
        shifters = every.varying("phase_shift")
        shift_deg = shifters["phase_shift"]
        shifters.refuse(shift_deg != shift_deg[0], "phase_shift changes", "give it one value")
        branches = every.varying("s_max_pu")
        nominal = capacity(now, branches.table, "s_nom", "branch", []).to_numpy(dtype=float)
        rating_mw = times_share(nominal, branches["s_max_pu"])
        varies = (rating_mw != rating_mw[0]).any(axis=0)
        remedy = "a rating that varies must stay above 0"
        branches.refuse(varies & (rating_mw <= 0), "s_max_pu is 0 or less", remedy)
        names = [f"{prefix} {name}" for name in branches.table.index[varies]]
        rows.append(table.index.get_indexer(pd.Index(names)))
        values.append(rating_mw[:, varies])
    return {"network.rating_mw": Varying(np.concatenate(rows), np.hstack(values))}


def _limits_mw(
    now: Snapshot, units: Series, curves: dict[str, pd.DataFrame]
) -> tuple[Floats, Floats]:
    """The limits of `p`, by the rules of a single snapshot."""
    names, fixed = units.table.index, units.optional("p_set")
    nominal = capacity(now, units.table, "p_nom", "unit", []).to_numpy(dtype=float)
    first, last = np.full((2, len(names)), [[-np.inf], [np.inf]])
    for at in np.flatnonzero(names.isin(list(curves))).tolist():
        first[at], last[at] = curves[names[at]]["p_pu"].agg(["min", "max"])
    low = times_share(nominal, np.maximum(units["p_min_pu"], first))
    high = times_share(nominal, np.minimum(units["p_max_pu"], last))
    may_stop = units.table["committable"].to_numpy(dtype=bool)
    low, high = np.where(may_stop, low.clip(max=0), low), np.where(may_stop, high.clip(min=0), high)
    units.refuse(low > high, "p_min_pu is above p_max_pu", "correct one of them")
    is_beyond = (fixed < low - 1e-6) | (fixed > high + 1e-6)
    units.refuse(is_beyond, "p_set is outside the limits", "to let it move, set p_set to NaN")
    return np.where(np.isnan(fixed), low, fixed), np.where(np.isnan(fixed), high, fixed)


def _generators(now: Snapshot, every: Series, grid: Grid) -> dict[str, Varying]:
    units = every.varying(*_LIMITS)
    limits = _limits_mw(now, units, curves_of(now, "generators", "marginal_cost"))
    least_mw, most_mw = np.sort(units.static("sign") * np.array(limits), axis=0)
    priced = every.only(~every.table.index.isin(grid.cost_points.index)).varying("marginal_cost")
    curved = every.varying("marginal_cost_quadratic")
    quadratic = curved["marginal_cost_quadratic"] / curved.static("sign") ** 2
    curved.refuse(quadratic < 0, "the cost is not convex", "give a quadratic term of 0 or more")
    return {
        "generators.min_mw": Varying(units.rows, least_mw),
        "generators.max_mw": Varying(units.rows, most_mw),
        "costs.linear": Varying(priced.rows, priced["marginal_cost"] / priced.static("sign")),
        "costs.quadratic": Varying(curved.rows, quadratic),
    }


def _links(now: Snapshot, every: Series) -> dict[str, Varying]:
    units, priced = every.varying(*_LIMITS), every.varying("marginal_cost")
    curves = curves_of(now, "links", "marginal_cost") | curves_of(now, "links", "efficiency")
    least_mw, most_mw = _limits_mw(now, units, curves)
    lossy = every.varying("efficiency")
    return {
        "links.min_mw": Varying(units.rows, least_mw),
        "links.max_mw": Varying(units.rows, most_mw),
        "links.efficiency": Varying(lossy.rows, lossy["efficiency"]),
        "network.link_cost_per_mwh": Varying(priced.rows, priced["marginal_cost"]),
    }


def _ramps(now: Snapshot, generators: Series, links: Series) -> tuple[dict[str, Varying], Floats]:
    """PyPSA's ramps are shares of the capacity from one snapshot to the next, however long."""
    rows, values, initial_mw, first = [], [], [], 0
    for every in (generators, links):
        sign = np.nan_to_num(every.static("sign"), nan=1.0)
        initial_mw.append(sign * every.static("p_init"))
        limits = ["ramp_limit_up", "ramp_limit_down"]
        is_set = every.table.filter(like="ramp_limit").notna().any(axis=1) & every.table["active"]
        units = every.only(
            is_set.to_numpy(dtype=bool) | np.isin(every.rows, every.varying(*limits).rows)
        )
        size = capacity(now, units.table, "p_nom", "unit", []).to_numpy(dtype=float)
        ramps_mw = []
        for limit, switch in zip(limits, ("start_up", "shut_down"), strict=True):
            # Where only the limit for starting or stopping is set, the other is the whole capacity.
            unset = np.where(np.isnan(units.static(f"ramp_limit_{switch}")), np.nan, 1.0)
            share = np.where(np.isnan(units.optional(limit)), unset, units.optional(limit))
            ramp_mw = times_share(size * np.abs(sign[units.rows]), share)
            ramps_mw.append(np.where(np.isnan(ramp_mw), np.inf, ramp_mw))
        values.append(np.where(sign[units.rows] > 0, ramps_mw, ramps_mw[::-1]))
        rows.append(first + units.rows)
        first += len(every.rows)
    ramped, (up, down) = np.concatenate(rows), np.concatenate(values, axis=2)
    ramps = {"ramp.up": Varying(ramped, up), "ramp.down": Varying(ramped, down)}
    return ramps, np.concatenate(initial_mw)
