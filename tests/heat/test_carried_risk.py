"""A schedule's risk of overheating, against simulations that share nothing with ccopf's."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import ccopf
from ccopf.regions import Deterministic, Temperature
from tests.grids import make_grid
from tests.heat.references import starting_at
from tests.history.series import ONE_LINE, persistent, timed

TWO_LINES = make_grid({1: 0, 2: 200}, [(1, 2, 0.1, 100)] * 2, [(1, 400, 10), (2, 400, 30)])
# Per √h, for errors that revert at a rate of 1 per hour.
VOLATILITY_MW = 20.0
NOISE = ccopf.OrnsteinUhlenbeck({2: VOLATILITY_MW * np.sqrt(-np.expm1(-2) / 2)}, 1.0, 1.0)
LOADS_MW = [96.0, 99, 96, 80, 99, 97]


def measured(grid, noise, loads_mw, step="15min", **options):
    """The line carries the whole load, up to its rating."""
    region = Deterministic(noise, horizon_h=0.25)
    load_mw = timed(loads_mw, [2], step)
    return ccopf.schedule(grid, region, load_mw=load_mw, event="temperature", **options).periods


def quarter(heat, flow_mw, rng, rating_mw=100, volatility_mw=VOLATILITY_MW, steps=40):
    """Θ after a quarter of an hour whose error starts at 0, and the share that overheats."""
    kept, cooled = np.exp(-0.25 / steps), np.exp(-0.5 / steps)
    push_mw = volatility_mw * np.sqrt((1 - kept**2) / 2)
    now_mw, is_hot = np.full(len(heat), float(flow_mw)), heat > 1
    for _ in range(steps):
        before_mw = now_mw
        now_mw = flow_mw + kept * (now_mw - flow_mw) + push_mw * rng.standard_normal(len(heat))
        heat = cooled * heat + (1 - cooled) * (before_mw**2 + now_mw**2) / 2 / rating_mw**2
        is_hot |= heat > 1
    return heat, is_hot.mean()


def simulated(flows_mw, start=np.nan, paths=40_000):
    rng, risks = np.random.default_rng(1), []
    heat = np.full(paths, (flows_mw[0] / 100) ** 2 if np.isnan(start) else start)
    for flow_mw in flows_mw:
        heat, risk = quarter(heat, flow_mw, rng)
        risks.append(risk)
    return np.array(risks)


def assert_agree(periods, expected, paths=40_000):
    error = np.sqrt(periods["standard_error"] ** 2 + (expected + 1 / paths) / paths)
    np.testing.assert_array_less(np.abs(periods["measured_risk"] - expected), 4 * error)


@pytest.mark.slow
@pytest.mark.parametrize("start", [np.nan, 0.6])
def test_each_period_has_the_heat_of_those_before(start):
    periods = measured(starting_at(ONE_LINE, start), NOISE, LOADS_MW)
    assert_agree(periods, simulated(LOADS_MW, start))


def test_errors_start_anew_after_each_horizon_of_a_long_period():
    periods = measured(ONE_LINE, NOISE, [94.0, 94, 90], "30min")
    assert_agree(periods, simulated([94, 94, 94, 94, 90])[::2])


def test_a_rare_risk_is_that_of_the_normal_law_which_small_errors_give_the_heat():
    """Θ is then linear in the errors. The last period is calm, so it is hottest at its start."""
    volatility_mw, flow_mw, count = 0.02, 99.98, 6
    noise = ccopf.OrnsteinUhlenbeck({2: volatility_mw}, 1.0, 0.0)
    found = measured(ONE_LINE, noise, [flow_mw] * count + [50]).iloc[-1]
    # A push at the time s of a period adds 2ν (1 − exp(−(T − s)/τ)) to Θ at its end.
    gains = 2 * flow_mw / 100 * -np.expm1(-np.linspace(0, 0.25, 1001) / 0.5) * volatility_mw / 100
    variance = np.trapezoid(gains**2, dx=0.25 / 1000) * np.exp(-np.arange(count)).sum()
    expected = norm.sf((1 - (flow_mw / 100) ** 2) / np.sqrt(variance))
    assert expected < 1e-10
    assert found["measured_risk"] == pytest.approx(expected, rel=0.2, abs=0)


def test_a_planned_schedule_holds_and_says_how_well():
    region = Temperature(NOISE, 0.05, 0.25)
    result = ccopf.schedule(ONE_LINE, region, load_mw=timed([200.0] * 4, [2], "15min"))
    expected = simulated(result.flows.iloc[:, 0].to_numpy())
    assert expected.max() < 0.05
    assert_agree(result.periods, expected)


@pytest.mark.slow
def test_an_outage_finds_the_heat_that_the_intact_grid_left():
    loads_mw, n_1 = [110.0, 110, 110], ccopf.Security(emergency=1.1)
    noise = ccopf.OrnsteinUhlenbeck({2: 120 * np.sqrt(-np.expm1(-2) / 2)}, 1.0, 1.0)
    periods = measured(starting_at(TWO_LINES, 0.9), noise, loads_mw, n_1=n_1)
    rng, heat, expected = np.random.default_rng(1), np.full(40_000, 0.9), []
    for load_mw in loads_mw:
        expected.append(quarter(heat / 1.1**2, load_mw, rng, 110, 120)[1])
        heat, _ = quarter(heat, load_mw / 2, rng, 100, 60)
    assert_agree(periods, np.array(expected))


def test_storage_counts_in_the_flows():
    battery = {"bus": [2], "discharge_mw": 20, "charge_mw": 0, "capacity_mwh": 99}
    grid = ONE_LINE.replace(storage=pd.DataFrame(battery | {"initial_mwh": 99, "cyclic": False}))
    assert_agree(measured(grid, NOISE, [116.0, 119, 116]), simulated([96, 99, 96]))


@pytest.mark.slow
def test_a_diffusion_carries_heat_too():
    noise = ccopf.Diffusion(drift={2: lambda x: -x}, noise={2: lambda x: VOLATILITY_MW + 0 * x})
    assert_agree(measured(ONE_LINE, noise, LOADS_MW, samples=10_000), simulated(LOADS_MW))


@pytest.mark.parametrize("start", [np.nan, 0.8])
@pytest.mark.parametrize("has_forecast", [False, True])
def test_a_history_gives_each_period_the_errors_that_came_before(has_forecast, start):
    values_mw = 10 * persistent(np.random.default_rng(0), 6000, 0.95)[:, 0]
    forecast = timed(np.zeros(6000), [2]) if has_forecast else None
    history = ccopf.History.from_output(timed(values_mw, [2]), forecast)
    periods = measured(starting_at(ONE_LINE, start), history, LOADS_MW)

    def heated(heat, first, flow_mw):
        """The quarter of an hour from each of the rows `first`, by the minute."""
        is_hot = heat > 1
        for row in np.arange(0.1, 3, 0.2):
            error_mw = np.interp(first + row, np.arange(6000), values_mw)
            error_mw -= 0 if has_forecast else values_mw[first]
            heat = heat + (((flow_mw - error_mw) / 100) ** 2 - heat) * -np.expm1(-1 / 30)
            is_hot |= heat > 1
        return heat, is_hot.mean()

    first = np.arange(5980)
    heat = np.full(len(first), (LOADS_MW[0] / 100) ** 2 if np.isnan(start) else start)
    if has_forecast and np.isnan(start):
        for back in range(60, 0, -3):
            heat, _ = heated(heat, first - back, LOADS_MW[0])
    for number, flow_mw in enumerate(LOADS_MW):
        heat, expected = heated(heat, first + 3 * number, flow_mw)
        assert periods["measured_risk"].iloc[number] == pytest.approx(expected, abs=0.005)


@pytest.mark.slow
def test_heat_crosses_the_chunks_and_a_resumed_run_is_the_same(tmp_path):
    loads_mw = [60.0] * 18 + [99] * 6 + [80, 99]
    first, again = (
        measured(ONE_LINE, NOISE, loads_mw, checkpoints=tmp_path, workers=workers)
        for workers in (2, 1)
    )
    assert_agree(first, simulated(loads_mw))
    assert first["measured_risk"].iloc[24] > 0.05
    assert first.equals(again)
