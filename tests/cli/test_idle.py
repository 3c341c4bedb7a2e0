"""A typed option is warned of if, and only if, the run does without it."""

import re

import numpy as np
import pytest

from tests.commands import run

SOLVE = "solve ieee14 --region individual --p 0.05"
RISK = "risk ieee14 --region individual --p 0.05"
SCHEDULE = "schedule ieee14 --region individual --p 0.05 --no-verify"
# These only repeat what was typed, or how long it took.
RUN_ITSELF = ("command", "inputs", "notes", "seed", "horizon_h", "seconds")


def answer(outcome):
    assert outcome.code == 0, outcome.err
    return {key: value for key, value in outcome.json.items() if key not in RUN_ITSELF}


def idle_flags(outcome):
    lists = re.findall(r"(--.*?) ha(?:s|ve) no effect", outcome.err)
    return sorted(flag for listed in lists for flag in listed.split(", "))


@pytest.fixture(autouse=True)
def tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    errors_mw = np.random.default_rng(0).normal(size=(2000, 2))
    (tmp_path / "errors.csv").write_text("2,13\n" + "".join(f"{a},{b}\n" for a, b in errors_mw))
    (tmp_path / "sites.csv").write_text("bus,std_mw\n2,6\n13,1\n")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("solve ieee14", "--p 0.3 --reserve-p 0.2"),
        ("solve ieee14 --no-verify", "--horizon 5min --reversion 3 --seed 4"),
        (SOLVE, "--radius 2 --thermal 5min --confidence 0.6"),
        (f"{SOLVE} --sites sites.csv", "--capacity-error 1h=0.5"),
        (f"{SOLVE} --past-errors errors.csv", "--lead 5min --reversion 3 --seed 4"),
        (f"{RISK} --samples 2000", "--relative-error 0.5 --confidence 0.6"),
        (f"{RISK} --past-errors errors.csv", "--simulate --seed 4"),
        (SCHEDULE, "--window 3 --lookahead 2 --decimal comma --samples 9"),
        ("shed ieee14 --failed-branches 17,20", "--reserve-p 0.2 --balancing uniform"),
        ("cascade ieee14 --weakest 1 --samples 0", "--seed 4"),
        ("sweep ieee14 --region individual --p 0.05 --horizon 1h", "--seed 4 --thermal 5min"),
    ],
)
def test_idle_options_are_named_once_and_change_nothing(line, options):
    plain, typed = run(f"{line} --json"), run(f"{line} {options} --json")
    assert idle_flags(plain) == []
    assert idle_flags(typed) == sorted(re.findall(r"--[\w-]+", options))
    assert answer(typed) == answer(plain)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "option"),
    [
        (f"{SOLVE} --sites sites.csv", "--lead 45min"),
        ("solve ieee118-wind --region temperature --no-verify", "--thermal 5min"),
        ("solve ieee14 --region cvar --p 0.1 --past-errors errors.csv", "--radius 0.1"),
        ("risk ieee118-wind --region individual --p 0.1 --simulate --samples 2000", "--seed 4"),
        ("solve ieee14 --event temperature --samples 2000", "--thermal 5min"),
    ],
)
def test_an_option_that_changes_the_answer_draws_no_warning(line, option):
    plain, typed = run(f"{line} --json"), run(f"{line} {option} --json")
    assert idle_flags(typed) == []
    assert answer(typed) != answer(plain)
