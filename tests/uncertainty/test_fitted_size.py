"""Margins from a fit hold on the errors that were fitted, by whichever way the fit arrives."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import norm

import ccopf
from ccopf.regions import Individual
from tests.commands import run
from tests.uncertainty.export import RATING_MW, export_grid, margin_mw

P = 0.01


def day_ahead_errors():
    """Slow weather is common to the sites, and the quick gusts are not."""
    rng, times = np.random.default_rng(0), pd.date_range("2024", periods=8000, freq="h")
    weather = lfilter([1], [1, -0.95], rng.standard_normal((len(times), 1)), axis=0)
    gusts = lfilter([1], [1, -0.6], rng.standard_normal((len(times), 3)), axis=0)
    return pd.DataFrame(2 * weather + 3 * gusts, times.rename("time"), [1, 3, 4])


ERRORS = day_ahead_errors()
NEEDED_MW = pytest.approx(norm.isf(P) * ERRORS.sum(axis=1).std(), rel=0.01)


@pytest.fixture
def fitted(tmp_path):
    ccopf.save_grid(export_grid(), tmp_path / "grid")
    ccopf.save_result(ccopf.fit_sites(ERRORS), tmp_path / "fit")
    return tmp_path


def margin_of(table, horizon_h=1.0):
    return margin_mw(export_grid(), Individual(ccopf.Sites(table), P, horizon_h))


def commanded_margin_mw(*arguments):
    found = run(f"solve --region individual --p {P} --no-verify --json", *arguments).json
    return (found["cost"] - found["deterministic_cost"]) / 40


@pytest.mark.parametrize("horizon_h", [0.25, 1, 3])
def test_a_fit_keeps_the_whole_spread_and_its_correlation(horizon_h):
    fit = ccopf.fit_sites(ERRORS)
    assert margin_mw(export_grid(), Individual(fit.noise, P, horizon_h)) == NEEDED_MW
    assert margin_of(fit.sites, horizon_h) == NEEDED_MW


def test_a_bias_counts_as_error():
    fit = ccopf.fit_sites(ERRORS - ERRORS.mean() + 4)
    assert fit.sites["std_mw"].to_numpy() == pytest.approx(np.hypot(ERRORS.std(), 4), rel=1e-3)


def test_the_spread_of_output_is_no_error():
    output = (ERRORS + 5).clip(lower=0)
    fit = ccopf.fit_sites(output)
    assert fit.sites.equals(ccopf.fit_sites(output, lead_h=1).sites)
    assert "taken as output" in " ".join(fit.notes)


def test_the_correlation_goes_with_the_sites_through_files_and_grids(fitted):
    sites = ccopf.read_sites(fitted / "fit" / "sites.csv")
    assert margin_of(sites) == NEEDED_MW
    ccopf.save_grid(export_grid(sites).scale_ratings(1), fitted / "saved")
    saved = ccopf.load_grid(fitted / "saved")
    assert not saved.notes
    exported_mw = RATING_MW - NEEDED_MW.expected
    risk = ccopf.measure_risk(saved, None, {1: exported_mw, 2: -exported_mw})
    assert risk.probability == pytest.approx(P, rel=0.1)
    assert "correlation.csv" in " ".join(risk.notes)


def test_the_commands_use_the_correlation_beside_the_sites_unless_given_another(fitted):
    grid, sites = fitted / "grid", fitted / "fit" / "sites.csv"
    assert commanded_margin_mw(grid, "--sites", sites) == NEEDED_MW
    pd.DataFrame(np.eye(3), ERRORS.columns, ERRORS.columns).to_csv(fitted / "none.csv")
    alone_mw = commanded_margin_mw(grid, "--sites", sites, "--correlation", fitted / "none.csv")
    assert alone_mw == pytest.approx(norm.isf(P) * ERRORS.var().sum() ** 0.5, rel=0.01)


@pytest.mark.slow
def test_a_fit_into_the_grids_folder_outlasts_results_written_there(fitted):
    grid = fitted / "grid"
    ERRORS.to_csv(fitted / "errors.csv")
    assert run("fit", fitted / "errors.csv", "--out", grid).code == 0
    for _ in range(2):
        assert commanded_margin_mw(grid, "--out", grid) == NEEDED_MW
    assert commanded_margin_mw(grid) == NEEDED_MW


def test_a_site_that_was_added_is_independent_and_one_taken_out_is_not_missed(fitted):
    path = fitted / "fit" / "sites.csv"
    pd.read_csv(path).replace({"bus": {4: 2}}).to_csv(path, index=False)
    with pytest.warns(ccopf.CcopfWarning, match="Bus 2 .* independent"):
        margin = margin_of(ccopf.read_sites(path))
    assert margin == pytest.approx(norm.isf(P) * ERRORS[[1, 3]].sum(axis=1).std(), rel=0.01)


def test_a_broken_correlation_stops_only_the_study_that_needs_it(fitted):
    ccopf.save_grid(export_grid(pd.DataFrame({"std_mw": [5, 5]}, [1, 3])), fitted / "grid")
    (fitted / "grid" / "correlation.csv").write_text("bus,1,3\n1,1,high\n3,high,1\n")
    grid = ccopf.load_grid(fitted / "grid")
    with pytest.raises(ccopf.InputError, match=r"correlation\.csv"):
        ccopf.measure_risk(grid)
