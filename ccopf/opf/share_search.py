"""Optimal shares where the problem is not convex in flows and shares together.

Convex problems that resemble it propose shares. The real region is solved at each proposal, and the
cheapest answer is kept: it is feasible, but not a proven optimum.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri

from ccopf.core.arrays import Floats
from ccopf.errors import InfeasibleError, InputError
from ccopf.grid.network import Network
from ccopf.laws.balancing import Balancing
from ccopf.laws.flow_errors import MonitoredLines, Pairs
from ccopf.laws.history.law import History
from ccopf.laws.lines import Lines
from ccopf.laws.normal import NormalLaw
from ccopf.opf.engine import Engine
from ccopf.opf.reserves import island_reserves_mw, unbalanced
from ccopf.opf.solution import Solution, try_solve
from ccopf.regions.base import Region
from ccopf.regions.chance import Individual
from ccopf.regions.security.contingencies import Contingencies
from ccopf.regions.support import has_convex_shares

Solve: TypeAlias = Callable[[Region], Solution | None]

# Alternation ends after so many rounds, or once one saves less than this share of the cost.
_MOST_ROUNDS, _LEAST_GAIN = 8, 2e-6
# A line that is far from its limit may still come to use this share of p.
_SPARE_RISK = 1e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class _Allotted(Region):
    """|ν| + z σ ≤ 1, with a z for each branch."""

    deviations: Floats = field(repr=False)

    name = "allotted"

    def line_limits(self, lines: Lines) -> tuple[Floats, Floats]:
        limit = 1 - lines.sigma * self.deviations[lines.branches]
        return limit, limit

    def margin_bound(self, lines: Lines) -> Floats:
        return np.asarray(lines.sigma * self.deviations.max())


class ShareSearch:
    """`solve` takes the region once its shares are fixed."""

    def __init__(
        self, network: Network, contingencies: Contingencies | None, region: Region, solve: Solve
    ) -> None:
        self._network, self._contingencies = network, contingencies
        self._region, self._solve = region, solve
        self._proposer = Engine(network, contingencies and contingencies.without_units())
        self._best: Solution | None = None

    def best(self) -> Solution | None:
        for shares in self._first_proposals():
            self._try(shares)
        self._try(self._by_capacity())
        for _ in range(_MOST_ROUNDS if isinstance(self._region.noise, NormalLaw) else 0):
            # With each line's margin as it is, choose the shares; with those, solve the region.
            before = self._best
            if before is None or not self._try(self._proposal(self._allotted(before))):
                break
            assert self._best is not None
            if before.cost - self._best.cost < _LEAST_GAIN * abs(before.cost):
                break
        return self._best

    def _try(self, shares: Balancing | None) -> bool:
        """Whether the region is cheaper at these shares than at any before."""
        try:
            found = None if shares is None else self._solve(replace(self._region, balancing=shares))
        except InfeasibleError:
            return False
        is_better = found is not None and (self._best is None or found.cost < self._best.cost)
        self._best = found if is_better else self._best
        return is_better

    def _proposal(self, convex: Region) -> Balancing | None:
        solution = try_solve(self._proposer, convex)
        return None if solution is None else solution.region.balancer

    def _first_proposals(self) -> Iterator[Balancing | None]:
        region = self._region
        if has_convex_shares(region):
            yield self._proposal(region)
            return
        # Whatever the law and the region, the proposals hold the reserves that it needs.
        std = region.noise.deviations(unbalanced(self._network, region).totals, region.horizon_h)
        needed = np.maximum(*island_reserves_mw(self._network, region))
        held = max((needed[std > 0] / std[std > 0]).max(initial=0.0), 1e-3)
        if isinstance(history := region.noise, History):
            # Normal errors of the same covariance, as they are and enlarged to the history's tails.
            for scale in (1.0, held / max(-float(ndtri(region.p)), 0.5)):
                twin = history.normal_twin(region.horizon_h, scale)
                yield self._proposal(
                    as_individual(region, noise=twin, reserve_p=_chance(held / scale))
                )
            return
        # One line may take all of p, or ten may share it.
        for p in (region.p, region.p / 10):
            yield self._proposal(as_individual(region, p=p, reserve_p=_chance(held)))

    def _by_capacity(self) -> Balancing | None:
        network, region = self._network, self._region
        rule = Balancing("capacity", generators=region.balancer.generators)
        try:
            shares = rule.generator_shares(network, region.noise.sites(network))
        except InputError:
            return None  # A generator without an upper limit has no share by capacity.
        return Balancing(shares=dict(zip(network.generators.labels, shares, strict=True)))

    def _allotted(self, solution: Solution) -> Region:
        """The region that keeps each branch as many deviations from its rating as it is now.

        Under N-1 that is its least distance, in the intact grid or after an outage that binds.
        """
        network, region, outages = self._network, solution.region, self._contingencies
        pairs = Pairs.join([Pairs.intact(network.rated, network.rating_mw), solution.duals().pairs])
        lines = MonitoredLines(region.flow_errors(network), pairs, region.thermal_h)
        room = 1 - np.abs(pairs.flows(solution.state_mw(outages))) / pairs.rating_mw
        far = -float(ndtri(_SPARE_RISK * region.p))
        if region.line_by_line:
            # Here a line has no risk to share out, and keeps the margin that its region asks.
            room, far = 1 - np.minimum(*region.line_limits(lines)), np.inf
        distance = np.divide(
            room, lines.sigma, out=np.full(len(room), np.inf), where=lines.sigma > 0
        )
        deviations = np.full(len(network.branches), far)
        np.minimum.at(deviations, pairs.line, distance.clip(min=0))
        deviations[np.isinf(deviations)] = deviations[np.isfinite(deviations)].max(initial=0.0)
        reserves = solution.reserves
        held = np.maximum(reserves.total_fall_mw, reserves.total_rise_mw) / np.maximum(
            reserves.total_std_mw, 1e-300
        )
        settings: dict[str, Any] = _settings(self._region) | {"reserve_p": _chance(held.max())}
        return _Allotted(**settings, deviations=deviations)


def as_individual(region: Region, **changes: Any) -> Region:
    return Individual(**_settings(region) | changes)


def _settings(region: Region) -> dict[str, Any]:
    return {each.name: getattr(region, each.name) for each in fields(Region)}


def _chance(deviations: float) -> float:
    """The `reserve_p` at which normal errors need a reserve of so many deviations."""
    return max(float(ndtr(-deviations)), 1e-300)
