"""What holds in each period: its network, its errors and its outages."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from ccopf.core.cache import Cache
from ccopf.core.notes import warn_each
from ccopf.errors import InfeasibleError
from ccopf.grid.network import Network, network_of, standing_for
from ccopf.grid.periods import Periods
from ccopf.laws.noise import Situation, VaryingLaw
from ccopf.opf.problem import Problem
from ccopf.opf.solution import Solution, try_solve
from ccopf.opf.solve import solve_beside_baseline
from ccopf.opf.tuning import Tuner
from ccopf.regions.base import Region
from ccopf.regions.deterministic import as_region
from ccopf.regions.security.contingencies import Contingencies
from ccopf.regions.security.failures import Security, as_security
from ccopf.scheduling.heat import Opening
from ccopf.scheduling.horizon import over_periods

# Enough for the classes of a history, each with and without balancing.
_SHARED_RESULTS = 32


@dataclass(frozen=True, eq=False)
class Rules:
    """The region and the security that were asked for, and the law of each period's errors."""

    region: Region
    security: Security | None
    law: VaryingLaw
    opening: Opening

    @classmethod
    def pose(
        cls,
        periods: Periods,
        region: Region | None,
        n_1: bool | Security,
        *,
        follows_others: bool = False,
    ) -> "Rules":
        """The rules for a user's arguments, once the first period has passed a problem's checks."""
        asked = over_periods(as_region(region), periods).for_grid(periods.grid)
        law = asked.noise.through(periods, asked.horizon_h)
        opening = Opening.of(periods, asked.horizon_h, follows_others=follows_others)
        rules = cls(asked, as_security(n_1), law, opening)
        first = Stage(rules).problem(periods, 0).checked()
        rules = replace(rules, region=replace(asked, balancing=first.region.balancing))
        warn_each([*network_of(periods.grid).notes, *first.notes])
        return rules

    @property
    def holds_reserves(self) -> bool:
        return self.region.has_target and self.region.balancer.uses_generators

    def region_on(self, network: Network) -> Region:
        noise = self.law.at(Situation(network.generators.max_mw))
        return self.region if noise is self.region.noise else replace(self.region, noise=noise)


class Stage:
    """Poses the periods of one grid. They share what does not depend on the period."""

    def __init__(self, rules: Rules) -> None:
        self.rules, self._cache = rules, Cache(_SHARED_RESULTS)
        self._outages: Contingencies | None = None

    def problem(self, periods: Periods, number: int) -> Problem:
        network, security = periods.network(number), self.rules.security
        region, opening = self.rules.region_on(network), self.rules.opening
        network = opening.planned(network, periods.times[number], region, security)
        # Spreads of flows depend on the ratings. Shares depend on the generators' limits.
        by_limits = region.balancer.rule in ("auto", "capacity", "optimal")
        is_alone = periods.times[number] in opening.time or "network.rating_mw" in periods.series
        if by_limits or is_alone:
            outages = Contingencies(network, security) if security else None
        else:
            network = network.varied(self._cache)
            outages = Contingencies(network, security, self._outages) if security else None
            self._outages = outages
        return Problem(standing_for(periods.grid, network), region, Tuner(network, outages))


def solve_alone(problem: Problem, time: object) -> Solution:
    """The optimum of the period by itself, or an `InfeasibleError` that names it and the cause."""
    with naming(time):
        return solve_beside_baseline(problem)[0]


def settled_at_ratings(problem: Problem) -> Problem:
    """The period at the ratings, with the shares for losses that suit its own optimum.

    Where it has none without storage, they go by capacity.
    """
    plain = problem.at_ratings()
    solution = try_solve(plain.optimiser, plain.region) if plain.needs_several_solves else None
    return plain if solution is None else replace(plain, region=solution.region)


@contextmanager
def naming(time: object) -> Iterator[None]:
    """Puts the period before the cause of an `InfeasibleError`."""
    try:
        yield
    except InfeasibleError as error:
        cause = error.cause[:1].lower() + error.cause[1:]
        raise InfeasibleError(f"At {time}, {cause}", error.remedy) from None
