"""What a PyPSA network can ask beyond a dispatch with storage and ramps.

A part that would change the physics or the costs is refused at once. One that only limits the
answer is checked on it: an optimum that keeps such a limit unasked is the optimum with it.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ccopf.core.arrays import Floats
from ccopf.core.notes import listing, warn
from ccopf.errors import UnsupportedError
from ccopf.grid.equations import components
from ccopf.grid.network import network_of
from ccopf.grid.periods import Periods, SideLimits, Total, Varying
from ccopf.io.pypsa.components import capacity, curves_of
from ccopf.io.pypsa.snapshot import Series, Snapshot, times_share

_WAY_OUT = (
    "keep the region in PyPSA's own model, with "
    "network.optimize(extra_functionality=ccopf.for_pypsa(region))"
)
_COMMITMENT_COSTS = ("start_up_cost", "shut_down_cost", "stand_by_cost")
_RAMPS = tuple(f"ramp_limit_{way}" for way in ("up", "down", "start_up", "shut_down"))
_BRANCHES = ("lines", "transformers")
ON_ENERGY = ("primary_energy", "operational_limit")
_ROUNDING_MW, _ROUNDING = 1e-5, 1e-7


def side_limits_of(network: Any, periods: Periods) -> SideLimits:
    """The limits to check a schedule of these periods against, once nothing is refused."""
    times = periods.times
    now = Snapshot(network, network, network.snapshots.get_loc(times[0]))
    for subject, names, trait in (*_unread_parts(now, times), _free_loops(network, periods)):
        if len(names):
            raise UnsupportedError(
                f"{subject} {listing(names)} {trait}, which a schedule cannot follow; change "
                f"that, or {_WAY_OUT}."
            )
    generators, links = (Series(now, name, times) for name in ("generators", "links"))
    hours = network.snapshot_weightings.loc[times, "generators"].to_numpy(dtype=float)
    per_mw = hours[:, None] / generators.static("sign")
    totals = (*_energy_totals(generators, per_mw, periods), *_global_totals(now, per_mw, periods))
    return SideLimits(totals, *_running_ranges(now, generators, links))


def _unread_parts(now: Snapshot, times: pd.Index) -> Iterator[tuple[str, pd.Index, str]]:
    """By component, what the active rows have that is not read."""

    def units_with(component: str, trait: str, *flags: Any) -> tuple[str, pd.Index, str]:
        tables = now.network.c[component]
        has_it = np.vstack(flags).any(axis=0) & tables.static["active"].to_numpy(dtype=bool)
        return tables.name, tables.static.index[has_it], trait

    def curved(component: str, attribute: str) -> Any:
        return now.network.c[component].static.index.isin(
            list(curves_of(now, component, attribute))
        )

    yield units_with("processes", "converts energy", now.network.c.processes.static["active"])
    for name in ("generators", "links"):
        units = Series(now, name, times)
        yield units_with(name, "is maintainable", units.static("maintainable") > 0)
        has_terms = np.vstack(
            [
                *(units.optional(cost) != 0 for cost in _COMMITMENT_COSTS),
                *(~np.isnan(units.optional(ramp)) for ramp in _RAMPS),
                *(units.static(f"min_{way}_time") > 1 for way in ("up", "down")),
                units.static("p_nom_mod") > 0,
                curved(name, "marginal_cost"),
            ]
        )
        trait = "is committable, with costs, ramps, modules or minimum times"
        yield units_with(name, trait, has_terms & (units.static("committable") > 0))
    links = now.network.c.links.static
    ports = links.filter(regex=r"^bus([2-9]|\d\d+)$").fillna("")
    yield units_with("links", "has more than two ports", (ports != "").any(axis=1))
    yield units_with("links", "has a delay", links["delay"] != 0)
    yield units_with("links", "has a piecewise efficiency", curved("links", "efficiency"))
    for name in ("links", "storage_units", "stores"):
        yield units_with(name, "has a piecewise cost", curved(name, "marginal_cost"))
    for name in ("storage_units", "stores"):
        yield units_with(name, "has a sign other than 1", now.network.c[name].static["sign"] != 1)
    storage = Series(now, "storage_units", times)
    does_both = (storage.optional("p_dispatch_set") > 0) & (storage.optional("p_store_set") > 0)
    yield units_with("storage_units", "is set to charge and to discharge at once", does_both)
    if (now.network.c.global_constraints.static["type"] == "primary_energy").any():
        yield units_with(
            "generators", "has a piecewise efficiency", curved("generators", "efficiency")
        )
    shifters = Series(now, "transformers", times)
    shift_deg = shifters["phase_shift"]
    is_optimised = shifters.static("phase_shift_max") > shifters.static("phase_shift_min")
    trait = "has a phase shift that is optimised or varies"
    yield units_with("transformers", trait, is_optimised, shift_deg != shift_deg[0])


def _free_loops(network: Any, periods: Periods) -> tuple[str, pd.Index, str]:
    """`optimize` goes by x on an AC island, else by r. Where that is 0, any flow fits."""
    model = network_of(periods.grid)
    carrier = network.c.buses.static["carrier"].groupby(model.island).transform("first")
    branches = pd.concat([network.c[kind].static[["r", "type"]] for kind in _BRANCHES])
    lacks_r = ((branches["r"] == 0) & (branches["type"] == "")).to_numpy()
    lacks_r = lacks_r & (carrier != "AC").to_numpy()[model.from_bus]
    free = np.flatnonzero(model.in_service & (lacks_r | (model.reactance_rad_per_mw == 0)))
    group = components(model.incidence[free])
    edges = np.bincount(group[model.from_bus[free]], minlength=group.max() + 1)
    looped = free[(edges >= np.bincount(group))[group[model.from_bus[free]]]]
    trait = "forms a loop without x (or without r, where the buses' carrier is not AC)"
    return "Branch", model.branches[looped], trait


def _running_ranges(now: Snapshot, generators: Series, links: Series) -> tuple[Varying, Varying]:
    """Of the committable units whose range, while they are on, does not always include 0."""
    places, ranges = [], []
    for first, every in ((0, generators), (len(generators.rows), links)):
        units = every.only((every.static("committable") > 0) & (every.static("active") > 0))
        size = capacity(now, units.table, "p_nom", "unit", []).to_numpy(dtype=float)
        size = size * np.nan_to_num(units.static("sign"), nan=1.0)
        ends = np.array([times_share(size, units[end]) for end in ("p_min_pu", "p_max_pu")])
        places.append(first + units.rows)
        ranges.append(np.where(size > 0, ends, ends[::-1]))
    least_mw, most_mw = np.concatenate(ranges, axis=2)
    has_gap = ((least_mw > 0) | (most_mw < 0)).any(axis=0)
    rows = np.concatenate(places)[has_gap]
    return Varying(rows, least_mw[:, has_gap]), Varying(rows, most_mw[:, has_gap])


def _energy_totals(generators: Series, per_mw: Floats, periods: Periods) -> Iterator[Total]:
    least, most = generators.static("e_sum_min"), generators.static("e_sum_max")
    is_limited = (np.isfinite(least) | np.isfinite(most)) & (generators.static("active") > 0)
    for row in np.flatnonzero(is_limited).tolist():
        name = f"the limit on the total energy of generator {generators.table.index[row]}"
        weights = Varying(np.array([row]), per_mw[:, [row]])
        yield Total(name, weights, np.zeros(len(periods.grid.storage)), least[row], most[row])


def _global_totals(now: Snapshot, per_mw: Floats, periods: Periods) -> Iterator[Total]:
    """Generators count by their output or their fuel, and storage by the content that it loses."""
    table, storage = now.network.c.global_constraints.static, periods.storage(0)
    if len(others := table.index[~table["type"].isin(ON_ENERGY)]):
        warn(f"The global constraint {listing(others)} does not limit a dispatch, and is left out.")
    generators = Series(now, "generators", periods.times)
    for name, limit in table[table["type"].isin(ON_ENERGY)].iterrows():
        is_fuel, attribute = limit["type"] == "primary_energy", limit["carrier_attribute"]
        rates = now.network.c.carriers.static[attribute] if is_fuel else {attribute: 1.0}
        of_units, of_storage = (
            each.reindex(columns=["carrier"])["carrier"]
            .map(rates)
            .fillna(0.0)
            .to_numpy(dtype=float)
            for each in (generators.table, periods.grid.storage)
        )
        units = generators.only((of_units != 0) & (generators.static("active") > 0))
        weights = (per_mw * of_units)[:, units.rows] / (units["efficiency"] if is_fuel else 1.0)
        per_mwh = np.where(storage.cyclic, 0.0, -of_storage)
        if not (len(units.rows) or per_mwh.any()):
            # PyPSA leaves out a constraint that nothing counts towards.
            continue
        bound = limit["constant"] + per_mwh @ storage.initial_mwh
        least = -np.inf if limit["sense"] == "<=" else bound
        most = np.inf if limit["sense"] == ">=" else bound
        counted = Varying(units.rows, weights)
        yield Total(f"the global constraint {name}", counted, per_mwh, least, most)


def check_side_limits(periods: Periods, arrays: dict[str, Any]) -> None:
    """Refuse a schedule that breaks one. If the `arrays` end early, totals are still open."""
    if (limits := periods.side_limits) is None:
        return
    generation_mw = arrays["generation_mw"]
    broken = list(_broken_ranges(periods, limits, arrays))
    for total in limits.totals if len(generation_mw) == len(periods) else ():
        terms = (total.per_mw.values * generation_mw[:, total.per_mw.rows]).sum(axis=0)
        terms = np.append(terms, total.per_mwh * arrays["storage"][-1, -1])
        excess = max(total.least - terms.sum(), terms.sum() - total.most)
        if excess > _ROUNDING_MW + _ROUNDING * np.abs(terms).sum():
            broken.append(f"{total.name} by {excess:.6g}")
    if broken:
        raise UnsupportedError(
            f"The cheapest schedule breaks {listing(broken, 3)}. A schedule does not plan for "
            f"commitment or for limits over the whole span; {_WAY_OUT}."
        )


def _broken_ranges(periods: Periods, limits: SideLimits, arrays: dict[str, Any]) -> Iterator[str]:
    """A unit that holds a reserve is on, and must stay in its range with that deployed."""
    lowest = np.hstack([arrays["generation_mw"], arrays["link_mw"]])
    highest, (count, generators) = lowest.copy(), arrays["generation_mw"].shape
    if "reserves" in arrays:
        highest[:, :generators] += arrays["reserves"][:, 1]
        lowest[:, :generators] -= arrays["reserves"][:, 2]
    (rows, least_mw), most_mw = limits.least_running_mw, limits.most_running_mw.values
    is_on = np.maximum(highest, -lowest)[:, rows] > _ROUNDING_MW
    beyond_mw = np.maximum(least_mw[:count] - lowest[:, rows], highest[:, rows] - most_mw[:count])
    is_broken = is_on & (beyond_mw > _ROUNDING_MW)
    for name, when in zip(_committed_names(periods, limits), is_broken.T, strict=True):
        if when.any():
            yield f"the minimum output of the committable {name} at {periods.times[when.argmax()]}"


def _committed_names(periods: Periods, limits: SideLimits) -> list[str]:
    names = [f"generator {name}" for name in periods.grid.generators.index]
    names += [f"link {name}" for name in periods.grid.links.index]
    return [names[row] for row in limits.least_running_mw.rows]


def totals_alone(periods: Periods) -> tuple[Total, ...]:
    """For a convex model, which can hold the totals but no minimum output."""
    if (limits := periods.side_limits) is None:
        return ()
    if names := _committed_names(periods, limits):
        raise UnsupportedError(
            f"The committable {listing(names)} has a minimum output, which this model cannot "
            f"hold; change that, or {_WAY_OUT}."
        )
    return limits.totals
