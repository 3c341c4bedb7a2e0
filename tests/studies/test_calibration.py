"""Measured risk beside the target, and calibration."""

import pytest
from scipy.stats import norm

import ccopf
from ccopf import regions
from tests.grids import REGIONS, make_grid, random_grid

SLOW = pytest.mark.slow


@pytest.fixture(scope="module")
def wind():
    grid = ccopf.load_grid("ieee118-wind")
    return grid, ccopf.Sites(grid.sites).noise(0.25)


def one_line(local_mw=100):
    return make_grid({1: 0, 2: 150}, [(1, 2, 0.1, 100)], [(1, 300, 10), (2, local_mw, 40)])


@pytest.mark.parametrize("p", [1e-2, 1e-4, 1e-7])
def test_joint_meets_its_target_and_individual_misses_it(wind, p):
    grid, noise = wind
    joint = ccopf.verify(ccopf.solve_opf(grid, regions.Joint(noise, p, 0.25)), samples=200_000)
    assert joint.target_met
    # Boole's bound counts overlapping overloads twice. In tests/reference/ieee118_wind_static.csv,
    # `joint` risks 0.88 p to 0.98 p.
    assert 0.85 * p <= joint.risk.probability <= p
    with pytest.warns(ccopf.CcopfWarning, match="missed.*--calibrate"):
        single = ccopf.verify(ccopf.solve_opf(grid, regions.Individual(noise, p, 0.25)))
    assert single.target_met is False


@pytest.mark.parametrize("p", [1e-2, 1e-4, 1e-7])
@pytest.mark.parametrize("name", ["joint", "current", pytest.param("temperature", marks=SLOW)])
def test_calibrated_dispatches_meet_the_target_on_fresh_samples(wind, name, p):
    grid, noise = wind
    region = REGIONS[name](noise, p, 0.25)
    result = ccopf.calibrate(grid, region)
    fresh = ccopf.measure_risk(
        grid,
        noise,
        result.injections,
        event=region.event,
        horizon_h=0.25,
        relative_error=0.02,
        seed=99,
    )
    for risk in (result.risk, fresh):
        # Calibration aims at 0.87 p, measured to 2%. Below 0.7 p it would warn that p is not used
        # up.
        assert 0.7 * p <= risk.probability <= p
    assert result.target_p == p != result.region.p


@pytest.mark.parametrize("name", [name for name, kind in REGIONS.items() if kind.has_target])
def test_every_region_calibrates_to_the_closed_form_on_one_line(name):
    region = REGIONS[name](ccopf.OrnsteinUhlenbeck({2: 4}), 1e-5)
    flow = ccopf.calibrate(one_line(), region, event="static").flows["flow_mw"].item()
    assert 0.8e-5 < norm.sf((100 - flow) / 4) < 1e-5


def test_optimal_balancing_calibrates_lines_and_keeps_reserves_at_the_target(wind):
    grid, noise = wind
    result = ccopf.calibrate(grid, regions.Individual(noise, 1e-3, 0.25, balancing="optimal"))
    assert 0.7e-3 <= result.risk.probability <= 1e-3
    total_std = noise.covariance(0.25).sum() ** 0.5
    assert result.dispatch["reserve_mw"].sum() == pytest.approx(norm.isf(1e-3 / 2) * total_std)


def test_a_target_out_of_reach_and_one_that_costs_nothing():
    region = regions.Individual(ccopf.Gaussian({2: 4}), 1e-5)
    with pytest.raises(ccopf.InfeasibleError, match="none keeps even each single line's chance"):
        ccopf.calibrate(one_line(local_mw=60), region)
    roomy = ccopf.calibrate(one_line().scale_ratings(3), region)
    assert roomy.cost_of_uncertainty == 0
    assert any("stays well below p" in note for note in roomy.notes)


def test_calibration_needs_a_target():
    with pytest.raises(ccopf.InputError, match="no p to calibrate"):
        ccopf.calibrate(one_line(), regions.Deterministic())


def test_a_sweep_verifies_and_calibrates_each_point():
    grid, noise = random_grid(2), ccopf.OrnsteinUhlenbeck({2: 2.0, 4: 2.0, 7: 2.0})
    options = {"regions": ["individual", "concentration-star"], "p": [1e-2, 1e-6], "horizon_h": 1}
    plain = ccopf.sweep(grid, noise, verify=True, **options).points
    assert list(plain["measured_risk"] < 0.1 * plain["p"]) == [False, False, True, True]
    tuned = ccopf.sweep(grid, noise, calibrate=True, **options).points
    assert (tuned["measured_risk"] / tuned["p"]).between(0.7, 1).all()
    assert (tuned["cost"] < plain["cost"])[2:].all()


def test_the_search_stops_short_of_an_edge_that_cannot_help():
    """Overheating may be rarer than an overload at the horizon, so this takes the search."""
    region, steps = regions.Temperature(ccopf.OrnsteinUhlenbeck({2: 12}), 1e-9), []
    with pytest.raises(ccopf.InfeasibleError, match="safest that was found risks"):
        ccopf.calibrate(one_line(local_mw=60), region, progress=lambda done, _: steps.append(done))
    # ccopf's own count, pinned loosely: the search may take 40 steps.
    assert len(steps) < 10


def test_a_target_just_inside_the_edge_is_still_met():
    """The line can be kept 2.5 deviations from its rating at most, which risks 0.0062."""
    tuned = ccopf.calibrate(one_line(local_mw=60), regions.Cantelli(ccopf.Gaussian({2: 4}), 0.008))
    assert 0.0062 < tuned.risk.probability < 0.008
