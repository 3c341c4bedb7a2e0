"""--ac on the command line."""

import pandas as pd
import pytest

import ccopf
from tests.ac.grids import import_line, sent_mva
from tests.commands import run

pytest.importorskip("lightsim2grid")


def saved(folder, mvar, **changes):
    sites = pd.DataFrame({"bus": [2], "std_mw": 4.0})
    ccopf.save_grid(import_line(mvar, **changes).replace(sites=sites), folder / "grid")
    return folder / "grid"


@pytest.mark.slow
@pytest.mark.parametrize("command", ["solve", "risk"])
def test_check_writes_the_ac_flows(command, tmp_path):
    outcome = run(f"{command} --ac check --json", saved(tmp_path, 40), "--out", tmp_path / "out")
    assert (outcome.code, outcome.json["ac_overloads"]) == (0, 1)
    assert outcome.json["ac_max_loading"] == pytest.approx(sent_mva(100, 40) / 100)
    # The AC loading is over 3 deviations beyond the rating.
    assert outcome.json["ac"]["risk"]["probability"] > 0.99
    flows = pd.read_csv(tmp_path / "out" / "flows.csv")
    assert list(flows.loc[0, ["flow_mw", "ac_mva"]]) == pytest.approx([100, sent_mva(100, 40)])
    assert (tmp_path / "out" / "ac_loading.png").exists()


@pytest.mark.parametrize(
    ("options", "mvar", "x", "verdict"),
    [
        ("--ac correct", 40, 0.1, "is met by both risks"),
        ("--ac correct", 105, 0.1, "is missed"),
        ("--ac correct", 40, 1.0, "is missed"),
        ("--ac check", 40, 0.1, "is missed"),
        ("--ac check --calibrate", 40, 0.1, "is missed"),
        ("--ac check", 40, 1.0, "is not confirmed in AC flow"),
    ],
)
def test_there_is_one_verdict(options, mvar, x, verdict, tmp_path):
    outcome = run(f"solve --region joint --p 1e-3 {options}", saved(tmp_path, mvar, x=x))
    text = " ".join(outcome.out.split())
    assert (outcome.code, text.count("target of")) == (0, 1)
    assert f"The target of 0.001 {verdict}" in text


def test_the_verdict_under_n_1_leaves_out_the_outages():
    text = " ".join(
        run("solve ieee14 --rating-scale 50 --region individual --n-1 --ac check").out.split()
    )
    assert "is met in the intact grid, and not checked in AC flow after any outage" in text


def test_past_errors_are_counted_around_the_ac_loading(tmp_path):
    (tmp_path / "at.csv").write_text("bus,injection_mw\n1,80\n2,-80\n")
    (tmp_path / "errors.csv").write_text("2\n0\n-3\n-10\n-25\n")
    files = "--injections", tmp_path / "at.csv", "--past-errors", tmp_path / "errors.csv"
    found = run("risk --ac check --json", saved(tmp_path, 40), *files).json
    assert 90 < sent_mva(80, 40) < 97
    # Of the four errors, 25 MW overloads the DC flow of 80 MW, and 10 MW the AC loading too.
    assert (found["probability"], found["ac"]["risk"]["probability"]) == (0.25, 0.5)


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("solve ieee14 --ac yes", "choose check or correct"),
        ("solve triangle --ac check", "needs resistance_pu"),
        ("solve ieee14 --ac correct --n-1", "cannot keep N-1"),
        ("solve ieee14 --ac correct --region joint --calibrate", "Calibration tunes p on DC"),
        ("risk ieee14 --ac correct", "does not change it"),
    ],
)
def test_refusals(line, complaint):
    outcome = run(line)
    assert outcome.code == 2
    assert complaint in " ".join(outcome.err.split())
