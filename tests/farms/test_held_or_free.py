"""Farms under a normal law or a diffusion, and the risk of one that is only partly curtailed."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import ccopf
from ccopf.regions import Current, Individual, Joint
from tests.farms.physics import WIND, export_grid, overload_rate, shortfall_rate, tied_118
from tests.grids import REGIONS, make_grid

WITH_TARGET = [name for name, kind in REGIONS.items() if kind.has_target]
# The farm at bus 2 is far above its line's rating, and the one at bus 3 far below.
TWO_FARMS = make_grid(
    {1: 500, 2: 0, 3: 0},
    [(2, 1, 0.1, 60), (3, 1, 0.1, 300)],
    [(1, 900, 30), (2, 100, 0, WIND), (3, 100, 0, WIND)],
    external=False,
    sites=pd.DataFrame({"std_mw": 4.0, "generator": [2, 3]}, [2, 3]),
)
DIFFUSION = ccopf.Diffusion(
    dict.fromkeys([2, 3], lambda x: -x), dict.fromkeys([2, 3], lambda x: 4 + 0.02 * x)
)


def assert_one_is_held_and_one_free(result):
    assert result.farms["cap_mw"][2] == pytest.approx(result.farms["p_mw"][2])
    assert np.isnan(result.farms["cap_mw"][3])
    assert result.farms["p_mw"][3] == pytest.approx(100)


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_TARGET)
def test_each_region_treats_a_held_farm_as_a_site_without_error(name):
    region = REGIONS[name](ccopf.Sites(TWO_FARMS.sites).noise(1.0), 1e-3)
    result = ccopf.solve_opf(TWO_FARMS, region)
    assert_one_is_held_and_one_free(result)
    plain = TWO_FARMS.replace(sites=pd.DataFrame({"std_mw": 4.0}, [3]))
    alone = REGIONS[name](ccopf.Sites(plain.sites).noise(1.0), 1e-3)
    assert result.cost == pytest.approx(ccopf.solve_opf(plain, alone).cost, rel=1e-4)


@pytest.mark.parametrize(
    "name", [name for name in WITH_TARGET if isinstance(DIFFUSION, REGIONS[name].accepts)]
)
def test_a_diffusion_has_held_and_free_farms_too(name):
    result = ccopf.solve_opf(TWO_FARMS, REGIONS[name](DIFFUSION, 1e-3))
    assert_one_is_held_and_one_free(result)
    assert result.farms["p_mw"][2] == pytest.approx(60)
    assert ccopf.verify(result, samples=500).risk.probability == 0


@pytest.mark.parametrize("rating_mw", [90, 99, 104, 115])
def test_a_farm_near_its_lines_rating_keeps_the_promise(rating_mw):
    grid = export_grid(rating_mw).replace(sites=pd.DataFrame({"std_mw": 5.0, "generator": 2}, [2]))
    result = ccopf.solve_opf(grid, Individual(ccopf.Sites(grid.sites).noise(1.0), 1e-2))
    errors = pd.DataFrame({2: 5 * np.random.default_rng(0).standard_normal(100_000)})
    assert overload_rate(result, errors) <= 1e-2
    assert shortfall_rate(result, errors) <= 1e-2
    assert np.isnan(result.farms["cap_mw"][2]) == (rating_mw == 115)


@pytest.mark.slow
def test_tied_to_its_farms_the_118_bus_grid_costs_half_a_per_cent():
    grid = tied_118()
    law = ccopf.Sites(grid.sites).noise(0.25)
    result = ccopf.verify(ccopf.solve_opf(grid, Joint(law, 1e-3, 0.25)))
    assert 0.002 < result.cost_of_uncertainty < 0.006
    std_mw = 0.018 * grid.sites["capacity_mw"].to_numpy()
    draws = std_mw * np.random.default_rng(0).standard_normal((100_000, len(std_mw)))
    errors = pd.DataFrame(draws, columns=grid.sites["generator"].tolist())
    assert result.target_met
    assert overload_rate(result, errors) == pytest.approx(result.risk.probability, abs=3e-4)


# The farm at bus 2 serves its own load, so the line fills when the wind falls: at 92 MW.
IMPORTING = make_grid(
    {1: 0, 2: 150},
    [(1, 2, 0.1, 58)],
    [(1, 400, 30, {"p_mw": 53.0}), (2, 100, 0, WIND | {"p_mw": 97.0})],
    sites=pd.DataFrame({"std_mw": 5.0, "generator": 2, "reversion_per_h": 0.0}, [2]),
)


@pytest.mark.parametrize(("event", "paths"), [("static", 1), ("current", 2)])
def test_a_partly_curtailed_farm_errs_once_the_wind_is_below_its_set_point(event, paths):
    """By reflection, a Brownian path passes a level twice as often as it ends beyond it."""
    risk = ccopf.measure_risk(IMPORTING, event=event, samples=20_000)
    assert risk.probability == pytest.approx(paths * ndtr(-8 / 5), abs=3 * risk.standard_error)
    assert any("curtailed" in note for note in risk.notes)


@pytest.mark.parametrize(("cap_mw", "expected"), [(103, 0), (110, ndtr(-1)), (np.nan, ndtr(-1))])
def test_a_cap_above_the_set_point_stops_only_the_rises_beyond_it(cap_mw, expected):
    grid = export_grid(105).replace(sites=pd.DataFrame({"std_mw": 5.0, "generator": 2}, [2]))
    balancing = ccopf.Balancing("auto", caps_mw={2: cap_mw})
    risk = ccopf.measure_risk(grid, None, {1: -100, 2: 100}, balancing=balancing, samples=20_000)
    assert risk.probability == pytest.approx(expected, abs=0.008)


def test_a_users_model_costs_what_the_engine_does():
    region = Current(ccopf.Sites(TWO_FARMS.sites).noise(1.0), 1e-3)
    model = ccopf.build_opf(TWO_FARMS, region)
    cp = pytest.importorskip("cvxpy")
    cost = cp.Problem(cp.Minimize(model.cost), model.constraints).solve("HIGHS")
    assert cost == pytest.approx(ccopf.solve_opf(TWO_FARMS, region).cost)
    assert model.cap_mw == pytest.approx([np.nan, 60, np.nan], nan_ok=True)
