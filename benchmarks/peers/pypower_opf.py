"""PYPOWER's DC-OPF on its own interior-point solver. It keeps nothing between solves."""

import numpy as np
from pypower.api import ppoption, rundcopf
from pypower.idx_gen import APF, PG

from benchmarks.peers.case import Case, Solve, Vector


def build(case: Case) -> Solve:
    options = ppoption(VERBOSE=0, OUT_ALL=0, OPF_IGNORE_ANG_LIM=True)
    # Without all of its columns, PYPOWER takes the case for one in the old format.
    gen = np.pad(case.gen.to_numpy(dtype=float), [(0, 0), (0, APF + 1 - case.gen.shape[1])])

    def solve(lower_mw: Vector, upper_mw: Vector) -> Vector | None:
        rated = case.rated(lower_mw, upper_mw)
        tables = {
            "version": "2",
            "baseMVA": case.base_mva,
            "bus": rated.bus.to_numpy(dtype=float),
            "branch": rated.branch.to_numpy(dtype=float),
            "gen": gen,
            "gencost": case.gencost.to_numpy(dtype=float),
        }
        result = rundcopf(tables, options)
        return result["gen"][:, PG] if result["success"] else None

    return solve
