"""NREL's year of wind: the promise on weeks that were held out."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ccopf
from ccopf import History, regions
from ccopf.laws.history.moments import known_by_row
from tests.diffusions import feeder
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
FALLS_ARE_UNDERRATED = pytest.mark.xfail(
    reason="In the most restless fifth, falls pass their margin twice as often as p.", strict=True
)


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
    """The figures are in docs/history.md."""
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
@pytest.mark.parametrize("fifth", [0, pytest.param(4, marks=FALLS_ARE_UNDERRATED)])
def test_like_moments_keep_the_promise_in_calm_and_in_restless_spells(fifth):
    """One line carries the errors of all four farms, and each moment has a margin of its own."""
    p, count, grid = 0.05, 600, feeder(rating_mw=5000, sites=4)
    wind = ccopf.read_series("rts-gmlc").set_axis([2, 3, 4, 5], axis=1)
    known = known_by_row(History.from_output(wind).record, with_movement=True)
    past = wind[:"2020-03"]
    scaled = History.from_output(past).scaled_by(known.at(slice(len(past))))
    movement = wind.diff().abs().sum(axis=1).rolling(12).mean().rank(pct=True).to_numpy()
    rows = np.flatnonzero(np.ceil(5 * movement[:-3]) - 1 == fifth)
    rows = np.random.default_rng(0).choice(rows[rows >= len(past)], count, replace=False)
    total_mw, hits = wind.sum(axis=1).to_numpy(), []
    for row in rows:
        limits = regions.Individual(scaled.when(known.at(row)), p, 0.25).limits(grid).loc[1]
        hits.append(total_mw[row] - total_mw[row + 3] > 5000 - limits["upper_mw"])
    assert np.mean(hits) <= p + 2 * np.sqrt(p / count)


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
