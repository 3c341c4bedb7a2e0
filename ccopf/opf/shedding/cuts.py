"""Load shedding inside a region that couples the lines, by cutting planes."""

import numpy as np

from ccopf.arrays import Floats
from ccopf.errors import SolverError
from ccopf.opf.shedding.matrix import Bounds
from ccopf.opf.shedding.problem import NEGLIGIBLE_MW
from ccopf.opf.shedding.simplex import Simplex
from ccopf.regions.shape import Coupling

_PLAIN_ROUNDS = 25
_MOST_ROUNDS = 3000
# How far from the inner point, towards the LP's optimum, the region is probed.
_STRIDE = 0.1


def solve_coupled(simplex: Simplex, bounds: Bounds, coupling: Coupling) -> Floats | None:
    """An optimum whose flows are inside the region, or None if the cuts leave no solution.

    Generation is free, so the LP has many optima and can dodge cuts for long. If it does, cuts
    are made near a point inside the region instead, and that point moves outwards until it sheds
    no more than the LP (Ben-Ameur and Neto's in-out method).
    """
    flow, width = simplex.matrix.at["flow"], simplex.matrix.width
    inside, outside = None, simplex.solve(bounds)
    for number in range(_MOST_ROUNDS):
        if outside is None:
            return inside
        probe, own = np.split(outside, [width])
        if number == _PLAIN_ROUNDS:
            inside = _inner_point(simplex, bounds, coupling)
        if inside is not None:
            if simplex.costs[0] @ (inside - probe) <= NEGLIGIBLE_MW:
                return inside
            probe = inside + _STRIDE * (probe - inside)
        cuts = coupling.cuts(probe[flow], own)
        if cuts is not None:
            simplex.add_cuts(cuts)
            outside = simplex.solve(bounds)
        elif inside is None:
            return probe
        else:
            inside = probe
    raise SolverError(f"{_MOST_ROUNDS} rounds of cuts did not settle the region")


def _inner_point(simplex: Simplex, bounds: Bounds, coupling: Coupling) -> Floats | None:
    """The optimum over the region's safe rows or, failing that, shedding everything."""
    matrix = simplex.matrix
    safe = Simplex(matrix, simplex.costs, {})
    safe.add_cuts(coupling.inner_rows())
    dark = np.zeros(matrix.width)
    dark[matrix.at["shed"]] = bounds.columns[1, matrix.at["shed"]]
    dark[matrix.at["spill"]] = bounds.columns[1, matrix.at["spill"]]
    best = safe.solve(bounds)
    for point in [dark] if best is None else [best[: matrix.width], dark]:
        if matrix.holds(point, bounds) and coupling.excess(point[matrix.at["flow"]]) <= 0:
            return point
    return None
