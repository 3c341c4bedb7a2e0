"""Linked periods in one program: a dispatch for each, with storage and ramps between them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccopf.core.arrays import Floats, Ints, picker
from ccopf.core.notes import warn
from ccopf.errors import SolverError
from ccopf.grid.periods import Periods
from ccopf.opf.engine import checked_solution
from ccopf.opf.parts.dispatch import Dispatch
from ccopf.opf.parts.units import Supply
from ccopf.opf.problem import Problem
from ccopf.opf.requirements import requirements
from ccopf.opf.solution import Solution
from ccopf.optimize.exclusive import ExclusiveSearch
from ccopf.optimize.program import Point, Program
from ccopf.optimize.solver import Solver
from ccopf.scheduling.parts import Band, Output, Stores, band_of, limit_ramps, one_way_limits_mw
from ccopf.scheduling.rules import naming

# A needless row slows the steps of every period, so each period starts with few.
_FIRST_BATCH = 2
# The solver's exact weights take a solve for each row, which would grow as the periods squared.
_FEW_ROWS = 3000


@dataclass(frozen=True, eq=False)
class State:
    """What a window takes over from the periods before it.

    `content_mwh` is NaN for cyclic storage at the very start, where the optimum chooses it. Such
    storage must end each window with that first content, `cycle_mwh`. `band_mw` has the lowest and
    the highest output of the ramped units, or NaN.
    """

    content_mwh: Floats
    cycle_mwh: Floats
    band_mw: Floats

    @classmethod
    def first(cls, periods: Periods) -> "State":
        units, ramped = periods.storage(0), periods.ramped
        before = periods.initial_mw
        output_mw = np.full(len(ramped), np.nan) if before is None else before[ramped]
        unknown = np.full(len(units.bus), np.nan)
        content_mwh = np.where(units.cyclic, np.nan, units.initial_mwh)
        return cls(content_mwh, unknown, np.array([output_mw, output_mw]))


class Window:
    """`is_first` says that no period came before these. `extra` supplies join the periods' own."""

    def __init__(
        self,
        program: Program,
        periods: Periods,
        rules: Sequence[Problem],
        state: State,
        *,
        is_first: bool,
        elastic: bool = False,
        extra: Sequence[Supply] = (),
    ) -> None:
        self.program, self.periods, self._state = program, periods, state
        self.stores: list[Stores] = []
        self.dispatches: list[Dispatch] = []
        for number, period in enumerate(rules):
            with naming(periods.times[number]):
                self._add_period(number, period, elastic, extra[number : number + 1])
        self.content_rows = self._link_storage(is_first)
        self._bands = [
            band_of(each, periods.ramped) for each in self.dispatches if periods.ramped.size
        ]
        bands = [Band(*map(Output.known, state.band_mw)), *self._bands]
        self.ramp_rows = [
            limit_ramps(program, before, now, periods.ramps_mw(number))
            for number, (before, now) in enumerate(zip(bands, self._bands, strict=False))
        ]

    def _add_period(
        self, number: int, period: Problem, elastic: bool, extra: Sequence[Supply]
    ) -> None:
        periods, network, contingencies = self.periods, period.network, period.contingencies
        weight, units = periods.weights[number], periods.storage(number)
        hours, buses = periods.hours[number], len(network.buses)
        stores = Stores(self.program, units, buses, hours, 0.0 if elastic else weight)
        supply = Supply.total([stores.supply, *extra]) if extra else stores.supply
        dispatch = Dispatch(
            self.program, network, contingencies, hours=weight, elastic=elastic, storage=supply
        )
        dispatch.use(requirements(network, period.region, lazy=True))
        self.stores.append(stores)
        self.dispatches.append(dispatch)

    def _link_storage(self, is_first: bool) -> list[Ints]:
        program, state, periods = self.program, self._state, self.periods
        is_chosen, last = np.isnan(state.content_mwh), self.stores[-1].content
        given_mwh = np.nan_to_num(state.content_mwh)
        self._start = np.where(is_chosen, last, program.add_columns(given_mwh, given_mwh))
        rows, before = [], self._start
        for number, stores in enumerate(self.stores):
            retention = stores.units.retention(periods.hours[number])
            if number == 0 and is_first and periods.keeps_initial:
                retention = np.where(is_chosen, retention, 1.0)
            rows.append(stores.follow(before, retention))
            before = stores.content
        returning = np.flatnonzero(~np.isnan(state.cycle_mwh))
        cycle_mwh = state.cycle_mwh[returning]
        program.add_rows(picker(last[returning], program.width), cycle_mwh, cycle_mwh)
        return rows

    def search(self, solver: Solver, tighten: Callable[[Point], bool]) -> ExclusiveSearch:
        """For the optimum in which no storage charges and discharges at once.

        Of equal optima it takes the one that lets go of the least energy, and as late as it can,
        for the next window may need it.
        """
        can_waste = np.concatenate([stores.units.can_waste for stores in self.stores])
        pairs = np.hstack([[stores.charge, stores.discharge] for stores in self.stores])
        most_mw = np.hstack(list(one_way_limits_mw(self.periods, self._state.content_mwh)))
        preference, haste = np.zeros(self.program.width), np.linspace(1.5, 1, len(self.stores))
        for stores, factor in zip(self.stores, haste * self.periods.hours, strict=True):
            columns, weights = stores.release()
            preference[columns] = factor * weights
        goal = self.dispatches[0].needs.region
        return ExclusiveSearch(
            solver, tighten, goal, pairs[:, can_waste], most_mw[:, can_waste], preference
        )

    def tighten(self, point: Point) -> bool:
        """Every period cuts in every round."""
        self.point, cuts = point, 0
        for time, dispatch in zip(self.periods.times, self.dispatches, strict=True):
            with naming(time):
                cuts += dispatch.tighten(point)
        return cuts > 0

    def solution(self, number: int) -> Solution:
        """The period's checked optimum. In its network, storage is part of the demand."""
        dispatch, supplied_mw = self.dispatches[number], self.stores[number].supply.at(self.point)
        network = dispatch.units.network
        netted = network.varied(network.cache, demand_mw=network.demand_mw - supplied_mw)
        dispatch.needs = replace(dispatch.needs, network=netted)
        return checked_solution(dispatch)

    def state_after(self, number: int) -> State:
        values, state = self.point.values, self._state
        cycle_mwh = np.where(np.isnan(state.content_mwh), values[self._start], state.cycle_mwh)
        band_mw = state.band_mw
        if self._bands:
            band_mw = np.array([output.at(self.point) for output in self._bands[number]])
        return State(values[self.stores[number].content], cycle_mwh, band_mw)


def solve_window(
    periods: Periods, rules: Sequence[Problem], state: State, *, is_first: bool
) -> Window | None:
    """The window at its optimum, or None if it has none.

    Rows of the PTDF serve first: angles would enlarge every period for the sake of a few lines.
    What is ill-conditioned in those rows is often sound in angles.
    """

    def attempt(in_angles: bool) -> Window | None:
        solver = Solver(Program())
        window = Window(solver.program, periods, rules, state, is_first=is_first)
        if solver.program.height <= _FEW_ROWS:
            solver.expect_long_runs()
        for dispatch in window.dispatches:
            dispatch.flows.may_switch, dispatch.limits.first_batch = False, _FIRST_BATCH
            if in_angles:
                dispatch.flows.use_angles()
        search = window.search(solver, window.tighten)
        if search.solve() is None:
            return None
        if search.gap:
            warn(
                f"From {periods.times[0]}, the search for a schedule of charge and "
                f"discharge was cut short; one that is {100 * search.gap:.2g}% cheaper may exist."
            )
        return window

    try:
        return attempt(in_angles=False)
    except SolverError:
        return attempt(in_angles=True)


def pays_to_waste(periods: Periods, rules: Sequence[Problem]) -> bool:
    """Whether the span's optimum would charge and discharge a unit at once, if it could."""
    if not any(periods.storage(number).can_waste.any() for number in range(len(periods))):
        return False
    solver = Solver(Program())
    window = Window(solver.program, periods, rules, State.first(periods), is_first=True)
    search = window.search(solver, window.tighten)
    point = search.relaxed()
    return point is not None and bool(search.clashes(point).any())
