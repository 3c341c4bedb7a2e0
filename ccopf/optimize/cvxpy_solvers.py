"""Any solver that cvxpy has. What it claims is not checked here. Importing this imports cvxpy."""

import time
from math import isfinite
from typing import Any

import cvxpy as cp

from ccopf.core.deadline import check_time, seconds_left
from ccopf.core.threads import quiet_libraries
from ccopf.errors import InputError, SolverError, UnsupportedError

# First-order solvers stop far short of our checks unless told otherwise.
SOLVER_OPTIONS: dict[str, dict[str, Any]] = {
    "CLARABEL": {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10},
    "OSQP": {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iter": 400_000},
    "SCS": {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iters": 400_000},
}
_TIME_LIMITS = dict.fromkeys(("CLARABEL", "HIGHS", "OSQP"), "time_limit") | {
    "SCS": "time_limit_secs"
}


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
    check_time()
    if solver in _TIME_LIMITS and isfinite(seconds_left()):
        options = options | {_TIME_LIMITS[solver]: seconds_left() + 1e-3}
    started = time.perf_counter()
    try:
        with quiet_libraries():
            # cvxpy's doubts about accuracy are settled by our own check of the answer.
            raw = chain.solve_via_data(problem, data, solver_opts=dict(options))
            seconds = time.perf_counter() - started
            problem.unpack_results(raw, chain, inverse)
    except Exception as error:
        check_time()
        # Each solver's interface has exceptions of its own.
        raise SolverError(f"{solver} failed; use the fast engine or another solver.") from error
    check_time()
    if not problem.status.startswith(("optimal", "infeasible")):
        raise SolverError(f"{solver} ended as '{problem.status}'; use the fast engine.")
    return problem.status.startswith("optimal"), seconds
