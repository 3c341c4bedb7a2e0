"""A grid on which a margin can be read off: bus 1 exports cheap power over one line."""

import pandas as pd

import ccopf

RATING_MW = 200.0


def export_grid(sites=None):
    """Buses 3 and 4 hang on bus 1, so the errors of all three add up on the line."""
    buses = pd.DataFrame(
        {"load_mw": [0, 5000, 0, 0], "reference": [False, True, False, False]}, [1, 2, 3, 4]
    )
    buses["external"] = buses["reference"]
    branches = pd.DataFrame(
        {"from_bus": [1, 3, 4], "to_bus": [2, 1, 1], "rating_mw": [RATING_MW, 0, 0]}, [1, 2, 3]
    ).assign(reactance_pu=0.1)
    generators = pd.DataFrame(
        {"bus": [1, 2], "max_mw": [4000, 20000], "cost_per_mwh": [10, 50]}, ["cheap", "dear"]
    )
    return ccopf.Grid(buses, branches, generators, sites=sites)


def margin_mw(grid, region):
    return RATING_MW - region.limits(grid)["upper_mw"][1]
