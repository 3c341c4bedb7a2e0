"""The default balancing: real shares on dispatchable units, unless an outside grid absorbs."""

import re
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import ccopf
from ccopf import regions
from ccopf.regions.names import NAMES
from tests.grids import REGIONS, make_grid, random_grid

WIND = {"carrier": "wind"}
ERROR = ccopf.Gaussian({1: 10.0})
WIDEST = ("cantelli", "concentration-up")
PROCESS = ccopf.OrnsteinUhlenbeck({2: 3.0, 4: 2.0, 7: 4.0})


def wind_at_the_reference(min_mw=0.0, external=False):
    """The gas unit is behind the line, so an error at bus 1 must cross it."""
    units = [(1, 100, 0, WIND | {"min_mw": min_mw}), (2, 400, 50, {"min_mw": 0, "carrier": "gas"})]
    return make_grid({1: 0, 2: 300}, [(1, 2, 0.1, 105)], units, external=external)


def closed(seed, quadratic=False):
    grid = random_grid(seed, quadratic=quadratic)
    return grid.replace(buses=grid.buses.assign(external=False))


def test_the_error_crosses_the_line_to_the_only_unit_that_can_take_it():
    result = ccopf.verify(ccopf.solve_opf(wind_at_the_reference(), regions.Individual(ERROR, 0.01)))
    assert result.dispatch["share"].tolist() == [0, 1]
    assert result.flows["flow_mw"].item() == pytest.approx(105 - 10 * norm.isf(0.01))
    assert result.dispatch.loc[2, "reserve_mw"] == pytest.approx(10 * norm.isf(0.01 / 2))
    assert result.slack_reserve.empty


def test_a_reference_without_room_hides_no_risk():
    grid = wind_at_the_reference(min_mw=100)
    risk = ccopf.measure_risk(grid, ERROR, {1: 100, 2: -100}, event="static")
    assert risk.probability == pytest.approx(norm.sf(5 / 10))
    with pytest.raises(ccopf.InfeasibleError, match=r"smallest feasible p is 0\.309"):
        ccopf.solve_opf(grid, regions.Joint(ERROR, 1e-4))


def test_an_external_reference_absorbs_the_error_and_the_answer_says_so():
    result = ccopf.solve_opf(wind_at_the_reference(external=True), regions.Individual(ERROR, 0.01))
    assert result.cost == result.deterministic_cost
    assert not result.dispatch["share"].any()
    assert result.slack_reserve.loc[1, "needed_mw"] == pytest.approx(10 * norm.isf(0.01))
    assert not result.notes
    assert "outside grid" in result._repr_html_()


@pytest.mark.parametrize("rule", ["auto", "capacity", "optimal"])
@pytest.mark.parametrize("carrier", ["onwind", "Solar PV", "load", "load shedding"])
def test_wind_sun_and_shed_load_take_a_share_only_when_named(rule, carrier):
    units = [(1, 1000, 0, {"carrier": carrier}), (1, 200, 50, {"carrier": "gas"})]
    grid = make_grid({1: 100}, [], units, external=False)

    def shares(**named):
        region = regions.Individual(ERROR, 0.01, balancing=ccopf.Balancing(rule, **named))
        return ccopf.solve_opf(grid, region).dispatch["share"].tolist()

    assert shares() == [0, 1]
    assert shares(generators=[1]) == [1, 0]


def test_named_units_balance_even_beside_an_external_reference():
    region = regions.Individual(ERROR, 0.01, balancing=ccopf.Balancing("auto", generators=[2]))
    result = ccopf.solve_opf(wind_at_the_reference(external=True), region)
    assert result.flows["flow_mw"].item() == pytest.approx(105 - 10 * norm.isf(0.01))


def test_a_grid_with_nothing_to_dispatch_is_refused_and_both_remedies_work():
    grid = make_grid({1: 50}, [], [(1, 100, 0, WIND)], external=False)
    region = regions.Individual(ERROR, 0.01)
    with pytest.raises(ccopf.UnsupportedError, match=r"--balancing-generators.*external"):
        ccopf.solve_opf(grid, region)
    named = replace(region, balancing=ccopf.Balancing("auto", generators=[1]))
    assert ccopf.solve_opf(grid, named).dispatch["share"].item() == 1
    assert ccopf.solve_opf(grid.replace(buses=grid.buses.assign(external=True)), region).cost == 0


@pytest.mark.parametrize("solver", [None, "HIGHS"])
def test_one_island_leans_on_an_outside_grid_and_the_other_on_its_units(solver):
    lines, units = [(1, 2, 0.1, 60), (3, 4, 0.1, 60)], [(1, 99, 10), (2, 99, 30), (3, 80, 10)]
    grid = make_grid({1: 0, 2: 70, 3: 0, 4: 40}, lines, units)
    region = regions.Individual(ccopf.Gaussian({2: 2, 4: 3}), 0.01)
    result = ccopf.solve_opf(grid, region, solver=solver)
    assert result.dispatch["share"].tolist() == [0, 0, 1]
    assert result.flows.loc[1, "flow_mw"] == pytest.approx(60 - 2 * norm.isf(0.01))
    assert result.dispatch.loc[3, "reserve_mw"] == pytest.approx(3 * norm.isf(0.01 / 2))
    assert result.slack_reserve.index.tolist() == [1]
    again = ccopf.solve_opf(grid, replace(region, balancing=result.balancing))
    assert again.cost == pytest.approx(result.cost)


def test_the_shares_go_inversely_to_the_curvature_of_the_costs():
    units = [(1, 200, 10, {"cost_per_mw2h": curvature}) for curvature in (1, 3)]
    result = ccopf.solve_opf(
        make_grid({1: 200}, [], units, external=False), regions.Individual(ERROR, 0.01)
    )
    np.testing.assert_allclose(result.dispatch["share"], [0.75, 0.25], atol=1e-3)


def test_among_shares_of_equal_cost_the_unit_nearest_the_price_is_preferred():
    # Both are well within their limits: unit 1 at a corner of its cost, and unit 2 sets the price.
    points = pd.DataFrame({"generator": 1, "p_mw": [0, 100, 200], "cost_per_h": [0, 100, 9100]})
    units = [(1, 200, np.nan), (1, 200, 30)]
    grid = make_grid({1: 200}, [], units, external=False, cost_points=points)
    result = ccopf.solve_opf(grid, regions.Individual(ERROR, 0.01))
    np.testing.assert_allclose(result.dispatch["share"], [0, 1], atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_for_individual_it_costs_what_optimal_does(seed):
    auto, optimal, capacity = (
        ccopf.solve_opf(closed(seed, seed % 2), regions.Individual(PROCESS, 0.01, balancing=rule))
        for rule in ("auto", "optimal", "capacity")
    )
    assert auto.cost == pytest.approx(optimal.cost, rel=1e-5)
    assert auto.cost < capacity.cost


def laws():
    draws = np.random.default_rng(0).standard_t(6, (4000, 3)) * [2, 1.5, 3]
    diffusion = ccopf.Diffusion({2: lambda x: -x, 7: 0.0}, {2: 4.0, 7: lambda x: 3 + 0.1 * x})
    history = ccopf.History(pd.DataFrame(draws, columns=[2, 4, 7]))
    for name in NAMES:
        yield pytest.param(name, PROCESS, id=name)
    yield pytest.param("current", diffusion, id="diffusion", marks=pytest.mark.slow)
    for name in ("individual", "joint", "cvar", "cantelli"):
        yield pytest.param(name, history, id=f"{name}-history")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "noise"), [each for each in laws() if each.id != "deterministic"])
def test_every_region_and_law_holds_the_shares_and_their_reserves(name, noise):
    grid, region = closed(3), REGIONS[name](noise, 0.2 if name in WIDEST else 0.02)
    result = ccopf.solve_opf(grid, region)
    dispatch, units = result.dispatch, grid.generators
    assert dispatch["share"].sum() == pytest.approx(1)
    assert (dispatch["p_mw"] + dispatch["reserve_up_mw"] <= units["max_mw"] + 1e-6).all()
    assert (dispatch["p_mw"] - dispatch["reserve_down_mw"] >= units["min_mw"] - 1e-6).all()
    assert result.reserve_risk <= region.p * (1 + 1e-6)
    fixed = ccopf.solve_opf(grid, replace(region, balancing=result.balancing))
    assert fixed.cost == pytest.approx(result.cost, rel=1e-6)


@pytest.mark.parametrize("kind", [regions.Individual, regions.Temperature])
def test_a_cvxpy_model_and_another_solver_hold_the_same_shares(kind):
    grid, region = closed(3), kind(PROCESS, 0.01)
    result, model = ccopf.solve_opf(grid, region), ccopf.build_opf(grid, region)
    # HiGHS takes no cones, so the shares are numbers in both.
    cost = cp.Problem(cp.Minimize(model.cost), model.constraints).solve("HIGHS")
    other = ccopf.solve_opf(grid, region, solver="HIGHS")
    assert [cost, other.cost] == pytest.approx([result.cost] * 2, rel=1e-6)
    np.testing.assert_allclose(other.dispatch["share"], result.dispatch["share"], atol=1e-5)


def test_a_sweep_gives_the_closed_form_at_every_p():
    targets = np.array([1e-1, 1e-2, 1e-3])
    grid = wind_at_the_reference()
    points = ccopf.sweep(grid, ERROR, regions=["individual"], p=targets, verify=True).points
    wind_mw = 105 - 10 * norm.isf(points["p"])
    np.testing.assert_allclose(points["cost"], 50 * (300 - wind_mw))
    assert points["target_met"].all()


def two_narrow_units():
    """The line must carry 34 MW of its 50, and the unit behind it has little room for a share."""
    units = [(1, 200, 10, {"min_mw": 0}), (2, 66, 20, {"min_mw": 54})]
    return make_grid({1: 0, 2: 100}, [(1, 2, 0.1, 50)], units, external=False)


@pytest.mark.parametrize("kind", [regions.Individual, regions.Current, regions.Temperature])
def test_it_finds_a_dispatch_wherever_optimal_does(kind):
    grid, noise = two_narrow_units(), ccopf.OrnsteinUhlenbeck({2: 7.0})
    with pytest.raises(ccopf.InfeasibleError) as refusal:
        ccopf.solve_opf(grid, kind(noise, 1e-12, balancing="optimal"))
    edge = kind(noise, smallest_p(refusal), balancing="optimal")
    best = ccopf.solve_opf(grid, edge)
    assert ccopf.solve_opf(grid, replace(edge, balancing="auto")).cost >= best.cost * (1 - 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["individual", "joint", "current", "concentration-up"])
def test_the_smallest_feasible_p_works_when_followed(name):
    grid, noise = two_narrow_units(), ccopf.OrnsteinUhlenbeck({2: 7.0})
    with pytest.raises(ccopf.InfeasibleError) as refusal:
        ccopf.solve_opf(grid, REGIONS[name](noise, 1e-12))
    p = smallest_p(refusal)
    result = ccopf.solve_opf(grid, REGIONS[name](noise, p))
    assert result.dispatch["share"].sum() == pytest.approx(1)
    if name == "individual":
        # At its limit, unit 2 leaves the line 16 MW. A share would take more room than it frees.
        assert p == pytest.approx(norm.sf(16 / 7), rel=0.02)


def smallest_p(refusal):
    return float(re.search(r"smallest feasible p is \D*([\d.e-]+);", str(refusal.value))[1])
