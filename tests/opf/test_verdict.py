"""One verdict for lines and reserves, which says "met" only of what the data show."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import ccopf
from ccopf import regions
from ccopf.opf.assess import verdict
from tests.grids import make_grid

# No line is near its rating, and the cheap unit wants to run at its limit.
ROOMY = make_grid({1: 0, 2: 100}, [(1, 2, 0.1, 500)], [(1, 100, 10), (2, 100, 50)], external=False)
CONGESTED = make_grid({1: 0, 2: 100}, [(1, 2, 0.1, 80)], [(1, 200, 10), (2, 100, 50)])
ERROR = ccopf.Gaussian({2: 5.0})


@pytest.mark.parametrize(
    ("estimate", "interval", "expected"),
    [
        (0.003, (0.003, 0.003), True),
        (0.002, (0.001, 0.004), True),
        (0.0052, (0.002, 0.0105), None),
        (0.0031, (0.0029, 0.0033), None),
        (0.0, (0.0, 0.6), None),
        (0.004, (0.0031, 0.005), False),
    ],
)
def test_met_needs_an_estimate_of_p_at_most_and_data_that_can_tell(estimate, interval, expected):
    assert verdict(estimate, interval, 0.003) is expected


def test_reserves_that_run_out_miss_the_target_though_the_lines_meet_it():
    region = regions.Individual(ERROR, 1e-3, balancing="capacity", reserve_p=0.01)
    with pytest.warns(ccopf.CcopfWarning, match="reserves run out"):
        result = ccopf.verify(ccopf.solve_opf(ROOMY, region))
    assert result.risk.probability < 1e-9
    assert (result.reserve_risk, result.target_met) == (pytest.approx(0.02), False)
    assert "missed by the reserves" in result._repr_html_()
    assert ccopf.verify(ccopf.solve_opf(ROOMY, replace(region, reserve_p=None))).target_met


def test_a_sweep_tells_what_is_met_from_what_is_missed_or_unknown():
    errors = pd.DataFrame({2: np.random.default_rng(0).normal(0, 5, 1500)})
    options = {"regions": ["individual"], "p": [0.01], "horizon_h": 1, "confidence": 0.5}
    result = ccopf.sweep(CONGESTED, ccopf.History(errors), verify=True, **options)
    point = result.points.iloc[0]
    assert point["measured_risk"] > 0.01
    assert pd.isna(point["target_met"])
    assert f"{point['measured_risk']:.2e}?" in result._repr_html_()
    assert "met at 0 of the" in result._repr_html_()


def test_calibration_leaves_the_reserves_sized_for_the_target():
    noise = ccopf.OrnsteinUhlenbeck({2: 5.0}, reversion_per_h=0.0)
    region = regions.Current(noise, 0.01, balancing=ccopf.Balancing("auto", generators=[1]))
    result = ccopf.calibrate(CONGESTED, region)
    assert result.region.p > 0.02
    assert result.dispatch.loc[1, "reserve_mw"] == pytest.approx(5 * norm.isf(0.01 / 4))
    assert result.target_met


def on_history(seed, count=1500):
    errors = pd.DataFrame({2: np.random.default_rng(seed).normal(0, 5, count)})
    region = regions.Individual(ccopf.History(errors), 0.01, confidence=0.5)
    return ccopf.verify(ccopf.solve_opf(CONGESTED, region))


def test_a_held_out_rate_above_p_is_never_met():
    results = [on_history(seed) for seed in range(8)]
    above = [result for result in results if result.risk.probability > 0.01 * (1 + 1e-6)]
    assert 0 < len(above) < len(results)
    assert [result.target_met for result in above] == [None] * len(above)
    assert "cannot tell" in above[0]._repr_html_()


def test_four_observations_cannot_tell_whether_a_promise_is_kept():
    times = pd.date_range("2024-01-01", periods=17, freq="15min")
    output = pd.DataFrame({2: np.random.default_rng(0).normal(20, 2, 17)}, times)
    page = ccopf.backtest(CONGESTED, ccopf.History.from_output(output), p=[0.01])._repr_html_()
    assert "cannot tell" in page
    assert "which keeps it" not in page
