import math

import numpy as np
import pytest
from scipy.interpolate import interp1d
from scipy.optimize import brentq

import ccopf
from ccopf import Diffusion, InputError, OrnsteinUhlenbeck, SolverError
from ccopf.errors import UnsupportedError
from ccopf.laws.diffusion import sharing
from ccopf.regions import Current, Joint, Temperature, TemperatureLowerBound, TemperatureTaylor
from tests.diffusions import as_diffusion, feeder, hamilton_path, stepped_action


def pull(x):
    return -1.5 * x


def wind(x):
    """Noise that vanishes 20 MW below and 80 MW above the start."""
    return 0.3 * np.sqrt((20 + x) * (80 - x))


def reach_mw(noise, p, region=Current, rating_mw=1000.0, **options):
    """The largest fall and rise of the summed errors."""
    grid = feeder(rating_mw=rating_mw, sites=len(noise.buses))
    limits = region(noise, p, **options).limits(grid).loc[1]
    return rating_mw - limits["upper_mw"], rating_mw + limits["lower_mw"]


@pytest.fixture(scope="module")
def wind_grid():
    grid = ccopf.load_grid("ieee118-wind")
    process = ccopf.Sites(grid.sites).noise(0.25)
    return grid, process, as_diffusion(process)


@pytest.mark.parametrize("region", [Current, TemperatureLowerBound, TemperatureTaylor])
def test_linear_drift_gives_the_closed_forms_from_the_safe_side(wind_grid, region):
    grid, process, diffusion = wind_grid
    exact, found = (region(noise, 1e-7, 0.25).limits(grid) for noise in (process, diffusion))
    rating = grid.branches["rating_mw"]
    for column, side in (("upper_mw", 1), ("lower_mw", -1)):
        margin, expected = (rating - side * table[column] for table in (found, exact))
        np.testing.assert_allclose(margin, expected, rtol=1e-4, atol=1e-9)
        assert (margin >= expected - 1e-9).all()


@pytest.mark.slow
def test_the_opf_costs_what_it_costs_with_the_closed_form(wind_grid):
    grid, *noises = wind_grid
    exact, found = (ccopf.solve_opf(grid, Current(noise, 1e-7, 0.25)).cost for noise in noises)
    assert found == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize(("rate", "horizon_h"), [(0, 1), (0.01, 0.01), (4, 1), (30, 24)])
@pytest.mark.parametrize("p", [0.5, 1e-4, 1e-200])
def test_taylor_divides_the_reach_of_linear_drift_by_its_known_factor(rate, horizon_h, p):
    noise = as_diffusion(OrnsteinUhlenbeck({2: 3.0}, horizon_h, rate))
    eta = 3 * math.sqrt(-2 * math.log(p))
    assert reach_mw(noise, p, horizon_h=horizon_h) == pytest.approx((eta, eta), rel=1e-4)
    taylor = reach_mw(noise, p, TemperatureTaylor, horizon_h=horizon_h, thermal_h=0.3)
    assert taylor == pytest.approx([eta / math.sqrt(1 + 2 * 0.3 * rate)] * 2, rel=1e-4)


def test_taylor_weighs_unequal_rates_by_each_sites_share_of_the_variance():
    noise = as_diffusion(OrnsteinUhlenbeck({2: 3.0, 3: 4.0}, 1.0, {2: 0.5, 3: 6.0}))
    mean_rate = (9 * 0.5 + 16 * 6.0) / 25
    expected = 5 * math.sqrt(-2 * math.log(1e-4) / (1 + 2 * 0.5 * mean_rate))
    assert reach_mw(noise, 1e-4, TemperatureTaylor)[1] == pytest.approx(expected, rel=1e-4)


def test_epsilon_scales_the_variance():
    noise = Diffusion({2: 0}, {2: 10}, epsilon=0.04)
    # σ √(2 ln(1/p)), with σ = 10 √0.04 and ln(1/p) = 2.
    assert reach_mw(noise, math.exp(-2))[0] == pytest.approx(4, rel=1e-4)
    assert noise.volatility(np.zeros((1, 1))) == pytest.approx(2)


@pytest.mark.parametrize("side", [-1, 1])
def test_a_bounded_skewed_model_agrees_with_hamiltons_equations(side):
    noise = Diffusion({2: pull}, {2: wind})
    for region, thermal_h in ((Current, 0.0), (TemperatureTaylor, 0.5)):
        end_mw = side * reach_mw(noise, 1e-2, region)[side > 0]
        times, _, per_hour = hamilton_path(pull, wind, end_mw, 1.0)
        rate = np.trapezoid(per_hour, times) + thermal_h * (per_hour[-1] - per_hour[0])
        # ccopf pads its reach to stay on the safe side, so the error may go one way only.
        assert -math.log(1e-2) <= rate <= -math.log(1e-2) * 1.001


@pytest.mark.slow
@pytest.mark.parametrize(
    ("drift", "noise"),
    [
        pytest.param(lambda x: -x * (x - 4) * (x - 9) / 8, lambda x: 2 + 0 * x, id="double well"),
        pytest.param(lambda x: -6 * np.tanh(x), lambda x: 2 + np.sin(x / 2), id="saturating"),
        pytest.param(lambda x: x, lambda x: 1 + 0 * x, id="unstable"),
        pytest.param(lambda x: -2 * (x - np.clip(x, -3, 3)), lambda x: 3 + 0 * x, id="dead band"),
    ],
)
def test_the_reach_spends_the_action_that_a_time_grid_finds(drift, noise):
    fall, rise = reach_mw(Diffusion({2: drift}, {2: noise}), 1e-4)
    for end_mw in (-fall, rise):
        # The action is ln(1/p) = ln 10,000.
        assert stepped_action(drift, noise, end_mw, 1.0) == pytest.approx(9.21034, rel=1e-3)


def test_the_reach_stops_at_the_bounds():
    # Without drift, arcsin((x − 30) / 50) is a Brownian motion, which gets to both bounds.
    noise = Diffusion({2: 0}, {2: wind})
    start = math.asin(-0.6)
    for p in (0.1, 1e-4, 1e-30):
        step = 0.3 * math.sqrt(-2 * math.log(p))
        ends = 30 + 50 * np.sin(np.clip([start - step, start + step], -np.pi / 2, np.pi / 2))
        assert reach_mw(noise, p) == pytest.approx(np.abs(ends), rel=3e-4)


def lognormal(sizes_mw, volatilities):
    """Sites that end at size · (exp(volatility · z) − 1) for the action z² / 2: not convex."""
    noises = [
        lambda x, size=size, v=v: v * (size + x)
        for size, v in zip(sizes_mw, volatilities, strict=True)
    ]
    buses = range(2, 2 + len(noises))
    return Diffusion(dict.fromkeys(buses, 0), dict(zip(buses, noises, strict=True)))


@pytest.mark.parametrize("p", [0.3, 1e-2, 1e-4, 1e-7])
@pytest.mark.parametrize(
    ("sizes", "volatilities"), [((5, 5, 5), (0.5, 0.5, 0.5)), ((2, 10, 60), (0.7, 0.4, 0.1))]
)
def test_actions_that_are_not_convex_are_shared_as_brute_force_does(sizes, volatilities, p):
    a, b = np.meshgrid(*[np.linspace(0, np.pi / 2, 500)] * 2)
    sphere = np.stack([np.cos(a), np.sin(a) * np.cos(b), np.sin(a) * np.sin(b)], axis=-1)
    best = (np.expm1(sphere * volatilities * math.sqrt(-2 * math.log(p))) @ sizes).max()
    # A grid of directions finds at most the true maximum, and ccopf errs on the safe side.
    assert best <= reach_mw(lognormal(sizes, volatilities), p)[1] <= best * 1.001


def test_taylor_takes_the_last_crossing_when_the_leading_site_changes():
    # Site 2 leads for small rises and has a large correction; site 3 has none, and takes over.
    noise = Diffusion({2: lambda x: -5 * x, 3: 0}, {2: 7 * math.sqrt(10), 3: lambda x: 0.3 + x})
    angles = np.linspace(0, np.pi / 2, 40_001)

    def best(action):
        z = math.sqrt(2 * action) * np.array([np.cos(angles), np.sin(angles)])
        rise = 7 * math.sqrt(-math.expm1(-10)) * z[0] + 0.3 * np.expm1(z[1])
        return rise.max(), action + 0.5 * 10 * z[0, rise.argmax()] ** 2 / 2

    budget = -math.log(1e-7)
    last = max(s for s in np.linspace(0.1, budget, 200) if best(s)[1] < budget)
    spent = brentq(lambda s: best(s)[1] - budget, last, last + 0.1)
    assert best(5.0)[1] > budget
    assert 1 <= reach_mw(noise, 1e-7, TemperatureTaylor)[1] / best(spent)[0] <= 1.003


def test_an_unfinished_search_is_a_solver_error(monkeypatch):
    monkeypatch.setattr(sharing, "_MOST_SPLITS", 1)
    with pytest.raises(SolverError, match="not found"):
        reach_mw(lognormal((2, 10, 60), (0.7, 0.4, 0.1)), 1e-4)


@pytest.mark.parametrize(
    "function",
    [
        pytest.param(lambda x: 0.3 * math.sqrt((20 + x) * (80 - x)), id="math"),
        pytest.param(lambda x: 0.3 * (float(20 + x) * float(80 - x)) ** 0.5, id="complex"),
        pytest.param(lambda x: wind(x) if -20 < x < 80 else 0, id="branching"),
        pytest.param(lambda x: np.ones(len(x)) * wind(x.clip(-20, 80)), id="arrays only"),
        pytest.param(lambda x: 0.3 * np.sqrt(abs((20 + x) * (80 - x))), id="touching"),
    ],
)
def test_functions_may_be_written_in_any_style(function):
    noise = Diffusion({2: pull}, {"2": function})
    assert noise.bounds_mw.loc[2].tolist() == pytest.approx([-20, 80])
    expected = reach_mw(Diffusion({2: pull}, {2: wind}), 1e-3)
    assert reach_mw(noise, 1e-3) == pytest.approx(expected, rel=1e-4)


def test_steps_keep_the_bounds_and_the_known_moments():
    noise = Diffusion({2: pull, 3: pull}, {2: wind, 3: 4.0})
    rng, errors = np.random.default_rng(0), np.zeros((40_000, 2))
    for _ in range(50):
        errors = noise.step(errors, 0.02, rng.standard_normal(errors.shape))
    assert -20 <= errors[:, 0].min() < errors[:, 0].max() <= 80
    # The variance follows v' = 0.09 (1600 − v) − 3 v, and v' = 16 − 3 v.
    variances = [-144 / 3.09 * math.expm1(-3.09), -16 / 3 * math.expm1(-3)]
    assert errors.var(axis=0) == pytest.approx(variances, rel=0.03)
    assert np.isinf(noise.bounds_mw.loc[3]).all()


@pytest.mark.parametrize(
    ("drift", "noise", "message"),
    [
        ({2: lambda x: 5 - x}, {2: 1}, "drift at bus 2 is 5 MW/h at the start"),
        ({2: pull}, {2: lambda x: x}, "noise at bus 2 is 0 at the start"),
        ({2: pull}, {2: lambda x: np.nan * x}, "no finite number at the start"),
        ({2: pull}, {2: lambda x: None}, "noise at bus 2 failed"),
        ({2: lambda x, t: x}, {2: 1}, "drift at bus 2 failed"),
        ({2: "-x"}, {2: 1}, "is a str"),
        ({2: pull}, {3: 1}, "differ on bus 2, 3"),
        (pull, {2: 1}, "drift must be a dict"),
        ({}, {}, "drift must be a dict"),
    ],
)
def test_unusable_functions_are_refused(drift, noise, message):
    with pytest.raises(InputError, match=message):
        Diffusion(drift, noise)


@pytest.mark.parametrize(
    ("drift", "noise", "message"),
    [
        (interp1d([-5, 5], [5, -5]), 3.0, "drift stops being a finite number at an error of -5"),
        (pull, lambda x: np.where(x < 4, 3, np.inf), "noise stops being a finite number"),
        (lambda x: x, wind, "drift leads further out"),
    ],
)
def test_functions_must_hold_wherever_the_process_can_go(drift, noise, message):
    diffusion = Diffusion({2: drift}, {2: noise})
    with pytest.raises(InputError, match=message):
        reach_mw(diffusion, 1e-4)
    with pytest.raises(InputError, match="which the process can reach"):
        diffusion.step(np.zeros((2, 1)), 1.0, np.array([[-30.0], [30.0]]))


def test_a_function_may_fail_far_out_of_reach():
    noise = Diffusion({2: lambda x: -math.sinh(x)}, {2: 1})
    assert 0 < reach_mw(noise, 1e-4)[1] < math.sqrt(-math.log(1e-4))


@pytest.mark.parametrize(
    ("region", "message"),
    [(Temperature, "temperature-lb"), (Joint, "normal"), (TemperatureTaylor, "points back")],
)
def test_regions_without_a_method_say_so(region, message):
    with pytest.raises(UnsupportedError, match=message):
        reach_mw(Diffusion({2: lambda x: x}, {2: 1}), 1e-4, region)
