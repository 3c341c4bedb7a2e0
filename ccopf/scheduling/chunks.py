"""A stretch of periods, solved at the ratings and in the region, and measured."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ccopf.core.arrays import Floats
from ccopf.core.errors import collected_notes
from ccopf.grid.grid import Grid
from ccopf.grid.network import standing_for
from ccopf.grid.periods import Periods
from ccopf.grid.tolerances import excess
from ccopf.laws.balancing import Balancing, as_balancing
from ccopf.opf.assess import Sampling
from ccopf.opf.labelling import bus_prices, cautions, losses_beyond_reach
from ccopf.opf.solution import Solution, try_solve
from ccopf.parallel.store import Chunk
from ccopf.risk.reserves import reserve_risk
from ccopf.scheduling.diagnosis import explain
from ccopf.scheduling.rules import Period, Rules, Stage, settled, tuner_for
from ccopf.scheduling.window import State, Window, solve_window

# A limit binds when the flow is within this many tolerances of it, or when it has this price.
_NEAR, _PRICED = -5.0, 1e-6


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
            period = stage.period(periods, number)
            tuner = tuner_for(period)
            baseline = solution = try_solve(tuner, period.at_ratings().region)
            if baseline is not None and period.region.has_target:
                solution = try_solve(tuner, period.region)
            is_feasible.append(solution is not None)
            if baseline is not None and solution is not None:
                rows.append(
                    self._record(period, solution, bus_prices(solution))
                    | {"cost": weight * solution.cost, "deterministic_cost": weight * baseline.cost}
                    | {"storage": np.zeros((4, len(periods.storage(number).bus)))}
                )
        return _stacked(rows) | {"is_feasible": np.array(is_feasible)}

    def solve_linked(
        self, periods: Periods, stage: Stage, kept: int, states: Sequence[State], *, is_first: bool
    ) -> Chunk:
        """The first `kept` periods of a window, from the `states` at the ratings and in the region.

        The chunk also holds both states after those periods.
        """
        rules = [stage.period(periods, number) for number in range(len(periods))]
        baseline = window = _solved(periods, [p.at_ratings() for p in rules], states[0], is_first)
        if self.rules.region.has_target:
            fixed = [
                settled(period, time, stores.supply.at(baseline.point))
                for period, time, stores in zip(rules, periods.times, baseline.stores, strict=True)
            ]
            window = _solved(periods, fixed, states[1], is_first)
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

    def _record(self, period: Period, solution: Solution, prices: Floats) -> dict[str, Any]:
        duals, flow_mw, reserves = solution.duals(), solution.flow_mw, solution.reserves
        line_prices = duals.branch_prices.copy()
        np.add.at(line_prices, duals.pairs.line, duals.pair_prices)
        at_limit = excess(flow_mw, *solution.region.bounds_mw(solution.network, flow_mw)) > _NEAR
        outages = period.contingencies
        warnings = cautions(solution, outages) + losses_beyond_reach(solution, outages)
        row = {
            "generation_mw": solution.generation_mw,
            "link_mw": solution.link_mw,
            "flow_mw": flow_mw,
            "prices": prices,
            "line_prices": line_prices,
            "is_binding": at_limit | (line_prices > _PRICED),
            "caution": " ".join(warnings),
            "is_tuned": period.needs_several_solves,
        }
        if self.rules.holds_reserves:
            row["reserves"] = np.array([reserves.shares, reserves.up_mw, reserves.down_mw])
        if self.sampling is not None:
            row["risk"] = self._risk(self.sampling, period, solution)
            if self.rules.holds_reserves:
                region = replace(period.region, balancing=solution.region.balancing)
                output = solution.generation_mw, reserves.shares
                row["reserve_risk"] = reserve_risk(period.network, region, *output)
        return row

    def _risk(self, sampling: Sampling, period: Period, solution: Solution) -> Floats:
        """The probability, its standard error, its interval, and whether it is exact enough."""
        network, region = period.network, period.region
        balancing = as_balancing((solution.region if region.has_target else region).balancing)
        if balancing.rule == "capacity" and period.contingencies is not None:
            # The grid after an outage is built from tables that know nothing of this period.
            shares = balancing.generator_shares(network, region.noise.sites(network))
            balancing = Balancing(shares=pd.Series(shares, network.generators.labels))
        dispatch = replace(solution, region=replace(region, balancing=balancing))
        # Thousands of periods would each have notes of their own. The schedule sums them up.
        with collected_notes(held_back=True):
            grid = standing_for(self.grid, network)
            risk = sampling.worst(grid, dispatch, period.contingencies)
        is_exact = risk.converged or risk.law == "history"
        return np.array([risk.probability, risk.standard_error, *risk.interval, is_exact])


def states_after(chunk: Chunk) -> list[State]:
    parts = (chunk[f"state_{name}"] for name in ("content_mwh", "cycle_mwh", "band_mw"))
    return [State(*each) for each in zip(*parts, strict=True)]


def _solved(periods: Periods, rules: Sequence[Period], state: State, is_first: bool) -> Window:
    window = solve_window(periods, rules, state, is_first=is_first)
    if window is None:
        raise explain(periods, rules, state, is_first=is_first)
    return window


def _cost(window: Window, number: int, solution: Solution) -> float:
    per_h = solution.cost + window.stores[number].cost_per_h(window.point)
    return float(window.periods.weights[number] * per_h)


def _linked_prices(window: Window, number: int, solution: Solution) -> Floats:
    """The duals as they are, since they are tied to other periods'. NaN where nothing can move."""
    network, dispatch, stores = solution.network, window.dispatches[number], window.stores[number]
    movers = abs(dispatch.units.supply.injection).sum(axis=1)
    movers[stores.units.bus[stores.units.in_service]] += 1
    can_move = (network.island_sums @ movers > 0)[network.island]
    return np.where(can_move, solution.duals().bus_prices, np.nan)


def _stacked(rows: Sequence[dict[str, Any]]) -> Chunk:
    return {name: np.array([row[name] for row in rows]) for name in (rows[0] if rows else ())}
