"""Errors against a forecast have warmed a line before each observation starts."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import ccopf
from ccopf import History, regions
from tests.history.series import ONE_LINE, persistent, timed

ERRORS_MW = 8 * persistent(np.random.default_rng(0), 20_000, 0.985)[:, 0]


def history_of(errors_mw):
    return History.from_output(timed(50 + errors_mw, [2]), timed(np.full(len(errors_mw), 50), [2]))


def risk(history, flow_mw, grid=ONE_LINE, **options):
    at = {1: flow_mw, 2: -flow_mw}
    return ccopf.measure_risk(grid, history, at, event="temperature", horizon_h=0.25, **options)


def share_overheated(flow_mw, thermal_h=0.5):
    """Of all quarters of an hour, with the temperature running on by the minute."""
    times = np.arange(len(ERRORS_MW))
    loading = (flow_mw - np.interp(np.arange(0.1, times[-1], 0.2), times, ERRORS_MW)) / 100
    kept = np.exp(-1 / 60 / thermal_h)
    heat, _ = lfilter([1 - kept], [1, -kept], loading**2, zi=[kept * loading[0] ** 2])
    return pd.Series(heat > 1).rolling(16).max()[19::5].mean()


@pytest.mark.parametrize(("flow_mw", "thermal_h"), [(85, 0.5), (-88, 0.1), (88, 1.0)])
def test_the_risk_is_that_of_a_line_whose_heat_runs_on(flow_mw, thermal_h):
    found = risk(history_of(ERRORS_MW), flow_mw, thermal_h=thermal_h).probability
    assert found == pytest.approx(share_overheated(flow_mw, thermal_h), rel=0.03)


def test_the_region_holds_for_a_line_whose_heat_runs_on():
    region = regions.Temperature(history_of(ERRORS_MW), 0.03, 0.25, confidence=0.5)
    assert 0.02 < share_overheated(region.limits(ONE_LINE)["upper_mw"].iloc[0]) <= 0.03


def test_a_line_is_still_hot_after_its_error_has_gone_but_not_after_a_gap():
    errors_mw = np.concatenate([np.zeros(40), np.full(40, -60.0), np.zeros(40)])
    broken = np.where(np.arange(120) == 80, np.nan, errors_mw)
    whole, cut = (risk(history_of(each), 90) for each in (errors_mw, broken))
    # From 1.5² to 1, on the way to 0.9², takes an hour. The gap also takes four paths.
    assert round(whole.probability * 117) - round(cut.probability * 113) == 12 + 3


def test_a_measured_temperature_replaces_the_errors_before():
    history = history_of(np.full(200, -20.0))
    cold = ONE_LINE.replace(branches=ONE_LINE.branches.assign(initial_temperature_pu=0.5))
    assert risk(history, 85).probability == 1
    assert risk(history, 85, cold).probability == 0
