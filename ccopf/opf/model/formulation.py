"""The dispatch in cvxpy. Importing this module imports cvxpy."""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import multiply
from cvxpy.atoms.affine.hstack import hstack
from cvxpy.atoms.elementwise.square import square

from ccopf.core.arrays import Flags, Floats, Range, Sparse, picker
from ccopf.grid.equations import Shifts
from ccopf.grid.network import Network
from ccopf.laws.flow_errors import Pairs
from ccopf.opf.model.expressions import (
    Between,
    ConeModel,
    FlowEquations,
    between,
    times,
    values,
    vector_mw,
    within,
)
from ccopf.opf.requirements import Requirements
from ccopf.opf.reserves import held_by_island_mw
from ccopf.opf.solution import require_costs
from ccopf.regions.security.contingencies import Contingencies
from ccopf.regions.security.make_up import Duties, Losses
from ccopf.regions.shape import Coupling, Rows


class Formulation:
    """Units within their limits, and every bus in balance. `relief_mw` is demand not served."""

    cost: cp.Expression

    def __init__(
        self,
        network: Network,
        output_mw: Range,
        shifts: Shifts,
        relief_mw: cp.Expression | float = 0.0,
    ) -> None:
        self.network, units, links = network, network.generators, network.links
        self.constraints: list[cp.Constraint] = []
        self.generation_mw = self._variable("generation", *output_mw)
        self.link_mw = self._variable("link", links.min_mw, links.max_mw)
        supply = times(units.injection, self.generation_mw) + times(links.injection, self.link_mw)
        injection = supply + relief_mw - network.demand_mw - network.link_loss_mw
        self.equations = FlowEquations(network, injection, shifts)
        self.flow_mw = self.equations.flow_mw
        self.constraints += self.equations.constraints
        self._cuts: list[tuple[Pairs | None, Rows, cp.Constraint]] = []
        self._own: dict[Coupling, list[cp.Variable]] = {}

    def _variable(self, name: str, lower_mw: Floats, upper_mw: Floats) -> cp.Expression:
        variable = vector_mw(len(lower_mw), name)
        self.constraints += within(variable, lower_mw, upper_mw)
        return variable

    @property
    def line_mw(self) -> cp.Expression:
        """The flows without the rows of interfaces."""
        return self.flow_mw[: len(self.network.lines)] if self.network.interfaces else self.flow_mw

    def problem(self) -> cp.Problem:
        return cp.Problem(cp.Minimize(self.cost), self.constraints)

    def limit(self, value_mw: cp.Expression, lower_mw: Floats, upper_mw: Floats) -> Between:
        limits = between(value_mw, lower_mw, upper_mw)
        self.constraints += limits.constraints
        return limits

    def cut(self, coupling: Coupling | None, flow_mw: Floats, pairs: Pairs | None = None) -> bool:
        """Cut off the solved flows, or those of `pairs`, if they break the coupling; say if so."""
        if coupling is None:
            return False
        variables = self._own.setdefault(coupling, [])
        own = np.concatenate([[], *map(values, variables)])
        if (rows := coupling.cuts(flow_mw, own)) is None:
            return False
        if rows.own.shape[1] > len(own):
            variables.append(cp.Variable(rows.own.shape[1] - len(own), nonneg=True))
        flows = self.flow_mw if pairs is None else self.flows_of(pairs)
        self.constraints.append(rows.on(flows, hstack(variables) if variables else None))
        self._cuts.append((pairs, rows, self.constraints[-1]))
        return True

    def flows_of(self, pairs: Pairs) -> cp.Expression:
        return self.weighted(pairs.weights(len(self.network.branches)))

    def weighted(self, weights: Sparse) -> cp.Expression:
        """Weighted sums of the flows, or of the whole state."""
        if weights.shape[1] == len(self.network.branches):
            return times(weights, self.flow_mw)
        parts = [self.flow_mw, self.generation_mw, self.link_mw, cp.Constant(np.ones(1))]
        return times(weights, hstack([part for part in parts if part.size]))

    def cut_prices(self) -> Iterator[tuple[Pairs | None, Floats]]:
        """For each cut, its pairs if any, and the saving per MW more of each flow's limit."""
        return (
            (pairs, np.asarray(cut.dual_value) @ abs(rows.flows)) for pairs, rows, cut in self._cuts
        )


class DispatchFormulation(Formulation):
    """The cost, the reserves and each line's own limits. Couplings and outages come on request."""

    def __init__(self, needs: Requirements, storage_mw: cp.Expression | float = 0.0) -> None:
        network, reserves, self.needs = needs.network, needs.reserves, needs
        require_costs(network)
        output_mw = reserves.output_range_mw(network)
        super().__init__(network, output_mw, network.equations.shifts(), storage_mw)
        if np.any(reserves.link_less_mw + reserves.link_more_mw):
            self.constraints += within(self.link_mw, *reserves.link_range_mw(network))
        self.cost = self._dispatch_cost() + reserves.expected_cost(network)
        self.share: cp.Expression = cp.Constant(reserves.shares)
        self._lines = self.limit(self.flow_mw, needs.shape.lower_mw, needs.shape.upper_mw)
        self._cones: ConeModel | None = None
        self._intact_cones = Between([], [], len(network.rated))
        if needs.cones is not None:
            self._cones = cones = ConeModel(network, needs.cones, self.generation_mw)
            everyone = picker(needs.cones.participants, len(reserves.shares)).T.tocsr()
            self.share, self.cost = times(everyone, cones.share), self.cost + cones.cost
            self.constraints += cones.constraints
            self._intact_cones = self._limit_cones(
                cones, Pairs.intact(network.rated, network.rating_mw)
            )

    def limit_pairs(self, pairs: Pairs, contingencies: Contingencies) -> Between:
        """Keep these lines in the region after their outages."""
        if self._cones is not None:
            return self._limit_cones(self._cones, pairs)
        return self.limit(
            self.flows_of(pairs), *contingencies.sound_limits_mw(self.needs.region, pairs)
        )

    def hold_room(self, losses: Losses, duties: Duties) -> Between:
        """Keep these generators within their limits once they have made up their losses."""
        reserve_mw = held_by_island_mw(self.network, self.needs.region, self.needs.reserves)
        output_mw = self.weighted(losses.weights(duties))
        return self.limit(output_mw, *losses.limits_mw(duties, reserve_mw))

    def implied(self, pairs: Pairs, contingencies: Contingencies) -> Flags:
        """The pairs whose limits follow from those of the intact grid."""
        region, coupled = self.needs.region, np.abs(pairs.factor) > 1e-10
        if pairs.terms is not None:
            return np.zeros(len(pairs), dtype=bool)
        if self._cones is not None:
            return ~coupled & (self.network.rating_mw[pairs.line] <= pairs.rating_mw * (1 + 1e-9))
        reach = np.abs(region.flow_limits_mw(self.network)).max(axis=0)
        lower, upper = contingencies.sound_limits_mw(region, pairs)
        extra = np.abs(pairs.factor) * np.where(coupled, reach[pairs.outage], 0.0)
        return np.asarray(reach[pairs.line] + extra <= np.minimum(-lower, upper) * (1 + 1e-9))

    def settled(self) -> Requirements:
        """The requirements, with the shares as solved."""
        return self.needs.settled(values(self._cones.share) if self._cones else np.zeros(0))

    def branch_prices(self) -> Floats:
        """By branch, the saving per MW more of its limit."""
        prices = self._lines.prices()
        prices[self.network.rated] += self._intact_cones.prices()
        return prices + sum(of_cut for pairs, of_cut in self.cut_prices() if pairs is None)

    def _limit_cones(self, cones: ConeModel, lines: Pairs) -> Between:
        defining, limits = cones.limit(lines, self.flow_mw)
        self.constraints += defining + limits.constraints
        return limits

    def _dispatch_cost(self) -> cp.Expression:
        costs, output = self.network.costs, self.generation_mw
        cost: cp.Expression = cp.Constant(costs.constant.sum())
        for linear, quadratic, amounts in (
            (costs.linear, costs.quadratic, output),
            (self.network.link_cost_per_mwh, self.network.link_cost_per_mw2h, self.link_mw),
        ):
            if len(linear):
                cost += linear @ amounts
            if len(curved := np.flatnonzero(quadratic)):
                cost += quadratic[curved] @ square(amounts[curved])
        pieces = costs.segments
        if len(pieces.generator):
            owners, curve = np.unique(pieces.generator, return_inverse=True)
            unit = max(np.abs(pieces.slope_per_mwh).mean(), 1.0)
            height = cp.Variable(len(owners), name="piecewise_cost")
            lines = multiply(pieces.slope_per_mwh, output[pieces.generator])
            self.constraints.append(height[curve] >= (lines + pieces.intercept_per_h) / unit)
            cost += np.full(len(owners), unit) @ height
        return cost
