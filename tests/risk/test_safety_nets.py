"""The checks and corrections that keep a measured risk honest. Each test fails without its own."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import ccopf
from ccopf import CcopfWarning, regions
from ccopf.core.notes import warn
from ccopf.opf import assess as verification
from ccopf.opf.assess import Assessment
from ccopf.risk.estimators import current, sampling, screening, temperature
from ccopf.risk.estimators import sampling as steps
from ccopf.risk.estimators.process import overheats
from ccopf.risk.estimators.sampling import Estimate, Plan, Sampler, estimate
from ccopf.risk.margins import flow_errors_for, gaussian_margins
from ccopf.risk.result import Question
from tests.grids import make_grid
from tests.risk.references import agree, one_line, passage_probability

# The cheap generator is behind the only line, so the line is as full as its region allows.
CONGESTED = make_grid({1: 0, 2: 150}, [(1, 2, 0.1, 100)], [(1, 300, 10), (2, 100, 40)])
INDIVIDUAL = regions.Individual(ccopf.Gaussian({2: 4.0}), 1e-3)


def margins_on(grid, noise, injections):
    return gaussian_margins(flow_errors_for(grid, noise, 1.0, "slack"), injections)


def brownian(loading, sigma):
    """`one_line`, with the errors given as a diffusion."""
    grid, _, injections = one_line(loading, sigma)
    return grid, ccopf.Diffusion({2: lambda x: 0 * x}, {2: 100 * sigma}), injections


def test_lines_that_memory_leaves_out_are_in_the_interval(monkeypatch):
    monkeypatch.setattr(screening, "_MOST_LINES", 1)
    monkeypatch.setattr(screening, "_MOST_NUMBERS", 1)
    grid = make_grid({1: 0, 2: 0, 3: 0}, [(2, 1, 0.1, 100), (3, 1, 0.1, 100)])
    noise, chance = ccopf.Gaussian({2: 10.0, 3: 10.0}), norm.sf(3)
    with pytest.warns(CcopfWarning, match="Too many lines"):
        risk = ccopf.measure_risk(grid, noise, {1: -140, 2: 70, 3: 70})
    assert (risk.probability, risk.left_out) == pytest.approx((chance, chance))
    assert risk.interval[0] < 1 - (1 - chance) ** 2 < risk.interval[1]
    assert not risk.converged


def test_a_spent_budget_is_told(monkeypatch):
    monkeypatch.setattr(sampling, "_MOST_SAMPLES", 10_000)
    with pytest.warns(CcopfWarning, match="ended with its budget of 10,000 samples, at a relative"):
        risk = ccopf.simulate_risk(*one_line(0.7, 0.1))
    assert (risk.stopped, risk.converged) == ("budget", False)


@pytest.mark.parametrize(
    ("call", "event", "case"),
    [
        (ccopf.measure_risk, "current", one_line(0.7, 0.1)),
        (ccopf.measure_risk, "temperature", one_line(0.7, 0.1)),
        (ccopf.simulate_risk, "current", one_line(0.9, 0.1)),
        (ccopf.simulate_risk, "temperature", one_line(0.9, 0.1)),
        (ccopf.simulate_risk, "current", brownian(0.9, 0.1)),
    ],
)
def test_too_few_time_steps_never_count_as_converged(call, event, case, monkeypatch):
    monkeypatch.setattr(steps, "MOST_STEPS", 8)
    monkeypatch.setattr("ccopf.risk.estimators.overheating._UNSEEN", 1e-4)
    with pytest.warns(CcopfWarning, match="may be biased beyond its error"):
        risk = call(*case, event=event, samples=2000, relative_error=0.5)
    assert risk.standard_error < 0.5 * risk.probability
    assert not risk.converged


def test_doubts_lead_the_notes():
    grid, noise, injections = one_line(0.7, 0.1)
    found = replace(Estimate.exact(0.5, "A remark."), doubts=("A doubt.",))
    question = Question(grid, "static", 1.0, 0.5, Plan(None, 0))
    risk = question.answer(found, ccopf.rank_lines(grid, noise, injections))
    assert risk.notes == ("A doubt.", "A remark.")


def test_equal_weights_prove_no_certainty():
    found = estimate(Sampler(np.ones, 1, np.log(0.01)), Plan(100, 0))
    # Equal weights are given the relative error √0.5 / n, as if half a sample had differed.
    assert found.standard_error == pytest.approx(0.01 * 0.5**0.5 / 100)
    assert found.interval[0] < 0.01 < found.interval[1]


@pytest.mark.parametrize("values", [np.zeros, np.ones])
def test_equal_hits_prove_no_certainty(values):
    found = estimate(Sampler(values, 1), Plan(100, 0))
    # The error of half a hit in 100, and Clopper and Pearson's interval for none.
    assert found.standard_error == pytest.approx((0.005 * 0.995 / 100) ** 0.5)
    assert np.ptp(found.interval) == pytest.approx(1 - 0.025 ** (1 / 100))


def test_weights_that_are_all_zero_prove_nothing():
    found = estimate(Sampler(np.zeros, 1, np.log(0.01)), Plan(100, 0))
    assert (found.interval, found.standard_error) == ((0, 1), pytest.approx(0.01))


def test_an_estimate_stays_a_probability_and_its_interval_never_closes_on_zero():
    large = estimate(Sampler(np.ones, 1, np.log(3.0)), Plan(100, 0))
    assert (large.probability, *large.interval) == (1, 1, 1)
    assert estimate(Sampler(np.ones, 1, -2000.0), Plan(100, 0)).interval[1] > 0


@pytest.mark.parametrize("case", [one_line, brownian])
@pytest.mark.parametrize("event", ["current", "temperature"])
@pytest.mark.parametrize(
    ("loading", "reason"), [(1.01, "is over"), (1.0, "is at"), (1 - 1e-8, "is at")]
)
def test_a_path_that_starts_at_the_rating_overloads_for_certain(case, event, loading, reason):
    risk = ccopf.simulate_risk(*case(loading, 0.1), event=event, samples=10)
    assert (risk.probability, risk.method) == (1, "exact")
    assert f"Branch 1 {reason} its rating" in risk.notes[0]


def test_at_the_horizon_only_a_line_that_no_error_moves_overloads_for_certain():
    assert ccopf.measure_risk(*one_line(1.1, 0.0), samples=10).method == "exact"
    assert ccopf.measure_risk(*one_line(1.0, 0.0), event="current").probability == 0
    for loading in (1.0, 1.1):
        assert agree(ccopf.measure_risk(*one_line(loading, 0.1)), norm.cdf((loading - 1) / 0.1))


@pytest.mark.parametrize("call", [ccopf.measure_risk, ccopf.simulate_risk])
def test_crossings_between_nodes_count(call):
    risk = call(*one_line(0.85, 0.1, reversion_per_h=0.0), event="current", samples=20_000)
    # The reflection principle, 1.5 deviations from the rating.
    assert agree(risk, 2 * norm.sf(1.5))


def test_crossings_between_a_diffusions_nodes_count_in_both_directions(monkeypatch):
    monkeypatch.setattr("ccopf.risk.estimators.diffusion._FEWEST_STEPS", 2)
    risk = ccopf.simulate_risk(*brownian(0.0, 0.5), event="current", samples=20_000)
    # The reflection principle on both sides, 2 deviations from the rating.
    assert agree(risk, 4 * norm.sf(2))


def test_a_reverting_path_sags_between_nodes(monkeypatch):
    monkeypatch.setattr(current, "equal_steps", lambda span_h, _: (np.full(8, span_h / 8), ()))
    risk = ccopf.measure_risk(*one_line(0.6, 0.1, 1.0, 3.0), event="current", samples=20_000)
    assert risk.probability == pytest.approx(passage_probability(0.6, 0.1, 1, 3, 600), rel=0.05)


def test_a_line_that_heats_at_once_also_overheats_between_nodes():
    moves = np.random.default_rng(0).normal(0, 0.1 / 4, (16, 20_000, 1))
    loadings = 0.85 + np.vstack([0 * moves[:1], moves.cumsum(axis=0)])
    hot = overheats(
        loadings, np.array([0.85]), np.full((16, 1), 1e6), np.full((16, 1, 1), 0.025**2)
    )
    # The reflection principle. 0.01 is four standard errors of 20,000 paths.
    assert hot.mean() == pytest.approx(2 * norm.sf(1.5), abs=0.01)


@pytest.mark.parametrize("rate_per_h", [0.0, 5.0, 300.0])
@pytest.mark.parametrize("loading", [0.5, 0.7])
def test_the_screening_bound_is_a_bound(loading, rate_per_h):
    line = margins_on(*one_line(loading, 0.1, 1.0, rate_per_h))
    bound = np.exp(screening.log_passage_bound(line, 1 - line.loading)).item()
    assert passage_probability(loading, 0.1, 1, rate_per_h, 600) < bound <= 1


def test_the_screening_bound_allows_for_the_drift_that_sites_of_unequal_rates_leave():
    """Two sites cancel at first, so the flow has no noise of its own and moves by drift alone."""
    grid = make_grid({1: 0, 2: 0, 3: 0}, [(2, 1, 0.1, 100), (3, 2, 0.1, 0)])
    std_mw, rates = {2: 10 * (1 - np.exp(-2)) ** 0.5, 3: 10 / 50**0.5}, {2: 1.0, 3: 50.0}
    noise = ccopf.OrnsteinUhlenbeck(std_mw, 1.0, rates, correlation=np.array([[1, -1], [-1, 1]]))
    case = grid, noise, {1: -80, 2: 80, 3: 0}
    line = margins_on(*case)
    bound = np.exp(screening.log_passage_bound(line, 1 - line.loading)).item()
    assert ccopf.measure_risk(*case, event="current", samples=1000).interval[1] < bound


def test_screening_reports_the_sum_of_what_it_drops():
    line = margins_on(*one_line(0.7, 0.1))
    lines, bounds = line[np.zeros(4, dtype=int)], np.log([0.004, 0.5, 0.004, 0.004])
    screened = screening.screen(lines, bounds, np.log(0.01))
    # Two of the small chances fit into the 0.01 that may be left out.
    assert (len(screened.kept), screened.left_out) == (2, pytest.approx(0.008))


def test_a_line_can_overheat_with_its_flow_reversed(monkeypatch):
    grid, noise, injections = one_line(0.0, 0.3, reversion_per_h=0.0)
    line = margins_on(grid, noise, injections)
    monkeypatch.setattr(screening, "_MOST_LINES", 0)
    monkeypatch.setattr(screening, "_MOST_NUMBERS", 0)
    question = Question(grid, "temperature", 1.0, 1e-9, Plan(None, 0))
    one_way = np.exp(screening.log_passage_bound(line, np.ones(1))).item()
    assert temperature.screen_lines(line, question).left_out == pytest.approx(2 * one_way)


def test_concentration_promises_nothing_beyond_the_rating():
    levels = ccopf.concentration_bounds(*one_line(1.5, 0.1), samples=100).levels
    assert levels["probability_bound"].tolist() == [1, 1, 1]


@pytest.fixture
def measurements(monkeypatch):
    """The seed and the result of each risk that a study measures."""
    made = []

    def measure_risk(*arguments, **options):
        made.append((options["seed"], ccopf.measure_risk(*arguments, **options)))
        return made[-1][1]

    monkeypatch.setattr(verification, "measure_risk", measure_risk)
    return made


def test_calibration_reports_samples_that_its_search_has_not_seen(measurements):
    result = ccopf.calibrate(CONGESTED, INDIVIDUAL, seed=7)
    *search, (seed, fresh) = measurements
    assert (seed, result.risk) == (7, fresh)
    assert {seed for seed, _ in search}.isdisjoint([7])


def test_calibration_aims_below_p_and_keeps_the_target():
    result = ccopf.calibrate(CONGESTED, INDIVIDUAL)
    # Calibration aims at exp(−7 · 0.02) p = 0.87 p, and stops within 2% of that.
    assert 0.84e-3 < norm.sf((100 - result.flows["flow_mw"].item()) / 4) < 0.9e-3
    assert result.region.target_p == ccopf.verify(result).target_p == 1e-3


def test_a_calibration_that_fresh_samples_refute_says_so(monkeypatch):
    def measure_risk(grid, *arguments, **options):
        tighter = grid.scale_ratings(0.95) if options["seed"] == 0 else grid
        return ccopf.measure_risk(tighter, *arguments, **options)

    monkeypatch.setattr(verification, "measure_risk", measure_risk)
    with pytest.warns(CcopfWarning, match="On fresh samples the calibrated dispatch misses p"):
        assert ccopf.calibrate(CONGESTED, INDIVIDUAL).target_met is False


def test_the_warnings_of_a_calibrations_trials_are_not_the_answers(monkeypatch):
    def measure_risk(*arguments, **options):
        warn("A trial." if options["seed"] else "The answer.")
        return ccopf.measure_risk(*arguments, **options)

    monkeypatch.setattr(verification, "measure_risk", measure_risk)
    notes = ccopf.calibrate(CONGESTED, INDIVIDUAL).notes
    assert ("A trial." in notes, "The answer." in notes) == (False, True)


def test_a_target_is_missed_below_the_whole_interval_and_met_above_the_estimate():
    risk = replace(ccopf.measure_risk(*one_line(0.7, 0.1)), probability=0.2, interval=(0.1, 0.3))
    verdicts = [Assessment(risk, p).is_met for p in (0.09, 0.1, 0.15, 0.25)]
    assert verdicts == [False, None, None, True]


def test_verification_warns_of_a_missed_target():
    noise = ccopf.OrnsteinUhlenbeck({2: 4.0})
    result = ccopf.solve_opf(CONGESTED, regions.Individual(noise, 1e-3))
    assert ccopf.verify(result).target_met
    with pytest.warns(CcopfWarning, match="The target is missed"):
        assert ccopf.verify(result, event="current").target_met is False


def test_verification_uses_the_shares_that_the_opf_chose():
    result = ccopf.solve_opf(CONGESTED, replace(INDIVIDUAL, balancing="optimal"))
    sigma_mw = 4 * result.dispatch["share"].iloc[0]
    assert sigma_mw < 3.9
    risk = ccopf.verify(result).risk
    assert risk.lines["sigma"].item() == pytest.approx(sigma_mw / 100, abs=1e-6)
