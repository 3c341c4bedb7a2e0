"""The sweep, against the published costs and against single solves."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ccopf
from ccopf.opf.engine import Engine
from ccopf.regions.names import COMPARED
from tests.grids import REGIONS, case_path, make_grid, random_grid, reference

NOISE = ccopf.OrnsteinUhlenbeck({2: 1.0, 4: 0.8, 7: 1.2})


def beside_reference(name):
    table = reference(name)
    points = ccopf.sweep(
        ccopf.load_grid("ieee118-wind"),
        regions=table["region"],
        p=table["p"],
        horizon_h=(table["horizon_h"] * 60).round() / 60,
    ).points.round({"horizon_h": 6})
    joined = table.merge(points, on=["horizon_h", "p", "region"], suffixes=("_expected", ""))
    assert len(joined) == len(table)
    return joined


def test_the_published_costs():
    points = beside_reference("ieee118_wind_costs")
    tolerance = np.where(points["region"] == "temperature", 1e-5, 1e-6)
    assert ((points["cost"] / points["cost_expected"] - 1).abs() <= tolerance).all()
    headline = points.query("horizon_h == 0.25 and p == 1e-7").set_index("region")
    percent = (100 * headline.loc[list(COMPARED), "cost_of_uncertainty"]).round(2)
    # The costs of uncertainty that follow from the table's costs, rounded.
    assert list(percent) == [7.78, 3.13, 5.41, 1.83]


def test_the_static_reference_costs_infeasible_rows_included():
    points = beside_reference("ieee118_wind_static")
    assert (points["status"] == "infeasible").equals(points["cost_expected"] == "infeasible")
    expected = pd.to_numeric(points["cost_expected"], errors="coerce")
    np.testing.assert_allclose(points["cost"], expected, rtol=1e-4)


@pytest.mark.parametrize("curvature", [0, 0.1])
@pytest.mark.parametrize("solver", [None, "CLARABEL"])
def test_points_beyond_the_edge_are_marked_and_later_ones_are_right(curvature, solver):
    units = [(1, 200, 10, {"cost_per_mw2h": curvature}), (2, 30, 50)]
    grid, noise = (
        make_grid({1: 0, 2: 100}, [(1, 2, 0.1, 100)], units),
        ccopf.OrnsteinUhlenbeck({2: 8}),
    )
    targets = np.array([0.1, 1e-5, 0.01, 1e-60, 1e-3])
    points = ccopf.sweep(
        grid, noise, regions="current", p=targets, horizon_h=1, solver=solver
    ).points
    local = 8 * np.sqrt(-2 * np.log(targets))
    expected = 10 * (100 - local) + curvature * (100 - local) ** 2 + 50 * local
    np.testing.assert_allclose(points["cost"], np.where(local <= 30, expected, np.nan), rtol=1e-7)
    assert list(points["status"] == "infeasible") == [False, True, False, True, False]
    assert "empty" in points["reason"][3]


@pytest.mark.slow
@settings(max_examples=8)
@given(seed=st.integers(0, 1000), quadratic=st.booleans())
def test_costs_never_fall_as_p_falls(seed, quadratic):
    grid = random_grid(seed, quadratic=quadratic)
    names = [name for name in REGIONS if name != "concentration-ci" or seed % 3 == 0]
    points = ccopf.sweep(grid, NOISE, regions=names, p=[0.3, 1e-2, 1e-4, 1e-9], horizon_h=1).points
    for _, costs in points["cost"].fillna(1e30).groupby(points["region"]):
        assert (costs.pct_change().dropna() >= -1e-9).all()


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"n_1": True}])
@pytest.mark.parametrize("balancing", ["capacity", "optimal"])
def test_every_point_equals_a_cold_solve(balancing, options):
    grid = random_grid(1, quadratic=True).scale_ratings(1.8 if options else 1)
    names = ["temperature", "individual"] + ["joint", "current"] * (
        balancing == "capacity" and not options
    )
    result = ccopf.sweep(grid, NOISE, regions=names, p=[1e-6, 0.1], balancing=balancing, **options)
    cold = [ccopf.solve_opf(grid, region, **options).cost for region in result.regions]
    np.testing.assert_allclose(result.points["cost"], cold, rtol=1e-6)


def test_a_default_region_that_does_not_apply_is_left_out_aloud_and_a_named_one_is_refused():
    grid, noise = random_grid(0), ccopf.OrnsteinUhlenbeck({2: 1, 3: 1}, 1, {2: 1, 3: 2})
    with pytest.warns(ccopf.CcopfWarning, match="temperature-taylor is left out"):
        points = ccopf.sweep(grid, noise, p=0.01).points
    assert set(points["region"]) == set(COMPARED) - {"temperature-taylor"}
    with pytest.raises(ccopf.InputError, match="one reversion rate"):
        ccopf.sweep(grid, noise, regions=COMPARED)


def test_a_grid_that_is_infeasible_anyway_marks_every_point_and_says_why():
    grid = make_grid({1: 0, 2: 100}, [(1, 2, 0.1, 50)], [(1, 200, 20)])
    result = ccopf.sweep(grid, ccopf.OrnsteinUhlenbeck({2: 1}))
    assert set(result.points["status"]) == {"infeasible"}
    assert "branch 1 by 50 MW" in result.notes[0]


@pytest.mark.slow
# The deterministic costs of tests/reference/dcopf_costs.csv.
@pytest.mark.parametrize(
    ("case", "cost"), [("case9241_pegase", 6043859.148), ("case2000_goc", 943643.97)]
)
def test_large_sweeps_agree_with_cvxpy_at_their_last_point(case, cost):
    grid = ccopf.load_grid(case_path(f"pglib_opf_{case}"))
    sites = ccopf.Sites((0.02 * grid.buses["load_mw"].nlargest(50)).to_frame("std_mw"))
    result = ccopf.sweep(grid, sites, balancing="slack")
    assert result.deterministic_cost == pytest.approx(cost, rel=1e-8)
    last = ccopf.solve_opf(grid, result.regions[-1], solver="CLARABEL")
    assert result.points["cost"].iloc[-1] == pytest.approx(last.cost, rel=1e-6)


def test_a_point_that_no_solver_settles_is_marked_and_the_rest_are_kept(monkeypatch):
    grid, honest = ccopf.load_grid("ieee14"), Engine.solve
    options = {"regions": "current", "p": [1e-2, 1e-3, 1e-5], "horizon_h": 1}
    expected = ccopf.sweep(grid, **options).points["cost"]

    def solve(engine, region):
        if region.p == 1e-3:
            raise ccopf.SolverError("No answer.")
        return honest(engine, region)

    monkeypatch.setattr(Engine, "solve", solve)
    result = ccopf.sweep(grid, **options)
    assert result.points["status"].tolist() == ["optimal", "failed", "optimal"]
    assert result.points["cost"].dropna().tolist() == pytest.approx(expected[[0, 2]].tolist())
    assert "p = 0.001 and 1h is marked as failed" in result.notes[0]
    assert "no solver settled: 1 of 3" in result._repr_html_()
