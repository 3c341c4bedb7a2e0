"""Outage models: their formulas, their reach, and samples against what they report."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal, norm

import ccopf
from ccopf import GaussianOutages, InputError, ShockOutages
from ccopf.grid.network import network_of
from ccopf.shedding.outages import laws as thresholds
from ccopf.shedding.outages.laws import failure_covariance, latent_correlation
from tests.grids import case_path, make_grid
from tests.shedding_grids import five_line_grid, series_grid

BY_LINE = {1: 0.1, 2: 0.2, 3: 0.15, 4: 0.3, 5: 0.1, 6: 0.2, 7: 0.0, 8: 1.0}
MATRIX = pd.DataFrame([[0, 0.03, 0.01], [0.03, 0, 0], [0.01, 0, 0]], [3, 1, 5], [3, 1, 5])


def meshed_grid():
    """Branches 1 and 6 are parallel, and branch 9 is out of service."""
    ends = [(1, 2), (2, 3), (3, 4), (4, 1), (1, 3), (2, 1), (4, 5), (5, 1), (2, 4)]
    grid = make_grid(dict.fromkeys(range(1, 6), 1), [(*pair, 0.1, 0) for pair in ends])
    return grid.without([9])


@pytest.mark.slow
@pytest.mark.parametrize("kind", [ShockOutages, GaussianOutages])
@pytest.mark.parametrize(
    ("probability", "covariance", "buses"),
    [
        (0.1, 0, None),
        (0.1, 0.01, None),
        (0.1, 0.04, None),
        (0.1, 0.08, [3]),
        (BY_LINE, 0.02, None),
        (BY_LINE, MATRIX, None),
    ],
)
def test_samples_have_the_reported_means_and_covariances(kind, probability, covariance, buses):
    grid, model, count = meshed_grid(), kind(probability, covariance, buses=buses), 200_000
    failed = model.sample(grid, count, seed=1)
    expected = pd.Series(probability, range(1, 9)).reindex(failed.columns, fill_value=0)
    # Four standard errors. 0.21 is the largest q (1 − q) here, and 0.08 is more than the variance
    # of any product of two centred failures.
    assert failed.mean().to_numpy() == pytest.approx(expected, abs=4 * (0.21 / count) ** 0.5)
    sampled, law = failed.cov(), model.law(network_of(grid))
    error = 4 * (0.08 / count) ** 0.5
    for (first, second), achieved in model.covariances(grid)["achieved"].items():
        assert sampled.loc[first, second] == pytest.approx(achieved, abs=error)
        sampled.loc[first, second] = sampled.loc[second, first] = 0
    assert np.abs(np.triu(sampled, 1)).max() == pytest.approx(abs(law.stray), abs=error)


def test_shocks_are_exact_but_for_parallel_branches():
    with pytest.warns(ccopf.CcopfWarning, match="parallel"):
        achieved = ShockOutages(0.02, 0.004).covariances(meshed_grid())["achieved"]
    assert achieved.drop((1, 6)).to_numpy() == pytest.approx(0.004)
    assert achieved[1, 6] == pytest.approx(0.98**2 * ((1 + 0.004 / 0.98**2) ** 2 - 1))


@pytest.mark.parametrize("kind", [ShockOutages, GaussianOutages])
def test_a_matrix_is_met_exactly(kind):
    achieved = kind(BY_LINE, MATRIX).covariances(meshed_grid())["achieved"]
    assert achieved.to_dict() == pytest.approx({(3, 1): 0.03, (3, 5): 0.01})


def test_the_reach_of_shocks_is_named_and_can_be_used():
    grid = five_line_grid()
    # (1 − q)² c / (1 − c), with the largest chance of a shock, c = 1 − √(1 − q). Where no two
    # shocked buses are neighbours, the reach is q (1 − q).
    with pytest.raises(InputError, match=r"0\.00975 at most"):
        ShockOutages(0.02, 0.012).covariances(grid)
    assert len(ShockOutages(0.02, 0.00975).covariances(grid)) == 8
    assert len(ShockOutages(0.02, 0.0196, buses=[2, 4]).covariances(grid)) == 2


@pytest.mark.parametrize("kind", [ShockOutages, GaussianOutages])
def test_at_the_largest_covariance_two_lines_fail_as_one(kind):
    failed = kind(0.2, 0.16).sample(series_grid(), 2000)
    assert failed[1].equals(failed[2])
    assert failed[1].any()


def test_latent_correlations():
    level = np.full(4, norm.ppf(0.02))
    found = latent_correlation(level, level, np.array([0.004, 0.008, 0.012, 0.016]))
    # The roots r of Φ₂(z, z; r) − q² = covariance at z = Φ⁻¹(q), confirmed by quadrature in scipy.
    assert found == pytest.approx([0.5824, 0.7980, 0.9191, 0.9825], abs=1e-4)


@pytest.mark.parametrize("correlation", [-0.95, -0.3, 0.5, 0.999])
def test_failure_covariance_against_scipy(correlation):
    levels = norm.ppf([0.02, 0.3])
    both = multivariate_normal.cdf(levels, cov=[[1, correlation], [correlation, 1]], abseps=1e-10)
    found = failure_covariance(levels[:1], levels[1:], np.array([correlation]))
    assert found == pytest.approx(both - 0.02 * 0.3, abs=1e-8)


def test_the_repair_on_the_118_bus_grid(monkeypatch):
    grid = ccopf.load_grid(case_path("case118"))
    with pytest.warns(ccopf.CcopfWarning, match="repaired"):
        table = GaussianOutages(0.02, 0.016).covariances(grid)
    # Both figures are confirmed by a dense calculation apart from ccopf: clipping the eigenvalues
    # of the latent matrix gives 0.00452, and it is valid up to a covariance of 0.00183.
    assert table["achieved"].mean() == pytest.approx(0.0045, abs=1e-4)
    monkeypatch.setattr(thresholds, "MOST_REPAIRED", 100)
    with pytest.raises(InputError, match=r"Above a covariance of 0\.001[78]"):
        GaussianOutages(0.02, 0.016).covariances(grid)


@pytest.mark.parametrize("kind", [ShockOutages, GaussianOutages])
def test_a_large_grid_needs_no_dense_matrix(kind):
    size = 40_000
    buses = pd.DataFrame(index=range(size))
    ring = {"from_bus": buses.index, "to_bus": np.roll(buses.index, 1), "reactance_pu": 0.1}
    failed = kind(0.02, 0.002).sample(ccopf.Grid(buses, pd.DataFrame(ring)), 20).to_numpy()
    # 800,000 pairs give the share to about 6e-5, if they count as independent.
    assert (failed[:, 1:] & failed[:, :-1]).mean() - 0.02**2 == pytest.approx(0.002, abs=2.5e-4)


def test_more_samples_extend_fewer():
    model, grid = ShockOutages(0.2, 0.01), five_line_grid()
    assert model.sample(grid, 1200).head(700).equals(model.sample(grid, 700))
    assert not model.sample(grid, 700, seed=1).equals(model.sample(grid, 700))


@pytest.mark.parametrize(
    ("build", "complaint"),
    [
        (lambda: ShockOutages(2), "between 0 and 1"),
        (lambda: ShockOutages({1: 2}), "outside 0 to 1"),
        (lambda: ShockOutages({1: 0.1}), "has no failure probability"),
        (lambda: ShockOutages(0.02, [0, 0.004]), "one outage model for each"),
        (lambda: ShockOutages(0.02, -1e-4), "negative"),
        # From −q² to q (1 − q).
        (lambda: GaussianOutages(0.02, 0.02), "allow -0.0004 to 0.0196"),
        (lambda: ShockOutages(0.02, 0.004, buses=[77]), "no bus 77"),
        (lambda: ShockOutages(0.02, 0.004, buses=[]), "No two branches"),
        (lambda: ShockOutages(0.1, MATRIX, buses=[1]), "leave out the buses"),
        (lambda: GaussianOutages(0.1, MATRIX + np.eye(3)), "not correlations"),
        (lambda: GaussianOutages(0.1, MATRIX * np.tri(3)), "not symmetric"),
    ],
)
def test_bad_input(build, complaint):
    with pytest.raises(InputError, match=complaint):
        build().sample(five_line_grid(), 10)
