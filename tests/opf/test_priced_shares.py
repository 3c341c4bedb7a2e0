"""Shares from prices, against the exact choice."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.stats import norm

import ccopf
from ccopf import regions
from ccopf.grid.network import network_of
from ccopf.opf import share_search
from ccopf.opf.engine import Engine
from ccopf.opf.priced_shares import shares_from_prices
from ccopf.opf.shares import ShareCones
from ccopf.opf.solution import try_solve
from tests.grids import case_path


def on_the_largest_loads(grid, share, balancing="optimal"):
    noise = ccopf.Gaussian(share * grid.buses["load_mw"].nlargest(50))
    return regions.Individual(noise, 1e-4, balancing=balancing)


def from_prices(grid, region):
    network = network_of(grid)
    plain = (engine := Engine(network)).solve(regions.Deterministic())
    deviations = np.full(len(network.branches), norm.isf(region.p))
    cones = ShareCones(network, region)
    return shares_from_prices(plain, cones, deviations, partial(try_solve, engine))


def test_they_cost_little_more_than_the_best():
    grid = ccopf.load_grid("ieee118-wind")
    region = on_the_largest_loads(grid, 0.003)
    best = ccopf.solve_opf(grid, region)
    extra = from_prices(grid, region).cost - best.deterministic_cost
    assert 1 - 1e-6 <= extra / (best.cost - best.deterministic_cost) <= 1.05


def test_reserves_that_no_units_can_hold_have_none():
    grid = ccopf.load_grid("ieee118-wind")
    assert from_prices(grid, on_the_largest_loads(grid, 30)) is None


@pytest.mark.slow
def test_auto_takes_them_on_a_congested_grid(monkeypatch):
    grid = ccopf.load_grid(case_path("pglib_opf_case2312_goc"))
    region = on_the_largest_loads(grid, 0.01)
    best = ccopf.solve_opf(grid, region)
    monkeypatch.delattr(share_search.Proposer, "shares")
    found = ccopf.verify(ccopf.solve_opf(grid, replace(region, balancing="auto")))
    assert 1 - 1e-6 <= found.cost_of_uncertainty / best.cost_of_uncertainty <= 1.05
    assert found.risk.lines["probability"].max() <= 1.001e-4
    assert found.reserve_risk <= 1.001e-4
