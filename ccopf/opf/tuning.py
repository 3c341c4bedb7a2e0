"""Dispatch where one solve is not enough: chosen shares, farms, a joint target on a history."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from ccopf.core.arrays import Ints
from ccopf.core.cache import Cache
from ccopf.errors import InfeasibleError
from ccopf.grid.network import Network
from ccopf.laws.balancing import Balancing, Choosing
from ccopf.laws.history.law import History
from ccopf.laws.normal import NormalLaw
from ccopf.opf.engine import Engine
from ccopf.opf.farm_search import HoldSearch, chooses_caps, likely_caps, open_to_caps, under_caps
from ccopf.opf.history_tuning import tuned_on_history
from ccopf.opf.share_search import Proposer, ShareSearch, Solve, first_deviations
from ccopf.opf.site_costs import reserve_prices
from ccopf.opf.solution import Duals, Optimiser, Solution, try_solve
from ccopf.regions.base import Region, recast
from ccopf.regions.chance import Individual
from ccopf.regions.deterministic import Deterministic
from ccopf.regions.large_deviations import Current, Temperature
from ccopf.regions.security.contingencies import Contingencies
from ccopf.regions.support import has_convex_shares

# Shares are chosen again for the caps that were found, if uncertainty costs more than this share.
_WORTH_A_SECOND_CHOICE = 2e-3
_MANY_BUSES = 1000
_COUNTING: dict[str, type[Region]] = {
    "static": Individual,
    "current": Current,
    "temperature": Temperature,
}


class Tuner:
    """An optimiser that also takes the regions that need several solves.

    It uses the fast engine or, through the cvxpy model, the `solver` of that name.
    """

    def __init__(
        self, network: Network, contingencies: Contingencies | None, solver: str | None = None
    ) -> None:
        self.network, self.contingencies, self._solver = network, contingencies, solver
        self._plain: Solution | None = None
        self._kept_shares = Cache(16)
        # `auto` chooses its shares for all regions at the first of these p that has any, if not at
        # each one's own.
        self.shares_p: tuple[float, ...] | None = None
        # Without this, farms keep their whole errors, as in a model that knows no caps.
        self.holds_farms = True
        self._is_thorough = True

    @classmethod
    def around(cls, engine: Engine) -> "Tuner":
        tuner = cls(engine.network, engine.contingencies)
        tuner._optimiser = engine
        return tuner

    def move_to(self, network: Network, contingencies: Contingencies | None) -> None:
        """Go on to another period of the same grid, with the engine as warm as it can stay."""
        engine = self._optimiser
        assert isinstance(engine, Engine)
        engine.move_to(network, contingencies)
        self.network, self.contingencies, self._plain = network, contingencies, None
        self._kept_shares = Cache(16)
        vars(self).pop("_proposer", None)

    def knowing(self, plain: Solution) -> "Tuner":
        """This tuner, which need not solve for the dispatch at the ratings."""
        self._plain = plain
        return self

    def on(self, network: Network) -> "Tuner":
        """The same solver for another network, without outages."""
        return Tuner(network, None, self._solver)

    @cached_property
    def _optimiser(self) -> Optimiser:
        if self._solver is None or str(self._solver).lower() == "engine":
            return Engine(self.network, self.contingencies)
        from ccopf.opf.model.route import CvxpyRoute

        return CvxpyRoute(self.network, self.contingencies, str(self._solver))

    @property
    def limited(self) -> Ints:
        return self._optimiser.limited

    @property
    def is_congested(self) -> bool:
        return self._optimiser.is_congested

    @property
    def is_large(self) -> bool:
        """Whether shares take too long to choose for each of many trials or points."""
        return len(self.network.buses) > _MANY_BUSES

    def solve(self, region: Region) -> Solution | None:
        if not region.has_target:
            self._plain = self._with_shares(region, self._optimiser.solve)
            return self._plain
        event = region.event if is_tuned_on_history(region) else None
        return self._with_open_reserves(self._settle(region, event), region)

    @contextmanager
    def briefly(self) -> Iterator[None]:
        """Take the first caps that meet the target, and try no others."""
        was_thorough, self._is_thorough = self._is_thorough, False
        try:
            yield
        finally:
            self._is_thorough = was_thorough

    def likely(self, region: Region) -> Region:
        """For a region without a dispatch, one convex problem that can tell why."""
        if region.balancer.is_auto and self._can_choose(region):
            return replace(region, balancing=Choosing.among(region.balancer))
        if has_tuned_shares(region, self.contingencies):
            return replace(region, balancing=next(self._proposer.proposals(region)))
        return region

    def calibrate(self, region: Region, event: str) -> Solution | None:
        """The cheapest dispatch of the region's shape whose rate of any overload meets p."""
        return self._with_open_reserves(self._settle(region, event), region)

    def _with_open_reserves(self, solution: Solution | None, asked: Region) -> Solution | None:
        """On a history, reserve costs no more than it did in the solve that chose shares.

        Where a share fills its unit's room, holding it would price a MW more at several times what
        it costs to give that MW to the next unit.
        """
        is_chosen = asked.balancer.is_auto or asked.balancer.is_optimal
        if solution is None or not (is_chosen and isinstance(asked.noise, History)):
            return solution
        chosen = self._proposer.behind(solution.region.balancer) or self._proposer.latest
        if chosen is None:
            return solution
        held = solution.proven or solution

        @cache
        def duals() -> Duals:
            prices = np.minimum(reserve_prices(chosen), reserve_prices(held))
            return replace(held.duals(), open_reserve_prices=prices)

        if solution.proven is None:
            return replace(solution, duals=duals)
        return replace(solution, proven=replace(held, duals=duals))

    def _settle(self, region: Region, event: str | None) -> Solution | None:
        """With an `event`, the count of its overloads on all lines together must meet p."""
        if not (self.holds_farms and has_open_farms(self.network, region)):
            return self._with_shares(region, partial(self._within_limits, event))
        given_mw = region.balancer.site_caps_mw(region.noise.farms(self.network))
        if given_mw is not None:
            return self._settle(under_caps(self.network, region, given_mw), event)
        if (plain := self._at_ratings()) is None:
            return None
        found = self._with_farms(plain, region, event)
        if self._is_thorough and region.caps and chooses_caps(region) and _costs(found, plain, 0):
            # Neither search is proven to end at its optimum, and this one's is open to the other.
            found = _cheaper(found, self._with_farms(plain, replace(region, caps=False), event))
        return found

    def _within_limits(self, event: str | None, region: Region) -> Solution | None:
        if event is None:
            return self._optimiser.solve(region)
        return tuned_on_history(self._optimiser, event, region)

    def _with_farms(self, plain: Solution, region: Region, event: str | None) -> Solution | None:
        """Shares are chosen for the errors that the likely caps leave."""

        def solve(shared: Region) -> Solution | None:
            shared = replace(shared, noise=region.noise)
            if chooses_caps(region):
                return self._choose_caps(plain, shared, event)
            return HoldSearch(plain, shared, partial(self._within_limits, event)).best()

        key = likely_caps, region.noise, region.horizon_h, region.balancer
        first = self._kept_shares.get(key, lambda: likely_caps(plain, region).noise)
        found = self._with_shares(replace(region, noise=first), solve)
        may_gain = self._is_thorough and region.balancer.is_auto and self.shares_p is None
        if found is None or not (may_gain and _costs(found, plain, _WORTH_A_SECOND_CHOICE)):
            return found
        if not (chooses_caps(region) or self.is_large):
            # The best shares depend on which farms are held, so each trial gets its own.
            choosing = partial(self._with_shares, solve=partial(self._within_limits, event))
            return _cheaper(found, HoldSearch(plain, region, choosing).best())
        choices = [next(self._proposer.proposals(replace(region, noise=found.region.noise)))]
        if chooses_caps(region):
            # Proposals take errors to be symmetric, and so hedge them. With wider shares it may be
            # only the rises that load a line, and caps stop those cheaply.
            choices.append(self._proposer.by_capacity(region))
        for shares in choices:
            with suppress(InfeasibleError):
                found = _cheaper(found, solve(replace(region, balancing=shares)))
        return found

    def _choose_caps(self, plain: Solution, region: Region, event: str | None) -> Solution | None:
        engine = self._optimiser
        if not isinstance(engine, Engine):
            engine = Engine(self.network, self.contingencies)
        found = engine.solve(open_to_caps(plain, counting(region, event)))
        if found is None or (engine is self._optimiser and not self._is_thorough):
            return found
        # With the caps fixed, the limits are exact. The prices stay those at which they could move.
        exact = try_solve(self._optimiser, found.region)
        return found if exact is None else replace(exact, duals=found.duals, proven=None)

    @cached_property
    def _proposer(self) -> Proposer:
        engine = self._optimiser
        warm = engine if self.is_large and isinstance(engine, Engine) else None
        return Proposer(self.network, self.contingencies, self._at_ratings, warm)

    def _at_ratings(self) -> Solution | None:
        has_losses = self.contingencies is not None and self.contingencies.has_losses
        rule = "auto" if has_losses else "slack"
        return self._plain or try_solve(self, Deterministic(balancing=rule))

    def _can_choose(self, region: Region) -> bool:
        return is_convex_in_shares(region, self.contingencies)

    def _with_shares(self, region: Region, solve: Solve) -> Solution | None:
        if not has_tuned_shares(region, self.contingencies):
            return solve(region)
        search = ShareSearch(self._proposer, region, solve)
        if region.balancer.is_optimal:
            return search.best(self.contingencies)
        with suppress(InfeasibleError):
            if solution := solve(replace(region, balancing=self._first_shares(region))):
                return self._with_open_prices(solution, region)
        if self._can_choose(region):
            return solve(replace(region, balancing=Choosing.among(region.balancer)))
        return search.first()

    def _with_open_prices(self, solution: Solution, asked: Region) -> Solution:
        """The prices of the solve that chose the shares, where that was of the region itself.

        The best shares use some unit's room to its last MW, so with them fixed the duals are not
        unique.
        """
        region = solution.region
        chosen = self._proposer.behind(region.balancer)
        is_own = type(asked) is Individual and isinstance(asked.noise, NormalLaw)
        is_own &= asked.target_p is None and region.noise.caps is None
        if not (is_own and chosen):
            return solution
        if (chosen.region.p, chosen.region.horizon_h) != (region.p, region.horizon_h):
            return solution
        return replace(
            solution, duals=chosen.duals, nudged_prices=chosen.nudged_prices, proven=None
        )

    def _first_shares(self, region: Region) -> Balancing:
        """The choice of `auto`. It serves every nominal p of a search, and a whole sweep."""
        targets = self.shares_p or (region.asked_p,)
        event = region.reserve_event if self.shares_p else region.event
        key = region.noise, region.horizon_h, region.balancer, region.caps, targets, event

        def choose() -> Balancing:
            *stricter, last = (replace(region, p=p, target_p=None) for p in targets)
            for each in stricter if region.has_target else ():
                if found := self._proposer.at(each, first_deviations(self.network, each)[0]):
                    return found[0]
            return next(self._proposer.proposals(last))

        return self._kept_shares.get((*key, region.has_target), choose)


def counting(region: Region, event: str | None) -> Region:
    """The region in which a history's overloads of this event count for all lines together."""
    if event is None:
        return region
    kind = type(region) if event == region.event else _COUNTING[event]
    return recast(replace(region, noise=region.noise.require(History).tuned()), kind)


def _costs(found: Solution | None, plain: Solution, share: float) -> bool:
    """Whether uncertainty costs more than this share, or leaves no dispatch."""
    return found is None or found.cost - plain.cost > (share + 1e-9) * abs(plain.cost)


def _cheaper(first: Solution | None, second: Solution | None) -> Solution | None:
    found = (each for each in (first, second) if each is not None)
    return min(found, key=lambda solution: solution.cost, default=None)


def has_open_farms(network: Network, region: Region) -> bool:
    """Whether the law has farms whose caps are not settled."""
    return region.has_target and region.noise.caps is None and bool(region.noise.farms(network))


def is_tuned_on_history(region: Region) -> bool:
    """Whether the observations that the lines may fail in are chosen along with the dispatch."""
    return isinstance(region.noise, History) and not region.line_by_line


def has_tuned_shares(region: Region, contingencies: Contingencies | None) -> bool:
    """Whether the OPF must choose the shares, and no single convex solve can."""
    if contingencies is not None and contingencies.has_losses:
        return region.balancer.is_auto or region.balancer.is_optimal
    if not (region.has_target and region.balancer.is_optimal):
        return region.has_target and region.balancer.is_auto
    return not has_convex_shares(region)


def is_convex_in_shares(region: Region, outages: Contingencies | None) -> bool:
    """Whether one solve could choose the shares for the region itself."""
    is_plain = region.takes_optimal_shares and not (outages and outages.has_losses)
    return is_plain and has_convex_shares(region)


def suited_to_opf(network: Network, region: Region) -> Region:
    """The shares of `auto`, and the polyhedron of `joint` on a history, at the grid's own optimum.

    Without costs or a feasible dispatch, the region stays as it is, and `auto` goes by capacity.
    """
    if not network.costs.are_complete or region.balancer.is_optimal:
        return region
    tuner = Tuner(network, None)
    tuner.holds_farms = False
    solution = try_solve(tuner, region)
    if solution is None:
        return region
    if solution.region.line_by_line and not region.line_by_line:
        return replace(region, balancing=solution.region.balancing)
    return solution.region
