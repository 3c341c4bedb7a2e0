"""The same samples from one process, several, a cluster, and a run that was interrupted."""

import json
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack
from dataclasses import make_dataclass

import pandas as pd
import pytest

import ccopf
from ccopf import InputError, ShockOutages, sample_shedding
from ccopf.grid import network
from ccopf.shedding.study import draws as chunks
from tests.shedding_grids import five_line_grid

MODELS = [ShockOutages(0.2, 0), ShockOutages(0.2, 0.05)]


def study(grid=None, region=None, **options):
    options = {"outages": MODELS, "samples": 1200} | options
    return sample_shedding(grid or five_line_grid(), region, **options)


def assert_same(first, second):
    for name, table in first.tables().items():
        pd.testing.assert_frame_equal(table, second.tables()[name], check_exact=True)


def interrupt(done, total):
    if done > total / 3:
        raise KeyboardInterrupt


def test_an_interrupted_run_resumes_to_the_same_result(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        study(checkpoints=tmp_path, progress=interrupt)
    # Each of the two models has chunks of 500, 500 and 200 samples.
    assert len(list(tmp_path.glob("*.npz"))) == 2
    steps = []
    resumed = study(checkpoints=tmp_path, progress=lambda done, _: steps.append(done))
    assert steps == [1500, 2000, 2200, 2400]
    assert_same(resumed, study())


def test_damaged_chunks_are_solved_again(tmp_path):
    whole = study(checkpoints=tmp_path)
    cut, emptied, flipped, swapped, other = sorted(tmp_path.glob("*.npz"))[:5]
    cut.write_bytes(cut.read_bytes()[:900])
    emptied.write_bytes(b"")
    content = bytearray(flipped.read_bytes())
    content[1500] ^= 1
    flipped.write_bytes(content)
    swapped.write_bytes(other.read_bytes())
    with pytest.warns(ccopf.CcopfWarning, match="solved again"):
        assert_same(study(checkpoints=tmp_path), whole)


def individual(std_mw):
    return ccopf.regions.Individual(ccopf.Gaussian({2: std_mw}))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"seed": 1}, "seed"),
        ({"samples": 4}, "samples"),
        ({"grid": five_line_grid().scale_ratings(2)}, "grid"),
        ({"region": individual(1.1)}, "region"),
        ({"voll_per_mwh": 5}, "value of lost load"),
        ({"max_angle_deg": 5}, "largest angle"),
        ({"outages": MODELS[::-1]}, "outage models"),
    ],
)
def test_other_inputs_are_refused(tmp_path, change, name):
    for _ in range(2):
        study(region=individual(1), samples=3, checkpoints=tmp_path)
    with pytest.raises(InputError, match=f"other inputs \\({name}"):
        study(**{"region": individual(1), "samples": 3} | change, checkpoints=tmp_path)


def test_another_format_is_refused(tmp_path):
    (tmp_path / "run.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match="format_version 99"):
        study(checkpoints=tmp_path)


@pytest.mark.slow
def test_processes_give_the_same_result(monkeypatch):
    grid = ccopf.load_grid("ieee118-wind")
    options = {"outages": ShockOutages(0.05, 0.01), "samples": 1100}
    alone = study(grid, **options, workers=1)
    assert_same(study(grid, **options, workers=2), alone)
    monkeypatch.setattr("ccopf.parallel.tasks._LARGE_JOB_S", 0.0)
    assert_same(study(grid, **options), alone)


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "unguarded.py"
    script.write_text(
        "import ccopf\n"
        "class Own(ccopf.regions.Deterministic): pass\n"
        "study = ccopf.sample_shedding(ccopf.load_grid('ieee14'), Own(), workers=2)\n"
        "print(study.summary()['mean_mw'])\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    alone = sample_shedding(ccopf.load_grid("ieee14"), workers=1)
    assert float(done.stdout) == alone.summary()["mean_mw"]


def test_a_scheduler_that_does_not_answer(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("ccopf.parallel.cluster._CONNECT_S", 0.2)
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="No Dask scheduler"):
            study(scheduler=f"tcp://127.0.0.1:{own.getsockname()[1]}")


def test_a_scheduler_needs_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"\[cluster\]"):
        study(scheduler="unused")


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two worker processes on loopback. No nanny revives a worker."""
    distributed = pytest.importorskip("distributed")
    with ExitStack() as stack:
        local = distributed.LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        )
        address = stack.enter_context(local).scheduler_address
        command = [sys.executable, "-m", "dask", "worker", address, "--host", "127.0.0.1"]
        command += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--death-timeout", "60"]
        command += ["--dashboard-address", "127.0.0.1:0", "--local-directory", tmp_path]
        workers = []
        for name in ("0", "1"):
            workers.append(stack.enter_context(subprocess.Popen([*command, "--name", name])))
            stack.callback(workers[-1].kill)
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
        watchdog = threading.Timer(240, local.close)  # A stuck run then fails instead of hanging.
        watchdog.start()
        stack.callback(watchdog.cancel)
        yield local, workers


@pytest.mark.slow
def test_a_cluster_survives_a_killed_worker(cluster):
    local, workers = cluster
    grid, options = (
        ccopf.load_grid("ieee118-wind"),
        {"outages": ShockOutages(0.05), "samples": 4000},
    )

    def kill_a_busy_worker(done, total):
        busy = [state.name for state in list(local.scheduler.workers.values()) if state.processing]
        if busy and all(worker.poll() is None for worker in workers):
            workers[int(busy[0])].kill()
            workers[int(busy[0])].wait()

    result = study(grid, **options, scheduler=local.scheduler_address, progress=kill_a_busy_worker)
    assert sum(worker.poll() is None for worker in workers) == 1
    assert_same(result, study(grid, **options, workers=1))


def test_checkpoints_depend_on_neither_the_release_nor_new_fields(tmp_path, monkeypatch):
    grid = ccopf.load_grid("ieee14")
    first = ccopf.sample_shedding(grid, samples=30, checkpoints=tmp_path)
    assert ccopf.__version__ not in (tmp_path / "run.json").read_text("utf-8")
    wider = make_dataclass(
        "Wider", [("new", int, 1)], bases=(network.Network,), frozen=True, eq=False
    )
    monkeypatch.setattr(network, "Network", wider)
    monkeypatch.setattr(chunks, "solve_chunk", lambda *_: pytest.fail("solved again"))
    again = ccopf.sample_shedding(grid.replace(), samples=30, checkpoints=tmp_path)
    assert again.samples.equals(first.samples)
