"""The temperatures that each period of a schedule is planned from.

The first period starts as the grid says: measured, or steady. What a period leaves is random, but
it is at most the limit unless a line overheats in it. So every later period is planned from the
limit, whatever the dispatch before, and the periods stay independent.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ccopf.core.arrays import Floats
from ccopf.grid.network import Network
from ccopf.grid.periods import Periods
from ccopf.laws.flow_errors import thermal_constants
from ccopf.laws.heat import at_the_limit
from ccopf.regions.base import Region
from ccopf.regions.security.contingencies import ratings_after_outage
from ccopf.regions.security.failures import Security

# Keeps a temperature below 1 when it is turned into a share of another rating.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Opening:
    """The `time` of the period that starts from the grid's temperatures; empty if none does.

    Its flows are held for `beyond_h` longer than the horizon before another period follows.
    """

    time: pd.Index
    beyond_h: float = 0.0

    @classmethod
    def of(cls, periods: Periods, horizon_h: float, *, follows_others: bool) -> "Opening":
        if follows_others:
            return cls(periods.times[:0])
        beyond_h = periods.hours[0] - horizon_h
        is_held = len(periods) > 1 and not np.isclose(periods.hours[0], horizon_h, rtol=1e-3)
        return cls(periods.times[:1], max(beyond_h, 0.0) if is_held else 0.0)

    def planned(
        self, network: Network, time: object, region: Region, security: Security | None
    ) -> Network:
        """The period's network, with the temperatures that its limits must hold from."""
        if time not in self.time:
            return network.varied(initial_temperature_pu=_hottest(network, security))
        if not self.beyond_h:
            return network
        # The period's last horizon starts from what the earlier ones leave.
        start, measured = _hottest(network, security), network.initial_temperature_pu
        if measured is not None:
            rated = network.rated
            kept = np.exp(-self.beyond_h / thermal_constants(network, rated, region.thermal_h))
            start[rated] -= kept * np.nan_to_num(start - measured)[rated]
            start = np.fmax(start, measured)
        return network.varied(initial_temperature_pu=start)


def _hottest(network: Network, security: Security | None) -> Floats:
    """Where a rating after outages is below the normal one, that is the line's limit."""
    hottest, rated = at_the_limit(network), network.rated
    if security is not None:
        share = ratings_after_outage(network, security)[0][rated] / network.rating_mw[rated]
        hottest[rated] = np.where(share < 1, share**2 * (1 - _ROUNDING), 1.0)
    return hottest
