"""Schedules of grids with tables by time, against closed forms and single solves."""

import json

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import ccopf
from ccopf import regions
from ccopf.grid import network as networks
from ccopf.scheduling.chunks import Job
from tests.commands import run
from tests.grids import make_grid, random_grid


def by_time(columns, step="h"):
    table = pd.DataFrame(columns)
    return table.set_axis(pd.date_range("2030-01-01", periods=len(table), freq=step))


def battery(bus=2, **traits):
    row = {"bus": bus, "capacity_mwh": 100, "charge_mw": 50, "discharge_mw": 50} | traits
    return pd.DataFrame([row], ["battery"])


def two_buses(cheap=None, rating=100, **options):
    """Bus 1 sells at 10 and bus 2 at 50."""
    units = [(1, 200, 10, cheap or {}), (2, 100, 50)]
    return make_grid({1: 0, 2: 0}, [(1, 2, 0.1, rating)], units, **options)


def linked(seed, periods, quadratic=False):
    grid, rng = random_grid(seed, quadratic=quadratic), np.random.default_rng(seed)
    storage = battery(3, cyclic=True, charge_efficiency=0.9, loss_per_h=0.01)
    grid = grid.replace(generators=grid.generators.assign(ramp_up_mw_per_h=60), storage=storage)
    loads = rng.uniform(0.5, 1.1, (periods, 8)) * grid.buses["load_mw"].to_numpy()
    costs = by_time({1: rng.uniform(5, 60, periods)}, "2h")
    return grid, {"load_mw": by_time(dict(enumerate(loads.T, 1)), "2h"), "cost_per_mwh": costs}


NOISE = ccopf.OrnsteinUhlenbeck({2: 2.0, 5: 2.0})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("region", "n_1"),
    [
        (None, False),
        (regions.Joint(NOISE, 0.01), False),
        (regions.Current(NOISE, 0.01, balancing="optimal"), False),
        (regions.Joint(NOISE, 0.01), ccopf.Security(emergency=2)),
        pytest.param(
            regions.Joint(NOISE, 0.01, balancing="optimal"), False, marks=pytest.mark.slow
        ),
        (
            regions.Individual(NOISE, 0.01, balancing="capacity"),
            ccopf.Security([1], emergency=2, generators=True),
        ),
    ],
)
@pytest.mark.parametrize("ramp", [np.inf, 1e3])
def test_one_period_equals_solve_opf(region, n_1, ramp):
    grid = random_grid(1, quadratic=True)
    single = ccopf.solve_opf(grid, region, n_1=n_1)
    grid = grid.replace(generators=grid.generators.assign(ramp_up_mw_per_h=ramp))
    result = ccopf.schedule(grid, region, n_1=n_1)
    assert result.windows == np.isfinite(ramp)
    assert result.cost == pytest.approx(single.cost, rel=1e-6)
    assert result.deterministic_cost == pytest.approx(single.deterministic_cost, rel=1e-6)
    np.testing.assert_allclose(result.prices.iloc[0], single.prices, atol=0.05)


def test_storage_follows_its_equation():
    traits = {"charge_efficiency": 0.9, "discharge_efficiency": 0.8, "loss_per_h": 0.1}
    grid = two_buses(storage=battery(initial_mwh=10, inflow_mw=1, **traits))
    result = ccopf.schedule(grid, load_mw=by_time({2: [80, 150]}, "2h"))
    # Over 2 hours, 0.9² = 0.81 of the content is kept. The line has 20 MW to spare at first.
    content = 0.81 * 10 + 2 * (0.9 * 20 + 1)
    given = (0.81 * content + 2) * 0.8 / 2
    np.testing.assert_allclose(result.state_of_charge["battery"], [content, 0], atol=1e-9)
    assert result.cost == pytest.approx(2 * (2 * 100 * 10 + (50 - given) * 50))
    np.testing.assert_allclose(result.prices[2], [50 * 0.9 * 0.81 * 0.8, 50])
    assert result.binding[1].all()


def test_ramps_count_the_time_between_periods_and_the_reserves():
    grid, load = two_buses({"ramp_up_mw_per_h": 10}), by_time({2: [20, 90]}, "3h")
    np.testing.assert_allclose(ccopf.schedule(grid, load_mw=load).dispatch[1], [20, 50])
    shares = ccopf.Balancing(shares={1: 1})
    region = regions.Individual(ccopf.Gaussian({2: 2}), 0.01, balancing=shares)
    held = ccopf.schedule(grid, region, load_mw=load)
    # 30 MW of ramp in 3 hours, less the reserve of both periods.
    np.testing.assert_allclose(held.dispatch[1], [20, 50 - 2 * 2 * norm.isf(0.01 / 2)])


@pytest.mark.parametrize("quadratic", [False, True])
def test_prices_match_finite_differences(quadratic):
    (grid, tables), step = linked(2, 4, quadratic), 0.01
    region = regions.Individual(NOISE, 0.01)
    prices = ccopf.schedule(grid, region, **tables, verify=False).prices
    for period, bus in ((0, 2), (2, 6)):
        costs = []
        for change in (step, -step):
            load = tables["load_mw"].copy()
            load.iloc[period, bus] += change
            costs.append(
                ccopf.schedule(grid, region, **tables | {"load_mw": load}, verify=False).cost
            )
        # A difference over two steps, of periods that last 2 hours.
        assert prices.iloc[period, bus] == pytest.approx(
            (costs[0] - costs[1]) / (4 * step), abs=0.02
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    "n_1",
    [False, pytest.param(ccopf.Security(emergency=4, generators=True), marks=pytest.mark.slow)],
)
def test_each_period_has_its_own_ratings_shares_and_errors(n_1):
    grid = random_grid(4)
    units = grid.generators.assign(carrier="gas")
    units.loc[2, ["carrier", "cost_per_mwh"]] = ["wind", 0]
    grid, available = grid.replace(generators=units), by_time({2: [30.0, 120.0, 70.0]})
    ratings = by_time(
        {line: mw * np.array([1, 0.9, 1.2]) for line, mw in grid.branches["rating_mw"].items()}
    )
    for rating_mw in (None, ratings):
        for rule in ("slack", "capacity"):
            region = regions.Joint(ccopf.Renewables(0.05), 0.01, balancing=rule)
            result = ccopf.schedule(
                grid, region, available_mw=available, rating_mw=rating_mw, n_1=n_1
            )
            units.loc[2, "max_mw"] = 70.0
            branches = grid.branches.assign(
                **{} if rating_mw is None else {"rating_mw": ratings.iloc[2]}
            )
            last = grid.replace(generators=units, branches=branches)
            sites = ccopf.Sites(ccopf.renewable_sites(last, share=0.05))
            single = ccopf.verify(
                ccopf.solve_opf(last, regions.Joint(sites, 0.01, balancing=rule), n_1=n_1)
            )
            assert result.periods["cost"].iloc[2] == pytest.approx(single.cost)
            assert result.periods["measured_risk"].iloc[2] == pytest.approx(single.risk.probability)


def test_one_factorisation_serves_all_periods(monkeypatch):
    (grid, tables), built, honest = linked(0, 5), [], networks.build_equations
    monkeypatch.setattr(
        networks, "build_equations", lambda *a: built.append(a[0].shape[1]) or honest(*a)
    )
    ccopf.schedule(grid, regions.Individual(NOISE, 0.01, balancing="capacity"), **tables)
    # The reserve risk is measured on small grids of its own.
    assert built.count(grid.buses.shape[0]) == 1


@pytest.mark.slow
def test_rolling_windows_hand_over_storage_and_ramps():
    grid, tables = linked(1, 12)
    whole = ccopf.schedule(grid, **tables)
    rolled = ccopf.schedule(grid, **tables, window=3, lookahead=2)
    assert (whole.windows, rolled.windows) == (1, 4)
    # Windows cannot beat the whole span. The 2% is a loose guard, not derived.
    assert whole.cost * (1 - 1e-9) <= rolled.cost <= whole.cost * 1.02
    content = rolled.state_of_charge.to_numpy()
    gain = 2 * (0.9 * rolled.charge - rolled.discharge).to_numpy()
    np.testing.assert_allclose(content, 0.99**2 * np.roll(content, 1) + gain, atol=1e-6)
    # 60 MW per hour, over 2 hours.
    assert rolled.dispatch.diff().max().max() == pytest.approx(120)


@pytest.mark.slow
@pytest.mark.parametrize("is_linked", [True, False])
def test_an_interrupted_run_resumes(is_linked, tmp_path, monkeypatch):
    grid, tables = linked(1, 12 if is_linked else 30)
    grid = grid if is_linked else random_grid(1)
    options = tables | {"window": 4, "lookahead": 2, "checkpoints": tmp_path}
    region = regions.Individual(NOISE, 0.01)

    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ccopf.schedule(grid, region, **options, progress=interrupt)
    assert json.loads((tmp_path / "run.json").read_text())["format_version"] == 2
    fresh = ccopf.schedule(grid, region, **options | {"checkpoints": None})
    recorded, honest = [], Job._record
    monkeypatch.setattr(Job, "_record", lambda *a: recorded.append(1) or honest(*a))
    resumed = ccopf.schedule(grid, region, **options)
    # The first chunk was kept: a window of 4 of the 12 linked periods, or 24 of the 30 others.
    assert len(recorded) == (8 if is_linked else 6)
    for name, table in fresh.tables().items():
        pd.testing.assert_frame_equal(resumed.tables()[name], table)
    with pytest.raises(ccopf.InputError, match=r"other inputs \(series\)"):
        ccopf.schedule(grid, region, **options | {"load_mw": 0.9 * tables["load_mw"]})
    with pytest.raises(ccopf.InputError, match=r"other inputs \(region"):
        ccopf.schedule(grid, regions.Individual(NOISE, 0.02), **options)


@pytest.mark.slow
def test_workers_and_a_cluster_give_the_same_schedule():
    distributed = pytest.importorskip("distributed")
    region = regions.Individual(ccopf.Renewables(0.02), 0.01)
    span = {"start": "2020-03-01", "end": "2020-03-02"}
    alone = ccopf.schedule("rts-gmlc", region, **span, workers=1)
    options = {
        "n_workers": 1,
        "threads_per_worker": 2,
        "processes": False,
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options, protocol="tcp", host="127.0.0.1") as cluster:
        for where in ({"workers": 2}, {"scheduler": cluster.scheduler_address}):
            other = ccopf.schedule("rts-gmlc", region, **span, **where)
            pd.testing.assert_frame_equal(other.periods, alone.periods)


@pytest.mark.parametrize(
    ("grid", "loads", "words"),
    [
        (
            two_buses(),
            [50, 230, 50, 400],
            r"2 of 4 periods \(.*01:00:00, .*03:00:00\).*branch 1 by 30",
        ),
        (two_buses(storage=battery(charge_mw=0)), [50, 230], "branch 1 is 30 MW over.*01:00"),
        # The unit at bus 2 and the cheap one give 300 MW, and the battery charges 5 MWh at most.
        (two_buses(rating=0, storage=battery(charge_mw=5)), [50, 330], "battery lacks 25 MWh"),
        (two_buses(rating=0, storage=battery()), [50, 360], "shortfall of 10 MW at 2030-01-01 01"),
        (two_buses({"ramp_up_mw_per_h": 10}, 0), [20, 150], "generator 1 passes its ramp.* 20 MW"),
    ],
)
def test_an_infeasible_schedule_names_periods_and_cause(grid, loads, words):
    with pytest.raises(ccopf.InfeasibleError, match=words):
        ccopf.schedule(grid, load_mw=by_time({2: loads}))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"load_mw": by_time({7: [1, 2]})}, "no bus 7"),
        ({"load_mw": by_time({2: [1, np.nan]})}, "no finite number for 2 at 2030-01-01 01"),
        ({"load_mw": by_time({2: [1, 2]})[::-1]}, "must rise"),
        (
            {"load_mw": by_time({2: [1, 2]}), "rating_mw": by_time({1: [1]})},
            "differ in their times",
        ),
        ({"rating_mw": by_time({1: [1, 0]})}, "0 or less"),
        ({"load_mw": by_time({2: [1, 2]}), "start": "2031-01-01"}, "No period lies"),
        ({"load_mw": by_time({2: [1, 2]}), "start": "01/01/2030"}, "not a time like"),
        ({"start": "2030-01-01"}, "no times"),
        ({"window": 0}, "The window"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises(ccopf.InputError, match=words):
        ccopf.schedule(two_buses(), **options)


def test_a_region_limits_flows_with_a_time_axis():
    (grid, tables), region = linked(2, 3), regions.Individual(NOISE, 1e-4)
    model = ccopf.build_schedule(grid, **tables)
    limits = region.constraints(grid, model.flow_mw)
    cost = cp.Problem(cp.Minimize(model.cost), model.constraints + limits).solve(cp.HIGHS)
    result = ccopf.schedule(grid, region, **tables, verify=False)
    assert result.deterministic_cost + 1 < cost == pytest.approx(result.cost)
    with pytest.raises(ccopf.InputError, match="a row for each period"):
        region.constraints(grid, model.flow_mw.T)


def test_the_bundled_year_holds_the_bundled_hour():
    hour = "2020-08-25 13:00"
    result = ccopf.schedule("rts-gmlc", start=hour, end=hour)
    assert result.cost == pytest.approx(ccopf.solve_opf(ccopf.load_grid("rts-gmlc")).cost)


def test_storage_and_ramps_are_saved(tmp_path):
    grid = two_buses({"ramp_up_mw_per_h": 10}, storage=battery(cyclic=True))
    for saved in (grid, two_buses()):
        ccopf.save_grid(saved, tmp_path)
        assert json.loads((tmp_path / "grid.json").read_text())["format_version"] == 3
        loaded = ccopf.load_grid(tmp_path)
        assert loaded.storage.to_dict() == saved.storage.to_dict()
        pd.testing.assert_frame_equal(loaded.generators, saved.generators)


def test_a_folder_without_storage_keeps_a_storage_file_of_its_user_s(tmp_path):
    ccopf.save_grid(two_buses(), tmp_path)
    (tmp_path / "storage.csv").write_text("site,volume\nlake,3\n")
    assert "storage.csv was not read" in " ".join(ccopf.load_grid(tmp_path).notes)
    ccopf.save_grid(two_buses(), tmp_path)
    assert "lake" in (tmp_path / "storage.csv").read_text()


@pytest.mark.slow
def test_the_command_writes_long_tables_and_figures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ccopf.save_grid(two_buses(storage=battery()), "grid")
    by_time({2: [80, 150, 60]}).to_csv("load.csv", index_label="time")
    outcome = run("schedule grid --load load.csv --to '2030-01-01 01:00' --seed 1 --out out --json")
    assert (outcome.json["status"], outcome.json["periods"]) == ("optimal", 2)
    # The line is full in both hours, and the battery moves 20 of the 50 MWh that the second lacks.
    assert outcome.json["cost"] == pytest.approx(200 * 10 + 30 * 50)
    assert "--seed has no effect" in outcome.err
    for name, rows in (("dispatch", 4), ("flows", 2), ("prices", 4), ("storage", 2)):
        table = pd.read_csv(f"out/{name}.csv")
        assert (len(table), table["time"].iloc[-1]) == (rows, "2030-01-01 01:00:00")
    assert {path.stem for path in tmp_path.glob("out/*.png")} == {
        "generation",
        "storage",
        "binding",
    }
    assert run("schedule grid --load load.csv --out grid").code == 2
    by_time({2: [80, 900]}).to_csv("load.csv", index_label="time")
    assert run("schedule grid --load load.csv").code == 3
