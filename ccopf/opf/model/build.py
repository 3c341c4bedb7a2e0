"""The DC-OPF as a cvxpy model, for users to extend."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary, WeakValueDictionary

import numpy as np

from ccopf.core.arrays import Floats
from ccopf.core.calls import public_call
from ccopf.core.notes import warn
from ccopf.errors import UnsupportedError
from ccopf.grid.grid import Grid
from ccopf.grid.network import Network, network_of
from ccopf.laws.flow_errors import Pairs
from ccopf.opf.farm_search import within_its_caps
from ccopf.opf.problem import Problem
from ccopf.opf.requirements import requirements
from ccopf.opf.solution import Solution
from ccopf.opf.solve import solve_beside_baseline
from ccopf.opf.tuning import has_open_farms, has_tuned_shares
from ccopf.regions.base import Region
from ccopf.regions.security.contingencies import Contingencies
from ccopf.regions.security.failures import Security
from ccopf.regions.security.make_up import NO_DUTIES
from ccopf.regions.security.sums import CoupledOutages
from ccopf.regions.shape import watched_flows

if TYPE_CHECKING:
    import cvxpy as cp

    from ccopf.opf.model.formulation import DispatchFormulation

# cvxpy and its solvers need about a gigabyte for this many pairs of outage and line.
_MOST_PAIRS = 1_000_000
# A pair of `joint` takes about as much memory as this many others.
_CHORDS = 20


@dataclass(frozen=True, eq=False)
class OPFModel:
    """The DC-OPF in cvxpy: minimise `cost` subject to `constraints`.

    The vectors follow the rows of the grid's tables, those out of service included.

    Attributes:
        generation_mw: Each generator's output, in MW.
        link_mw: The power that leaves each link's `from_bus`, in MW.
        flow_mw: Each branch's flow from `from_bus` to `to_bus`, in MW.
        share: Each generator's share of the error: a variable under optimal balancing.
        cost: The cost per hour.
        constraints: The problem's constraints, to which you may add your own.
        cap_mw: The most that each farm may give, in MW, or NaN. The limits hold for these caps.
    """

    generation_mw: "cp.Expression"
    link_mw: "cp.Expression"
    flow_mw: "cp.Expression"
    share: "cp.Expression"
    cost: "cp.Expression"
    constraints: "list[cp.Constraint]"
    cap_mw: Floats


# The models that users hold, by the identity of their flows, and the N-1 criterion of each.
_built: WeakValueDictionary[int, OPFModel] = WeakValueDictionary()
_criteria: WeakKeyDictionary[OPFModel, bool | Security] = WeakKeyDictionary()


@public_call
def build_opf(
    grid: Grid, region: Region | None = None, *, n_1: bool | Security = False
) -> OPFModel:
    """The DC-OPF as a cvxpy model, to extend and solve yourself.

    It keeps units within their limits, every bus in balance, and flows within ratings and angle
    limits. Add `region.constraints(grid, model.flow_mw)` for a region's line limits, or pass the
    region here.

    Args:
        grid: The grid, with its generators' costs.
        region: A capacity region. Beside the line limits, it adds what flows alone cannot say: the
            generators' reserves, the farms' set points, and optimal shares (as second-order cones).
        n_1: True for the usual N-1 criterion, or a `Security`. The limits then also hold after each
            outage.

    Returns:
        The variables, the cost and the constraints, not yet solved.

    Raises:
        InfeasibleError: The region is empty.
        InputError: A generator has no cost, or a site is not in the grid.
        UnsupportedError: The region, its noise, its balancing and N-1 do not combine, or N-1 needs
            more than a million constraints.
    """
    problem = Problem.pose(grid, region, n_1)
    network, region, contingencies = problem.network, problem.region, problem.contingencies
    for note in problem.notes:
        warn(note)
    region = _settled(problem)
    model = formulate(network, region, contingencies)
    caps, farms = region.set_points, region.noise.farms(network)
    built = OPFModel(
        model.generation_mw,
        model.link_mw,
        model.line_mw,
        model.share,
        model.cost,
        model.constraints,
        farms.spread(np.full(len(farms.buses), np.inf) if caps is None else caps.cap_mw),
    )
    _built[id(built.flow_mw)], _criteria[built] = built, n_1
    return built


def _settled(problem: Problem) -> Region:
    if not problem.needs_several_solves:
        return problem.region
    return for_a_model(problem, solve_beside_baseline(problem)[0])


def for_a_model(problem: Problem, solution: Solution) -> Region:
    """No convex model chooses most shares, or any cap, so they are those of the engine."""
    region, asked = solution.region, problem.region
    if asked.balancer.is_optimal and not has_tuned_shares(asked, problem.contingencies):
        region = replace(region, balancing=asked.balancing)
    return within_its_caps(region)


def constraints_in_own_model(
    grid: Grid, region: Region, flow_mw: "cp.Expression"
) -> "list[cp.Constraint] | None":
    """For the flows of `build_opf`, whose units are known: the limits, the reserves and the caps.

    None for other flows, and where there are no shares or caps to settle, or no costs to do it by.
    """
    from ccopf.opf.model.expressions import within

    model = _built.get(id(flow_mw))
    if model is None or region.balancer.is_optimal or not region.has_target:
        return None
    if not network_of(grid).costs.are_complete:
        return None
    problem = Problem.pose(grid, region, _criteria[model])
    network = problem.network
    if not (problem.region.balancer.is_auto or has_open_farms(network, problem.region)):
        return None
    needs = requirements(network, _settled(problem))
    return [
        *needs.shape.constraints(watched_flows(network, flow_mw)),
        *within(model.generation_mw, *needs.reserves.output_range_mw(network)),
        *within(model.link_mw, *needs.reserves.link_range_mw(network)),
    ]


def formulate(
    network: Network,
    region: Region,
    contingencies: Contingencies | None,
    storage_mw: "cp.Expression | float" = 0.0,
) -> "DispatchFormulation":
    """One period with all of its limits. `storage_mw` is a further supply by bus."""
    from ccopf.opf.model.formulation import DispatchFormulation

    model = DispatchFormulation(requirements(network, region), storage_mw)
    if (coupling := model.needs.shape.coupling) is not None:
        model.constraints += coupling.constraints(model.flow_mw)
    if contingencies is not None:
        _add_outages(model, contingencies)
    return model


def _add_outages(model: "DispatchFormulation", contingencies: Contingencies) -> None:
    """The limits of all pairs, but for those that the intact grid's limits imply."""
    kept: list[Pairs] = []
    region, duties = model.needs.region, NO_DUTIES
    if losses := contingencies.losses(region):
        duties = losses.duties
    for pairs in contingencies.all_pairs(region):
        kept.append(pairs if region.is_coupled else pairs[~model.implied(pairs, contingencies)])
        if len(duties) + sum(map(len, kept)) * (_CHORDS if region.is_coupled else 1) > _MOST_PAIRS:
            raise UnsupportedError(
                f"N-1 on this grid needs over {_MOST_PAIRS:,} cvxpy constraints; list fewer "
                "outages, or use solve_opf, which adds only those that are broken."
            )
    model.limit_pairs(Pairs.join(kept), contingencies)
    if losses:
        model.hold_room(losses, duties)
    if region.is_coupled:
        couplings = CoupledOutages(contingencies, region)
        for outage in np.unique(Pairs.join(kept).outage).tolist():
            pairs, coupling = couplings.of(outage)
            model.constraints += coupling.constraints(model.flows_of(pairs)) if coupling else []
