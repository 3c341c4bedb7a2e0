"""A stretch of periods, solved at the ratings and in the region, and measured."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ccopf.core.arrays import Floats, Ints
from ccopf.core.notes import collected_notes
from ccopf.grid.grid import Grid
from ccopf.grid.periods import Periods
from ccopf.laws.flow_errors import INTACT
from ccopf.laws.history.law import History
from ccopf.opf.assess import Sampling
from ccopf.opf.calibration import tuned_solution
from ccopf.opf.farm_search import chooses_caps
from ccopf.opf.labelling import (
    binding_by_branch,
    binding_pairs,
    bus_prices,
    caps_by_generator,
    dispatch_notes,
    shares_of,
)
from ccopf.opf.problem import Problem
from ccopf.opf.share_search import at_the_ratings
from ccopf.opf.site_costs import reserve_prices, site_costs
from ccopf.opf.solution import Solution
from ccopf.opf.solve import least_plain_cost, solve
from ccopf.parallel.store import Chunk
from ccopf.regions.security.contingencies import Contingencies
from ccopf.scheduling.calibration import calibrated_window
from ccopf.scheduling.diagnosis import explain
from ccopf.scheduling.measuring import in_ac_flow, realised, risks
from ccopf.scheduling.rules import Rules, Stage, settled_at_ratings
from ccopf.scheduling.safest import Planned, attempt, safest
from ccopf.scheduling.settling import Settled, Settler
from ccopf.scheduling.window import State, Window, solve_window


@dataclass(frozen=True, eq=False)
class Job:
    """What all periods share. Without `sampling`, no risk is measured and none is calibrated."""

    grid: Grid
    rules: Rules
    sampling: Sampling | None
    calibrates: bool = False
    checks_ac: bool = False

    def prepare(self) -> Callable[[Periods], Chunk]:
        """For periods that nothing links. A copy of the grid has a factorisation of its own."""
        grid, stage = copy(self.grid), Stage(self.rules)

        def solve_each(periods: Periods) -> Chunk:
            with collected_notes(held_back=True):
                return self._solve_each(replace(periods, grid=grid), stage)

        return solve_each

    def _solve_each(self, periods: Periods, stage: Stage) -> Chunk:
        """`is_feasible` covers all periods, and the other arrays those that are, at the ratings."""
        rows, is_feasible, tuner = [], [], None
        for number, weight in enumerate(periods.weights):
            period = stage.problem(periods, number)
            # Each period starts from the limits and the basis of the one before.
            tuner = tuner or period.optimiser
            tuner.move_to(period.network, period.contingencies)
            period = replace(period, optimiser=tuner)
            plain = attempt(period.at_ratings(), partial(solve, explain=False))
            is_feasible.append(plain is not None)
            if plain is None:
                continue
            region, solution = self._in_region(period) or Planned(plain.region, plain)
            plain_cost = least_plain_cost(period, solution, plain.cost)
            rows.append(
                self._record(period, replace(period, region=region), solution, bus_prices(solution))
                | {"cost": weight * solution.cost, "deterministic_cost": weight * plain_cost}
                | {"storage": np.zeros((4, len(periods.storage(number).bus)))}
            )
        return _stacked(rows) | {"is_feasible": np.array(is_feasible)}

    def _in_region(self, period: Problem) -> Planned | None:
        if not period.region.has_target:
            return None
        find = partial(solve, explain=False)
        if self.calibrates and self.sampling is not None:
            find = partial(tuned_solution, sampling=self.sampling)
        found = attempt(period, find)
        return safest(period, find) if found is None else Planned(period.region, found)

    def solve_linked(
        self, periods: Periods, stage: Stage, kept: int, states: Sequence[State], *, is_first: bool
    ) -> Chunk:
        """The first `kept` periods of a window, from the `states` at the ratings and in the region.

        The chunk also holds both states after those periods.
        """
        rules = [stage.problem(periods, number) for number in range(len(periods))]
        baseline = window_at_ratings(periods, rules, states[0], is_first=is_first)
        window, regions = baseline, [period.region for period in rules]
        if self.rules.region.has_target:
            with collected_notes(held_back=True):
                window, regions = self._window_in_region(baseline, rules, states[1], is_first)
            if rules[0].has_losses and window.cost < baseline.cost:
                # The region's shares for losses are better at the ratings too.
                plain = [
                    replace(period, region=window.solution(number).region).at_ratings()
                    for number, period in enumerate(rules)
                ]
                baseline = solve_window(periods, plain, states[0], is_first=is_first) or baseline
        for each in (baseline, window):
            each.warn_of_gap()
        rows = []
        for number, period in enumerate(rules[:kept]):
            solution, stores = window.solution(number), window.stores[number]
            planned = replace(period, region=regions[number])
            if self.sampling is not None and isinstance(planned.region.noise, History):
                planned = planned.on(window.left_to(number, planned.region))
            rows.append(
                self._record(period, planned, solution, _linked_prices(window, number, solution))
                | {"cost": window.cost_of(number), "deterministic_cost": baseline.cost_of(number)}
                | {"storage": stores.operation(window.point)}
            )
        after = [asdict(each.state_after(kept - 1)) for each in (baseline, window)]
        carried = {f"state_{name}": values for name, values in _stacked(after).items()}
        return _stacked(rows) | carried | {"is_feasible": np.ones(kept, dtype=bool)}

    def _window_in_region(
        self, baseline: Window, rules: list[Problem], state: State, is_first: bool
    ) -> Settled:
        def settled(problems: list[Problem], counted: str | None = None) -> Settled:
            return Settler(baseline, problems, state, is_first=is_first, counted=counted).solve()

        region, sampling = rules[0].region, self.sampling
        if not self.calibrates or sampling is None:
            return settled(rules)
        if isinstance(region.noise, History):
            return settled(rules, sampling.event or region.event)
        return calibrated_window(rules, sampling, settled)

    def _record(
        self, period: Problem, planned: Problem, solution: Solution, prices: Floats
    ) -> dict[str, Any]:
        """`planned` is the problem that the solution is of: the `period`, or an easier one."""
        outages, region, point = period.contingencies, planned.region, realised(period, solution)
        priced = _by_prices_alone(solution)
        is_binding, line_prices = binding_by_branch(priced, outages)
        row = {
            "generation_mw": solution.generation_mw,
            "link_mw": solution.link_mw,
            "flow_mw": solution.flow_mw,
            "cap_mw": caps_by_generator(point),
            "prices": prices,
            "reserve_prices": reserve_prices(solution),
            "line_prices": line_prices,
            "is_binding": is_binding,
            "caution": " ".join(dispatch_notes(solution, outages)),
            "planned_p": region.asked_p if region.has_target else 1.0,
        }
        if period.region.has_target:
            row["site_costs"] = site_costs(solution, outages, len(period.region.noise.buses))
        if outages is not None:
            row["binding_outage"] = _binding_outages(priced, outages)
        if self.rules.holds_reserves or (outages and self.rules.region.balancer.uses_generators):
            shares = point.region.flow_errors(point.network).ptdf.unit_shares
            shares = shares_of(solution, outages) if period.has_losses else shares
            row["reserves"] = np.array([shares, solution.reserves.up_mw, solution.reserves.down_mw])
        if self.calibrates and isinstance(region.noise, History):
            planned = replace(planned, region=replace(region, noise=region.noise.tuned()))
        # Thousands of periods would each have notes of their own. The schedule sums them up.
        with collected_notes(held_back=True):
            if self.sampling is not None:
                row |= risks(planned, point, self.sampling)
            if self.checks_ac:
                row |= in_ac_flow(period, point, self.sampling)
        return row


def states_after(chunk: Chunk) -> list[State]:
    parts = (chunk[f"state_{name}"] for name in ("content_mwh", "cycle_mwh", "band_mw"))
    return [State(*each) for each in zip(*parts, strict=True)]


def window_at_ratings(
    periods: Periods, rules: Sequence[Problem], state: State, *, is_first: bool
) -> Window:
    """The periods without uncertainty, or an `InfeasibleError` that says where they fail."""
    plain = [settled_at_ratings(period) for period in rules]
    window = solve_window(periods, plain, state, is_first=is_first)
    if window is None:
        raise explain(periods, plain, state, is_first=is_first)
    return window


def _by_prices_alone(solution: Solution) -> Solution:
    """Where caps were chosen by a count, a limit binds by its price. Its MW are dear to find."""
    region = solution.region
    if not (chooses_caps(region) and region.noise.caps is not None):
        return solution
    return replace(solution, region=at_the_ratings(solution.network, region))


def _binding_outages(solution: Solution, outages: Contingencies) -> Ints:
    """By branch, the dearest outage after which it is at its limit, or `INTACT`."""
    duals, found = solution.duals(), np.full(len(solution.flow_mw), INTACT, dtype=np.int32)
    binding = binding_pairs(solution, duals, outages)
    for pair in binding[np.argsort(duals.pair_prices[binding], kind="stable")]:
        found[duals.pairs.line[pair]] = duals.pairs.outage[pair]
    return found


def _linked_prices(window: Window, number: int, solution: Solution) -> Floats:
    """The duals as they are, since they are tied to other periods'. NaN where nothing can move."""
    network, dispatch, stores = solution.network, window.dispatches[number], window.stores[number]
    movers = abs(dispatch.units.supply.injection).sum(axis=1)
    movers[stores.units.bus[stores.units.in_service]] += 1
    can_move = (network.island_sums @ movers > 0)[network.island]
    return np.where(
        can_move & (window.periods.weights[number] > 0), solution.duals().bus_prices, np.nan
    )


def _stacked(rows: Sequence[dict[str, Any]]) -> Chunk:
    return {name: np.array([row[name] for row in rows]) for name in (rows[0] if rows else ())}
