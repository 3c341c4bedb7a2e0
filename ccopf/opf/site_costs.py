"""What each site's error costs at the margin, from the duals of one solve.

With site i's error multiplied by sᵢ, its cost is ∂cost/∂sᵢ at s = 1: the price of each margin and
reserve, times its growth with sᵢ. The parts add up to the slope for all errors together.
Shares that the solve itself did not choose stay as they are.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ccopf.core.arrays import Floats, blocks, totals
from ccopf.grid.network import Network
from ccopf.grid.tolerances import flow_tolerance_mw
from ccopf.laws.flow_errors import MonitoredLines, Pairs
from ccopf.laws.history.law import History
from ccopf.laws.noise import Noise
from ccopf.opf.solution import Solution, is_priced
from ccopf.regions.base import Region
from ccopf.regions.security.contingencies import Contingencies

# A limit that is curved in the size of the errors is differenced over this much on each side.
_STEP = 0.01


def reserve_prices(solution: Solution) -> Floats:
    """2 × islands: the cost per hour of a MW more of reserve, upwards and downwards."""
    solution = solution.proven or solution
    network, region, duals = solution.network, solution.region, solution.duals()
    if not (region.has_target and region.balancer.uses_generators) or duals.unit_prices is None:
        return np.zeros((2, len(network.references)))
    if duals.open_reserve_prices is not None:
        return duals.open_reserve_prices
    of_generators, of_links = np.hsplit(duals.unit_prices, [len(solution.generation_mw)])
    weights, count = solution.reserves.shares * of_generators, len(network.references)
    prices = np.array([totals(network.generator_island, side, count) for side in weights])
    passed_on = region.flow_errors(network).ptdf.routes.of_links
    if passed_on.nnz:
        prices += of_links[::-1] @ passed_on.maximum(0) + of_links @ (-passed_on).maximum(0)
    return np.asarray((prices + duals.loss_prices).round(9) + 0.0)


@dataclass(frozen=True, eq=False)
class PricedErrors:
    """What the errors take from a dispatch, and the prices of that.

    Each of the `pairs` keeps `margins_mw` in the direction of its `signs`. `reserves_mw` and their
    prices are 2 × islands, and `spread_per_h` is the expected cost of each island's response on
    quadratic costs. `own_per_h` is the slope of what each farm pays for its own cap.
    """

    pairs: Pairs
    signs: Floats
    margins_mw: Floats
    prices: Floats
    reserves_mw: Floats
    reserve_prices: Floats
    spread_per_h: Floats
    own_per_h: Floats

    @classmethod
    def of(cls, solution: Solution, outages: Contingencies | None) -> "PricedErrors":
        solution = solution.proven or solution
        network, duals, reserves = solution.network, solution.duals(), solution.reserves
        flow_mw, rated = solution.flow_mw, network.rated
        to_angle_mw = np.abs(np.array(network.angle_bounds_mw) - flow_mw).min(axis=0)[rated]
        lines = rated[to_angle_mw > 5 * flow_tolerance_mw(network.rating_mw[rated])]
        prices = np.append(duals.branch_prices[lines], duals.pair_prices)
        priced = is_priced(prices)
        pairs = Pairs.join([Pairs.intact(lines, network.rating_mw), duals.pairs])[priced]
        flows_mw = pairs.flows(solution.state_mw(outages))
        island, held_mw = network.generator_island, np.zeros((2, len(network.references)))
        held_mw[:, island] = reserves.total_fall_mw, reserves.total_rise_mw
        spread = network.costs.quadratic * (reserves.shares * reserves.total_std_mw) ** 2
        return cls(
            pairs,
            np.where(flows_mw < 0, -1.0, 1.0),
            np.maximum(pairs.rating_mw - np.abs(flows_mw), 0),
            prices[priced],
            _with_links(solution, held_mw),
            reserve_prices(solution),
            totals(island, spread, len(network.references)),
            _of_caps(solution),
        )

    def by_site(self, network: Network, region: Region) -> Floats:
        """Per hour. `region` is the solution's own, with its shares and caps."""
        errors, costs = region.flow_errors(network), self.own_per_h.copy()
        growth = self._growth(network, region)
        for block in blocks(len(self.pairs), len(costs)):
            pairs = self.pairs[block]
            rows = errors.ptdf.sensitivities(
                pairs.weights(len(network.branches), self.signs[block])
            )
            parts = region.site_parts(errors, pairs, rows, self.margins_mw[block])
            costs += (self.prices * growth)[block] @ parts
        side, island = np.nonzero(self.reserve_prices * self.reserves_mw > 0)
        if len(island):
            rows = errors.totals.sensitivities(island) * (2.0 * side - 1)[:, None]
            law = region.noise if region.needs_tails else _twin(region)
            question = region.reserve_side(errors.totals)
            parts = law.site_parts(rows, self.reserves_mw[side, island], *question)
            costs += self.reserve_prices[side, island] @ parts
        if len(island := np.flatnonzero(self.spread_per_h)):
            rows, doubled = errors.totals.sensitivities(island), 2 * self.spread_per_h[island]
            costs += _twin(region).site_parts(rows, doubled, region.target, "static").sum(axis=0)
        return costs

    def _growth(self, network: Network, region: Region) -> Floats:
        """d ln(margin) / d ln(s). It is 1, but for heat, which goes with the square of the flow."""
        if region.event != "temperature" or isinstance(region.noise, History):
            return np.ones(len(self.pairs))

        def limits(factor: float) -> Floats:
            law = region.noise.scaled(np.full(len(region.noise.buses), factor))
            own = replace(region, noise=law)
            lines = MonitoredLines(own.flow_errors(network), self.pairs, own.thermal_h)
            below, above = own.line_limits(lines)
            return np.minimum(np.where(self.signs < 0, below, above), 1)

        slopes_mw = self.pairs.rating_mw * (limits(1 - _STEP) - limits(1 + _STEP)) / (2 * _STEP)
        return np.asarray(slopes_mw / np.maximum(self.margins_mw, 1e-12))


def site_costs(solution: Solution, outages: Contingencies | None, count: int) -> Floats:
    """Per hour, for so many sites. At the ratings alone, no error costs anything."""
    if not solution.region.has_target:
        return np.zeros(count)
    return PricedErrors.of(solution, outages).by_site(solution.network, solution.region)


def _twin(region: Region) -> Noise:
    return region.noise.covariance_twin(region.horizon_h)


def _with_links(solution: Solution, held_mw: Floats) -> Floats:
    """An island without generators, whose error links pass on, has its reserves on those."""
    region, network = solution.region, solution.network
    errors = region.flow_errors(network)
    if not errors.ptdf.routes.of_links.nnz:
        return held_mw
    return np.array(region.reserve_reach(errors.totals))


def _of_caps(solution: Solution) -> Floats:
    """Caps on a history spill wind. Under other laws, a held farm stays below its error's reach."""
    law, unit_prices = solution.region.noise, solution.duals().unit_prices
    if law.caps is None or unit_prices is None:
        return np.zeros(len(law.buses))
    farms, (_, lowest_mw, highest_mw, _, slopes) = law.farms(solution.network), law.caps
    prices = totals(farms.site, farms.weights * unit_prices[0, farms.generators], len(law.buses))
    is_held = (lowest_mw < highest_mw) & np.isfinite(law.caps.cap_mw)
    return np.asarray(slopes + np.where(is_held, prices * (farms.available_mw - highest_mw), 0.0))


def site_names(network: Network, law: Noise) -> pd.Index:
    """A farm goes by its generator. Any other site, and one of several generators, by its bus."""
    farms = law.farms(network)
    names = network.buses[farms.buses].tolist()
    is_alone = np.bincount(farms.site, minlength=len(names))[farms.site] == 1
    own = network.generators.labels[farms.generators[is_alone]].tolist()
    for site, name in zip(farms.site[is_alone], own, strict=True):
        names[site] = name
    index: pd.Index = pd.Index(names, name="site")
    return index


def site_table(names: pd.Index, costs: Floats) -> pd.DataFrame:
    """`cost` and its `share` of the sum, the dearest site first."""
    costs, whole = costs.round(9) + 0.0, costs.round(9).sum()
    table = pd.DataFrame({"cost": costs, "share": costs / whole if whole else np.nan}, names)
    return table.sort_values("cost", ascending=False, kind="stable")
