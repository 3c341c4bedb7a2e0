"""Shares from prices, for grids on which one solve for them would take as long as twenty without.

At fixed prices of buses and limits, the cost of some shares α falls apart: each priced line pays
for its margin z σ(α), and each unit for leaving its best output to hold its reserve. That is the
Lagrangian, whose least value bounds the optimum from below. It is minimised over α alone, the
dispatch at those shares gives new prices, and the mean of the prices gives the next shares.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ccopf.core.arrays import Floats, blocks
from ccopf.laws.flow_errors import Pairs
from ccopf.opf.shares import ShareCones
from ccopf.opf.solution import Solution
from ccopf.regions.base import Region

# Rounds end once the extra cost is within the first factor of its bound. Shares that never come
# within the second are given up.
_MOST_ROUNDS, _CLOSE, _NEAR = 4, 1.04, 1.15
# A unit's cost is taken as straight between these parts of the largest share that it can hold.
_EDGES = np.linspace(0, 1, 7) ** 2
# The steps of Frank and Wolfe's method, and the lengths that each one tries.
_STEPS, _LENGTHS = 150, np.append(0, np.geomspace(1e-3, 1, 12))
# Each σ(α) has a corner where it reaches 0, at which the steps would stall. It is rounded off by
# this share of the total error's deviation, and by less as they go on.
_ROUNDED = 0.025


class _Prices(NamedTuple):
    """By bus, and for some pairs. `offset` turns the Lagrangian in α into a bound on the cost."""

    of_buses: Floats
    pairs: Pairs
    of_pairs: Floats
    offset: float = 0.0

    @classmethod
    def of(cls, solution: Solution) -> "_Prices":
        network, duals = solution.network, solution.duals()
        pairs = Pairs.join([Pairs.intact(network.rated, network.rating_mw), duals.pairs])
        prices = np.append(duals.branch_prices[network.rated], duals.pair_prices)
        is_priced = prices > 1e-7 * prices.max(initial=0.0)
        return cls(duals.bus_prices, pairs[is_priced], prices[is_priced], solution.cost)

    def towards(self, other: "_Prices", part: float) -> "_Prices":
        weights = np.append((1 - part) * self.of_pairs, part * other.of_pairs)
        return _Prices(
            (1 - part) * self.of_buses + part * other.of_buses,
            *Pairs.join([self.pairs, other.pairs]).summed(weights),
            (1 - part) * self.offset + part * other.offset,
        )


def shares_from_prices(
    plain: Solution,
    cones: ShareCones,
    deviations: Floats,
    solve: Callable[[Region], Solution | None],
) -> Solution | None:
    """The dispatch at nearly the best shares, if prices lead there. `plain` is at the ratings.

    Each branch keeps so many `deviations` from its rating. All participants must share one island.
    """
    prices, best, bound = _Prices.of(plain), None, plain.cost
    for _ in range(_MOST_ROUNDS):
        lagrangian = _Lagrangian(plain, cones, deviations, prices)
        if (shares := lagrangian.best_shares()) is None:
            return None
        bound = max(bound, prices.offset + lagrangian.at(shares))
        if best is not None and _is_within(_CLOSE, best, bound, plain):
            return best
        if (found := solve(cones.settled(shares))) is None:
            return None
        best = found if best is None or found.cost < best.cost else best
        if _is_within(_CLOSE, best, bound, plain):
            return best
        own = _Prices.of(found)
        offset = found.cost - _Lagrangian(plain, cones, deviations, own).at(shares)
        prices = prices.towards(own._replace(offset=offset), 0.5)
    return best if best and _is_within(_NEAR, best, bound, plain) else None


def _is_within(factor: float, found: Solution, bound: float, plain: Solution) -> bool:
    return found.cost - plain.cost <= factor * (bound - plain.cost) + 1e-9 * abs(plain.cost)


class _Lagrangian:
    """Shares are held as participants × pieces, on each of which a unit's cost has one slope."""

    def __init__(
        self, plain: Solution, cones: ShareCones, deviations: Floats, prices: _Prices
    ) -> None:
        network, chosen = plain.network, cones.participants
        units, up_mw, down_mw = network.generators, cones.up_per_share_mw, cones.down_per_share_mw
        least_mw, most_mw = units.min_mw[chosen], units.max_mw[chosen]
        largest = np.minimum(
            (1 - 1e-6) * (most_mw - least_mw) / np.maximum(up_mw + down_mw, 1e-9), 1
        )
        self._starts, self._widths = (
            np.outer(largest, _EDGES[:-1]),
            np.outer(largest, np.diff(_EDGES)),
        )

        def gap(output_mw: Floats) -> Floats:
            all_mw = plain.generation_mw.copy()
            all_mw[chosen] = np.where(np.isfinite(output_mw), output_mw, all_mw[chosen])
            own = network.costs.marginal(all_mw)[chosen] - prices.of_buses[units.bus[chosen]]
            return np.where(np.isfinite(output_mw), own, 0.0)

        slopes = [
            up_mw * np.maximum(-gap(most_mw - share * up_mw), 0)
            + down_mw * np.maximum(gap(least_mw + share * down_mw), 0)
            + 2 * cones.cost_per_share_squared * share
            + cones.cost_per_share
            for share in (self._starts + self._widths / 2).T
        ]
        self._slopes = np.column_stack(slopes)
        weights = prices.pairs.weights(len(network.branches))
        self._pulls_mw = np.empty((len(chosen), len(prices.pairs)))
        for block in blocks(len(prices.pairs), len(network.buses)):
            self._pulls_mw[:, block] = (
                network.equations.sensitivities(weights[block]) @ cones.injection
            ).T
        self._centre_mw, self._residual_mw = (
            weights @ cones.centre_mw,
            cones.residual_of_sums_mw(weights),
        )
        self._per_mw = prices.of_pairs * deviations[prices.pairs.line]
        self._rounded_mw = _ROUNDED * cones.total_std_mw.max()

    def at(self, shares: Floats) -> float:
        pieces = np.clip(shares[:, None] - self._starts, 0, self._widths)
        std_mw = np.hypot(shares @ self._pulls_mw - self._centre_mw, self._residual_mw)
        return float(std_mw @ self._per_mw + (self._slopes * pieces).sum())

    def best_shares(self) -> Floats | None:
        """None if all units together cannot hold the reserves."""
        if self._widths.sum() < 1:
            return None
        shares, cost, offset_mw = self._cheapest(np.zeros(len(self._widths)))
        for step in range(_STEPS if len(self._per_mw) else 0):
            residual_mw = np.hypot(self._residual_mw, self._rounded_mw / (1 + step / 5))
            std_mw = np.maximum(np.hypot(offset_mw, residual_mw), 1e-12)
            aim, its_cost, its_mw = self._cheapest(
                self._pulls_mw @ (self._per_mw * offset_mw / std_mw)
            )
            along_mw = offset_mw + np.outer(_LENGTHS, its_mw - offset_mw)
            costs = np.sqrt(along_mw**2 + residual_mw**2) @ self._per_mw + _LENGTHS * (
                its_cost - cost
            )
            length, offset_mw = _LENGTHS[costs.argmin()], along_mw[costs.argmin()]
            shares, cost = shares + length * (aim - shares), cost + length * (its_cost - cost)
        return shares

    def _cheapest(self, per_share: Floats) -> tuple[Floats, float, Floats]:
        """The best shares at this further price, their units' cost, and e − centre of each line."""
        slopes, widths = (self._slopes + per_share[:, None]).ravel(), self._widths.ravel()
        order = np.argpartition(slopes, min(100, len(slopes) - 1))[:100]
        order = order[np.argsort(slopes[order])] if widths[order].sum() >= 1 else np.argsort(slopes)
        taken = np.diff(np.minimum(widths[order].cumsum(), 1), prepend=0.0)
        order, taken = order[taken > 0], taken[taken > 0]
        unit = order // self._widths.shape[1]
        shares = np.bincount(unit, taken, len(per_share)).astype(float)
        return (
            shares,
            self._slopes.ravel()[order] @ taken,
            taken @ self._pulls_mw[unit] - self._centre_mw,
        )
