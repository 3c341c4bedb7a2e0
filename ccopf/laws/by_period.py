"""Errors that depend on the power that is available in a period."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ccopf.core.arguments import as_list, check_number
from ccopf.core.arrays import Flags, Floats, Ints, totals
from ccopf.core.calls import checked
from ccopf.errors import InputError
from ccopf.grid.network import Network, network_of
from ccopf.grid.periods import Periods
from ccopf.grid.roles import plain_carrier
from ccopf.laws.correlation import checked_correlation, distance_correlation
from ccopf.laws.farms import Farms, Ties
from ccopf.laws.noise import Matrix, Situation, VaryingLaw
from ccopf.laws.normal import NormalLaw
from ccopf.laws.process.law import OrnsteinUhlenbeck
from ccopf.laws.sites import check_share, renewable_sites

_NEEDS_PERIODS = (
    "Renewables follows the available power through a schedule; for one period, use "
    "ccopf.Sites(ccopf.renewable_sites(grid, share=...))."
)


class Renewables(NormalLaw):
    """For a schedule: errors that follow the wind and solar power available in each period.

    Each period gets the sites of `renewable_sites`, as an Ornstein-Uhlenbeck process. They are
    independent unless one of the two correlations is given.

    Args:
        share: The standard deviation at `lead_h`, as a share of the available power.
        carriers: The uncertain carriers. By default, those that name wind or solar power.
        lead_h: The lead time at which `share` holds, in hours. By default it is the horizon.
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
        lead_h: float | None = None,
        reversion_per_h: float = 1.0,
        correlation: pd.DataFrame | None = None,
        correlation_km: float | None = None,
    ) -> None:
        check_share(share)
        if correlation is not None and correlation_km is not None:
            raise InputError("correlation and correlation_km say the same thing; give one of them.")
        self.share, self.carriers = share, None if carriers is None else as_list(carriers)
        self.lead_h = None if lead_h is None else check_number(lead_h, "The lead time")
        self.reversion_per_h = check_number(reversion_per_h, "The reversion rate", positive=False)
        self.correlation, self.correlation_km = correlation, correlation_km

    @property
    def is_process(self) -> bool:
        return True

    def uncertain(self, network: Network) -> Flags:
        """The generators of the uncertain carriers."""
        if self.carriers is None:
            return network.roles.is_renewable
        return network.roles.carriers.isin([plain_carrier(name) for name in self.carriers])

    def through(self, periods: Periods, horizon_h: float) -> VaryingLaw:
        return _following_power(self, periods, self.lead_h or horizon_h)

    def farms(self, network: Network) -> Farms:
        raise InputError(_NEEDS_PERIODS)

    def covariance(self, horizon_h: float) -> Matrix:
        raise InputError(_NEEDS_PERIODS)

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
    lead_h: float
    ties: Ties

    def at(self, situation: Situation) -> OrnsteinUhlenbeck:
        available_mw = np.maximum(situation.available_mw[self.generators], 0)
        power_mw = totals(self.site, available_mw, len(self.buses))
        std_mw, law = pd.Series(self.law.share * power_mw, self.buses), self.law
        noise = OrnsteinUhlenbeck(
            std_mw, self.lead_h, law.reversion_per_h, correlation=self.correlation
        )
        noise.stated_ties = self.ties
        return noise


def _following_power(law: Renewables, periods: Periods, lead_h: float) -> FollowingPower:
    """The sites are the buses that have such power in any period."""
    grid, table = periods.grid, periods.grid.generators
    is_farm = law.uncertain(network_of(grid))
    # A calm span has its sites too, with errors of 0.
    most_mw = periods.most_mw if periods.most_mw[is_farm].any() else np.maximum(periods.most_mw, 1)
    table = table.assign(max_mw=most_mw, min_mw=-np.inf)
    sites = renewable_sites(grid.replace(generators=table), share=law.share, carriers=law.carriers)
    site = sites.index.get_indexer(pd.Index(table["bus"]))
    generators = np.flatnonzero(is_farm & (site >= 0))
    given = law.correlation
    if law.correlation_km is not None:
        given = distance_correlation(grid, sites.index, law.correlation_km)
    correlation = None if given is None else checked_correlation(given, sites.index)
    site = site[generators]
    farms = [table.index[generators[site == at]].tolist() for at in range(len(sites))]
    ties = Ties(sites.index, generators=farms)
    return FollowingPower(law, sites.index, generators, site, correlation, lead_h, ties)
