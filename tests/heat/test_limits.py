"""The temperature regions from a measured start.

Temperatures, rates and sizes of noise are chosen to reach each case; none is a reference value.
"""

import numpy as np
import pandas as pd
import pytest

import ccopf
from ccopf.regions import Current, Temperature, TemperatureLowerBound, TemperatureTaylor
from tests.grids import make_grid, random_grid
from tests.heat.references import COLUMN, brute_limit, one_line, starting_at
from tests.history.series import output

P = 1e-4
BOTH = pytest.mark.parametrize("kind", [Temperature, TemperatureLowerBound])
RATES = pytest.mark.parametrize(
    "rates", [6.0, pytest.param({3: 0.0, 5: 6.0}, marks=pytest.mark.slow)]
)
# The brute force has 120 steps and 20 end times, which leave it this far above the true limit.
GRID_ERROR = 5e-4


def limit(region, grid):
    return (region.limits(grid)["upper_mw"] / grid.branches["rating_mw"]).to_numpy()


def as_sites(noise, per_mw):
    volatility = np.sqrt(noise.intensity_mw2_per_h.diagonal())
    return list(zip(per_mw * volatility, noise.rates_per_h, strict=True))


def meshed(seed=3):
    grid = random_grid(seed)
    count = len(grid.branches)
    grid = grid.replace(branches=grid.branches.assign(thermal_h=np.resize([0.2, 0.5, 1], count)))
    return starting_at(grid, np.resize([0.0, 1.0, np.nan, 0.97, 0.4], count))


def noise_on_mesh(rates=6.0, size_mw=2.0):
    return ccopf.OrnsteinUhlenbeck({3: size_mw, 5: 1.5 * size_mw}, 1.0, rates)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "rate", "thermal_h", "is_worst_early"),
    [(0.0, 1, 0.5, False), (0.9, 0, 0.1, False), (1.0, 8, 0.5, True), (0.97, 12, 1.0, True)],
)
def test_the_limit_is_that_of_the_hottest_path_to_any_time(start, rate, thermal_h, is_worst_early):
    noise = ccopf.OrnsteinUhlenbeck({2: 12.0}, 1.0, rate)
    (found,) = limit(Temperature(noise, P, thermal_h=thermal_h), one_line(start))
    sites = as_sites(noise, 0.01)
    brute = brute_limit(start, sites, P, np.geomspace(0.1, 1, 20), thermal_h)
    assert brute - GRID_ERROR < found < brute
    assert (brute_limit(start, sites, P, [1.0], thermal_h) > found + 0.02) == is_worst_early


@pytest.mark.slow
def test_so_it_is_with_unequal_rates():
    grid = make_grid({1: 0, 2: 0, 3: 0}, [(2, 1, 0.1, 100, {COLUMN: 1.0}), (3, 2, 0.1, 100)])
    noise = ccopf.OrnsteinUhlenbeck({2: 12.0, 3: 4.0}, 1.0, {2: 10.0, 3: 0.5})
    brute = brute_limit(1.0, as_sites(noise, 0.01), P, np.geomspace(0.1, 1, 20), 0.5)
    assert brute - GRID_ERROR < limit(Temperature(noise, P), grid)[0] < brute


@pytest.mark.parametrize("start", [0.0, 0.8, 1.0])
def test_the_lower_bound_is_the_least_over_the_times(start):
    times_h = np.linspace(0.01, 1, 100)
    kept, sigma = np.exp(-times_h / 0.5), 0.15 * np.sqrt(np.expm1(-8 * times_h) / np.expm1(-8))
    by_time = np.sqrt((1 - start * kept) / (1 - kept)) - sigma * np.sqrt(-2 * np.log(P))
    region = TemperatureLowerBound(ccopf.OrnsteinUhlenbeck({2: 15.0}, 1.0, 4.0), P)
    assert limit(region, one_line(start)) == pytest.approx(by_time.min())


@pytest.mark.slow
@BOTH
@RATES
def test_a_start_at_the_steady_temperature_of_the_limit_changes_nothing(kind, rates):
    grid, region = starting_at(meshed(), np.nan), kind(noise_on_mesh(rates), P)
    steady = limit(region, grid)
    # The exact region adds 1e-5 of η for safety, and η is below 1.
    assert limit(region, starting_at(grid, steady**2)) == pytest.approx(steady, abs=1e-5)


@RATES
def test_the_regions_stay_nested_and_within_the_ratings(rates):
    grid, noise = meshed(), noise_on_mesh(rates)
    kinds = Current, TemperatureLowerBound, Temperature
    limits = np.array([limit(kind(noise, P), grid) for kind in kinds])
    assert (np.diff(limits, axis=0) > -1e-12).all()
    assert limits.max() == 1
    unmeasured = grid.branches[COLUMN].isna().to_numpy()
    steady = limit(Temperature(noise, P), starting_at(grid, np.nan))
    assert (limits[-1] == steady)[unmeasured].all()


@BOTH
@pytest.mark.parametrize("start", [0.0, 1.0])
def test_a_line_without_noise_keeps_its_rating(kind, start):
    assert limit(kind(ccopf.OrnsteinUhlenbeck({2: 0.0}), P), one_line(start)) == 1


@BOTH
def test_an_overheated_line_empties_the_region(kind):
    region = kind(noise_on_mesh(), P)
    grid = meshed()
    grid = starting_at(grid, np.where(grid.branches.index == 2, 1.01, np.nan))
    for call in (region.limits, lambda grid: ccopf.solve_opf(grid, region)):
        with pytest.raises(ccopf.InfeasibleError, match=r"branch 2 is overheated .* 1\.01"):
            call(grid)
    assert ccopf.solve_opf(grid.without([2]).scale_ratings(3), region).cost > 0
    notes = ccopf.solve_opf(grid, Current(region.noise, P)).notes
    assert any("Branch 2 starts overheated" in note for note in notes)


@pytest.mark.slow
@pytest.mark.parametrize("rates", [6.0, {3: 0.0, 5: 6.0}])
def test_the_engine_agrees_with_the_constraints(rates):
    import cvxpy as cp

    grid, region = meshed(), Temperature(noise_on_mesh(rates), P)
    model = ccopf.build_opf(grid)
    constraints = model.constraints + region.constraints(grid, model.flow_mw)
    cost = cp.Problem(cp.Minimize(model.cost), constraints).solve(solver="HIGHS")
    assert ccopf.solve_opf(grid, region).cost == pytest.approx(cost)
    assert ccopf.solve_opf(starting_at(grid, np.nan), region).cost != pytest.approx(cost)


@BOTH
@pytest.mark.slow
def test_after_an_outage_the_limits_are_those_of_the_grid_that_is_left(kind):
    grid, region = meshed().scale_ratings(1.7), kind(noise_on_mesh(), P)
    solved = ccopf.solve_opf(grid, region, n_1=ccopf.Security(emergency=1.1))
    spare_mw = []
    for outage in grid.branches.index.difference(solved.splitting_outages):
        # Heat goes with the square of the flow, and so with that of the rating.
        left = starting_at(grid, grid.branches[COLUMN] / 1.1**2).scale_ratings(1.1)
        left = left.without([outage])
        flow_mw = ccopf.power_flow(left, solved.injections)["flow_mw"]
        spare_mw.append((region.limits(left)["upper_mw"] - flow_mw.abs()).min())
    assert min(spare_mw) == pytest.approx(0, abs=1e-4)
    steady = ccopf.solve_opf(starting_at(grid, np.nan), region, n_1=solved.security)
    assert steady.cost != pytest.approx(solved.cost)


def test_a_hot_line_is_cooler_against_its_emergency_rating():
    pair = [(1, 2, 0.1, 100, {COLUMN: 1.0})] * 2
    grid = make_grid({1: 0, 2: 200}, pair, [(1, 400, 10), (2, 400, 30)])
    region = TemperatureLowerBound(ccopf.OrnsteinUhlenbeck({2: 5.0}), P)
    solved = ccopf.solve_opf(grid, region, n_1=ccopf.Security(emergency=1.2))
    # The line that is left: α − η in MW, with the heat of 100 MW and a limit of 120 MW.
    kept = np.exp(-1 / 0.5)
    most_mw = np.sqrt((120**2 - 100**2 * kept) / (1 - kept)) - 5 * np.sqrt(-2 * np.log(P))
    assert solved.flows["flow_mw"].sum() == pytest.approx(most_mw)


@pytest.mark.slow
def test_a_diffusion_has_the_lower_bound_of_its_normal_twin():
    normal = ccopf.OrnsteinUhlenbeck({2: 10.0}, 1.0, 1.0)
    volatility = float(np.sqrt(normal.intensity_mw2_per_h.diagonal()[0]))
    diffusion = ccopf.Diffusion({2: lambda error: -error}, {2: volatility})
    twins = [limit(TemperatureLowerBound(law, P), one_line(0.2)) for law in (normal, diffusion)]
    # The accuracy that docs/diffusions.md states for linear drift.
    assert twins[1] == pytest.approx(twins[0], abs=1e-4)


def past_overheating(past, start, loading, steps=3, parts=60):
    """For each quarter of an hour of a 5-minute series, whether it overheats `one_line`."""
    values = past.to_numpy()[:, 0] / 100
    paths = np.lib.stride_tricks.sliding_window_view(values, steps + 1)
    paths = paths - paths[:, :1]
    kept, temperature, is_hot = np.exp(-1 / 12 / parts / 0.5), start, False
    for step in range(steps):
        for share in (np.arange(parts) + 0.5) / parts:
            flow = loading + (1 - share) * paths[:, step] + share * paths[:, step + 1]
            temperature = kept * temperature + (1 - kept) * flow**2
            is_hot |= temperature > 1
    return is_hot


def test_a_history_counts_and_limits_from_each_start():
    past = output(0, [2], size_mw=4.0)
    history, settings = ccopf.History.from_output(past), {"event": "temperature", "horizon_h": 0.25}
    region, limits = Temperature(history, 0.02, 0.25, confidence=0.5), []
    # One history serves all starts, so that what it keeps of one would show in the next.
    for start, loading in ((np.nan, 0.95), (0.0, 1.5), (0.95, 0.95), (1.0, 0.9)):
        grid, injections = one_line(start), pd.Series({1: -100 * loading, 2: 100 * loading})
        limits.append(limit(region, grid)[0])
        counted = past_overheating(past, loading**2 if np.isnan(start) else start, loading).mean()
        risk = ccopf.measure_risk(grid, history, injections, **settings).probability
        assert counted > 0.01
        # Two observations may be decided between the looks at the temperature.
        assert risk == pytest.approx(counted, abs=2 / len(past))
    assert limits[1] == 1 > limits[2] > limits[3]
    assert past_overheating(past, 1.0, limits[3]).mean() == pytest.approx(0.02, abs=3 / len(past))
    assert ccopf.measure_risk(one_line(1.1), history, {1: 0, 2: 0}, **settings).probability == 1


def test_later_rows_of_constraints_start_from_the_limit():
    import cvxpy as cp

    region, flow_mw = Temperature(ccopf.OrnsteinUhlenbeck({2: 5.0}), P), cp.Variable((3, 1))
    cp.Problem(cp.Maximize(cp.sum(flow_mw)), region.constraints(one_line(0.5), flow_mw)).solve()
    cool, hot = (limit(region, one_line(start))[0] for start in (0.5, 1.0))
    assert flow_mw.value[:, 0] / 100 == pytest.approx([cool, hot, hot], abs=1e-6)
    assert hot < cool - 0.01


def test_taylor_takes_the_exact_limit_where_it_has_no_steady_start():
    grid, noise = meshed(), noise_on_mesh()
    taylor, is_steady = TemperatureTaylor(noise, P), grid.branches[COLUMN].isna()
    steady, exact = limit(taylor, starting_at(grid, np.nan)), limit(Temperature(noise, P), grid)
    assert limit(taylor, grid) == pytest.approx(np.where(is_steady, steady, exact))


@pytest.mark.slow
@BOTH
@pytest.mark.parametrize("n_1", [False, ccopf.Security(emergency=1.1)])
def test_optimal_shares_start_from_measured_temperatures(kind, n_1):
    import cvxpy as cp

    grid, noise = meshed().scale_ratings(1.7 if n_1 else 1), noise_on_mesh(size_mw=4.0)
    region = kind(noise, P, balancing="optimal")
    chosen = ccopf.solve_opf(grid, region, n_1=n_1)
    fixed = ccopf.solve_opf(grid, kind(noise, P, balancing=chosen.balancing), n_1=n_1)
    model = ccopf.build_opf(grid, region, n_1=n_1)
    modelled = cp.Problem(cp.Minimize(model.cost), model.constraints).solve("CLARABEL")
    steady = ccopf.solve_opf(starting_at(grid, np.nan), region, n_1=n_1)
    assert [fixed.cost, modelled] == pytest.approx([chosen.cost] * 2, rel=2e-5)
    assert steady.cost != pytest.approx(chosen.cost, rel=1e-4)


@pytest.mark.slow
def test_what_cannot_use_a_measurement_says_so():
    grid, noise = meshed(), noise_on_mesh()
    tight = ccopf.Security(emergency=0.9)
    for call, words in (
        (lambda: ccopf.most_likely_path(grid, noise), "Most likely paths start"),
        (
            lambda: ccopf.solve_opf(grid.scale_ratings(9), Temperature(noise, P), n_1=tight),
            "already hotter",
        ),
        (lambda: ccopf.measure_risk(grid, noise, event="temperature", n_1=tight), "already hotter"),
    ):
        with pytest.raises(ccopf.UnsupportedError, match=words):
            call()
