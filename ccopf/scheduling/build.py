"""A schedule as a cvxpy model, for users to extend."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ccopf.core.calls import public_call
from ccopf.grid.grid import Grid
from ccopf.regions.base import Region
from ccopf.regions.security.failures import Security
from ccopf.scheduling.inputs import load_periods
from ccopf.scheduling.rules import Rules, Stage, settled

if TYPE_CHECKING:
    import cvxpy as cp


@dataclass(frozen=True, eq=False)
class ScheduleModel:
    """A schedule in cvxpy: minimise `cost` subject to `constraints`.

    Each matrix has a row for each of `times`, and a column for each row of a table of `grid`.

    Attributes:
        grid: The grid, whose tables give the order of the columns.
        times: The periods.
        generation_mw: Each generator's output, in MW.
        link_mw: The power that leaves each link's `from_bus`, in MW.
        flow_mw: Each branch's flow from `from_bus` to `to_bus`, in MW.
        share: Each generator's share of the error.
        charge_mw: The power that each storage unit takes, in MW.
        discharge_mw: The power that it gives, in MW. A PyPSA store has its whole power here, of
            either sign.
        state_of_charge_mwh: Its content at the period's end, in MWh.
        cost: The total cost of all periods.
        constraints: The problem's constraints, to which you may add your own.
        one_way: Mixed-integer constraints that keep storage from charging and discharging at once.
            They are among `constraints` if the optimum would otherwise do both. Add them if your
            own constraints or costs could make that pay.
    """

    grid: Grid
    times: pd.Index
    generation_mw: "cp.Expression"
    link_mw: "cp.Expression"
    flow_mw: "cp.Expression"
    share: "cp.Expression"
    charge_mw: "cp.Expression"
    discharge_mw: "cp.Expression"
    state_of_charge_mwh: "cp.Expression"
    cost: "cp.Expression"
    constraints: "list[cp.Constraint]"
    one_way: "list[cp.Constraint]"

    def __repr__(self) -> str:
        return f"<Model of {len(self.times)} periods with {len(self.constraints)} constraints>"


@public_call
def build_schedule(
    grid_or_network: object,
    region: Region | None = None,
    *,
    load_mw: pd.DataFrame | None = None,
    available_mw: pd.DataFrame | None = None,
    cost_per_mwh: pd.DataFrame | None = None,
    rating_mw: pd.DataFrame | None = None,
    start: object = None,
    end: object = None,
    n_1: bool | Security = False,
) -> ScheduleModel:
    """The problem that `schedule` solves, whole: `build_opf` once a period, storage and ramps.

    A region that needs tuning, such as `joint` on a history, is tuned with storage idle.

    Args:
        grid_or_network: A PyPSA network, which brings its snapshots, or anything else that
            `load_grid` reads, with the tables below. Those have a row for each time; what has no
            column keeps the grid's own value.
        region: The capacity region of each period; by default the ratings alone.
        load_mw: The load in MW, with a column for each bus.
        available_mw: The most that can be generated, in MW, with a column for each generator.
        cost_per_mwh: The linear cost per MWh, with a column for each generator.
        rating_mw: The rating in MW, with a column for each branch.
        start: The first time to take, such as "2020-07-01 06:00"; by default the first there is.
            `rts-gmlc` brings a year, in which the default is 2020-08-25.
        end: The last time to take; a date includes its whole day. By default the last there is or,
            in the year of `rts-gmlc`, the end of 24 hours.
        n_1: True for the usual N-1 criterion, or a `Security`. The limits then also hold after each
            outage.

    Returns:
        The variables, the cost and the constraints, not yet solved.

    Raises:
        InfeasibleError: A period's region is empty, or cannot be tuned.
        InputError: A table or the span cannot be used.
        UnsupportedError: The region, its noise, its balancing and N-1 do not combine.
    """
    from ccopf.scheduling.formulation import ScheduleFormulation, by_period

    tables = {
        "load_mw": load_mw,
        "available_mw": available_mw,
        "cost_per_mwh": cost_per_mwh,
        "rating_mw": rating_mw,
    }
    periods = load_periods(grid_or_network, tables, start, end)
    stage = Stage(Rules.pose(periods, region, n_1))
    idle_mw = np.zeros(len(periods.grid.buses))
    rules = [
        settled(stage.problem(periods, at), time, idle_mw) for at, time in enumerate(periods.times)
    ]
    whole = ScheduleFormulation(periods, rules)
    return ScheduleModel(
        periods.grid,
        periods.times,
        by_period([model.generation_mw for model in whole.models]),
        by_period([model.link_mw for model in whole.models]),
        by_period([model.flow_mw for model in whole.models]),
        by_period([model.share for model in whole.models]),
        by_period(whole.charge_mw),
        by_period(whole.discharge_mw),
        by_period(whole.content_mwh),
        whole.cost,
        whole.constraints,
        whole.one_way,
    )
