"""Clarabel, called directly on a program."""

import clarabel
import numpy as np
from scipy import sparse

from ccopf.core.arrays import Floats
from ccopf.core.deadline import seconds_left
from ccopf.optimize.program import Point, Program


def run_clarabel(
    program: Program, in_mw: bool = False, regularisation: float = 1e-8
) -> Point | Floats:
    """The last iterate, whatever the status; or a ray, if infeasibility is claimed.

    Clarabel's own equilibration does not manage grids, and no one scaling suits them all. Columns
    are scaled by their range and the cost to about 1; or, `in_mw`, only shares become per cent.
    """
    span = np.maximum(np.abs(program.lower), np.abs(program.upper))
    unit = np.where(span <= 1, 0.01, 1.0) if in_mw else np.clip(span, 1.0, 100.0)
    money = 1.0 if in_mw else max(np.abs(program.cost * unit).max(initial=0.0) / 100, 1e-6)
    scaled = program.matrix @ sparse.diags_array(unit)
    row_unit = np.maximum(abs(scaled).max(axis=1).toarray().ravel(), 1e-6)
    rows = sparse.vstack(
        [sparse.diags_array(1 / row_unit) @ scaled, sparse.eye_array(program.width)], format="csr"
    )
    lower = np.concatenate([program.row_lower / row_unit, program.lower / unit])
    upper = np.concatenate([program.row_upper / row_unit, program.upper / unit])
    fixed = np.flatnonzero(lower == upper)
    above, below = (np.flatnonzero(np.isfinite(side) & (lower != upper)) for side in (upper, lower))

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    # A tighter `tol_feas` makes Clarabel take a harmless rise in a tiny residual for a stall.
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-11
    settings.static_regularization_constant = regularisation
    settings.max_threads, settings.time_limit = 1, seconds_left()
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix(sparse.diags_array(2 * program.quadratic * unit**2 / money)),
        program.cost * unit / money,
        sparse.csc_matrix(sparse.vstack([rows[fixed], rows[above], -rows[below]])),
        np.concatenate([upper[fixed], upper[above], -lower[below]]),
        [clarabel.ZeroConeT(len(fixed)), clarabel.NonnegativeConeT(len(above) + len(below))],
        settings,
    ).solve()

    sign = np.repeat([-1.0, -1.0, 1.0], [len(fixed), len(above), len(below)])
    duals = np.bincount(np.concatenate([fixed, above, below]), sign * solution.z, len(lower))
    duals = duals[: program.height] * money / row_unit
    if "PrimalInfeasible" in str(solution.status):
        return np.asarray(duals)
    return Point(np.clip(np.array(solution.x) * unit, program.lower, program.upper), duals)
