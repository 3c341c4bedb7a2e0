"""What holds in each period, and regions that take several solves turned into fixed limits."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

from ccopf.core.arrays import Floats
from ccopf.core.cache import Cache
from ccopf.core.errors import InfeasibleError
from ccopf.grid.network import Network, network_of
from ccopf.grid.periods import Periods
from ccopf.laws.balancing import as_balancing
from ccopf.laws.by_period import LawOfPower, law_by_period
from ccopf.opf.diagnosis import baseline_region, solve_or_explain
from ccopf.opf.engine import Engine
from ccopf.opf.reserves import unbalanced
from ccopf.opf.solution import Solution, try_solve
from ccopf.opf.tuning import Tuner, has_tuned_shares
from ccopf.regions.base import Region
from ccopf.regions.security.contingencies import Contingencies
from ccopf.regions.security.failures import Security
from ccopf.regions.support import check_data, check_support

# Enough for the classes of a history, each with and without balancing.
_SHARED_RESULTS = 32


class Period(NamedTuple):
    network: Network
    region: Region
    contingencies: Contingencies | None

    @property
    def needs_several_solves(self) -> bool:
        """Whether only a `Tuner` can turn the region into limits and shares."""
        is_joint_history = self.region.noise.observed is not None and not self.region.line_by_line
        return is_joint_history or has_tuned_shares(self.region, self.contingencies)

    def at_ratings(self) -> "Period":
        return self._replace(region=baseline_region(self.contingencies, self.region.balancing))


@dataclass(frozen=True, eq=False)
class Rules:
    """The region and the security that were asked for. `law` is None unless the errors vary."""

    region: Region
    security: Security | None
    law: LawOfPower | None

    @property
    def holds_reserves(self) -> bool:
        return self.region.has_target and as_balancing(self.region.balancing).uses_generators

    def region_on(self, network: Network) -> Region:
        if self.law is None:
            return self.region
        return replace(self.region, noise=self.law(network.generators.max_mw))


def rules_for(periods: Periods, region: Region, security: Security | None) -> Rules:
    """Refuses what is not supported, and unknown sites, before any long solve."""
    law = law_by_period(
        region.noise,
        periods,
        region.horizon_h,
        lambda part: check_data(replace(region, noise=part)),
    )
    rules, network = Rules(region, security, law), periods.network(0)
    first = rules.region_on(network)
    check_support(first, n_1=security is not None, has_failures=_has_failures(security))
    check_data(first)
    unbalanced(network, first)
    return rules


def _has_failures(security: Security | None) -> bool:
    return security is not None and (security.generators or security.contingencies is not None)


class Stage:
    """Sets up periods of one grid. They share what does not depend on the period."""

    def __init__(self, rules: Rules) -> None:
        self.rules, self._cache = rules, Cache(_SHARED_RESULTS)
        self._contingencies: Contingencies | None = None

    def period(self, periods: Periods, number: int) -> Period:
        network, security = periods.network(number), self.rules.security
        region = self.rules.region_on(network)
        # Spreads of flows depend on the ratings. Shares, and who makes up for a lost unit, depend
        # on the generators' limits.
        by_limits = as_balancing(region.balancing).rule in ("capacity", "optimal")
        if by_limits or _has_failures(security) or "network.rating_mw" in periods.series:
            own = Contingencies(network, security) if security else None
            return Period(network, region, own)
        vars(network)["cache"] = self._cache
        if security is not None and self._contingencies is None:
            self._contingencies = Contingencies(network, security)
        return Period(network, region, self._contingencies)


def notes_on(periods: Periods, rules: Rules) -> list[str]:
    """What holds whatever the dispatch."""
    network, region, contingencies = Stage(rules).period(periods, 0)
    notes = [*network_of(periods.grid).notes, *region.notes(network)]
    return notes + (contingencies.notes if contingencies else [])


def tuner_for(period: Period) -> Tuner:
    return Tuner(Engine(period.network, period.contingencies))


def solve_alone(period: Period, time: object) -> Solution:
    """The optimum of the period by itself, or an `InfeasibleError` that names it and the cause."""
    with naming(time):
        tuner = tuner_for(period)
        solve_or_explain(tuner, period.at_ratings().region)
        return solve_or_explain(tuner, period.region)


def settled(period: Period, time: object, storage_mw: Floats) -> Period:
    """The period with a region that suits its own optimum, without ramps.

    Storage gives `storage_mw` by bus or, if that leaves no optimum, nothing.
    """
    if not period.needs_several_solves:
        return period
    network = period.network
    helped = period._replace(network=network.varied(demand_mw=network.demand_mw - storage_mw))
    solution = try_solve(tuner_for(helped), period.region)
    if solution is None:
        try:
            solution = solve_alone(period, time)
        except InfeasibleError as error:
            raise InfeasibleError(
                f"{error.cause}. This region is tuned on each period alone, with storage idle or "
                "as at the ratings",
                f"use the individual region with fixed shares, or {error.remedy or 'raise p'}",
            ) from None
    return period._replace(region=solution.region)


@contextmanager
def naming(time: object) -> Iterator[None]:
    """Puts the period before the cause of an `InfeasibleError`."""
    try:
        yield
    except InfeasibleError as error:
        cause = error.cause[:1].lower() + error.cause[1:]
        raise InfeasibleError(f"At {time}, {cause}", error.remedy) from None
