"""Shares that no single convex solve of the region itself can choose.

Convex problems that resemble it propose shares, and the real region is solved at those. `auto`
takes the first proposal that has a dispatch. `optimal` keeps the cheapest of several: it is
feasible, but not a proven optimum.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np
from scipy.special import ndtri

from ccopf.core.arrays import Floats, Range
from ccopf.errors import InfeasibleError
from ccopf.grid.network import Network
from ccopf.laws.balancing import Balancing, Choosing, fixed_shares
from ccopf.laws.farms import Farms
from ccopf.laws.flow_errors import IslandTotals, MonitoredLines, Pairs
from ccopf.laws.lines import Lines
from ccopf.laws.normal import NormalLaw, deviations_to
from ccopf.opf.engine import Engine
from ccopf.opf.loss_shares import shares_for_losses
from ccopf.opf.priced_shares import shares_from_prices
from ccopf.opf.reserves import Reserves, island_reserves_mw, unbalanced
from ccopf.opf.shares import ShareCones
from ccopf.opf.solution import Solution, try_solve
from ccopf.regions.base import Region
from ccopf.regions.deterministic import Deterministic
from ccopf.regions.security.contingencies import Contingencies
from ccopf.regions.security.make_up import SHARES, MakeUp
from ccopf.regions.support import has_convex_shares

Solve: TypeAlias = Callable[[Region], Solution | None]

# Alternation ends after so many rounds, or once one saves less than this share of the cost.
_MOST_ROUNDS, _LEAST_GAIN = 8, 2e-6
# A line that is far from its limit may still come to use this share of p.
_SPARE_RISK = 1e-3
# Moving away from the price weighs this much in a proposal: enough to break ties, and no more.
_TIE_WEIGHT = 2e-4
# With fewer limits than this, the exact choice of shares is as quick as that from prices.
_MANY_LIMITS = 50
_KEPT_OPTIMA = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class Proposal(Region):
    """|ν| + z σ ≤ 1 under normal errors, with a z for each branch, and the reserves as given."""

    deviations: Floats = field(repr=False)
    held_mw: Range = field(repr=False)

    name = "individual"

    @classmethod
    def like(
        cls, network: Network, region: Region, deviations: Floats | float, balancing: Choosing
    ) -> "Proposal":
        return cls(
            region.noise.covariance_twin(region.horizon_h),
            region.p,
            region.horizon_h,
            balancing=balancing,
            # `has_convex_shares` tries the formula on a first branch, even if the grid has none.
            deviations=np.resize(deviations, max(len(network.branches), 1)),
            held_mw=island_reserves_mw(network, region),
        )

    @property
    def set_points(self) -> None:
        """Farms keep the errors that their caps leave, but may move."""

    def line_limits(self, lines: Lines) -> tuple[Floats, Floats]:
        limit = 1 - lines.sigma * self.deviations[lines.branches]
        return limit, limit

    def margin_bound(self, lines: Lines) -> Floats:
        return np.asarray(lines.sigma * self.deviations.max(initial=0.0))

    def reserve_reach(self, totals: IslandTotals) -> Range:
        return self.held_mw


class Proposer:
    """Chooses shares for one grid. `plain` gives its dispatch at the ratings, if it has one.

    Where many limits matter in a `warm` engine, `auto` first tries to find its shares from prices.
    """

    def __init__(
        self,
        network: Network,
        contingencies: Contingencies | None,
        plain: Callable[[], Solution | None],
        warm: Engine | None = None,
    ) -> None:
        self._network, self._contingencies, self._plain = network, contingencies, plain
        self._warm = warm
        self._optima: deque[Solution] = deque(maxlen=_KEPT_OPTIMA)

    @property
    def latest(self) -> Solution | None:
        return self._optima[-1] if self._optima else None

    def behind(self, shares: Balancing) -> Solution | None:
        """The optimum of the convex problem that chose these shares, if one did of late."""
        return next((each for each in self._optima if each.region.balancer is shares), None)

    @cached_property
    def _engine(self) -> Engine:
        return Engine(self._network, self._contingencies and self._contingencies.without_losses())

    @property
    def _has_losses(self) -> bool:
        return self._contingencies is not None and self._contingencies.has_losses

    def shares(self, convex: Region) -> list[Balancing]:
        """What this convex problem proposes, the best first."""
        if self._contingencies is not None and self._has_losses:
            start = self.by_capacity(convex)
            return shares_for_losses(self._network, self._contingencies, convex, start)
        if (found := try_solve(self._engine, convex)) is None:
            return []
        self._optima.append(found)
        return [found.region.balancer]

    def at(self, region: Region, deviations: Floats | float) -> list[Balancing]:
        """The best shares if each line keeps so many deviations from its rating."""
        if (plain := self._plain()) is None:
            return []
        choosing = near_the_price(plain, region)
        convex = Proposal.like(self._network, region, deviations, choosing)
        is_congested = self._warm is not None and len(self._warm.limited) >= _MANY_LIMITS
        if self._warm and is_congested and region.balancer.is_auto and not self._has_losses:
            cones = ShareCones(self._network, convex)
            if cones.island_totals.shape[0] == 1:
                solve = partial(try_solve, self._warm)
                if found := shares_from_prices(plain, cones, convex.deviations, solve):
                    return [found.region.balancer]
        return self.shares(convex)

    def proposals(self, region: Region) -> Iterator[Balancing]:
        """The likeliest to serve comes first, and shares by capacity last."""
        farms = region.noise.farms(self._network)
        if region.has_target and region.balancer.participants(farms).any():
            for deviations in first_deviations(self._network, region):
                yield from self.at(region, deviations)
        if self._has_losses:
            yield from self.shares(at_the_ratings(self._network, region))
        yield self.by_capacity(region)

    def by_capacity(self, region: Region) -> Balancing:
        farms = region.noise.farms(self._network)
        rule = _as_auto(region.balancer, farms)
        if self._has_losses:
            return fixed_shares(self._network, MakeUp(rule, farms).unit_shares[:, SHARES])
        return fixed_shares(self._network, rule.generator_shares(farms))


def tie_prices(plain: Solution, std_mw: Floats) -> Floats:
    """Among shares of equal cost, these prefer the units that are near the price."""
    return _TIE_WEIGHT * price_gaps(plain, std_mw)


def _as_auto(rule: Balancing, farms: Farms) -> Balancing:
    if rule.rule == "auto":
        return Balancing("auto", generators=rule.generators)
    # Unlike `auto`, the other rules leave nothing to an outside grid.
    return Balancing("auto", generators=farms.network.generators.labels[rule.able(farms)])


def at_the_ratings(network: Network, region: Region) -> Region:
    """The region without its margins and reserves, in which the same units make up a loss."""
    rule = region.balancer
    if rule.is_optimal:
        rule = _as_auto(rule, region.noise.farms(network))
    return Deterministic(region.noise, horizon_h=region.horizon_h, balancing=rule)


def near_the_price(plain: Solution, region: Region) -> Choosing:
    """The region's participants, of whom those near the price win a tie."""
    std_mw = Reserves.of(plain.network, region, 0 * plain.generation_mw).total_std_mw
    return Choosing.among(region.balancer, tie_prices(plain, std_mw))


def price_gaps(plain: Solution, step_mw: Floats) -> Floats:
    """By generator, how far its marginal cost is from its bus's price, a step up and a step down.

    A piecewise-linear cost does not tell units apart at the mean, but it does once they move.
    """
    network, output = plain.network, plain.generation_mw
    price = plain.duals().bus_prices[network.generators.bus]
    up, down = (network.costs.marginal(output + side * step_mw / 2) for side in (1, -1))
    return np.asarray(np.abs(up - price) + np.abs(down - price))


def first_deviations(network: Network, region: Region) -> list[float]:
    """Margins to propose shares for: those of `individual`, and others that the region may need."""
    alone = max(-float(ndtri(region.asked_p)), 0.0)
    if isinstance(region.noise, NormalLaw):
        # One line may take all of p, or ten may share it. Heat lets a line pass its rating a while.
        shared = max(-float(ndtri(region.asked_p / 10)), 0.0)
        return [alone, alone / 2 if region.event == "temperature" else shared]
    if region.noise.caps is not None and region.caps and region.counts_overloads:
        # Caps protect lines more cheaply than shares that are chosen for their sake.
        return [alone / 2, alone, 0.0]
    # The lines' tails are taken to be as heavy as those of the total error.
    std = region.noise.deviations(unbalanced(network, region).totals, region.horizon_h)
    needed = np.maximum(*island_reserves_mw(network, region))
    return [max((needed[std > 0] / std[std > 0]).max(initial=0.0), alone), alone, alone / 2]


class ShareSearch:
    """`solve` takes the region once its shares are fixed."""

    def __init__(self, proposer: Proposer, region: Region, solve: Solve) -> None:
        self._proposer, self._region, self._solve = proposer, region, solve
        self._best: Solution | None = None

    def first(self) -> Solution | None:
        for shares in self._proposer.proposals(self._region):
            if self._try(shares):
                break
        return self._best

    def best(self, outages: Contingencies | None) -> Solution | None:
        region = self._region
        if has_convex_shares(region):
            self._try_first(self._proposer.shares(region))
        for shares in self._proposer.proposals(region):
            self._try(shares)
        for _ in range(_MOST_ROUNDS if isinstance(region.noise, NormalLaw) else 0):
            # With each line's margin as it is, choose the shares; with those, solve the region.
            before = self._best
            if before is None or not self._try_first(
                self._proposer.at(region, _kept(before, outages))
            ):
                break
            assert self._best is not None
            if before.cost - self._best.cost < _LEAST_GAIN * abs(before.cost):
                break
        return self._best

    def _try_first(self, proposals: list[Balancing]) -> bool:
        return any(map(self._try, proposals[:1]))

    def _try(self, shares: Balancing) -> bool:
        """Whether the region is cheaper at these shares than at any before."""
        try:
            found = self._solve(replace(self._region, balancing=shares))
        except InfeasibleError:
            return False
        is_better = found is not None and (self._best is None or found.cost < self._best.cost)
        self._best = found if is_better else self._best
        return is_better


def _kept(solution: Solution, outages: Contingencies | None) -> Floats:
    """By branch, how many deviations it is from its rating now.

    Under N-1 that is its least distance, in the intact grid or after an outage that binds.
    """
    network, region = solution.network, solution.region
    pairs = Pairs.join([Pairs.intact(network.rated, network.rating_mw), solution.duals().pairs])
    lines = MonitoredLines(region.flow_errors(network), pairs, region.thermal_h)
    room = 1 - np.abs(pairs.flows(solution.state_mw(outages))) / pairs.rating_mw
    far = -float(ndtri(_SPARE_RISK * region.p))
    if region.line_by_line:
        # Here a line has no risk to share out, and keeps the margin that its region asks.
        room, far = 1 - np.minimum(*region.line_limits(lines)), np.inf
    deviations = np.full(len(network.branches), far)
    np.minimum.at(deviations, pairs.line, deviations_to(room, lines.sigma).clip(min=0))
    deviations[np.isinf(deviations)] = deviations[np.isfinite(deviations)].max(initial=0.0)
    return deviations
