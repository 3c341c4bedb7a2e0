"""Noise models, sites, balancing, and the spread of flows that follows."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import ccopf
from ccopf.grid.network import network_of
from ccopf.laws import site_ptdf
from ccopf.laws.balancing import as_balancing
from ccopf.laws.flow_errors import flow_errors_of
from tests.grids import make_grid, random_grid

CORRELATION = np.array([[1, 0.5, -0.2], [0.5, 1, 0.1], [-0.2, 0.1, 1]])


def labelled(matrix, buses=(2, 3, 4)):
    return pd.DataFrame(matrix, index=list(buses), columns=list(buses), dtype=float)


def test_the_process_covariance_solves_its_lyapunov_equation():
    rates = np.array([0.0, 1.0, 4.0])
    noise = ccopf.OrnsteinUhlenbeck(
        {2: 1, 3: 2, 4: 3}, 0.5, dict(zip((2, 3, 4), rates, strict=True)), correlation=CORRELATION
    )

    def growth(_, flat):
        return noise.intensity_mw2_per_h.ravel() - np.add.outer(rates, rates).ravel() * flat

    solved = solve_ivp(growth, (0, 2), np.zeros(9), rtol=1e-10, atol=1e-12).y[:, -1]
    np.testing.assert_allclose(noise.covariance(2).ravel(), solved, rtol=1e-7)
    np.testing.assert_allclose(np.diag(noise.covariance(0.5)), [1, 4, 9])


def test_a_singular_covariance_is_accepted_and_an_indefinite_one_is_not():
    singular = [[4, -4, 0], [-4, 8, -4], [0, -4, 4]]
    factor = ccopf.Gaussian.from_covariance(labelled(singular)).factor(1)
    assert factor.shape == (3, 2)
    np.testing.assert_allclose(factor @ factor.T, singular, atol=1e-12)
    with pytest.raises(ccopf.InputError, match="not positive semidefinite"):
        ccopf.Gaussian.from_covariance(labelled([[4, -4, 4], [-4, 8, 4], [4, 4, 4]]))


def test_a_labelled_correlation_is_matched_by_bus_not_by_position():
    shuffled = labelled(CORRELATION).loc[[4, 2, 3], [3, 4, 2]]
    noise = ccopf.Gaussian({2: 1, 3: 1, 4: 1}, correlation=shuffled)
    np.testing.assert_allclose(noise.covariance(1), CORRELATION)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"std_mw": {2: -1.0}}, "Bus 2: std_mw is negative"),
        ({"std_mw": {2: np.nan}}, "no finite number at 2"),
        ({"std_mw": {}}, "no uncertain sites"),
        ({"std_mw": [1.0]}, "must be a dict"),
        ({"std_mw": {2: 1}, "lead_h": 0}, "lead_h is 0"),
        ({"std_mw": {2: 1}, "reversion_per_h": -1}, "reversion_per_h is -1"),
        ({"std_mw": {2: 1}, "reversion_per_h": {3: 1}}, "differ on bus 2, 3"),
        ({"std_mw": {2: 1, 5: 1}, "correlation": labelled(CORRELATION)}, "column for bus 5"),
        ({"std_mw": {2: 1, 3: 1}, "correlation": [[1, 0.5], [0.4, 1]]}, "not symmetric"),
        ({"std_mw": {2: 1, 3: 1}, "correlation": [[2, 0], [0, 1]]}, "no 1 on its diagonal"),
    ],
)
def test_bad_noise_is_refused(arguments, words):
    with pytest.raises(ccopf.InputError, match=words):
        ccopf.OrnsteinUhlenbeck(**arguments)


def test_sites_carry_a_deviation_to_the_horizon_and_size_a_capacity_at_it():
    table = pd.DataFrame({"bus": [2, 3], "std_mw": [10, np.nan], "capacity_mw": [np.nan, 500]})
    sites = ccopf.Sites(table, lead_h=1, reversion_per_h=2)
    carried = 10 * np.sqrt((1 - np.exp(-1)) / (1 - np.exp(-4)))
    # 9 MW is the default error at 15 minutes, 1.8%, of 500 MW.
    np.testing.assert_allclose(sites.noise(0.25).covariance(0.25).diagonal() ** 0.5, [carried, 9])
    with pytest.raises(ccopf.InputError, match="--capacity-error 30min="):
        sites.noise(0.5)
    with pytest.raises(ccopf.InputError, match="Bus 2, 3: the site has both"):
        ccopf.Sites(table.fillna(1))


def test_distance_correlation_follows_the_great_circle():
    grid = make_grid({1: 0, 2: 0}, [(1, 2, 0.1, 0)])
    with pytest.raises(ccopf.InputError, match="no longitude and latitude"):
        ccopf.distance_correlation(grid, [1, 2], 100)
    placed = grid.replace(buses=grid.buses.assign(longitude=10.0, latitude=[50.0, 51.0]))
    found = ccopf.distance_correlation(placed, [1, 2], 100).loc[1, 2]
    # One degree of latitude, from the Earth's mean radius in km.
    assert found == pytest.approx(np.exp(-6371 * np.pi / 180 / 100))


@pytest.mark.parametrize("kept_entries", [0, 10**6])
@pytest.mark.parametrize("rule", ["slack", "uniform", "capacity"])
def test_deviations_equal_those_of_balanced_power_flows(rule, kept_entries, monkeypatch):
    monkeypatch.setattr(site_ptdf, "_KEPT_ENTRIES", kept_entries)
    grid = random_grid(3)
    grid = grid.replace(generators=grid.generators.assign(max_mw=[100, 200, 300, 50, 70, 90]))
    capacity = grid.generators.groupby("bus")["max_mw"].sum().reindex(grid.buses.index).fillna(0)
    weights = {"slack": 1.0 * grid.buses["reference"], "uniform": 0 * capacity + 1}
    shares = weights.get(rule, capacity) / weights.get(rule, capacity).sum()
    columns = [
        ccopf.power_flow(grid, (shares.index == bus) - shares)["flow_mw"] for bus in (2, 3, 4)
    ]
    rows = np.column_stack(columns)

    noise = ccopf.Gaussian({2: 1, 3: 2, 4: 3}, correlation=CORRELATION)
    flow_errors = flow_errors_of(network_of(grid), noise, 1, as_balancing(rule))
    expected = np.sqrt(np.diag(rows @ noise.covariance(1) @ rows.T))
    np.testing.assert_allclose(flow_errors.std_mw, expected, atol=1e-10)
    for count in (2, len(rows)):
        found = flow_errors.ptdf.sensitivities(flow_errors.weights(np.arange(count)))
        ratings = grid.branches["rating_mw"].to_numpy()[:count, None]
        np.testing.assert_allclose(found * ratings, rows[:count], atol=1e-10)


def test_each_island_absorbs_its_own_error():
    grid = make_grid({1: 0, 2: 0, 3: 0, 4: 0}, [(1, 2, 0.1, 9), (3, 4, 0.1, 9)])
    noise = ccopf.Gaussian({2: 2, 4: 6}, correlation=[[1, 1], [1, 1]])
    flow_errors = flow_errors_of(network_of(grid), noise, 1, as_balancing("uniform"))
    # Half of each error is taken out at its own bus.
    np.testing.assert_allclose(flow_errors.std_mw, [1, 3])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"rule": "fair"}, "no balancing 'fair'"),
        ({"rule": "slack", "generators": [1]}, "capacity or optimal"),
        ({"shares": {1: 0.5}}, "sum to 0.5"),
        ({"shares": {1: 1.5, 2: -0.5}}, "Generator 2 has a negative share"),
        ({"shares": {77: 1}}, "no generator 77"),
    ],
)
def test_bad_balancing_is_refused(arguments, words):
    def limits():
        balancing = ccopf.Balancing(**arguments)
        ccopf.regions.Individual(ccopf.Gaussian({2: 1}), balancing=balancing).limits(random_grid(0))

    with pytest.raises(ccopf.InputError, match=words):
        limits()


def test_errors_sized_for_one_horizon_warn_at_another():
    grid = ccopf.load_grid("ieee118-wind")
    sites, both = ccopf.Sites(grid.sites), "horizon of 15min and are used at 1h"
    assert both in " ".join(ccopf.solve_opf(grid, ccopf.regions.Joint(sites.noise(0.25))).notes)
    with pytest.warns(ccopf.CcopfWarning, match=both):
        ccopf.rank_lines(grid, sites.noise(0.25))
    right = ccopf.solve_opf(grid, ccopf.regions.Joint(sites, horizon_h=0.25))
    assert right.region.noise is sites.noise(0.25)
    assert "horizon" not in " ".join(right.notes)
    # A deviation in MW holds at its lead time, and the process carries it to any horizon.
    assert not ccopf.Sites(ccopf.load_grid("ieee14").sites).noise(0.25).notes(1.0)
