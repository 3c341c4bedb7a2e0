"""Load shedding as parts of a program: lost load, and cuts from inside a coupled region.

Cuts are then made near a point inside the region, which moves outwards until it costs no more than
the program's optimum (Ben-Ameur and Neto's in-out method).
"""

from collections.abc import Callable

import numpy as np

from ccopf.core.arrays import Floats, Ints, picker
from ccopf.opf.parts.flows import SwitchablePowerFlow
from ccopf.opf.parts.line_limits import CoupledLimits, LineLimits
from ccopf.opf.parts.units import Supply, Trial, Units
from ccopf.optimize.program import Point, Program
from ccopf.regions.shape import Shape
from ccopf.shedding.problem import NEGLIGIBLE_MW, Problem

_PLAIN_ROUNDS = 25
# How far from the inner point, towards the program's optimum, the region is probed.
_STRIDE = 0.1


class LostLoad:
    """A column for each bus with demand: the MW cut, which lie between 0 and that demand."""

    def __init__(self, program: Program, demand_mw: Floats) -> None:
        self._program, self.buses = program, np.flatnonzero(demand_mw)
        demand, self._count = demand_mw[self.buses], len(demand_mw)
        self.columns = program.add_columns(np.minimum(demand, 0), np.maximum(demand, 0))
        self._is_load = demand > 0
        injection = picker(self.buses, self._count).T.tocsr()
        self.supply = Supply(self.columns, injection, np.zeros(self._count))

    def objective(self, weights: Floats) -> Floats:
        """The costs that put these weights, by bus, on the shed. Spilling is free."""
        cost = np.zeros(self._program.width)
        cost[self.columns] = weights[self.buses] * self._is_load
        return cost

    def shed_mw(self, point: Point) -> Floats:
        shed = np.zeros(self._count)
        shed[self.buses] = point.values[self.columns] * self._is_load
        return shed

    def is_settled(self, point: Point) -> bool:
        """Whether all optima shed the same: nothing, or at most one bus can change at no cost."""
        if self.shed_mw(point).sum() < NEGLIGIBLE_MW:
            return True
        prices = self._program.reduced_costs(point)[self.columns[self._is_load]]
        return bool(np.count_nonzero(np.abs(prices) < 1e-6) <= 1)


class InOutCuts:
    """`cost` is over the columns that the program had before any cut, as are inner points.

    The answer is `inside` once there is one. It is within `gap` of the least cost.
    """

    def __init__(
        self,
        limits: CoupledLimits,
        cost: Floats,
        find_inside: Callable[[], Trial | None],
        gap: float,
    ) -> None:
        self._limits, self._cost, self._find_inside, self._gap = limits, cost, find_inside, gap
        self._rounds = 0
        self.inside: Trial | None = None

    def tighten(self, trial: Trial) -> bool:
        if self._rounds == _PLAIN_ROUNDS:
            self.inside = self._find_inside()
        self._rounds += 1
        if self.inside is None:
            return self._limits.tighten(trial)
        width, outside = len(self._cost), trial.point
        while True:
            inward = self.inside.point.values[:width] - outside.values[:width]
            if self._cost @ inward <= self._gap:
                return False
            values = outside.values.copy()
            values[:width] += (1 - _STRIDE) * inward
            flow_mw = self.inside.flow_mw + _STRIDE * (trial.flow_mw - self.inside.flow_mw)
            probe = Trial(Point(values, outside.duals), flow_mw)
            if self._limits.tighten(probe):
                return True
            self.inside = probe


class Shedding:
    """Load shedding: the OPF with free generation and one more part, the lost load."""

    def __init__(self, program: Program, problem: Problem) -> None:
        self._flow_mw = problem.flow_mw
        self.units = Units(program, problem.curtailable, hours=0.0)
        self.lost = LostLoad(program, problem.demand_mw)
        supply = Supply.total([self.units.supply, self.lost.supply])
        self.flows = SwitchablePowerFlow(program, problem.network, supply, problem.shifts)
        self.limits = LineLimits(self.flows)
        self.limits.enforce(self.flows.monitored)
        self.objectives = [self.lost.objective(weights) for weights in problem.objectives]

    def use(self, failed: Ints, shape: Shape | None) -> None:
        """Take up a set of outages, and the region on the network that they leave."""
        limits_mw = np.array(self._flow_mw if shape is None else shape.within(*self._flow_mw))
        limits_mw[:, failed] = 0.0
        self.limits.set(*limits_mw)
        self.flows.open(failed)
