"""The dispatch of one moment, and the caps on the command line."""

import numpy as np
import pandas as pd
import pytest

import ccopf
from ccopf.regions import Joint
from tests.commands import run
from tests.farms.physics import export_grid, tied_118, wind_errors, windy_grid
from tests.history.series import persistent, timed

GRID = windy_grid(0)
FARMS = ["W0", "W1", "W2", "W3"]
WIND = timed(np.clip(60 + 20 * persistent(np.random.default_rng(0), 3000, 0.97, 4), 0, 110), FARMS)
NOW = WIND.index[2500]
TARGET = "--region joint --p 0.02 --horizon 15min"


def moment(wind=WIND, time=NOW):
    return ccopf.History.from_output(wind).like(time)


@pytest.fixture
def inputs(tmp_path):
    ccopf.save_grid(GRID, tmp_path / "grid")
    WIND.rename_axis("time").to_csv(tmp_path / "wind.csv")
    return tmp_path / "grid", "--history", tmp_path / "wind.csv"


@pytest.mark.slow
def test_a_moment_ignores_the_future_and_may_be_the_last_row():
    other = WIND.copy()
    other[other.index > NOW] = WIND[WIND.index > NOW].to_numpy()[::-1] / 2
    first, *others = (
        ccopf.solve_opf(GRID, Joint(moment(wind), 0.02, 0.25)) for wind in (WIND, other, WIND[:NOW])
    )
    assert first.farms["available_mw"].to_numpy() == pytest.approx(WIND.loc[NOW].to_numpy())
    for result in others:
        pd.testing.assert_frame_equal(result.dispatch, first.dispatch)


def test_a_restless_moment_holds_more_reserve_than_a_calm_one():
    is_restless = np.arange(6000) // 300 % 2
    noise = np.random.default_rng(0).standard_normal(6000)
    wind = timed(75 + np.where(is_restless, 8, 1) * noise, [2])
    calm, restless = (
        ccopf.solve_opf(export_grid(500), Joint(moment(wind, wind.index[row]), 0.02, 0.25))
        .dispatch["reserve_up_mw"]
        .sum()
        for row in (5690, 5990)
    )
    assert restless > 2.5 * calm


def test_every_study_takes_the_wind_of_the_moment():
    law, shared = moment(), {"horizon_h": 0.25, "p": 0.02, "regions": "joint"}
    solved = ccopf.solve_opf(GRID, Joint(law, 0.02, 0.25))
    swept = ccopf.sweep(GRID, law, **shared)
    assert swept.deterministic_cost == pytest.approx(solved.deterministic_cost)
    risk = ccopf.measure_risk(
        GRID, law, solved.injections, horizon_h=0.25, balancing=solved.balancing
    )
    shed = ccopf.solve_shedding(GRID, Joint(law, 0.02, 0.25))
    for result in (swept, risk, shed):
        assert result.grid.generators["max_mw"][FARMS].tolist() == pytest.approx(
            WIND.loc[NOW].tolist()
        )


def test_the_bundled_grid_takes_the_load_and_the_sun_of_the_hour():
    night = ccopf.load_grid("rts-gmlc", snapshot="2020-11-05 02:35")
    planned = ccopf.schedule("rts-gmlc", start="2020-11-05 02:00", end="2020-11-05 02:00")
    assert night.buses["load_mw"].sum() == pytest.approx(planned.periods["demand_mw"].iloc[0])
    assert not night.generators.filter(like="_PV_", axis=0)["max_mw"].any()
    with pytest.raises(ccopf.InputError, match="no hour"):
        ccopf.load_grid("rts-gmlc", snapshot="2021-11-05 02:00")


@pytest.mark.slow
def test_at_dispatches_the_load_and_the_wind_of_that_moment(tmp_path):
    time = "2020-01-20 14:05"
    line = f"solve rts-gmlc --history rts-gmlc --at '{time}' --no-verify --json"
    outcome, grid = run(line), ccopf.load_grid("rts-gmlc", snapshot=time)
    wind_mw = ccopf.read_series("rts-gmlc").loc[time]
    units = grid.generators.assign(max_mw=wind_mw.combine_first(grid.generators["max_mw"]))
    assert outcome.json["cost"] == pytest.approx(
        ccopf.solve_opf(grid.replace(generators=units)).cost
    )
    assert "no effect" not in outcome.err


@pytest.mark.slow
def test_at_picks_the_snapshot_of_a_pypsa_network(tmp_path):
    network = pytest.importorskip("pypsa").Network()
    network.set_snapshots(pd.date_range(NOW.floor("h") - pd.Timedelta("1h"), periods=3, freq="h"))
    network.add("Bus", ["a", "b"])
    network.add("Line", "ab", bus0="a", bus1="b", x=0.1, s_nom=500)
    network.add("Load", "town", bus="a", p_set=[200, 300, 400])
    network.add("Generator", "gas", bus="a", p_nom=900, marginal_cost=10)
    network.add("Generator", "W0", bus="b", p_nom=110, carrier="wind")
    network.export_to_csv_folder(tmp_path / "network")
    WIND[["W0"]].rename_axis("time").to_csv(tmp_path / "wind.csv")
    line = f"solve --at '{NOW}' --no-verify --json"
    outcome = run(line, tmp_path / "network", "--history", tmp_path / "wind.csv")
    assert outcome.json["cost"] == pytest.approx(10 * (300 - WIND["W0"][NOW]))


@pytest.mark.parametrize("balancing", ["auto", "slack"])
def test_risk_repeats_a_solve_from_its_injections_and_shares(tmp_path, balancing):
    ccopf.save_grid(tied_118(), tmp_path / "grid")
    out, common = tmp_path / "out", "--horizon 15min --samples 20000 --json"
    solved = ccopf.verify(
        ccopf.solve_opf(
            tied_118(),
            Joint(ccopf.Sites(tied_118().sites).noise(0.25), 1e-3, 0.25, balancing=balancing),
        ),
        samples=20_000,
    )
    out.mkdir()
    for name in ("injections", "shares"):
        solved.tables()[name].to_csv(out / f"{name}.csv", index=False)
    files = "--injections", out / "injections.csv", "--shares", out / "shares.csv"
    rule = "--balancing slack" if balancing == "slack" else ""
    again = run(f"risk {common} {rule}", tmp_path / "grid", *files)
    assert again.json["probability"] == pytest.approx(solved.risk.probability, rel=0.02)


@pytest.mark.slow
def test_the_answer_and_the_files_name_the_caps(inputs, tmp_path):
    out = tmp_path / "out"
    outcome = run(f"solve {TARGET} --at '{NOW}' --no-verify", *inputs, "--out", out)
    caps_mw = pd.read_csv(out / "shares.csv", index_col="generator")["cap_mw"].dropna()
    summary = pd.read_json(out / "summary.json", typ="series")
    assert {row["generator"]: row["cap_mw"] for row in summary["caps"]} == pytest.approx(
        caps_mw.to_dict()
    )
    assert "obey" in outcome.out
    assert f"{caps_mw.index[0]} at {caps_mw.iloc[0]:.4g} MW" in " ".join(outcome.out.split())
    files = "--injections", out / "injections.csv", "--shares", out / "shares.csv"
    again = run(f"risk --horizon 15min --at '{NOW}' --json", *inputs, *files)
    assert 0 < again.json["probability"] <= 0.02


def test_a_slice_starts_from_a_dispatch_of_the_moment(inputs):
    outcome = run(f"slice {TARGET} --at '{NOW}' --buses 6,7 --json", *inputs)
    assert outcome.code == 0
    assert "out of balance" not in outcome.err


@pytest.mark.slow
@pytest.mark.parametrize("command", ["sweep", "backtest"])
def test_no_caps_reaches_the_studies(inputs, command):
    chosen, held = (
        run(f"{command} {TARGET} {flag} --json", *inputs).json["points"][-1]["cost"]
        for flag in ("", "--no-caps")
    )
    assert chosen < held


def test_no_caps_without_a_history_is_said_to_be_idle():
    assert "--no-caps has no effect" in run("solve ieee14 --region joint --no-caps --no-verify").err


def test_a_backtest_counts_with_the_caps_on_both_laws():
    """The farm is far above its line's rating, so it is held, and nothing ever overloads."""
    grid = export_grid()
    grid = grid.replace(generators=grid.generators.set_axis(["G", "W"]))
    points = ccopf.backtest(grid, ccopf.History(wind_errors(grid, 0, 4000) / 2), p=0.02).points
    assert points["law"].tolist() == ["normal", "history"]
    assert points["observed"].tolist() == [0, 0]
    assert points["cost_of_uncertainty"].to_numpy() == pytest.approx(0, abs=1e-3)
