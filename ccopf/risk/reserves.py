"""The chance that some balancing generator passes a limit.

All of an island's generators follow its total error Ω, so the first to reach a limit fixes an
interval for Ω. That makes Ω the flow on a rated line of a small stand-in grid, and every estimator
serves.
"""

import numpy as np
import pandas as pd

from ccopf.core.arrays import Floats
from ccopf.core.notes import collected_notes
from ccopf.grid.grid import Grid
from ccopf.grid.network import Network
from ccopf.regions.base import Region
from ccopf.risk.measure import measure_risk

# A side without a limit is closed this many deviations out, where no error gets.
_FAR = 1e3
_PRECISION = 0.02
# An interior-point solver leaves idle generators shares of 1e-9, and less room than it can resolve.
_TOLERANCE_MW = 1e-5


def reserve_risk(network: Network, region: Region, generation_mw: Floats, shares: Floats) -> float:
    """At the horizon for a static region, and at any time up to it for the others."""
    noise, units, sites = region.noise, network.generators, region.noise.sites(network)
    islands, of_site = np.unique(network.island[sites], return_inverse=True)
    far = _FAR * noise.deviations(region.flow_errors(network).totals, region.horizon_h) + 1
    up, down, helps = far.copy(), far.copy(), shares > 0
    for room, spare_mw in (
        (up, units.max_mw - generation_mw),
        (down, generation_mw - units.min_mw),
    ):
        covered_mw = np.maximum(spare_mw[helps], _TOLERANCE_MW) / shares[helps]
        np.minimum.at(room, network.island[units.bus[helps]], covered_mw)

    # Each site feeds its island's hub, from which one line leads to a reference.
    hubs, sinks = (
        [f"{name} {island}" for island in islands]
        for name in ("hub of island", "reference of island")
    )
    names = pd.Index([*noise.buses, *hubs, *sinks], dtype=object)
    rating_mw, mean_mw = ((up + down) / 2)[islands], ((up - down) / 2)[islands]
    branches = {
        "from_bus": names[: len(sites) + len(islands)],
        "to_bus": [*np.array(hubs)[of_site], *sinks],
        "reactance_pu": 0.1,
        "rating_mw": np.append(np.full(len(sites), np.inf), np.maximum(rating_mw, 1e-9)),
    }
    grid = Grid(pd.DataFrame({"reference": names.isin(sinks)}, names), pd.DataFrame(branches))
    injections = pd.Series(np.concatenate([np.zeros(len(sites)), mean_mw, -mean_mw]), names)
    event = "static" if region.event == "static" else "current"
    with collected_notes(held_back=True):
        risk = measure_risk(
            grid,
            noise,
            injections,
            event=event,
            horizon_h=region.horizon_h,
            relative_error=_PRECISION,
        )
    return risk.probability
