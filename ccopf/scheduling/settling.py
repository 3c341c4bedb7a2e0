"""Linked periods in their regions, where these take more than one solve or cannot all be met.

Each period by itself settles what no program can choose: the shares and, under a normal law, which
farms are held. The window then chooses all else, on a history the caps too.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import exp, log, sqrt
from typing import NamedTuple

import numpy as np

from ccopf.core.arrays import Floats
from ccopf.errors import InfeasibleError, SolverError
from ccopf.laws.balancing import Balancing
from ccopf.opf.assess import Sampling
from ccopf.opf.calibration import tuned_solution
from ccopf.opf.farm_search import (
    HoldSearch,
    as_in,
    chooses_caps,
    curtailed_caps_mw,
    open_to_caps,
    under_caps,
)
from ccopf.opf.problem import Problem
from ccopf.opf.requirements import requirements
from ccopf.opf.share_search import Proposal, Proposer, first_deviations, near_the_price
from ccopf.opf.solution import Solution
from ccopf.opf.solve import solve
from ccopf.opf.tuning import Tuner, counting, has_open_farms, has_tuned_shares, is_tuned_on_history
from ccopf.regions.base import Region
from ccopf.scheduling.diagnosis import closest, explain
from ccopf.scheduling.safest import Planned, attempt, eased, safest
from ccopf.scheduling.window import State, Window, solve_window

# A period that the ramps or the storage cannot serve gives up its margins in so many steps.
_STEPS = 10
# A ramp with a lower price than this, per MW, does not bind.
_PRICED = 1e-6


class Settled(NamedTuple):
    """A window at its optimum, and the region that each period was asked for in the end."""

    window: Window
    regions: list[Region]


@dataclass(eq=False)
class _Period:
    """`plain` is its part of the window at the ratings, and `alone` its optimum by itself.

    `region` is the problem's own or a looser one. With a `counted` event, the rate at which a
    history overloads any line is brought to p.
    """

    problem: Problem
    plain: Solution
    counted: str | None
    is_ramped: bool
    region: Region
    alone: Solution | None = None

    @property
    def is_open(self) -> bool:
        asked = replace(self.problem, region=self.region)
        return self.region.has_target and (asked.needs_several_solves or self.counted is not None)

    @property
    def is_unsolved(self) -> bool:
        return self.is_open and self.alone is None

    @property
    def chooses_shares(self) -> bool:
        return self.is_open and has_tuned_shares(self.region, self.problem.contingencies)

    def _solve(self, problem: Problem) -> Solution:
        if self.counted is None:
            return solve(problem, explain=False)
        return tuned_solution(problem, Sampling(self.counted))

    def _helped(self, storage_mw: Floats) -> Problem:
        network = self.problem.network
        netted = network.varied(demand_mw=network.demand_mw - storage_mw)
        return replace(self.problem.on(netted), region=self.region)

    def settle(self, storage_mw: Floats) -> None:
        """Solve it by itself, with `storage_mw` by bus. An empty region is given up at once."""
        if self.is_open:
            self.alone = attempt(self._helped(storage_mw), self._solve)
        if self.alone is None and not self._has_limits():
            self._take(safest(self._helped(storage_mw), self._solve))

    def _has_limits(self) -> bool:
        if self._is_tuned:
            return False
        try:
            requirements(self.problem.network, self.posed().region, lazy=True)
        except InfeasibleError:
            return False
        return True

    def relax(self, storage_mw: Floats) -> None:
        """Go as far as the period by itself needs or, if that is no further, one step."""
        helped, was_unsolved = self._helped(storage_mw), self.is_unsolved
        if (found := attempt(helped, self._solve)) is None:
            self._take(safest(helped, self._solve))
            return
        self.alone = found
        if was_unsolved:
            return
        step = sqrt(-log(self.problem.region.p)) / _STEPS
        margin = sqrt(-log(self.region.p)) - step
        if margin < step / 2:
            self._take(None)
            return
        self.region = eased(self.region, exp(-(margin**2)))
        self.alone = attempt(self._helped(storage_mw), self._solve) or found

    def _take(self, found: Planned | None) -> None:
        self.region, self.alone = found or (self.plain.region, None)

    @property
    def has_farms(self) -> bool:
        is_given = self.region.balancer.caps_mw is not None
        is_open = has_open_farms(self.problem.network, self.region) and not is_given
        return is_open and self.problem.optimiser.holds_farms

    @property
    def _has_caps_to_choose(self) -> bool:
        return self.has_farms and chooses_caps(self.region)

    @property
    def _is_tuned(self) -> bool:
        """Whether only a solve of the period by itself gives the lines' limits."""
        is_counted = is_tuned_on_history(self.region) or self.counted is not None
        return is_counted and not self._has_caps_to_choose

    def left(self, *, holds_all: bool) -> Region:
        """The region with its shares open, and the errors that the farms' caps are to leave."""
        region, network = self.region, self.problem.network
        if not self.has_farms:
            return replace(region, noise=self.alone.region.noise) if self.alone else region
        if not self._has_caps_to_choose:
            return self._holding(region, holds_all)
        if holds_all:
            return under_caps(network, region, region.noise.farms(network).available_mw)
        if self.alone is None:
            return as_in(self.plain, region)
        return replace(region, noise=self.alone.region.noise)

    def _holding(self, region: Region, holds_all: bool) -> Region:
        """A free farm gives all that it has, so one that the ramps curtail must be held."""
        is_held = np.isfinite(curtailed_caps_mw(self.plain, region))
        if self.alone is not None and (caps := self.alone.region.noise.caps) is not None:
            is_held = np.isfinite(caps.cap_mw) | (is_held & self.is_ramped)
        search = HoldSearch(self.plain, region, self.problem.optimiser.solve)
        return search.holding(is_held | holds_all)

    def posed(self, shares: Balancing | None = None, *, holds_all: bool = False) -> Problem:
        """The period as one program holds it."""
        problem, region = self.problem, self.region
        if not self.is_open:
            return replace(problem, region=region)
        if self.chooses_shares:
            if shares is None and self.alone is not None:
                shares = self.alone.region.balancer
            shares = shares or self._any_shares()
            region = replace(region, balancing=shares)
        if self._has_caps_to_choose:
            event = self.counted or (region.event if is_tuned_on_history(region) else None)
            return replace(problem, region=open_to_caps(self.plain, counting(region, event)))
        if self._is_tuned and self.alone is not None:
            # Limits that were tuned for some shares hold for no others.
            found = self.alone
            if self.chooses_shares and shares is not found.region.balancer:
                alone = replace(problem.on(found.network), region=region)
                found = attempt(alone, self._solve) or found
            return replace(problem, region=found.region)
        return replace(problem, region=replace(region, noise=self.left(holds_all=holds_all).noise))

    def _any_shares(self) -> Balancing:
        """For a period that has no dispatch by itself."""
        if self.problem.has_losses:
            return self.plain.region.balancer
        return Proposer(self.problem.network, None, lambda: None).by_capacity(self.region)

    def proposal(self, which: int, *, holds_all: bool) -> Problem:
        """The convex problem that stands for it while shares are chosen."""
        if not self.chooses_shares:
            return self.posed(holds_all=holds_all)
        network, outages = self.problem.network, self.problem.contingencies
        region = self.left(holds_all=holds_all)
        choices = first_deviations(network, region)
        convex = Proposal.like(network, region, choices[which], near_the_price(self.plain, region))
        return Problem(
            self.problem.grid, convex, Tuner(network, outages and outages.without_losses())
        )


class Settler:
    """Finds the window of these `problems` from `state`. `baseline` is that at the ratings."""

    def __init__(
        self,
        baseline: Window,
        problems: Sequence[Problem],
        state: State,
        *,
        is_first: bool,
        counted: str | None = None,
    ) -> None:
        self._periods, self._state, self._is_first = baseline.periods, state, is_first
        self._storage_mw = [stores.supply.at(baseline.point) for stores in baseline.stores]
        is_ramped = bool(len(self._periods.ramped))
        self._parts = [
            _Period(problem, baseline.solution(number), counted, is_ramped, problem.region)
            for number, problem in enumerate(problems)
        ]
        for part, storage_mw in zip(self._parts, self._storage_mw, strict=True):
            part.settle(storage_mw)

    def solve(self) -> Settled:
        """Periods give up their targets as far as they must. At the ratings it is an error."""
        while (window := self._best()) is None:
            self._relax()
        return Settled(window, [part.region for part in self._parts])

    def _solved(self, rules: Sequence[Problem]) -> Window | None:
        with suppress(InfeasibleError):
            return solve_window(self._periods, rules, self._state, is_first=self._is_first)
        return None

    def _best(self) -> Window | None:
        first = self._solved([part.posed() for part in self._parts])
        if first is not None and not _has_priced_ramps(first):
            return first
        other = next(filter(None, map(self._solved, self._other_rules(first is None))), None)
        found = (each for each in (first, other) if each is not None)
        return min(found, key=lambda window: window.cost, default=None)

    def _other_rules(self, is_needed: bool) -> Iterator[list[Problem]]:
        """With shares that the ramps can deliver; and, if need be, with all farms held."""
        parts = self._parts
        has_farms = any(part.has_farms for part in parts)
        for holds_all in (False, True) if is_needed and has_farms else (False,):
            if any(part.chooses_shares for part in parts):
                for which in (0, -1) if is_needed else (0,):
                    if rules := self._with_proposed_shares(which, holds_all):
                        yield rules
            if holds_all:
                yield [part.posed(holds_all=True) for part in parts]

    def _with_proposed_shares(self, which: int, holds_all: bool) -> list[Problem]:
        convex = None
        with suppress(SolverError):
            convex = self._solved([x.proposal(which, holds_all=holds_all) for x in self._parts])
        if convex is None:
            return []
        return [
            part.posed(convex.solution(number).region.balancer, holds_all=holds_all)
            for number, part in enumerate(self._parts)
        ]

    def _relax(self) -> None:
        """Those periods that are nearest to a fault, among those with a target left."""
        parts, rules = self._parts, [part.posed() for part in self._parts]
        left = np.flatnonzero([part.region.has_target for part in parts])
        if not len(left):
            raise explain(self._periods, rules, self._state, is_first=self._is_first)
        faulty, storage_mw = closest(self._periods, rules, self._state, is_first=self._is_first)
        if not len(faulty):
            # A window cuts a little deeper than one period does, which fails those at their edge.
            eased_ones = [at for at in left if parts[at].region.p > parts[at].problem.region.p]
            faulty, storage_mw = np.array(eased_ones or left), self._storage_mw
        if lacking := [number for number in left if parts[number].is_unsolved]:
            # Their neighbours may be at fault only for their sake.
            faulty = np.array(lacking)
        distance = np.abs(left[:, None] - faulty).min(axis=1)
        for number in left[distance == distance.min()]:
            parts[number].relax(storage_mw[number])


def _has_priced_ramps(window: Window) -> bool:
    duals = window.program.padded(window.point).duals
    return any((np.abs(duals[rows]) > _PRICED).any() for rows, _ in window.ramp_rows)
