"""Long work shows how far it is: in a terminal, in a notebook and in a log."""

import io
import re
import subprocess
import sys
import threading

import pytest

from ccopf.core import progress as progress_module
from ccopf.core.calls import public_call


class Log(io.StringIO):
    def __init__(self):
        super().__init__()
        self.heard = threading.Event()

    def write(self, text):
        if "3 of 14" in text:
            self.heard.set()
        return super().write(text)


class Terminal(Log):
    def isatty(self):
        return True


class Notebook(Log):
    __module__ = "ipykernel.iostream"


def screen(output):
    """The lines that stay visible, given returns, and the codes for a line up and for erasing."""
    lines, row, column = [""], 0, 0
    for token in re.findall(r"\x1b\[[0-9;?]*[A-Za-z]|.", output, re.DOTALL):
        if token == "\n":
            lines, row, column = [*lines, ""], row + 1, 0
        elif token == "\r":
            column = 0
        elif token == "\x1b[1A":
            row -= 1
        elif token == "\x1b[2K":
            lines[row] = ""
        elif len(token) == 1:
            lines[row] = lines[row][:column] + token + lines[row][column + 1 :]
            column += 1
    return [line.rstrip() for line in lines if line.strip()]


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(progress_module, "PATIENCE_S", 0.01)
    monkeypatch.setenv("TERM", "xterm")


@public_call
def study(stream, warning=None, progress=None):
    progress(3, 14)
    assert stream.heard.wait(30)
    if warning:
        print(warning, file=sys.stderr, flush=True)


@pytest.mark.parametrize("kind", [Terminal, Notebook])
def test_a_long_call_shows_its_progress_on_one_line_and_wipes_it(kind, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := kind())
    study(stream)
    assert "study: 3 of 14" in stream.getvalue()
    assert screen(stream.getvalue()) == []
    assert sys.stderr is stream


def test_a_warning_under_way_stays_whole_on_a_line_of_its_own(monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := Terminal())
    warning = "Bus [red] :smile: " + "is odd, " * 30 + "indeed."
    study(stream, warning)
    assert screen(stream.getvalue()) == [warning]


@pytest.mark.parametrize(("kind", "term"), [(Log, "xterm"), (Terminal, "dumb")])
def test_a_log_and_a_dumb_terminal_get_plain_lines(kind, term, monkeypatch):
    monkeypatch.setenv("TERM", term)
    monkeypatch.setattr(sys, "stderr", stream := kind())
    with progress_module.shown("Solving", lambda line: print(line, file=stream)) as report:
        study(stream, progress=report)
    assert stream.getvalue().count("Solving: 3 of 14") == 1
    assert not {"\r", "\x1b"} & set(stream.getvalue())


def test_short_work_shows_nothing_and_does_not_load_rich():
    script = (
        "import sys; from ccopf.core import progress; progress.PATIENCE_S = 60\n"
        "sys.stderr.isatty = lambda: True\n"
        "with progress.shown('Solving', print): pass\n"
        "print('rich' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout.strip(), done.stderr) == ("False", "")
