"""A history takes the place of the sites that it has columns for, and of no others."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import ccopf
from ccopf.regions import Individual, Joint
from tests.commands import run
from tests.uncertainty.export import RATING_MW, export_grid, margin_mw

P, ROWS = 0.05, 30_000
TIMES = pd.date_range("2024", periods=ROWS, freq="5min", name="time")
NORMALS = pd.DataFrame(np.random.default_rng(1).standard_normal(ROWS), TIMES, [3])
# Each has errors of 6 MW at 15 minutes, at bus 3.
HISTORIES = {
    "output": lambda: ccopf.History.from_output(6 / np.sqrt(3) * NORMALS.cumsum()),
    "forecast": lambda: ccopf.History.from_output(50 + 6 * NORMALS, 50 + 0 * NORMALS),
    "errors": lambda: ccopf.History(6 * NORMALS.reset_index(drop=True)),
}
SITES = pd.DataFrame({"std_mw": [30.0, 8.0]}, [3, 4])
GRID = export_grid(SITES)
NEEDED_MW = pytest.approx(norm.isf(P) * np.hypot(6, 8), rel=0.04)
ALONE_MW = pytest.approx(norm.isf(P) * 6, rel=0.04)
EXPORT = {1: RATING_MW - NEEDED_MW.expected, 2: NEEDED_MW.expected - RATING_MW}


def region_on(history, kind=Individual):
    return kind(history, P, 0.25, confidence=0.5)


@pytest.mark.parametrize("history", HISTORIES.values(), ids=HISTORIES)
@pytest.mark.parametrize("rate", [0.0, 3.0])
def test_the_other_sites_keep_their_deviation(history, rate):
    grid = export_grid(SITES.assign(reversion_per_h=rate))
    assert margin_mw(grid, region_on(history())) == NEEDED_MW
    risk = ccopf.measure_risk(grid, history(), EXPORT, horizon_h=0.25)
    assert risk.probability == pytest.approx(P, rel=0.15)
    assert "no column for the site at bus 4" in " ".join(risk.notes)


def test_every_study_keeps_them():
    history = HISTORIES["output"]()
    region, base = region_on(history, Joint), ccopf.solve_opf(GRID).cost
    target = {"regions": "joint", "p": P, "horizon_h": 0.25, "confidence": 0.5}
    costs = [
        ccopf.solve_opf(GRID, region).cost,
        ccopf.schedule(GRID, region, verify=False).cost,
        *ccopf.sweep(GRID, history, **target).points["cost"],
        *ccopf.backtest(GRID, history, **target).points.query("law == 'history'")["cost"],
    ]
    assert [(cost - base) / 40 for cost in costs] == [NEEDED_MW] * 4
    assert 4 in ccopf.solve_shedding(GRID, region).region.noise.buses


def test_nothing_is_added_without_such_sites():
    history = HISTORIES["errors"]
    assert margin_mw(export_grid(SITES.loc[[3]]), region_on(history())) == ALONE_MW
    certain = (6 * NORMALS).reindex(columns=[3, 4], fill_value=0.0)
    assert margin_mw(GRID, region_on(ccopf.History(certain))) == ALONE_MW


@pytest.mark.parametrize("names", [["cheap", "dear"], [7, 4]])
def test_columns_may_name_generators_by_name_or_by_number(names):
    grid = export_grid(SITES.loc[[4]])
    grid = grid.replace(generators=grid.generators.set_axis(names))
    # The second generator stands at the reference, so its errors reach no line.
    errors = pd.DataFrame({names[0]: 6 * NORMALS[3], names[1]: 40 * NORMALS[3]})
    assert margin_mw(grid, region_on(ccopf.History(errors))) == NEEDED_MW


def test_the_options_for_sites_describe_them(tmp_path):
    sites = pd.DataFrame({"capacity_mw": [100.0, 100.0]}, [3, 4])
    ccopf.save_grid(export_grid(sites), tmp_path / "grid")
    (6 * NORMALS).to_csv(tmp_path / "errors.csv")
    line = f"solve --region individual --p {P} --confidence 0.5 --capacity-error 1h=0.08 --json"
    done = run(line, tmp_path / "grid", "--past-errors", tmp_path / "errors.csv")
    assert (done.json["cost"] - done.json["deterministic_cost"]) / 40 == NEEDED_MW
    assert "no effect" not in done.err


def test_a_history_that_never_changes_is_said_to():
    history = ccopf.History.from_output(50 + 0 * NORMALS)
    with pytest.raises(ccopf.InputError, match="never changes"):
        ccopf.solve_opf(export_grid(), Individual(history, 1e-3))
    for grid in (export_grid(), GRID):
        assert "never changes" in " ".join(ccopf.measure_risk(grid, history, EXPORT).notes)
        with pytest.raises(ccopf.InputError, match="never changes"):
            ccopf.backtest(grid, history)
