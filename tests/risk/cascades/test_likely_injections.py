"""The most likely injections: without correlation, against the sampled mean, and on the ring."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, truncnorm

import ccopf
from ccopf.core import arrays
from ccopf.report.page import page_of

# Made-up errors on ieee14, large enough that the conditional mean is well off the likeliest point.
STD_MW = pd.Series({4: 6.0, 10: 1.5, 13: 2.0})
CORRELATION = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])
COVARIANCE = CORRELATION * np.outer(STD_MW, STD_MW)
NOISE = ccopf.Gaussian(STD_MW, correlation=CORRELATION)
# Branch 18 carries power against its own direction, and 19 along it.
BRANCHES = [18, 19]
# From the sites' errors to their injections and that of bus 1, the reference.
BUSES, BALANCED = [*STD_MW.index, 1], np.vstack([np.eye(3), -np.ones(3)])


@pytest.fixture(scope="module")
def grid():
    return ccopf.load_grid("ieee14")


def line_of(grid, branch):
    """The MW of flow per MW of error, and the MW left to the rating, both along the mean flow."""
    flow_mw, rating_mw = ccopf.power_flow(grid).loc[branch, ["flow_mw", "rating_mw"]]
    row = ccopf.ptdf(grid).loc[branch, STD_MW.index].to_numpy()
    return np.sign(flow_mw) * row, rating_mw - abs(flow_mw)


def truncated(grid, branch, scale):
    """The mean and the variance of the injections' changes, given the overload, in closed form."""
    row, room_mw = line_of(grid, branch)
    covariance = scale**2 * COVARIANCE
    std_mw = np.sqrt(row @ covariance @ row)
    depth, spread = truncnorm.stats(room_mw / std_mw, np.inf)
    along = BALANCED @ covariance @ row / std_mw
    return along * depth, np.diag(BALANCED @ covariance @ BALANCED.T) + along**2 * (spread - 1)


def change_mw(result, branch, column):
    injections = result.injections.loc[branch].loc[BUSES]
    return (injections[column] - injections["mean_mw"]).to_numpy()


@pytest.mark.parametrize("branch", BRANCHES)
def test_the_likeliest_injections_with_and_without_correlation(grid, branch):
    result = ccopf.predict_cascades(grid, NOISE, branches=BRANCHES, samples=0)
    row, room_mw = line_of(grid, branch)
    for injection, probability, covariance in (
        ("injection_mw", "probability", COVARIANCE),
        ("independent_mw", "independent_probability", np.diag(STD_MW**2)),
    ):
        variance = row @ covariance @ row
        expected = BALANCED @ covariance @ row * room_mw / variance
        assert change_mw(result, branch, injection) == pytest.approx(expected)
        # Each rating of ieee14 is 1.5 times the flow, so the far side is 5 times as far.
        chance = norm.sf(np.array([1, 5]) * room_mw / np.sqrt(variance)).sum()
        assert result.cascades.loc[branch, probability] == pytest.approx(chance)


def test_errors_that_cancel_overload_a_line_only_without_their_correlation():
    grid = ccopf.load_grid("triangle")
    noise = ccopf.Gaussian({1: 1.0, 2: 1.0}, correlation=np.ones((2, 2)))
    result = ccopf.predict_cascades(grid, noise, branches=[1])
    assert result.cascades.loc[1, "failure"] == "impossible"
    # Line 1-2, rated 5 MW, carries a third of the difference between its ends.
    assert list(result.injections["independent_mw"]) == pytest.approx([7.5, -7.5, 0])
    assert result.injections["sampled_mw"].isna().all()
    assert set(page_of(result).figures) == {"cascade", "injections", "sizes", "correlation"}


@pytest.mark.parametrize("branch", BRANCHES)
def test_the_sampled_mean_is_that_of_a_truncated_normal(grid, branch, monkeypatch):
    # Several blocks of samples, as on a large grid.
    monkeypatch.setattr(arrays, "BLOCK_ENTRIES", 100_000)
    samples = 20_000
    result = ccopf.predict_cascades(grid, NOISE, branches=[branch], samples=samples)
    mean_mw, variance = truncated(grid, branch, 1.0)
    error_mw = np.sqrt(variance / samples)
    assert (np.abs(change_mw(result, branch, "sampled_mw") - mean_mw) < 4 * error_mw).all()
    # The deviation of so many samples is itself within about 1%.
    reported_mw = result.injections.loc[branch].loc[BUSES, "standard_error_mw"]
    assert reported_mw.to_numpy() == pytest.approx(error_mw, rel=0.04)

    likeliest_mw, convergence = change_mw(result, branch, "injection_mw"), result.convergence
    for scale, (distance_mw, sampling_mw) in convergence.loc[branch].iterrows():
        mean_mw, variance = truncated(grid, branch, scale)
        assert sampling_mw == pytest.approx(np.sqrt(variance.sum() / samples), rel=0.04)
        expected_mw = np.linalg.norm(mean_mw - likeliest_mw)
        assert distance_mw == pytest.approx(expected_mw, abs=3 * sampling_mw)
    assert convergence["distance_mw"].is_monotonic_decreasing
    # The gap is real at full size. It falls with the square of the scale, and sampling error only
    # in proportion, so it shrinks by more than the 32 by which the noise does.
    (first_mw, sampling_mw), *_, (last_mw, _) = convergence.to_numpy()
    assert first_mw > 10 * sampling_mw
    assert last_mw < first_mw / 32


@pytest.mark.parametrize("samples", [0, 1])
def test_too_few_samples_give_no_mean(grid, samples):
    result = ccopf.predict_cascades(grid, weakest=2, samples=samples)
    assert result.injections[["sampled_mw", "standard_error_mw"]].isna().all(axis=None)
    assert result.convergence.empty
    assert not {"conditional_mean", "correlation"} & set(page_of(result).figures)
    assert result.injections["independent_mw"].equals(result.injections["injection_mw"])


def test_the_flows_after_stage_1_are_those_of_the_grid_without_it(grid):
    result = ccopf.predict_cascades(grid, NOISE, branches=[19], samples=0)
    failures, flows = result.failures.loc[19], result.flows.loc[19]
    for kind, injection, column in (
        ("emergent", "injection_mw", "after_stage_1_mw"),
        ("classical", "mean_mw", "classical_after_stage_1_mw"),
    ):
        lost = failures.index[(failures["cascade"] == kind) & (failures["stage"] == 1)]
        after = ccopf.power_flow(grid.without(lost), result.injections.loc[19][injection])
        assert flows[column].to_numpy() == pytest.approx(after["flow_mw"].to_numpy(), abs=1e-9)


def test_the_ring_cascades_only_when_the_failure_is_emergent():
    ring = ccopf.load_grid("example-ring")
    assert ccopf.lodf(ring).to_numpy() == pytest.approx(-np.ones((6, 6)))
    assert list(ccopf.solve_opf(ring).injections) == pytest.approx(np.zeros(6), abs=1e-9)
    result = ccopf.predict_cascades(ring, branches=[1], balancing="uniform")
    # On n equal lines, flows k steps apart have the covariance (n² − 1) / 12n − k (n − k) / 2n
    # times a bus's variance. The ring's lines are rated 100 MW, and its deviations are 40 MW.
    n, k = 6, np.arange(6)
    covariance = (n**2 - 1) / (12 * n) - k * (n - k) / (2 * n)
    flows, row = result.flows.loc[1], result.cascades.loc[1]
    assert flows["flow_mw"].to_numpy() == pytest.approx(100 * covariance / covariance[0])
    assert flows["after_stage_1_mw"].to_numpy() == pytest.approx(flows["flow_mw"].to_numpy() - 100)
    assert list(flows["classical_after_stage_1_mw"]) == pytest.approx(np.zeros(6))
    assert (row["stage_2"], row["classical_stage_2"]) == ((covariance < 0).sum(), 0)
    distance = 100 / (40 * np.sqrt(covariance[0]))
    assert row["probability"] == pytest.approx(2 * norm.sf(distance))
    # Both directions are equally likely here, and their means must not cancel.
    injections = result.injections.loc[1]
    expected = injections["injection_mw"] * truncnorm.mean(distance, np.inf) / distance
    assert ((injections["sampled_mw"] - expected).abs() < 4 * injections["standard_error_mw"]).all()
