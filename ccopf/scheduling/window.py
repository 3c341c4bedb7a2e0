"""Linked periods in one program: a dispatch for each, with storage and ramps between them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccopf.core.arrays import Floats, Ints, picker
from ccopf.core.notes import warn
from ccopf.errors import SolverError
from ccopf.grid.network import Network
from ccopf.grid.periods import Periods, counted_hours
from ccopf.opf.engine import checked_solution
from ccopf.opf.farm_search import with_set_points_as_caps
from ccopf.opf.parts.dispatch import Dispatch
from ccopf.opf.parts.units import Supply
from ccopf.opf.problem import Problem
from ccopf.opf.requirements import requirements
from ccopf.opf.solution import Solution
from ccopf.optimize.exclusive import ExclusiveSearch
from ccopf.optimize.program import Point, Program
from ccopf.optimize.solver import Solver
from ccopf.regions.base import Region
from ccopf.scheduling.parts import Band, Output, Stores, band_of, limit_ramps, one_way_limits_mw
from ccopf.scheduling.rules import naming

# A needless row slows the steps of every period, so each period starts with few.
_FIRST_BATCH = 2
# The solver's exact weights take a solve for each row, which would grow as the periods squared.
_FEW_ROWS = 3000
# A solver's rounding, by which a ramp may be passed.
_SLACK_MW = 1e-4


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
        self._solutions: dict[int, Solution] = {}
        # The share of the cost that a search which was cut short might still have saved.
        self.gap = 0.0
        for number, period in enumerate(rules):
            with naming(periods.times[number]):
                self._add_period(number, period, elastic, extra[number : number + 1])
        self.content_rows = self._link_storage(is_first)
        own = [band_of(each, periods.ramped) for each in self.dispatches if periods.ramped.size]
        bands = [Band(Output.known(state.band_mw[0]), Output.known(state.band_mw[1])), *own]
        self.ramp_rows = [
            limit_ramps(program, before, now, periods.ramps_mw(number), periods.ramped)
            for number, (before, now) in enumerate(zip(bands, own, strict=False))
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
        if dispatch.caps is not None:
            dispatch.caps.is_ramped = bool(len(periods.ramped))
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
        hours = counted_hours(self.periods.hours)
        for stores, factor in zip(self.stores, haste * hours, strict=True):
            columns, weights = stores.release()
            preference[columns] = factor * weights
        goal = self.dispatches[0].needs.region
        return ExclusiveSearch(
            solver, tighten, goal, pairs[:, can_waste], most_mw[:, can_waste], preference
        )

    def tighten(self, point: Point) -> bool:
        """Every period cuts in every round."""
        self.point, cuts = point, 0
        self._solutions.clear()
        for time, dispatch in zip(self.periods.times, self.dispatches, strict=True):
            with naming(time):
                cuts += dispatch.tighten(point)
        return cuts > 0

    def solution(self, number: int) -> Solution:
        """The period's checked optimum. In its network, storage is part of the demand."""
        if number not in self._solutions:
            dispatch, stores = self.dispatches[number], self.stores[number]
            network = dispatch.units.network
            demand_mw = network.demand_mw - stores.supply.at(self.point)
            netted = network.varied(network.cache, demand_mw=demand_mw)
            dispatch.needs = replace(dispatch.needs, network=netted)
            self._solutions[number] = with_set_points_as_caps(checked_solution(dispatch))
        return self._solutions[number]

    def cost_of(self, number: int) -> float:
        per_h = self.solution(number).cost + self.stores[number].cost_per_h(self.point)
        return float(self.periods.weights[number] * per_h)

    @property
    def cost(self) -> float:
        return sum(map(self.cost_of, range(len(self.periods))))

    def warn_of_gap(self) -> None:
        if self.gap:
            warn(
                f"From {self.periods.times[0]}, the search for a schedule of charge and discharge "
                f"was cut short; one that is {100 * self.gap:.2g}% cheaper may exist."
            )

    def state_after(self, number: int) -> State:
        values, state = self.point.values, self._state
        cycle_mwh = np.where(np.isnan(state.content_mwh), values[self._start], state.cycle_mwh)
        return State(values[self.stores[number].content], cycle_mwh, self._band_mw(number))

    def left_to(self, number: int, region: Region) -> Network:
        """The period by itself, with storage as it runs and what the other periods leave of ramps.

        Farms keep their limits, which say how much wind there is.
        """
        network, periods = self.solution(number).network, self.periods
        units, links = network.generators, network.links
        low_mw, high_mw = np.full((2, len(periods.ramped)), np.nan)
        for other, into, way in ((number - 1, number, 1), (number + 1, number + 1, -1)):
            if other < len(periods):
                rise_mw, fall_mw = periods.ramps_mw(into)[::way]
                lowest_mw, highest_mw = self._band_mw(other)
                low_mw = np.fmax(low_mw, highest_mw - fall_mw - _SLACK_MW)
                high_mw = np.fmin(high_mw, lowest_mw + rise_mw + _SLACK_MW)
        own_mw = np.hstack([[each.min_mw, each.max_mw] for each in (units, links)])
        is_farm = np.isin(periods.ramped, region.noise.farms(network).generators)
        left_mw, at = own_mw.copy(), periods.ramped[~is_farm]
        left_mw[0, at] = np.fmax(own_mw[0, at], low_mw[~is_farm])
        left_mw[1, at] = np.fmin(own_mw[1, at], high_mw[~is_farm])
        of_units, of_links = np.hsplit(left_mw, [len(units.labels)])
        return network.varied(
            generators=replace(units, min_mw=of_units[0], max_mw=of_units[1]),
            links=replace(links, min_mw=of_links[0], max_mw=of_links[1]),
        )

    def _band_mw(self, number: int) -> Floats:
        """The ramped units' least and greatest output; −1 is the period before the window."""
        if number < 0 or not len(self.periods.ramped):
            return self._state.band_mw
        found = self.solution(number)
        output_mw, reserves = found.generation_mw, found.reserves
        ends_mw = output_mw - reserves.down_mw, output_mw + reserves.up_mw
        return np.array([np.append(mw, found.link_mw)[self.periods.ramped] for mw in ends_mw])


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
        window.gap = search.gap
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
