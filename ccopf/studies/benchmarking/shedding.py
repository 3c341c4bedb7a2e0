"""One solver's timed and checked answer to the load-shedding LP."""

from collections.abc import Iterator, Sequence
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ccopf.arrays import Floats
from ccopf.errors import SolverError
from ccopf.grid.grid import Grid
from ccopf.opf.shedding.cuts import solve_coupled
from ccopf.opf.shedding.matrix import Matrix
from ccopf.opf.shedding.model import build_shedding
from ccopf.opf.shedding.problem import Problem, pose
from ccopf.opf.shedding.simplex import Simplex
from ccopf.opf.tolerances import Violation, violation
from ccopf.regions.base import Region
from ccopf.regions.shape import Shape
from ccopf.studies.benchmarking.answer import ENGINE, Answer, coupling_excess

if TYPE_CHECKING:
    import cvxpy as cp

_NO_OUTAGES = np.zeros(0, dtype=int)
_MOST_ROUNDS = 500


def shedding_answers(grid: Grid, regions: Sequence[Region], solver: str) -> Iterator[Answer]:
    """The least shed in MW for each region. Every solver's answer meets the same check."""
    for region in regions:
        started = perf_counter()
        problem = pose(grid, region, None, None)
        shape = region.shape(problem.network)
        if solver == ENGINE:
            values, solve_s = _by_engine(problem, shape)
            build_s = perf_counter() - started - solve_s
        else:
            variables, solve_s = _by_cvxpy(grid, shape, solver)
            build_s = perf_counter() - started - solve_s
            values = None if variables is None else _as_columns(problem, variables)
        if values is None:
            yield Answer("infeasible", build_s, solve_s)
            continue
        matrix = Matrix(problem)
        shed_mw, flow_mw = values[matrix.at["shed"]], values[matrix.at["flow"]]
        worst = _worst_violation(problem, matrix, shape, values)
        excess = coupling_excess(problem.network, region, flow_mw)
        yield Answer("optimal", build_s, solve_s, float(shed_mw.sum()), worst, excess)


def _by_engine(problem: Problem, shape: Shape) -> tuple[Floats | None, float]:
    """The total alone is minimised, as in the cvxpy model: ties between buses stay unsettled."""
    matrix = Matrix(problem)
    simplex = Simplex(matrix, [matrix.costs(problem.objectives[0])], {})
    bounds = matrix.bounds(_NO_OUTAGES, shape)
    started = perf_counter()
    if shape.coupling is None:
        return simplex.solve(bounds), perf_counter() - started
    values = solve_coupled(simplex, bounds, shape.coupling)
    return None if values is None else values[: matrix.width], perf_counter() - started


def _by_cvxpy(
    grid: Grid, shape: Shape, solver: str
) -> "tuple[dict[str, cp.Variable] | None, float]":
    """The solved variables by name. A coupling comes as cuts, as it does in the engine."""
    import cvxpy as cp
    from cvxpy.atoms.affine.hstack import hstack

    from ccopf.opf.cvxpy_route import run_solver

    model = build_shedding(grid)
    limits = model.constraints + Shape(shape.lower_mw, shape.upper_mw).constraints(model.flow_mw)
    own: list[cp.Variable] = []
    solve_s = 0.0
    for _ in range(_MOST_ROUNDS):
        program = cp.Problem(cp.Minimize(model.cost), limits)
        is_optimal, seconds = run_solver(program, solver)
        solve_s += seconds
        if not is_optimal:
            return None, solve_s
        trial = np.array([variable.value for variable in own], dtype=float)
        flow_mw = np.asarray(model.flow_mw.value)
        cuts = shape.coupling.cuts(flow_mw, trial) if shape.coupling else None
        if cuts is None:
            return program.var_dict, solve_s
        own += [cp.Variable(nonneg=True) for _ in range(cuts.own.shape[1] - len(own))]
        entries = cp.Constant(sparse.hstack([cuts.flows, cuts.own], format="csr"))
        limits.append(entries @ hstack([model.flow_mw, *own]) <= cuts.upper)
    raise SolverError(f"{solver} had not met the region after {_MOST_ROUNDS} rounds.")


def _as_columns(problem: Problem, variables: "dict[str, cp.Variable]") -> Floats:
    """The cvxpy model's values, in the order of the engine's columns."""
    matrix, network = Matrix(problem), problem.network
    tied = np.unique([network.from_bus[problem.ties], network.to_bus[problem.ties]])
    kept = {"shed": matrix.loads, "spill": matrix.sources, "potential": tied}
    values = np.zeros(matrix.width)
    for name, columns in matrix.at.items():
        variable = variables.get(f"{name}_mw", variables.get(name))
        if variable is not None:
            values[columns] = np.asarray(variable.value)[kept.get(name, slice(None))]
    return values


def _worst_violation(problem: Problem, matrix: Matrix, shape: Shape, values: Floats) -> Violation:
    bounds = matrix.bounds(_NO_OUTAGES, shape)
    rows = matrix.entries @ values
    # As in the OPF, an equation is held to the tolerance of a limit of 1% of all demand.
    size = np.full(len(rows), problem.load_mw.sum() / 100)
    missed = rows - np.clip(rows, *bounds.rows)
    return max(violation(values, *bounds.columns), violation(size + missed, size, size))
