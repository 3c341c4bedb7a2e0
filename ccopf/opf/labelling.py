"""From a solution by position to prices, binding limits and notes under the user's identifiers."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ccopf.core.arrays import Flags, Floats, Ints, totals
from ccopf.core.notes import keep_notes, listing, warn
from ccopf.grid.network import Network
from ccopf.grid.power_flow import flow_table
from ccopf.grid.tolerances import excess
from ccopf.laws.balancing import Balancing
from ccopf.laws.flow_errors import Pairs
from ccopf.opf.parts.units import OPEN_BOUND_MW
from ccopf.opf.problem import Problem
from ccopf.opf.reserves import island_reserves_mw
from ccopf.opf.result import OPFResult, short_of_room
from ccopf.opf.site_costs import PricedErrors, reserve_prices
from ccopf.opf.solution import Duals, OperatingPoint, Solution
from ccopf.regions.base import Region
from ccopf.regions.security.contingencies import Contingencies
from ccopf.regions.security.make_up import SHARES

# A unit this close to a limit, or to a corner of its cost curve, is at it.
_STEP_MW = 1e-5
# A limit binds when the flow is within this many tolerances of it, or when it has a price.
_NEAR = -5.0
_PRICED = 1e-5
OBEY_THE_CAPS = "The risk holds only if each farm obeys its cap_mw. A farm without one runs free."


def bus_prices(solution: Solution) -> Floats:
    """The cost of one more MW or, where no unit can give more, of the last one.

    An island's prices may all shift until some generator would want to move. Where the OPF chooses
    the shares, reserves could move too, and such an island is solved again with more demand.
    """
    network, prices = solution.network, solution.duals().bus_prices
    shifts = _free_shifts(solution, prices)
    if solution.nudged_prices is not None:
        shared = np.unique(network.island[network.generators.bus[solution.reserves.shares > 0]])
        for island in shared[shifts[shared] != 0]:
            nudged = solution.nudged_prices(island)
            prices, shifts[island] = np.where(network.island == island, nudged, prices), 0.0
    return np.asarray(prices + shifts[network.island])


def _free_shifts(solution: Solution, prices: Floats) -> Floats:
    """By island, with the reserves as they are; NaN where nothing moves.

    An island with a link is left as solved, because its prices are tied to another's. So are all
    where the room for a loss has a price, which ties the generators to each other.
    """
    network, output = solution.network, solution.generation_mw
    links, (least, most) = network.links, solution.reserves.output_range_mw(network)
    island, at_bus = network.generator_island, prices[network.generators.bus]
    rise, fall = np.full((2, len(network.references)), [[np.inf], [-np.inf]])
    can_rise, can_fall = output + _STEP_MW < most, output - _STEP_MW > least
    dearer, cheaper = (
        network.costs.marginal(output + step) - at_bus for step in (_STEP_MW, -_STEP_MW)
    )
    np.minimum.at(rise, island[can_rise], dearer[can_rise])
    np.maximum.at(fall, island[can_fall], cheaper[can_fall])

    shift = np.asarray(np.where(np.isfinite(rise), rise.clip(min=0), fall.clip(max=0)))
    shift[np.isinf(shift)] = np.nan
    is_linked = network.island_sums @ (abs(links.injection) @ (links.max_mw > links.min_mw)) > 0
    # The step itself moves a quadratic's slope a little, which is no reason to shift.
    shift[is_linked | solution.duals().prices_room | (np.abs(shift) < 1e-3)] = 0.0
    return shift


def label(problem: Problem, solution: Solution, deterministic_cost: float) -> OPFResult:
    """The result, with its notes issued as warnings."""
    grid, region, contingencies = problem.grid, problem.region, problem.contingencies
    network, duals = solution.network, solution.duals()
    units = network.generators
    slack_reserve = _slack_reserve(solution)
    notes = [*problem.notes, *dispatch_notes(solution, contingencies)]
    notes += _slack_warnings(short_of_room(grid, slack_reserve))
    if solution.region.noise.caps is not None:
        keep_notes([OBEY_THE_CAPS])
    dispatch = {
        "bus": network.buses[units.bus],
        "p_mw": solution.generation_mw,
        "cap_mw": caps_by_generator(solution),
        "share": shares_of(solution, contingencies),
        "reserve_mw": np.maximum(solution.reserves.up_mw, solution.reserves.down_mw),
        "reserve_up_mw": solution.reserves.up_mw,
        "reserve_down_mw": solution.reserves.down_mw,
    }
    return OPFResult(
        grid=grid,
        region=region,
        cost=solution.cost,
        deterministic_cost=deterministic_cost,
        dispatch=pd.DataFrame(dispatch, index=units.labels),
        flows=flow_table(network, solution.flow_mw),
        prices=pd.Series(bus_prices(solution), network.buses, name="price"),
        reserve_prices=_reserve_prices(solution),
        injections=solution.injections,
        links=grid.links[["from_bus", "to_bus"]].assign(p_mw=solution.link_mw),
        interfaces=_interfaces(solution, contingencies),
        binding=_binding(solution, duals),
        balancing=balancing_with_caps(solution),
        slack_reserve=slack_reserve,
        binding_outages=_binding_outages(solution, duals, contingencies) if contingencies else None,
        security=contingencies.security if contingencies else None,
        cut_off=_cut_off(solution, contingencies) if contingencies else None,
        target_p=problem.target_p,
        notes=tuple(warn(note) for note in notes),
        _settled=solution.region,
        _priced=PricedErrors.of(solution, contingencies) if region.has_target else None,
    )


def _reserve_prices(solution: Solution) -> pd.DataFrame:
    network, columns = solution.network, ["reserve_up_price", "reserve_down_price"]
    return pd.DataFrame(reserve_prices(solution).T[network.island], network.buses, columns)


def caps_by_generator(point: OperatingPoint) -> Floats:
    """NaN for a farm that runs free, and for any other generator."""
    law, network = point.region.noise, point.network
    if law.caps is None:
        return np.full(len(network.generators.labels), np.nan)
    # The generators of one site need not be curtailed alike, so they share the cap's height.
    farms = law.farms(network)
    height_mw = np.maximum(law.caps.cap_mw - farms.total(point.generation_mw), 0)
    return point.generation_mw + farms.spread(height_mw)


def balancing_with_caps(point: OperatingPoint) -> Balancing:
    if point.region.noise.caps is None:
        return point.region.balancer
    caps_mw = pd.Series(caps_by_generator(point), point.network.generators.labels)
    return replace(point.region.balancer, caps_mw=caps_mw)


def shares_of(solution: Solution, contingencies: Contingencies | None) -> Floats:
    """Each generator's share of its island's error, and of what an outage takes from it."""
    losses = contingencies.losses(solution.region) if contingencies else None
    return solution.reserves.shares if losses is None else losses.make_up.unit_shares[:, SHARES]


def _cut_off(solution: Solution, contingencies: Contingencies) -> pd.DataFrame:
    network, (outages, buses) = solution.network, contingencies.cut_off(solution.region)
    columns = {
        "outage": contingencies.labels(outages),
        "buses": np.diff(buses.indptr),
        "demand_mw": buses @ network.demand_mw,
        "generation_mw": buses @ (network.generators.injection @ solution.generation_mw),
    }
    table = pd.DataFrame(columns)
    return table.sort_values(["demand_mw", "generation_mw"], ascending=False, ignore_index=True)


def dispatch_notes(solution: Solution, contingencies: Contingencies | None) -> list[str]:
    """What the user should know about this dispatch."""
    return [*cautions(solution, contingencies), *_endless_trade(solution)]


def cautions(solution: Solution, contingencies: Contingencies | None) -> list[str]:
    """The region's warnings about the limits that bind in this solution."""
    network, region = solution.network, solution.region
    if type(region).cautions is Region.cautions:
        # Finding the binding limits would double the time of a sweep's point, for nothing.
        return []
    binding = _at_limit(solution, *solution.region.flow_limits_mw(network, solution.flow_mw))
    lines = region.flow_errors(network).branches(binding, region.thermal_h)
    found = region.cautions(lines, [str(name) for name in network.branches[binding]])
    if contingencies is not None:
        pairs = solution.duals().pairs
        pairs = pairs[_pairs_at_limit(solution, pairs, contingencies)]
        found += region.cautions(contingencies.lines(region, pairs), contingencies.names(pairs))
    return found


def _at_limit(solution: Solution, lower_mw: Floats, upper_mw: Floats) -> Ints:
    flow = solution.flow_mw
    near = np.flatnonzero(np.minimum(flow - lower_mw, upper_mw - flow) < 1.0)
    return near[excess(flow[near], lower_mw[near], upper_mw[near]) > _NEAR]


def _pairs_at_limit(solution: Solution, pairs: Pairs, contingencies: Contingencies) -> Ints:
    limits = contingencies.limits_mw(solution.region, pairs)
    return np.flatnonzero(excess(pairs.flows(solution.state_mw(contingencies)), *limits) > _NEAR)


class Binding(NamedTuple):
    """Limits that bind, the saving per MW more of each, and those that are on an angle."""

    branches: Ints
    prices: Floats
    by_angle: Ints


def binding_branches(solution: Solution, duals: Duals) -> Binding:
    network = solution.network
    by_angle = _at_limit(solution, *network.angle_bounds_mw)
    at_limit = _at_limit(solution, *solution.region.flow_limits_mw(network, solution.flow_mw))
    priced = np.flatnonzero(duals.branch_prices > _least_price(duals))
    branches = np.unique(np.concatenate([by_angle, at_limit, priced, _twins(solution, priced)]))
    prices = _shared_among_parallels(network, branches, duals)
    return Binding(branches, prices, np.setdiff1d(by_angle, at_limit))


def binding_pairs(solution: Solution, duals: Duals, contingencies: Contingencies) -> Ints:
    """Those of the duals' pairs that bind."""
    priced = np.flatnonzero(duals.pair_prices > _least_price(duals))
    return np.union1d(_pairs_at_limit(solution, duals.pairs, contingencies), priced)


def binding_by_branch(
    solution: Solution, contingencies: Contingencies | None
) -> tuple[Flags, Floats]:
    """Whether each branch is at a limit, after an outage too, and the price of all its limits."""
    duals, count = solution.duals(), len(solution.network.branches)
    branches, prices, _ = binding_branches(solution, duals)
    if contingencies is not None:
        pairs = binding_pairs(solution, duals, contingencies)
        branches = np.append(branches, duals.pairs.line[pairs])
        prices = np.append(prices, duals.pair_prices[pairs])
    return np.isin(np.arange(count), branches), totals(branches, prices, count)


def _binding(solution: Solution, duals: Duals) -> pd.DataFrame:
    network, binding = solution.network, binding_branches(solution, duals)
    is_line = binding.branches < len(network.lines)
    table = flow_table(network, solution.flow_mw).iloc[binding.branches[is_line]]
    if len(rows := binding.branches[~is_line]):
        columns = {"flow_mw": solution.flow_mw[rows], "rating_mw": network.rating_mw[rows]}
        table = pd.concat([table, pd.DataFrame(columns, network.branches[rows])])
    table = _with_margin_and_price(table, binding.prices, network.centre_mw[binding.branches])
    is_angle = table.index.isin(network.branches[binding.by_angle])
    return table.assign(limit=np.where(is_angle, "angle", "flow"))


def _interfaces(solution: Solution, contingencies: Contingencies | None) -> pd.DataFrame | None:
    network, count = solution.network, len(solution.network.lines)
    if not network.interfaces:
        return None
    prices = binding_by_branch(solution, contingencies)[1]
    return network.interfaces.table(solution.flow_mw[:count], prices[count:])


def _least_price(duals: Duals) -> float:
    return _PRICED * max(float(np.abs(duals.bus_prices).max()), 1e-9)


def _twins(solution: Solution, priced: Ints) -> Ints:
    """The lines that overload exactly when a priced one does, which a coupling counts once."""
    network, region = solution.network, solution.region
    if not region.is_coupled:
        return priced
    lines = region.flow_errors(network).lines(region.thermal_h)
    rated, spread = network.rated, region.noise.deviations(lines, region.horizon_h)
    loading = np.abs(solution.flow_mw[rated]) / network.rating_mw[rated]
    is_twin = np.zeros(len(rated), dtype=bool)
    for line in np.flatnonzero(np.isin(rated, priced)):
        is_twin |= np.isclose(loading, loading[line], 0, 1e-7) & np.isclose(
            spread, spread[line], 1e-7, 0
        )
    return rated[is_twin]


def _shared_among_parallels(network: Network, branches: Ints, duals: Duals) -> Floats:
    """Parallel lines that bind together have one price between them, split as the solver pleases.

    Their flows move in proportion to their susceptances, so this even split is as valid a dual.
    """
    if len(branches) < 2:
        return duals.branch_prices[branches]
    ends = np.sort([network.from_bus[branches], network.to_bus[branches]], axis=0)
    ends = np.where(branches < len(network.lines), ends, -branches)
    corridor = np.unique(ends, axis=1, return_inverse=True)[1].ravel()
    weight = 1 / np.maximum(np.abs(network.reactance_rad_per_mw[branches]), 1e-30)
    worth = np.bincount(corridor, weight * duals.branch_prices[branches])
    return np.asarray((worth / np.bincount(corridor, weight))[corridor])


def _binding_outages(
    solution: Solution, duals: Duals, contingencies: Contingencies
) -> pd.DataFrame:
    chosen = binding_pairs(solution, duals, contingencies)
    pairs, labels = duals.pairs[chosen], solution.network.branches
    # After the loss of one circuit, the others have their part of the flow and of the rating.
    left = np.where(pairs.line == pairs.outage, 1 - contingencies.lost_part[pairs.line], 1.0)
    columns = {
        "outage": contingencies.labels(pairs.outage),
        "branch": labels[pairs.line],
        "flow_mw": left * pairs.flows(solution.state_mw(contingencies)),
        "rating_mw": left * pairs.rating_mw,
    }
    prices, centre_mw = duals.pair_prices[chosen] / left, solution.network.centre_mw[pairs.line]
    table = _with_margin_and_price(pd.DataFrame(columns), prices, centre_mw)
    return table.reset_index(drop=True)


def _with_margin_and_price(table: pd.DataFrame, prices: Floats, centre_mw: Floats) -> pd.DataFrame:
    # Rounded to the tolerance of the solve, so that a margin of 0 does not show as 1e-13.
    margin = (table["rating_mw"] - table["flow_mw"].abs()).round(6).clip(lower=0.0).abs()
    priced = table.assign(margin_mw=margin, shadow_price=prices.round(9))
    priced[["flow_mw", "rating_mw"]] += centre_mw[:, None]
    return priced.sort_values("shadow_price", ascending=False, kind="stable")


def _endless_trade(solution: Solution) -> list[str]:
    if (
        np.abs(np.append(solution.generation_mw, solution.link_mw)).max(initial=0)
        < OPEN_BOUND_MW - 1
    ):
        return []
    return [
        "Units without limits can trade at no cost, so this dispatch is one of many, and an "
        "extreme one; give them finite limits."
    ]


def _slack_reserve(solution: Solution) -> pd.DataFrame:
    """What each reference bus that balances must absorb, and what its generators can."""
    network, region = solution.network, solution.region
    units, count = network.generators, len(network.buses)
    needed: Floats = np.zeros(len(network.references))
    if (is_outside := region.balancer.is_outside(network)).any():
        needed = np.maximum(*island_reserves_mw(network, region)) * is_outside
    references = network.references[needed > 0]
    room = {
        "up_mw": units.max_mw - solution.generation_mw,
        "down_mw": solution.generation_mw - units.min_mw,
    }
    columns = {name: np.bincount(units.bus, mw, count)[references] for name, mw in room.items()}
    table = pd.DataFrame({"needed_mw": needed[needed > 0]} | columns, network.buses[references])
    return table.astype(float).round(6).clip(lower=0.0)


def _slack_warnings(short: pd.DataFrame) -> list[str]:
    if short.empty:
        return []
    needed, up, down = (listing(f"{mw:.4g}" for mw in short[name]) for name in short.columns)
    return [
        f"Reference bus {listing(short.index)} is assumed to absorb errors of ±{needed} MW, but "
        f"its generators can only move {up} MW up and {down} MW down; the default balancing, auto, "
        "holds real reserves."
    ]
