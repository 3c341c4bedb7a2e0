"""A congested grid gets all its limits at once, and must give the answers of the lazy way."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import ccopf
from ccopf import regions
from ccopf.grid.network import network_of
from ccopf.opf.engine import Engine
from ccopf.opf.parts.line_limits import LineLimits
from ccopf.opf.shares import ShareCones
from ccopf.risk.reserves import reserve_risk, reserve_room_mw
from tests.grids import case_path, make_grid

LINEAR, QUADRATIC = "pglib_opf_case588_sdet", "pglib_opf_case793_goc"


def loaded(name, share=0.01):
    grid = ccopf.load_grid(case_path(name))
    return grid, ccopf.OrnsteinUhlenbeck(share * grid.buses["load_mw"].nlargest(30))


def both_ways(monkeypatch, call):
    answers = []
    for is_congested in (False, True):
        monkeypatch.setattr(
            LineLimits, "_is_congested", lambda s, _, x=is_congested: x and not s.elastic
        )
        answers.append(call())
    return answers


@pytest.mark.parametrize(
    ("name", "is_congested"),
    [("pglib_opf_case2853_sdet__api", True), ("pglib_opf_case2869_pegase", False)],
)
def test_congestion_is_told_by_size_and_the_cost_is_that_of_the_whole_model(name, is_congested):
    import cvxpy as cp

    grid = ccopf.load_grid(case_path(name))
    engine, model = Engine(network_of(grid)), ccopf.build_opf(grid)
    cost = engine.solve(regions.Deterministic()).cost
    assert engine.is_congested == is_congested
    assert len(engine.limited) < len(grid.branches) / 5
    whole = cp.Problem(cp.Minimize(model.cost), model.constraints)
    assert cost == pytest.approx(whole.solve("CLARABEL"), rel=1e-6)


@pytest.mark.parametrize("name", [LINEAR, QUADRATIC])
@pytest.mark.parametrize("balancing", ["slack", "optimal"])
def test_a_sweep_costs_the_same(name, balancing, monkeypatch):
    grid, noise = loaded(name)
    names = ["current", "joint", "individual"] if balancing == "slack" else "individual"
    options = {"regions": names, "p": [1e-2, 1e-5], "horizon_h": 1, "balancing": balancing}
    lazy, whole = both_ways(monkeypatch, lambda: ccopf.sweep(grid, noise, **options).points)
    assert lazy["cost_of_uncertainty"].min() > 1e-5
    np.testing.assert_allclose(whole["cost"], lazy["cost"], rtol=1e-6)


@pytest.mark.parametrize("name", [LINEAR, QUADRATIC])
def test_prices_are_the_same(name, monkeypatch):
    grid, noise = loaded(name)
    lazy, whole = both_ways(monkeypatch, lambda: ccopf.solve_opf(grid, regions.Current(noise)))
    np.testing.assert_allclose(whole.prices, lazy.prices, atol=1e-2)
    assert set(whole.binding.index) == set(lazy.binding.index)


@pytest.mark.slow
@pytest.mark.parametrize("balancing", ["slack", "optimal"])
def test_the_smallest_feasible_p_is_the_same(balancing, monkeypatch):
    grid, noise = loaded(LINEAR, share=0.3)

    def smallest_p():
        with pytest.raises(ccopf.InfeasibleError) as refusal:
            ccopf.solve_opf(grid, regions.Individual(noise, 1e-12, balancing=balancing))
        return float(re.search(r"smallest feasible p is ([^;]+)", str(refusal.value))[1])

    lazy, whole = both_ways(monkeypatch, smallest_p)
    assert whole == pytest.approx(lazy, rel=0.01)


def test_shares_that_are_rounding_errors_are_dropped_or_risk_nothing():
    grid = make_grid({1: 0, 2: 50}, [(1, 2, 0.1, 500)], [(1, 100, 10), (2, 100, 40)])
    network = network_of(grid)
    region = regions.Individual(ccopf.Gaussian({2: 20}), balancing="optimal")
    assert ShareCones(network, region).reserves(np.array([20, 1e-7])).shares.tolist() == [1, 0]
    fixed = replace(region, balancing=ccopf.Balancing(shares={1: 1, 2: 1e-9}))
    room_mw = reserve_room_mw(fixed.flow_errors(network).ptdf, np.array([50.0, 0.0]), np.zeros(0))
    risk = reserve_risk(network, fixed, room_mw).probability
    # The first unit is 50 MW, or 2.5 deviations, from each of its limits.
    assert risk == pytest.approx(2 * norm.sf(2.5), rel=1e-3)
