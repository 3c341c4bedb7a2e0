"""The same problems as the fast engine's, through cvxpy and a solver of the user's choice."""

import time
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.hstack import hstack

from ccopf.arrays import Floats, Ints, picker
from ccopf.errors import InputError, SolverError, UnsupportedError, warn
from ccopf.grid.network import Network
from ccopf.opf.contingencies import Contingencies
from ccopf.opf.engine import Engine
from ccopf.opf.formulation import Between, Formulation
from ccopf.opf.pairs import NO_PAIRS, Pairs
from ccopf.opf.solution import Duals, Solution
from ccopf.regions.base import Region
from ccopf.regions.shape import Coupling, Rows

_MOST_ROUNDS = 500
# An outside solver may break a limit by this many of the engine's tolerances: 1e-5 of the limit.
OUTSIDE_TOLERANCE = 50.0
# First-order solvers stop far short of that unless told otherwise.
SOLVER_OPTIONS: dict[str, dict[str, Any]] = {
    "CLARABEL": {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10},
    "OSQP": {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iter": 400_000},
    "SCS": {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iters": 400_000},
}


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
        return solution

    def claim(self, region: Region) -> Claim:
        """Build and solve. Raises `SolverError` if the solver gives neither answer."""
        started, solve_s = time.perf_counter(), 0.0
        problem = _GrowingProblem(self.network, region, self.contingencies)
        for _ in range(_MOST_ROUNDS):
            is_optimal, seconds = run_solver(problem.build(), self._solver)
            solve_s += seconds
            solution = problem.solution() if is_optimal else None
            if solution is None or not problem.tighten(solution):
                return Claim(solution, time.perf_counter() - started - solve_s, solve_s)
        raise SolverError(f"{self._solver} had not met the {region} after {_MOST_ROUNDS} rounds.")


def cost_tolerance(region: Region) -> float:
    """The share by which two right costs can differ. Cuts stop a little inside their region."""
    return 1e-5 if region.line_by_line else 2e-4


def installed_solver(name: str) -> str:
    if name.upper() not in cp.installed_solvers():
        known = ", ".join(cp.installed_solvers())
        raise InputError(f"The solver {name} is not installed; choose engine, {known}.")
    return name.upper()


def run_solver(problem: cp.Problem, solver: str) -> tuple[bool, float]:
    """Whether the solver claims an optimum (else infeasibility), and its seconds."""
    options = SOLVER_OPTIONS.get(solver, {})
    try:
        data, chain, inverse = problem.get_problem_data(solver, solver_opts=dict(options))
    except cp.SolverError as error:
        raise UnsupportedError(
            f"{solver} cannot take this kind of problem; use CLARABEL or the fast engine."
        ) from error
    started = time.perf_counter()
    try:
        with warnings.catch_warnings():
            # cvxpy's doubts about accuracy are settled by our own check of the answer.
            warnings.simplefilter("ignore", UserWarning)
            raw = chain.solve_via_data(problem, data, solver_opts=dict(options))
            seconds = time.perf_counter() - started
            problem.unpack_results(raw, chain, inverse)
    except Exception as error:
        # Each solver's interface has exceptions of its own.
        raise SolverError(f"{solver} failed; use the fast engine or another solver.") from error
    if not problem.status.startswith(("optimal", "infeasible")):
        raise SolverError(f"{solver} ended as '{problem.status}'; use the fast engine.")
    return problem.status.startswith("optimal"), seconds


def _agree(claimed: Solution | None, proven: Solution | None, tolerance: float) -> bool:
    if claimed is None or proven is None:
        return claimed is proven
    return abs(claimed.cost - proven.cost) <= tolerance * max(abs(proven.cost), 1.0)


class _GrowingProblem:
    """The cvxpy model of one region, with the cuts and outage limits found so far."""

    def __init__(
        self, network: Network, region: Region, contingencies: Contingencies | None
    ) -> None:
        self._region, self._contingencies = region, contingencies
        self._model = model = Formulation(network, region)
        count, bounds = len(network.branches), network.flow_bounds_mw
        self._coupling: Coupling | None = None
        self._cones = Between([], [], len(network.rated))
        if model.cones is None:
            shape = region.shape(network)
            bounds, self._coupling = shape.within(*bounds), shape.coupling
        else:
            self._cones = model.limit_by_cones(Pairs.intact(network.rated, network.rating_mw))
        self._lines = model.limit(picker(np.arange(count), count), *bounds)
        self._pairs, self._pair_limits = NO_PAIRS, list[Between]()
        self._cuts: list[tuple[Rows, cp.Constraint]] = []
        self._own: list[cp.Variable] = []

    def build(self) -> cp.Problem:
        return cp.Problem(cp.Minimize(self._model.cost), self._model.constraints)

    def solution(self) -> Solution:
        model, network, region = self._model, self._model.network, self._region
        generation, link = _values(model.generation_mw), _values(model.link_mw)
        reserves = model.solved_reserves()
        if model.cones is not None:
            region = replace(region, balancing=reserves.as_balancing(network))
        flow = network.flows(network.injections(generation, link))
        return Solution(network, region, generation, link, flow, reserves, self._duals)

    def tighten(self, trial: Solution) -> bool:
        return self._add_cuts(trial) or self._add_outages(trial)

    def _add_cuts(self, trial: Solution) -> bool:
        own = np.concatenate([[], *map(_values, self._own)])
        rows = self._coupling.cuts(trial.flow_mw, own) if self._coupling else None
        if rows is None:
            return False
        if rows.own.shape[1] > len(own):
            self._own.append(cp.Variable(rows.own.shape[1] - len(own), nonneg=True))
        cut = rows.on(self._model.flow_mw, hstack(self._own) if self._own else None)
        self._model.constraints.append(cut)
        self._cuts.append((rows, cut))
        return True

    def _add_outages(self, trial: Solution) -> bool:
        contingencies, model, count = self._contingencies, self._model, len(trial.flow_mw)
        if contingencies is None:
            return False
        pairs = contingencies.violated(trial.region, trial.flow_mw, count, self._pairs)
        if model.cones is None:
            limits = contingencies.sound_limits_mw(trial.region, pairs)
            self._pair_limits.append(model.limit(pairs.weights(count), *limits))
        else:
            self._pair_limits.append(model.limit_by_cones(pairs))
        self._pairs = Pairs.join([self._pairs, pairs])
        return bool(len(pairs))

    def _duals(self) -> Duals:
        of_branches = self._lines.prices()
        of_branches[self._model.network.rated] += self._cones.prices()
        for rows, cut in self._cuts:
            of_branches += np.asarray(cut.dual_value) @ abs(rows.flows)
        of_pairs = np.concatenate([[], *(limits.prices() for limits in self._pair_limits)])
        bus_prices = np.asarray(self._model.balance.dual_value)
        return Duals(bus_prices, of_branches, self._pairs, of_pairs)


def _values(vector: cp.Expression) -> Floats:
    return np.asarray(vector.value, dtype=float) if vector.size else np.zeros(0)
