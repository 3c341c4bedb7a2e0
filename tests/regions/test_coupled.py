"""The regions that couple the lines: joint, concentration-star and concentration-ci."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.stats import norm

import ccopf
from ccopf import regions
from ccopf.grid.network import network_of
from ccopf.laws.flow_errors import flow_errors_of
from ccopf.regions.concentration import star_level
from tests.grids import REGIONS, make_grid, random_grid

NOISE = ccopf.Gaussian({2: 1.0, 4: 0.8, 7: 1.2})


def cvxpy_optimum(grid, region):
    model = ccopf.build_opf(grid)
    limits = region.constraints(grid, model.flow_mw)
    assert all(argument.is_affine() for limit in limits for argument in limit.args)
    cost = cp.Problem(cp.Minimize(model.cost), model.constraints + limits).solve("HIGHS")
    return cost, model.flow_mw.value


# On the edge of min over s of max(|ν| + σ² s / 2) + ln(4) / s = 0.6, to five digits. A scan over s,
# apart from ccopf, confirms them.
@pytest.mark.parametrize("point", [(0.2, 0.56657), (0.3, 0.56378), (0.4, 0.54918)])
def test_the_star_boundary_is_curved(point):
    assert star_level(np.array(point), np.array([0.1, 0.02]))[0] == pytest.approx(0.6, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    # `concentration-ci` gets a looser bound as constraints, and the other two only lose to chords.
    ("name", "gap"),
    [("joint", 1e-4), ("concentration-star", 1e-5), ("concentration-ci", 2e-2)],
)
def test_linear_constraints_stay_inside_the_region_and_near_its_optimum(name, gap, seed):
    grid, region = random_grid(seed), REGIONS[name](NOISE, 1e-2)
    exact = ccopf.solve_opf(grid, region)
    cost, flow_mw = cvxpy_optimum(grid, region)
    coupling = region.shape(network_of(grid)).coupling
    assert coupling.excess(exact.flows["flow_mw"].to_numpy()) <= 0
    assert coupling.excess(flow_mw) <= (1e-3 if name == "concentration-ci" else 1e-7)
    assert cost == pytest.approx(exact.cost, rel=gap)


def test_joint_equals_a_general_nonlinear_solver():
    lines = [(1, 2, 0.1, 60), (2, 3, 0.1, 45), (1, 3, 0.1, 70)]
    grid = make_grid({1: 0, 2: 0, 3: 200}, lines, [(1, 300, 10), (2, 300, 15), (3, 300, 40)])
    rows, ratings = network_of(grid).sensitivities(np.arange(3)), np.array([60, 45, 70])
    std = np.linalg.norm(rows[:, 1:] * [4, 6], axis=1)

    def spare(output):
        flows = rows @ [0, output[1], -output.sum()]
        return np.log(
            1e-3 / (norm.sf((ratings - flows) / std) + norm.sf((ratings + flows) / std)).sum()
        )

    best = minimize(
        # The cost in hundreds: 200 MW at 40, less what the two cheaper units save.
        lambda output: (8000 + output @ [-30, -25]) / 100,
        [60.0, 20.0],
        constraints={"type": "ineq", "fun": spare},
        tol=1e-12,
    )
    result = ccopf.solve_opf(grid, regions.Joint(ccopf.Gaussian({2: 4, 3: 6}), 1e-3))
    assert result.cost == pytest.approx(100 * best.fun, rel=1e-5)
    assert result.cost >= 100 * best.fun


def test_lines_in_parallel_or_in_series_count_once():
    lines = [(1, 2, 0.1, 50), (2, 1, 0.1, 50), (2, 3, 0.1, 100)]
    grid = make_grid({1: 0, 2: 0, 3: 200}, lines, [(1, 300, 10), (3, 300, 40)])
    result = ccopf.solve_opf(grid, regions.Joint(ccopf.Gaussian({3: 5}), 1e-3))
    assert result.flows.loc[3, "flow_mw"] == pytest.approx(100 - 5 * norm.isf(1e-3), abs=1e-3)


@pytest.mark.parametrize("std_mw", [0.0, 1e-7, 1e-3, 2e-2])
def test_joint_holds_for_lines_that_the_noise_hardly_reaches(std_mw):
    grid = make_grid({1: 0, 2: 200}, [(1, 2, 0.1, 100)], [(1, 300, 10), (2, 300, 40)])
    result = ccopf.solve_opf(grid, regions.Joint(ccopf.Gaussian({2: std_mw}), 1e-7))
    margin = 100 - result.flows["flow_mw"].item()
    # A line that the noise hardly reaches gets 1e-5 of p, and Φ⁻¹(1 − 1e-12) is 7.03.
    assert norm.isf(1e-7) * std_mw <= margin <= 8 * std_mw + 1e-9


def test_ci_ends_when_there_is_hardly_any_noise():
    grid = make_grid({1: 0, 2: 200}, [(1, 2, 0.1, 60)], [(1, 300, 10), (2, 300, 40)])
    result = ccopf.solve_opf(grid, regions.ConcentrationCI(ccopf.Gaussian({2: 1e-4}), 1e-4))
    # The margin is σ √(2 ln(1/p)) = 4.29e-4 MW, and a little more for the sampled level's error.
    assert 4.29e-4 < 60 - result.flows["flow_mw"].item() < 5e-4


def test_the_ci_boundary_is_where_plain_simulation_puts_it():
    grid, p = random_grid(2), 1e-3
    result = ccopf.solve_opf(grid, regions.ConcentrationCI(NOISE, p))
    ratings = grid.branches["rating_mw"].to_numpy()
    rows = network_of(grid).sensitivities(np.arange(len(ratings)))[:, [1, 3, 6]] * [1, 0.8, 1.2]
    errors = np.random.default_rng(5).standard_normal((400_000, 3)) @ rows.T
    level = (np.abs(result.flows["flow_mw"].to_numpy() + errors) / ratings).max(axis=1).mean()
    widest = (np.linalg.norm(rows, axis=1) / ratings).max()
    # ccopf keeps three standard errors of its sampled level in hand, and its cuts aim further in.
    assert 0 < 1 - widest * np.sqrt(-2 * np.log(p)) - level < 0.02 * widest


@pytest.mark.slow
@settings(max_examples=12)
@given(seed=st.integers(0, 1000), log_p=st.floats(-5, -0.5))
def test_up_is_inside_star_which_is_inside_ci(seed, log_p):
    grid, p = random_grid(seed), 10**log_p
    network = network_of(grid)
    up = regions.ConcentrationUp(NOISE, p).shape(network)
    star = regions.ConcentrationStar(NOISE, p).shape(network).coupling
    ci = regions.ConcentrationCI(NOISE, p, samples=20_000).shape(network).coupling
    for direction in np.random.default_rng(seed).uniform(-1, 1, (5, len(up.upper_mw))):
        on_boundary_of_up = up.upper_mw * direction / np.abs(direction).max()
        assert star.excess(on_boundary_of_up) <= 1e-12
        for flow_mw in (on_boundary_of_up, 1.3 * on_boundary_of_up):
            assert ci.excess(flow_mw) <= star.excess(flow_mw)


@pytest.mark.parametrize("name", ["joint", "concentration-star", "concentration-ci"])
def test_an_empty_coupled_region_names_a_line(name):
    with pytest.raises(ccopf.InfeasibleError, match=r"is empty.*branch \d"):
        REGIONS[name](ccopf.Gaussian({2: 30.0, 5: 30.0}), 1e-4).limits(random_grid(0))


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
def test_lines_that_overload_together_bind_together(solver):
    lines = [(1, 2, 0.1, 50), (1, 2, 0.1, 50), (2, 3, 0.1, 100), (3, 4, 0.1, 101)]
    grid = make_grid({1: 0, 2: 0, 3: 0, 4: 150}, lines, [(1, 200, 10), (4, 200, 30)])
    region = ccopf.regions.Joint(ccopf.Gaussian({4: 5.0}), 1e-3)
    binding = ccopf.solve_opf(grid, region, solver=solver).binding
    assert sorted(binding.index) == [1, 2, 3]
    assert binding.loc[1, "shadow_price"] == pytest.approx(binding.loc[2, "shadow_price"])


@pytest.mark.parametrize("seed", [2, 5])
def test_cuts_by_groups_reach_the_optimum_over_all_draws(seed):
    grid, p, samples = random_grid(seed), 1e-3, 500
    ratings = grid.branches["rating_mw"].to_numpy()
    errors = flow_errors_of(network_of(grid), NOISE, 1.0, ccopf.Balancing("slack"))
    loadings = errors.loadings(errors.weights(np.arange(len(ratings))))
    draws = np.random.default_rng(0).standard_normal((samples, loadings.shape[1])) @ loadings.T
    widest, model = errors.sigma.max(), ccopf.build_opf(grid)
    loading = cp.reshape(model.flow_mw / ratings, (1, len(ratings)), "C")
    level = cp.mean(cp.max(cp.abs(np.ones((samples, 1)) @ loading + draws), axis=1))

    def cost(standard_errors):
        allowed = 1 - widest * (np.sqrt(-2 * np.log(p)) + standard_errors / np.sqrt(samples))
        return cp.Problem(cp.Minimize(model.cost), [*model.constraints, level <= allowed]).solve()

    # The level keeps three standard errors in hand, and a few rounds aim 0.2 to 0.5 further.
    found = ccopf.solve_opf(grid, regions.ConcentrationCI(NOISE, p, samples=samples)).cost
    assert cost(3) < found < cost(3.5)
