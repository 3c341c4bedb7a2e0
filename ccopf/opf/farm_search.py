"""Which farms are capped, and how high.

On a history the engine chooses the caps. Under other laws each farm is free, with its whole error,
or held: curtailed by more than its error reaches, so that it has none.
"""

from collections import deque
from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np

from ccopf.core.arrays import Flags, Floats, Ints, largest, totals
from ccopf.errors import InfeasibleError
from ccopf.grid.network import Network
from ccopf.laws.farms import CURTAILED_MW, Caps, Farms
from ccopf.laws.flow_errors import Pairs
from ccopf.laws.history.law import CapWorth, History
from ccopf.laws.noise import ExactLaw
from ccopf.opf.share_search import Solve
from ccopf.opf.site_costs import reserve_prices
from ccopf.opf.solution import OperatingPoint, Solution
from ccopf.regions.base import Region

# The chance that the wind falls below the set point of some held farm, as a share of p.
_SLIP = 0.01
# A search for the farms to hold takes so many solves to find a dispatch, and to improve on it.
_MOST_ROUNDS, _MOST_TRIALS = 12, 16
# Shares are first chosen for caps that let all the wind through in this share of the cases. With no
# caps they would hold far too much reserve downwards, and with tight ones too little for any rise.
_LET_THROUGH = 0.975
# A farm's energy is worth at least this per MWh, so that no cap is set without a reason.
_LEAST_WORTH = 1e-2


def may_hold(farms: Farms, region: Region) -> Flags:
    """A farm that the user named to balance follows its share instead."""
    if region.balancer.generators is None and region.balancer.shares is None:
        return farms.takes_cap
    return np.asarray(farms.takes_cap & (farms.total(region.balancer.able(farms)) == 0))


def chooses_caps(region: Region) -> bool:
    return isinstance(region.noise, History) and region.counts_overloads


def under_caps(network: Network, region: Region, cap_mw: Floats) -> Region:
    """The region with these caps of its sites. Each farm gives all that its own allows."""
    farms = region.noise.farms(network)
    caps = Caps.at(farms, cap_mw, may_hold(farms, region))
    return replace(region, noise=region.noise.capped(farms, caps, region.horizon_h))


def curtailed_caps_mw(point: OperatingPoint, region: Region) -> Floats:
    farms = region.noise.farms(point.network)
    cap_mw = farms.curtailed_caps_mw(farms.total(point.generation_mw))
    return np.where(may_hold(farms, region), cap_mw, np.inf)


def as_in(point: OperatingPoint, region: Region) -> Region:
    """The region with the errors that are left when the farms that this point curtails are held."""
    if not region.noise.farms(point.network) or region.noise.caps is not None:
        return region
    return under_caps(point.network, region, curtailed_caps_mw(point, region))


def likely_caps(plain: Solution, region: Region) -> Region:
    """`as_in` and, where caps will be chosen, with those that cut only the rare rises."""
    if not (region.caps and chooses_caps(region)):
        return as_in(plain, region)
    farms, history = region.noise.farms(plain.network), region.noise.require(History)
    heights_mw = history.rises_mw(region.horizon_h, region.event, _LET_THROUGH)
    cap_mw = np.where(may_hold(farms, region), farms.available_mw + heights_mw, np.inf)
    return under_caps(plain.network, region, np.minimum(cap_mw, curtailed_caps_mw(plain, region)))


def open_to_caps(plain: Solution, region: Region) -> Region:
    """The region for an engine that chooses the caps. `plain` is the dispatch at the ratings.

    A MWh more from a farm saves the marginal cost of those who balance it, less its own.
    """
    network, history = plain.network, region.noise.require(History)
    farms, ptdf = history.farms(network), region.flow_errors(network).ptdf
    marginal = np.nan_to_num(network.costs.marginal(plain.generation_mw))
    saved = totals(network.generator_island, ptdf.unit_shares * marginal, len(network.references))
    if not (ptdf.routes.holds_reserve | (ptdf.totals.sum(axis=1) == 0)).all():
        at_buses = network.island_sums @ (ptdf.bus_shares * plain.duals().bus_prices)
        saved = np.where(ptdf.routes.is_shared, saved, at_buses)
    own = totals(farms.site, farms.weights * marginal[farms.generators], len(farms.buses))
    per_mwh = np.maximum(saved @ ptdf.totals - own, _LEAST_WORTH)
    worth = CapWorth(
        per_mwh, may_hold(farms, region), region.caps, curtailed_caps_mw(plain, region)
    )
    return replace(region, noise=history.open_to_caps(farms, worth))


class HoldSearch:
    """From the farms that the `plain` dispatch curtails, moves between held and free while it pays.

    `solve` takes the region once its law has caps.
    """

    def __init__(self, plain: Solution, region: Region, solve: Solve) -> None:
        self._region, self._solve, law = region, solve, region.noise
        self._farms = farms = law.farms(plain.network)
        self._is_set = may_hold(farms, region)
        slip_p = _SLIP * region.asked_p / max(self._is_set.sum(), 1)
        sites, target = law.each_site(region.horizon_h), region.target._replace(p=slip_p)
        is_exact = region.event == "static" and isinstance(law, ExactLaw)
        self._reach_mw = (law.quantiles if is_exact else law.reach)(sites, target)[0]
        self._highest_mw = np.maximum(farms.available_mw - self._reach_mw, 0)
        self._can_hold = self._is_set & (self._highest_mw >= farms.least_mw)
        self._start = self._can_hold & np.isfinite(curtailed_caps_mw(plain, region))

    def best(self) -> Solution | None:
        is_held, best = self._first()
        if best is None:
            return None
        tried = {is_held.tobytes()}
        moves = deque(self._promising(best, is_held))
        while moves and len(tried) <= _MOST_TRIALS:
            group, changed = moves.popleft(), is_held.copy()
            changed[group] = ~changed[group]
            found = None if changed.tobytes() in tried else self._at(changed)
            tried.add(changed.tobytes())
            if found is not None and found.cost < best.cost - 1e-9 * abs(best.cost):
                is_held, best = changed, found
                moves = deque(self._promising(best, is_held))
            elif len(group) > 1:
                moves.extend(np.array_split(group, 2))
        region = _with_caps(best.region, self._caps(is_held))
        return with_set_points_as_caps(replace(best, region=region))

    def _first(self) -> tuple[Flags, Solution | None]:
        """Free farms may be curtailed for now, and those that are get held in the next round."""
        is_held = self._start.copy()
        for _ in range(_MOST_ROUNDS):
            if (found := self._at(is_held, may_curtail=True)) is None:
                break
            is_curtailed = np.isfinite(curtailed_caps_mw(found, self._region))
            if not (is_curtailed & ~is_held).any():
                return is_held, found
            is_held |= is_curtailed
        # Holding costs supply, and freeing costs margins and reserves. Either may be what is short.
        for is_held in (self._can_hold, self._start, np.zeros_like(self._start)):
            if (found := self._at(is_held)) is not None:
                return is_held, found
        return is_held, None

    def _caps(self, is_held: Flags, *, may_curtail: bool = False) -> Caps:
        farms = self._farms
        caps = Caps.at(farms, np.where(is_held, self._highest_mw, np.inf), self._is_set)
        may_fall = self._can_hold if may_curtail else is_held
        return caps._replace(lowest_mw=np.where(may_fall, farms.least_mw, caps.lowest_mw))

    def holding(self, is_held: Flags, *, may_curtail: bool = False) -> Region:
        """The region in which those of these farms that can be held are, and the others free."""
        region, caps = self._region, self._caps(is_held & self._can_hold, may_curtail=may_curtail)
        return replace(region, noise=region.noise.capped(self._farms, caps, region.horizon_h))

    def _at(self, is_held: Flags, *, may_curtail: bool = False) -> Solution | None:
        with suppress(InfeasibleError):
            return self._solve(self.holding(is_held, may_curtail=may_curtail))
        return None

    def _promising(self, best: Solution, is_held: Flags) -> tuple[Ints, Ints]:
        """The held farms that would give more if they could, and the free ones with dear errors."""
        farms, network, duals = self._farms, best.network, best.duals()
        lost_per_h = np.maximum(duals.bus_prices[farms.buses], 0) * (
            farms.available_mw - self._highest_mw
        )
        is_at_top = farms.total(best.generation_mw) > self._highest_mw - CURTAILED_MW
        priced = np.flatnonzero(duals.branch_prices > 0)
        pairs = Pairs.join([Pairs.intact(priced, network.rating_mw), duals.pairs])
        prices = np.append(duals.branch_prices[priced], duals.pair_prices)
        rows = best.region.flow_errors(network).ptdf.sensitivities(pairs.weights(len(best.flow_mw)))
        of_reserve = reserve_prices(best).sum(axis=0)[network.island[farms.buses]]
        most_saved_per_h = (prices @ np.abs(rows) + of_reserve) * self._reach_mw
        gain = np.where(self._can_hold & ~is_held, most_saved_per_h - lost_per_h, 0.0)
        return largest(lost_per_h * (is_held & is_at_top), len(gain)), largest(gain, len(gain))


def with_set_points_as_caps(solution: Solution) -> Solution:
    """The solution's law keeps its errors, and says where the held farms stand."""
    law = solution.region.noise
    if law.caps is None:
        return solution
    output_mw = np.maximum(law.farms(solution.network).total(solution.generation_mw), 0)
    may_move = law.caps.lowest_mw < law.caps.highest_mw
    is_held = may_move & np.isfinite(law.caps.cap_mw)
    caps = law.caps._replace(cap_mw=np.where(is_held, output_mw, law.caps.cap_mw))
    return replace(solution, region=_with_caps(solution.region, caps))


def within_its_caps(region: Region) -> Region:
    """A settled region for a model of the user's, in which no farm may rise above its cap."""
    if (caps := region.noise.caps) is None:
        return region
    return _with_caps(region, caps._replace(highest_mw=np.minimum(caps.highest_mw, caps.cap_mw)))


def _with_caps(region: Region, caps: Caps | None) -> Region:
    law = copy(region.noise)
    law.caps = caps
    return replace(region, noise=law)
