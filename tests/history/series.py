"""Made-up and real series for the tests of histories, and counts that use nothing of ccopf's."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import ccopf
from tests.grids import make_grid

# An error at bus 2 of +1 MW lowers the flow by 1 MW. The cheap generator wants to send 200.
ONE_LINE = make_grid({1: 0, 2: 200}, [(1, 2, 0.1, 100)], [(1, 400, 10), (2, 400, 30)])


def persistent(rng, count, memory, width=1):
    """A standard normal autoregression."""
    shocks = rng.standard_normal((count + 500, width))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks, axis=0)[500:]


def stormy(rng, count, width=1):
    """Autocorrelated errors whose size wanders slowly, which gives them heavy tails."""
    return persistent(rng, count, 0.7, width) * np.exp(0.6 * persistent(rng, count, 0.97))


def timed(values, columns, step="5min"):
    return pd.DataFrame(
        values, pd.date_range("2021-03-01", periods=len(values), freq=step), columns
    )


def output(seed, columns, count=4000, size_mw=1.0):
    return timed(
        size_mw * stormy(np.random.default_rng(seed), count, len(columns)).cumsum(axis=0), columns
    )


def sensitivities(grid, buses, shares=None):
    """Branches × buses, from whole power flows. `shares` by bus take the error out."""
    zero = pd.Series(0.0, grid.buses.index)
    absorbed = zero if shares is None else pd.Series(shares).reindex(zero.index, fill_value=0.0)

    def flows(injections):
        return ccopf.power_flow(grid, injections)["flow_mw"].to_numpy()

    return np.array([flows((zero.index == bus) - absorbed) - flows(zero) for bus in buses]).T


def overloaded(grid, injections, errors, shares=None):
    """For each row of errors, whether some line is over its rating."""
    flows = ccopf.power_flow(grid, injections)
    after = (
        flows["flow_mw"].to_numpy()
        + errors.to_numpy() @ sensitivities(grid, errors.columns, shares).T
    )
    return (np.abs(after) > flows["rating_mw"].to_numpy() * (1 + 1e-6)).any(axis=1)


@cache
def wind_on_118_buses():
    """NREL's four farms at buses 18, 6, 9 and 41, each at half of that site's capacity."""
    grid = ccopf.load_grid("ieee118-wind")
    # The four farms' capacities in MW: PMax in RTS-GMLC's gen.csv.
    shares = ccopf.read_series("rts-gmlc") / [148.3, 799.1, 847.0, 713.5]
    buses = [18, 6, 9, 41]
    wind = shares.set_axis(buses, axis=1) * grid.sites["capacity_mw"][buses] / 2
    return grid.replace(sites=grid.sites.loc[buses]), wind
