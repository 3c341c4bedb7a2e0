import pandas as pd
import pytest

import ccopf
from tests.commands import run
from tests.grids import make_grid, reference

COUNTS = ["branch", "stage_1", "stage_2", "classical_stage_2"]


@pytest.mark.slow
def test_the_command_writes_what_the_python_call_returns(tmp_path):
    line = "cascade ieee118-wind --region current --horizon 15min --weakest 2 --samples 50 --json"
    outcome = run(line, "--out", tmp_path)
    grid = ccopf.load_grid("ieee118-wind")
    noise = ccopf.Sites(grid.sites).noise(0.25)
    point = ccopf.solve_opf(grid, ccopf.regions.Current(noise, p=1e-4, horizon_h=0.25))
    result = ccopf.predict_cascades(
        grid, noise, point.injections, weakest=2, horizon_h=0.25, samples=50
    )
    expected = result.cascades.reset_index()[[*COUNTS, "follow_probability"]]
    for table in (pd.read_csv(tmp_path / "cascades.csv"), pd.DataFrame(outcome.json["cascades"])):
        pd.testing.assert_frame_equal(table[expected.columns], expected)
    written = {path.name for path in tmp_path.iterdir()}
    assert {"cascade.png", "injections.png", "sizes.png", "failures.csv", "report.html"} <= written


def test_a_deterministic_dispatch_is_called_degenerate():
    outcome = run("cascade triangle --samples 0")
    assert outcome.code == 0
    assert outcome.err.count("degenerate") == 1


@pytest.mark.slow
def test_a_line_that_cannot_overload_still_gets_its_page(tmp_path):
    outcome = run("cascade ieee14 --branches 14 --out", tmp_path)
    assert "No forecast error can overload branch 14" in outcome.out
    assert (tmp_path / "cascade.png").exists()


def test_names_are_drawn_as_text():
    grid = make_grid({"a": 0, "$b_$": 5}, [("a", "$b_$", 0.1, 10)], [("a", 20, 1)])
    grid = grid.replace(branches=grid.branches.set_axis(["$x_$"]))
    result = ccopf.predict_cascades(grid, ccopf.Gaussian({"$b_$": 2.0}), samples=10)
    assert result._repr_html_().count("$x_$") > 1
    for name in ("cascade", "injections", "sizes"):
        assert result.plot(name)._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize("options", ["--branches 99", "--weakest 0", "--branches 1 --weakest 2"])
def test_bad_choices_of_lines_exit_with_2(options):
    outcome = run(f"cascade ieee14 {options}")
    assert (outcome.code, outcome.out) == (2, "")


@pytest.mark.slow
def test_scigrid_from_the_command_line(outside_data):
    pytest.importorskip("pypsa")
    point = outside_data / "scigrid-de-1100"
    outcome = run(
        "cascade --snapshot '2011-01-01 11:00' --correlation-km 100 --balancing uniform --json",
        *(outside_data / "scigrid-de", "--samples", 20),
        *("--sites", point / "sites.csv", "--injections", point / "injections.csv"),
    )
    found = pd.DataFrame(outcome.json["cascades"])
    pd.testing.assert_frame_equal(found[COUNTS], reference("scigrid_ranking")[COUNTS])
