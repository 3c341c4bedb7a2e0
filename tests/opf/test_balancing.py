"""Reserves and optimal shares."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy.stats import norm

import ccopf
from benchmarks.workload import case_file, load_noise
from ccopf import regions
from ccopf.grid.network import network_of
from ccopf.regions.names import COMPARED
from tests.grids import REGIONS, among_all, make_grid, random_grid

NOISE = ccopf.OrnsteinUhlenbeck({2: 3.0, 4: 2.0, 7: 4.0}, correlation=0.7 * np.eye(3) + 0.3)


@pytest.fixture(scope="module")
def wind():
    grid = ccopf.load_grid("ieee118-wind")
    return grid, ccopf.Sites(grid.sites).noise(0.25)


# From a prototype on numpy, scipy and cvxpy, written apart from ccopf. In it the wind farms balance
# too, and each side of a reserve has the whole of p.
@pytest.mark.parametrize(("p", "cost"), [(1e-2, 52757.53), (1e-4, 53498.35)])
def test_the_reference_costs(wind, p, cost):
    grid, noise = wind
    region = regions.Individual(noise, p, 0.25, balancing=among_all(grid), reserve_p=p)
    assert ccopf.solve_opf(grid, region).cost == pytest.approx(cost, rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_engine_equals_the_textbook_cone_model(seed):
    grid, quantile = random_grid(seed, quadratic=True), norm.isf(1e-2)
    units, ratings = grid.generators, grid.branches["rating_mw"].to_numpy()
    ptdf = network_of(grid).sensitivities(np.arange(len(ratings)))
    root = np.linalg.cholesky(NOISE.covariance(1))
    total_std = np.linalg.norm(root.sum(axis=0))
    reserve = norm.isf(1e-2 / 2) * total_std
    output, share = cp.Variable(len(units)), cp.Variable(len(units), nonneg=True)
    to_units, loads = ptdf[:, units["bus"] - 1], grid.buses["load_mw"].to_numpy()
    response = ptdf[:, [1, 3, 6]] - cp.outer(to_units @ share, np.ones(3))
    margin = quantile * cp.norm(response @ root, axis=1)
    limits = [
        cp.sum(output) == loads.sum(),
        cp.sum(share) == 1,
        cp.abs(to_units @ output - ptdf @ loads) + margin <= ratings,
        output - reserve * share >= 0,
        output + reserve * share <= units["max_mw"].to_numpy(),
    ]
    cost = units["cost_per_mwh"].to_numpy() @ output
    cost += units["cost_per_mw2h"].to_numpy() @ (output**2 + (total_std * share) ** 2)
    best = cp.Problem(cp.Minimize(cost), limits).solve("CLARABEL")
    result = ccopf.solve_opf(grid, regions.Individual(NOISE, 1e-2, balancing="optimal"))
    assert result.cost == pytest.approx(best, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("name", ["individual", *COMPARED])
def test_lazy_cuts_equal_the_full_model_and_the_chosen_shares_give_that_cost(name, quadratic):
    grid = random_grid(5, quadratic=quadratic)
    grid = grid.replace(branches=grid.branches.assign(thermal_h=[0.1, 0.5, np.nan] * 4))
    region = REGIONS[name](NOISE, 1e-2, thermal_h=1, balancing="optimal")
    result, model = ccopf.solve_opf(grid, region), ccopf.build_opf(grid, region)
    full = cp.Problem(cp.Minimize(model.cost), model.constraints).solve("CLARABEL")
    assert result.cost == pytest.approx(full, rel=5e-6)
    costs = [
        ccopf.solve_opf(grid, REGIONS[name](NOISE, 1e-2, thermal_h=1, balancing=balancing)).cost
        for balancing in (result.balancing, "capacity")
    ]
    assert costs[0] == pytest.approx(result.cost, rel=1e-6)
    assert costs[1] > result.cost


@pytest.mark.slow
@pytest.mark.parametrize("balancing", ["capacity", "optimal"])
def test_simulation_confirms_the_line_and_generator_probabilities(wind, balancing):
    (grid, noise), p, count = wind, 0.02, 40_000
    units, buses = grid.generators, grid.buses.index
    # Curtailed wind could balance for free; units that must move off a limit make reserves bind.
    idle = ccopf.solve_opf(grid).dispatch["p_mw"] == units["min_mw"]
    rule = ccopf.Balancing(balancing, generators=units.index[idle & units["in_service"]])
    result = ccopf.solve_opf(grid, regions.Individual(noise, p, 0.25, balancing=rule))
    std = np.sqrt(noise.covariance(0.25).diagonal())
    errors = np.random.default_rng(0).standard_normal((count, len(std))) * std
    response = -np.outer(errors.sum(axis=1), result.dispatch["share"])
    output = result.dispatch["p_mw"].to_numpy() + response
    ptdf = network_of(grid).sensitivities(np.arange(len(result.flows)))
    flows = result.flows["flow_mw"].to_numpy() + errors @ ptdf[:, buses.get_indexer(noise.buses)].T
    flows += response @ ptdf[:, buses.get_indexer(units["bus"])].T
    overloads = np.abs(flows) > result.flows["rating_mw"].to_numpy() + 1e-7
    beyond_mw = np.maximum(output - units["max_mw"].to_numpy(), units["min_mw"].to_numpy() - output)
    is_short = (beyond_mw[:, units["in_service"]] > 1e-6).any(axis=1)
    within = 4 * np.sqrt(p / count)
    assert overloads.mean(axis=0).max() == pytest.approx(p, abs=within)
    # Only their lower limits bind, unless the OPF gives one of them a share that fills its range.
    short = p if balancing == "optimal" else p / 2
    assert [is_short.mean(), result.reserve_risk] == pytest.approx([short] * 2, abs=within)


def test_each_island_has_shares_of_its_own_among_the_named_generators():
    lines = [(1, 2, 0.1, 500), (3, 4, 0.1, 500)]
    units = [(bus, 200, 10, {"cost_per_mw2h": c}) for bus, c in ((1, 1), (2, 3), (3, 1), (4, 1))]
    grid = make_grid({1: 0, 2: 100, 3: 0, 4: 100}, lines, units)
    noise = ccopf.Gaussian({2: 2, 4: 3}, correlation=[[1, 0.5], [0.5, 1]])
    region = regions.Individual(
        noise, 0.01, balancing=ccopf.Balancing("optimal", generators=[1, 2, 4])
    )
    for solver in (None, "CLARABEL"):
        dispatch = ccopf.solve_opf(grid, region, solver=solver).dispatch
        # Shares go inversely to the quadratic costs, 1 and 3. Each reserve is its share of its
        # island's deviation, 2 or 3 MW. Two islands have four sides, which share p.
        np.testing.assert_allclose(dispatch["share"], [0.75, 0.25, 0, 1], atol=1e-4)
        np.testing.assert_allclose(
            dispatch["reserve_mw"] / norm.isf(0.01 / 4), [1.5, 0.5, 0, 3], atol=1e-3
        )


@pytest.mark.parametrize(("max_mw", "warns"), [(45, True), (60, False)])
def test_slack_balancing_says_what_the_reference_must_absorb(max_mw, warns):
    grid = make_grid({1: 0, 2: 40}, [(1, 2, 0.1, 500)], [(1, max_mw, 1)], external=False)
    region = regions.Individual(ccopf.Gaussian({2: 5}), norm.sf(2), balancing="slack")
    result = ccopf.solve_opf(grid, region)
    assert list(result.slack_reserve.loc[1]) == pytest.approx([10, max_mw - 40, 40])
    assert any("absorb errors of ±10 MW" in note for note in result.notes) is warns


@pytest.mark.parametrize("name", ["concentration-up", "concentration-ci", "deterministic"])
def test_what_optimal_balancing_cannot_do_is_refused_in_one_sentence(name):
    region = REGIONS[name](ccopf.OrnsteinUhlenbeck({2: 1, 4: 1}), balancing="optimal")
    with pytest.raises(ccopf.InputError, match=r"^[^.]*[Oo]ptimal balancing[^.]*\.$"):
        ccopf.solve_opf(random_grid(0), region)


@pytest.mark.slow
@pytest.mark.parametrize("solver", [None, "CLARABEL"])
@pytest.mark.parametrize("load_mw", [20, 90, 110, 130, 200 - 6 * norm.isf(1e-3 / 2)])
def test_prices_allow_for_shares_that_move_with_the_load(load_mw, solver):
    region = regions.Individual(ccopf.Gaussian({2: 6.0}), 1e-3, balancing="optimal")

    def solve(load_mw, solver=None):
        grid = make_grid({1: 0, 2: load_mw}, [(1, 2, 0.1, 500)], [(1, 100, 10), (1, 100, 50)])
        return ccopf.solve_opf(grid, region, solver=solver)

    # The last load leaves no room beside the reserve, so the price is that of the last MW.
    step_mw = 0.1 if load_mw < 180 else -0.1
    slope = (solve(load_mw + step_mw).cost - solve(load_mw).cost) / step_mw
    assert solve(load_mw, solver).prices.tolist() == pytest.approx([slope] * 2, abs=1e-3)


@pytest.mark.slow
def test_flows_in_angles_take_the_response_with_them():
    # In a mixed form, HiGHS factorises one basis of this infeasible program for many minutes.
    grid = ccopf.load_grid(case_file("case3375wp_k__api"))
    region = ccopf.regions.Cantelli(load_noise(grid), 1e-4, 0.25, balancing="optimal")
    with pytest.raises(ccopf.InfeasibleError, match="No choice of shares") as refusal:
        ccopf.solve_opf(grid, region)
    least = float(str(refusal.value).partition("feasible p is ")[2].partition(";")[0])
    assert ccopf.solve_opf(grid, replace(region, p=1.05 * least)).cost > 0
