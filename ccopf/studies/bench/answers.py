"""One solver's timed and checked answers to OPFs or to the load-shedding LP."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from math import nan
from time import perf_counter
from typing import Literal

import numpy as np

from ccopf.core.arrays import Floats
from ccopf.errors import InfeasibleError
from ccopf.grid.grid import Grid
from ccopf.grid.network import Network, network_of
from ccopf.grid.tolerances import Violation, violation
from ccopf.opf.engine import Engine
from ccopf.opf.solution import Solution
from ccopf.optimize.program import Program
from ccopf.optimize.solver import solve_with_cuts
from ccopf.regions.base import Region
from ccopf.regions.security.contingencies import Contingencies
from ccopf.regions.security.failures import Security
from ccopf.regions.shape import Shape
from ccopf.shedding.lp import NO_OUTAGES, SheddingLP
from ccopf.shedding.parts import Shedding
from ccopf.shedding.problem import Problem, pose

ENGINE = "engine"
# A coupling's excess is a share of a rating or of p. This much of it is one tolerance.
_EXCESS_TOLERANCE = 2e-7


@dataclass(frozen=True)
class Answer:
    """`excess` is how far the flows are outside a region that couples the lines, or 0."""

    claim: Literal["optimal", "infeasible", "failed", "refused"]
    build_s: float = nan
    solve_s: float = nan
    cost: float = nan
    violation: Violation = Violation(nan, nan)  # noqa: RUF009
    excess: float = 0.0
    reason: str = ""

    @property
    def tolerances(self) -> float:
        """The worst breach of any kind, in units of the engine's tolerance."""
        return max(self.violation.tolerances, self.excess / _EXCESS_TOLERANCE)


def coupling_excess(network: Network, region: Region, flow_mw: Floats) -> float:
    coupling = None if region.line_by_line else region.shape(network).coupling
    return 0.0 if coupling is None else max(coupling.excess(flow_mw), 0.0)


def dispatch_answers(
    grid: Grid, regions: Sequence[Region], solver: str, security: Security | None = None
) -> Iterator[Answer]:
    """One answer for each region. What they share counts towards the first one's build time."""
    started = perf_counter()
    network = network_of(grid)
    contingencies = None if security is None else Contingencies(network, security)
    if solver == ENGINE:
        engine = Engine(network, contingencies)

        def attempt(region: Region) -> tuple[Solution | None, float]:
            before = perf_counter()
            return engine.solve(region), perf_counter() - before
    else:
        from ccopf.opf.model.route import CvxpyRoute

        route = CvxpyRoute(network, contingencies, solver)

        def attempt(region: Region) -> tuple[Solution | None, float]:
            claim = route.claim(region)
            return claim.solution, claim.solve_s

    for region in regions:
        try:
            solution, solve_s = attempt(region)
        except InfeasibleError:
            # A region can prove empty after an outage, which comes to light only while solving.
            solution, solve_s = None, 0.0
        build_s = perf_counter() - started - solve_s
        if solution is None:
            yield Answer("infeasible", build_s, solve_s)
        else:
            worst = solution.worst_violation(contingencies)
            excess = coupling_excess(network, solution.region, solution.flow_mw)
            yield Answer("optimal", build_s, solve_s, solution.cost, worst, excess)
        started = perf_counter()


def shedding_answers(grid: Grid, regions: Sequence[Region], solver: str) -> Iterator[Answer]:
    """The least shed in MW for each region. Every solver's answer meets the same check."""
    for region in regions:
        problem = pose(grid, region, None, None)
        check = Shedding(program := Program(), problem)
        started = perf_counter()
        shape = region.shape(problem.network)
        if solver == ENGINE:
            values, solve_s = _by_engine(problem, shape)
        else:
            values, solve_s = _by_cvxpy(problem, shape, solver, check)
        build_s = perf_counter() - started - solve_s
        if values is None:
            yield Answer("infeasible", build_s, solve_s)
            continue
        check.use(NO_OUTAGES, shape)
        values = values[: program.width]
        worst = _worst_violation(program, values, problem.load_mw.sum())
        excess = coupling_excess(problem.network, region, values[check.flows.column])
        yield Answer(
            "optimal", build_s, solve_s, float(check.objectives[0] @ values), worst, excess
        )


def _by_engine(problem: Problem, shape: Shape) -> tuple[Floats | None, float]:
    lp = SheddingLP(problem)
    # The total alone is minimised, as in the cvxpy model: ties between buses stay unsettled.
    del lp.parts.objectives[1:]
    started = perf_counter()
    point = lp.solve(NO_OUTAGES, shape)
    return None if point is None else point.values, perf_counter() - started


def _by_cvxpy(
    problem: Problem, shape: Shape, solver: str, parts: Shedding
) -> tuple[Floats | None, float]:
    """The solver's values in the columns of `parts`. A coupling comes as cuts, as in the engine."""
    from ccopf.opf.model.expressions import values
    from ccopf.opf.model.route import MOST_ROUNDS
    from ccopf.optimize.cvxpy_solvers import run_solver
    from ccopf.shedding.formulation import SheddingFormulation

    model, seconds = SheddingFormulation(problem), []
    model.limit(model.flow_mw, shape.lower_mw, shape.upper_mw)

    def solve() -> Floats | None:
        is_optimal, solve_s = run_solver(model.problem(), solver)
        seconds.append(solve_s)
        return values(model.flow_mw) if is_optimal else None

    flow_mw = solve_with_cuts(
        solve, partial(model.cut, shape.coupling), problem.region, MOST_ROUNDS
    )
    if flow_mw is None:
        return None, sum(seconds)
    columns = np.zeros(parts.units.program.width)
    columns[parts.units.generation] = values(model.generation_mw)[parts.units.movable]
    columns[parts.units.links] = values(model.link_mw)
    columns[parts.lost.columns] = values(model.shed_mw - model.spill_mw)[parts.lost.buses]
    columns[parts.flows.states], columns[parts.flows.column] = (
        values(model.equations.state),
        flow_mw,
    )
    return columns, sum(seconds)


def _worst_violation(program: Program, values: Floats, demand_mw: float) -> Violation:
    rows = program.matrix @ values
    # As in the OPF, an equation is held to the tolerance of a limit of 1% of all demand.
    size = np.full(len(rows), demand_mw / 100)
    missed = rows - np.clip(rows, program.row_lower, program.row_upper)
    return max(
        violation(values, program.lower, program.upper), violation(size + missed, size, size)
    )
