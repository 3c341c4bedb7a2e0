"""Dispatch where one solve is not enough: a joint target on a history, and some optimal shares."""

from dataclasses import replace
from functools import cached_property, partial
from math import sqrt

from ccopf.core.arrays import Ints
from ccopf.grid.network import Network
from ccopf.laws.flow_errors import INTACT
from ccopf.laws.history.law import History
from ccopf.opf.engine import Engine
from ccopf.opf.search import Search
from ccopf.opf.share_search import ShareSearch, Solve, as_individual
from ccopf.opf.solution import Optimiser, Solution, try_solve
from ccopf.regions.base import Region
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
        if is_tuned_on_history(region):
            return self.calibrate(region, region.event)
        return self._with_shares(region, self._optimiser.solve)

    def calibrate(self, region: Region, event: str) -> Solution | None:
        """The cheapest dispatch of the region's shape whose rate of any overload meets p."""
        return self._with_shares(region, partial(self._tune, region.noise.require(History), event))

    def _with_shares(self, region: Region, solve: Solve) -> Solution | None:
        if has_tuned_shares(region, self.contingencies):
            return ShareSearch(self.network, self.contingencies, region, solve).best()
        return solve(region)

    def _tune(self, history: History, event: str, region: Region) -> Solution | None:
        """One quantile for all lines. Then each may use the observations that are lost anyway."""
        alone = region if region.line_by_line else as_individual(region)
        solution = self._bisect(alone, history, event)
        if solution is None or self.contingencies is not None or event != region.event:
            return solution
        sample = history.sample(region.horizon_h, event)
        lost = sample.observations.rows[solution.overloads(sample, event, None)[INTACT]]
        freed = replace(
            region,
            noise=history.tuned(lost),
            p=solution.region.p,
            reserve_p=region.reserve_target.p,
        )
        return try_solve(self._optimiser, freed) or solution

    def _bisect(self, region: Region, history: History, event: str) -> Solution | None:
        """The loosest nominal p at which the sample meets the target, after each outage too."""
        sample = history.sample(region.horizon_h, event)
        nominal = replace(region, noise=history.tuned(), reserve_p=region.reserve_target.p)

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

        search = Search(lambda p: try_solve(self._optimiser, replace(nominal, p=p)), gap)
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
    if not region.balancer.is_optimal:
        return False
    return bool(contingencies and contingencies.has_units) or not has_convex_shares(region)


def suited_to_opf(network: Network, region: Region) -> Region:
    """The polyhedron of `joint` on a history that holds the grid's own optimum.

    Without costs or a feasible dispatch, the region stays as it is.
    """
    if not network.costs.are_complete or region.balancer.is_optimal:
        return region
    solution = try_solve(Tuner(network, None), region)
    return solution.region if solution is not None and not solution.region.line_by_line else region
