"""The rules by which a step is dispatched. None sees more than the past, but for hindsight.

All but `none` hold reserves, in shares that the OPF chooses for them. A choice is kept for an
hour at most, and only while holding its reserves costs about what it did.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ccopf.core.arrays import Floats, Range, Sparse
from ccopf.errors import InfeasibleError
from ccopf.grid.network import Network
from ccopf.laws.balancing import Choosing, as_balancing, fixed_shares
from ccopf.laws.farms import Farms
from ccopf.laws.history.law import History
from ccopf.laws.history.moments import Known
from ccopf.laws.noise import Noise
from ccopf.opf.diagnosis import balance_fault
from ccopf.opf.reserves import Reserves
from ccopf.opf.share_search import Proposal, price_gaps, tie_prices
from ccopf.opf.solution import OperatingPoint, Solution, try_solve
from ccopf.opf.tuning import Tuner
from ccopf.regions.base import Region, recast
from ccopf.regions.deterministic import Deterministic
from ccopf.regions.names import region_class
from ccopf.regions.security.contingencies import Contingencies
from ccopf.regions.security.failures import Security

# A policy that finds no dispatch asks for less, in these steps: times its p, and parts of a margin.
_LOOSER_P, _SMALLER_MARGINS = (10, 100), (1.0, 0.5, 0.0)
# Where not even the ratings can be kept, they are passed by as little as these factors allow.
_OVERLOADS = (1.1, 1.25, 1.5, 2.0, 4.0, 1e6)
# A reserve is about so many deviations of the error.
_RESERVE_DEVIATIONS = 6.0
# Shares are kept so long, while their reserves cost no more than this share of the dispatch extra.
_KEPT_H, _DEARER = 1.0, 1e-4
_SOURED = 1.5
FLAT = ("flat", "flat-capped")


class Policy(NamedTuple):
    """`none`, `hindsight`, `flat`, `flat-capped`, or a region's name with its law and p."""

    policy: str
    law: str | None = None
    p: float = np.nan
    margin: float = np.nan


class Decision(NamedTuple):
    """A dispatch with each site's cap and each generator's share. `is_met` unless it asks less."""

    point: OperatingPoint
    cap_mw: Floats
    shares: Floats
    is_met: bool = True


@dataclass(frozen=True, eq=False)
class Past:
    """What the policies learn from the rows up to one day. `template` has their settings."""

    history: History
    known: Known
    template: Region
    totals: Sparse

    @cached_property
    def scaled(self) -> History:
        return self.history.scaled_by(self.known)

    @cached_property
    def normal(self) -> Noise:
        return self.history.normal_twin(self.template.horizon_h)

    @cached_property
    def quantiles_mw(self) -> Floats:
        """By island: the total error's fall and rise, and its fall if no site may rise."""
        errors_mw = self.history.sample(self.template.horizon_h).ends_mw.T
        p = self.template.reserve_p or self.template.p / 2
        whole, falls = self.totals @ errors_mw, self.totals @ np.minimum(errors_mw, 0)
        found = [np.quantile(each, 1 - p, axis=1) for each in (-whole, whole, -falls)]
        return np.maximum(found, 0)


@dataclass(eq=False)
class _Choice:
    """Shares with the reserves that they held, and their age in hours.

    When they were chosen, those cost `holding_per_h`, and the whole policy `extra_per_h`.
    """

    reserves: Reserves
    holding_per_h: float
    extra_per_h: float
    age_h: float = 0.0

    def serves(self, plain: Solution, hours: float) -> bool:
        self.age_h += hours
        most_per_h = self.holding_per_h + _DEARER * abs(plain.cost)
        return self.age_h < _KEPT_H and _holding_per_h(plain, self.reserves) <= most_per_h

    def has_soured(self, plain: Solution, found: Solution) -> bool:
        """Whether the dispatch with them has become much dearer, as behind a line that fills."""
        return found.cost - plain.cost > _SOURED * self.extra_per_h + 10 * _DEARER * abs(plain.cost)


def _holding_per_h(plain: Solution, reserves: Reserves) -> float:
    """At the plain dispatch's prices, the cost of moving the units to where they have the room."""
    network, units, output_mw = plain.network, plain.network.generators, plain.generation_mw
    least_mw, most_mw = units.min_mw + reserves.down_mw, units.max_mw - reserves.up_mw
    if (least_mw > most_mw + 1e-6).any():
        return np.inf
    moved_mw = np.clip(output_mw, least_mw, most_mw)
    price = plain.duals().bus_prices[units.bus]
    dearer = network.costs.total(moved_mw) - network.costs.total(output_mw)
    return float(dearer - price @ (moved_mw - output_mw))


class Dispatcher:
    """Decides for one policy, step after step, with a warm engine."""

    def __init__(self, policy: Policy, template: Region, security: Security | None) -> None:
        self._policy, self._template, self._security = policy, template, security
        self._tuner: Tuner | None = None
        self._choice: _Choice | None = None

    def decide(self, network: Network, past: Past, now: Known) -> Decision:
        farms, policy = past.history.farms(network), self._policy
        if policy.law is not None and (decision := self._in_region(farms, past, now)):
            return decision
        if policy.policy in FLAT and (decision := self._flat(farms, past)):
            return decision
        plain, is_within = self.at_any_ratings(network)
        # With nothing better to do, a policy that has caps at least lets no farm rise.
        has_caps = policy.policy not in ("none", "flat")
        cap_mw, shares = _caps_mw(farms, plain, has_caps), self._marginal_shares(plain, farms)
        return Decision(plain, cap_mw, shares, is_within and policy.policy == "none")

    def at_any_ratings(self, network: Network) -> tuple[Solution, bool]:
        """The plain dispatch, and whether it keeps to the ratings."""
        for factor in (1.0, *_OVERLOADS):
            if (plain := self._plain(_rated(network, factor))) is not None:
                return plain, factor == 1
        raise balance_fault(network, Deterministic()) or InfeasibleError(
            "No dispatch keeps to the generators' limits, whatever the ratings"
        )

    def _plain(self, network: Network) -> Solution | None:
        outages = Contingencies(network, self._security) if self._security else None
        if self._tuner is None:
            self._tuner = Tuner(network, outages)
        self._tuner.move_to(network, outages)
        return try_solve(self._tuner, self._at_ratings)

    @cached_property
    def _at_ratings(self) -> Region:
        rule = self._template.balancer if self._security else as_balancing("slack")
        return Deterministic(balancing=replace(rule, rule="auto") if rule.is_optimal else rule)

    def _marginal_shares(self, plain: Solution, farms: Farms) -> Floats:
        """Without reserves, each island's error goes first to the unit nearest to the price."""
        rule, shares = self._template.balancer, np.zeros(len(plain.generation_mw))
        if not rule.uses_generators:
            return shares
        if rule.rule not in ("auto", "optimal"):
            return rule.generator_shares(farms)
        units, output_mw = plain.network.generators, plain.generation_mw
        room_mw = np.minimum(units.max_mw - output_mw, output_mw - units.min_mw)
        order = np.lexsort((-room_mw, price_gaps(plain, shares + 1e-3).round(6)))
        order = order[rule.able(farms)[order]]
        shares[order[np.unique(plain.network.generator_island[order], return_index=True)[1]]] = 1
        return shares

    def _reserves_mw(self, farms: Farms, past: Past, *, is_capped: bool) -> Range:
        """The plain quantiles, but no more than the farms can fall or rise."""
        fall_mw, rise_mw, capped_fall_mw = past.quantiles_mw
        if not farms.is_farm.all():
            return fall_mw, rise_mw
        lowest_mw = past.totals @ farms.available_mw
        if is_capped and farms.takes_cap.all():
            return np.minimum(capped_fall_mw, lowest_mw), 0 * rise_mw
        highest_mw = past.totals @ (farms.capacity_mw - farms.available_mw)
        return np.minimum(fall_mw, lowest_mw), np.minimum(rise_mw, highest_mw)

    def _flat(self, farms: Farms, past: Past) -> Decision | None:
        is_capped, template = self._policy.policy == "flat-capped", self._template
        held_mw = self._reserves_mw(farms, past, is_capped=is_capped)
        for part in _SMALLER_MARGINS:
            network = _rated(farms.network, 1 - part * self._policy.margin)
            if (plain := self._plain(network)) is None:
                continue
            if (shares := self._kept_shares(plain)) is not None:
                fall_mw, rise_mw = (shares * each[network.generator_island] for each in held_mw)
                if (found := self._holding(plain, fall_mw, rise_mw)) is not None:
                    return Decision(found, _caps_mw(farms, found, is_capped), shares, part == 1)
            rule = template.balancer
            if rule.is_auto and self._security is None:
                size_mw = held_mw[0][network.generator_island] / _RESERVE_DEVIATIONS
                rule = Choosing.among(rule, tie_prices(plain, size_mw))
            region = Proposal(
                past.normal,
                template.p,
                template.horizon_h,
                balancing=rule,
                deviations=np.zeros(len(network.branches)),
                held_mw=held_mw,
            )
            tuner = self._beside(plain)
            tuner.holds_farms = False
            if (found := try_solve(tuner, region)) is not None:
                self._keep(plain, found)
                cap_mw = _caps_mw(farms, found, is_capped)
                return Decision(found, cap_mw, found.reserves.shares, part == 1)
        return None

    def _holding(self, plain: Solution, up_mw: Floats, down_mw: Floats) -> Solution | None:
        """The dispatch with these reserves, from the warm engine."""
        units, output_mw = plain.network.generators, plain.generation_mw
        least_mw, most_mw = units.min_mw + down_mw, units.max_mw - up_mw
        if ((least_mw <= output_mw) & (output_mw <= most_mw)).all():
            return plain
        if (least_mw > most_mw + 1e-6).any():
            return None
        held = replace(units, min_mw=least_mw, max_mw=np.maximum(most_mw, least_mw))
        return self._plain(plain.network.varied(generators=held))

    def _kept_shares(self, plain: Solution) -> Floats | None:
        if self._choice is None or not self._choice.serves(plain, self._template.horizon_h):
            return None
        return self._choice.reserves.shares

    def _keep(self, plain: Solution, found: Solution) -> None:
        """Where losses or links need room too, each step chooses anew."""
        reserves, self._choice = found.reserves, None
        has_links = np.any(reserves.link_less_mw + reserves.link_more_mw)
        if self._template.balancer.is_auto and self._security is None and not has_links:
            self._choice = _Choice(
                reserves, _holding_per_h(plain, reserves), found.cost - plain.cost
            )

    def _beside(self, plain: Solution) -> Tuner:
        """A tuner for the step, whose cuts leave the warm engine as it is."""
        assert self._tuner is not None
        return Tuner(plain.network, self._tuner.contingencies).knowing(plain)

    def _in_region(self, farms: Farms, past: Past, now: Known) -> Decision | None:
        policy, network = self._policy, farms.network
        if (plain := self._plain(network)) is None:
            return None
        law = past.scaled.when(now) if policy.law == "history" else past.normal
        asked = recast(replace(self._template, noise=law, p=policy.p), region_class(policy.policy))
        found = None
        if (shares := self._kept_shares(plain)) is not None:
            found = self._solved(plain, replace(asked, balancing=fixed_shares(network, shares)))
        if found is None or (self._choice and self._choice.has_soured(plain, found)):
            kept, found = found, self._solved(plain, asked)
            if kept is not None and (found is None or kept.cost < found.cost):
                found = kept
            if found is not None:
                self._keep(plain, found)
        looser = (replace(asked, p=x * asked.p) for x in _LOOSER_P if x * asked.p < 0.5)
        is_met, attempts = found is not None, (self._solved(plain, each) for each in looser)
        if (found := found or next(filter(None, attempts), None)) is None:
            return None
        caps = found.region.noise.caps
        cap_mw = np.full(len(farms.buses), np.inf) if caps is None else caps.cap_mw
        return Decision(found, cap_mw, found.reserves.shares, is_met)

    def _solved(self, plain: Solution, region: Region) -> Solution | None:
        tuner = self._beside(plain)
        with tuner.briefly():
            return try_solve(tuner, region)


def _caps_mw(farms: Farms, point: OperatingPoint, is_capped: bool) -> Floats:
    """The set points of the curtailed farms, or of all."""
    output_mw = farms.total(point.generation_mw)
    if not is_capped:
        return farms.curtailed_caps_mw(output_mw)
    return np.where(farms.takes_cap, np.maximum(output_mw, 0), np.inf)


def _rated(network: Network, factor: float) -> Network:
    return network if factor == 1 else network.rated_times(factor)
