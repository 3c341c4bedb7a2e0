"""Load shedding as a cvxpy model, for users to extend."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ccopf.core.calls import public_call
from ccopf.core.notes import warn
from ccopf.grid.grid import Grid
from ccopf.grid.network import lines_only
from ccopf.grid.power_flow import ByLabel
from ccopf.regions.base import Region
from ccopf.regions.deterministic import as_region
from ccopf.shedding.problem import pose

if TYPE_CHECKING:
    import cvxpy as cp


@dataclass(frozen=True, eq=False)
class SheddingModel:
    """Load shedding in cvxpy: minimise `cost` subject to `constraints`.

    The vectors follow the rows of the grid's tables, those out of service included.

    Attributes:
        generation_mw: Each generator's output, in MW.
        link_mw: The power that leaves each link's `from_bus`, in MW.
        flow_mw: Each branch's flow from `from_bus` to `to_bus`, in MW.
        shed_mw: The load shed at each bus, in MW.
        cost: The total shed in MW or, with a value of lost load, that value per hour.
        constraints: The problem's constraints, to which you may add your own.
    """

    generation_mw: "cp.Expression"
    link_mw: "cp.Expression"
    flow_mw: "cp.Expression"
    shed_mw: "cp.Expression"
    cost: "cp.Expression"
    constraints: "list[cp.Constraint]"

    def __repr__(self) -> str:
        return f"<Load-shedding model with {len(self.constraints)} constraints>"


@public_call
def build_shedding(
    grid: Grid,
    region: Region | None = None,
    *,
    voll_per_mwh: float | ByLabel | None = None,
    max_angle_deg: float | None = None,
) -> SheddingModel:
    """Load shedding as a cvxpy model, to extend and solve yourself.

    It minimises Σ voll · shed, where at every bus

        generation + links + shed − spill − flow out = demand.

    Generation lies between 0 and its upper limit, shed between 0 and the load, and spill between 0
    and what a negative load supplies. Flows follow the DC model, within the ratings and the angle
    limits.

    Args:
        grid: The grid. For outages, pass `grid.without(branches)`, here and to any region.
        region: A capacity region for the flows; by default the ratings alone.
        voll_per_mwh: The value of lost load per MWh: one number, or one for each bus with load.
            Without it, the MW shed are minimised.
        max_angle_deg: The largest difference of angle across any branch, in degrees.

    Returns:
        The variables, the cost and the constraints, not yet solved.

    Raises:
        InfeasibleError: The region is empty.
        InputError: A bus with load has no value of lost load above 0, or the angle is not positive.
        UnsupportedError: The region or its balancing does not apply to shedding.
    """
    from ccopf.shedding.formulation import SheddingFormulation

    grid = lines_only(as_region(region).noise.at_its_moment(grid), "load shedding")
    problem = pose(grid, region, voll_per_mwh, max_angle_deg)
    for note in problem.notes:
        warn(note)
    model = SheddingFormulation(problem)
    if problem.region is not None:
        model.constraints += problem.region.shape(problem.network).constraints(model.flow_mw)
    return SheddingModel(
        model.generation_mw,
        model.link_mw,
        model.flow_mw,
        model.shed_mw,
        model.cost,
        model.constraints,
    )
