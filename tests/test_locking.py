"""Two runs that write to one folder at the same time."""

import json
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from hashlib import sha256
from pathlib import Path

import pytest

from ccopf.io.results_folder import write_results
from ccopf.io.writing import folder_lock, write_files
from ccopf.parallel.store import ChunkStore, Inputs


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
        inputs = [Inputs({"seed": seed}, {}, list) for seed in (0, 1)]
        runs = [pool.submit(ChunkStore, tmp_path, each) for each in inputs]
    (refusal,) = [run.exception() for run in runs if run.exception()]
    assert "other inputs (seed)" in str(refusal)


def test_runs_that_queue_for_a_folder_hold_it_one_at_a_time(tmp_path):
    def count(_):
        with folder_lock(tmp_path):
            so_far = len(list(tmp_path.glob("run*")))
            time.sleep(0.002)
            (tmp_path / f"run{so_far}").touch()

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(count, range(40)))
    assert {path.name for path in tmp_path.iterdir()} == {f"run{number}" for number in range(40)}


@pytest.mark.slow
def test_a_killed_run_does_not_block_the_next(tmp_path):
    script = (
        "import os, pathlib, sys\n"
        "from ccopf.io.writing import folder_lock\n"
        "with folder_lock(pathlib.Path(sys.argv[1])): os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", script, tmp_path]).returncode == 9
    assert any(tmp_path.iterdir())
    write_files(tmp_path, {"a": b"1"})
    assert [path.name for path in tmp_path.iterdir()] == ["a"]
