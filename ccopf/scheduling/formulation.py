"""A schedule in cvxpy. Importing this module imports cvxpy."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import multiply
from cvxpy.atoms.affine.hstack import hstack
from cvxpy.atoms.affine.vstack import vstack
from cvxpy.atoms.elementwise.square import square

from ccopf.core.arrays import Floats, picker, totals
from ccopf.grid.periods import Periods
from ccopf.opf.model.build import formulate
from ccopf.opf.model.expressions import between, times, vector_mw, within
from ccopf.opf.model.formulation import DispatchFormulation
from ccopf.opf.problem import Problem
from ccopf.scheduling.beyond_dispatch import totals_alone
from ccopf.scheduling.parts import one_way_limits_mw
from ccopf.scheduling.rules import naming
from ccopf.scheduling.window import State, pays_to_waste


class ScheduleFormulation:
    """The OPF once a period, with storage and ramps between. Each list has an entry a period."""

    def __init__(self, periods: Periods, rules: Sequence[Problem]) -> None:
        self._periods = periods
        self.constraints: list[cp.Constraint] = []
        self.charge_mw: list[cp.Expression] = []
        self.discharge_mw: list[cp.Expression] = []
        self.models: list[DispatchFormulation] = []
        count = len(periods.storage(0).bus)
        self.content_mwh = [vector_mw(count, "state_of_charge") for _ in rules]
        costs = []
        for number, period in enumerate(rules):
            supply_mw, cost = self._add_storage(number, len(period.network.buses))
            with naming(periods.times[number]):
                model = formulate(period.network, period.region, period.contingencies, supply_mw)
            self.models.append(model)
            self.constraints += model.constraints
            costs.append(model.cost + cost)
        self.cost: cp.Expression = hstack(costs) @ periods.weights
        if len(periods.ramped):
            self._add_ramps()
        self._add_totals()
        self.one_way = self._one_way()
        if pays_to_waste(periods, rules):
            self.constraints += self.one_way

    def _add_storage(self, number: int, buses: int) -> tuple[cp.Expression, cp.Expression | float]:
        """Returns what storage gives to each bus, and its cost per hour."""
        units, hours = self._periods.storage(number), self._periods.hours[number]
        count, content = len(units.bus), self.content_mwh[number]
        charge, discharge, spill = (vector_mw(count, x) for x in ("charge", "discharge", "spill"))
        self.charge_mw.append(charge)
        self.discharge_mw.append(discharge)
        if not count:
            return cp.Constant(np.zeros(buses)), 0.0
        retention = units.retention(hours)
        left = multiply(retention, self.content_mwh[number - 1])
        if number == 0:
            initial = units.initial_mwh * (1.0 if self._periods.keeps_initial else retention)
            left = multiply(units.cyclic.astype(float), left) + np.where(units.cyclic, 0.0, initial)
        gain = multiply(units.charge_efficiency, charge) + units.inflow_mw - spill
        gain -= multiply(1 / units.discharge_efficiency, discharge)
        is_free = np.isnan(units.fixed_net_mw)
        net_mw = (np.where(is_free, side * np.inf, units.fixed_net_mw) for side in (-1, 1))
        self.constraints += [
            content == left + hours * gain,
            *within(content, units.least_mwh, units.capacity_mwh),
            *within(charge, units.least_charge_mw, units.charge_mw),
            *within(discharge, units.least_discharge_mw, units.discharge_mw),
            *within(spill, np.zeros(count), np.maximum(units.inflow_mw, 0)),
            *within(discharge - charge, *net_mw),
        ]
        cost = discharge @ units.cost_per_mwh + spill @ units.spill_cost_per_mwh
        cost += units.holding_cost_per_mwh_h @ content
        if units.cost_per_mw2h.any():
            cost += units.cost_per_mw2h @ square(discharge)
        return times(picker(units.bus, buses).T.tocsr(), discharge - charge), cost

    def _add_totals(self) -> None:
        generation_mw = by_period([model.generation_mw for model in self.models])
        for total in totals_alone(self._periods):
            (rows, per_mw), amount = total.per_mw, cp.Constant(np.zeros(1))
            if len(rows):
                amount += multiply(per_mw, generation_mw[:, rows]).sum()
            if total.per_mwh.any():
                amount += total.per_mwh @ self.content_mwh[-1]
            self.constraints += within(amount, np.array([total.least]), np.array([total.most]))

    def _one_way(self) -> list[cp.Constraint]:
        """A boolean says for each unit and period whether it charges or discharges."""
        periods = self._periods
        at = np.nonzero([periods.storage(number).can_waste for number in range(len(periods))])
        if not len(at[0]):
            return []
        most_mw = one_way_limits_mw(periods, State.first(periods).content_mwh)
        charges = cp.Variable(len(at[0]), "charges", boolean=True)
        return [
            by_period(self.charge_mw)[at] <= multiply(most_mw[:, 0][at], charges),
            by_period(self.discharge_mw)[at] <= multiply(most_mw[:, 1][at], 1 - charges),
        ]

    def _add_ramps(self) -> None:
        periods, ramped = self._periods, self._periods.ramped
        start = (
            np.full(len(ramped), np.nan)
            if periods.initial_mw is None
            else periods.initial_mw[ramped]
        )
        before: Sequence[cp.Expression] = [cp.Constant(np.nan_to_num(start))] * 2
        no_floor, is_known = np.full(len(ramped), -np.inf), ~np.isnan(start)
        for number, model in enumerate(self.models):
            now = [output[ramped] for output in _band(model)]
            changes = now[1] - before[0], before[1] - now[0]
            for change, ramp_mw in zip(changes, periods.ramps_mw(number), strict=True):
                most_mw = np.where(is_known | (number > 0), ramp_mw, np.inf)
                self.constraints += between(change, no_floor, most_mw).constraints
            before = now


def _band(model: DispatchFormulation) -> list[cp.Expression]:
    """The lowest and the highest output of the generators and then the links."""
    reserves, cones = model.needs.reserves, model.needs.cones
    fall_mw, rise_mw = reserves.total_fall_mw, reserves.total_rise_mw
    if cones is not None:
        fall_mw = totals(cones.participants, cones.up_per_share_mw, len(fall_mw))
        rise_mw = totals(cones.participants, cones.down_per_share_mw, len(fall_mw))

    def deployed(per_share_mw: Floats, on_links_mw: Floats | float) -> cp.Expression:
        output = model.generation_mw + multiply(per_share_mw, model.share)
        return hstack([part for part in (output, model.link_mw + on_links_mw) if part.size])

    return [deployed(-rise_mw, -reserves.link_less_mw), deployed(fall_mw, reserves.link_more_mw)]


def by_period(vectors: Sequence[cp.Expression]) -> cp.Expression:
    """The vectors as the rows of a matrix, also where they are empty."""
    return vstack(vectors) if vectors[0].size else cp.Constant(np.zeros((len(vectors), 0)))
