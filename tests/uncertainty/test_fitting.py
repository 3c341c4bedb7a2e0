import re
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from ccopf import InputError, fit_sites

RATES = np.array([0.3, 1.0, 6.0])
VOLATILITY = np.array([20.0, 5.0, 60.0])
CORRELATION = np.array([[1, 0.6, 0.7], [0.6, 1, 0.1], [0.7, 0.1, 1]])
STEP_H = 0.25


def dated(values):
    times = pd.date_range("2024-01-01", periods=len(values), freq=pd.Timedelta(hours=STEP_H))
    return pd.DataFrame(values, times)


def simulate(seed, steps, rates=RATES, volatility=VOLATILITY, correlation=CORRELATION):
    """Exact samples of dX = −γ X dt + dB, after a start that is thrown away."""
    both = rates[:, None] + rates
    covariance = np.outer(volatility, volatility) * correlation * -np.expm1(-both * STEP_H) / both
    shocks = np.random.default_rng(seed).multivariate_normal(0 * rates, covariance, steps + 200)
    paths = [
        lfilter([1], [1, -np.exp(-rate * STEP_H)], shocks[:, i]) for i, rate in enumerate(rates)
    ]
    return dated(np.transpose(paths)[200:])


def true_std(lead_h):
    return VOLATILITY * np.sqrt(-np.expm1(-2 * RATES * lead_h) / (2 * RATES))


def scores(fit):
    """Each estimate's distance from the truth, in its own standard errors."""
    table, pairs = fit.estimates, np.triu_indices(3, 1)
    return np.concatenate(
        [
            (table["std_mw"] - true_std(fit.lead_h)) / table["std_error_mw"],
            (table["reversion_per_h"] - RATES) / table["reversion_error_per_h"],
            (fit.correlation.to_numpy() - CORRELATION)[pairs]
            / fit.correlation_error.to_numpy()[pairs],
        ]
    )


@pytest.mark.parametrize("lead_h", [5 / 60, 0.25, 1.0, 6.0])
def test_a_correlated_process_is_recovered(lead_h):
    fit = fit_sites(simulate(1, 40_000), lead_h=lead_h)
    # Nine scores that should be unit normals: one passes 3.5 about 4 times in 1,000.
    assert np.abs(scores(fit)).max() < 3.5
    np.testing.assert_allclose(fit.estimates["std_mw"], true_std(lead_h), rtol=0.04)
    intensity = np.outer(VOLATILITY, VOLATILITY) * CORRELATION
    np.testing.assert_allclose(
        np.diag(fit.noise.intensity_mw2_per_h), np.diag(intensity), rtol=0.08
    )
    assert len(fit.notes) == (lead_h < STEP_H)


@pytest.mark.slow
def test_standard_errors_match_the_scatter_of_the_estimates():
    found = np.array([scores(fit_sites(simulate(seed, 1500), lead_h=1)) for seed in range(100)])
    # The mean of 100 unit normals has a standard error of 0.1, and their deviation one of 0.07.
    assert np.abs(found.mean(axis=0)).max() < 0.35
    assert np.abs(found.std(axis=0) - 1).max() < 0.25


def test_a_long_gap_does_not_shrink_a_standard_error():
    series = simulate(3, 60)
    later = series.iloc[-4:].shift(freq="2000D")
    whole = fit_sites(series, lead_h=STEP_H).estimates
    parted = fit_sites(pd.concat([series.iloc[:-4], later]), lead_h=STEP_H).estimates
    for name in ("std_error_mw", "reversion_error_per_h"):
        assert (parted[name] / whole[name]).between(0.6, 1.6).all()


def test_a_stray_year_is_named():
    series = simulate(3, 60)
    series = series.rename(index={series.index[7]: pd.Timestamp("2042-01-01 01:45")})
    with pytest.raises(InputError, match="2042-01-01 01:45:00, far from all others"):
        fit_sites(series)


def test_gaps_are_not_bridged():
    series = simulate(2, 20_000)
    rng = np.random.default_rng(0)
    series = series.mask(rng.random(series.shape) < 0.2)[rng.random(len(series)) > 0.2]
    fit = fit_sites(series, lead_h=1)
    assert np.abs(scores(fit)).max() < 3.5
    assert "missing" in fit.notes[0]


@pytest.mark.parametrize("days", [5, 120])
def test_the_daily_pattern_is_removed(days):
    errors = simulate(3, 96 * days)
    output = errors.add(300 + 200 * np.sin(errors.index.hour / 24 * 2 * np.pi), axis=0)
    assert np.abs(scores(fit_sites(output, remove_daily=True))).max() < 3.5
    assert "mean larger than its spread" in " ".join(fit_sites(output).notes)
    assert ("--remove-daily" in " ".join(fit_sites(output).notes)) == (days > 7)


def test_more_sites_than_samples_give_a_valid_matrix_that_is_closer_to_the_truth():
    truth = 0.3 + 0.7 * np.exp(-np.abs(np.subtract.outer(*[np.arange(60)] * 2)) / 3)
    series = simulate(4, 30, np.ones(60), np.ones(60), truth)
    shrunk, plain = fit_sites(series), fit_sites(series, shrinkage=0)
    assert np.linalg.eigvalsh(shrunk.correlation)[0] > 0.01
    assert np.linalg.norm(shrunk.correlation - truth) < np.linalg.norm(plain.correlation - truth)
    assert shrunk.correlation.sum().sum() == pytest.approx(plain.correlation.sum().sum(), rel=0.01)
    assert "too few data" in " ".join(shrunk.notes)
    assert "shrunk" in " ".join(shrunk.notes)


def test_pairs_that_contradict_each_other_still_give_a_valid_matrix():
    x = simulate(5, 900)[0].to_numpy()
    values = np.column_stack([x, x, np.r_[x[:600], -x[600:]]])
    values[:300, 2] = values[300:600, 1] = values[600:, 0] = np.nan
    fit = fit_sites(dated(values))
    assert np.linalg.eigvalsh(fit.correlation)[0] > -1e-12
    assert "valid matrix" in fit.notes[-1]


def test_sites_that_are_constant_memoryless_or_wandering():
    shocks = np.random.default_rng(6).normal(size=(4000, 2))
    series = dated(np.c_[np.full(4000, 0.1), 3 * shocks[:, 0], shocks[:, 1].cumsum()])
    fit = fit_sites(series, lead_h=1)
    # White noise keeps its deviation of 3, and a random walk has √4 after the hour's four steps.
    np.testing.assert_allclose(fit.estimates["std_mw"], [0, 3, 2], rtol=0.06)
    assert fit.correlation.loc[0].tolist() == [1, 0, 0]
    assert fit.estimates["reversion_per_h"][2] < 0.02
    assert "Bus 0 never varies" in " ".join(fit.notes)
    assert "Bus 1 shows no memory" in " ".join(fit.notes)


def test_heavy_tails_and_uneven_hours_are_reported():
    rng = np.random.default_rng(7)
    series = dated(np.c_[rng.normal(size=9600), rng.laplace(size=9600)])
    assert "Bus 1 has errors far from normal" in " ".join(fit_sites(series).notes)
    solar = series[[0]].mul((series.index.hour // 4).isin([2, 3]), axis=0)
    factor = re.search(r"up to (\S+) times", " ".join(fit_sites(solar).notes))[1]
    # All the variance falls in a third of the day.
    assert float(factor) == pytest.approx(np.sqrt(3), abs=0.1)


def test_arma_residuals_give_the_errors_of_the_better_forecast():
    pytest.importorskip("statsmodels")
    shocks = np.random.default_rng(8).multivariate_normal([0, 0], [[4, 1], [1, 1]], 2000)
    series = dated(lfilter([1, 0.7], [1, -0.8], shocks, axis=0))
    series.iloc[500:510] = np.nan
    fit = fit_sites(series, lead_h=0.5, arma=(1, 1))
    # Two steps ahead the error is e + (0.8 + 0.7) e'.
    missed = fit.estimates["std_mw"] - np.array([2, 1]) * np.hypot(1, 1.5)
    assert (missed.abs() < 3.5 * fit.estimates["std_error_mw"]).all()
    # The shocks' correlation is 1 / √(4 · 1), with a standard error of 0.017 from 2,000 steps.
    assert fit.correlation.loc[0, 1] == pytest.approx(0.5, abs=0.06)
    assert "do not grow with time" in " ".join(fit.notes)


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "statsmodels.tsa.arima.model", None)
    with pytest.raises(InputError, match=r"\[arma\]"):
        fit_sites(simulate(0, 100), arma=(1, 0))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda s: s[:5], {}, "too few data"),
        (lambda s: s, {"remove_daily": True}, "three days"),
        (lambda s: s.reset_index(drop=True), {}, "indexed by time"),
        (lambda s: pd.concat([s, s[:1]]), {}, "repeated time"),
        (lambda s: pd.concat([s, s[:1].shift(freq="7min")]), {}, "off that step"),
        (lambda s: s.assign(a=np.nan), {}, "bus a has no values"),
        (lambda s: s.assign(a="x"), {}, "bus a holds something other"),
        (lambda s: s, {"lead_h": 0}, "positive"),
        (lambda s: s, {"shrinkage": 2}, "from 0 to 1"),
        (lambda s: s, {"arma": (1, -1)}, "ARMA order"),
    ],
)
def test_bad_input_is_refused(change, options, message):
    with pytest.raises(InputError, match=message):
        fit_sites(change(simulate(0, 100)), **options)
