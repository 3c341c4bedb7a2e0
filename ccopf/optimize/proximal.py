"""PIQP, a proximal interior-point solver, called directly on a sparse program.

On a grid in angles it takes a third of Clarabel's time, and that of some 600 steps of the simplex
method. It cannot start from an earlier answer.
"""

from typing import Any

import numpy as np
import piqp
from scipy import sparse

from ccopf.core.arrays import Floats
from ccopf.optimize.program import Point, Program

WARINESS = (0, 1, 2)

_MOST_STEPS = 100
_LARGE, _MOST_WORK = 1000, 1e9
# PIQP converges best if columns are in these units, and the mean cost of one unit is this.
_UNIT_MW, _MEAN_COST = 1000.0, 0.05
# An iterate that misses a row by this much is no failure of rounding.
_FAR_MW = 1e-2


def suits_sparse(program: Program) -> bool:
    """Whether the program is large, and so few rows share a column that its factors stay sparse."""
    return program.height >= _LARGE and program.sparse_work < 40 * program.matrix.nnz


def spoils_sparse(program: Program) -> bool:
    """Whether the program is large, but has too many dense rows for `suits_sparse`."""
    return program.height >= _LARGE and not suits_sparse(program)


def is_affordable(program: Program) -> bool:
    """Whether the program is large, and PIQP would take seconds on it at most."""
    return suits_sparse(program) or (program.height >= _LARGE and program.sparse_work < _MOST_WORK)


def run_piqp(program: Program, wariness: int = 0) -> Point | Floats:
    """The last iterate, whatever the status; or its duals as a ray, if it is far from feasible.

    `wariness` is one of `WARINESS`. The higher suit a program that is only just feasible, and so
    has large duals.
    """
    prices = np.abs(program.cost) + 100 * program.quadratic
    money = (prices[prices > 0].mean() if prices.any() else 1.0) / _MEAN_COST * 10**wariness
    matrix, lower, upper = (
        program.matrix,
        program.row_lower / _UNIT_MW,
        program.row_upper / _UNIT_MW,
    )
    is_fixed = lower == upper
    ranged = np.flatnonzero(~is_fixed & (np.isfinite(lower) | np.isfinite(upper)))

    solver = piqp.SparseSolver()
    _tune(solver.settings, program, has_costs=bool(prices.any()), wariness=wariness)
    solver.setup(
        sparse.csc_matrix(sparse.diags_array(2 * program.quadratic * _UNIT_MW / money)),
        program.cost / money,
        sparse.csc_matrix(matrix[is_fixed]),
        lower[is_fixed],
        sparse.csc_matrix(matrix[ranged]),
        lower[ranged],
        upper[ranged],
        program.lower / _UNIT_MW,
        program.upper / _UNIT_MW,
    )
    solver.solve()
    result, duals = solver.result, np.zeros(program.height)
    duals[is_fixed], duals[ranged] = -result.y, result.z_l - result.z_u
    duals *= money
    values = np.clip(result.x * _UNIT_MW, program.lower, program.upper)
    if not prices.any():
        is_solved = np.isfinite(values).all() and program.is_feasible(values)
        return Point(values, np.zeros(program.height)) if is_solved else duals
    return Point(values, duals) if result.info.primal_res * _UNIT_MW < _FAR_MW else duals


def _tune(settings: Any, program: Program, *, has_costs: bool, wariness: int) -> None:
    settings.max_iter, settings.preconditioner_iter = _MOST_STEPS, 2
    settings.eps_abs = (5e-6 / 5**wariness if has_costs else 1e-6) / _UNIT_MW
    settings.eps_rel = settings.eps_duality_gap_abs = 1e-12
    settings.eps_duality_gap_rel = 1e-8 if program.height >= _LARGE else 1e-11
    # With less regularisation, as PIQP has by default, its factors lose digits near an optimum.
    least = 1e-12 if wariness > 1 else 1e-8 if has_costs else 1e-10
    settings.reg_lower_limit = settings.reg_finetune_lower_limit = least
    if not has_costs:
        # The duals are left to grow, into a ray that is exact enough to be checked.
        settings.eps_primal_inf = 1e-30
        if wariness:
            settings.rho_init, settings.preconditioner_iter = 1e-2, 10
        else:
            settings.max_iter //= 2
