"""`ccopf solve` and `ccopf sweep`, as a user runs them."""

import json
import re
import shlex

import pandas as pd
import pytest

import ccopf
from ccopf.opf.engine import Engine
from tests.commands import run
from tests.grids import make_grid

CURRENT = "solve ieee118-wind --region current --horizon 15min"


def header(path):
    return path.read_text().splitlines()[0]


@pytest.mark.slow
def test_the_sweep_prints_the_published_figures_and_writes_its_files(tmp_path):
    outcome = run("sweep ieee118-wind --out", tmp_path)
    # From the costs in tests/reference/ieee118_wind_costs.csv: the first three by the code of
    # Nesti, Nair and Zwart (2019), and the last by a prototype written apart from ccopf.
    assert re.search(r"15min +1e-07 +7\.78% +3\.13% +5\.41% +1\.83%", outcome.out)
    assert header(tmp_path / "sweep.csv").startswith(
        "region,horizon_h,p,status,cost,cost_of_uncertainty"
    )
    # By default 4 regions, 2 horizons and 7 values of p.
    assert len(pd.read_csv(tmp_path / "sweep.csv")) == 56
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["format_version"], summary["inputs"]["lead"]) == (1, None)
    assert summary["versions"]["ccopf"] == ccopf.__version__
    assert (
        run(shlex.join(shlex.split(summary["command"])[1:]) + " --json").json["points"]
        == summary["points"]
    )


@pytest.mark.slow
def test_a_sweep_marks_infeasible_points_and_draws_measured_risk(tmp_path):
    line = "sweep ieee118-wind --region joint,concentration-up --horizon 15min --p 0.1,1e-4"
    outcome = run(f"{line} --verify --json --out", tmp_path)
    points = outcome.json["points"]
    assert outcome.code == 0
    assert [point["status"] for point in points] == ["optimal"] * 3 + ["infeasible"]
    # The value and the tolerance of tests/reference/ieee118_wind_static.csv.
    assert points[1]["measured_risk"] == pytest.approx(9.5e-5, rel=0.1)
    assert points[3]["cost"] is None
    assert (tmp_path / "cost_vs_risk.png").exists()


@pytest.mark.slow
def test_solve_writes_tables_that_risk_reads_back(tmp_path):
    outcome = run(f"{CURRENT} --p 1e-7 --json --out", tmp_path)
    # From tests/reference/ieee118_wind_costs.csv, rounded to four decimals.
    assert outcome.json["cost_of_uncertainty"] == pytest.approx(0.0778, abs=5e-5)
    assert header(tmp_path / "dispatch.csv").startswith("generator,bus,p_mw")
    assert header(tmp_path / "flows.csv") == "branch,from_bus,to_bus,flow_mw,rating_mw"
    assert header(tmp_path / "prices.csv") == "bus,price,reserve_up_price,reserve_down_price"
    again = run(
        "risk ieee118-wind --horizon 15min --event current --json --injections",
        tmp_path / "injections.csv",
    )
    assert again.json["probability"] == pytest.approx(outcome.json["measured_risk"], rel=1e-6)


def test_solve_measures_the_risk_unless_told_not_to():
    line = "solve ieee118-wind --region individual --p 1%"
    missed = run(line)
    assert "the target of 0.01 is missed" in missed.out
    assert "--calibrate" in missed.err
    assert "measured_risk" not in run(f"{line} --no-verify --json").json
    # Calibration aims at 0.87 p; see tests/studies/test_calibration.py for the range.
    assert 0.007 < run(f"{line} --calibrate --json").json["measured_risk"] < 0.01


@pytest.mark.slow
def test_optimal_shares_can_be_fixed_and_are_the_ones_that_risk_measures(tmp_path):
    options = "ieee118-wind --region individual --horizon 15min --p 0.01 --json"
    chosen = run(f"solve {options} --balancing optimal --out", tmp_path).json
    fixed = run(f"solve {options} --shares", tmp_path / "shares.csv").json
    assert fixed["cost"] == pytest.approx(chosen["cost"], rel=1e-6)
    measured = run(f"risk {options} --balancing optimal").json["probability"]
    assert measured == pytest.approx(chosen["measured_risk"], rel=1e-6)


def test_n_1_names_its_pairs_and_the_outages_left_out():
    summary = run("solve ieee118-wind --rating-scale 2 --n-1 --no-verify --json").json
    # The cost and the count are from a prototype written apart from ccopf.
    assert summary["cost"] == pytest.approx(46281.41, rel=1e-5)
    assert len(summary["splitting_outages"]) == 5
    assert {"outage", "branch", "shadow_price"} <= set(summary["binding_outages"][0])
    relaxed = run(
        "solve ieee118-wind --rating-scale 2 --n-1 --emergency 1.2 --n-1-branches 3,8 --json"
    )
    assert relaxed.json["cost"] < summary["cost"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "table", "code", "words"),
    [
        ("--p 1.5", None, 2, "outside (0, 1)"),
        ("--p often", None, 2, "not a number"),
        ("--horizon 15", None, 2, "with its unit"),
        ("--horizon 30min", None, 2, "--capacity-error 30min="),
        ("--region safest", None, 2, "choose from"),
        ("--rating-scale 0", None, 2, "positive"),
        ("--n-1-branches 3", None, 2, "--n-1"),
        ("--event melting", None, 2, "melting"),
        ("--seed -1", None, 2, "seed"),
        ("--correlation-km 100", None, 2, "no longitude"),
        ("--sites", "bus,std_mw\n6,-1\n", 2, "negative"),
        ("--sites", "bus,std_mw\n999,1\n", 2, "no bus 999"),
        ("--sites", "bus,std_mw\n6,900\n", 3, "is empty"),
        ("--rating-scale 0.2", None, 3, " MW"),
    ],
)
def test_bad_input_gets_one_sentence_and_its_exit_code(options, table, code, words, tmp_path):
    (tmp_path / "table.csv").write_text(table or "")
    outcome = run(f"{CURRENT} {options}", *[tmp_path / "table.csv"] * bool(table))
    message = outcome.err.splitlines()[-1]
    assert (outcome.code, outcome.out) == (code, "")
    assert words in message
    assert "; " in message
    assert ". " not in message


def test_an_indefinite_correlation_is_refused(tmp_path):
    (tmp_path / "sites.csv").write_text("bus,std_mw\n6,1\n9,1\n18,1\n")
    (tmp_path / "c.csv").write_text("bus,6,9,18\n6,1,.9,-.9\n9,.9,1,.9\n18,-.9,.9,1\n")
    outcome = run(CURRENT, "--sites", tmp_path / "sites.csv", "--correlation", tmp_path / "c.csv")
    assert outcome.code == 2
    assert "not positive semidefinite" in outcome.err


def test_an_infeasible_run_says_so_in_json_and_names_the_files_that_it_removes(tmp_path):
    assert run("solve ieee14 --out", tmp_path).code == 0
    outcome = run("solve ieee14 --rating-scale 0.1 --json --out", tmp_path)
    assert (outcome.code, outcome.json["status"]) == (3, "infeasible")
    assert "dispatch.csv" in outcome.err
    assert "earlier run" in outcome.err


@pytest.mark.slow
def test_files_of_the_users_own_are_kept_and_those_of_an_earlier_run_are_replaced(tmp_path):
    (tmp_path / "prices.csv").write_text("mine")
    assert "kept as prices.csv.bak" in run("solve ieee14 --out", tmp_path).err
    assert "kept" not in run("solve ieee14 --rating-scale 0.9 --out", tmp_path).err
    (tmp_path / "prices.csv").write_text("edited")
    assert run("solve ieee14 --out", tmp_path).code == 0
    kept = {path.name: path.read_text() for path in tmp_path.glob("*.bak*")}
    assert kept == {"prices.csv.bak": "mine", "prices.csv.bak1": "edited"}


def test_another_packages_network_is_never_written_over(tmp_path):
    for name in ("buses.csv", "lines.csv"):
        (tmp_path / name).write_text("name\n")
    outcome = run("solve ieee14 --out", tmp_path)
    assert (outcome.code, len(list(tmp_path.iterdir()))) == (2, 2)
    assert "lines.csv would be replaced" in outcome.err


def test_an_option_that_the_sites_make_idle_is_reported():
    assert "--lead has no effect" in run(f"{CURRENT} --no-verify --lead 15min").err
    assert "no effect" not in run("solve ieee14 --no-verify --region current --lead 15min").err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "idle"),
    [
        ("solve ieee14 --p 1e-4", "--p"),
        ("solve ieee14 --no-verify --horizon 15min --balancing capacity", "--horizon, --balancing"),
        ("solve ieee14 --region current --no-verify --seed 0 --samples 9", "--samples, --seed"),
        ("solve ieee14 --region current --thermal 5min", "--thermal"),
        ("sweep ieee14 --region current --p 0.1 --event current", "--event"),
        ("sweep ieee14 --region current --p 0.1 --thermal 1h", "--thermal"),
        ("risk ieee14 --samples 100 --relative-error 0.1", "--relative-error"),
        ("cascade ieee14 --weakest 1 --samples 0 --seed 3", "--seed"),
        ("path ieee14 --p 0.1", "--p"),
        ("shed ieee14 --failed-branches 3 --reversion 2", "--reversion"),
        ("slice ieee14 --buses 6,9 --region current --samples 50", "--samples"),
    ],
)
def test_every_option_without_effect_is_named(line, idle):
    assert f"Warning: {idle} ha" in run(line).err


@pytest.mark.parametrize(
    "line",
    [
        "solve ieee14 --horizon 15min --balancing capacity --seed 1",
        "solve ieee14 --region current --p 0.01 --event temperature --thermal 5min --samples 50",
        "sweep ieee14 --region temperature --p 0.1 --horizon 1h --thermal 1h",
    ],
)
def test_an_option_in_use_draws_no_warning(line):
    assert "no effect" not in run(line).err


def test_over_a_deterministic_cost_of_0_the_sweep_shows_costs():
    grid = make_grid({1: 0, 2: 50}, [(1, 2, 0.1, 50)], [(1, 99, 0), (2, 99, 10)])
    result = ccopf.sweep(grid, ccopf.OrnsteinUhlenbeck({2: 1}), regions="individual", horizon_h=1)
    (panel,) = result.plot().axes
    assert "per hour" in panel.get_ylabel()
    assert sorted(panel.lines[0].get_ydata()) == list(result.points["cost"])


def test_a_solver_failure_exits_with_4(monkeypatch):
    def fail(*_):
        raise ccopf.SolverError("No answer passed.")

    monkeypatch.setattr(Engine, "solve", fail)
    outcome = run("solve ieee14")
    assert (outcome.code, outcome.err) == (4, "Solver failure: No answer passed.\n")


def test_names_reach_the_terminal_as_plain_text(tmp_path):
    name = "[red]\x1b[2J$x^$"
    grid = make_grid({name: 0, "b": 90}, [(name, "b", 0.1, 50)], [(name, 99, 1), ("b", 99, 2)])
    ccopf.save_grid(grid, tmp_path)
    assert "[red] [2J$x^$" in run("solve", tmp_path).out


@pytest.mark.parametrize("command", ["solve", "sweep"])
def test_samples_and_seed_reach_the_sampled_region(command, tmp_path):
    grid = ccopf.load_grid("ieee118-wind")
    region = ccopf.regions.ConcentrationCI(ccopf.Sites(grid.sites), 0.1, 0.25, samples=200, seed=3)
    options = "--region concentration-ci --p 0.1 --horizon 15min --no-verify --samples 200 --seed 3"
    outcome = run(f"{command} ieee118-wind {options} --json")
    found = outcome.json if command == "solve" else outcome.json["points"][0]
    assert found["cost"] == pytest.approx(ccopf.solve_opf(grid, region).cost, rel=1e-9)
    assert "no effect" not in outcome.err
