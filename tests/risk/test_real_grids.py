"""The estimators and the ranking on ieee118-wind and SciGRID."""

from functools import cache

import numpy as np
import pytest

import ccopf
from ccopf import measure_risk, simulate_risk
from ccopf.regions import Current, Individual, Joint, Temperature
from tests.grids import reference
from tests.risk.references import agree, brute_force

STATIC = reference("ieee118_wind_static").dropna(subset="measured_risk")


@cache
def wind_grid():
    return ccopf.load_grid("ieee118-wind")


@cache
def dispatch(kind, p, horizon_h):
    grid = wind_grid()
    noise = ccopf.Sites(grid.sites).noise(horizon_h)
    return grid, noise, ccopf.solve_opf(grid, kind(noise, p, horizon_h)).injections


@pytest.mark.parametrize("row", list(STATIC.itertuples()), ids=lambda row: str(row[1:4]))
def test_static_risks_meet_the_reference(row):
    kind = {"individual": Individual, "joint": Joint}[row.region]
    result = measure_risk(
        *dispatch(kind, row.p, row.horizon_h), horizon_h=row.horizon_h, samples=10_000
    )
    assert result.probability == pytest.approx(row.measured_risk, rel=0.1)
    assert result.standard_error < 0.01 * result.probability


@pytest.mark.parametrize("kind", [Individual, Current, Temperature])
def test_importance_sampling_agrees_with_plain_simulation(kind):
    case, options = dispatch(kind, 1e-2, 0.25), {"event": kind.event, "horizon_h": 0.25}
    plain = simulate_risk(*case, **options, relative_error=0.08, seed=1)
    assert agree(measure_risk(*case, **options), plain.probability, plain.standard_error)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Individual, Current, Temperature])
def test_importance_sampling_agrees_with_brute_force(kind):
    case = dispatch(kind, 1e-2, 1.0)
    result = measure_risk(*case, event=kind.event)
    assert agree(result, *brute_force(*case, kind.event, paths=10_000, steps=100))


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Individual, Current, Temperature])
def test_intervals_cover_the_truth_95_times_in_100(kind):
    case, options = dispatch(kind, 1e-2, 0.25), {"event": kind.event, "horizon_h": 0.25}
    truth = measure_risk(*case, **options, samples=100_000, seed=1000).probability
    intervals = [measure_risk(*case, **options, samples=500, seed=s).interval for s in range(200)]
    # The count is binomial, with mean 190 and deviation 3.1. It leaves this range 3 times in 1,000.
    assert 181 <= sum(low <= truth <= high for low, high in intervals) <= 198


@pytest.fixture(scope="module")
def scigrid(outside_data):
    pytest.importorskip("pypsa")
    grid = ccopf.load_grid(outside_data / "scigrid-de", snapshot="2011-01-01 11:00")
    table = ccopf.read_sites(outside_data / "scigrid-de-1100/sites.csv")
    sites = ccopf.Sites(table, correlation=ccopf.distance_correlation(grid, table.index, 100))
    return grid, sites, ccopf.read_injections(outside_data / "scigrid-de-1100/injections.csv")


@pytest.mark.slow
def test_the_german_ranking_meets_the_reference(scigrid):
    expected = reference("scigrid_ranking").set_index("branch")
    lines = ccopf.rank_lines(*scigrid, balancing="uniform").head(20)
    assert lines.index.tolist() == expected.index.tolist()
    assert lines["to_bus"].astype(str).tolist() == expected["to_bus"].tolist()
    columns = ["loading", "sigma", "decay_rate", "probability"]
    np.testing.assert_allclose(lines[columns], expected[columns], rtol=1e-4)


@pytest.mark.slow
def test_the_german_risk_meets_the_reference(scigrid):
    # A prototype written apart from ccopf gives 0.0369. The estimate's standard error is 0.5%.
    risk = measure_risk(*scigrid, balancing="uniform")
    assert risk.probability == pytest.approx(0.0369, rel=0.015)
