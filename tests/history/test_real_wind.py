"""NREL's year of wind: the promise on weeks that were held out."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import ccopf
from ccopf import History, regions
from ccopf.laws.history.moments import known_by_row
from ccopf.opf.tuning import Tuner
from ccopf.scheduling.inputs import load_periods
from tests.farms.physics import tied_118
from tests.history.series import (
    overloaded,
    wind_on_118_buses,
)

# The cost of uncertainty in per cent, by region and p, of a prototype written apart from ccopf.
PROTOTYPE = {
    ("joint", 1e-2): 8.5,
    ("joint", 1e-3): 30.1,
    ("current", 1e-3): 30.1,
    ("temperature", 1e-2): 1.5,
    ("temperature", 1e-3): 4.0,
}


@pytest.mark.slow
def test_the_history_keeps_the_promise_that_the_normal_law_breaks():
    grid, wind = wind_on_118_buses()
    names = ["joint", "current", "temperature"]
    points = ccopf.backtest(grid, History.from_output(wind), regions=names, confidence=0.5).points
    points = (
        points.assign(ratio=points["observed"] / points["p"])
        .set_index(["law", "region", "p"])
        .sort_index()
    )
    # The prototype's ratios are 0.85 to 1.05. The range is loose, and not derived: at p = 1e-3 the
    # count rests on fewer than 20 episodes.
    assert points.loc["history", "ratio"].between(0.7, 1.25).all()
    # This only asks that the promise is clearly broken.
    assert (points.loc["normal", "ratio"] > 2).all()
    for (name, p), cost in PROTOTYPE.items():
        # The prototype gives no optimum, so a lower cost is welcome. Its figures are rounded.
        assert 100 * points.loc[("history", name, p), "cost_of_uncertainty"] <= 1.05 * cost


@pytest.mark.slow
def test_with_caps_the_promise_costs_under_one_per_cent():
    grid, wind = wind_on_118_buses()
    grid = grid.replace(sites=tied_118().sites.loc[grid.sites.index])
    points = ccopf.backtest(grid, History.from_output(wind), confidence=0.5).points
    normal, history = (points[points["law"] == law] for law in ("normal", "history"))
    assert (normal["observed"] > 2 * normal["p"]).all()
    assert (history["observed"] <= history["p"]).all()
    assert (history["cost_of_uncertainty"] < 0.01).all()


@pytest.mark.slow
def test_the_backtest_counts_what_brute_force_counts_on_the_other_weeks():
    grid, wind = wind_on_118_buses()
    # A week has 2,016 steps of five minutes.
    wind = wind[: 6 * 2016]
    is_even = np.arange(len(wind)) // 2016 % 2 == 0
    result = ccopf.solve_opf(grid, regions.Joint(History.from_output(wind[is_even]), 0.02, 0.25))
    changes = wind.where(pd.Series(~is_even, wind.index), axis=0).diff(3).dropna()
    point = ccopf.backtest(grid, History.from_output(wind), regions="joint", p=0.02).points.iloc[1]
    assert point["cost"] == pytest.approx(result.cost)
    assert point["observed"] == pytest.approx(overloaded(grid, result.injections, changes).mean())


@pytest.mark.slow
@pytest.mark.parametrize("fifth", [0, 4])
def test_lines_and_reserves_hold_in_calm_and_in_restless_spells(fifth):
    """Moments of the second half of 2020 are dispatched on the first half, and the wind happens."""
    p, count, wind = 0.01, 500, ccopf.read_series("rts-gmlc")
    grid, past = ccopf.load_grid("rts-gmlc"), wind[:"2020-06"]
    year = load_periods(grid, {}, None, None, whole=True)
    known = known_by_row(History.from_output(wind).record, with_movement=True)
    scaled = History.from_output(past).scaled_by(known.at(slice(len(past))))
    movement = wind.diff().abs().sum(axis=1).rolling(12).mean()[len(past) : -3].rank(pct=True)
    rows = len(past) + np.flatnonzero(np.ceil(5 * movement) - 1 == fifth)
    farms, units = grid.generators.index.get_indexer(wind.columns), grid.generators
    factors, failures = ccopf.ptdf(grid)[units["bus"]].to_numpy(), []
    for row in np.random.default_rng(0).choice(rows, count, replace=False):
        network = year.network(row // 12)
        most_mw = network.generators.max_mw.copy()
        most_mw[farms] = wind.iloc[row]
        network = network.varied(generators=replace(network.generators, max_mw=most_mw))
        tuner = Tuner(network, None)
        with tuner.briefly():
            plan = tuner.solve(regions.Joint(scaled.when(known.at(row)), p, 0.25))
        moved_mw = np.zeros(len(units))
        given_mw = np.minimum(wind.iloc[row + 3], plan.region.noise.caps.cap_mw)
        moved_mw[farms] = given_mw - plan.generation_mw[farms]
        moved_mw -= plan.reserves.shares * moved_mw.sum()
        flow_mw, output_mw = plan.flow_mw + factors @ moved_mw, plan.generation_mw + moved_mw
        is_beyond = (output_mw > most_mw + 1e-3) | (output_mw < network.generators.min_mw - 1e-3)
        is_over = np.abs(flow_mw) > grid.branches["rating_mw"] + 1e-3
        failures.append([is_over.any(), is_beyond[plan.reserves.shares > 0].any()])
    assert (np.sum(failures, axis=0) <= binom.isf(0.025, count, p)).all()


@pytest.mark.slow
def test_the_script_reproduces_the_bundled_grid_and_its_wind(outside_data, tmp_path):
    data, source = Path(__file__).parents[2] / "data", outside_data / "rts-gmlc"
    subprocess.run([sys.executable, data / "convert_rts_gmlc.py", source, tmp_path], check=True)
    made, bundled = (ccopf.load_grid(grid) for grid in (tmp_path / "rts-gmlc", "rts-gmlc"))
    # Wind is free, so the cheapest dispatch is one of many.
    assert ccopf.solve_opf(made).cost == pytest.approx(ccopf.solve_opf(bundled).cost)
    pd.testing.assert_frame_equal(made.buses, bundled.buses)
    pd.testing.assert_frame_equal(made.branches, bundled.branches)
    original = pd.read_csv(source / "REAL_TIME_wind.csv").iloc[:, 4:]
    np.testing.assert_array_equal(ccopf.read_series("rts-gmlc"), original)
    years = (pd.read_csv(at / "rts-gmlc-series" / "year.csv.gz") for at in (tmp_path, data))
    pd.testing.assert_frame_equal(*years)
    for folder in ("rts-gmlc", "rts-gmlc-series"):
        assert (data / folder / "NOTICE").read_bytes() == (source / "NOTICE").read_bytes()
    assert (data / "rts-gmlc-series" / "wind.csv.gz").stat().st_size < 2e6
