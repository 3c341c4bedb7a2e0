"""The two promises: old programs keep working, and what they stored opens."""

import json
import runpy
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import ccopf
from ccopf.parallel import resumable
from ccopf.scheduling.chunks import Job
from ccopf.shedding.study import draws as chunks
from tests.commands import run
from tests.grids import among_all

FIRST, SECOND, THIRD = map(Path(__file__).with_name, ("0.1.0", "0.2.0", "0.3.0"))
WIND = "grid --history wind.csv --region joint --p 0.05"
# By command: the options with which the third release ran it, and its main table.
RESUMABLE = {
    "schedule": (f"{WIND} --horizon 1h", "periods"),
    "replay": (f"{WIND} --from '2024-01-20 00:00' --to '2024-01-20 05:00' --margin 0.1", "replay"),
    "shed": ("grid --samples 50 --failure-probability 0.1", "statistics"),
}
STUDIES = {
    "shocks": "ieee14 --samples 600 --failure-probability 0.05 --covariance 0,0.004 --voll 1000",
    "region": "ieee14 --samples 600 --region individual --balancing capacity --max-angle 20 "
    "--outage-model gaussian",
    "links": "grid-v1 --samples 520 --failure-probability 0.2 --region concentration-ci --p 0.1 "
    "--balancing slack",
    # Reading this file now moves its reference.
    "moved": "idle-reference.m --samples 520 --failure-probability 0.2 --covariance 0",
}


def optimal_shares_as_first_released():
    grid = ccopf.load_grid("ieee118-wind")
    noise = ccopf.Sites(grid.sites).noise(0.25)
    region = ccopf.regions.Individual(noise, 1e-2, 0.25, balancing=among_all(grid), reserve_p=1e-2)
    opf = ccopf.solve_opf(grid, region)
    return {
        "optimal": [opf.cost, opf.cost_of_uncertainty, opf.dispatch["reserve_mw"].sum()],
        "fixed": ccopf.solve_opf(grid, replace(region, balancing=opf.balancing)).cost,
    }


@pytest.mark.slow
def test_a_program_for_the_first_release_gives_the_same_values_and_names(tmp_path):
    # The stored values are release 0.1.0's own results, pinned against change.
    then = json.loads((FIRST / "program.json").read_text("utf-8"))
    now = runpy.run_path(str(FIRST / "program.py"))["main"](tmp_path)
    # Corrected on purpose: 0.1.0 let wind farms balance, and gave each side of a reserve all of p.
    assert now["values"]["fixed"] == pytest.approx(now["values"]["optimal"][0], rel=1e-5)
    assert now["values"]["fixed"] > then["values"]["fixed"]
    now["values"] |= optimal_shares_as_first_released()
    for name, value in then["values"].items():
        assert now["values"][name] == pytest.approx(value, rel=1e-5), name
    for kind, names in then["names"].items():
        assert set(names) <= set(now["names"][kind]), kind


def test_a_results_folder_feeds_other_commands_and_is_replaced_as_our_own(tmp_path, monkeypatch):
    shutil.copytree(FIRST / "results", tmp_path / "results")
    monkeypatch.chdir(tmp_path)
    then = json.loads(Path("results/summary.json").read_text("utf-8"))
    point = "--injections results/injections.csv --shares results/shares.csv"
    risk = run(f"risk ieee14 {point} --json").json
    # Both risks are sampled, to a relative error of 5% or better.
    assert risk["probability"] == pytest.approx(then["measured_risk"], rel=0.05)

    assert run(then["command"].removeprefix("ccopf ")).code == 0
    now = json.loads(Path("results/summary.json").read_text("utf-8"))
    assert not list(Path("results").glob("*.bak*"))
    assert set(then) <= set(now)
    assert (now["format_version"], now["cost"]) == (1, pytest.approx(then["cost"]))
    for table in (FIRST / "results").glob("*.csv"):
        assert set(pd.read_csv(table)) <= set(pd.read_csv(Path("results", table.name)))


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_unfinished_checkpoints_resume(name, tmp_path, monkeypatch):
    shutil.copytree(FIRST / "unfinished" / name, tmp_path / "out")
    shutil.copytree(FIRST.parents[1] / "io" / "grid-v1", tmp_path / "grid-v1")
    shutil.copy(FIRST / "idle-reference.m", tmp_path)
    monkeypatch.chdir(tmp_path)
    solved, solve_chunk = [], chunks.solve_chunk

    def counted(*arguments):
        solved.append(arguments[-1].shape[0])
        return solve_chunk(*arguments)

    monkeypatch.setattr(chunks, "solve_chunk", counted)
    outcome = run(f"shed {STUDIES[name]} --workers 1 --out out")
    assert outcome.code == 0, outcome.err
    # Each stored run holds 500 finished samples.
    assert sum(solved) == len(pd.read_csv("out/samples.csv")) - 500
    then = pd.read_csv(FIRST / "unfinished" / f"{name}.csv")
    now = pd.read_csv("out/statistics.csv")[list(then)]
    pd.testing.assert_frame_equal(now, then, rtol=1e-4, atol=1e-5)


def test_a_run_that_leaned_on_the_old_default_balancing_names_it(tmp_path, monkeypatch):
    shutil.copytree(FIRST / "unfinished" / "links", tmp_path / "out")
    shutil.copytree(FIRST.parents[1] / "io" / "grid-v1", tmp_path / "grid-v1")
    monkeypatch.chdir(tmp_path)
    outcome = run(f"shed {STUDIES['links'].removesuffix('--balancing slack')} --out out")
    assert (outcome.code, "--balancing slack" in outcome.err) == (2, True)


def test_own_columns_survive_when_their_names_get_a_meaning():
    grid = ccopf.load_grid(FIRST / "own-columns")
    assert grid.buses["own_load_mvar"].dropna().tolist() == ["high", "low"]
    assert grid.branches["own_resistance_pu"].tolist() == [True, False, True]
    assert grid.buses["shunt_mvar"].tolist() == [1.5, 2, 3]
    assert "your column load_mvar is kept as own_load_mvar" in " ".join(grid.notes)


def test_a_grid_folder_of_version_2_opens_whole():
    grid = ccopf.load_grid(SECOND / "grid")
    sizes = grid.storage[["bus", "capacity_mwh", "charge_mw", "discharge_mw"]]
    assert sizes.to_numpy().tolist() == [[4, 40, 10, 12]]
    assert set(grid.generators["ramp_up_mw_per_h"]) == {30}
    assert grid.branches["initial_temperature_pu"].dropna().to_dict() == {1: 0.9, 2: 0.9}


@pytest.mark.parametrize(
    ("command", "options", "table"),
    [
        (
            "schedule",
            "rts-gmlc-then --from '2020-01-01 00:00' --to '2020-01-01 02:00' --no-verify",
            "periods",
        ),
        (
            "shed",
            "grid --samples 100 --failure-probability 0.05 --covariance 0 "
            "--load-levels average=1,peak=1.2 --demand-deviation 0.05",
            "statistics",
        ),
    ],
)
@pytest.mark.slow
def test_checkpoints_of_the_second_release_are_used(command, options, table, tmp_path, monkeypatch):
    shutil.copytree(SECOND, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    for owner, work in ((chunks, "solve_chunk"), (Job, "_record")):
        monkeypatch.setattr(owner, work, lambda *_: pytest.fail("Stored work was done again."))
    outcome = run(f"{command} {options} --workers 1 --out {command}")
    assert outcome.code == 0, outcome.err
    then = pd.read_csv(f"{command}.csv")
    pd.testing.assert_frame_equal(
        pd.read_csv(f"{command}/{table}.csv")[list(then)], then, rtol=1e-4
    )


def test_a_grid_folder_of_version_3_opens_whole():
    grid = ccopf.load_grid(THIRD / "grid")
    assert grid.buses["external"].tolist() == [False, False, True]
    assert grid.branches["circuits"].tolist() == [2, 1, 1]
    assert grid.generators.loc["wind", "capacity_mw"] == 150
    assert grid.interfaces["max_mw"].min() == 110


def test_the_caps_of_a_third_release_dispatch_are_read_back(monkeypatch):
    monkeypatch.chdir(THIRD)
    point = "--injections solve/injections.csv --shares solve/shares.csv"
    capped = run(f"risk grid --history wind.csv {point} --json").json["probability"]
    assert pd.read_csv("solve/shares.csv")["cap_mw"].notna().any()
    assert capped <= 0.05


@pytest.mark.slow
@pytest.mark.parametrize("command", RESUMABLE)
def test_checkpoints_of_the_third_release_are_used(command, tmp_path, monkeypatch):
    shutil.copytree(THIRD, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(resumable, "_attempt", lambda *_: pytest.fail("Work was done again."))
    options, table = RESUMABLE[command]
    then = pd.read_csv(f"{command}/{table}.csv")
    outcome = run(f"{command} {options} --workers 1 --out {command}")
    assert outcome.code == 0, outcome.err
    pd.testing.assert_frame_equal(pd.read_csv(f"{command}/{table}.csv")[list(then)], then)
