"""Caps that the OPF chooses on a history."""

from itertools import pairwise

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.lib.stride_tricks import sliding_window_view

import ccopf
from ccopf.regions import Current, Individual, Joint, Temperature
from tests.farms.physics import (
    export_grid,
    loadings,
    mean_cost,
    overload_rate,
    shortfall_rate,
    wind_errors,
    windy_grid,
)
from tests.grids import make_grid
from tests.history.series import persistent, timed

P = 2e-2
GRID = windy_grid(0)
ERRORS = wind_errors(GRID, 1, 4000)
HISTORY = ccopf.History(ERRORS)


def worst_side_rate(loading):
    return max((side * loading > 1 + 1e-6).mean(axis=0).max() for side in (-1, 1))


def test_a_farm_just_below_its_lines_rating_is_capped_there_and_not_curtailed():
    grid = export_grid(103)
    grid = grid.replace(generators=grid.generators.set_axis(["G", "W"]))
    errors = wind_errors(grid, 0, 4000)
    result = ccopf.solve_opf(grid, Joint(ccopf.History(errors), P))
    assert result.farms.loc["W", ["p_mw", "cap_mw"]].tolist() == pytest.approx([100, 103], abs=0.05)
    spilt_mw = (np.minimum(errors["W"], 50) - 3).clip(lower=0).mean()
    assert result.spill_cost == pytest.approx(30 * spilt_mw, rel=0.1)
    assert result.cost == pytest.approx(30 * 100 + result.spill_cost)


@pytest.mark.parametrize("balancing", ["auto", "capacity", "optimal", "slack"])
def test_joint_keeps_p_on_its_history(balancing):
    result = ccopf.solve_opf(GRID, Joint(HISTORY, P, balancing=balancing))
    assert result.farms["cap_mw"].notna().any()
    assert overload_rate(result, ERRORS) <= P
    assert shortfall_rate(result, ERRORS) <= P


def test_auto_sees_that_caps_can_be_cheaper_than_shares_that_hedge():
    """Where the dear unit takes much of a fall, only rises load the line, and caps stop those."""
    farms = [(bus, 85, 0, {"carrier": "wind", "capacity_mw": 200.0}) for bus in (1, 2)]
    lines = [(1, 2, 0.04, 0), (1, 3, 0.08, 260), (2, 3, 0.08, 0)]
    grid = make_grid(
        {1: 40, 2: 20, 3: 690}, lines, [(1, 450, 18), (3, 500, 55), *farms], external=False
    )
    grid = grid.replace(generators=grid.generators.set_axis(["G0", "G1", "W0", "W1"]))
    errors = pd.DataFrame(3 * np.random.default_rng(0).standard_t(2.5, (20000, 2)))
    history = ccopf.History(errors.clip(-80, 80).set_axis(["W0", "W1"], axis=1))
    auto, by_capacity = (
        ccopf.solve_opf(grid, Joint(history, 1e-3, balancing=rule)) for rule in ("auto", "capacity")
    )
    assert 0 < auto.cost_of_uncertainty <= by_capacity.cost_of_uncertainty + 1e-6


def test_individual_keeps_p_on_each_side_and_calibration_for_all_lines():
    region = Individual(HISTORY, P)
    assert P / 4 < worst_side_rate(loadings(ccopf.solve_opf(GRID, region), ERRORS)) <= P
    calibrated = ccopf.calibrate(GRID, region)
    assert P / 4 < overload_rate(calibrated, ERRORS) <= P


def test_the_measured_risk_is_the_count_with_the_caps():
    result, fresh = ccopf.solve_opf(GRID, Joint(HISTORY, P)), wind_errors(GRID, 2, 5000)
    risk = ccopf.measure_risk(
        GRID, ccopf.History(fresh), result.injections, balancing=result.balancing
    )
    assert risk.probability == pytest.approx(overload_rate(result, fresh))
    assert risk.probability > 0


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Current, Temperature])
def test_paths_keep_p_on_each_side(kind):
    farms, steps = ERRORS.columns, 3
    levels = timed(55 + 12 * persistent(np.random.default_rng(0), 4000, 0.9, 4), farms)
    region = kind(ccopf.History.from_output(levels), P, steps / 12, thermal_h=0.1)
    result = ccopf.solve_opf(GRID, region)
    windows = sliding_window_view(levels.to_numpy(), steps + 1, axis=0)
    changes = windows - windows[:, :, :1]
    at_steps = np.array(
        [loadings(result, pd.DataFrame(x, columns=farms)) for x in changes.T.swapaxes(1, 2)]
    )
    if kind is Current:
        rate = max(worst_side_rate(at_steps.max(axis=0)), worst_side_rate(at_steps.min(axis=0)))
    else:
        heat = hottest = at_steps[0] ** 2
        for before, after in pairwise(at_steps):
            for share in (np.arange(20) + 0.5) / 20:
                flow = before + share * (after - before)
                heat = flow**2 + (heat - flow**2) * np.exp(-1 / 12 / 20 / 0.1)
                hottest = np.maximum(hottest, heat)
        rate = (hottest > 1 + 1e-4).mean(axis=0).max()
    assert P / 4 < rate <= P
    assert result.farms["cap_mw"].notna().any()


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Individual, Joint])
def test_the_caps_protect_the_lines_after_each_outage(kind):
    grid = GRID.scale_ratings(1.7)
    result = ccopf.solve_opf(grid, kind(HISTORY, P), n_1=True)
    assert len(result.binding_outages)
    for lost in grid.branches.index:
        assert worst_side_rate(loadings(result, ERRORS, lost)) <= P
        assert kind is Individual or overload_rate(result, ERRORS, lost) <= P


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Individual, Joint])
def test_a_named_solver_and_a_users_model_cost_what_the_engine_does(kind):
    region = kind(HISTORY, P)
    result = ccopf.solve_opf(GRID, region)
    assert ccopf.solve_opf(GRID, region, solver="HIGHS").cost == pytest.approx(
        result.cost, rel=1e-4
    )
    model = ccopf.build_opf(GRID, region)
    assert cp.Problem(cp.Minimize(model.cost), model.constraints).solve("HIGHS") == pytest.approx(
        result.cost
    )
    assert model.cap_mw == pytest.approx(result.dispatch["cap_mw"].to_numpy(), nan_ok=True)
    own = ccopf.build_opf(GRID)
    constraints = own.constraints + region.constraints(GRID, own.flow_mw)
    cost = cp.Problem(cp.Minimize(own.cost), constraints).solve("HIGHS")
    assert cost == pytest.approx(result.cost - result.spill_cost)


def test_without_caps_only_curtailed_farms_are_held():
    farms = ccopf.solve_opf(GRID, Joint(HISTORY, P, caps=False)).farms
    capped = farms.dropna()
    assert len(capped)
    assert capped["cap_mw"].to_numpy() == pytest.approx(capped["p_mw"].to_numpy())
    assert capped.index.tolist() == farms.query("curtailed_mw > 0").index.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("farms", [4, 40])
def test_chosen_caps_never_cost_more_and_fresh_draws_keep_p(farms, seed):
    grid = windy_grid(seed, farms)
    past, fresh = wind_errors(grid, seed, 4000), wind_errors(grid, 100 + seed, 20_000)
    chosen, held = (
        ccopf.solve_opf(grid, Joint(ccopf.History(past), P, caps=caps)) for caps in (True, False)
    )
    assert mean_cost(chosen, fresh) <= mean_cost(held, fresh) * (1 + 1e-9)
    for result in (chosen, held):
        # Three standard errors of the fresh count.
        assert overload_rate(result, fresh) <= P + 3 * np.sqrt(P / len(fresh))
        assert shortfall_rate(result, fresh) <= P + 3 * np.sqrt(P / len(fresh))


def test_a_sweep_passes_the_choice_on():
    costs = [
        ccopf.sweep(GRID, HISTORY, regions="joint", p=P, horizon_h=1, caps=caps).points["cost"][0]
        for caps in (True, False)
    ]
    assert costs[0] < costs[1]
