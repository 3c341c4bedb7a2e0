"""rts-gmlc comes with a year of wind, and uses it unless the user or the study rules that out."""

import pandas as pd
import pytest

import ccopf
from tests.commands import run

TARGET = "--region individual --p 0.01 --horizon 15min"
HOUR = "--from 2020-07-01T01:00 --to 2020-07-01T01:00"


@pytest.fixture(scope="module")
def grid():
    return ccopf.load_grid("rts-gmlc")


def answer(line):
    done = run(f"{line} --json")
    assert done.code == 0, done.err
    return done.json


def says(notes, words):
    return words in " ".join(notes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "figure"),
    [
        (f"solve rts-gmlc {TARGET} --no-verify", "cost"),
        ("risk rts-gmlc --horizon 15min", "probability"),
        (f"sweep rts-gmlc {TARGET}", "points"),
        (f"slice rts-gmlc {TARGET} --buses 122,303", "areas_mw2"),
        (f"shed rts-gmlc {TARGET} --samples 4 --generation-deviation history", "mean_mw"),
        (f"schedule rts-gmlc {HOUR} --region individual --p 0.1 --no-verify", "cost"),
    ],
)
def test_a_command_answers_as_if_the_history_were_named(line, figure):
    default, named = answer(line), answer(f"{line} --history rts-gmlc")
    assert default[figure] == named[figure]
    assert says(default["notes"], "The errors are those of the year of wind")


@pytest.mark.slow
def test_calls_without_noise_count_on_it(grid):
    history = ccopf.History.from_output(ccopf.read_series("rts-gmlc"))
    risk = ccopf.measure_risk(grid.scale_ratings(1.05), horizon_h=0.25)
    named = ccopf.measure_risk(grid.scale_ratings(1.05), history, horizon_h=0.25)
    assert (risk.law, risk.probability) == ("history", named.probability)
    assert says(risk.notes, "year of wind")


@pytest.mark.parametrize("choice", ["--sites rts-gmlc", "--reversion 0", "--lead 15min"])
def test_an_option_for_sites_chooses_the_normal_law(choice):
    found = answer(f"risk rts-gmlc {choice}")
    assert found["law"] == "normal"
    assert not says(found["notes"], "year of wind")
    assert not says(found["notes"], "no effect")


def test_sites_that_are_passed_or_changed_are_a_choice(grid):
    assert ccopf.measure_risk(grid, ccopf.Sites(grid.sites)).law == "normal"
    assert ccopf.measure_risk(grid.replace(sites=grid.sites.assign(std_mw=5))).law == "normal"


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "solve rts-gmlc --region individual --p 1e-6 --horizon 15min --no-verify",
        "solve rts-gmlc --region temperature-lb --p 0.01 --horizon 15min --no-verify",
        "solve rts-gmlc --samples 100",
        "risk rts-gmlc --horizon 7min",
        "risk rts-gmlc --concentration",
        "path rts-gmlc",
    ],
)
def test_what_the_history_cannot_serve_gets_the_normal_law_and_says_so(line):
    assert says(answer(line)["notes"], "normal law is used here")


def test_a_sweep_takes_the_history_at_the_points_that_it_can_serve(grid):
    target = {"regions": "individual", "p": [1e-2, 1e-6], "horizon_h": 0.25}
    swept = ccopf.sweep(grid, **target)
    normal = ccopf.sweep(grid, ccopf.Sites(grid.sites), **target)
    assert swept.points["law"].tolist() == ["history", "normal"]
    assert swept.points["cost"][1] == pytest.approx(normal.points["cost"][1], rel=1e-3)
    assert not pd.isna(swept.points["cost"][0])
