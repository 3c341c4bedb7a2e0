"""Why there is no feasible dispatch: which island, lines or generators, and by how many MW."""

from dataclasses import replace
from math import ceil, exp, floor, log, log10, sqrt

import numpy as np
from scipy import sparse

from ccopf.arrays import largest
from ccopf.errors import InfeasibleError, SolverError, listing
from ccopf.grid.network import Network
from ccopf.opf.engine import Engine, Run
from ccopf.opf.master import Master, Trial
from ccopf.opf.pairs import INTACT
from ccopf.opf.programs.program import Program
from ccopf.opf.programs.solver import Solver
from ccopf.opf.reserves import chooses_shares, fixed_reserves, reserve_quantile, slack_exposure
from ccopf.opf.solution import Optimiser, Solution
from ccopf.regions.base import Region

# Past this size of the program, the least violation found so far is reported as a lower bound.
_MOST_ENTRIES = 600_000
_MOST_ROUNDS = 60
_LARGEST_P = 0.999


def solve_or_explain(optimiser: Optimiser, region: Region) -> Solution:
    """The optimum, or an `InfeasibleError` with the cause and the smallest p that is feasible."""
    try:
        solution = optimiser.solve(region)
        if solution is not None:
            return solution
        error = _explain(optimiser, region)
    except InfeasibleError as empty:
        error = empty
    if region.has_target:
        p = smallest_feasible_p(_linear_engine(optimiser), region)
        finding = "no p is feasible" if p is None else f"the smallest feasible p is {p:.3g}"
        remedy = error.remedy if p else "raise the ratings or the generators' limits"
        error = InfeasibleError(f"{error.cause}, and {finding}", remedy)
    raise error


def try_solve(optimiser: Optimiser, region: Region) -> Solution | None:
    """The optimum, or None if the region is infeasible or empty."""
    try:
        return optimiser.solve(region)
    except InfeasibleError:
        return None


def smallest_feasible_p(optimiser: Optimiser, region: Region) -> float | None:
    """By bisection in √ln(1/p), to which margins are nearly proportional; rounded up."""
    feasible, infeasible = sqrt(-log(_LARGEST_P)), sqrt(-log(region.p))
    if infeasible <= feasible or not try_solve(optimiser, replace(region, p=_LARGEST_P)):
        return None
    while infeasible**2 - feasible**2 > 2e-3:
        middle = (feasible + infeasible) / 2
        try:
            works = bool(try_solve(optimiser, replace(region, p=exp(-(middle**2)))))
        except SolverError:
            # On the very edge of feasibility a solver may prove neither side.
            works = False
        feasible, infeasible = (middle, infeasible) if works else (feasible, middle)
    p = exp(-(feasible**2))
    digit = 10.0 ** (floor(log10(p)) - 2)
    return min(ceil(p / digit) * digit, _LARGEST_P)


def _linear_engine(optimiser: Optimiser) -> Engine:
    """Costs do not matter to feasibility, and at its edge the simplex method is the surest."""
    network = optimiser.network
    if network.costs.quadratic.any():
        linear = replace(network.costs, quadratic=0 * network.costs.quadratic)
        network = replace(network, costs=linear)
    return Engine(network, optimiser.contingencies)


def _explain(optimiser: Optimiser, region: Region) -> InfeasibleError:
    try:
        return _balance_fault(optimiser.network, region) or _line_fault(optimiser, region)
    except SolverError:
        # Infeasibility is already proven; only its explanation failed.
        return InfeasibleError(
            f"No dispatch meets the {region}, though no solver could say which limits are at fault",
            "raise the ratings",
        )


def _balance_fault(network: Network, region: Region) -> InfeasibleError | None:
    """Islands that cannot balance even with no line limits, after what links can bring."""
    units, links, sums = network.generators, network.links, network.island_sums
    count = sums.shape[0]
    if chooses_shares(region):
        reserve = reserve_quantile(region) * slack_exposure(network, region).total_std_mw
    else:
        reserve = sums @ (units.injection @ fixed_reserves(network, region).held_mw)
    island = network.island[units.bus]
    least = np.bincount(island, units.min_mw, count) + reserve
    most = np.bincount(island, units.max_mw, count) - reserve
    demand = sums @ (network.demand_mw + network.link_loss_mw)

    program = Program()
    program.add_columns(np.minimum(least, most), most)
    program.add_columns(links.min_mw, links.max_mw)
    short, surplus = program.add_columns(np.zeros(2 * count), np.inf, 1.0).reshape(2, -1)
    identity = sparse.eye_array(count, format="csr")
    rows = sparse.hstack([identity, sums @ links.injection, identity, -identity], format="csr")
    program.add_rows(rows, demand, demand)
    point = Solver(program).solve()
    assert point is not None
    gap = point.values[short] - point.values[surplus]
    faulty = largest(np.abs(gap) - 1e-6, count)
    if not len(faulty):
        return None
    worst = faulty[0]
    buses = network.buses[network.island == worst]
    where = "The grid" if len(buses) == network.bus_in_service.sum() else None
    where = where or f"The island of bus {listing(buses, 3)}"
    held = f" while holding {reserve[worst]:.6g} MW of reserve" if reserve[worst] else ""
    others = f" ({len(faulty) - 1} more islands cannot balance either)" if len(faulty) > 1 else ""
    inside = units.labels[units.in_service & (island == worst)]
    if not len(inside):
        supply = "but no generator in service"
    elif gap[worst] > 0:
        supply = f"but generator {listing(inside, 3)} can give at most {most[worst]:.6g} MW{held}"
    else:
        supply = f"but generator {listing(inside, 3)} must give {least[worst]:.6g} MW or more{held}"
    outcome = "shortfall" if gap[worst] > 0 else "surplus"
    remedy = "add generation or lower the load" if gap[worst] > 0 else "lower the minimum outputs"
    return InfeasibleError(
        f"{where} has {demand[worst]:.6g} MW of demand {supply}: a {outcome} of "
        f"{abs(gap[worst]):.6g} MW{others}",
        f"raise p, {remedy}" if held else remedy,
    )


def _line_fault(optimiser: Optimiser, region: Region) -> InfeasibleError:
    """The limits that the least harmful dispatch breaks."""
    network = optimiser.network
    limits = f"the {region}" if region.has_target else "the line limits"
    remedy = "raise p or the ratings" if region.has_target else "raise those limits or shed load"
    lower, upper = network.flow_bounds_mw
    if not chooses_shares(region):
        lower, upper = region.shape(network).within(lower, upper)
    if (lower > upper).any():
        return InfeasibleError(
            f"The angle limits of branch {listing(network.branches[lower > upper])} need up to "
            f"{(lower - upper).max():.6g} MW more flow than {limits} can allow",
            remedy,
        )
    run = Run(Master(network, elastic=True), optimiser.contingencies)
    run.use(region)
    # Without costs to steer them, trials would break ever new lines before meeting the culprits.
    run.master.limit(optimiser.limited)
    trial, settled = _least_violation(run)
    if trial is None:
        return InfeasibleError(
            f"No choice of shares leaves both the generators and the lines room for {limits}",
            "raise p or let more generators take part",
        )
    branches, outages, excess_mw = run.master.violations(trial)
    keys, first, inverse = np.unique(
        np.column_stack([branches, outages]), axis=0, return_index=True, return_inverse=True
    )
    worst_mw = np.zeros(len(keys))
    np.maximum.at(worst_mw, inverse.ravel(), excess_mw)
    named = [
        f"{_limit_name(network, keys[i, 0], keys[i, 1], trial)} by {worst_mw[i]:.6g} MW"
        for i in largest(worst_mw - 1e-7, len(first))
    ]
    if not named:
        return InfeasibleError(f"No dispatch meets {limits}, though only just", remedy)
    finding, total = f"the closest one exceeds {listing(named, 4)}", f"{worst_mw.sum():.6g} MW"
    if not settled:
        finding = f"every one exceeds them by at least {total} in all, such as {listing(named, 4)}"
    elif len(named) > 1:
        finding += f" ({total} in all)"
    return InfeasibleError(f"No dispatch meets {limits}: {finding}", remedy)


def _least_violation(run: Run) -> tuple[Trial | None, bool]:
    """The elastic optimum, and whether no limit outside the master is broken."""
    for _ in range(_MOST_ROUNDS):
        trial = run.master.solve()
        if trial is None:
            return None, True
        is_broken = run.master.violations(trial)[2].sum() > 1e-6
        if is_broken and run.master.program.matrix.nnz > _MOST_ENTRIES:
            return trial, False
        if not run.tighten(trial):
            return trial, True
    return run.master.solve(), False


def _limit_name(network: Network, branch: int, outage: int, trial: Trial) -> str:
    name = f"branch {network.branches[branch]}"
    if outage != INTACT:
        return f"{name} after the loss of {network.branches[outage]}"
    lower, upper = (bound[branch] for bound in network.angle_bounds_mw)
    flow, rating = trial.flow_mw[branch], network.rating_mw[branch]
    by_angle = (flow > upper and upper < rating) or (flow < lower and lower > -rating)
    return f"the angle limit of {name}" if by_angle else name
