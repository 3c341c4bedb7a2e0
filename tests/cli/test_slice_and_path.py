import math

import pandas as pd
import pytest

from tests.commands import run


@pytest.mark.slow
def test_slice_writes_its_areas_vertices_and_figures(tmp_path):
    outcome = run("slice ieee14 --buses 6,9 --p 1e-7 --region current --json --out", tmp_path)
    # From a prototype written apart from ccopf; see tests/studies/test_slices.py.
    expected = {"deterministic": 1625.507, "current": 110.037}
    assert outcome.json["areas_mw2"] == pytest.approx(expected, abs=1e-3)
    assert {"slice.png", "weakest.png", "report.html"} <= {f.name for f in tmp_path.iterdir()}
    vertices = pd.read_csv(tmp_path / "vertices.csv").query("region == 'current'")
    x, y = vertices["x_mw"].to_numpy(), vertices["y_mw"].to_numpy()
    shoelace = sum(x[i - 1] * y[i] - x[i] * y[i - 1] for i in range(len(x))) / 2
    assert shoelace == pytest.approx(110.037, abs=1e-3)


def test_an_empty_region_is_an_answer_and_not_a_failure():
    outcome = run("slice ieee14 --buses 6,9 --region concentration-up")
    assert outcome.code == 0
    assert "simple concentration region is empty" in " ".join(outcome.out.split())


@pytest.mark.slow
def test_path_finds_a_binding_line_at_the_rate_of_p(tmp_path):
    outcome = run("path ieee118-wind --region temperature --horizon 15min --json --out", tmp_path)
    assert outcome.json["decay_rate"] == pytest.approx(-math.log(1e-4), rel=2e-4)
    assert pd.read_csv(tmp_path / "path.csv")["temperature"].iloc[-1] == pytest.approx(1)
    injections = pd.read_csv(tmp_path / "injection_paths.csv").groupby("time_h")["injection_mw"]
    assert injections.sum().std() < 1e-6
    assert (tmp_path / "path.png").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("slice ieee14 --buses 1,9", "reference bus"),
        ("slice ieee14 --buses 6", "two buses"),
        ("path ieee14 --branch 14", "has no rating"),
        ("path ieee14 --event static", "current or temperature"),
    ],
)
def test_bad_input_exits_with_its_cause(line, message):
    outcome = run(line)
    assert outcome.code == 2
    assert message in " ".join(outcome.err.split())
