"""No result replaces an input, and a folder shows one run."""

import json

import pytest

import ccopf
from tests.commands import run

HOURS = "--from '2020-07-01 00:00' --to '2020-07-01 01:00' --no-verify"
SHARED = "ieee14 --region individual --balancing optimal --no-verify"


@pytest.fixture(autouse=True)
def in_a_folder_without_figures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ccopf.report.page.Chart.figure", lambda _: None)
    monkeypatch.setattr("ccopf.report.figure.png", lambda _: b"")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("grid", "line"),
    [
        ("rts-gmlc", f"schedule rts-gmlc {HOURS}"),
        ("triangle", f"schedule rts-gmlc {HOURS}"),
        ("ieee14", "fit example-errors.csv"),
        ("ieee14", "info triangle"),
        ("ieee14", "info g --rating-scale 0.5"),
        ("ieee14", "estimate example-map --demand 1000"),
    ],
)
def test_a_grid_is_never_changed_by_a_result(grid, line, tmp_path):
    assert run(f"info {grid} --out g").code == 0
    before = contents(tmp_path / "g")
    outcome = run(f"{line} --out g")
    assert outcome.code == 2
    assert "another folder" in outcome.err
    assert contents(tmp_path / "g") == before


@pytest.mark.slow
def test_results_may_stand_beside_a_grid(tmp_path):
    for line in ("info ieee14", "info ieee14", "solve g --no-verify", "shed g"):
        assert run(f"{line} --out g").code == 0
    assert ccopf.load_grid("g").notes == ccopf.load_grid("ieee14").notes
    assert ccopf.load_grid("g").branches.equals(ccopf.load_grid("ieee14").branches)


def test_fitted_sites_join_a_grid_that_has_none():
    grid = ccopf.load_grid("ieee118-wind")
    ccopf.save_grid(grid.replace(sites=grid.sites.iloc[:0]), "g")
    assert run("fit example-errors.csv --out g").code == 0
    assert len(ccopf.load_grid("g").sites)


def test_fitted_sites_outlast_later_runs_but_for_another_fit(tmp_path):
    assert run("fit example-errors.csv --out f").code == 0
    assert run("fit example-errors.csv --lead 15min --out f").code == 0
    fitted = (tmp_path / "f" / "sites.csv").read_bytes()
    for line in ("solve ieee14 --no-verify", "shed triangle"):
        assert run(f"{line} --out f").code == 0
    assert (tmp_path / "f" / "sites.csv").read_bytes() == fitted


def test_a_result_that_is_read_is_an_input(tmp_path):
    assert run(f"solve {SHARED} --out o").code == 0
    before = contents(tmp_path / "o")
    (tmp_path / "o" / "shares.csv").write_text("generator,share\n1,1\n")
    outcome = run("solve ieee14 --region individual --shares o/shares.csv --no-verify --out o")
    assert (outcome.code, "shares.csv" in outcome.err) == (2, True)
    assert run("risk ieee14 --injections o/injections.csv --samples 100 --out o").code == 0
    assert contents(tmp_path / "o")["injections.csv"] == before["injections.csv"]


def test_an_infeasible_run_leaves_no_dispatch(tmp_path):
    assert run("solve ieee14 --no-verify --out o").code == 0
    (tmp_path / "o" / "flows.csv").write_text("edited")
    assert run("solve ieee14 --rating-scale 0.01 --out o").code == 3
    left = contents(tmp_path / "o")
    assert left.pop("flows.csv.bak") == b"edited"
    assert {*json.loads(left.pop("summary.json"))["files"]} == {*left} == {"report.html"}
