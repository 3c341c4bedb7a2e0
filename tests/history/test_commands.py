"""Histories on the command line."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import ccopf
from ccopf import History, regions
from tests.commands import run
from tests.history.series import (
    output,
    timed,
)

OUTPUT = output(0, [2, 13], 3000, 0.15).rename_axis("time")
POINT = "--p 0.05 --horizon 15min"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    OUTPUT.to_csv("output.csv")
    OUTPUT.resample("1h").mean().to_csv("forecast.csv")
    OUTPUT.diff(3).dropna().to_csv("errors.csv", index=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "history"),
    [
        ("--history output.csv", History.from_output(OUTPUT)),
        ("--past-errors errors.csv", History(OUTPUT.diff(3).dropna().reset_index(drop=True))),
        (
            "--history output.csv --forecast forecast.csv",
            History.from_output(OUTPUT, OUTPUT.resample("1h").mean()),
        ),
        (
            "--history output.csv --at '2021-03-10 12:00'",
            History.from_output(OUTPUT).like("2021-03-10 12:00"),
        ),
    ],
)
def test_solve_gives_what_python_gives(options, history):
    found = run(f"solve ieee14 --region joint {POINT} --confidence 0.7 --json {options}")
    region = regions.Joint(history, 0.05, 0.25, confidence=0.7)
    expected = ccopf.verify(ccopf.solve_opf(ccopf.load_grid("ieee14"), region))
    assert found.json["cost"] == pytest.approx(expected.cost, rel=1e-9)
    assert found.json["measured_risk"] == pytest.approx(expected.risk.probability)
    assert (found.json["law"], found.json["risk"]["episodes"]) == (
        "history",
        expected.risk.episodes,
    )
    assert "no effect" not in found.err


@pytest.mark.parametrize(
    "line",
    [
        f"sweep ieee14 --region cvar,cantelli --radius 0.01 {POINT}",
        f"slice ieee14 --buses 6,9 --region temperature --confidence 0.6 {POINT}",
        f"shed ieee14 --failed-branches 3 --region current --confidence 0.6 {POINT}",
        f"risk ieee14 --region current {POINT}",
        "risk ieee14 --horizon 15min --event temperature",
    ],
)
def test_the_other_commands_take_a_history(line):
    outcome = run(f"{line} --history output.csv")
    assert outcome.code == 0, outcome.err
    assert "no effect" not in outcome.err
    assert "assumes normal errors" not in outcome.out


def test_risk_holds_out_only_where_the_history_gave_the_dispatch():
    assert run(f"risk ieee14 --region joint {POINT} --history output.csv --json").json["held_out"]
    assert not run(f"risk ieee14 --region joint {POINT} --past-errors errors.csv --json").json[
        "held_out"
    ]


@pytest.mark.parametrize(
    "line",
    [
        "solve ieee14 --region joint",
        "solve ieee14 --region joint --no-verify",
        "sweep ieee14 --region joint --p 0.1",
        "risk ieee14",
        "cascade ieee14 --weakest 1 --samples 0",
        "path ieee14",
        "slice ieee14 --buses 6,9 --region current",
        "shed ieee14 --region current",
    ],
)
def test_an_answer_that_rests_on_the_normal_law_says_so(line):
    assert "This assumes normal errors" in run(line).out


@pytest.mark.slow
def test_fit_says_how_far_the_normal_law_understates_the_tails():
    errors = np.random.default_rng(0).standard_t(5, 30_000)
    timed(errors, [2]).rename_axis("time").to_csv("heavy.csv")
    summary = run("fit heavy.csv --lead 5min --json").json
    beyond = (np.abs(errors) > -ndtri(summary["tail_p"] / 2) * errors.std()).mean()
    # The fit counts its own regression errors, so a few of the rare large ones fall the other way.
    assert summary["tail_factor"] == pytest.approx(beyond / summary["tail_p"], rel=0.05)
    assert "--history" in run("fit heavy.csv --lead 5min").out


@pytest.mark.slow
def test_the_backtest_answers_first_and_writes_its_table(tmp_path):
    outcome = run("backtest ieee14 --history output.csv --region joint --p 0.05,1e-6 --out out")
    assert [line.split()[0] for line in outcome.out.splitlines()[1:4]] == [
        "Promised:",
        "What",
        "The",
    ]
    table = pd.read_csv("out/backtest.csv")
    assert ",".join(table) == "law,region,p,status,cost_of_uncertainty,observed,lower,upper"
    assert table["status"].tolist() == ["optimal", "optimal", "optimal", "unsupported"]
    assert (tmp_path / "out" / "backtest.png").exists()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("backtest ieee14", "add --history"),
        ("solve ieee14 --history output.csv --past-errors errors.csv", "give one of them"),
        ("solve ieee14 --history output.csv --sites errors.csv", "give one of them"),
        ("solve ieee14 --forecast forecast.csv", "add --history"),
        ("solve ieee14 --at 2021-03-02", "add --history"),
    ],
)
def test_options_that_do_not_fit_are_refused(line, words):
    outcome = run(line)
    assert (outcome.code, words in outcome.err) == (2, True)
