"""Random demand and generation, and load levels, against closed forms and other solvers."""

import json
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import ccopf
from ccopf import InputError, ShockOutages, sample_shedding
from ccopf.shedding import shedder
from ccopf.shedding.study import draws as chunks
from tests.grids import make_grid
from tests.shedding_grids import five_line_grid, plain_shed, quirky_grid

NEVER = ShockOutages(0)
MODELS = [ShockOutages(0.2, 0), ShockOutages(0.2, 0.05)]
RANDOM = {"demand_deviation": 0.3, "generation_deviation": 0.4, "demand_correlation": 0.5}
# A seeded estimate is within this many of its standard errors; chance breaks that once in 16,000.
ERRORS = 4
# The solvers' answers are checked to 2e-7 of their size, which is some hundreds of MW here.
SOLVER_MW = 1e-4


def two_lines(rating_mw=60, supply_mw=1000):
    """100 MW of load behind two equal lines."""
    return make_grid({1: 0, 2: 100}, [(1, 2, 0.1, rating_mw)] * 2, [(1, supply_mw, 1)])


def mean_excess(mean, std, limit):
    """E max(X − limit, 0) for a normal X."""
    z = (mean - limit) / std
    return std * (norm.pdf(z) + z * norm.cdf(z))


def states(study, table, column):
    """Samples × buses or generators."""
    rows = [getattr(study.sampled_grid(row), table)[column] for row in study.samples.index]
    return pd.DataFrame(rows).reset_index(drop=True)


def assert_same(first, second):
    for name, table in first.tables().items():
        pd.testing.assert_frame_equal(table, second.tables()[name], check_exact=True)


@pytest.mark.slow
def test_normal_demand_behind_two_lines_has_its_closed_form():
    q, levels = 0.2, {"peak": 1.1, "average": 0.7}
    study = sample_shedding(
        two_lines(), outages=ShockOutages(q), samples=600, demand_deviation=0.2, load_levels=levels
    )
    samples = study.samples
    left_mw = 60 * (2 - samples["outages"].str.count(r"\d"))
    expected = (samples["demand_mw"] - left_mw).clip(lower=0)
    assert samples["shed_mw"].to_numpy() == pytest.approx(expected, abs=SOLVER_MW)
    # Samples without an outage shed too, and differ: no answer may be reused.
    assert samples.query("outages == '' and shed_mw > 0")["shed_mw"].nunique() > 50
    chances = {120: (1 - q) ** 2, 60: 2 * q * (1 - q), 0: q**2}
    for level, factor in levels.items():
        row, demand = study.statistics.loc[level, 0], 100 * factor
        mean = sum(p * mean_excess(demand, 0.2 * demand, left) for left, p in chances.items())
        chance = sum(p * norm.sf(left, demand, 0.2 * demand) for left, p in chances.items())
        assert abs(row["mean_mw"] - mean) < ERRORS * row["mean_error_mw"]
        assert abs(row["shed_probability"] - chance) < ERRORS * row["shed_probability_error"]
        assert row["demand_mw"] == pytest.approx(demand)


@pytest.mark.parametrize("cross", [-0.8, 0.8])
def test_a_load_against_a_generator_sheds_their_normal_difference(cross):
    study = sample_shedding(
        two_lines(np.inf, 110),
        outages=NEVER,
        samples=500,
        demand_deviation=0.1,
        generation_deviation=0.1,
        demand_correlation=1,
        generation_correlation=0.8,
        cross_correlation=cross,
        installed_mw={1: 1000},
    )
    # The deviations are 10 and 11 MW.
    std = np.sqrt(10**2 + 11**2 - 2 * cross * 10 * 11)
    found = study.summary()
    assert abs(found["mean_mw"] - mean_excess(100, std, 110)) < ERRORS * found["mean_error_mw"]
    assert not any("was cut" in note for note in study.notes)


@pytest.mark.slow
def test_the_totals_have_the_variance_that_the_correlations_give():
    grid = make_grid({1: 50, 2: 50}, [(1, 2, 0.1, np.inf)], [(1, 200, 1), (2, 200, 1)])
    options = {"demand_deviation": 0.1, "generation_deviation": 0.05, "cross_correlation": -0.3}
    options |= {"demand_correlation": 0.9, "generation_correlation": 0.2}
    study = sample_shedding(grid, outages=NEVER, installed_mw={1: 400, 2: 400}, **options)
    found = study.samples[["demand_mw", "available_mw"]].cov().to_numpy()
    # Two loads of deviation 5 MW, and two generators of 10 MW.
    cross = 4 * -0.3 * 5 * 10
    expected = np.array([[2 * 25 * 1.9, cross], [cross, 2 * 100 * 1.2]])
    errors = np.sqrt((expected**2 + np.outer(*[expected.diagonal()] * 2)) / 1000)  # Wishart's
    assert (abs(found - expected) < ERRORS * errors).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))]
)
def test_each_sample_is_the_optimum_of_its_own_grid(seed):
    grid = quirky_grid(seed)
    values = pd.Series(np.random.default_rng(seed).uniform(1, 5, 12), grid.buses.index)
    options = {"outages": ShockOutages(0.1), "samples": 8, "load_levels": [0.4, 1.3], **RANDOM}
    options["installed_mw"] = grid.generators["max_mw"].abs() * 1.2
    study = sample_shedding(grid, max_angle_deg=20, **options)
    priced = sample_shedding(grid, voll_per_mwh=values, **options)
    by_bus = []
    for row, shed in study.samples["shed_mw"].items():
        state = study.sampled_grid(row)
        assert shed == pytest.approx(plain_shed(state, (), 20), abs=SOLVER_MW)
        cold = ccopf.solve_shedding(state, voll_per_mwh=values)
        assert priced.samples["cost_per_h"][row] == pytest.approx(cold.cost_per_h, abs=SOLVER_MW)
        by_bus.append(ccopf.solve_shedding(state, max_angle_deg=20).buses["shed_mw"])
    # Ties between buses are broken as in a solve from cold.
    high = study.buses.loc[1.3, 0]["mean_mw"]
    expected = pd.DataFrame(by_bus[8:]).mean()[high.index]
    assert high.to_numpy() == pytest.approx(expected, abs=SOLVER_MW)


def test_the_certificate_and_the_lp_agree_under_drawn_power(monkeypatch):
    options = {"outages": MODELS[1], "samples": 150, "load_levels": [0.5, 1]} | RANDOM
    solves, solve = [], shedder.SheddingLP.solve
    monkeypatch.setattr(shedder.SheddingLP, "solve", lambda *a: solves.append(1) or solve(*a))
    proven = sample_shedding(five_line_grid(), **options)
    assert 0 < len(solves) < 250, "both ways must be in use"
    monkeypatch.setattr(shedder, "MOST_ENTRIES", 0)
    solved = sample_shedding(five_line_grid(), **options)
    for name in ("samples", "buses"):
        pd.testing.assert_frame_equal(getattr(proven, name), getattr(solved, name), atol=SOLVER_MW)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [ccopf.regions.Individual, ccopf.regions.ConcentrationStar])
def test_a_region_keeps_its_margins_on_the_drawn_grid(kind):
    region = kind(ccopf.Gaussian({2: 4.0}), p=0.01, balancing="capacity")
    study = sample_shedding(five_line_grid(), region, outages=MODELS[0], samples=40, **RANDOM)
    assert any("count twice" in note for note in study.notes)
    for row, shed in study.samples["shed_mw"].items():
        state = study.sampled_grid(row)
        lost = state.branches.query("not in_service").index
        whole = state.replace(branches=five_line_grid().branches)
        cold = ccopf.solve_shedding(whole, region, outages=lost).shed_mw
        assert shed == pytest.approx(cold, abs=SOLVER_MW, nan_ok=True)
    lost = study.samples["shed_mw"].fillna(study.samples["demand_mw"]).mean()
    assert study.summary()["mean_if_infeasible_lose_all_mw"] == pytest.approx(lost)


@pytest.mark.slow
def test_118_buses_against_the_cvxpy_model_and_on_two_workers():
    grid = ccopf.load_grid("ieee118-wind")
    options = {"outages": ShockOutages(0.02, 0.008), "samples": 600, "load_levels": [1, 1.5]}
    options |= {"demand_deviation": 0.1, "generation_deviation": ccopf.Sites(grid.sites)}
    study = sample_shedding(grid, workers=1, **options)
    for row in range(0, 1200, 40):
        model = ccopf.build_shedding(study.sampled_grid(row))
        least = cp.Problem(cp.Minimize(model.cost), model.constraints).solve(solver="HIGHS")
        assert study.samples["shed_mw"][row] == pytest.approx(least, abs=SOLVER_MW)
    assert_same(sample_shedding(grid, workers=2, **options), study)


def test_a_load_level_is_the_study_of_the_scaled_grid():
    grid, options = quirky_grid(1), {"outages": ShockOutages(0.1), "samples": 30}
    study = sample_shedding(grid, load_levels=[1.25, 1], **options)
    buses = grid.buses
    # Shunts, negative loads and the part of a load that a negative shunt cancels stay as they are.
    buses["load_mw"] += 0.25 * (buses["load_mw"] + buses["shunt_mw"].clip(upper=0)).clip(lower=0)
    for level, scaled in ((1.25, grid.replace(buses=buses)), (1, grid)):
        alone = sample_shedding(scaled, **options)
        for name in ("statistics", "bounds", "buses"):
            table = getattr(alone, name)
            found = getattr(study, name).loc[level][table.columns]
            pd.testing.assert_frame_equal(found, table, atol=SOLVER_MW)
    assert study.demand_mw == alone.demand_mw


def test_all_cases_share_their_random_numbers():
    options = {"outages": MODELS, "samples": 30, "seed": 3}
    plain = sample_shedding(five_line_grid(), **options).samples
    study = sample_shedding(five_line_grid(), load_levels=[1, 2], **options, **RANDOM).samples
    assert study["outages"].tolist() == plain["outages"].tolist() * 2
    demand = study["demand_mw"].to_numpy().reshape(2, 2, 30) / np.array([1, 2])[:, None, None]
    assert demand == pytest.approx(np.broadcast_to(demand[0, 0], demand.shape))
    assert (study.groupby("sample")["available_mw"].nunique() == 1).all()
    # Neither fewer samples nor fixed generation changes the demand that is drawn.
    fewer = options | RANDOM | {"samples": 7, "generation_deviation": None}
    found = sample_shedding(five_line_grid(), **fewer).samples["demand_mw"]
    assert found[:7].tolist() == study["demand_mw"][:7].tolist()


def test_what_is_cut_is_counted_and_told():
    errors = ccopf.History(pd.DataFrame({1: [-200.0, -50, 20, 70]}))
    options = {"outages": NEVER, "samples": 100, "generation_deviation": errors}
    study = sample_shedding(two_lines(supply_mw=120), installed_mw={1: 150}, **options)
    counts = study.samples["available_mw"].value_counts()
    assert sorted(counts.index) == [0, 70, 140, 150]
    notes = " ".join(study.notes)
    # 120 − 200 is 80 MW below 0, and 120 + 70 is 40 MW above the capacity.
    assert f"at 0 in {counts[0]}% of the draws, which raises its mean total by" in notes
    assert f"raises its mean total by {0.8 * counts[0]:.4g} MW" in notes
    assert f"at capacity in {counts[150]}% of the draws" in notes
    assert f"lowers its mean total by {0.4 * counts[150]:.4g} MW" in notes
    capped = sample_shedding(two_lines(supply_mw=120), **options)
    assert set(capped.samples["available_mw"]) == {0, 70, 120}
    wide = sample_shedding(two_lines(), outages=NEVER, samples=100, demand_deviation=1)
    zeros = (wide.samples["demand_mw"] == 0).sum()
    assert f"demand was cut at 0 in {zeros}%" in " ".join(wide.notes)


def test_a_sites_error_goes_to_its_wind_and_can_start_it_from_0():
    units = [(1, 40, 1, {"carrier": "coal"}), (1, 0, 0, {"carrier": "wind"})]
    units += [(2, 30, 1, {"carrier": "gas"}), (2, 10, 1, {"carrier": "oil"})]
    grid = make_grid({1: 0, 2: 100}, [(1, 2, 0.1, 55)], units)
    errors = ccopf.History(pd.DataFrame({1: [-10.0, 25], 2: [-8.0, -20]}))
    options = {"outages": NEVER, "samples": 8, "installed_mw": {2: 50}}
    study = sample_shedding(grid, generation_deviation=errors, **options)
    found = states(study, "generators", "max_mw").assign(shed=study.samples["shed_mw"])
    assert set(map(tuple, found.round(6).to_numpy())) == {(40, 0, 24, 8, 28), (40, 25, 15, 5, 25)}
    named = grid.replace(generators=grid.generators.set_axis(list("abcd")))
    errors = ccopf.History(pd.DataFrame({"a": [-5.0] * 2, "d": [-4.0] * 2}))
    study = sample_shedding(named, outages=NEVER, samples=1, generation_deviation=errors)
    assert study.sampled_grid(0).generators["max_mw"].tolist() == [35, 0, 30, 6]


def test_a_normal_law_is_drawn_at_its_horizon():
    # Brownian motion: a deviation of 4 MW after 1 h is one of 2 MW after a quarter.
    noise = ccopf.OrnsteinUhlenbeck({2: 4.0}, 1.0, 0.0)
    options = {"outages": NEVER, "samples": 400, "demand_deviation": noise, "horizon_h": 0.25}
    demand = sample_shedding(two_lines(), **options).samples["demand_mw"]
    assert abs(demand.std() - 2) < ERRORS * 2 / np.sqrt(2 * 400)


def test_histories_of_the_same_times_are_drawn_at_one_moment():
    times = pd.date_range("2020-01-01", periods=5, freq="h")
    load = ccopf.History(pd.DataFrame({2: [1.0, 2, 3, 4, 5]}, times))
    wind = pd.DataFrame({1: [-30.0, -10, -50, -20, -40]}, times)
    options = {"outages": NEVER, "samples": 60, "demand_deviation": load}

    def pairs(table):
        study = sample_shedding(two_lines(), generation_deviation=ccopf.History(table), **options)
        found = study.samples[["demand_mw", "available_mw"]] - [100, 1000]
        return set(map(tuple, found.to_numpy())), "independently" in " ".join(study.notes)

    assert pairs(wind) == (set(zip(range(1, 6), wind[1], strict=True)), False)
    apart, is_told = pairs(wind.shift(freq="1D"))
    assert (len(apart) > 5, is_told) == (True, True)


def test_bounds_rest_on_the_most_demand_or_do_not_apply():
    options = {"outages": ShockOutages(0.3), "samples": 50}
    normal = sample_shedding(two_lines(), demand_deviation=0.1, **options)
    assert normal.bounds[["accuracy_mw", "samples_needed"]].isna().all(axis=None)
    assert normal.statistics["most_demand_mw"].item() == np.inf
    assert any("do not apply" in note for note in normal.notes)
    past = ccopf.History(pd.DataFrame({2: [-5.0, 0, 30]}))
    for given, most_mw in (({"demand_deviation": past}, 230), ({"generation_deviation": 0.1}, 200)):
        study = sample_shedding(two_lines(), load_levels=2, **given, **options)
        chebyshev = study.bounds.loc[2, 0, "mean, Chebyshev"]
        assert chebyshev["accuracy_mw"] == pytest.approx(most_mw / np.sqrt(4 * 0.05 * 50))
        assert chebyshev["wanted_accuracy_mw"] == 2
        assert study.samples["shed_mw"].max() <= most_mw


@pytest.mark.slow
def test_a_stopped_run_resumes_to_the_same_result(tmp_path, monkeypatch):
    monkeypatch.setattr("ccopf.shedding.outages.models.chunk_size", lambda _: 10)
    monkeypatch.setattr("ccopf.shedding.study.draws.chunk_size", lambda _: 10)
    options = {"outages": MODELS, "samples": 25, "load_levels": [1, 1.2]} | RANDOM
    whole = sample_shedding(five_line_grid(), **options)
    assert whole.samples["demand_mw"][:25].nunique() == 25
    last = ccopf.solve_shedding(whole.sampled_grid(99))
    assert last.summary()["demand_mw"] == pytest.approx(whole.samples["demand_mw"][99])
    with ccopf.time_limit(600) as limit:

        def expire(done, total):
            limit.end = 0 if done >= 50 else limit.end

        part = sample_shedding(five_line_grid(), checkpoints=tmp_path, progress=expire, **options)
    first = whole.samples.query("sample <= 10").reset_index(drop=True)
    pd.testing.assert_frame_equal(part.samples, first)
    assert part.sampled_grid(39).buses.equals(whole.sampled_grid(84).buses)
    solved, solve = [], chunks.solve_chunk
    monkeypatch.setattr(chunks, "solve_chunk", lambda *a: solved.append(1) or solve(*a))
    assert_same(sample_shedding(five_line_grid(), checkpoints=tmp_path, **options), whole)
    assert len(solved) == 12 - 5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("one", "other", "name"),
    [
        ({}, {"demand_deviation": 0.1}, "random demand"),
        ({}, {"generation_deviation": 0.1}, "random generation"),
        ({}, {"load_levels": [1.1]}, "load levels"),
        ({"load_levels": [1, 2]}, {"load_levels": [2, 1]}, "load levels"),
        (RANDOM, RANDOM | {"demand_correlation": 0.6}, "random demand"),
        (RANDOM, RANDOM | {"installed_mw": {1: 300}}, "installed capacity"),
        (
            RANDOM | {"generation_correlation": 1},
            RANDOM | {"generation_correlation": 1, "cross_correlation": 0.1},
            "cross correlation",
        ),
        (
            {"demand_deviation": ccopf.Gaussian({2: 1})},
            {"demand_deviation": ccopf.Gaussian({3: 1})},
            "random demand",
        ),
    ],
)
def test_a_folder_of_other_conditions_is_refused_both_ways(tmp_path, one, other, name):
    for folder, first, second in (("a", one, other), ("b", other, one)):
        sample_shedding(five_line_grid(), samples=2, checkpoints=tmp_path / folder, **first)
        with pytest.raises(InputError, match=f"other inputs \\({name}\\)"):
            sample_shedding(five_line_grid(), samples=2, checkpoints=tmp_path / folder, **second)


def test_a_plain_study_keeps_its_manifest_and_any_can_be_pickled(tmp_path):
    sample_shedding(five_line_grid(), samples=2, checkpoints=tmp_path)
    assert None not in json.loads((tmp_path / "run.json").read_text())["inputs"].values()
    grid = five_line_grid()
    ccopf.power_flow(grid)  # It leaves a factorisation on the grid's network.
    study = sample_shedding(grid, samples=2, **RANDOM)
    assert_same(pickle.loads(pickle.dumps(study)), study)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"demand_deviation": 5}, "write 0.05"),
        ({"demand_deviation": -0.1}, "0 or more"),
        ({"demand_deviation": {2: 1.0}}, "cannot be a dict"),
        ({"demand_deviation": ccopf.Gaussian({1: 1})}, "site 1, which has no load"),
        ({"generation_deviation": ccopf.Gaussian({2: 1})}, "site 2, which has no generator"),
        ({"generation_deviation": ccopf.Gaussian({9: 1})}, "no bus 9"),
        ({"demand_correlation": 0.5}, "belongs to a demand deviation"),
        (RANDOM | {"generation_correlation": -0.1}, "from 0 to 1"),
        (RANDOM | {"cross_correlation": 0.1}, "= 0 at most"),
        ({"demand_deviation": 0.1, "cross_correlation": 0.1}, "both deviations"),
        ({"installed_mw": {1: 300}}, "add a generation deviation"),
        (RANDOM | {"installed_mw": {1: 100}}, "less installed capacity"),
        ({"load_levels": []}, "no load levels"),
        ({"load_levels": [1, 1.0]}, "twice"),
        ({"load_levels": [0]}, "positive"),
        ({"load_levels": {"peak": 120}}, "write 1.2"),
    ],
)
def test_bad_arguments(options, complaint):
    with pytest.raises(InputError, match=complaint):
        sample_shedding(five_line_grid(), samples=2, **options)


def test_a_diffusion_and_an_absent_row_are_refused():
    noise = ccopf.Diffusion({2: lambda x: -x}, {2: lambda x: 1 + 0 * x})
    with pytest.raises(ccopf.UnsupportedError, match="normal errors or past ones"):
        sample_shedding(five_line_grid(), demand_deviation=noise)
    with pytest.raises(InputError, match="the last is 1"):
        sample_shedding(five_line_grid(), samples=2).sampled_grid(2)


@pytest.mark.slow
def test_a_cluster_gives_the_same_result():
    distributed = pytest.importorskip("distributed")
    options = {"outages": MODELS, "samples": 30, "load_levels": [1, 1.2]} | RANDOM
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **loopback) as local:
        remote = sample_shedding(five_line_grid(), scheduler=local.scheduler_address, **options)
    assert_same(remote, sample_shedding(five_line_grid(), workers=1, **options))
