"""No worker outlives its run, and no run waits without end for a cluster. All on loopback."""

import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest

from ccopf import CcopfWarning, InputError, SolverError
from ccopf.parallel import cluster
from ccopf.parallel.cluster import on_cluster

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")

ENDLESS_RUN = """
import ccopf
grid, tell = ccopf.load_grid("ieee14"), lambda *_: print("working", flush=True)
ccopf.sample_shedding(grid, samples=5_000_000, workers=2, progress=tell)
"""


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.slow
def test_workers_end_with_a_killed_run():
    with subprocess.Popen([sys.executable, "-c", ENDLESS_RUN], stdout=subprocess.PIPE) as run:
        try:
            assert run.stdout.readline().strip() == b"working"
            children = psutil.Process(run.pid).children(recursive=True)
        finally:
            run.kill()
    deadline = time.monotonic() + 60
    while any(map(is_running, children)) and time.monotonic() < deadline:
        time.sleep(0.1)
    left = list(filter(is_running, children))
    for process in left:
        process.kill()
    assert len(children) >= 2
    assert not left


@pytest.fixture
def impatient(monkeypatch):
    for name in ("_POLL_S", "_FIRST_WORKER_S", "_NEXT_WORKER_S"):
        monkeypatch.setattr(cluster, name, 0.2)
    monkeypatch.setattr(cluster, "_CONNECT_S", 3.0)
    monkeypatch.setattr(cluster, "_AHEAD", 2)


@pytest.fixture
def local(impatient):
    """A scheduler without workers. Those that are added are threads of this process."""
    options = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(
        n_workers=0, processes=False, protocol="tcp", host="127.0.0.1", **options
    ) as started:
        yield started


def squares(address):
    return on_cluster(lambda power, base: base**power, 2, [(n,) for n in range(9)], address)


def test_a_scheduler_that_never_gets_a_worker(local):
    with (
        pytest.warns(CcopfWarning, match="has no worker; the run waits"),
        pytest.raises(InputError, match="start one with `dask worker"),
    ):
        next(squares(local.scheduler_address))


def test_a_worker_that_comes_after_the_warning_does_all_tasks(local, monkeypatch):
    monkeypatch.setattr(cluster, "_FIRST_WORKER_S", 60.0)
    monkeypatch.setattr(cluster, "warn", lambda _: local.scale(1))
    assert sorted(squares(local.scheduler_address)) == [n**2 for n in range(9)]


@pytest.mark.slow
def test_the_loss_of_the_last_worker(local, monkeypatch):
    monkeypatch.setattr(cluster, "_FIRST_WORKER_S", 60.0)
    local.scale(1)
    results = squares(local.scheduler_address)
    next(results)
    local.scale(0)
    local.sync(local._correct_state)
    with (
        pytest.warns(CcopfWarning, match="lost its last worker; the run waits"),
        pytest.raises(SolverError, match="lost its last worker; start one"),
    ):
        list(results)


SCHEDULER = """
import time, distributed
options = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
local = distributed.LocalCluster(
    n_workers=0, processes=False, protocol="tcp", host="127.0.0.1", **options
)
print(local.scheduler_address, flush=True)
time.sleep(200)
"""


@pytest.mark.slow
@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize("fate", ["SIGKILL", "SIGSTOP"])
def test_a_scheduler_that_dies_or_freezes(fate, monkeypatch):
    if not hasattr(signal, fate):
        pytest.skip("this system has no such signal")
    monkeypatch.setattr(cluster, "_FIRST_WORKER_S", 100.0)
    with subprocess.Popen([sys.executable, "-c", SCHEDULER], stdout=subprocess.PIPE) as scheduler:
        try:
            address = scheduler.stdout.readline().decode().strip()
            monkeypatch.setattr(
                cluster, "warn", lambda _: scheduler.send_signal(signal.Signals[fate])
            )
            with pytest.raises(SolverError, match=address):
                next(squares(address))
        finally:
            scheduler.kill()
