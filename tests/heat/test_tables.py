"""Measured temperatures in tables, grid folders and commands."""

import numpy as np
import pytest

import ccopf
from tests.commands import run
from tests.heat.references import COLUMN, starting_at
from tests.history.series import ONE_LINE

SOLVE = "solve ieee118-wind --horizon 15min --no-verify --json --region"


@pytest.fixture
def table(tmp_path):
    def write(text):
        (tmp_path / "heat.csv").write_text(text, "utf-8")
        return "--initial-temperatures", tmp_path / "heat.csv"

    return write


@pytest.mark.parametrize(
    "text",
    [
        f"branch,{COLUMN}\n3,0.75\n1,0\n",
        "branch,measured_c,ambient_c,limit_c\n3,65,20,80\n1,-5,-5,80\n",
        "Branch;Limit (°C);Measured (°C);Ambient (°C)\n3;80 °C;65,0 °C;20\n1;80;-5;-5\n",
    ],
)
def test_a_table_reaches_the_saved_grid(text, table, tmp_path):
    outcome = run("info triangle", *table(text), "--out", tmp_path / "saved")
    assert outcome.code == 0, outcome.err
    # (65 − 20) / (80 − 20) is 0.75.
    np.testing.assert_array_equal(
        ccopf.load_grid(tmp_path / "saved").branches[COLUMN], [0.0, np.nan, 0.75]
    )


def test_only_a_grid_with_temperatures_is_saved_with_the_column(tmp_path):
    for has_column, grid in ((False, ONE_LINE), (True, starting_at(ONE_LINE, 0.5))):
        ccopf.save_grid(grid, tmp_path)
        assert (COLUMN in (tmp_path / "branches.csv").read_text()) == has_column


def test_a_table_replaces_the_whole_column(table, tmp_path):
    ccopf.save_grid(starting_at(ccopf.load_grid("triangle"), 0.5), tmp_path / "old")
    given = table(f"branch,{COLUMN}\n2,1\n")
    outcome = run("info", tmp_path / "old", *given, "--out", tmp_path / "new")
    assert "replaces the grid's whole column" in outcome.err
    assert ccopf.load_grid(tmp_path / "new").branches[COLUMN].dropna().to_dict() == {2: 1}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"branch,{COLUMN}\n9,0.5\n", "no branch 9"),
        (f"branch,{COLUMN}\n1,-0.5\n", "negative"),
        (f"branch,{COLUMN}\n1,\n2,1\n", "no value"),
        (f"branch,{COLUMN}\n1,0.5\n1,0.6\n", "earlier row"),
        (f"branch,{COLUMN},measured_c\n1,0.5,60\n", "needs either"),
        ("branch,heat\n1,0.5\n", "needs either"),
        ("branch,measured_c,limit_c\n1,60,80\n", "no column 'ambient_c'"),
        ("branch,measured_f,ambient_c,limit_c\n1,140,20,80\n", "rename it to 'measured_c'"),
        ("branch,measured_c,ambient_c,limit_c\n1,140 °F,20,80\n", "this column's unit"),
        ("branch,measured_c,ambient_c,limit_c\n1,60,20,20\n", "not above ambient_c"),
        ("branch,measured_c,ambient_c,limit_c\n1,15,20,80\n", "below ambient_c"),
    ],
)
def test_a_bad_table_is_refused(text, words, table):
    outcome = run("info triangle", *table(text))
    assert outcome.code == 2
    assert words in outcome.err


@pytest.mark.slow
def test_the_option_changes_a_dispatch_or_says_why_not(table):
    given = table(f"branch,{COLUMN}\n" + "".join(f"{branch},0\n" for branch in range(1, 187)))
    cold, steady = (run(SOLVE, "temperature", *more) for more in (given, ()))
    assert 0 <= cold.json["cost_of_uncertainty"] < steady.json["cost_of_uncertainty"]
    assert "no effect" not in cold.err
    assert "--initial-temperatures has no effect" in run(SOLVE, "current", *given).err


@pytest.mark.slow
def test_a_schedule_starts_from_them(table):
    given = table(f"branch,{COLUMN}\n" + "".join(f"{branch},0\n" for branch in range(1, 187)))
    command = "schedule ieee118-wind --horizon 15min --no-verify --json --region temperature"
    cold, steady = run(command, *given), run(command)
    assert cold.json["cost"] < steady.json["cost"]
    assert "no effect" not in cold.err
