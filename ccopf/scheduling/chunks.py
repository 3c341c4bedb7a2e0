"""A stretch of periods, solved at the ratings and in the region, and measured."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ccopf.core.arrays import Floats
from ccopf.core.notes import collected_notes
from ccopf.errors import InfeasibleError
from ccopf.grid.grid import Grid
from ccopf.grid.periods import Periods
from ccopf.opf.assess import Sampling, reserve_risk_of
from ccopf.opf.labelling import binding_by_branch, bus_prices, dispatch_notes
from ccopf.opf.problem import Problem
from ccopf.opf.solution import Solution
from ccopf.opf.solve import solve_beside_baseline
from ccopf.parallel.store import Chunk
from ccopf.scheduling.diagnosis import explain
from ccopf.scheduling.rules import Rules, Stage, settled, settled_at_ratings
from ccopf.scheduling.window import State, Window, solve_window


@dataclass(frozen=True, eq=False)
class Job:
    """What all periods share. Without `sampling`, no risk is measured."""

    grid: Grid
    rules: Rules
    sampling: Sampling | None

    def prepare(self) -> Callable[[Periods], Chunk]:
        """For periods that nothing links. A copy of the grid has a factorisation of its own."""
        grid, stage = copy(self.grid), Stage(self.rules)

        def solve(periods: Periods) -> Chunk:
            with collected_notes(held_back=True):
                return self._solve_each(replace(periods, grid=grid), stage)

        return solve

    def _solve_each(self, periods: Periods, stage: Stage) -> Chunk:
        """`is_feasible` covers all periods, and the other arrays those that are."""
        rows, is_feasible = [], []
        for number, weight in enumerate(periods.weights):
            period = stage.problem(periods, number)
            try:
                solution, plain_cost = solve_beside_baseline(period, explain=False)
            except InfeasibleError:
                is_feasible.append(False)
                continue
            is_feasible.append(True)
            rows.append(
                self._record(period, solution, bus_prices(solution))
                | {"cost": weight * solution.cost, "deterministic_cost": weight * plain_cost}
                | {"storage": np.zeros((4, len(periods.storage(number).bus)))}
            )
        return _stacked(rows) | {"is_feasible": np.array(is_feasible)}

    def solve_linked(
        self, periods: Periods, stage: Stage, kept: int, states: Sequence[State], *, is_first: bool
    ) -> Chunk:
        """The first `kept` periods of a window, from the `states` at the ratings and in the region.

        The chunk also holds both states after those periods.
        """
        rules = [stage.problem(periods, number) for number in range(len(periods))]
        at_ratings = [settled_at_ratings(period) for period in rules]
        baseline = window = _solved(periods, at_ratings, states[0], is_first)
        if self.rules.region.has_target:
            fixed = [
                settled(period, time, stores.supply.at(baseline.point))
                for period, time, stores in zip(rules, periods.times, baseline.stores, strict=True)
            ]
            window = _solved(periods, fixed, states[1], is_first)
            if rules[0].has_losses and _total_cost(window) < _total_cost(baseline):
                # The region's shares for losses are better at the ratings too.
                at_ratings = [period.at_ratings() for period in fixed]
                baseline = (
                    solve_window(periods, at_ratings, states[0], is_first=is_first) or baseline
                )
        rows = []
        for number, period in enumerate(rules[:kept]):
            solution, stores = window.solution(number), window.stores[number]
            cost = _cost(window, number, solution)
            plain = (
                cost if window is baseline else _cost(baseline, number, baseline.solution(number))
            )
            rows.append(
                self._record(period, solution, _linked_prices(window, number, solution))
                | {"cost": cost, "deterministic_cost": plain}
                | {"storage": stores.operation(window.point)}
            )
        after = [asdict(each.state_after(kept - 1)) for each in (baseline, window)]
        carried = {f"state_{name}": values for name, values in _stacked(after).items()}
        return _stacked(rows) | carried | {"is_feasible": np.ones(kept, dtype=bool)}

    def _record(self, period: Problem, solution: Solution, prices: Floats) -> dict[str, Any]:
        reserves, outages = solution.reserves, period.contingencies
        is_binding, line_prices = binding_by_branch(solution, outages)
        row = {
            "generation_mw": solution.generation_mw,
            "link_mw": solution.link_mw,
            "flow_mw": solution.flow_mw,
            "prices": prices,
            "line_prices": line_prices,
            "is_binding": is_binding,
            "caution": " ".join(dispatch_notes(solution, outages)),
            "is_tuned": period.needs_several_solves,
        }
        if self.rules.holds_reserves:
            row["reserves"] = np.array([reserves.shares, reserves.up_mw, reserves.down_mw])
        if self.sampling is None:
            return row
        balancing = (
            solution if period.region.has_target or period.has_losses else period
        ).region.balancing
        point = replace(solution, region=replace(period.region, balancing=balancing))
        # Thousands of periods would each have notes of their own. The schedule sums them up.
        with collected_notes(held_back=True):
            risk = self.sampling.worst(period, point)
        is_exact = risk.converged or risk.law == "history"
        row["risk"] = np.array([risk.probability, risk.standard_error, *risk.interval, is_exact])
        if self.rules.holds_reserves:
            short = reserve_risk_of(point)
            row["reserve_risk"] = np.nan if short is None else short.probability
        return row


def states_after(chunk: Chunk) -> list[State]:
    parts = (chunk[f"state_{name}"] for name in ("content_mwh", "cycle_mwh", "band_mw"))
    return [State(*each) for each in zip(*parts, strict=True)]


def _solved(periods: Periods, rules: Sequence[Problem], state: State, is_first: bool) -> Window:
    window = solve_window(periods, rules, state, is_first=is_first)
    if window is None:
        raise explain(periods, rules, state, is_first=is_first)
    return window


def _cost(window: Window, number: int, solution: Solution) -> float:
    per_h = solution.cost + window.stores[number].cost_per_h(window.point)
    return float(window.periods.weights[number] * per_h)


def _total_cost(window: Window) -> float:
    return sum(_cost(window, at, window.solution(at)) for at in range(len(window.periods)))


def _linked_prices(window: Window, number: int, solution: Solution) -> Floats:
    """The duals as they are, since they are tied to other periods'. NaN where nothing can move."""
    network, dispatch, stores = solution.network, window.dispatches[number], window.stores[number]
    movers = abs(dispatch.units.supply.injection).sum(axis=1)
    movers[stores.units.bus[stores.units.in_service]] += 1
    can_move = (network.island_sums @ movers > 0)[network.island]
    return np.where(can_move, solution.duals().bus_prices, np.nan)


def _stacked(rows: Sequence[dict[str, Any]]) -> Chunk:
    return {name: np.array([row[name] for row in rows]) for name in (rows[0] if rows else ())}
