"""Load shedding as a cvxpy model, for constraints and solvers of the user's own."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ccopf.arrays import Floats, picker
from ccopf.errors import warn
from ccopf.grid.grid import Grid
from ccopf.grid.power_flow import ByLabel
from ccopf.opf.shedding.problem import Problem, pose
from ccopf.regions.base import Region

if TYPE_CHECKING:
    import cvxpy as cp


@dataclass(frozen=True, eq=False)
class SheddingModel:
    """Expressions with one entry for each row of the grid's tables, in their order.

    `cost` is the shed in MW or, with a value of lost load, that value per hour.
    """

    generation_mw: "cp.Expression"
    link_mw: "cp.Expression"
    flow_mw: "cp.Expression"
    shed_mw: "cp.Expression"
    cost: "cp.Expression"
    constraints: "list[cp.Constraint]"

    def __repr__(self) -> str:
        return f"<Load-shedding model with {len(self.constraints)} constraints>"


def build_shedding(
    grid: Grid,
    region: Region | None = None,
    *,
    voll_per_mwh: float | ByLabel | None = None,
    max_angle_deg: float | None = None,
) -> SheddingModel:
    """Minimise Σ voll · shed, where at every bus

        generation + links + shed − spill − flow out = demand.

    Generation lies between 0 and its upper limit, shed between 0 and the load, and spill between 0
    and what a negative load supplies. Flows follow the DC model, within the ratings, the angle
    limits and ±`max_angle_deg`. `voll_per_mwh`, the value of lost load, is one number or one for
    each bus with load. For outages, pass `grid.without(branches)`, here and to any region.
    """
    problem = pose(grid, region, voll_per_mwh, max_angle_deg)
    network, nothing = problem.network, np.zeros(len(problem.demand_mw))
    for note in problem.notes:
        warn(note)
    generation = _variable("generation_mw", *problem.generation_mw)
    link = _variable("link_mw", *problem.link_mw)
    flow = _variable("flow_mw", *problem.flow_mw)
    shed = _variable("shed_mw", nothing, problem.load_mw)
    spill = _variable("spill_mw", nothing, problem.load_mw - problem.demand_mw)

    supply = shed - spill
    for units, output in ((network.generators, generation), (network.links, link)):
        if len(units.labels):
            supply += units.injection @ output
    if len(network.branches):
        constraints = [supply - network.incidence.T @ flow == problem.demand_mw]
        constraints += _flow_laws(problem, flow)
    else:
        constraints = [supply == problem.demand_mw]
    if region is not None:
        constraints += region.constraints(grid, flow)
    cost = shed @ (nothing + 1 if problem.voll_per_mwh is None else problem.voll_per_mwh)
    return SheddingModel(generation, link, flow, shed, cost, constraints)


def _flow_laws(problem: Problem, flow_mw: "cp.Expression") -> "list[cp.Constraint]":
    """reactance · flow = θ_from − θ_to − shift, where a shift may back off to 0."""
    import cvxpy as cp

    network, unit, shifters = problem.network, problem.angle_unit_rad, problem.shifters
    angle = cp.Variable(len(network.buses), name="angle")
    across: cp.Expression = cp.Constant(network.incidence) @ angle
    drop = across
    laws: list[cp.Constraint] = [angle[network.references] == 0]
    if len(shifters):
        shift = _variable("shift", *np.array(problem.shift_rad) / unit)
        drop = across - picker(shifters, len(network.branches)).T @ shift
        laws.append(
            across[shifters]
            == _variable("across", *np.array(problem.angle_rad)[:, shifters] / unit)
        )
    if len(problem.ties):
        # Rigid ties in a loop share the flow as equal small reactances would.
        potential = cp.Variable(len(network.buses), name="potential")
        laws.append(flow_mw[problem.ties] == network.incidence[problem.ties] @ potential)
    return [*laws, drop == sparse.diags_array(network.reactance_rad_per_mw / unit) @ flow_mw]


def _variable(name: str, lower: Floats, upper: Floats) -> "cp.Expression":
    import cvxpy as cp

    if not len(lower):
        return cp.Constant(np.zeros(0))
    return cp.Variable(len(lower), name=name, bounds=[lower, upper])
