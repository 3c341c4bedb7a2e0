"""Why there is no feasible dispatch: which island, lines or generators, and by how many MW."""

import itertools
from dataclasses import replace
from math import ceil, exp, floor, log, log10

import numpy as np
from scipy import sparse

from ccopf.core.arrays import Floats, Range, largest
from ccopf.core.deadline import time_limit
from ccopf.core.notes import listing
from ccopf.errors import InfeasibleError, SolverError, TimeLimitError
from ccopf.grid.network import Network
from ccopf.laws.flow_errors import INTACT
from ccopf.laws.history.law import History
from ccopf.opf.engine import Engine
from ccopf.opf.parts.dispatch import Dispatch
from ccopf.opf.problem import Problem
from ccopf.opf.requirements import requirements
from ccopf.opf.reserves import Reserves, island_reserves_mw, unbalanced
from ccopf.opf.search import Search, halfway
from ccopf.opf.solution import Optimiser, Solution, try_solve
from ccopf.opf.tuning import Tuner, has_open_farms, is_convex_in_shares
from ccopf.optimize.program import Point, Program
from ccopf.optimize.solver import Solver, solve_with_cuts
from ccopf.regions.base import Region

# Past this size of the program, the least violation found so far is reported as a lower bound.
_MOST_ENTRIES, _MOST_ROWS = 600_000, 5000
_MOST_ROUNDS = 60
_LARGEST_P = 0.999
# How well ln(smallest feasible p) is found: to its third digit, or roughly.
_CLOSELY, _ROUGHLY = 2e-3, 5e-2
_LINK_PRICE = 1e-6
# Infeasibility is proven first. Its explanation gets so many seconds to blame some limits, and to
# narrow the range of the smallest feasible p.
_BLAMING_S, _SEARCHING_S = 8.0, 12.0


def with_smallest_p(problem: Problem, error: InfeasibleError) -> InfeasibleError:
    """The error, with the smallest p that is feasible."""
    if not problem.region.has_target:
        return error
    try:
        with time_limit(_SEARCHING_S):
            p = _smallest_feasible_p(problem)
    except TimeLimitError:
        cause = f"{error.cause}, and no time was left to find the smallest feasible p"
        return InfeasibleError(cause, error.remedy)
    finding = "no p is feasible" if p is None else f"the smallest feasible p is {p}"
    remedy = error.remedy if p else "raise the ratings or the generators' limits"
    return InfeasibleError(f"{error.cause}, and {finding}", remedy)


def _smallest_feasible_p(problem: Problem) -> str | None:
    """In words, rounded up.

    A sampled region has no sharp edge, and near the edge a solver may prove neither side.
    """
    region, outages = problem.region, problem.contingencies
    if region.balancer.is_auto and is_convex_in_shares(region, outages):
        problem = replace(problem, region=problem.optimiser.likely(region))
    region, tuner = problem.region, Tuner.around(_feasibility_engine(problem))
    if region.balancer.is_auto or has_open_farms(problem.network, region):
        # The search depends on the costs, and the advice must hold for the one that will be made.
        tuner = problem.optimiser
    unproven: list[float] = []

    def solve(p: float) -> Solution | None:
        try:
            return try_solve(tuner, replace(region, p=p))
        except SolverError:
            if p == _LARGEST_P:
                raise
            unproven.append(p)
            return None

    def next_p(search: Search) -> float | None:
        tight = search.tight.depth if search.tight else -log(region.p)
        precision = _ROUGHLY if region.is_sampled or unproven else _CLOSELY
        if search.loose is None or tight - search.loose.depth <= precision:
            return None
        return exp(-halfway(search.loose.depth, tight))

    # Any p that has a solution is too loose to be the smallest.
    search = Search(solve, lambda _: 1.0)
    try:
        search.run(_LARGEST_P if region.p < _LARGEST_P else None, next_p)
    except TimeLimitError:
        if search.loose is None:
            raise
        unproven.append(search.loose.p)
    if (feasible := search.loose) is None:
        return None
    digit = 10.0 ** (floor(log10(feasible.p)) - 2)
    rounded = f"{min(ceil(feasible.p / digit) * digit, _LARGEST_P):.3g}"
    failed = {each.p for each in search.attempts if each.solution is None}
    infeasible = max(failed - {*unproven}, default=region.p)
    if log(feasible.p / infeasible) > _ROUGHLY:
        return f"between {infeasible:.3g} and {rounded}"
    return f"about {rounded}" if region.is_sampled or unproven else rounded


def _feasibility_engine(problem: Problem) -> Engine:
    """Costs do not matter to feasibility, and at its edge the simplex method is the surest.

    Linear costs keep its trials from breaking ever new lines, and steer any search for shares or a
    history's margins. Where cuts or limits are many, PIQP takes all limits and no costs: its answer
    is then central, and breaks the fewest cuts.
    """
    network, region, outages = problem.network, problem.region, problem.contingencies
    is_searched = problem.needs_several_solves or isinstance(region.noise, History)
    is_central = (problem.optimiser.is_congested or region.is_sampled) and not is_searched
    costs = network.costs
    costs = replace(costs, linear=costs.linear * (not is_central), quadratic=0 * costs.quadratic)
    return Engine(network.varied(costs=costs), outages, central=is_central)


def why_infeasible(problem: Problem) -> InfeasibleError:
    optimiser = problem.optimiser
    if has_open_farms(problem.network, problem.region):
        return InfeasibleError(
            f"No dispatch meets the {problem.region}: whichever farms are capped, the lines or the "
            "reserves lack the room for the errors that are left",
            "raise p or the ratings, or add generation",
        )
    try:
        region = optimiser.likely(problem.region)
        fault = balance_fault(optimiser.network, region)
        if fault is not None:
            return fault
        try:
            with time_limit(_BLAMING_S):
                fault = _line_fault(optimiser, region)
        except InfeasibleError as empty:
            fault = empty
        if region.balancer.shares is problem.region.balancer.shares:
            return fault
        return InfeasibleError(f"{fault.cause}, at the best shares that were found", fault.remedy)
    except (SolverError, TimeLimitError):
        # Infeasibility is already proven; only its explanation failed.
        return InfeasibleError(
            f"No dispatch meets the {region}, though no solver could soon say which limits are at "
            "fault",
            "raise the ratings",
        )


def balance_fault(network: Network, region: Region) -> InfeasibleError | None:
    """Islands that cannot balance even with no line limits, after what links can bring."""
    units, links, sums = network.generators, network.links, network.island_sums
    count = sums.shape[0]
    is_held = unbalanced(network, region).ptdf.routes.is_shared if region.has_target else False
    up, down = np.array(island_reserves_mw(network, region)) * is_held
    island = network.island[units.bus]
    least = np.bincount(island, units.min_mw, count) + down
    most = np.bincount(island, units.max_mw, count) - up
    demand = sums @ (network.demand_mw + network.link_loss_mw)

    program = Program()
    program.add_columns(np.minimum(least, most), most)
    # A link is used only where it closes a gap, and not to move one to another island.
    link_least, link_most = _link_range_mw(network, region)
    rest = np.clip(0.0, link_least, link_most)
    forth = program.add_columns(rest, link_most, _LINK_PRICE)
    back = program.add_columns(link_least - rest, 0.0, -_LINK_PRICE)
    short, surplus = program.add_columns(np.zeros(2 * count), np.inf, 1.0).reshape(2, -1)
    identity = sparse.eye_array(count, format="csr")
    carried = (sums @ links.injection).tocsr()
    rows = sparse.hstack([identity, carried, carried, identity, -identity], format="csr")
    program.add_rows(rows, demand, demand)
    point = Solver(program).solve()
    assert point is not None
    gap = point.values[short] - point.values[surplus]
    faulty = largest(np.abs(gap) - 1e-6, count)
    if not len(faulty):
        return None
    worst = faulty[0]
    where = island_name(network, worst)
    reserve = up[worst] if gap[worst] > 0 else down[worst]
    held = f" while holding {reserve:.6g} MW of reserve" if reserve else ""
    others = ""
    if len(faulty) > 1:
        others = f" ({len(faulty)} islands cannot balance, by {np.abs(gap).sum():.6g} MW in all)"
    inside = units.labels[units.in_service & (island == worst)]
    if not len(inside):
        supply = "but no generator in service"
    elif gap[worst] > 0:
        supply = f"but generator {listing(inside, 3)} can give at most {most[worst]:.6g} MW{held}"
    else:
        supply = f"but generator {listing(inside, 3)} must give {least[worst]:.6g} MW or more{held}"
    brought = (carried @ (point.values[forth] + point.values[back]))[worst]
    if abs(brought) > 1e-6:
        ends = carried[[worst]].toarray()[0] * links.in_service
        way = "brings" if brought > 0 else "takes"
        supply += f", and link {listing(links.labels[ends != 0], 3)} {way} {abs(brought):.6g} MW"
        if (link_most - link_least < links.max_mw - links.min_mw)[ends != 0].any():
            held = " beside the room that it keeps for the error"
            supply += held
    outcome, remedy = imbalance(gap[worst])
    return InfeasibleError(
        f"T{where[1:]} has {demand[worst]:.6g} MW of demand {supply}: {outcome}{others}",
        f"raise p, {remedy}" if held else remedy,
    )


def _link_range_mw(network: Network, region: Region) -> Range:
    """What is left to the links once they keep room for the errors that they pass on."""
    reserves = Reserves.none(network)
    if region.has_target:
        reserves = Reserves.of(network, region, reserves.shares)
    least, most = reserves.link_range_mw(network)
    return np.minimum(least, most), most


def island_name(network: Network, island: int) -> str:
    buses = network.buses[network.island == island]
    is_whole = len(buses) == network.bus_in_service.sum()
    return "the grid" if is_whole else f"the island of bus {listing(buses, 3)}"


def imbalance(lacking_mw: float) -> tuple[str, str]:
    """In words, and its remedy."""
    if lacking_mw > 0:
        return f"a shortfall of {lacking_mw:.6g} MW", "add generation or lower the load"
    return f"a surplus of {-lacking_mw:.6g} MW", "lower the minimum outputs"


def _line_fault(optimiser: Optimiser, region: Region) -> InfeasibleError:
    """The limits that the least harmful dispatch breaks."""
    network = optimiser.network
    limits = f"the {region}" if region.has_target else "the line limits"
    remedy = "raise p or the ratings" if region.has_target else "raise those limits or shed load"
    needs = requirements(network, region, lazy=True)
    lower, upper = needs.shape.lower_mw, needs.shape.upper_mw
    if (lower > upper).any():
        return InfeasibleError(
            f"The angle limits of branch {listing(network.branches[lower > upper])} need up to "
            f"{(lower - upper).max():.6g} MW more flow than {limits} can allow",
            remedy,
        )
    dispatch = Dispatch(Program(), network, optimiser.contingencies, elastic=True)
    # An explanation is not worth the angle form, which takes minutes on the largest grids.
    dispatch.flows.may_switch = False
    dispatch.use(needs)
    # Without costs to steer them, trials would break ever new lines before meeting the culprits.
    dispatch.limits.enforce(optimiser.limited)
    point, settled = _least_violation(dispatch)
    if point is None:
        return InfeasibleError(
            f"No choice of shares leaves both the generators and the lines room for {limits}",
            "raise p or let more generators take part",
        )
    exceeded = exceeded_limits(dispatch, point)
    if dispatch.room.shortfalls(point):
        limits = f"{limits} with room to make up each loss"
        remedy = "add generation that can move, or list the outages to secure (--n-1-branches)"
    named = [f"{name} by {excess_mw:.6g} MW" for name, excess_mw in exceeded]
    if not named and region.is_coupled and optimiser.contingencies is not None:
        return InfeasibleError(
            f"No dispatch meets {limits}: each line could keep p after each outage, but "
            "not all together",
            remedy,
        )
    if not named:
        return InfeasibleError(f"No dispatch meets {limits}, though only just", remedy)
    finding, total = (
        f"the closest one exceeds {listing(named, 4)}",
        f"{sum(mw for _, mw in exceeded):.6g} MW",
    )
    if not settled:
        finding = f"every one exceeds them by at least {total} in all, such as {listing(named, 4)}"
    elif len(named) > 1:
        finding += f" ({total} in all)"
    return InfeasibleError(f"No dispatch meets {limits}: {finding}", remedy)


def _least_violation(dispatch: Dispatch) -> tuple[Point | None, bool]:
    """The elastic optimum, and whether no limit outside the program is broken."""
    program, rounds, is_cut_short = dispatch.limits.program, itertools.count(), False

    def tighten(point: Point) -> bool:
        nonlocal is_cut_short
        is_broken = dispatch.limits.excess_mw(point)[1].sum() > 1e-6
        is_large = is_broken and (program.matrix.nnz > _MOST_ENTRIES or program.height > _MOST_ROWS)
        is_cut_short = is_large or next(rounds) == _MOST_ROUNDS
        return not is_cut_short and dispatch.tighten(point)

    return solve_with_cuts(Solver(program).solve, tighten, "region"), not is_cut_short


def exceeded_limits(dispatch: Dispatch, point: Point) -> list[tuple[str, float]]:
    """The limits that an elastic dispatch breaks, by name and with the MW, the worst first."""
    pairs, excess_mw = dispatch.limits.excess_mw(point)
    _, first, inverse = np.unique(pairs.keys, return_index=True, return_inverse=True)
    pairs, worst_mw, flow_mw = pairs[first], np.zeros(len(first)), dispatch.flows.at(point)
    np.maximum.at(worst_mw, inverse, excess_mw)
    exceeded = [
        (_limit_name(dispatch, pairs.line[at], pairs.outage[at], flow_mw), worst_mw[at])
        for at in largest(worst_mw - 1e-7, len(first))
    ]
    return sorted([*exceeded, *dispatch.room.shortfalls(point)], key=lambda each: -each[1])


def _limit_name(dispatch: Dispatch, branch: int, outage: int, flow_mw: Floats) -> str:
    network, contingencies = dispatch.units.network, dispatch.outages.contingencies
    name = f"branch {network.branches[branch]}"
    if contingencies is not None and outage != INTACT:
        return f"{name} after the loss of {contingencies.failure(outage).name}"
    lower, upper = (bound[branch] for bound in network.angle_bounds_mw)
    flow, rating = flow_mw[branch], network.rating_mw[branch]
    by_angle = (flow > upper and upper < rating) or (flow < lower and lower > -rating)
    return f"the angle limit of {name}" if by_angle else name
