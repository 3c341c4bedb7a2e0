"""`ccopf shed` as a user runs it."""

import pandas as pd
import pytest

import ccopf
from tests.commands import run
from tests.shedding_grids import five_line_grid, plain_shed


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ccopf.save_grid(five_line_grid(), "grid")
    return tmp_path


def test_one_outage_set(folder):
    (folder / "voll.csv").write_text("Bus;VOLL per MWh\n2;1,5\n3;1,5\n4;1,5\n")
    done = run("shed grid --failed-branches 1,4 --max-angle 5 --voll voll.csv --json --out one")
    expected = plain_shed(five_line_grid(), [1, 4], 5)
    assert (done.json["shed_mw"], done.json["cost_per_h"]) == pytest.approx(
        (expected, 1.5 * expected)
    )
    assert pd.read_csv("one/shed.csv")["shed_mw"].sum() == pytest.approx(expected)
    assert "can be served" in run("shed grid").out


def test_an_empty_region_exits_as_infeasible(folder):
    # The margin is 13 Φ⁻¹(1 − 1e-4) = 48 MW, too much for the 40 MW line that alone feeds bus 2
    # without branch 1.
    (folder / "sites.csv").write_text("bus,std_mw\n2,13\n")
    line = "shed grid --region individual --sites sites.csv --json"
    assert run(line).code == 0
    done = run(line, "--failed-branches", "1")
    assert (done.code, done.json["status"], done.json.get("shed_mw")) == (3, "infeasible", None)


@pytest.mark.slow
def test_a_study_is_written_and_gives_way_once_finished(folder):
    line = "shed grid --samples 300 --failure-probability 10% --covariance 0,0.02 --out study"
    assert "the mean" in run(line).out
    written = (folder / "study/samples.csv").read_text()
    assert written.startswith("covariance,sample,outages,shed_mw\n")
    assert {path.name for path in folder.glob("study/*.png")} == {
        "weibull.png",
        "covariance.png",
        "histograms.png",
    }
    means = [point["mean_mw"] for point in run(line, "--json").json["points"]]
    samples = pd.read_csv("study/samples.csv")
    assert samples.groupby("covariance")["shed_mw"].mean().tolist() == pytest.approx(means)
    assert run(line, "--seed", 1).code == 0
    assert (folder / "study/samples.csv").read_text() != written


def test_tables_of_probabilities_and_covariances(folder):
    rows = "".join(f"{branch},{branch / 20}\n" for branch in range(1, 6))
    (folder / "q.csv").write_text("branch,failure_probability\n" + rows)
    (folder / "c.csv").write_text("branch,2,4\n2,0.09,0.05\n4,0.05,0.16\n")
    done = run(
        "shed grid --failure-probability q.csv --covariance c.csv --outage-model gaussian --json"
    )
    matrix = pd.DataFrame([[0, 0.05], [0.05, 0]], [2, 4], [2, 4])
    model = ccopf.GaussianOutages({branch: branch / 20 for branch in range(1, 6)}, matrix)
    direct = ccopf.sample_shedding(five_line_grid(), outages=model).summary()
    for key in ("mean_mw", "std_mw", "covariance", "achieved_covariance"):
        assert done.json[key] == direct[key]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--failed-branches 1 --samples 5", "none are drawn"),
        ("--failed-branches 9", "no branch 9"),
        # (1 − q)² c / (1 − c) at q = 0.02, with the largest chance of a shock, c = 1 − √(1 − q).
        ("--covariance 0.016", "0.00975 at most"),
        ("--covariance nowhere.csv", "neither a number nor a file"),
        ("--outage-model storm", "shock or gaussian"),
        ("--tail 5", "tail probability"),
        ("--balancing optimal", "optimal"),
    ],
)
def test_bad_options(folder, options, complaint):
    done = run(f"shed grid {options}")
    assert (done.code, complaint in done.err) == (2, True)
