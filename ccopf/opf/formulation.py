"""The DC-OPF in cvxpy, piece by piece. Importing this module imports cvxpy."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import multiply
from cvxpy.atoms.affine.vstack import vstack
from cvxpy.atoms.elementwise.square import square
from scipy import sparse

from ccopf.arrays import Floats, Sparse, picker
from ccopf.grid.network import Network
from ccopf.opf.pairs import Pairs
from ccopf.opf.reserves import Reserves, chooses_shares, fixed_reserves
from ccopf.opf.shares import ShareCones
from ccopf.opf.solution import require_costs
from ccopf.regions.base import Region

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


def vector_mw(count: int, name: str) -> cp.Expression:
    """A vector of variables, in MW. cvxpy's solvers take no empty variable."""
    return cp.Variable(count, name=name) if count else cp.Constant(np.zeros(0))


def times(matrix: Sparse, vector: cp.Expression) -> cp.Expression:
    """matrix · vector, also where the vector is empty."""
    if not min(matrix.shape):
        return cp.Constant(np.zeros(matrix.shape[0]))
    product: cp.Expression = cp.Constant(matrix) @ vector
    return product


def power_flow_equations(
    network: Network, injection_mw: cp.Expression, *, shifted: bool = True
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """The flows of these injections, and the constraints behind them: first the bus balance.

    Flows are variables beside the angles, so that no row mixes the reactances of several branches.
    Everything is in MW, as a region's constraints are, and no entry of a row is above 1. Clarabel
    fails on large grids under most other scalings, per unit included.
    """
    equations = network.equations
    flow = vector_mw(len(network.branches), "flow")
    state = vector_mw(equations.flow_matrix.shape[1], "angle")
    constraints = [times(network.outflow, flow) - injection_mw == 0]
    if len(network.branches):
        matrix = equations.scaled_flow_matrix
        size = abs(matrix).max(axis=1).toarray() if matrix.shape[1] else np.zeros(flow.shape)
        scale = sparse.diags_array(1 / np.maximum(size.ravel(), 1.0))
        offset = equations.flow_offset_mw * shifted
        constraints.append(scale @ (flow - times(matrix, state) - offset) == 0)
    if len(equations.tie_shift_rad):
        shift = equations.tie_shift_rad * equations.typical_mw_per_rad * shifted
        constraints.append(times(equations.tie_matrix, state) == shift)
    return flow, constraints


class Formulation:
    """Generation, links, balance and reserves for one region. Line limits are added on request."""

    def __init__(self, network: Network, region: Region) -> None:
        require_costs(network)
        self.network = network
        units, links = network.generators, network.links
        self.generation_mw = vector_mw(len(units.labels), "generation")
        self.link_mw = vector_mw(len(links.labels), "link")
        supply = times(units.injection, self.generation_mw) + times(links.injection, self.link_mw)
        injection = supply - network.demand_mw - network.link_loss_mw
        self.flow_mw, self.constraints = power_flow_equations(network, injection)
        self.balance = self.constraints[0]
        self.cost = self._dispatch_cost()
        self._keep_within(self.link_mw, links.min_mw, links.max_mw)

        self.cones = ShareCones(network, region) if chooses_shares(region) else None
        self.share: cp.Expression
        if self.cones is None:
            self._fixed = reserves = fixed_reserves(network, region)
            self.share = cp.Constant(reserves.shares)
            self.cost += reserves.expected_cost(network)
            held = reserves.held_mw
            self._keep_within(self.generation_mw, units.min_mw + held, units.max_mw - held)
        else:
            self._keep_within(self.generation_mw, units.min_mw, units.max_mw)
            self._add_shares(self.cones)

    def solved_reserves(self) -> Reserves:
        if self.cones is None:
            return self._fixed
        return self.cones.reserves(np.asarray(self._chosen.value))

    def limit(self, weights: Sparse, lower_mw: Floats, upper_mw: Floats) -> Between:
        """Keep weighted sums of flows between fixed limits."""
        limits = between(times(weights, self.flow_mw), lower_mw, upper_mw)
        self.constraints += limits.constraints
        return limits

    def limit_by_cones(self, lines: Pairs) -> Between:
        """|flow| ≤ rating · δ(σ), with σ a cone in the shares and the concave δ by safe chords."""
        assert self.cones is not None
        cones, rating, count = self.cones, lines.rating_mw, len(lines)
        if not count:
            return Between([], [], 0)
        weights = lines.weights(len(self.network.branches))
        offset = multiply(1 / rating, weights @ (self._pull_mw - cones.centre_mw))
        residual = cones.residual_of_sums_mw(weights) / rating
        sigma = cp.Variable(count, name="sigma")
        self.constraints.append(cp.SOC(sigma, vstack([offset, residual]), axis=0))
        intercept, slope = _chords(cones, cones.thermal_h(lines.line))
        room = cp.Variable(count, name="room")
        self.constraints += [
            room <= level + multiply(fall, sigma)
            for level, fall in zip(intercept, slope, strict=True)
        ]
        flow, room_mw = times(weights, self.flow_mw), multiply(rating, room)
        sides: list[cp.Constraint] = [way <= room_mw for way in (flow, -flow)]
        self.constraints += sides
        return Between(sides, [np.arange(count)] * 2, count)

    def _keep_within(self, value_mw: cp.Expression, lower_mw: Floats, upper_mw: Floats) -> None:
        # Two inequalities with nothing between them leave an interior-point solver no interior.
        fixed = lower_mw == upper_mw
        if fixed.any():
            self.constraints.append(value_mw[fixed] == lower_mw[fixed])
        lower, upper = np.where(fixed, -np.inf, lower_mw), np.where(fixed, np.inf, upper_mw)
        self.constraints += between(value_mw, lower, upper).constraints

    def _dispatch_cost(self) -> cp.Expression:
        costs, output = self.network.costs, self.generation_mw
        cost: cp.Expression = cp.Constant(costs.constant.sum())
        for prices, amounts in (
            (costs.linear, output),
            (self.network.link_cost_per_mwh, self.link_mw),
        ):
            if len(prices):
                cost += prices @ amounts
        curved = np.flatnonzero(costs.quadratic)
        if len(curved):
            cost += costs.quadratic[curved] @ square(output[curved])
        pieces = costs.segments
        if len(pieces.generator):
            owners, curve = np.unique(pieces.generator, return_inverse=True)
            unit = max(np.abs(pieces.slope_per_mwh).mean(), 1.0)
            height = cp.Variable(len(owners), name="piecewise_cost")
            lines = multiply(pieces.slope_per_mwh, output[pieces.generator])
            self.constraints.append(height[curve] >= (lines + pieces.intercept_per_h) / unit)
            cost += np.full(len(owners), unit) @ height
        return cost

    def _add_shares(self, cones: ShareCones) -> None:
        network, units = self.network, self.network.generators
        self._chosen = share = cp.Variable(len(cones.participants), nonneg=True, name="share")
        self.share = times(picker(cones.participants, len(units.labels)).T.tocsr(), share)
        self.constraints.append(times(cones.island_totals, share) == 1)
        output = self.generation_mw[cones.participants]
        held = multiply(cones.reserve_per_share_mw, share)
        unbounded = np.full(len(cones.participants), np.inf)
        self._keep_within(output + held, -unbounded, units.max_mw[cones.participants])
        self._keep_within(output - held, units.min_mw[cones.participants], unbounded)
        if cones.cost_per_share_squared.any():
            self.cost += cones.cost_per_share_squared @ square(share)
        response = times(cones.injection, share)
        returned = np.zeros(len(network.buses))
        returned[network.references] = cones.total_std_mw
        self._pull_mw, equations = power_flow_equations(network, response - returned, shifted=False)
        self.constraints += equations


def _chords(cones: ShareCones, thermal_h: Floats) -> tuple[Floats, Floats]:
    """Intercepts and slopes (chords × lines) under δ(σ). A straight δ needs only one."""
    constants, kind = np.unique(thermal_h, return_inverse=True)
    # The chords must reach past the σ at which δ falls to 0.
    end = np.full(len(constants), 1e-3)
    for _ in range(60):
        end = np.where(cones.limits(end, constants) > 0, end * 1.25, end)
    at = np.outer(np.linspace(0, 1, _CHORDS + 1) ** 2, end)
    limits = cones.limits(at.ravel(), np.tile(constants, len(at))).reshape(at.shape)
    if np.abs(limits - 1 - (limits[-1] - 1) * at / end).max() < 1e-12:
        at, limits = at[[0, -1]], limits[[0, -1]]
    slope = np.diff(limits, axis=0) / np.diff(at, axis=0)
    return (limits[:-1] - slope * at[:-1])[:, kind], slope[:, kind]
