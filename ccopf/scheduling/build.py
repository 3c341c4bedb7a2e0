"""A schedule as a cvxpy model, for users to extend."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ccopf.core.arrays import Floats
from ccopf.core.calls import public_call
from ccopf.core.notes import listing
from ccopf.errors import InfeasibleError
from ccopf.grid.grid import Grid
from ccopf.grid.periods import Periods
from ccopf.opf.model.build import for_a_model
from ccopf.opf.problem import Problem
from ccopf.opf.solution import Solution
from ccopf.regions.base import Region
from ccopf.regions.deterministic import as_region
from ccopf.regions.security.failures import Security
from ccopf.scheduling.chunks import window_at_ratings
from ccopf.scheduling.inputs import load_periods
from ccopf.scheduling.rules import Rules, Stage, solve_alone
from ccopf.scheduling.settling import Settler
from ccopf.scheduling.window import State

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
        cap_mw: The most that each farm may give, in MW, or NaN. The limits hold for these caps.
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
    cap_mw: Floats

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

    The shares of `auto` and the farms' caps are those that `schedule` finds, and stay fixed.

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
        InfeasibleError: A period's region is empty, or has no shares and caps that meet p.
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
    periods = load_periods(grid_or_network, tables, start, end, lambda _: as_region(region).noise)
    stage = Stage(Rules.pose(periods, region, n_1))
    rules = [stage.problem(periods, number) for number in range(len(periods))]
    if any(period.needs_several_solves for period in rules):
        rules = [
            replace(period, region=for_a_model(period, solution))
            for period, solution in zip(rules, _solutions(periods, rules), strict=True)
        ]
    whole = ScheduleFormulation(periods, rules)
    return ScheduleModel(
        periods.grid,
        periods.times,
        by_period([model.generation_mw for model in whole.models]),
        by_period([model.link_mw for model in whole.models]),
        by_period([model.line_mw for model in whole.models]),
        by_period([model.share for model in whole.models]),
        by_period(whole.charge_mw),
        by_period(whole.discharge_mw),
        by_period(whole.content_mwh),
        whole.cost,
        whole.constraints,
        whole.one_way,
        np.array([_caps_mw(period) for period in rules]),
    )


def _solutions(periods: Periods, rules: list[Problem]) -> list[Solution]:
    """The engine's. A model cannot mark a period that misses p, so that is an error here."""
    if not periods.are_linked:
        return list(map(solve_alone, rules, periods.times))
    state = State.first(periods)
    baseline = window = window_at_ratings(periods, rules, state, is_first=True)
    if (p := rules[0].target_p) is not None:
        window, regions = Settler(baseline, rules, state, is_first=True).solve()
        reached = np.array([region.asked_p if region.has_target else 1.0 for region in regions])
        if (reached > p).any():
            raise InfeasibleError(
                f"No schedule meets the {rules[0].region} at {listing(periods.times[reached > p])}",
                "use ccopf.schedule, which gives such periods the safest dispatch that there is",
            )
    return [window.solution(number) for number in range(len(periods))]


def _caps_mw(period: Problem) -> Floats:
    caps, farms = period.region.set_points, period.region.noise.farms(period.network)
    return farms.spread(np.full(len(farms.buses), np.inf) if caps is None else caps.cap_mw)
