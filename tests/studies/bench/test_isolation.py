import _thread
import os
import signal
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from ccopf.studies.bench.isolation import run_isolated


def is_gone(pid):
    """A child that was killed but not reaped would still have its identifier."""
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return True
    return False


on_posix = pytest.mark.skipif(os.name != "posix", reason="probes processes with signal 0")


@pytest.mark.slow
@on_posix
def test_work_that_hangs_is_killed_and_keeps_what_it_had_yielded():
    def hang():
        yield os.getpid()
        time.sleep(1000)

    outcome = run_isolated(hang, 1.0)
    assert outcome.ending == "timeout"
    assert is_gone(outcome.items[0])


@pytest.mark.slow
def test_preparing_is_outside_the_time_limit_and_printing_does_no_harm():
    def prepare():
        time.sleep(1.5)
        print("x" * 1_000_000)
        return [1, 2]

    outcome = run_isolated(prepare, 1.0)
    assert (outcome.ending, outcome.items) == ("finished", [1, 2])


def test_a_crash_is_reported_with_its_last_words():
    def crash():
        yield 1
        raise MemoryError("too much")

    outcome = run_isolated(crash, 60)
    assert (outcome.ending, outcome.items) == ("crashed", [1])
    assert "MemoryError: too much" in outcome.reason


@pytest.mark.slow
def test_peak_memory_is_the_childs_own():
    ballast = np.ones(50_000_000)
    outcome = run_isolated(lambda: [len(b"x" * 100_000_000)], 60)
    assert 100 < outcome.peak_memory_mb < ballast.nbytes / 1e6


def test_peak_memory_holds_no_library_that_the_work_does_not_use():
    assert run_isolated(lambda: ["numpy" in sys.modules], 60).items == [False]


@pytest.fixture
def ctrl_c_works():
    """A shell starts its background jobs with Ctrl-C ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@on_posix
@pytest.mark.usefixtures("ctrl_c_works")
def test_ctrl_c_leaves_no_process_behind(tmp_path):
    mark = tmp_path / "pid"

    def hang():
        mark.with_suffix(".new").write_text(str(os.getpid()))
        mark.with_suffix(".new").rename(mark)
        yield time.sleep(1000)

    def press_ctrl_c():
        while not mark.exists():
            time.sleep(0.01)
        _thread.interrupt_main()

    threading.Thread(target=press_ctrl_c, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        run_isolated(hang, 60)
    assert is_gone(int(mark.read_text()))


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from ccopf.studies.bench.isolation import run_isolated\n"
        "def work(): yield 7\n"
        "print(run_isolated(work, 60).items)\n"
    )
    assert subprocess.check_output([sys.executable, script], text=True).strip() == "[7]"


@pytest.mark.slow
def test_the_process_ends_with_a_caller_that_is_killed(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import socket, sys, time\n"
        "from ccopf.studies.bench.isolation import run_isolated\n"
        "address = '127.0.0.1', int(sys.argv[1])\n"
        "def hang():\n"
        "    with socket.create_connection(address):\n"
        "        yield time.sleep(90)\n"
        "run_isolated(hang, 90)\n"
    )
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        command = [sys.executable, script, str(server.getsockname()[1])]
        # A caller that is killed cannot remove its temporary folder.
        with subprocess.Popen(command, env=os.environ | {"TMPDIR": str(tmp_path)}) as caller:
            connection, _ = server.accept()
            caller.kill()
    with connection:
        # The connection closes when the process that hangs has ended.
        connection.settimeout(30)
        assert connection.recv(1) == b""
