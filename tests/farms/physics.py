"""Grids with farms, and what happens on them, worked out with nothing of ccopf's."""

from functools import cache

import numpy as np
import pandas as pd

import ccopf
from tests.grids import make_grid

WIND = {"carrier": "wind"}


def export_grid(rating_mw=60.0, **farm):
    """Generator 2, a farm of 150 MW with 100 available, sends its power over one line."""
    generators = [(1, 400, 30), (2, 100, 0, WIND | {"capacity_mw": 150.0} | farm)]
    return make_grid({1: 200, 2: 0}, [(2, 1, 0.1, rating_mw)], generators, external=False)


@cache
def windy_grid(seed, farms=4):
    """A meshed grid whose lines are too weak for all of its wind. Farms are named W0, W1 ..."""
    rng, count = np.random.default_rng(seed), farms + 5
    ends = [(bus, bus % count + 1) for bus in range(1, count + 1)]
    ends += [tuple(rng.choice(count, 2, replace=False) + 1) for _ in range(count // 3)]
    load_mw, available_mw = rng.uniform(40, 80, count), rng.uniform(30, 90, farms)
    units = [(bus, load_mw.sum(), rng.uniform(20, 40)) for bus in range(1, 6)]
    units += [
        (bus, mw, 0.0, WIND | {"capacity_mw": 110.0}) for bus, mw in enumerate(available_mw, 6)
    ]
    load_mw[5:] /= 2
    branches = [(a, b, rng.uniform(0.05, 0.3), 0) for a, b in ends]
    grid = make_grid(dict(enumerate(load_mw, 1)), branches, units, external=False)
    names = [f"G{at}" for at in range(5)] + [f"W{at}" for at in range(farms)]
    grid = grid.replace(generators=grid.generators.set_axis(names))
    # With every bus supplying itself as far as it can, the flows are small enough for the ratings.
    calm_mw = np.append(np.full(5, load_mw.sum() / 5), np.zeros(farms)) - load_mw
    windy_mw = np.append(np.full(5, -available_mw.sum() / 5), available_mw)
    flows_mw = [ptdf(grid) @ (calm_mw + share * windy_mw) for share in (0.4, 0.9)]
    rating_mw = np.abs(flows_mw).max(axis=0) + 12
    return grid.replace(branches=grid.branches.assign(rating_mw=rating_mw))


def wind_errors(grid, seed, count):
    """Independent rows of heavy-tailed errors, with weather in common, by farm."""
    rng, farms = np.random.default_rng(seed), grid.generators.query("carrier == 'wind'").index
    normal = 0.8 * rng.standard_normal((count, len(farms))) + 0.6 * rng.standard_normal((count, 1))
    return pd.DataFrame(5 * normal * np.exp(0.4 * rng.standard_normal((count, 1))), columns=farms)


@cache
def tied_118():
    """`ieee118-wind`, with each site tied to the wind unit at its bus."""
    grid = ccopf.load_grid("ieee118-wind")
    farms = grid.generators.query("carrier == 'wind'").reset_index().set_index("bus")["generator"]
    return grid.replace(sites=grid.sites.assign(generator=farms))


def ptdf(grid, without=None):
    """Branches × buses. The reference takes the rest."""
    buses, branches = grid.buses, grid.branches
    ends = [
        np.equal.outer(branches[end].to_numpy(), buses.index.to_numpy())
        for end in ("from_bus", "to_bus")
    ]
    incidence, is_free = 1.0 * ends[0] - ends[1], ~buses["reference"].to_numpy()
    susceptance = (branches.index != without) / (branches["reactance_pu"] * branches["tap"])
    weighted = susceptance.to_numpy()[:, None] * incidence[:, is_free]
    factors = np.zeros(incidence.shape)
    factors[:, is_free] = weighted @ np.linalg.inv(incidence[:, is_free].T @ weighted)
    return factors


def outputs_mw(grid, dispatch, errors_mw):
    """Rows × generators. A farm gives min(cap, clip(available + error, 0, capacity))."""
    units, farms = grid.generators, errors_mw.columns
    capacity_mw = units.reindex(columns=["capacity_mw"])["capacity_mw"][farms].fillna(np.inf)
    wind_mw = np.clip(
        units["max_mw"][farms].to_numpy() + errors_mw.to_numpy(), 0, capacity_mw.to_numpy()
    )
    moved_mw = (
        np.fmin(wind_mw, dispatch["cap_mw"][farms].to_numpy()) - dispatch["p_mw"][farms].to_numpy()
    )
    found = dispatch["p_mw"].to_numpy() - np.outer(moved_mw.sum(axis=1), dispatch["share"])
    found[:, units.index.get_indexer(farms)] += moved_mw
    return found


def loadings(result, errors_mw, without=None):
    """Rows × branches: the flow over the rating."""
    grid = result.grid
    at_bus = np.equal.outer(grid.generators["bus"].to_numpy(), grid.buses.index.to_numpy())
    moved_mw = outputs_mw(grid, result.dispatch, errors_mw) - result.dispatch["p_mw"].to_numpy()
    injections_mw = result.injections.to_numpy() + moved_mw @ at_bus
    return injections_mw @ ptdf(grid, without).T / result.flows["rating_mw"].to_numpy()


def overload_rate(result, errors_mw, without=None):
    return (np.abs(loadings(result, errors_mw, without)) > 1 + 1e-6).any(axis=1).mean()


def shortfall_rate(result, errors_mw):
    """How often some unit with a share passes a limit."""
    units, helps = result.grid.generators, result.dispatch["share"].to_numpy() > 0
    made_mw = outputs_mw(result.grid, result.dispatch, errors_mw)
    is_short = (made_mw > units["max_mw"].to_numpy() + 1e-5) | (
        made_mw < units["min_mw"].to_numpy() - 1e-5
    )
    return is_short[:, helps].any(axis=1).mean()


def mean_cost(result, errors_mw):
    made_mw = outputs_mw(result.grid, result.dispatch, errors_mw).mean(axis=0)
    return made_mw @ result.grid.generators["cost_per_mwh"].to_numpy()
