"""The DC model and optimal balancing in cvxpy. Importing this module imports cvxpy."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import multiply
from cvxpy.atoms.affine.vstack import vstack
from cvxpy.atoms.elementwise.square import square
from scipy import sparse

from ccopf.core.arrays import Floats, Sparse
from ccopf.grid.equations import Shifts
from ccopf.grid.network import Network
from ccopf.laws.flow_errors import Pairs
from ccopf.opf.shares import ShareCones

_CHORDS = 96


@dataclass(frozen=True, eq=False)
class Between:
    """lower ≤ value ≤ upper where those are finite, in a form whose duals can be read back."""

    constraints: list[cp.Constraint]
    rows: list[np.ndarray]
    count: int

    def prices(self) -> Floats:
        """For each entry, the saving per MW more of its limit."""
        prices = np.zeros(self.count)
        for constraint, rows in zip(self.constraints, self.rows, strict=True):
            prices[rows] += np.abs(constraint.dual_value)
        return prices


def between(value_mw: cp.Expression, lower_mw: Floats, upper_mw: Floats) -> Between:
    constraints, rows = [], []
    for side, bound in ((-1.0, lower_mw), (1.0, upper_mw)):
        finite = np.flatnonzero(np.isfinite(bound))
        if len(finite):
            constraints.append(value_mw[finite] * side <= bound[finite] * side)
            rows.append(finite)
    return Between(constraints, rows, len(lower_mw))


def within(value: cp.Expression, lower: Floats, upper: Floats) -> list[cp.Constraint]:
    """`between`, but an equation where the two meet: a barrier method needs an interior."""
    fixed = lower == upper
    if fixed.all():
        return [value == lower] if len(fixed) else []
    ranges = between(value, np.where(fixed, -np.inf, lower), np.where(fixed, np.inf, upper))
    return ranges.constraints + ([value[fixed] == lower[fixed]] if fixed.any() else [])


def vector_mw(count: int, name: str, bounds: list[Floats] | None = None) -> cp.Expression:
    """A vector of variables, in MW. cvxpy's solvers take no empty variable."""
    return cp.Variable(count, name=name, bounds=bounds) if count else cp.Constant(np.zeros(0))


def times(matrix: Sparse, vector: cp.Expression) -> cp.Expression:
    """matrix · vector, also where the vector is empty."""
    if not min(matrix.shape):
        return cp.Constant(np.zeros(matrix.shape[0]))
    product: cp.Expression = cp.Constant(matrix) @ vector
    return product


def values(vector: cp.Expression) -> Floats:
    return np.asarray(vector.value, dtype=float) if vector.size else np.zeros(0)


class FlowEquations:
    """The flows of some injections, and the `constraints` behind them.

    Flows are variables beside the angles, so that no row mixes the reactances of several branches.
    Everything is in MW, as a region's constraints are, and no entry of a row is above 1. Clarabel
    fails on large grids under most other scalings, per unit included.
    """

    def __init__(self, network: Network, injection_mw: cp.Expression, shifts: Shifts) -> None:
        equations = network.equations
        matrix = equations.scaled_flow_matrix
        self.flow_mw = flow = vector_mw(len(network.branches), "flow")
        self.state = state = vector_mw(matrix.shape[1], "angle")
        self.balance: cp.Constraint = times(network.outflow, flow) - injection_mw == 0
        self.constraints = [self.balance]
        if len(network.branches):
            size = abs(matrix).max(axis=1).toarray() if matrix.shape[1] else np.zeros(flow.shape)
            scale = 1 / np.maximum(size.ravel(), 1.0)
            offset = sparse.diags_array(scale) @ (flow - times(matrix, state))
            self.constraints += within(offset, *scale * np.array(shifts.offset_mw))
        across = times(equations.angle_rows(shifts.held), state)
        self.constraints += within(
            across, *np.array(shifts.angle_rad) * equations.typical_mw_per_rad
        )


class ConeModel:
    """The participants' `share`, with the `cost` and the `constraints` that come with it."""

    def __init__(self, network: Network, cones: ShareCones, generation_mw: cp.Expression) -> None:
        self._cones, units, chosen = cones, network.generators, cones.participants
        self.share = share = cp.Variable(len(chosen), nonneg=True, name="share")
        highest = generation_mw[chosen] + multiply(cones.up_per_share_mw, share)
        lowest = generation_mw[chosen] - multiply(cones.down_per_share_mw, share)
        unbounded = np.full(len(chosen), np.inf)
        returned = np.zeros(len(network.buses))
        returned[network.references] = cones.total_std_mw
        response = times(cones.injection, share) - returned
        self._pulls = FlowEquations(network, response, network.equations.shifts(0.0))
        self.constraints = [
            times(cones.island_totals, share) == 1,
            *within(highest, -unbounded, units.max_mw[chosen]),
            *within(lowest, units.min_mw[chosen], unbounded),
            *self._pulls.constraints,
        ]
        prices = cones.cost_per_share_squared
        self.cost = prices @ square(share) if prices.any() else 0.0

    def limit(self, lines: Pairs, flow_mw: cp.Expression) -> tuple[list[cp.Constraint], Between]:
        """|flow| ≤ rating · δ(σ), with σ a cone in the shares and the concave δ by safe chords.

        Returns the constraints that define the limits, and the limits.
        """
        cones, rating, count = self._cones, lines.rating_mw, len(lines)
        if not count:
            return [], Between([], [], 0)
        weights = lines.weights(flow_mw.size)
        offset = multiply(1 / rating, weights @ (self._pulls.flow_mw - cones.centre_mw))
        residual = cones.residual_of_sums_mw(weights) / rating
        sigma, room = cp.Variable(count, name="sigma"), cp.Variable(count, name="room")
        defining: list[cp.Constraint] = [cp.SOC(sigma, vstack([offset, residual]), axis=0)]
        chords = zip(*_chords(cones, cones.heat(lines)), strict=True)
        defining += [room <= level + multiply(fall, sigma) for level, fall in chords]
        flow, room_mw = times(weights, flow_mw), multiply(rating, room)
        sides: list[cp.Constraint] = [way <= room_mw for way in (flow, -flow)]
        return defining, Between(sides, [np.arange(count)] * 2, count)


def _chords(cones: ShareCones, heat: Floats) -> tuple[Floats, Floats]:
    """Intercepts and slopes (chords × lines) under δ(σ). A straight δ needs only one."""
    constants, kind = np.unique(heat, axis=0, return_inverse=True)
    # The chords must reach past the σ at which δ falls to 0.
    end = np.full(len(constants), 1e-3)
    for _ in range(60):
        end = np.where(cones.limits(end, constants) > 0, end * 1.25, end)
    at = np.outer(np.linspace(0, 1, _CHORDS + 1) ** 2, end)
    limits = cones.limits(at.ravel(), np.tile(constants, (len(at), 1))).reshape(at.shape)
    if np.abs(limits - 1 - (limits[-1] - 1) * at / end).max() < 1e-12:
        at, limits = at[[0, -1]], limits[[0, -1]]
    slope = np.diff(limits, axis=0) / np.diff(at, axis=0)
    return (limits[:-1] - slope * at[:-1])[:, kind], slope[:, kind]
