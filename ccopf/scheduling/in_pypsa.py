"""A region as constraints in the user's own PyPSA model."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ccopf.core.arrays import Flags, Floats, Ints, picker
from ccopf.core.calls import public_call
from ccopf.core.notes import listing
from ccopf.core.threads import one_thread, quiet_libraries
from ccopf.errors import UnsupportedError
from ccopf.grid.periods import Periods
from ccopf.io.pypsa.periods import periods_from_pypsa, snapshots_of
from ccopf.laws.by_period import Renewables
from ccopf.opf.reserves import Reserves, fixed_reserves
from ccopf.regions.base import Region
from ccopf.regions.deterministic import as_region
from ccopf.regions.shape import Shape
from ccopf.scheduling.horizon import over_periods
from ccopf.scheduling.linopy_model import LinopyRows, UnitLimits
from ccopf.scheduling.pypsa_shares import Host, auto_shares, with_shares
from ccopf.scheduling.rules import Rules, Stage, naming

_UNITS = ("Generator", "Link")
_RESERVES = ("ccopf_reserve_up", "ccopf_reserve_down")


@public_call
def for_pypsa(region: Region) -> Callable[[Any, Any], None]:
    """Put a region into PyPSA's own model, in every snapshot.

    Generators that balance, and links that pass an error on, hold their reserves within PyPSA's own
    limits and ramps, so a committable unit with a share is on. Commitment, maintenance and the
    expansion of generators, links and storage stay PyPSA's. The shares and reserves are kept in
    `network.generators_t`, as `ccopf_share`, `ccopf_reserve_up` and `ccopf_reserve_down`.

    Args:
        region: The capacity region to keep the flows in.

    Returns:
        A function to pass as `network.optimize(extra_functionality=...)`.

    Raises:
        InfeasibleError: During `optimize`, if the region is empty.
        UnsupportedError: The balancing is optimal. During `optimize`, also if a line or a
            transformer is extendable, or a farm whose errors follow its power is.
    """
    region = as_region(region)
    if region.balancer.is_optimal:
        raise UnsupportedError(
            "Optimal shares need cones, which PyPSA's linear model cannot hold; use auto "
            "balancing or fixed shares, or ccopf.schedule."
        )

    def add_region(network: Any, snapshots: Any) -> None:
        with one_thread():
            _add_region(region, network, snapshots)

    return add_region


def _add_region(region: Region, network: Any, snapshots: Any) -> None:
    _refuse_changing_branches(network)
    times = snapshots_of(network)
    times = times if snapshots is None else pd.Index(snapshots)
    with quiet_libraries():
        # Shares by capacity need the capacities that there are.
        periods = periods_from_pypsa(network, times, expands=region.balancer.rule != "capacity")
    _refuse_changing_farms(network, periods, region)
    # A later stretch of a rolling horizon starts with the heat of the one before.
    follows_others = times[0] != network.snapshots[0]
    stage = Stage(Rules.pose(periods, region, False, follows_others=follows_others))
    rows = LinopyRows(network.model)
    flows = np.hstack(
        [
            rows.labels(f"{kind}-s", times, network.c[kind].static.index)
            for kind in ("Line", "Transformer")
        ]
    )
    host = shares = None
    if stage.rules.holds_reserves:
        units, before_mw = UnitLimits(network, times), _reserves_before(network, times[0])
        host = Host(network, periods, stage, flows, units, before_mw)
        shares = auto_shares(host) if stage.rules.region.balancer.is_auto else None
    reserves = []
    for number, time in enumerate(times):
        period = stage.problem(periods, number)
        asked = period.region if shares is None else with_shares(period, shares[number])
        with naming(time):
            model, own = period.network, asked.on(period.network)
            _limit_flows(rows, flows[number], own.shape(model), model.live_rating_mw, number)
            reserves.append(fixed_reserves(model, own))
    if host is not None:
        _hold_reserves(rows, host, reserves)
    rows.commit()


def _limit_flows(
    rows: LinopyRows, flows: Ints, shape: Shape, rating_mw: Floats, period: int
) -> None:
    """PyPSA holds the ratings itself."""
    for side, limit_mw in ((-1.0, shape.lower_mw), (1.0, shape.upper_mw)):
        tighter = np.flatnonzero(side * limit_mw < rating_mw)
        rows.add(picker(tighter, len(flows), side), flows, side * limit_mw[tighter])
    if shape.coupling is not None:
        inner = shape.coupling.inner_rows()
        own = rows.new_variables(inner.own.shape[1], f"ccopf_risk_{period}")
        rows.add_joined([(inner.flows, flows), (inner.own, own)], inner.upper)


def _hold_reserves(rows: LinopyRows, host: Host, reserves: list[Reserves]) -> None:
    network, times, first = host.network, host.periods.times, host.periods.network(0)
    held_mw = np.stack(
        [host.before_mw, *(each.of_all_units_mw(first) for each in reserves)], axis=1
    )
    host.units.hold(rows, *held_mw)
    _stay_on_curves(rows, host, reserves)
    by_kind = np.split(held_mw[:, 1:], [len(first.generators.labels)], axis=2)
    _refuse_indirect_links(network, np.asarray(by_kind[1].any(axis=(0, 1))))
    for kind, own_mw in zip(_UNITS, by_kind, strict=True):
        # PyPSA's linearised commitment would let a unit be partly on.
        status = rows.labels(f"{kind}-status", times, network.c[kind].static.index)
        on = status[own_mw.any(axis=0) & (status >= 0)]
        rows.add(picker(np.arange(len(on)), len(on), -1.0), on, np.full(len(on), -1.0))
        for name, values in zip(_RESERVES, own_mw, strict=True):
            _keep(network.c[kind], name, times, values)
    shares = np.array([each.shares for each in reserves]) * by_kind[0].any(axis=0)
    _keep(network.c.generators, "ccopf_share", times, shares)


def _stay_on_curves(rows: LinopyRows, host: Host, reserves: list[Reserves]) -> None:
    """A piecewise cost ends a unit's range too, but by constraints of another kind."""
    grid = host.periods.grid
    curved = np.flatnonzero(grid.generators.index.isin(grid.cost_points.index))
    output = picker(curved, len(host.units.sign), host.units.sign[curved])
    for number, held in enumerate(reserves if len(curved) else ()):
        least_mw, most_mw = held.output_range_mw(host.periods.network(number))
        holds = held.shares[curved] > 0
        for side, limit_mw in ((1.0, most_mw), (-1.0, least_mw)):
            upper = np.where(holds, side * limit_mw[curved], np.inf)
            rows.add(side * output, host.units.labels[number], upper)


def _keep(component: Any, name: str, times: pd.Index, values: Floats) -> None:
    """As a series of the component, with what earlier windows left at the other snapshots."""
    axes = {"index": component.snapshots, "columns": component.static.index}
    table = component.dynamic.get(name, pd.DataFrame(dtype=float)).reindex(**axes).fillna(0.0)
    table.loc[times] = values
    component.dynamic[name] = table


def _reserves_before(network: Any, time: object) -> Floats:
    """Rows of the upward and downward reserves that were kept for the snapshot before."""
    position = network.snapshots.get_loc(time)
    before = network.snapshots[max(position - 1, 0) : position]

    def kept(component: Any, name: str) -> Floats:
        table = component.dynamic.get(name, pd.DataFrame(dtype=float))
        return np.asarray(table.reindex(index=before, columns=component.static.index).sum(), float)

    return np.array(
        [np.hstack([kept(network.c[kind], name) for kind in _UNITS]) for name in _RESERVES]
    )


def _refuse_indirect_links(network: Any, passes_error: Flags) -> None:
    table = network.c.links.static
    ports = table.filter(regex=r"^bus([2-9]|\d\d+)$").fillna("")
    if len(odd := table.index[passes_error & ((ports != "").any(axis=1) | (table["delay"] != 0))]):
        raise UnsupportedError(
            f"Link {listing(odd)} would pass on an error, but has a delay or more than two ports; "
            "let a generator on the error's own island balance it, or use slack balancing."
        )


def _refuse_changing_branches(network: Any) -> None:
    for kind in ("Line", "Transformer"):
        table = network.c[kind].static
        if len(growing := table.index[table["s_nom_extendable"] & table["active"]]):
            raise UnsupportedError(
                f"{kind} {listing(growing)} is extendable, but a region's margins are worked out "
                "beforehand from each branch's rating and reactance, which expansion changes; fix "
                "s_nom, or expand first and then optimise again with the region."
            )


def _refuse_changing_farms(network: Any, periods: Periods, region: Region) -> None:
    """Where errors follow the power that is available, that must be known beforehand."""
    table, noise, model = network.c.generators.static, region.noise, periods.network(0)
    is_open = table["p_nom_set"].isna() & (table["p_nom_min"] < table["p_nom_max"])
    is_open &= table["p_nom_extendable"]
    if isinstance(noise, Renewables):
        # Maintenance only makes these errors smaller.
        farms: Ints = np.flatnonzero(noise.uncertain(model))
    elif noise.through(periods, over_periods(region, periods).horizon_h) is not noise:
        farms, is_open = noise.farms(model).generators, is_open | table["maintainable"]
    else:
        return
    if len(changing := table.index[farms[(is_open & table["active"]).to_numpy()[farms]]]):
        raise UnsupportedError(
            f"Generator {listing(changing)} is extendable or maintainable, and its errors would "
            "grow with a power that is not yet known; give Sites for the capacity that you expect."
        )
