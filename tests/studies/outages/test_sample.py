"""Monte Carlo over outages, against enumeration and closed forms."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

import ccopf
from ccopf import GaussianOutages, InputError, ShockOutages, sample_shedding
from ccopf.shedding.study.statistics import Measures, describe, sample_bounds, weibull_fit
from tests.grids import make_grid
from tests.shedding_grids import five_line_grid, plain_shed, series_grid


def assert_means(study, expected):
    table = study.statistics
    assert (abs(table["mean_mw"] - expected) < 4 * table["mean_error_mw"]).all()


def enumerated(grid, q, covariance):
    """The mean and deviation of the shed, over all shocks and all lone failures."""
    strike = covariance / ((1 - q) ** 2 + covariance)
    alone = 1 - (1 - q) / (1 - strike) ** 2
    lines, chance = grid.branches, {}
    for struck, own in product(product([0, 1], repeat=4), product([0, 1], repeat=5)):
        ends = zip(lines.index, lines["from_bus"], lines["to_bus"], own, strict=True)
        lost = tuple(line for line, a, b, x in ends if x or struck[a - 1] or struck[b - 1])
        odds = [*np.where(struck, strike, 1 - strike), *np.where(own, alone, 1 - alone)]
        chance[lost] = chance.get(lost, 0) + np.prod(odds)
    shed, weights = np.array([plain_shed(grid, lost) for lost in chance]), list(chance.values())
    return shed @ weights, np.sqrt(np.cov(shed, aweights=weights, ddof=0))


@pytest.mark.slow
def test_five_lines_against_enumeration():
    grid, covariances = five_line_grid(), (0, 0.03)
    study = sample_shedding(
        grid, outages=[ShockOutages(0.1, c) for c in covariances], samples=10_000, workers=1
    )
    means, deviations = np.transpose([enumerated(grid, 0.1, c) for c in covariances])
    assert_means(study, means)
    table = study.statistics
    assert (abs(table["std_mw"] - deviations) < 4 * table["std_error_mw"]).all()
    by_bus = study.buses["mean_mw"].groupby("covariance").sum()
    assert by_bus.to_numpy() == pytest.approx(table["mean_mw"].to_numpy())


@pytest.mark.slow
@pytest.mark.parametrize("kind", [ShockOutages, GaussianOutages])
def test_correlation_lowers_the_shed_behind_two_lines_in_series(kind):
    models = [kind({1: 0.1, 2: 0.2}, covariance) for covariance in (0, 0.03, 0.07)]
    study = sample_shedding(series_grid(), outages=models, samples=20_000, workers=1)
    assert_means(study, 0.1 + 0.2 - 0.1 * 0.2 - study.statistics.index.to_numpy())


@pytest.mark.slow
@pytest.mark.parametrize("kind", [ShockOutages, GaussianOutages])
def test_correlation_raises_the_shed_on_a_grid_that_survives_one_outage(kind):
    grid = make_grid({1: 0, 2: 10}, [(1, 2, 0.1, 10)] * 2, [(1, 10, 1)])
    models = [kind(0.1, covariance, buses=[2]) for covariance in (0, 0.03, 0.07)]
    study = sample_shedding(grid, outages=models, samples=20_000, workers=1)
    assert_means(study, 10 * (0.1**2 + study.statistics.index.to_numpy()))
    assert study.statistics["mean_mw"].is_monotonic_increasing


def test_each_sample_is_the_single_solve_of_the_models_outages():
    grid, model = five_line_grid(), ShockOutages(0.3, 0.05)
    options = {"voll_per_mwh": {2: 5, 3: 1, 4: 2}, "max_angle_deg": 3}
    study = sample_shedding(grid, outages=model, samples=15, seed=4, **options)
    failed = model.sample(grid, 15, seed=4)
    for row in study.samples.itertuples():
        lost = failed.columns[failed.loc[row.sample]]
        single = ccopf.solve_shedding(grid, outages=lost, **options)
        assert row.outages == ";".join(map(str, lost))
        assert (row.shed_mw, row.cost_per_h) == pytest.approx((single.shed_mw, single.cost_per_h))


@pytest.mark.parametrize("kind", [ccopf.regions.Individual, ccopf.regions.Joint])
def test_an_empty_region_is_counted_and_never_as_zero(kind):
    grid = make_grid({1: 0, 2: 100}, [(1, 2, 0.1, 60)] * 2, [(1, 500, 1)])
    region = kind(ccopf.Gaussian({2: 30}), p=0.01)
    with pytest.warns(ccopf.CcopfWarning, match="cannot be met in"):
        study = sample_shedding(grid, region, outages=ShockOutages(0.3), samples=200)
    one_lost = study.samples["outages"].isin(["1", "2"])
    assert study.samples["shed_mw"].isna().equals(one_lost)
    assert set(study.samples["cause"][one_lost]) == {"empty"}
    summary, others = study.summary(), study.samples["shed_mw"][~one_lost]
    assert summary["infeasible"] == one_lost.sum()
    assert summary["mean_mw"] == pytest.approx(others.mean())
    worst = (others.sum() + 100 * one_lost.sum()) / 200
    assert summary["mean_if_infeasible_lose_all_mw"] == pytest.approx(worst)
    assert "cannot be met" in study._repr_html_()


def test_a_region_that_is_always_empty_has_no_statistics():
    region = ccopf.regions.Individual(ccopf.Gaussian({3: 99}))
    study = sample_shedding(series_grid(), region, outages=ShockOutages(0), samples=5)
    assert study.statistics.filter(regex="^(mean|std|risk)_mw").isna().all(axis=None)
    assert study.bounds["accuracy_mw"].isna().all()
    assert "too few" in study._repr_html_()


def test_tail_measures_by_hand():
    found = describe(np.arange(100.0), 500, Measures(tail=0.05, aversion=2))
    # The values 0 to 99 have the mean 49.5 and this sample deviation. The worst five average 97.
    # Chebyshev's factor is √(1 / 0.05), and Cantelli's √(0.95 / 0.05).
    std = np.sqrt(100 * 101 / 12)
    assert (found["value_at_risk_mw"], found["conditional_value_at_risk_mw"]) == (94, 97)
    assert found["risk_mw"] == pytest.approx(49.5 + 2 * std)
    assert found["value_at_risk_chebyshev_mw"] == pytest.approx(49.5 + std * 20**0.5)
    assert found["value_at_risk_cantelli_mw"] == pytest.approx(49.5 + std * 19**0.5)
    assert found["shed_probability"] == 0.99


def test_samples_without_any_shed_leave_room_for_some():
    found = describe(np.zeros(1000), 500, Measures())
    assert found["mean_high_mw"] == pytest.approx(500 * found["shed_probability_high"])
    # With no hit in n samples, the 95% interval ends near −ln(0.025) / n = 3.69 / n.
    assert found["mean_high_mw"] == pytest.approx(500 * 3.69 / 1000, rel=0.01)


def test_intervals_cover_and_errors_match_the_spread():
    """Half the samples are 0 and half are exponential with mean 1."""
    rng = np.random.default_rng(0)
    runs = [
        describe(rng.exponential(size=2000) * (rng.random(2000) < 0.5), 99, Measures())
        for _ in range(200)
    ]
    # E X² = 1, so the variance is 0.75; and P(X > x) = exp(−x) / 2 is 0.05 at ln 10.
    truths = {"mean{}_mw": 0.5, "std{}_mw": 0.75**0.5, "shed_probability{}": 0.5}
    for name, truth in (truths | {"value_at_risk{}_mw": np.log(10)}).items():
        covered = [run[name.format("_low")] <= truth <= run[name.format("_high")] for run in runs]
        # Three standard errors of a share of 200.
        assert np.mean(covered) == pytest.approx(0.95, abs=0.045)
    others = [
        "risk{}_mw",
        "conditional_value_at_risk{}_mw",
        "weibull_shape{}",
        "weibull_scale{}_mw",
    ]
    for name in [*truths, *others]:
        error = np.mean([run[name.format("_error")] for run in runs])
        # Three standard errors of a deviation from 200 runs.
        assert np.std([run[name.format("")] for run in runs]) == pytest.approx(error, rel=0.15)


def test_sample_bounds_go_both_ways():
    bounds = sample_bounds(1000, 5, 100, Measures())
    # For N = 1,000, s = 5, D = 100, δ = 0.05 and ε = 1 MW. Chebyshev: D / √(4δN) and D² / (4δε²).
    # The deviation: D / (8δN)^¼ and D⁴ / (8δε⁴).
    assert bounds["mean, Chebyshev"] == pytest.approx((7.071, 50_000), abs=1e-3)
    assert bounds["deviation, if normal"] == pytest.approx((100 / 400**0.25, 250_000_000))
    # s √(2L / N) + 7DL / (3(N − 1)), with L = ln(4 / δ).
    assert bounds["mean, Bernstein"][0] == pytest.approx(0.4681 + 1.0235, abs=1e-3)
    for name, (_, needed) in bounds.items():
        assert 0.999 < sample_bounds(needed, 5, 100, Measures())[name][0] <= 1 + 1e-12


def test_weibull_fit_against_scipy():
    values = 40 * np.random.default_rng(0).weibull(0.8, 300)
    shape, _, scale = stats.weibull_min.fit(values, floc=0)
    found = weibull_fit(values)
    assert (found["weibull_shape"], found["weibull_scale_mw"]) == pytest.approx(
        (shape, scale), 1e-4
    )
    assert np.isnan(weibull_fit(np.full(9, 3.0))["weibull_shape"])


def test_other_measures_need_no_new_samples():
    study = sample_shedding(five_line_grid(), outages=ShockOutages(0.2), samples=200)
    median = study.assess(tail=0.5).summary()["value_at_risk_mw"]
    assert median == np.sort(study.samples["shed_mw"])[99] < study.summary()["value_at_risk_mw"]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"samples": 0}, "number of samples"),
        ({"seed": -1}, "seed"),
        ({"workers": 0}, "workers"),
        ({"workers": 2, "scheduler": "unused"}, "only one"),
        ({"outages": [1, 2]}, "use solve_shedding"),
        ({"outages": [ShockOutages(), GaussianOutages()]}, "twice"),
    ],
)
def test_bad_input(options, complaint):
    with pytest.raises(InputError, match=complaint):
        sample_shedding(series_grid(), **options)


@pytest.mark.parametrize(("count", "confidence"), [(7, 0.95), (200, 0.9), (5000, 0.99)])
def test_intervals_are_those_of_scipy(count, confidence):
    from ccopf.shedding.study import statistics

    shed_mw, measures = np.arange(-2.0, count - 2).clip(min=0), statistics.Measures(0.1, confidence)
    exact = stats.binomtest(count - 3, count).proportion_ci(confidence)
    found = statistics._any_shed(shed_mw, confidence)
    assert (found["shed_probability_low"], found["shed_probability_high"]) == pytest.approx(exact)
    low, _ = stats.binom.interval(confidence, count, 0.9)
    assert statistics._tail(shed_mw, 1e4, measures)["value_at_risk_low_mw"] == shed_mw[int(low) - 1]
    _, high = stats.t.interval(confidence, count - 1, shed_mw.mean(), stats.sem(shed_mw))
    assert statistics._moments(shed_mw, 1e4, measures)["mean_high_mw"] == pytest.approx(high)
