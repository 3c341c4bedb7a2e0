"""The regions that limit each line by itself."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import ccopf
from ccopf import regions
from ccopf.grid.network import network_of
from ccopf.regions.names import COMPARED
from tests.grids import REGIONS, make_grid, random_grid, reference

ONE_LINE = make_grid({1: 0, 2: 0}, [(1, 2, 0.1, 1)], [(1, 10, 1)])
ROOT = np.sqrt(2 * np.log(1e4))


def one_line_limit(name, eta, rate=1.0, horizon_h=1.0, thermal_h=0.5):
    noise = ccopf.OrnsteinUhlenbeck({2: eta / ROOT}, horizon_h, rate)
    region = REGIONS[name](noise, 1e-4, horizon_h, thermal_h=thermal_h)
    return region.limits(ONE_LINE)["upper_mw"].item()


@pytest.mark.parametrize("name", COMPARED)
def test_the_reference_limits_of_one_line(name):
    table = reference("line_limits")
    inputs = table[["eta", "reversion_per_h", "horizon_h", "thermal_h"]].to_numpy()
    found = [one_line_limit(name, *row) for row in inputs]
    np.testing.assert_allclose(found, table[name], rtol=0, atol=5e-5)


@pytest.mark.parametrize("name", ["deterministic", *COMPARED[:3]])
def test_the_published_limits_on_118_buses(name):
    grid = ccopf.load_grid("ieee118-wind")
    limits = REGIONS[name](ccopf.Sites(grid.sites).noise(0.25), 1e-7, 0.25).limits(grid)
    np.testing.assert_allclose(
        limits["upper_mw"], reference("ieee118_wind_limits")[name], rtol=1e-6
    )


@pytest.mark.parametrize("name", COMPARED[1:])
def test_temperature_limits_tend_to_the_current_one_as_lines_heat_at_once(name):
    # The current region's limit is 1 − η.
    assert one_line_limit(name, 0.3, thermal_h=1e-7) == pytest.approx(0.7, abs=1e-5)


def test_emptiness_starts_where_the_lower_bound_reaches_0():
    # The lower bound is 0 where η² (1 − exp(−T/τ)) = 1.
    edge = (1 - np.exp(-2)) ** -0.5
    assert one_line_limit("temperature-lb", edge * (1 - 1e-9)) == pytest.approx(0, abs=1e-8)
    for name in COMPARED:
        with pytest.raises(ccopf.InfeasibleError, match=r"is empty.*branch 1; raise p"):
            one_line_limit(name, 3.0)


def test_a_limit_of_0_is_a_limit():
    grid = make_grid({1: 0, 2: 0.5}, [(1, 2, 0.1, 1)], [(1, 10, 1), (2, 10, 9)])
    noise = ccopf.OrnsteinUhlenbeck({2: (1 - 1e-15) / ROOT})
    # The line may carry nothing, so the 0.5 MW cost 9 each.
    assert ccopf.solve_opf(grid, regions.Current(noise)).cost == pytest.approx(4.5)


def hottest_end(nu, row, noise, horizon_h, thermal_h, radius, steps=300):
    """The highest end temperature over discretised driving noise, by fixed-point ascent."""
    step = horizon_h / steps
    times = step * (np.arange(steps) + 0.5)
    lag = times[:, None] - times
    causal = np.where(lag > 0, 1.0, np.where(lag == 0, 0.5, 0.0))
    decay = np.exp(-np.abs(lag)[..., None] * noise.rates_per_h) * causal[..., None]
    drive = ((decay * row) @ np.linalg.cholesky(noise.intensity_mw2_per_h)).reshape(steps, -1)
    drive *= np.sqrt(step)
    weights = np.diff(np.exp((step * np.arange(steps + 1) - horizon_h) / thermal_h))
    path = np.full(steps, 1.0)
    for _ in range(60):
        push = (weights * path) @ drive
        path = nu + drive @ (radius * push / np.linalg.norm(push))
    return nu**2 * np.exp(-horizon_h / thermal_h) + weights @ path**2


def test_the_exact_region_for_unequal_rates_correlation_and_own_thermal_constants():
    lines = [
        (1, 2, 0.1, 40, {"thermal_h": 0.2}),
        (2, 3, 0.2, 30),
        (1, 3, 0.1, 50, {"thermal_h": 1}),
    ]
    grid = make_grid({1: 0, 2: 0, 3: 0}, lines)
    noise = ccopf.OrnsteinUhlenbeck(
        {2: 4, 3: 6}, 1, {2: 0.0, 3: 3.0}, correlation=[[1, -0.6], [-0.6, 1]]
    )
    found = regions.Temperature(noise).limits(grid)["upper_mw"] / [40, 30, 50]
    rows = network_of(grid).sensitivities(np.arange(3))[:, 1:] / np.array([[40], [30], [50]])
    for limit, row, thermal_h in zip(found, rows, (0.2, 0.5, 1), strict=True):
        expected = brentq(
            lambda nu, *more: hottest_end(nu, *more) - 1,
            0,
            1,
            (row, noise, 1, thermal_h, ROOT),
            1e-6,
        )
        assert limit == pytest.approx(expected, abs=1e-4)


def test_many_thermal_constants_give_what_each_gives_alone():
    grid = random_grid(1, buses=16)
    constants = np.geomspace(0.05, 2, len(grid.branches))
    noise = ccopf.OrnsteinUhlenbeck({3: 2, 9: 3})
    varied = grid.replace(branches=grid.branches.assign(thermal_h=constants))
    together = regions.Temperature(noise).limits(varied)["upper_mw"]
    for row, thermal_h in enumerate(constants):
        alone = regions.Temperature(noise, thermal_h=thermal_h).limits(grid)["upper_mw"]
        assert together.iloc[row] == pytest.approx(alone.iloc[row], rel=1e-6)


@pytest.mark.slow
@given(
    seed=st.integers(0, 1000),
    rates=st.lists(st.floats(0, 8), min_size=1, max_size=2),
    horizon_h=st.floats(0.02, 6),
    thermal_h=st.floats(0.01, 3),
    log_p=st.floats(-9, -0.1),
)
def test_current_is_inside_the_lower_bound_which_is_inside_the_exact_region(
    seed, rates, horizon_h, thermal_h, log_p
):
    grid = random_grid(seed)
    rates = pd.Series([rates[0], rates[-1]], [2, 5])
    noise = ccopf.OrnsteinUhlenbeck(
        {2: 1, 5: 1}, horizon_h, rates, correlation=[[1, 0.3], [0.3, 1]]
    )
    limits = [
        REGIONS[name](noise, 10**log_p, horizon_h, thermal_h=thermal_h).limits(grid)["upper_mw"]
        for name in ("current", "temperature-lb", "temperature", "deterministic")
    ]
    assert (np.diff(limits, axis=0) >= -1e-12).all()


def test_taylor_warns_only_where_it_binds_beyond_the_exact_limit():
    def notes(rate, load_mw):
        grid = make_grid({1: 0, 2: load_mw}, [(1, 2, 0.1, 1)], [(1, 10, 1), (2, 10, 9)])
        region = regions.TemperatureTaylor(ccopf.OrnsteinUhlenbeck({2: 0.1}, 1, rate), 1e-7)
        return [note for note in ccopf.solve_opf(grid, region).notes if "Taylor" in note]

    assert "branch 1" in notes(4, 2)[0]
    assert not notes(4, 0.1)
    assert not notes(1, 2)


@pytest.mark.parametrize("p", [0, 1, -0.1, 2, float("nan"), "0.1"])
def test_p_must_be_a_probability(p):
    with pytest.raises(ccopf.InputError, match="give a probability between 0 and 1"):
        regions.Individual(ccopf.Gaussian({2: 1}), p)


def test_what_a_region_cannot_do_is_refused():
    with pytest.raises(ccopf.InputError, match="use OrnsteinUhlenbeck"):
        regions.Current(ccopf.Gaussian({2: 1}))
    unequal = ccopf.OrnsteinUhlenbeck({2: 1, 3: 1}, 1, {2: 1, 3: 2})
    with pytest.raises(ccopf.InputError, match="one reversion rate"):
        regions.TemperatureTaylor(unequal).limits(random_grid(0))
    with pytest.raises(ccopf.InputError, match="no bus 3, named in the sites"):
        regions.Current(unequal).limits(ONE_LINE)
