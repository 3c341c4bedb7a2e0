"""The replay, against physics that is written here and shares nothing with the product."""

import numpy as np
import pandas as pd
import pytest

import ccopf
from ccopf import InputError
from ccopf.studies.replay import weeks
from tests.commands import run
from tests.grids import make_grid

RATING_MW, LOAD_MW, THERMAL_H = 60.0, 200.0, 0.5
COSTS = np.array([0.0, 40.0, 50.0])
MOST_MW = np.array([np.nan, 140.0, 200.0])
# On a triangle of equal lines: MW on 1-3, 1-2 and 2-3 for each MW from bus 1, 2 or 3 to bus 3.
PTDF = np.array([[2, 1, 0], [1, -1, 0], [1, 2, 0]]) / 3
RATINGS_MW = np.array([RATING_MW, 500.0, 500.0])
START, END = "2021-03-21 00:00", "2021-03-21 05:45"


def triangle(units=({}, {}, {}), **options):
    """A farm, a cheap unit and a dear one, at buses 1 to 3. The load is at bus 3."""
    wind = {"carrier": "wind", "capacity_mw": 120.0}
    extras = [wind | units[0], {"carrier": "coal"} | units[1], {"carrier": "gas"} | units[2]]
    return make_grid(
        {1: 0, 2: 0, 3: LOAD_MW},
        [(1, 3, 0.1, RATING_MW), (1, 2, 0.1, 500), (2, 3, 0.1, 500)],
        list(zip((1, 2, 3), (120, *MOST_MW[1:]), COSTS, extras, strict=True)),
        reference=3,
        external=False,
        **options,
    )


def wind(days=22, step="5min"):
    times = pd.date_range(
        "2021-03-01", periods=pd.Timedelta(days=days) // pd.Timedelta(step), freq=step
    )
    shocks = 0.05 * np.random.default_rng(3).standard_t(4, len(times))
    level = pd.Series(shocks).ewm(alpha=0.01).mean() * 100
    return pd.DataFrame({1: (120 / (1 + np.exp(-level))).round(2).to_numpy()}, times)


def replayed(output=None, grid=None, **options):
    history = ccopf.History.from_output(
        wind() if output is None else output, options.pop("forecast", None)
    )
    settings = {"p": 0.01, "margins": [0.1], "start": START, "end": END, "details": True}
    return ccopf.replay(grid or triangle(), history, workers=1, **settings | options)


def by_time(table, column):
    return table.pivot(index="time", columns=table.columns[1], values=column)


def own_steps(result, **keys):
    keys = keys or {"policy": "joint", "law": "history"}
    chosen = (result.steps[list(keys)] == pd.Series(keys)).all(axis=1)
    return result.steps[chosen].set_index("time")


@pytest.fixture(scope="module")
def result():
    return replayed()


def test_loadings_temperatures_and_costs_follow_from_the_written_decisions(result):
    planned, caps, shares = (by_time(result.dispatch, x) for x in ("p_mw", "cap_mw", "share"))
    output, steps, heat, checked = wind()[1], own_steps(result), None, 0
    for time in planned.index:
        available = output[time:].to_numpy()[:4]
        given = np.fmin(available, caps.loc[time, 1])
        units = planned.loc[time].to_numpy() - np.outer(
            given - planned.loc[time, 1], shares.loc[time]
        )
        units[:, 0] = given
        loading = (units - [0, 0, LOAD_MW]) @ PTDF.T / RATINGS_MW
        heat, hottest = loading[0] ** 2 if heat is None else heat, 0
        for part in np.arange(0.005, 3, 0.01):
            now = np.array([np.interp(part, range(4), line) for line in loading.T])
            heat = now**2 + (heat - now**2) * np.exp(-0.01 / 12 / THERMAL_H)
            hottest = max(hottest, heat.max())
        np.testing.assert_allclose(units[:, 1:], units[:, 1:].clip(0, MOST_MW[1:]), atol=1e-3)
        assert steps.loc[time, "max_loading"] == pytest.approx(np.abs(loading[-1]).max())
        assert steps.loc[time, "max_temperature"] == pytest.approx(hottest, abs=1e-3)
        assert steps.loc[time, "cost"] == pytest.approx((units[1:] @ COSTS).mean() / 4)
        checked += 1
    assert checked == 24
    flows = (planned.to_numpy() - [0, 0, LOAD_MW]) @ PTDF.T
    np.testing.assert_allclose(by_time(result.flows, "flow_mw"), flows, atol=1e-6)


def test_the_table_adds_up_the_steps_and_ranks_the_policies(result):
    table = result.policies.set_index(["policy", "law"])
    for (policy, law), row in table.iterrows():
        keys = {"policy": policy} | ({"law": law} if isinstance(law, str) else {})
        steps = own_steps(result, **keys)
        assert row["cost"] == pytest.approx(steps["cost"].sum())
        assert row["overloads"] == (steps["max_loading"] > 1 + 1e-6).mean()
        assert row["lower"] <= row["overloads"] <= row["upper"]
    cost, overloads = (
        table[name].groupby("policy").first() for name in ("extra_cost", "overloads")
    )
    assert cost["none"] == 0
    assert overloads["none"] > 0.2 > overloads["joint"] >= overloads["hindsight"] == 0
    assert cost["hindsight"] < cost["joint"] < min(cost["flat"], cost["flat-capped"])


def test_no_decision_sees_the_future(result):
    changed = wind()
    changed.loc["2021-03-21 03:05":] *= 0.5
    other = replayed(changed)
    is_early = result.dispatch["time"] <= "2021-03-21 03:00"
    pd.testing.assert_frame_equal(other.dispatch[is_early], result.dispatch[is_early])
    assert not other.dispatch[~is_early].equals(result.dispatch[~is_early])
    is_over = result.steps["time"] < "2021-03-21 03:00"
    pd.testing.assert_frame_equal(other.steps[is_over], result.steps[is_over])


def test_a_forecast_is_planned_on_and_the_output_happens():
    output = wind()
    forecast = 0.5 * output.resample("1h").mean()
    found = replayed(output, forecast=forecast, p=0.2, end="2021-03-21 01:45", margins=[])
    planned = by_time(found.dispatch, "p_mw")[1]
    assert (planned <= forecast[1].reindex(planned.index, method="ffill") + 1e-6).all()
    assert own_steps(found, policy="hindsight")["cost"].sum() < own_steps(found)["cost"].sum()


def test_units_keep_to_their_ramps_from_what_they_really_gave():
    slow = {"ramp_up_mw_per_h": 8.0, "ramp_down_mw_per_h": 8.0}
    load_mw = pd.DataFrame({3: [60.0, 200.0]}, pd.date_range(START, periods=2, freq="h"))
    found = replayed(
        grid=triangle(({}, slow, {})), load_mw=load_mw, end="2021-03-21 01:45", margins=[]
    )
    coal = by_time(found.dispatch, "p_mw")[2]
    # A plan lies within 2 MW of the real output before it, and so does that output of its own plan.
    assert coal.diff().abs().max() <= 4 + 1e-6
    assert coal.iloc[-1] > coal.iloc[3] + 4


def test_storage_moves_energy_to_the_dear_hour_and_gives_only_what_it_holds():
    table = {"bus": [3], "capacity_mwh": 10.0, "discharge_mw": 40.0, "charge_mw": 40.0}
    hours = pd.date_range(START, periods=2, freq="h")
    prices = pd.DataFrame({2: [20.0, 70.0], 3: [20.0, 70.0]}, hours)
    options = {"cost_per_mwh": prices, "end": "2021-03-21 01:45", "margins": []}
    still = wind()
    still.loc[START:] = 30.0
    plain, stored = (
        replayed(still, triangle(storage=each), **options) for each in (None, pd.DataFrame(table))
    )
    assert plain.policies["cost"][0] - stored.policies["cost"][0] == pytest.approx(10 * (70 - 20))


@pytest.mark.slow
def test_the_temperature_region_starts_from_the_real_heat():
    gusts = wind()
    gusts.loc["2021-03-21 00:00":"2021-03-21 01:00"] = 5.0
    gusts.loc["2021-03-21 01:05":] = 110.0
    idle = ({}, {"max_mw": 1e-3}, {})
    found = replayed(gusts, triangle(idle), regions="temperature", margins=[], caps=False)
    steps = own_steps(found, policy="temperature", law="history")
    planned = by_time(found.flows, "flow_mw")[1] / RATING_MW
    assert steps["max_temperature"].iloc[:4].max() < 0.01
    assert planned.max() <= 1 + 1e-6
    # At its rating, the line closes in on its limit as exp(−t/τ).
    left = 1 - steps["max_temperature"].iloc[4:].to_numpy()
    np.testing.assert_allclose(left[1:], left[:-1] * np.exp(-0.25 / THERMAL_H), atol=1e-5)
    assert 0.95 < steps["max_temperature"].max() <= 1 + 1e-5


@pytest.mark.slow
def test_under_n_1_every_policy_plans_for_the_outages():
    found = replayed(n_1=ccopf.Security(outages=[3]), end="2021-03-21 01:45")
    planned = by_time(found.dispatch, "p_mw")
    # Without line 2-3, all of the farm and of the cheap unit flows on 1-3.
    assert (planned[1] + planned[2]).max() <= RATING_MW + 1e-6
    insecure = found.policies.groupby("policy")["insecure"].first()
    assert insecure["hindsight"] == 0
    assert insecure["joint"] <= insecure["none"]


@pytest.mark.slow
def test_a_stopped_replay_resumes_on_other_workers_with_the_same_numbers(tmp_path, monkeypatch):
    output = wind(40, "3h")
    history = ccopf.History.from_output(output)
    options = {"p": 0.1, "margins": [0.1], "start": "2021-03-31"}
    whole = ccopf.replay(triangle(), history, workers=1, **options)

    def stop(done, _):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ccopf.replay(triangle(), history, workers=1, checkpoints=tmp_path, progress=stop, **options)
    weeks_run, run_tasks = [], weeks.run_tasks
    monkeypatch.setattr(weeks, "run_tasks", lambda *a: weeks_run.append(1) or run_tasks(*a))
    resumed = ccopf.replay(triangle(), history, workers=2, checkpoints=tmp_path, **options)
    assert len(weeks_run) == 1
    pd.testing.assert_frame_equal(resumed.steps, whole.steps)


def test_steps_in_a_gap_are_left_out_with_a_note():
    found = replayed(
        wind().drop(pd.Timestamp("2021-03-21 00:20")), end="2021-03-21 00:45", margins=[]
    )
    assert own_steps(found).index.strftime("%H:%M").tolist() == ["00:00", "00:30", "00:45"]
    assert any("gaps" in note for note in found.notes)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"margins": [10]}, "write 0.1"),
        ({"start": "2021-03-01 01:00", "end": None}, "later --from"),
        ({"start": "2022-01-01", "end": None}, "No period lies"),
        ({"regions": "deterministic"}, "as none"),
        ({"horizon_h": 0.1}, "multiple"),
    ],
)
def test_bad_input_names_its_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        replayed(**options)


def test_a_table_of_errors_cannot_be_replayed():
    with pytest.raises(InputError, match="past output"):
        ccopf.replay(triangle(), ccopf.History(wind().diff().dropna()))


@pytest.mark.slow
def test_the_command_writes_its_tables_and_answers_first(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ccopf.save_grid(triangle(), "grid")
    wind().to_csv("wind.csv", index_label="time")
    span = f"--from '{START}' --to '{END}'"
    outcome = run(
        f"replay grid --history wind.csv {span} --p 0.01,0.05 --margin 0.02,0.2 --details --out out"
    )
    assert outcome.code == 0, outcome.err
    assert outcome.out.index("more than no margin") < outcome.out.index("flat margin with capped")
    headers = {
        x: ",".join(pd.read_csv(f"out/{x}.csv")) for x in ("replay", "steps", "dispatch", "flows")
    }
    assert headers == {
        "replay": "policy,law,p,margin,cost,extra_cost,overloads,lower,upper,overheats,"
        "out_of_reserve,unmet,worst_loading,curtailed_mwh",
        "steps": "policy,law,p,margin,time,cost,max_loading,max_temperature",
        "dispatch": "time,generator,p_mw,cap_mw,share",
        "flows": "time,branch,flow_mw",
    }
    assert len(pd.read_csv("out/replay.csv")) == 2 + 2 * 2 + 2 * 2
    assert {"replay.png", "episode.png"} <= {path.name for path in tmp_path.glob("out/*")}


@pytest.mark.slow
def test_a_pypsa_network_is_replayed_on_its_own_wind():
    pypsa = pytest.importorskip("pypsa")
    output, network = wind(30, "1h")[1], pypsa.Network()
    network.set_snapshots(output.index)
    network.add("Bus", ["a", "b"], v_nom=110)
    network.add("Line", "ab", bus0="a", bus1="b", x=10, s_nom=RATING_MW)
    network.add("Generator", "farm", bus="a", p_nom=120, p_max_pu=output / 120, carrier="wind")
    network.add("Generator", "gas", bus="b", p_nom=400, marginal_cost=50, carrier="gas")
    network.add("Load", "town", bus="b", p_set=LOAD_MW)
    found = ccopf.replay(
        network, p=0.05, margins=[], start="2021-03-29", end="2021-03-29", workers=1
    )
    given = np.minimum(output["2021-03-29 01:00":"2021-03-30 00:00"], RATING_MW)
    assert found.policies["cost"][1] == pytest.approx(50 * (LOAD_MW - given).sum())
