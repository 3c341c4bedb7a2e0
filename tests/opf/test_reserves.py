"""Reserves cover both directions together, for the region's own event, under every law."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import ccopf
from ccopf import regions
from tests.grids import make_grid
from tests.risk.references import passage_probability

# The cheap unit wants its upper limit and the dear one its lower, so both sides of a reserve bind.
TIGHT = make_grid({1: 0, 2: 100}, [(1, 2, 0.1, 500)], [(1, 100, 10), (2, 100, 50)], external=False)


def held_mw(result):
    """The fall and the rise of the total error that the reserves cover."""
    return result.dispatch[["reserve_up_mw", "reserve_down_mw"]].sum().to_numpy()


def one_sided_passage(level_mw, std_mw, rate_per_h):
    """P(an Ornstein-Uhlenbeck error passes the level within 1 h), with the other side far away."""
    scale_mw = 20 * std_mw
    line = 1 - level_mw / scale_mw, std_mw / scale_mw, 1.0, rate_per_h
    # The error of the grid of cells falls with their width squared.
    return (4 * passage_probability(*line, 601) - passage_probability(*line, 301)) / 3


def drifting_passage(level, drift, volatility):
    """P(a Brownian motion with a drift passes the level within 1 h)."""
    reflected = np.exp(2 * drift * level / volatility**2) * norm.sf((level + drift) / volatility)
    return norm.sf((level - drift) / volatility) + reflected


def test_a_linear_diffusion_holds_what_the_backward_equation_asks():
    diffusion = ccopf.Diffusion({2: lambda error: -error}, {2: 3.0})
    result = ccopf.solve_opf(TIGHT, regions.Current(diffusion, 1e-3, balancing="capacity"))
    std_mw = 3 * np.sqrt((1 - np.exp(-2)) / 2)
    chances = [one_sided_passage(level_mw, std_mw, 1.0) for level_mw in held_mw(result)]
    # The reserves are simulated, and keep four standard errors of about 7% to spare.
    assert all(0.5 * 5e-4 < chance < 5e-4 for chance in chances)
    assert result.reserve_risk == pytest.approx(sum(chances), rel=0.2)


def test_reserves_follow_a_skewed_law_up_and_down():
    # dX = (10 + X) · 0.2 dW makes ln(1 + X / 10) a Brownian motion with the drift −0.2² / 2.
    noise = ccopf.Diffusion({2: 0.0}, {2: lambda error: 0.2 * (10 + error)})
    result = ccopf.solve_opf(TIGHT, regions.Current(noise, 1e-3, balancing="capacity"))
    fall, rise = held_mw(result)
    level, drift = np.array([-np.log(1 - fall / 10), np.log(1 + rise / 10)]), np.array([1, -1]) / 50
    chances = drifting_passage(level, drift, 0.2)
    assert all(0.5 * 5e-4 < chance < 5e-4 for chance in chances)
    # The rise is the longer side, and the only one that binds.
    assert result.reserve_risk == pytest.approx(chances[1], rel=0.2)
    assert result.dispatch.loc[1, "p_mw"] == pytest.approx(100 - rise / 2)


@pytest.mark.parametrize("p", [0.1, 1e-3, 1e-9])
@pytest.mark.parametrize(("kind", "parts"), [(regions.Joint, 2), (regions.Temperature, 4)])
def test_the_two_sides_share_p_and_a_brownian_path_doubles_each(kind, parts, p):
    brownian = ccopf.OrnsteinUhlenbeck({2: 5.0}, reversion_per_h=0.0)
    result = ccopf.verify(ccopf.solve_opf(TIGHT, kind(brownian, p, balancing="capacity")))
    np.testing.assert_allclose(held_mw(result), 5 * norm.isf(p / parts))
    assert result.reserve_risk == pytest.approx(p)
    assert result.target_met


@pytest.mark.parametrize("kind", [regions.Individual, regions.Current])
def test_a_given_reserve_p_is_for_each_side_at_the_horizon(kind):
    region = kind(ccopf.OrnsteinUhlenbeck({2: 5.0}), 1e-3, reserve_p=0.02)
    np.testing.assert_allclose(held_mw(ccopf.solve_opf(TIGHT, region)), 5 * norm.isf(0.02))


@pytest.mark.parametrize("rate_per_h", [0.3, 1.0, 5.0, 30.0])
@pytest.mark.parametrize("p", [0.05, 1e-3, 1e-6])
def test_a_reverting_error_passes_its_reserve_just_less_often_than_asked(p, rate_per_h):
    noise = ccopf.OrnsteinUhlenbeck({2: 5.0}, reversion_per_h=rate_per_h)
    fall_mw, _ = held_mw(ccopf.solve_opf(TIGHT, regions.Current(noise, p)))
    assert 0.8 * p / 2 < one_sided_passage(fall_mw, 5.0, rate_per_h) <= p / 2


@pytest.mark.parametrize("correlation", [-0.8, 0.0, 0.8])
def test_a_sum_of_unequal_correlated_errors_against_simulation(correlation):
    std_mw, rates, p = np.array([5.0, 3.0]), np.array([0.2, 6.0]), 0.1
    matrix = np.array([[1, correlation], [correlation, 1]])
    noise = ccopf.OrnsteinUhlenbeck({1: 5.0, 2: 3.0}, 1.0, {1: 0.2, 2: 6.0}, correlation=matrix)
    result = ccopf.solve_opf(TIGHT, regions.Current(noise, p, balancing="capacity"))

    steps, paths, rng = 150, 30_000, np.random.default_rng(0)
    strength = std_mw * np.sqrt(2 * rates / -np.expm1(-2 * rates))
    both = np.add.outer(rates, rates)
    intensity = np.outer(strength, strength) * matrix
    root = np.linalg.cholesky(intensity * -np.expm1(-both / steps) / both)
    errors_mw, farthest_mw = np.zeros((paths, 2)), np.zeros(paths)
    for _ in range(steps):
        errors_mw = errors_mw * np.exp(-rates / steps) + rng.standard_normal((paths, 2)) @ root.T
        farthest_mw = np.maximum(farthest_mw, np.abs(errors_mw.sum(axis=1)))
    # Between two steps, a path gets 0.5826 of a step's deviations further.
    rate = (farthest_mw + 0.5826 * np.linalg.norm(root.sum(axis=0)) > held_mw(result)[0]).mean()
    assert result.reserve_risk == pytest.approx(p, rel=1e-3)
    assert 0.75 * p < rate < p + 3 * np.sqrt(p / paths)


def test_on_a_history_a_path_that_returns_still_counts():
    # Each hour has four steps. Its error peaks after one, and is back near 0 at the end.
    peaks_mw = np.random.default_rng(0).normal(0, 5, 3000)
    levels = 50 + np.outer(peaks_mw, [0, 1, 0, 0]).ravel()
    times = pd.date_range("2024-01-01", periods=len(levels), freq="15min")
    history = ccopf.History.from_output(pd.DataFrame({2: levels}, times))
    result = ccopf.solve_opf(TIGHT, regions.Current(history, 0.05, confidence=0.5))
    windows = np.lib.stride_tricks.sliding_window_view(levels, 5)
    changes_mw, (fall_mw, rise_mw) = windows - windows[:, :1], held_mw(result)
    rates = [(changes_mw.min(axis=1) < -fall_mw).mean(), (changes_mw.max(axis=1) > rise_mw).mean()]
    assert rates == pytest.approx([0.025, 0.025], rel=0.05)


@pytest.mark.parametrize("volatility", [0.3, 0.7])
def test_a_strongly_skewed_rise_is_not_cut_short_by_the_steps_in_time(volatility):
    noise = ccopf.Diffusion({2: 0.0}, {2: lambda error: volatility * (1 + error)})
    _, rise = held_mw(ccopf.solve_opf(TIGHT, regions.Current(noise, 1e-6)))
    chance = drifting_passage(np.log(1 + rise), -(volatility**2) / 2, volatility)
    assert 0.4 * 5e-7 < chance < 5e-7
