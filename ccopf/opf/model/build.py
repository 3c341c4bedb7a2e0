"""The DC-OPF as a cvxpy model, for users to extend."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ccopf.core.calls import public_call
from ccopf.core.notes import warn
from ccopf.errors import UnsupportedError
from ccopf.grid.grid import Grid
from ccopf.grid.network import Network
from ccopf.laws.flow_errors import Pairs
from ccopf.opf.problem import Problem
from ccopf.opf.requirements import requirements
from ccopf.opf.solve import solve_beside_baseline
from ccopf.opf.tuning import has_tuned_shares
from ccopf.regions.base import Region
from ccopf.regions.security.contingencies import Contingencies
from ccopf.regions.security.failures import Security
from ccopf.regions.security.sums import CoupledOutages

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
    """

    generation_mw: "cp.Expression"
    link_mw: "cp.Expression"
    flow_mw: "cp.Expression"
    share: "cp.Expression"
    cost: "cp.Expression"
    constraints: "list[cp.Constraint]"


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
            generators' reserves, and optimal shares (as second-order cones).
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
    if has_tuned_shares(region, contingencies):
        # No convex model chooses these shares, so they are those of the engine.
        region = replace(region, balancing=solve_beside_baseline(problem)[0].region.balancer)
    model = formulate(network, region.on(network), contingencies)
    return OPFModel(
        model.generation_mw,
        model.link_mw,
        model.flow_mw,
        model.share,
        model.cost,
        model.constraints,
    )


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
    region = model.needs.region
    for pairs in contingencies.all_pairs(region):
        kept.append(pairs if region.is_coupled else pairs[~model.implied(pairs, contingencies)])
        if sum(map(len, kept)) * (_CHORDS if region.is_coupled else 1) > _MOST_PAIRS:
            raise UnsupportedError(
                f"N-1 on this grid needs over {_MOST_PAIRS:,} cvxpy constraints; list fewer "
                "outages, or use solve_opf, which adds only those that are broken."
            )
    model.limit_pairs(Pairs.join(kept), contingencies)
    if region.is_coupled:
        couplings = CoupledOutages(contingencies, region)
        for outage in np.unique(Pairs.join(kept).outage).tolist():
            pairs, coupling = couplings.of(outage)
            model.constraints += coupling.constraints(model.flows_of(pairs)) if coupling else []
