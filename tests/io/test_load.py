"""`load_grid`, and the bundled grids."""

import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ccopf
from ccopf import InputError, load_grid, power_flow
from ccopf.io import bundled
from tests.io.cases import REFERENCE, SMALL, assert_same_tables, matpower_file


@pytest.mark.parametrize("name", bundled.BUNDLED)
def test_bundled_grids_load_without_warnings(name):
    with warnings.catch_warnings(action="error"):
        grid = load_grid(name)
        power_flow(grid)
    assert (grid.name, grid.notes) == (name, ())
    assert len(grid.sites)


@pytest.mark.slow
def test_the_script_reproduces_the_bundled_grids(tmp_path):
    script = Path(__file__).parents[2] / "data" / "convert.py"
    subprocess.run([sys.executable, script, tmp_path], check=True)
    # rts-gmlc has a script of its own, which needs outside data.
    names = set(bundled.BUNDLED) - {"rts-gmlc"}
    assert {folder.name for folder in tmp_path.iterdir()} == names
    for name in names:
        assert_same_tables(load_grid(tmp_path / name), load_grid(name))


def test_ieee118_wind():
    grid, limits = load_grid("ieee118-wind"), pd.read_csv(REFERENCE / "ieee118_wind_limits.csv")
    np.testing.assert_allclose(
        grid.branches["rating_mw"][limits["branch"]], limits["deterministic"]
    )
    # The wind units of MOST's c118swf.m.
    assert list(grid.sites.index) == [1, 6, 9, 18, 19, 41, 43, 62, 63, 72, 80]
    assert list(grid.sites["capacity_mw"]) == [65, 626, 742, 212, 63, 512, 66, 153, 87, 45, 40]
    # The `deterministic` rows of tests/reference/ieee118_wind_costs.csv, by MATPOWER 8.1.
    assert ccopf.solve_opf(grid).cost == pytest.approx(51647.1175, rel=1e-8)


def test_ieee14_is_rated_at_one_and_a_half_times_its_flows():
    flows = power_flow(load_grid("ieee14"))
    original = power_flow(load_grid(matpower_file("data/case14.m")))["flow_mw"]
    np.testing.assert_allclose(flows["flow_mw"], original, atol=1e-9)
    np.testing.assert_allclose(flows["rating_mw"].drop(14), 1.5 * original.drop(14).abs())
    assert flows["rating_mw"][14] == np.inf


def test_the_triangle_is_idle_as_filed_and_can_be_solved():
    grid = load_grid("triangle")
    assert list(power_flow(grid)["flow_mw"]) == [0, 0, 0]
    # Bus 1 fills both of its lines, which leaves line 2-3 empty: 20, 5 and 5 MW.
    assert ccopf.solve_opf(grid).cost == pytest.approx(20 * 10 + 5 * 20 + 5 * 30)


def test_a_wheel_finds_its_own_copy(tmp_path, monkeypatch):
    inside = tmp_path / "ccopf" / "data" / "triangle"
    ccopf.save_grid(load_grid("triangle").replace(name="installed"), inside)
    monkeypatch.setattr(bundled, "__file__", str(tmp_path / "ccopf" / "io" / "bundled.py"))
    assert load_grid("triangle").name == "installed"


def test_each_note_is_issued_once(tmp_path):
    ccopf.save_grid(load_grid("triangle").replace(notes=["Saved."]), tmp_path)
    (tmp_path / "grid.json").write_text('{"notes": ["Saved."]}')
    with pytest.warns(ccopf.CcopfWarning) as caught:
        grid = load_grid(tmp_path)
    assert [str(each.message) for each in caught] == list(grid.notes)
    assert len(grid.notes) == 2
    with warnings.catch_warnings(action="error"):
        assert load_grid(grid) is grid


def test_a_guessed_encoding_becomes_a_note(tmp_path):
    path = tmp_path / "CASE.M"
    path.write_text(SMALL + "mpc.bus_name = {'Zürich'; 'b'; 'c'};", encoding="cp1252")
    grid = load_grid(str(path))
    assert grid.buses["name"][400] == "Zürich"
    assert "not UTF-8" in grid.notes[0]


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("ieee118", r"did you mean ieee1.*one of ieee118-wind, ieee14, rts-gmlc, triangle"),
        ("case9", r"did you mean case9\.m"),
        ("", "no file, folder or bundled grid"),
        ("x" * 5000, "no file, folder or bundled grid"),
        (".", "has no buses.csv"),
        ("notes.txt", "no format that ccopf reads"),
        ("other.json", "neither a pandapower nor a PowerModels"),
        ("broken.json", "not valid JSON"),
        (14, "cannot be loaded from int"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_wrong_source_says_what_is_available(tmp_path, monkeypatch, source, cause):
    monkeypatch.chdir(tmp_path)
    files = {"case9.m": "", "notes.txt": "", "other.json": "[]", "broken.json": "[" * 10**5}
    for name, text in files.items():
        Path(name).write_text(text)
    with pytest.raises(InputError, match=cause):
        load_grid(source)


def test_only_pypsa_has_snapshots():
    with pytest.raises(InputError, match="Only a PyPSA network"):
        load_grid("triangle", snapshot="now")


@pytest.mark.parametrize(
    ("name", "text", "package", "extra"),
    [
        ("grid.nc", "", "pypsa", "pypsa"),
        ("net.json", '{"_class": "pandapowerNet"}', "pandapower", "pandapower"),
    ],
)
def test_a_missing_extra_says_what_to_install(tmp_path, monkeypatch, name, text, package, extra):
    monkeypatch.setitem(sys.modules, package, None)
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=rf'pip install "\.\[{extra}\]"'):
        load_grid(tmp_path / name)
