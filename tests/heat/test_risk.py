"""The chance of overheating from a measured start. The cases are chosen, not reference values."""

import numpy as np
import pytest
from scipy.special import ndtr

import ccopf
from tests.grids import make_grid
from tests.heat.references import COLUMN, one_line, sending, simulated, starting_at
from tests.risk.references import agree, mesh, mesh_noise

# √((1 − Θ(0) e) / (1 − e)) for Θ(0) = 0.2 and e = exp(−1 h / 0.5 h): the flow that just overheats.
NEEDED = np.sqrt((1 - 0.2 * np.exp(-2)) / (1 - np.exp(-2)))


def risk(grid, noise, injections, estimator=ccopf.measure_risk, **settings):
    return estimator(grid, noise, injections, event="temperature", **{"samples": 4000} | settings)


def process(std_mw, rate=1.0):
    return ccopf.OrnsteinUhlenbeck({2: std_mw}, 1.0, rate)


@pytest.mark.parametrize(
    ("start", "loading", "noise"),
    [(0.0, 1.0, process(6)), (0.0, 1.1, process(3)), (1.0, -0.87, process(10, 8))],
    ids=["cold, at the rating", "cold, overheating unaided", "hot, at risk early"],
)
def test_one_line_against_plain_paths(start, loading, noise):
    case = one_line(start), noise, sending(loading)
    plain = simulated(*case, paths=10_000)
    assert agree(risk(*case), *plain)
    assert agree(risk(*case, ccopf.simulate_risk), *plain)


@pytest.mark.parametrize("kind", ["independent", pytest.param("unequal", marks=pytest.mark.slow)])
def test_a_mesh_with_some_lines_measured(kind):
    grid, injections = mesh()
    grid = grid.replace(branches=grid.branches.assign(thermal_h=grid.branches["thermal_h"] * 8))
    grid = starting_at(grid, [1.0, np.nan, 0.0, 0.98, np.nan, 1.0])
    case = grid, mesh_noise(kind), {bus: 1.15 * mw for bus, mw in injections.items()}
    found, plain = risk(*case), simulated(*case, paths=10_000)
    assert agree(found, *plain)
    assert not agree(risk(starting_at(grid, np.nan), *case[1:]), *plain)


@pytest.mark.slow
def test_a_diffusion_starts_from_the_measurement_too():
    normal = process(10, 8)
    volatility = float(np.sqrt(normal.intensity_mw2_per_h.diagonal()[0]))
    diffusion = ccopf.Diffusion({2: lambda error: -8 * error}, {2: volatility})
    found = risk(one_line(1.0), diffusion, sending(0.87), ccopf.simulate_risk)
    assert agree(found, *simulated(one_line(1.0), normal, sending(0.87), paths=10_000))


@pytest.mark.slow
def test_a_rare_early_overheating_is_sampled_well():
    """Nearly all of this risk lies in the first half hour, so a longer horizon adds none."""
    case = one_line(1.0), process(10, 16), sending(0.6)
    short, long = (risk(*case, horizon_h=hours) for hours in (0.5, 2.0))
    assert long.probability < 1e-6
    assert long.standard_error < 0.05 * long.probability
    assert agree(long, short.probability, short.standard_error)


def test_a_start_at_the_steady_temperature_changes_nothing():
    steady, measured = (risk(one_line(s), process(8), sending(0.7)) for s in (np.nan, 0.7**2))
    assert steady.probability < 1e-5
    assert agree(measured, steady.probability, steady.standard_error)


def test_small_noise_gives_the_normal_chance():
    """To first order Θ(T) is normal: its error is 2ν ∫ x e^((t−T)/τ) / τ dt, x being Brownian."""
    sigma, loading = 1e-4, NEEDED - 2e-4
    lags_h = (np.arange(10_000) + 0.5) / 10_000
    std = 2 * loading * sigma * np.sqrt(np.mean(np.expm1(-lags_h / 0.5) ** 2))
    exact = ndtr(-(NEEDED**2 - loading**2) * (1 - np.exp(-2)) / std)
    found = risk(one_line(0.2), process(100 * sigma, 0.0), sending(loading))
    # docs/risk.md allows the time steps 1%.
    assert found.probability == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize(
    ("start", "loading", "std_mw", "chance"),
    [
        (0.2, NEEDED - 1e-4, 0.0, 0.0),
        (0.2, NEEDED + 1e-4, 0.0, 1.0),
        (1.0, 1.0, 0.0, 0.0),
        (1.0, 1.0, 5.0, 1.0),
        (1.001, 0.0, 0.0, 1.0),
        (1.001, 0.0, 5.0, 1.0),
    ],
)
def test_certain_outcomes(start, loading, std_mw, chance):
    found = risk(one_line(start), process(std_mw), sending(loading))
    assert (found.probability, found.method) == (chance, "exact")


def test_other_events_do_not_use_it():
    hot, steady = (
        ccopf.measure_risk(one_line(start), process(8), sending(0.7), event="current", samples=200)
        for start in (1.5, np.nan)
    )
    assert hot.probability == steady.probability < 1


@pytest.mark.slow
def test_the_worst_outage_is_found():
    """The loss of 1 or 2 puts the other over its rating, but that is cold and has no noise."""
    cold = [(2, 1, 0.1, 90, {COLUMN: 0.0})] * 2
    warm = [(3, 1, 0.1, 100, {COLUMN: start}) for start in (1.0, 0.1)]
    grid, noise = make_grid({1: 0, 2: 0, 3: 0}, cold + warm), ccopf.OrnsteinUhlenbeck({3: 8.0})
    injections = {1: -190, 2: 100, 3: 90}
    worst = risk(grid, noise, injections, n_1=ccopf.Security(emergency=1.05))
    left = starting_at(grid, grid.branches[COLUMN] / 1.05**2).scale_ratings(1.05).without([4])
    assert worst.outage == 4
    assert agree(worst, *simulated(left, noise, injections))


@pytest.mark.slow
def test_calibration_meets_the_target_from_a_hot_start():
    grid = starting_at(
        make_grid({1: 0, 2: 200}, [(1, 2, 0.1, 100)], [(1, 400, 10), (2, 400, 30)]), 1
    )
    noise = process(10, 8)
    tuned = ccopf.calibrate(grid, ccopf.regions.Temperature(noise, 0.02))
    assert tuned.target_met
    assert agree(tuned.risk, *simulated(grid, noise, tuned.injections, paths=100_000))
