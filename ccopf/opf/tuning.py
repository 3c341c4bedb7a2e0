"""Dispatch where one solve is not enough: a joint target on a history, and most chosen shares."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from math import sqrt

from ccopf.core.arrays import Ints
from ccopf.core.cache import Cache
from ccopf.errors import InfeasibleError
from ccopf.grid.network import Network
from ccopf.laws.balancing import Balancing, Choosing
from ccopf.laws.flow_errors import INTACT
from ccopf.laws.history.law import History
from ccopf.opf.engine import Engine
from ccopf.opf.search import Search
from ccopf.opf.share_search import Proposer, ShareSearch, Solve
from ccopf.opf.solution import Optimiser, Solution, try_solve
from ccopf.regions.base import Region
from ccopf.regions.chance import as_individual
from ccopf.regions.deterministic import Deterministic
from ccopf.regions.security.contingencies import Contingencies
from ccopf.regions.support import has_convex_shares

# The search for a nominal p ends when its two ends are this close, as a ratio.
_CLOSE = 1.02
_LOOSEST = 0.9


class Tuner:
    """An optimiser that also takes the regions that need several solves.

    It uses the fast engine or, through the cvxpy model, the `solver` of that name.
    """

    def __init__(
        self, network: Network, contingencies: Contingencies | None, solver: str | None = None
    ) -> None:
        self.network, self.contingencies, self._solver = network, contingencies, solver
        self._plain: Solution | None = None
        self._kept_shares = Cache()
        # The p at which `auto` chooses its shares for all regions, if not at each one's own.
        self.shares_p: float | None = None

    @classmethod
    def around(cls, engine: Engine) -> "Tuner":
        tuner = cls(engine.network, engine.contingencies)
        tuner._optimiser = engine
        return tuner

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

    def solve(self, region: Region) -> Solution | None:
        if not region.has_target:
            self._plain = self._optimiser.solve(region)
            return self._plain
        if is_tuned_on_history(region):
            return self.calibrate(region, region.event)
        return self._with_shares(region, self._optimiser.solve)

    def likely(self, region: Region) -> Region:
        """For a region without a dispatch, one convex problem that can tell why."""
        if region.balancer.is_auto and self._can_choose(region):
            return replace(region, balancing=Choosing.among(region.balancer))
        if has_tuned_shares(region, self.contingencies):
            return replace(region, balancing=next(self._proposer.proposals(region)))
        return region

    def calibrate(self, region: Region, event: str) -> Solution | None:
        """The cheapest dispatch of the region's shape whose rate of any overload meets p."""
        return self._with_shares(region, partial(self._tune, region.noise.require(History), event))

    @cached_property
    def _proposer(self) -> Proposer:
        return Proposer(self.network, self.contingencies, self._at_ratings)

    def _at_ratings(self) -> Solution | None:
        return self._plain or try_solve(self, Deterministic(balancing="slack"))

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
                return solution
        if self._can_choose(region):
            return solve(replace(region, balancing=Choosing.among(region.balancer)))
        return search.first()

    def _first_shares(self, region: Region) -> Balancing:
        """The choice of `auto`. It serves every nominal p of a search, and a whole sweep."""
        p = self.shares_p or region.asked_p
        key = region.noise, region.horizon_h, region.balancer, p, self.shares_p or region.event
        proposals = self._proposer.proposals(replace(region, p=p, target_p=None))
        return self._kept_shares.get(key, lambda: next(proposals))

    def _tune(self, history: History, event: str, region: Region) -> Solution | None:
        """One quantile for all lines. Then each may use the observations that are lost anyway."""
        alone = region if region.line_by_line else as_individual(region)
        solution = self._bisect(alone, history, event)
        if solution is None or self.contingencies is not None or event != region.event:
            return solution
        sample = history.sample(region.horizon_h, event)
        lost = sample.observations.rows[solution.overloads(sample, event, None)[INTACT]]
        freed = replace(region.at_nominal(solution.region.p), noise=history.tuned(lost))
        return try_solve(self._optimiser, freed) or solution

    def _bisect(self, region: Region, history: History, event: str) -> Solution | None:
        """The loosest nominal p at which the sample meets the target, after each outage too."""
        sample = history.sample(region.horizon_h, event)
        nominal = replace(region, noise=history.tuned())

        def gap(solution: Solution) -> float:
            found = solution.overloads(sample, event, self.contingencies).values()
            rates = [sample.tally(hits).upper(region.confidence) for hits in found if len(hits)]
            return max(rates, default=0.0) - region.p

        def next_p(search: Search) -> float | None:
            tight = 0.0 if search.tight is None else search.tight.p
            if search.loose is None:
                costs = [each.solution.cost for each in search.attempts if each.solution]
                has_stalled = len(costs) > 1 and costs[-1] >= costs[-2]
                return None if has_stalled or tight >= _LOOSEST else min(3 * tight, _LOOSEST)
            loose = search.loose.p
            if loose <= _CLOSE * tight or loose * len(sample) <= 0.1:
                return None
            return sqrt(tight * loose) or loose / 3

        search = Search(lambda p: try_solve(self._optimiser, nominal.at_nominal(p)), gap)
        search.run(region.p, next_p)
        safe = [each.solution for each in search.attempts if each.solution and each.gap <= 0]
        # Where a looser p saves nothing, the tighter one is kept.
        if search.loose is None and len(safe) > 1 and safe[-1].cost >= safe[-2].cost:
            return safe[-2]
        return search.best


def is_tuned_on_history(region: Region) -> bool:
    """Whether the observations that the lines may fail in are chosen along with the dispatch."""
    return isinstance(region.noise, History) and not region.line_by_line


def has_tuned_shares(region: Region, contingencies: Contingencies | None) -> bool:
    """Whether the OPF must choose the shares, and no single convex solve can."""
    if not (region.has_target and region.balancer.is_optimal):
        return region.has_target and region.balancer.is_auto
    return bool(contingencies and contingencies.has_units) or not has_convex_shares(region)


def is_convex_in_shares(region: Region, outages: Contingencies | None) -> bool:
    """Whether one solve could choose the shares for the region itself."""
    is_plain = region.takes_optimal_shares and not (outages and outages.has_units)
    return is_plain and has_convex_shares(region)


def suited_to_opf(network: Network, region: Region) -> Region:
    """The shares of `auto`, and the polyhedron of `joint` on a history, at the grid's own optimum.

    Without costs or a feasible dispatch, the region stays as it is, and `auto` goes by capacity.
    """
    if not network.costs.are_complete or region.balancer.is_optimal:
        return region
    solution = try_solve(Tuner(network, None), region)
    if solution is None:
        return region
    if solution.region.line_by_line and not region.line_by_line:
        return replace(region, balancing=solution.region.balancing)
    return solution.region
