"""Two runs that write to one folder at the same time."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from hashlib import sha256
from pathlib import Path

import pytest

import ccopf
from ccopf.io import writing as locking
from ccopf.io.results_folder import write_results
from ccopf.io.writing import write_files
from ccopf.parallel.store import ChunkStore


@pytest.fixture
def in_step(monkeypatch):
    """Two threads take turns at renaming files, unless one of them is kept out."""
    rename, turns = Path.replace, threading.Barrier(2, timeout=0.3)

    def replace(source, target):
        try:
            turns.wait()
        except threading.BrokenBarrierError:
            return rename(source, target)
        pytest.fail("Two runs change the folder at once.")

    monkeypatch.setattr(Path, "replace", replace)


@pytest.mark.usefixtures("in_step")
def test_the_folder_holds_the_files_of_one_run(tmp_path):
    def save(name):
        write_results(
            tmp_path, dict.fromkeys(["a.csv", "b.csv"], name.encode()), {"kind": "opf", "run": name}
        )

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(save, ["first", "second"]))
    files = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    summary = json.loads(files.pop("summary.json"))
    assert files == dict.fromkeys(["a.csv", "b.csv"], summary["run"].encode())
    assert summary["sha256"] == {name: sha256(data).hexdigest() for name, data in files.items()}


@pytest.mark.usefixtures("in_step")
def test_of_two_studies_that_start_together_one_is_refused(tmp_path):
    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(ChunkStore, tmp_path, {"seed": seed}) for seed in "01"]
    (refusal,) = [run.exception() for run in runs if run.exception()]
    assert "other inputs (seed)" in str(refusal)


def test_the_lock_of_a_killed_run_is_waited_for_and_then_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(locking, "_WARN_AFTER_S", -1.0)
    monkeypatch.setattr(locking, "_ABANDONED_S", 0.2)
    (tmp_path / ".ccopf-lock").mkdir()
    with pytest.warns(ccopf.CcopfWarning, match="Another run is writing"):
        write_files(tmp_path, {"a": b"1"})
    assert [path.name for path in tmp_path.iterdir()] == ["a"]
