"""Farms in schedules: their caps, their forecast, and risks that are held out."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import ccopf
from ccopf import regions
from tests.commands import run
from tests.grids import make_grid
from tests.schedule.test_schedule import battery, by_time

WIND = {"carrier": "wind", "capacity_mw": 200}


def farm_grid(rating=100, gas=None, **options):
    """A farm at bus 1, behind one line. Bus 2 has the load, and gas at 50."""
    units = [(1, 100, 0, WIND), (2, 400, 50, gas or {})]
    grid = make_grid({1: 0, 2: 250}, [(1, 2, 0.1, rating)], units, 2, False, **options)
    return grid.replace(generators=grid.generators.rename({1: "farm", 2: "gas"}))


LINKS = {
    "unlinked": {},
    "ramps": {"gas": {"ramp_up_mw_per_h": 1000}},
    "storage": {"storage": battery(charge_mw=0)},
}


def past(rows=4000, seed=0, ahead=()):
    """The output misses a forecast of 50 MW by a deviation of 2 MW, and one of 150 by 10."""
    rng = np.random.default_rng(seed)
    level = rng.choice([50.0, 150.0], rows)
    output = level + rng.normal(size=rows) * np.where(level < 100, 2, 10)
    return by_time({"farm": output}), by_time({"farm": np.append(level, ahead)})


@pytest.mark.parametrize("link", LINKS)
def test_a_curtailed_farm_is_held_and_a_free_one_has_reserves(link):
    region = regions.Joint(ccopf.Renewables(0.05), 0.01)
    available = by_time({"farm": [0, 60, 180]})
    result = ccopf.schedule(farm_grid(**LINKS[link]), region, available_mw=available)
    np.testing.assert_allclose(result.dispatch["farm"], [0, 60, 100], atol=1e-4)
    np.testing.assert_allclose(result.caps["farm"][1:], [np.nan, 100], atol=1e-4)
    np.testing.assert_allclose(result.reserve_up["gas"], [0, 3 * norm.isf(0.005), 0], atol=1e-6)
    np.testing.assert_allclose(result.periods["curtailed_mwh"], [0, 0, 80], atol=1e-4)
    assert result.periods["measured_risk"].max() < 1e-9
    assert (result.target_met, "cap_mw" in " ".join(result.notes)) == (True, True)
    flows = result.tables()["flows"]
    assert flows[["from_bus", "to_bus", "rating_mw"]].iloc[0].tolist() == [1, 2, 100]
    np.testing.assert_allclose(flows["margin_mw"], [100, 40, 0], atol=1e-4)


@pytest.mark.parametrize("kind", [regions.Deterministic, regions.Temperature])
def test_a_held_farm_heats_no_line_in_later_periods(kind):
    region, available = kind(ccopf.Renewables(0.05), 0.01), by_time({"farm": [180, 180]})
    result = ccopf.schedule(farm_grid(), region, available_mw=available, event="temperature")
    np.testing.assert_allclose(result.caps["farm"], 100, atol=1e-3)
    assert result.periods["measured_risk"].max() < 1e-9


def test_a_calm_span_has_no_margins():
    region = regions.Joint(ccopf.Renewables(0.1), 0.01)
    result = ccopf.schedule(farm_grid(), region, available_mw=by_time({"farm": [0, 0]}))
    assert (result.cost, result.target_met) == (pytest.approx(2 * 250 * 50), True)
    assert not result.reserve_up.to_numpy().any()


def test_a_farm_that_the_ramps_curtail_is_held():
    grid = farm_grid(rating=300, gas={"ramp_down_mw_per_h": 50})
    region = regions.Individual(ccopf.Renewables(0.05), 0.01)
    tables = {"available_mw": by_time({"farm": [0, 150]})}
    result = ccopf.schedule(grid, region, **tables)
    np.testing.assert_allclose(result.dispatch["gas"], [250, 200], atol=1e-5)
    assert (result.caps["farm"].iloc[1], result.target_met) == (pytest.approx(50), True)
    model = ccopf.build_schedule(grid, region, **tables)
    cost = cp.Problem(cp.Minimize(model.cost), model.constraints).solve(cp.HIGHS)
    assert (cost, model.cap_mw[1, 0]) == pytest.approx((result.cost, 50))


def test_shares_go_to_units_that_can_ramp():
    slow = {"ramp_up_mw_per_h": 1, "ramp_down_mw_per_h": 1}
    units = [(1, 300, 10, slow), (1, 300, 11)]
    grid = make_grid({1: 0, 2: 0}, [(1, 2, 0.1, 500)], units, external=False)
    region = regions.Individual(ccopf.Gaussian({2: 10}), 0.01)
    result = ccopf.schedule(grid, region, load_mw=by_time({2: [100, 100, 100]}))
    assert result.target_met
    held = result.reserve_up[1] + result.reserve_down[1]
    assert (held.to_numpy()[1:] + held.to_numpy()[:-1]).max() <= 2 + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("link", LINKS)
def test_a_day_ahead_is_planned_on_the_forecast_with_errors_of_its_level(link):
    history = ccopf.History.from_output(*past(ahead=[50, 150]))
    grid, region = farm_grid(rating=155, **LINKS[link]), regions.Joint(history, 0.05)
    result = ccopf.schedule(grid, region)
    np.testing.assert_allclose(result.dispatch["farm"], [50, 150], atol=1e-4)
    low_mw, high_mw = result.reserve_up["gas"]
    assert norm.sf([low_mw / 2, high_mw / 10]).max() <= 0.05
    assert low_mw < high_mw / 2
    # A third of the errors would overload the line, so the cap is just below its rating.
    assert 154.5 < result.caps["farm"].iloc[1] <= 155
    assert (result.held_out, result.target_met) == (True, True)
    model = ccopf.build_schedule(grid, region)
    cost = cp.Problem(cp.Minimize(model.cost), model.constraints).solve(cp.HIGHS)
    assert cost == pytest.approx(result.cost, rel=1e-5)


def test_reserves_on_a_history_count_against_ramps():
    history = ccopf.History.from_output(*past(ahead=[150, 150, 150]))
    grid = farm_grid(rating=300, gas={"ramp_up_mw_per_h": 25})
    result = ccopf.schedule(grid, regions.Joint(history, 0.05))
    gas, up, down = (
        table["gas"].to_numpy()
        for table in (result.dispatch, result.reserve_up, result.reserve_down)
    )
    assert ((gas + up)[1:] - (gas - down)[:-1]).max() == pytest.approx(25, abs=0.5)
    assert ((gas + up)[1:] - (gas - down)[:-1]).max() <= 25 + 1e-5
    assert not len(result.relaxed)


def test_a_hard_period_does_not_cost_its_neighbours_their_target():
    history = ccopf.History.from_output(*past(ahead=[150, 150, 50]))
    grid = farm_grid(rating=300, gas={"ramp_up_mw_per_h": 5, "max_mw": 204})
    result = ccopf.schedule(grid, regions.Joint(history, 0.05), verify=False)
    assert result.periods["relaxed"].tolist() == [False, False, True]
    # The last hour's gas has 4 MW to spare, and most of that is reserve.
    assert 3 < result.reserve_up["gas"].iloc[2] <= 4


def test_the_heat_that_a_history_carries_is_held_out_too():
    output = by_time({1: np.random.default_rng(2).normal(size=1200) * np.geomspace(1, 9, 1200)})
    grid = make_grid({1: 0, 2: 150}, [(1, 2, 0.1, 100)], [(1, 200, 10), (2, 200, 50)], reference=2)
    region = regions.Temperature(ccopf.History.from_output(output), 0.05, confidence=0.5)
    result = ccopf.schedule(grid, region, load_mw=by_time({2: [150, 150]}))
    single = ccopf.verify(ccopf.solve_opf(grid, region)).risk
    assert result.periods["measured_risk"].iloc[0] == pytest.approx(single.probability)
    assert result.held_out


def test_the_forecast_serves_the_periods_of_other_tables_unless_the_power_is_given():
    output, forecast = past()
    region = regions.Deterministic(ccopf.History.from_output(output, forecast))
    grid, load = farm_grid(rating=300), by_time({2: [250, 250]}, "2h")
    planned = ccopf.schedule(grid, region, load_mw=load, verify=False).dispatch["farm"]
    np.testing.assert_allclose(planned, forecast["farm"].to_numpy()[:4].reshape(2, 2).mean(axis=1))
    given = ccopf.schedule(grid, region, available_mw=by_time({"farm": [7, 8]}), verify=False)
    np.testing.assert_allclose(given.dispatch["farm"], [7, 8])
    with pytest.raises(ccopf.InputError, match="forecast does not cover"):
        ccopf.schedule(grid, region, load_mw=load.shift(-1, "2h"))


def test_the_command_plans_on_a_forecast_beyond_the_output(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ccopf.save_grid(farm_grid(rating=300), "grid")
    for name, table in zip(("output", "forecast"), past(ahead=[60, 140]), strict=True):
        table.to_csv(f"{name}.csv", index_label="time")
    outcome = run("schedule grid --history output.csv --forecast forecast.csv --no-verify --json")
    assert outcome.json["cost"] == pytest.approx((190 + 110) * 50)


@pytest.mark.slow
@pytest.mark.parametrize("link", LINKS)
def test_the_risk_on_a_history_is_held_out(link):
    # Each part of the history has errors of another size, so its own do not tell the others'.
    errors = pd.DataFrame(
        {1: np.random.default_rng(1).normal(size=1500) * np.geomspace(1, 9, 1500)}
    )
    grid = make_grid({1: 0, 2: 150}, [(1, 2, 0.1, 100)], [(1, 200, 10), (2, 200, 50)], reference=2)
    region = regions.Joint(ccopf.History(errors), 0.05, confidence=0.5, balancing="slack")
    single = ccopf.verify(ccopf.solve_opf(grid, region))
    assert single.risk.probability != (single.flows["flow_mw"][1] + errors[1] > 100 + 1e-6).mean()
    if link == "ramps":
        grid = grid.replace(generators=grid.generators.assign(ramp_up_mw_per_h=1000))
    grid = grid.replace(storage=battery(charge_mw=0)) if link == "storage" else grid
    result = ccopf.schedule(grid, region, load_mw=by_time({2: [150, 150]}))
    np.testing.assert_allclose(result.periods["measured_risk"], single.risk.probability)
    assert result.summary()["risk"]["held_out"]


def test_the_held_out_risk_is_that_of_the_flow_that_the_ramps_allow():
    errors = pd.DataFrame({1: np.random.default_rng(1).normal(size=1500)})
    units = [(1, 200, 10, {"ramp_up_mw_per_h": 10}), (2, 200, 50)]
    grid = make_grid({1: 0, 2: 0}, [(1, 2, 0.1, 100)], units, reference=2)
    region = regions.Individual(ccopf.History(errors), 0.05, balancing="slack")
    result = ccopf.schedule(grid, region, load_mw=by_time({2: [20, 150]}))
    assert not result.periods["measured_risk"].any()


def test_the_error_of_a_farm_behind_a_link_reaches_the_lines():
    links = pd.DataFrame({"from_bus": [3], "to_bus": [1], "min_mw": [0], "max_mw": [200]})
    units = [(3, 100, 0, WIND), (1, 300, 45), (2, 400, 50)]
    grid = make_grid({1: 0, 2: 250, 3: 0}, [(1, 2, 0.1, 150)], units, 2, False, links=links)
    balancing = ccopf.Balancing(shares={3: 1})
    region = regions.Individual(ccopf.Renewables(0.05), 0.01, balancing=balancing)
    result = ccopf.schedule(grid, region, available_mw=by_time({1: [100, 60]}))
    np.testing.assert_allclose(result.flows[1], 150 - norm.isf(0.01) * np.array([5, 3]))
    np.testing.assert_allclose(result.periods["measured_risk"], 0.01, rtol=0.05)
