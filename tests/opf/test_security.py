"""N-1, against removing each line in turn."""

import cvxpy as cp
import numpy as np
import pytest

import ccopf
from ccopf import regions
from ccopf.grid.network import network_of
from ccopf.regions.security import single_outages
from tests.grids import REGIONS, make_grid, random_grid

NOISE = ccopf.OrnsteinUhlenbeck({2: 2.0, 4: 1.5, 7: 2.5})
# The branches of `awkward_grid(1)` whose loss cuts nothing off.
MESHED = [branch for branch in range(1, 16) if branch != 5]


def brute_force_cost(grid, region, outages, emergency):
    """One model with the region of each reduced grid, on that grid's own flows."""
    model, intact = ccopf.build_opf(grid, region), network_of(grid)
    injection = intact.incidence.T @ model.flow_mw
    limits = list(model.constraints)
    for outage in outages:
        left = grid.without([outage]).scale_ratings(emergency)
        network = network_of(left)
        if len(network.references) == 1:
            ptdf = network.sensitivities(np.arange(len(network.branches)))
            limits += region.constraints(left, ptdf @ injection + network.equations.shift_flow_mw)
    return cp.Problem(cp.Minimize(model.cost), limits).solve("HIGHS")


def awkward_grid(seed):
    """With a phase shifter, a rigid tie, an unrated line and a line that splits it."""
    grid = random_grid(seed, buses=10).scale_ratings(1.8)
    branches, buses = grid.branches, grid.buses
    branches.loc[2, "shift_deg"] = 0.5
    branches.loc[15, ["reactance_pu", "rating_mw"]] = 0.0, 200.0
    branches.loc[5, "rating_mw"] = np.inf
    buses.loc[11], branches.loc[16] = buses.loc[10], branches.loc[1]
    branches.loc[16, ["from_bus", "to_bus", "rating_mw"]] = 3, 11, 150.0
    return grid.replace(buses=buses, branches=branches)


def test_the_reference_costs():
    grid = ccopf.load_grid("ieee118-wind").scale_ratings(2)
    region = regions.Individual(ccopf.Sites(grid.sites).noise(0.25), 1e-4, 0.25)
    with pytest.warns(ccopf.CcopfWarning, match="cuts off a part"):
        result = ccopf.solve_opf(grid, region, n_1=True)
    # Both costs, and the count of splitting outages, are from a prototype written apart from ccopf.
    assert result.deterministic_cost == pytest.approx(46281.41, rel=1e-5)
    assert result.cost == pytest.approx(46494.94, rel=1e-5)
    assert len(result.splitting_outages) == 5
    for pair in result.binding_outages.itertuples():
        left = grid.without([pair.outage])
        flow = ccopf.power_flow(left, result.injections).loc[pair.branch, "flow_mw"]
        assert flow == pytest.approx(pair.flow_mw)
        assert abs(flow) == pytest.approx(region.limits(left).loc[pair.branch, "upper_mw"])


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, kind in REGIONS.items() if kind.line_by_line])
@pytest.mark.parametrize(("emergency", "balancing"), [(1.0, "slack"), (1.05, "capacity")])
def test_lazy_full_and_brute_force_costs_agree(name, emergency, balancing):
    grid, security = awkward_grid(1), ccopf.Security(MESHED, emergency=emergency)
    region = REGIONS[name](NOISE, 0.05, balancing=balancing)
    expected = brute_force_cost(grid, region, MESHED, emergency)
    result = ccopf.solve_opf(grid, region, n_1=security)
    model = ccopf.build_opf(grid, region, n_1=security)
    full = cp.Problem(cp.Minimize(model.cost), model.constraints).solve("HIGHS")
    assert (result.cost, full) == pytest.approx((expected, expected), rel=1e-7)
    assert result.cost > ccopf.solve_opf(grid, region).cost


@pytest.mark.slow
@pytest.mark.parametrize("most_kept", [0, 30])
def test_keeping_few_factors_changes_nothing(most_kept, monkeypatch):
    grid = awkward_grid(1)
    region = regions.Temperature(ccopf.OrnsteinUhlenbeck({2: 3, 7: 3}, 1, {2: 0.2, 7: 3}), 0.01)
    expected = brute_force_cost(grid, region, MESHED, 1)
    monkeypatch.setattr(single_outages, "_MOST_KEPT", most_kept)
    result = ccopf.solve_opf(grid, region, n_1=ccopf.Security(MESHED))
    assert result.cost == pytest.approx(expected, rel=1e-7)


def test_a_list_of_outages_on_a_named_solver():
    grid, region, outages = awkward_grid(1), regions.Current(NOISE, 0.05), [1, 3, 4]
    result = ccopf.solve_opf(grid, region, n_1=ccopf.Security(outages), solver="HIGHS")
    assert result.cost == pytest.approx(brute_force_cost(grid, region, outages, 1), rel=1e-7)


@pytest.mark.slow
def test_optimal_shares_under_n_1_equal_the_full_model_and_hold_after_each_outage():
    grid = awkward_grid(1)
    region = regions.Individual(NOISE, 0.01, balancing="optimal")
    n_1 = ccopf.Security(MESHED)
    result, model = ccopf.solve_opf(grid, region, n_1=n_1), ccopf.build_opf(grid, region, n_1=n_1)
    full = cp.Problem(cp.Minimize(model.cost), model.constraints).solve("CLARABEL")
    fixed = regions.Individual(NOISE, 0.01, balancing=result.balancing)
    expected = brute_force_cost(grid, fixed, MESHED, 1)
    assert (result.cost, full) == pytest.approx((expected, expected), rel=2e-6)


def test_the_grids_emergency_ratings_and_the_price_of_a_pair():
    lines = [(1, 2, 0.1, 50, {"emergency_rating_mw": 60}), (1, 2, 0.1, 70)]
    grid = make_grid({1: 0, 2: 90}, lines, [(1, 99, 10), (2, 99, 25)])
    result = ccopf.solve_opf(grid, n_1=ccopf.Security(emergency="grid"))
    # After the loss of 2, branch 1 carries its emergency rating; a MW more would save 25 − 10.
    assert list(result.binding_outages.iloc[0]) == pytest.approx([2, 1, 60, 60, 0, 15])
    assert "Branch 2 has no emergency rating" in result.notes[0]


@pytest.mark.parametrize(
    ("region", "outages", "words"),
    [
        (regions.ConcentrationStar(NOISE), None, "no form for N-1"),
        (None, [99], "no branch 99"),
        (None, [2], "already out"),
    ],
)
def test_what_n_1_cannot_do_is_refused(region, outages, words):
    with pytest.raises(ccopf.InputError, match=words):
        ccopf.solve_opf(random_grid(0).without([2]), region, n_1=ccopf.Security(outages))
