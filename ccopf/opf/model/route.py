"""The same problems as the fast engine's, through cvxpy and a solver of the user's choice."""

import time
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccopf.core.arrays import Ints
from ccopf.core.notes import warn
from ccopf.errors import SolverError
from ccopf.grid.network import Network
from ccopf.laws.flow_errors import NO_PAIRS, Pairs
from ccopf.opf.engine import Engine
from ccopf.opf.model.expressions import Between, values
from ccopf.opf.model.formulation import DispatchFormulation
from ccopf.opf.requirements import Requirements, requirements
from ccopf.opf.reserves import held_by_island_mw
from ccopf.opf.solution import Duals, Solution
from ccopf.optimize.cvxpy_solvers import installed_solver, run_solver
from ccopf.optimize.solver import solve_with_cuts
from ccopf.regions.base import Region
from ccopf.regions.security.contingencies import Contingencies
from ccopf.regions.security.make_up import NO_DUTIES, Losses
from ccopf.regions.security.sums import CoupledOutages

# Each round compiles the problem again, so cvxpy gets fewer than the engine.
MOST_ROUNDS = 500
# An outside solver may break a limit by this many of the engine's tolerances: 1e-5 of the limit.
OUTSIDE_TOLERANCE = 50.0


@dataclass(frozen=True, eq=False)
class Claim:
    """What a solver says, unchecked: a solution, or None for infeasible. Times are in seconds."""

    solution: Solution | None
    build_s: float
    solve_s: float


class CvxpyRoute:
    """Every line limit is in the model from the start. Cuts and outages join when broken."""

    def __init__(self, network: Network, contingencies: Contingencies | None, solver: str) -> None:
        self.network, self.contingencies = network, contingencies
        self._solver = installed_solver(solver)

    @cached_property
    def _engine(self) -> Engine:
        return Engine(self.network, self.contingencies)

    @property
    def limited(self) -> Ints:
        return self._engine.limited

    @property
    def is_congested(self) -> bool:
        return self._engine.is_congested

    def solve(self, region: Region) -> Solution | None:
        """The solver's optimum, once it has met the limits and matched the engine's proven cost."""
        solution = self.claim(region).solution
        advice = "use the fast engine or another solver"
        if solution is not None:
            worst = solution.worst_violation(self.contingencies)
            if worst.tolerances > OUTSIDE_TOLERANCE:
                raise SolverError(
                    f"{self._solver}'s answer breaks a limit by {worst.mw:.3g} MW; {advice}."
                )
        try:
            proven = self._engine.solve(region)
        except SolverError:
            warn(f"{self._solver}'s answer could not be checked for optimality.")
            return solution
        if not _agree(solution, proven, cost_tolerance(region)):
            claimed, true = (
                f"a cost of {s.cost:.10g}" if s else "infeasible" for s in (solution, proven)
            )
            raise SolverError(f"{self._solver} reports {claimed}, but {true} is proven; {advice}.")
        if solution is None or proven is None:
            return None
        return replace(solution, nudged_prices=proven.nudged_prices, proven=proven)

    def claim(self, region: Region) -> Claim:
        """Build and solve. Raises `SolverError` if the solver gives neither answer."""
        started, needs = time.perf_counter(), requirements(self.network, region)
        problem = _GrowingProblem(needs, self.contingencies, self._solver)
        solution = solve_with_cuts(problem.solve, problem.tighten, region, MOST_ROUNDS)
        return Claim(solution, time.perf_counter() - started - problem.solve_s, problem.solve_s)


def cost_tolerance(region: Region) -> float:
    """The share by which two right costs can differ. Cuts stop a little inside their region."""
    return 2e-4 if region.is_coupled else 1e-5


def _agree(claimed: Solution | None, proven: Solution | None, tolerance: float) -> bool:
    if claimed is None or proven is None:
        return claimed is proven
    return abs(claimed.cost - proven.cost) <= tolerance * max(abs(proven.cost), 1.0)


class _GrowingProblem:
    """The cvxpy model of one region, with the cuts and outage limits found so far."""

    def __init__(
        self, needs: Requirements, contingencies: Contingencies | None, solver: str
    ) -> None:
        self._model, self._contingencies = DispatchFormulation(needs), contingencies
        self._pairs, self._pair_limits = NO_PAIRS, list[Between]()
        self._duties, self._room_limits = NO_DUTIES, list[Between]()
        self._solver, self.solve_s = solver, 0.0
        is_coupled = needs.region.is_coupled
        self._couplings = (
            CoupledOutages(contingencies, needs.region) if contingencies and is_coupled else None
        )

    def solve(self) -> Solution | None:
        model, network = self._model, self._model.network
        is_optimal, seconds = run_solver(model.problem(), self._solver)
        self.solve_s += seconds
        if not is_optimal:
            return None
        output, needs = (values(model.generation_mw), values(model.link_mw)), model.settled()
        flow_mw = network.flows(network.injections(*output))
        return Solution(network, needs.region, *output, flow_mw, needs.reserves, self._duals)

    def tighten(self, trial: Solution) -> bool:
        model, contingencies = self._model, self._contingencies
        if model.cut(model.needs.shape.coupling, trial.flow_mw):
            return True
        if contingencies is None:
            return False
        lacks_room = self._hold_room(trial, contingencies.losses(trial.region))
        state_mw = trial.state_mw(contingencies)
        pairs = contingencies.violated(trial.region, state_mw, len(state_mw), self._pairs)
        self._pair_limits.append(model.limit_pairs(pairs, contingencies))
        self._pairs = Pairs.join([self._pairs, pairs])
        # A coupling is convex only within each line's own limits, so those come first.
        broken = self._couplings.broken(state_mw) if self._couplings and not len(pairs) else ()
        cuts = [model.cut(coupling, own.flows(state_mw), own) for own, coupling in broken]
        return lacks_room or bool(len(pairs)) or any(cuts)

    def _hold_room(self, trial: Solution, losses: Losses | None) -> bool:
        if losses is None:
            return False
        reserve_mw = held_by_island_mw(trial.network, trial.region, trial.reserves)
        new = losses.broken(trial.whole_state_mw, reserve_mw, self._duties)
        self._room_limits.append(self._model.hold_room(losses, new))
        self._duties += new
        return bool(len(new))

    def _duals(self) -> Duals:
        priced = [
            (self._pairs, np.concatenate([[], *(each.prices() for each in self._pair_limits)]))
        ]
        priced += [(pairs[of > 0], of[of > 0]) for pairs, of in self._model.cut_prices() if pairs]
        pairs, prices = (
            Pairs.join([pairs for pairs, _ in priced]),
            np.concatenate([of for _, of in priced]),
        )
        of_buses = np.asarray(self._model.equations.balance.dual_value)
        prices_room = any(each.prices().any() for each in self._room_limits)
        return Duals(of_buses, self._model.branch_prices(), *pairs.summed(prices), prices_room)
