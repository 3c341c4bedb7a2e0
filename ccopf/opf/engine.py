"""The fast engine: solve, compute all flows, add what is broken, and check the answer."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from ccopf.core.arrays import Floats, Ints
from ccopf.core.threads import one_thread
from ccopf.errors import InputError, SolverError
from ccopf.grid.network import Network
from ccopf.grid.tolerances import violation
from ccopf.opf.parts.dispatch import Dispatch
from ccopf.opf.parts.units import is_unbounded
from ccopf.opf.requirements import Requirements, requirements
from ccopf.opf.solution import Duals, Solution, require_costs
from ccopf.optimize.program import Program
from ccopf.optimize.solver import Solver, solve_with_cuts
from ccopf.regions.base import Region
from ccopf.regions.security.contingencies import Contingencies

# The final check allows this many times the tolerance at which a limit would be added.
_CHECK_TOLERANCE = 5.0
# Enough demand to move an optimum past every solver's tolerance.
_NUDGE_MW = 1e-3


class Engine:
    """Solves one network for one region after another, each from the rows and basis of the last.

    A `central` engine tests feasibility on a network without costs. It has all limits from the
    start, and fails where PIQP does, because other methods take minutes there.
    """

    def __init__(
        self,
        network: Network,
        contingencies: Contingencies | None = None,
        *,
        central: bool = False,
    ) -> None:
        require_costs(network)
        self.network, self.contingencies = network, contingencies
        self._is_hasty = central
        self._balancing: object = None
        self._last_flow_mw: Floats | None = None
        self._widest_mw = network.generators.min_mw, network.generators.max_mw
        self._start()
        if central:
            self._dispatch.limits.enforce_all()

    @property
    def limited(self) -> Ints:
        return self._dispatch.limits.mattered

    @property
    def is_congested(self) -> bool:
        return self._dispatch.limits.has_all

    def move_to(self, network: Network, contingencies: Contingencies | None = None) -> None:
        """Go on to another period of the same grid, from the rows and the basis of this one."""
        (least_mw, most_mw), units = self._widest_mw, network.generators
        self._widest_mw = np.minimum(least_mw, units.min_mw), np.maximum(most_mw, units.max_mw)
        self.network, self.contingencies = network, contingencies
        if contingencies is not None or not self._dispatch.move_to(network):
            # The next solve starts anew, with the limits that have mattered.
            self._dispatch.is_spent = True

    @one_thread()
    def solve(self, region: Region) -> Solution | None:
        """The checked optimum, or None if there is none. An empty region raises instead."""
        # Rows for a loss hold only for the balancing that made it up.
        has_losses = self.contingencies is not None and self.contingencies.has_losses
        is_stale = has_losses and region.balancer is not self._balancing
        self._balancing = region.balancer
        needs = requirements(self.network, region, lazy=True)
        had_all = self.is_congested
        # Quadratic costs start from an earlier answer only in dense rows, and so with few limits.
        wants_few = self.network.costs.quadratic.any() and not needs.has_cuts
        if self._dispatch.is_spent or is_stale or (had_all and wants_few):
            limited = self.limited
            self._start()
            if had_all and not wants_few:
                self._dispatch.limits.enforce_all()
            self._dispatch.limits.enforce(limited)
        try:
            return self._attempt(needs)
        except SolverError:
            if self._is_hasty:
                raise
            self._start_in_other_form()
            return self._attempt(requirements(self.network, region, lazy=True))

    def _start(self) -> None:
        self._solver = Solver(Program(), interior=True)
        self._dispatch = Dispatch(
            self._solver.program, self.network, self.contingencies, widest_mw=self._widest_mw
        )

    def _start_in_other_form(self) -> None:
        """What is ill-conditioned in dense rows is often sound in angles, and the reverse."""
        had_angles = self._dispatch.flows.has_angles
        self._start()
        self._dispatch.flows.may_switch = False
        if not had_angles:
            self._dispatch.flows.use_angles()

    def _attempt(self, needs: Requirements) -> Solution | None:
        self._dispatch.use(needs, self._last_flow_mw)
        solve = partial(self._solver.solve, hasty=self._is_hasty)
        if solve_with_cuts(solve, self._dispatch.tighten, needs.region) is None:
            return None
        solution = checked_solution(self._dispatch)
        self._last_flow_mw = solution.flow_mw
        return solution


def checked_solution(dispatch: Dispatch) -> Solution:
    """The dispatch's last trial, once it has met its limits as they are computed afresh."""
    point, flow_mw = dispatch.trial.point, dispatch.trial.flow_mw
    units, limits, pairs = dispatch.units, dispatch.limits, dispatch.outages.pairs
    needs = dispatch.needs.settled(point.values[dispatch.shares])

    @cache
    def duals() -> Duals:
        # The program may have grown since. What it gained has a dual of 0.
        # In a period whose cost does not count, all are 0.
        rows = units.program.padded(point).duals / (units.hours or np.inf)
        of_buses, of_branches = dispatch.flows.bus_prices(rows), limits.branch_prices(rows)
        of_pairs = limits.pair_prices(rows, pairs)
        of_units = units.room_prices(units.program.padded(point)) / (units.hours or np.inf)
        of_losses = dispatch.room.prices(rows)
        return Duals(of_buses, of_branches, *of_pairs, bool(of_losses.any()), of_units, of_losses)

    output = units.generation_mw(point), point.values[units.links]
    nudged = partial(_nudged_prices, dispatch) if len(dispatch.shares) else None
    solution = Solution(
        needs.network, needs.region, *output, flow_mw, needs.reserves, duals, nudged
    )
    worst = solution.violation(*needs.bounds_mw(flow_mw))
    if (contingencies := dispatch.outages.contingencies) is not None:
        after_mw = pairs.flows(solution.state_mw(contingencies))
        worst = max(worst, violation(after_mw, *contingencies.limits_mw(needs.region, pairs)))
        worst = max(worst, solution.lack_of_room(contingencies))
    if worst.tolerances > _CHECK_TOLERANCE:
        raise SolverError(
            f"The solver's answer for the {needs.region} breaks the balance or a limit; look for "
            "extreme reactances, limits or costs in the grid."
        )
    if is_unbounded(units.program, dispatch.flows.supply, point):
        raise InputError(
            "The cost falls without end, because units without limits trade with each other; "
            "give the generators, links and storage finite limits."
        )
    if dispatch.caps is not None:
        region, reserves = dispatch.caps.settled()
        return replace(solution, region=region, reserves=reserves)
    return solution


@one_thread()
def _nudged_prices(dispatch: Dispatch, island: int) -> Floats:
    """The prices at a little more demand or, if that is too much, at a little less."""
    program, row = dispatch.units.program, dispatch.flows.balance_rows[island]
    demand_mw = program.row_lower[row]
    for nudge_mw in (_NUDGE_MW, -_NUDGE_MW):
        program.row_lower[row] = program.row_upper[row] = demand_mw + nudge_mw
        try:
            point = Solver(program).solve()
        finally:
            program.row_lower[row] = program.row_upper[row] = demand_mw
        if point is not None:
            return dispatch.flows.bus_prices(point.duals) / dispatch.units.hours
    return np.full(len(dispatch.units.network.buses), np.nan)
