"""Dispatch where one solve is not enough: a joint target on a history, and some optimal shares."""

from dataclasses import replace
from functools import partial
from math import sqrt

import numpy as np

from ccopf.core.arrays import Ints
from ccopf.grid.network import Network
from ccopf.laws.balancing import as_balancing
from ccopf.laws.flow_errors import INTACT
from ccopf.laws.history.law import History
from ccopf.opf.engine import Engine
from ccopf.opf.share_search import ShareSearch, Solve, as_individual
from ccopf.opf.solution import Optimiser, Solution, try_solve
from ccopf.regions.base import Region
from ccopf.regions.security.contingencies import Contingencies
from ccopf.regions.support import has_convex_shares

# The search for a nominal p ends when its two ends are this close, as a ratio.
_CLOSE = 1.02
_LOOSEST = 0.9


class Tuner:
    """An optimiser that also takes the regions that need several solves."""

    def __init__(self, optimiser: Optimiser) -> None:
        self._optimiser = optimiser
        self.network, self.contingencies = optimiser.network, optimiser.contingencies

    @property
    def limited(self) -> Ints:
        return self._optimiser.limited

    @property
    def is_congested(self) -> bool:
        return self._optimiser.is_congested

    def solve(self, region: Region) -> Solution | None:
        if region.noise.observed is not None and not region.line_by_line:
            return self.calibrate(region, region.event)
        return self._with_shares(region, self._optimiser.solve)

    def calibrate(self, region: Region, event: str) -> Solution | None:
        """The cheapest dispatch of the region's shape whose rate of any overload meets p."""
        history = region.noise.observed
        assert history is not None
        return self._with_shares(region, partial(self._tune, history, event))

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
        best: Solution | None = None
        tight, risky, p = 0.0, np.inf, region.p
        while risky > _CLOSE * tight and tight < _LOOSEST and risky * len(sample) > 0.1:
            solution = try_solve(self._optimiser, replace(nominal, p=p))
            if solution is None:
                tight = p
            elif all(
                sample.tally(hits).upper(region.confidence) <= region.p or not len(hits)
                for hits in solution.overloads(sample, event, self.contingencies).values()
            ):
                if best is not None and np.isinf(risky) and solution.cost >= best.cost:
                    break
                tight, best = p, solution
            else:
                risky = p
            p = min(3 * p, _LOOSEST) if np.isinf(risky) else sqrt(tight * risky) or p / 3
        return best


def has_tuned_shares(region: Region, contingencies: Contingencies | None) -> bool:
    """Whether the OPF must choose the shares, and no single convex solve can."""
    if not as_balancing(region.balancing).is_optimal:
        return False
    return bool(contingencies and contingencies.has_units) or not has_convex_shares(region)


def suited_to_opf(network: Network, region: Region) -> Region:
    """The polyhedron of `joint` on a history that holds the grid's own optimum.

    Without costs or a feasible dispatch, the region stays as it is.
    """
    if not network.costs.are_complete or as_balancing(region.balancing).is_optimal:
        return region
    solution = try_solve(Tuner(Engine(network)), region)
    return solution.region if solution is not None and not solution.region.line_by_line else region
