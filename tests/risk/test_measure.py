"""Importance sampling against closed forms, the backward equation and brute force."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from scipy.stats import multivariate_normal

import ccopf
from ccopf import InputError, measure_risk
from ccopf.risk.estimators import overheating, sampling, screening
from ccopf.risk.estimators import sampling as steps
from tests.grids import make_grid, reference
from tests.risk.references import (
    agree,
    brute_force,
    mesh,
    mesh_noise,
    one_line,
    passage_probability,
    sensitivities,
)

EVENTS = ("static", "current", "temperature")


@pytest.mark.parametrize("row", list(reference("one_line_probabilities").itertuples()), ids=str)
def test_one_line_meets_the_reference(row):
    case = one_line(row.loading, row.sigma, row.horizon_h, row.reversion_per_h)
    result = measure_risk(
        *case, event=row.event, horizon_h=row.horizon_h, thermal_h=row.thermal_h, samples=20_000
    )
    # Tighter than the 10% that the table asks for. The sampling error is about 0.5%.
    assert result.probability == pytest.approx(row.probability, rel=0.06, abs=0)


@pytest.mark.parametrize("distance", [0.1, 2, 6, 37])
@pytest.mark.parametrize(("event", "factor"), [("static", 1), ("current", 2)])
def test_brownian_motion_follows_the_reflection_principle(event, factor, distance):
    result = measure_risk(*one_line(1 - distance / 100, 0.01, reversion_per_h=0), event=event)
    assert agree(result, factor * ndtr(-distance))
    assert result.standard_error < 0.01 * result.probability


@pytest.mark.parametrize(
    ("loading", "sigma", "horizon_h", "rate"),
    [(0.7, 0.1, 1, 2), (-0.5, 0.1, 1, 0.3), (0, 0.3, 1, 1), (0.99, 0.1, 1, 1), (0.6, 0.1, 24, 1)],
)
def test_current_solves_the_backward_equation(loading, sigma, horizon_h, rate):
    case = one_line(loading, sigma, horizon_h, rate)
    result = measure_risk(*case, event="current", horizon_h=horizon_h, samples=20_000)
    assert agree(result, passage_probability(abs(loading), sigma, horizon_h, rate, cells=800))


def test_a_line_without_thermal_inertia_overheats_with_its_current():
    result = measure_risk(*one_line(0.6, 0.1), event="temperature", thermal_h=1e-9, samples=10_000)
    assert agree(result, passage_probability(0.6, 0.1, 1, 1, cells=800))


def test_overheating_far_out_has_the_decay_rate_of_the_temperature_region():
    grid, noise, _ = one_line(0, 0.01)
    flow_mw = ccopf.regions.Temperature(noise, 1e-290).limits(grid)["upper_mw"].iloc[0]
    result = measure_risk(grid, noise, {1: -flow_mw, 2: flow_mw}, event="temperature")
    assert result.converged
    # The region fixes only the exponent. The factor before it is below 1; 1e-3 is a loose floor.
    assert 1e-293 < result.probability < 1e-290


@pytest.mark.parametrize("event", EVENTS)
@pytest.mark.parametrize("loading", [0.5, 0.61])
def test_a_chance_beyond_floating_point_is_bounded(event, loading):
    result = measure_risk(*one_line(loading, 0.01), event=event, samples=200)
    # The true chances are smaller than 1e-305, below which ccopf gives only that bound.
    assert result.probability < 1e-305 <= result.interval[1] < 1e-304
    assert result.converged
    assert not result.notes


@pytest.mark.slow
@pytest.mark.parametrize("event", EVENTS)
@pytest.mark.parametrize("kind", ["singular", "unequal", "unequal and singular"])
def test_a_mesh_agrees_with_brute_force(event, kind):
    grid, injections = mesh()
    noise = mesh_noise(kind)
    result = measure_risk(grid, noise, injections, event=event)
    assert result.method == "importance sampling"
    assert agree(result, *brute_force(grid, noise, injections, event, paths=12_000, steps=150))


@pytest.mark.slow
@pytest.mark.parametrize("event", EVENTS)
@pytest.mark.parametrize("kind", ["independent", "unequal and correlated"])
def test_a_mesh_agrees_closely_with_brute_force(event, kind):
    grid, injections = mesh()
    noise = mesh_noise(kind)
    result = measure_risk(grid, noise, injections, event=event, samples=50_000)
    assert agree(result, *brute_force(grid, noise, injections, event, paths=100_000, steps=200))


@pytest.mark.parametrize("balancing", ["slack", "uniform"])
def test_static_risk_is_the_normal_integral(balancing):
    grid, injections = mesh()
    noise = mesh_noise("unequal and correlated")
    per_mw = sensitivities(grid, noise.buses)
    if balancing == "uniform":
        for island, sites in (("abcd", slice(3)), ("xy", slice(3, 4))):
            per_mw[:, sites] -= sensitivities(grid, island).mean(axis=1, keepdims=True)
    flows = ccopf.power_flow(grid, injections)
    loading = (flows["flow_mw"] / flows["rating_mw"]).to_numpy()
    normal = multivariate_normal(
        loading, per_mw @ noise.covariance(1) @ per_mw.T, allow_singular=True, seed=0
    )
    exact = 1 - normal.cdf(np.ones(6), lower_limit=-np.ones(6))
    assert agree(measure_risk(grid, noise, injections, balancing=balancing), exact, 1e-5)


def test_lines_that_cross_together_count_once():
    grid = make_grid({1: 0, 2: 0}, [(2, 1, 0.1, 25), (1, 2, 0.1, 25)] * 2)
    result = measure_risk(grid, *one_line(0.5, 0.1)[1:], event="current")
    assert agree(result, passage_probability(0.5, 0.1, 1, 1, cells=800))


@pytest.mark.parametrize("event", ["current", "temperature"])
def test_a_flow_that_is_smooth_in_time(event):
    """Two sites take the same shocks in opposite directions, and differ only in reversion."""
    grid = make_grid({1: 0, 2: 0, 3: 0}, [(1, 2, 0.1, 100), (2, 3, 0.1, 0)])
    std_mw = {2: 20 * np.sqrt(-np.expm1(-2) / 2), 3: 20 * np.sqrt(-np.expm1(-8) / 8)}
    noise = ccopf.OrnsteinUhlenbeck(std_mw, 1, {2: 1, 3: 4}, correlation=2 * np.eye(2) - 1)
    flow_mw = 85 if event == "current" else 92
    injections = {1: flow_mw, 2: -flow_mw, 3: 0}
    result = measure_risk(grid, noise, injections, event=event)
    assert agree(result, *brute_force(grid, noise, injections, event, paths=30_000, steps=100))


@pytest.mark.slow
@pytest.mark.parametrize(("loading", "thermal_h"), [(0.8, 0.5), (0.95, 5), (0.6, 0.02)])
def test_finer_steps_do_not_move_the_temperature_estimate(loading, thermal_h, monkeypatch):
    options = {"event": "temperature", "thermal_h": thermal_h, "samples": 100_000}
    coarse = measure_risk(*one_line(loading, 0.1), **options)
    monkeypatch.setattr(overheating, "_UNSEEN", overheating._UNSEEN / 16)
    fine = measure_risk(*one_line(loading, 0.1), **options, seed=1)
    low, high = coarse.interval
    # The interval must be narrow, or the next line would show nothing.
    assert high / low < 1.04
    assert low - 2 * fine.standard_error < fine.probability < high + 2 * fine.standard_error


class TestAtTheLimit:
    @pytest.mark.parametrize("loading", [1, 1 + 9e-7, 1 - 9e-7, -1])
    def test_a_line_that_the_noise_reaches(self, loading):
        found = [measure_risk(*one_line(loading, 0.1), event=e).probability for e in EVENTS]
        # At its rating, a line ends above it half the time, and passes it at once for certain.
        assert found == pytest.approx([0.5, 1, 1])

    @pytest.mark.parametrize("event", EVENTS)
    @pytest.mark.parametrize(
        ("rating_mw", "over_mw", "expected"),
        [(50, 0, 0), (50, 4e-5, 0), (0.1, 2e-6, 0), (50, 0.01, 1)],
    )
    def test_a_line_that_it_does_not_reach(self, event, rating_mw, over_mw, expected):
        grid = make_grid({1: 0, 2: 0, 3: 0}, [(1, 2, 0.1, 0), (1, 3, 0.1, rating_mw)])
        injections = {1: rating_mw + over_mw, 2: 0, 3: -rating_mw - over_mw}
        result = measure_risk(grid, ccopf.OrnsteinUhlenbeck({2: 10}), injections, event=event)
        assert (result.probability, *result.interval) == (expected,) * 3
        assert result.lines["probability"].tolist() == [expected]

    def test_an_overloaded_line_may_recover_by_the_horizon(self):
        found = [measure_risk(*one_line(1.1, 0.1), event=e).probability for e in EVENTS]
        assert found == pytest.approx([ndtr(1), 1, 1])

    def test_overheating_just_short_of_the_limit_needs_short_first_steps(self):
        case = one_line(0.999, 0.1)
        result = measure_risk(*case, event="temperature")
        assert agree(result, *brute_force(*case, "temperature", paths=3000, steps=5000))


class TestSampling:
    @pytest.mark.parametrize("event", EVENTS)
    def test_the_seed_and_count_fix_the_answer(self, event):
        grid, injections = mesh()
        calls = []

        def measure(seed):
            return measure_risk(
                *(grid, mesh_noise("independent"), injections),
                event=event,
                samples=777,
                seed=seed,
                progress=lambda *done: calls.append(done),
            )

        first = measure(3)
        assert (first.samples, first.stopped, calls[-1]) == (777, "samples", (777, 777))
        assert first.probability == measure(3).probability != measure(4).probability

    @pytest.mark.parametrize("event", EVENTS)
    def test_nearby_dispatches_share_their_draws(self, event):
        grid, injections = mesh()
        noise, injections = mesh_noise("independent"), pd.Series(injections)
        results = [
            measure_risk(grid, noise, injections * scale, event=event, samples=2000)
            for scale in np.linspace(0.9, 0.902, 5)
        ]
        bends = np.diff([result.probability for result in results], 2)
        # With fresh draws each time, a second difference would be about √6 standard errors.
        assert np.abs(bends).max() < 0.7 * results[0].standard_error

    def test_it_stops_at_the_relative_error(self):
        result = measure_risk(*one_line(0.7, 0.1), event="current", relative_error=0.003)
        assert (result.stopped, result.converged) == ("relative error", True)
        # The lower end shows that it does not sample far more than it needs.
        assert 0.002 < result.standard_error / result.probability <= 0.003

    def test_it_says_when_the_budget_ends_first(self, monkeypatch):
        monkeypatch.setattr(sampling, "_MOST_SAMPLES", 12_000)
        with pytest.warns(ccopf.CcopfWarning, match="budget of 12,000"):
            result = measure_risk(*one_line(0.7, 0.1), event="current", relative_error=1e-4)
        assert (result.stopped, result.converged, result.samples) == ("budget", False, 12_000)

    def test_it_says_when_the_steps_are_too_long(self, monkeypatch):
        monkeypatch.setattr(steps, "MOST_STEPS", 32)
        result = measure_risk(*one_line(0.6, 0.1, 24), event="current", horizon_h=24, samples=100)
        assert "may be biased" in result.notes[0]
        assert not result.converged


def star(count, rating_mw):
    """So many lines from one hub, each to a site of its own with a deviation of 1 MW."""
    leaves = range(1, count + 1)
    lines = [(0, leaf, 0.1, rating) for leaf, rating in zip(leaves, rating_mw, strict=True)]
    grid = make_grid(dict.fromkeys(range(count + 1), 0), lines)
    return grid, ccopf.OrnsteinUhlenbeck(dict.fromkeys(leaves, 1.0))


class TestScreening:
    @pytest.mark.parametrize("event", EVENTS)
    def test_the_bound_covers_what_is_left_out(self, event):
        both = measure_risk(*star(2, [3, 7]), event=event)
        alone = measure_risk(*star(1, [7]), event=event)
        assert 0 < alone.probability <= both.left_out * (1 + 1e-9) < 1e-3 * both.probability

    def test_lines_beyond_the_memory_limit_widen_the_interval(self, monkeypatch):
        monkeypatch.setattr(screening, "_MOST_LINES", 10)
        monkeypatch.setattr(screening, "_MOST_NUMBERS", 0)
        with pytest.warns(ccopf.CcopfWarning, match="Too many lines"):
            result = measure_risk(*star(20, [5] * 20))
        # 20 lines in two directions, each 5 deviations from its rating.
        assert result.interval[0] < 40 * ndtr(-5) < result.interval[1]
        assert not result.converged

    @pytest.mark.slow
    @pytest.mark.parametrize("event", EVENTS)
    def test_thousands_of_sites_fit_in_bounded_memory(self, event):
        grid, noise = star(4000, [5] * 10 + [30] * 3990)
        tracemalloc.start()
        result = measure_risk(grid, noise, event=event, samples=2000)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        # Less than one dense matrix of lines by sites.
        assert peak < 4000 * 4000 * 8
        alone = measure_risk(*star(1, [5]), event=event)
        assert agree(result, 10 * alone.probability, 10 * alone.standard_error)


def test_a_grid_without_ratings_has_no_risk():
    for event in EVENTS:
        result = measure_risk(*star(2, [0, 0]), event=event)
        assert result.probability == 0
        assert "No branch has a rating" in result.notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"event": "thermal"}, "no event 'thermal'"),
        ({"samples": 0}, "samples is 0"),
        ({"samples": 1e4}, "whole number"),
        ({"seed": -1}, "seed is -1"),
        ({"relative_error": 5}, "relative error is 5"),
        ({"horizon_h": 0}, "horizon is 0"),
        ({"thermal_h": float("nan")}, "thermal constant"),
        ({"balancing": "optimal"}, "once an OPF has chosen"),
    ],
)
def test_bad_options_are_named(options, message):
    grid, noise, injections = one_line(0.5, 0.1)
    grid = grid.replace(generators=pd.DataFrame({"bus": [1], "max_mw": 100.0}))
    with pytest.raises(InputError, match=message):
        measure_risk(grid, noise, injections, **options)


def test_the_noise_must_suit_the_question():
    grid, _, injections = one_line(0.5, 0.1)
    with pytest.raises(InputError, match="paths in time"):
        measure_risk(grid, ccopf.Gaussian({2: 10}), injections, event="current")
    with pytest.raises(InputError, match="simulate_risk"):
        measure_risk(grid, pd.DataFrame({2: [1.0]}), injections)
    with pytest.raises(InputError, match="no uncertain sites"):
        measure_risk(grid, None, injections)
