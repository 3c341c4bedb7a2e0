import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ccopf import InputError
from ccopf.io.spreadsheets.tables import NamedColumns
from ccopf.io.text import guard, unguard
from ccopf.io.writing import csv_bytes, json_bytes, write_files

FORMULAS = ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", " =1", "'=1", "-1+1"]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_files_are_replaced_and_others_kept(tmp_path):
    write_files(tmp_path / "a" / "b", {"one": b"old", "mine": b"kept"})
    write_files(tmp_path / "a" / "b", {"one": b"new", "two": b"2"})
    assert contents(tmp_path / "a" / "b") == {"one": b"new", "two": b"2", "mine": b"kept"}


@pytest.mark.parametrize("failing_call", range(1, 6))
def test_a_failure_at_any_point_leaves_the_old_files(tmp_path, monkeypatch, failing_call):
    write_files(tmp_path, {"one": b"1", "three": b"3"})
    rename, calls = Path.replace, iter(range(1, 100))

    def flaky(source, target):
        if next(calls) == failing_call:
            raise PermissionError(13, "Permission denied")
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", flaky)
    with pytest.raises(InputError, match="Permission denied"):
        write_files(tmp_path, dict.fromkeys(("one", "two", "three"), b"new"))
    assert contents(tmp_path) == {"one": b"1", "three": b"3"}


def test_a_failure_leaves_no_new_folder(tmp_path):
    with pytest.raises(InputError, match="Cannot write"):
        write_files(tmp_path / "a" / "b", {"fine": b"", "x" * 300: b""})
    assert not list(tmp_path.iterdir())


def test_files_and_folders_in_the_way_are_refused(tmp_path):
    (tmp_path / "file").write_text("mine")
    (tmp_path / "folder").mkdir()
    with pytest.raises(InputError, match="is a file"):
        write_files(tmp_path / "file", {"a": b""})
    with pytest.raises(InputError, match="is a folder"):
        write_files(tmp_path, {"file": b"", "folder": b""})
    assert (tmp_path / "file").read_text() == "mine"


def test_formulas_are_written_as_text_and_load_unchanged(tmp_path):
    frame = pd.DataFrame({"name": FORMULAS, "=total": -1.5})
    (tmp_path / "a.csv").write_bytes(data := csv_bytes(frame))
    header, *rows = csv.reader(data.decode().splitlines())
    assert header == ["name", "'=total"]
    assert all(name.startswith("'") and number == "-1.5" for name, number in rows)
    columns = NamedColumns(tmp_path / "a.csv", {"name": "label"})
    back = {"name": columns.read("name")} | {
        name: columns.read_other(name) for name in columns.others
    }
    assert pd.DataFrame(back).to_dict("list") == frame.to_dict("list")


@given(st.text("'=-+@ \t1a", max_size=5))
def test_guarding_can_be_undone(text):
    assert unguard(guard(text)) == text


def test_floats_keep_every_digit(tmp_path):
    rng = np.random.default_rng(0)
    values = rng.normal(size=500) * 10.0 ** rng.integers(-300, 300, 500)
    values[:3] = np.inf, -np.inf, 1.234
    (tmp_path / "a.csv").write_bytes(csv_bytes(pd.DataFrame({"x": values})))
    assert NamedColumns(tmp_path / "a.csv", {"x": "number"}).read("x").tolist() == values.tolist()


def test_json_is_strict():
    value = {np.int64(6): [np.float32(0.5), np.nan, -np.inf, np.True_], "a": np.arange(2)}
    assert json.loads(json_bytes(value)) == {"6": [0.5, None, None, True], "a": [0, 1]}
