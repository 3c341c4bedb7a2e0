"""The cvxpy model, against the fast engine."""

import cvxpy as cp
import numpy as np
import pytest

import ccopf
from ccopf.opf.model.route import Claim, CvxpyRoute
from tests.grids import REGIONS, case_path, random_grid

NOISE = ccopf.OrnsteinUhlenbeck({2: 1.0, 4: 0.8, 7: 1.2})


@pytest.mark.parametrize("solver", ["HIGHS", "CLARABEL"])
def test_the_two_routes_of_the_introductory_example_agree(solver):
    grid = ccopf.load_grid("ieee118-wind")
    noise = ccopf.OrnsteinUhlenbeck(std_mw={6: 11.3, 9: 13.4}, lead_h=0.25, reversion_per_h=1.0)
    region = ccopf.regions.Current(noise, p=1e-7, horizon_h=0.25)

    result = ccopf.solve_opf(grid, region)
    # The rows of the grid's own tables.
    assert (len(result.dispatch), len(result.flows), len(result.prices)) == (52, 210, 118)

    model = ccopf.build_opf(grid)
    constraints = model.constraints + region.constraints(grid, model.flow_mw)
    cost = cp.Problem(cp.Minimize(model.cost), constraints).solve(solver)
    assert cost == pytest.approx(result.cost, rel=1e-7)
    assert result.cost > result.deterministic_cost


@pytest.mark.slow
@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("balancing", ["slack", "uniform", "capacity"])
@pytest.mark.parametrize("name", [name for name, kind in REGIONS.items() if kind.line_by_line])
def test_the_model_and_the_engine_find_the_same_cost(name, balancing, quadratic):
    grid = random_grid(len(name), quadratic=quadratic)
    region = REGIONS[name](NOISE, 1e-2, balancing=balancing)
    model = ccopf.build_opf(grid, region)
    cost = cp.Problem(cp.Minimize(model.cost), model.constraints).solve("CLARABEL")
    assert ccopf.solve_opf(grid, region).cost == pytest.approx(cost, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["current", "joint", "concentration-star", "concentration-ci"])
def test_a_named_solver_gives_the_engines_dispatch(name):
    grid, region = random_grid(2, quadratic=True), REGIONS[name](NOISE, 1e-2)
    engine, named = (ccopf.solve_opf(grid, region, solver=solver) for solver in (None, "clarabel"))
    np.testing.assert_allclose(named.dispatch["p_mw"], engine.dispatch["p_mw"], atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["case4917_goc", "case10000_goc", "case13659_pegase"])
def test_the_model_is_scaled_well_enough_for_clarabel_on_large_grids(case):
    grid = ccopf.load_grid(case_path(f"pglib_opf_{case}"))
    noise = ccopf.OrnsteinUhlenbeck(0.01 * grid.buses["load_mw"].nlargest(50))
    region, model = ccopf.regions.Temperature(noise, 0.01), ccopf.build_opf(grid)
    limits = model.constraints + region.constraints(grid, model.flow_mw)
    cost = cp.Problem(cp.Minimize(model.cost), limits).solve("CLARABEL")
    assert cost == pytest.approx(ccopf.solve_opf(grid, region).cost, rel=1e-7)


def test_any_affine_expression_serves_as_the_flows():
    grid = random_grid(0)
    region, scale = ccopf.regions.Current(NOISE), cp.Variable()
    limits = region.constraints(grid, scale * grid.branches["rating_mw"].to_numpy())
    tightest = (region.limits(grid)["upper_mw"] / grid.branches["rating_mw"]).min()
    assert cp.Problem(cp.Maximize(scale), limits).solve("HIGHS") == pytest.approx(tightest)
    with pytest.raises(ccopf.InputError, match="one entry for each of the grid's 12 branches"):
        region.constraints(grid, cp.Variable(3))


def test_a_named_solver_is_not_trusted(monkeypatch):
    grid, honest = random_grid(2), CvxpyRoute.claim
    tight = ccopf.regions.Current(NOISE)
    for lie, region, words in (
        (lambda route, _: Claim(None, 0, 0), None, "reports infeasible, but a cost of"),
        (lambda route, _: honest(route, tight), None, "reports a cost of"),
    ):
        monkeypatch.setattr(CvxpyRoute, "claim", lie)
        with pytest.raises(ccopf.SolverError, match=words):
            ccopf.solve_opf(grid, region, solver="HIGHS")
    with pytest.raises(ccopf.InputError, match="NOSUCH is not installed; choose engine"):
        ccopf.solve_opf(grid, solver="NOSUCH")
