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
from ccopf.io.importing import calling
from ccopf.io.pypsa.components import HAIR_DEG, capacity, curves_of, may_stop
from ccopf.io.pypsa.network import grid_at
from ccopf.io.pypsa.snapshot import Series, Snapshot, snapshot_of, times_share
from ccopf.io.pypsa.storage import storage_over

_LIMITS = ("p_min_pu", "p_max_pu", "p_set")


def periods_from_pypsa(
    network: Any, times: pd.Index, name: str = "pypsa", *, expands: bool = False
) -> Periods:
    """`times` are some of the snapshots. The grid is the network at the first of them.

    If it `expands`, whatever is extendable has the most capacity that it could get.
    """
    with calling("pypsa", extra="pypsa", purpose="this PyPSA network") as pypsa:
        scratch = pypsa.Network(ignore_standard_types=True)
        now = replace(snapshot_of(network, scratch, times[0]), is_scheduled=True, expands=expands)
        grid = grid_at(now, name)
        notes = list(grid.notes)
        storage, series = storage_over(now, times, notes)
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
    times = times.rename("time")
    return Periods(grid, times, hours, weights, series, initial_mw, keeps_initial=True)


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
    if len(bad := times[~((table >= 0) & np.isfinite(table)).all(axis=1)]):
        raise InputError(
            f"The snapshot {listing(bad, 3)} has a weighting for the objective or for stores "
            "that is negative or no number; correct it, or leave the snapshot out."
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
    """Where a rating is 0, angle limits at the shift hold the branch empty in its place."""
    table, places, values = grid.branches, [], []
    for component, prefix in (("lines", "Line"), ("transformers", "Transformer")):
        branches = Series(now, component, times).varying("s_max_pu")
        nominal = capacity(now, branches.table, "s_nom", "branch", []).to_numpy(dtype=float)
        rating_mw = times_share(nominal, branches["s_max_pu"])
        branches.refuse(rating_mw < 0, "s_max_pu is negative", "give 0 or more")
        is_rigid = table.loc[branches.table.index.map(f"{prefix} {{}}".format), "reactance_pu"] == 0
        complaint = "it has neither a rating nor an impedance"
        branches.refuse((rating_mw == 0) & is_rigid.to_numpy(), complaint, "give it both")
        varies = ((rating_mw != rating_mw[0]) | (rating_mw == 0)).any(axis=0)
        names = [f"{prefix} {name}" for name in branches.table.index[varies]]
        places.append(table.index.get_indexer(pd.Index(names)))
        values.append(rating_mw[:, varies])
    rows, rating_mw = np.concatenate(places), np.hstack(values)
    series = {"network.rating_mw": Varying(rows, np.where(rating_mw == 0, np.inf, rating_mw))}
    if (rating_mw == 0).any():
        for side, hair_deg in (("min", 0.0), ("max", HAIR_DEG)):
            shift_deg, own_deg = table[["shift_deg", f"angle_{side}_deg"]].to_numpy()[rows].T
            limit_deg = np.where(rating_mw == 0, shift_deg + hair_deg, own_deg)
            series[f"network.angle_{side}_rad"] = Varying(rows, np.radians(limit_deg))
    return series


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
    stops = may_stop(now, units.table).to_numpy(dtype=bool)
    low, high = np.where(stops, low.clip(max=0), low), np.where(stops, high.clip(min=0), high)
    units.refuse(low > high, "p_min_pu is above p_max_pu", "correct one of them")
    is_beyond = (fixed < low - 1e-6) | (fixed > high + 1e-6)
    units.refuse(is_beyond, "p_set is outside the limits", "to let it move, set p_set to NaN")
    return np.where(np.isnan(fixed), low, fixed), np.where(np.isnan(fixed), high, fixed)


def _quadratic_costs(units: Series) -> Floats:
    terms = units["marginal_cost_quadratic"]
    units.refuse(terms < 0, "the cost is not convex", "give a quadratic term of 0 or more")
    return terms


def _generators(now: Snapshot, every: Series, grid: Grid) -> dict[str, Varying]:
    units = every.varying(*_LIMITS)
    limits = _limits_mw(now, units, curves_of(now, "generators", "marginal_cost"))
    least_mw, most_mw = np.sort(units.static("sign") * np.array(limits), axis=0)
    priced = every.only(~every.table.index.isin(grid.cost_points.index)).varying("marginal_cost")
    curved = every.varying("marginal_cost_quadratic")
    quadratic = _quadratic_costs(curved) / curved.static("sign") ** 2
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
    lossy, curved = every.varying("efficiency"), every.varying("marginal_cost_quadratic")
    return {
        "links.min_mw": Varying(units.rows, least_mw),
        "links.max_mw": Varying(units.rows, most_mw),
        "links.efficiency": Varying(lossy.rows, lossy["efficiency"]),
        "network.link_cost_per_mwh": Varying(priced.rows, priced["marginal_cost"]),
        "network.link_cost_per_mw2h": Varying(curved.rows, _quadratic_costs(curved)),
    }


def _ramps(now: Snapshot, generators: Series, links: Series) -> tuple[dict[str, Varying], Floats]:
    """PyPSA's ramps are shares of the capacity from one snapshot to the next, however long."""
    rows, values, initial_mw, first = [], [], [], 0
    for every, component, output in ((generators, "generators", "p"), (links, "links", "p0")):
        sign = np.nan_to_num(every.static("sign"), nan=1.0)
        # Into a later span, `optimize` ramps from the snapshot before, if that is solved.
        before, solved = every.static("p_init"), now.network.c[component].dynamic[output]
        if now.position and not solved.empty:
            row = replace(now, position=now.position - 1).row(solved)
            before = row.reindex(every.table.index, fill_value=0.0).to_numpy(dtype=float)
        initial_mw.append(sign * before)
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
            ramps_mw.append(np.where(np.isnan(ramp_mw) | np.isinf(size), np.inf, ramp_mw))
        values.append(np.where(sign[units.rows] > 0, ramps_mw, ramps_mw[::-1]))
        rows.append(first + units.rows)
        first += len(every.rows)
    ramped, (up, down) = np.concatenate(rows), np.concatenate(values, axis=2)
    ramps = {"ramp.up": Varying(ramped, up), "ramp.down": Varying(ramped, down)}
    return ramps, np.concatenate(initial_mw)
