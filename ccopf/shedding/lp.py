"""The shedding problem on the solver: ties between buses, coupled regions and warm starts."""

from collections.abc import Callable

import numpy as np

from ccopf.core.arrays import Floats, Ints
from ccopf.opf.parts.line_limits import CoupledLimits
from ccopf.opf.parts.units import Trial
from ccopf.optimize.program import Point, Program
from ccopf.optimize.solver import Solver, solve_in_turn, solve_with_cuts
from ccopf.regions.shape import Coupling, Shape
from ccopf.shedding.parts import InOutCuts, Shedding
from ccopf.shedding.problem import NEGLIGIBLE_MW, Problem

NO_OUTAGES: Ints = np.zeros(0, dtype=int)


class SheddingLP:
    """Solves one set of outages after another or, with a coupled region, just one."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.program = problem, Program()
        self.parts = Shedding(self.program, problem)
        self._solver = Solver(self.program, whole=True)
        self._rewind: Callable[[], None] | None = None
        # By bus, how far the demand in use lies above the problem's own.
        self._extra_mw: Floats = np.zeros(len(problem.demand_mw))
        self._state = problem

    def start_from_intact(self) -> None:
        """Start every later solve from the intact grid's optimum, so that none sways the next."""
        self.parts.use(NO_OUTAGES, None)
        solve_in_turn(self._solver, self.parts.objectives, lambda _: True)
        self._rewind = self._solver.bookmark()

    def take_power_of(self, state: Problem) -> None:
        """Take up other demand and available power, by moving bounds alone.

        The rows keep the problem's own demand d, so a bus's column is d less what it is served,
        and starts below 0 where the demand is higher. Only buses with load may differ, and only
        generators that have power in the problem.
        """
        if state is self._state:
            return
        own, lost, units = self._problem, self.parts.lost, self.parts.units
        self._state, self._extra_mw = state, state.demand_mw - own.demand_mw
        least, most = np.minimum(own.demand_mw, 0) - self._extra_mw, state.generation_mw[1]
        self.program.lower[lost.columns] = least[lost.buses]
        is_limited = np.isfinite(most[units.movable])
        self.program.upper[units.generation[is_limited]] = most[units.movable[is_limited]]

    def shed_mw(self, point: Point) -> Floats:
        return self.parts.lost.shed_mw(point) + self._extra_mw

    def solve(self, failed: Ints, shape: Shape | None) -> Point | None:
        """A checked optimum, or None if no amount of shedding reaches the shape."""
        if self._rewind is not None:
            self._rewind()
        self.parts.use(failed, shape)
        if shape is None or (coupling := shape.coupling) is None:
            trial = self._optimum()
        else:
            cuts = InOutCuts(
                CoupledLimits(self.parts.limits, coupling),
                self.parts.objectives[0],
                lambda: SheddingLP(self._problem)._inside(failed, shape, coupling),
                NEGLIGIBLE_MW,
            )
            last = solve_with_cuts(self._optimum, cuts.tighten, self._problem.region)
            trial = cuts.inside or last
        return None if trial is None else trial.point

    def _optimum(self) -> Trial | None:
        parts = self.parts
        point = solve_in_turn(self._solver, parts.objectives, self._is_settled)
        return None if point is None else Trial(point, parts.flows.at(point))

    def _is_settled(self, point: Point) -> bool:
        lost, values = self.parts.lost, point.values.copy()
        values[lost.columns] += self._extra_mw[lost.buses]
        # The program is linear, so its reduced costs do not depend on the values.
        return lost.is_settled(Point(values, point.duals))

    def _inside(self, failed: Ints, shape: Shape, coupling: Coupling) -> Trial | None:
        """The optimum over the region's safe rows or, failing that, shedding everything."""
        self.parts.use(failed, shape)
        dark, lost = np.zeros(self.program.width), self.parts.lost
        dark[lost.columns] = self._problem.demand_mw[lost.buses]
        fallback = Trial(Point(dark, np.zeros(0)), np.zeros(len(shape.lower_mw)))
        fallbacks = [fallback] if self.program.is_feasible(dark) else []
        CoupledLimits(self.parts.limits, coupling).add(coupling.inner_rows())
        trials = filter(None, [self._optimum(), *fallbacks])
        return next((trial for trial in trials if coupling.excess(trial.flow_mw) <= 0), None)
