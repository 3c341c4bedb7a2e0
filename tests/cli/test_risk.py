import pandas as pd
import pytest

import ccopf
from tests.commands import run


@pytest.mark.slow
def test_the_example_writes_tables_figures_and_a_report(tmp_path):
    line = "risk ieee118-wind --region current --p 1e-7 --horizon 15min --concentration --out"
    outcome = run(line, tmp_path)
    assert outcome.code == 0
    assert "at any time within 15min" in outcome.out
    assert "the static event" in outcome.out
    lines = pd.read_csv(tmp_path / "lines.csv")
    assert {"branch", "loading", "sigma", "decay_rate", "probability"} <= set(lines)
    assert lines["large_deviation"].iloc[0] == pytest.approx(1e-7, rel=1e-3)
    figures = {"lines", "loading_map", "probability_map", "concentration"}
    assert {path.stem for path in tmp_path.glob("*.png")} == figures


def test_optimal_balancing_is_measured_with_the_chosen_shares():
    summary = run(
        "risk ieee118-wind --region individual --horizon 15min --balancing optimal --json"
    ).json
    assert summary["event"] == "static"
    # Each binding line risks p = 1e-4, and fewer than ten bind.
    assert 1e-4 < summary["probability"] < 1e-3


@pytest.fixture
def injections(tmp_path):
    path = tmp_path / "injections.csv"
    path.write_text("bus,injection_mw\n1,3\n2,3\n3,-6\n")
    return path


@pytest.mark.parametrize(("flag", "call"), [("", "measure_risk"), ("--simulate", "simulate_risk")])
def test_the_command_is_one_python_call(injections, flag, call):
    line = f"risk triangle --event current --samples 3000 --seed 5 --json {flag} --injections"
    summary = run(line, injections).json
    result = getattr(ccopf, call)(
        ccopf.load_grid("triangle"),
        None,
        {1: 3, 2: 3, 3: -6},
        event="current",
        samples=3000,
        seed=5,
    )
    assert summary["probability"] == result.probability
    assert summary["standard_error"] == result.standard_error


@pytest.mark.parametrize(
    "times", [("", "", ""), ("time,", "01/02/2024 00:00,", "01/02/2024 01:00,")]
)
def test_historical_errors(injections, tmp_path, times):
    errors = tmp_path / "errors.csv"
    errors.write_text("{}1,2\n{}0.5,0\n{}4,0\n".format(*times))
    outcome = run(
        "risk triangle --json --day-first --injections", injections, "--past-errors", errors
    )
    # Line 1-3 carries 3 of its 5 MW, and 2/3 of an error at bus 1: only the second row overloads
    # it.
    assert (outcome.json["probability"], outcome.json["samples"]) == (0.5, 2)


def test_a_line_at_its_limit_is_explained():
    outcome = run("risk ieee118-wind --event current")
    assert "is 1; that needs no sampling" in outcome.out
    assert "is at its rating" in outcome.err


@pytest.mark.parametrize(
    "options",
    ["--event hot", "--samples 0", "--relative-error 0", "--past-errors none.csv", "--day-first"],
)
def test_bad_input_exits_with_2(injections, options):
    outcome = run(f"risk triangle {options} --injections", injections)
    assert outcome.code == 2
    assert outcome.err.startswith("Error: ")
