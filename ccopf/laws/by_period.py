"""Errors that depend on the power that is available in a period."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from ccopf.core.arguments import as_list
from ccopf.core.arrays import Flags, Floats, Ints, totals
from ccopf.core.calls import checked
from ccopf.core.errors import InputError, TooFewObservationsError, check_number, listing, warn
from ccopf.grid.labels import find
from ccopf.grid.network import Network, network_of
from ccopf.grid.periods import Periods
from ccopf.laws.correlation import checked_correlation, distance_correlation
from ccopf.laws.history.law import History
from ccopf.laws.noise import Noise
from ccopf.laws.normal import GaussianNoise
from ccopf.laws.process.law import OrnsteinUhlenbeck
from ccopf.laws.sites import check_share, is_renewable, renewable_sites

# The law of a period, given each generator's available power in it.
LawOfPower: TypeAlias = Callable[[Floats], Noise]


class Renewables(GaussianNoise):
    """For a schedule: errors that follow the wind and solar power available in each period.

    Each period gets the sites of `renewable_sites`, as an Ornstein-Uhlenbeck process. They are
    independent unless one of the two correlations is given.

    Args:
        share: The standard deviation at `lead_h`, as a share of the available power.
        carriers: The uncertain carriers. By default, those that name wind or solar power.
        lead_h: The lead time at which `share` holds, in hours.
        reversion_per_h: The rate per hour at which errors revert to 0.
        correlation: The correlation between the sites, labelled by bus.
        correlation_km: The length L in km of the correlation exp(−distance / L).

    Raises:
        InputError: A number is out of range, or both correlations are given.
    """

    buses = pd.Index([], name="bus")

    @checked
    def __init__(
        self,
        share: float,
        *,
        carriers: Iterable[str] | None = None,
        lead_h: float = 1.0,
        reversion_per_h: float = 1.0,
        correlation: pd.DataFrame | None = None,
        correlation_km: float | None = None,
    ) -> None:
        check_share(share)
        if correlation is not None and correlation_km is not None:
            raise InputError("correlation and correlation_km say the same thing; give one of them.")
        self.share, self.carriers = share, None if carriers is None else as_list(carriers)
        self.lead_h = check_number(lead_h, "The lead time")
        self.reversion_per_h = check_number(reversion_per_h, "The reversion rate", positive=False)
        self.correlation, self.correlation_km = correlation, correlation_km

    @property
    def is_process(self) -> bool:
        return True

    def sites(self, network: Network) -> Ints:
        raise InputError(
            "Renewables follows the available power through a schedule; for one period, use "
            "ccopf.Sites(ccopf.renewable_sites(grid, share=...))."
        )

    def __repr__(self) -> str:
        return f"<{self.share:g} of the wind and solar power that is available in each period>"


@dataclass(frozen=True, eq=False)
class FollowingPower:
    """`Renewables` on one grid. `site` is that of each of the `generators`."""

    law: Renewables
    buses: pd.Index
    generators: Ints
    site: Ints
    correlation: Floats | None

    def __call__(self, available_mw: Floats) -> Noise:
        power_mw = totals(self.site, np.maximum(available_mw[self.generators], 0), len(self.buses))
        std_mw, law = pd.Series(self.law.share * power_mw, self.buses), self.law
        return OrnsteinUhlenbeck(
            std_mw, law.lead_h, law.reversion_per_h, correlation=self.correlation
        )


@dataclass(frozen=True, eq=False)
class _ByLevel:
    generators: Flags
    edges_mw: Floats
    classes: list[History]

    def __call__(self, available_mw: Floats) -> Noise:
        return self.classes[
            int(np.searchsorted(self.edges_mw, available_mw[self.generators].sum()))
        ]


def law_by_period(
    noise: Noise, periods: Periods, horizon_h: float, check: Callable[[Noise], None]
) -> LawOfPower | None:
    """None if the law is the same in all periods. `check` refuses one that is too thin."""
    if isinstance(noise, Renewables):
        return _following_power(noise, periods)
    if noise.observed is not None and "generators.max_mw" in periods.series:
        return _by_level(noise.observed, periods, horizon_h, check)
    return None


def _following_power(law: Renewables, periods: Periods) -> FollowingPower:
    """The sites are the buses that have such power in any period."""
    grid, table = periods.grid, periods.grid.generators
    table = table.assign(max_mw=periods.most_mw, min_mw=-np.inf)
    sites = renewable_sites(grid.replace(generators=table), share=law.share, carriers=law.carriers)
    carriers = table["carrier"].map(lambda name: str(name).strip().casefold())
    if law.carriers is None:
        is_chosen = carriers.map(is_renewable)
    else:
        is_chosen = carriers.isin([str(name).strip().casefold() for name in law.carriers])
    site = sites.index.get_indexer(pd.Index(table["bus"]))
    generators = np.flatnonzero(is_chosen.to_numpy(dtype=bool) & (site >= 0))
    given = law.correlation
    if law.correlation_km is not None:
        given = distance_correlation(grid, sites.index, law.correlation_km)
    correlation = None if given is None else checked_correlation(given, sites.index)
    return FollowingPower(law, sites.index, generators, site[generators], correlation)


def _by_level(
    history: History, periods: Periods, horizon_h: float, check: Callable[[Noise], None]
) -> _ByLevel | None:
    generators, split = _generators_behind(history, periods), history.by_level(horizon_h)
    if split is None or generators is None:
        cause = (
            "A table of errors does not say what was forecast"
            if split is None
            else "Not every site of the history has a generator whose available power varies"
        )
        warn(f"{cause}, so every period uses all observations, whatever its forecast level.")
        return None
    edges_mw, classes = split
    ends, thin = [-np.inf, *edges_mw, np.inf], []
    for number, part in enumerate(classes):
        try:
            check(part)
        except TooFewObservationsError:
            check(history)
            classes[number] = history
            thin.append(f"{max(ends[number], 0):.6g} to {ends[number + 1]:.6g} MW")
    if thin:
        warn(
            f"The observations with a forecast level of {listing(thin)} hold too few storms for p. "
            "Periods at such a level use all observations, so p holds only on average over levels."
        )
    return _ByLevel(generators, edges_mw, classes)


def _generators_behind(history: History, periods: Periods) -> Flags | None:
    """Those that the columns name. A bus stands for its wind and solar, or else for what varies."""
    network, table = network_of(periods.grid), periods.grid.generators
    units, sites = network.generators, history.sites(network)
    places = np.arange(len(units.labels))
    varies = np.isin(places, periods.series["generators.max_mw"].rows)
    renewable = table.get("carrier", pd.Series("", table.index)).map(is_renewable).to_numpy(bool)
    are_buses = (find(network.buses, history.buses) >= 0).all()
    chosen = np.zeros(len(places), dtype=bool)
    for site, unit in zip(sites, find(units.labels, history.buses), strict=True):
        here = (units.bus == site) & varies
        if not are_buses and unit >= 0 and units.bus[unit] == site:
            here = places == unit
        elif (here & renewable).any():
            here &= renewable
        if not here.any():
            return None
        chosen |= here
    return chosen
