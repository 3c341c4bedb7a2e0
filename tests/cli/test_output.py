"""The work reaches the user, whatever happens to the pipes and the folder."""

import io
import json
import os
import subprocess
import sys
import threading

import pytest

import ccopf
from ccopf.cli import terminal
from ccopf.cli.app import main
from ccopf.report import saving
from tests.commands import run


class Failing(io.StringIO):
    def __init__(self, error):
        super().__init__()
        self._error = error

    def write(self, text):
        raise self._error


def exit_code(line, folder):
    with pytest.raises(SystemExit) as stop:
        main([*line.split(), "--out", str(folder)])
    return stop.value.code


@pytest.mark.parametrize("stream", [Failing(BrokenPipeError()), None])
@pytest.mark.parametrize(
    ("line", "code"),
    [("shed triangle", 0), ("shed triangle --json", 0), ("solve ieee14 --rating-scale 0.01", 3)],
)
def test_streams_that_nobody_reads_lose_nothing(line, code, stream, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(sys, "stderr", stream)
    assert exit_code(line, tmp_path) == code
    assert "status" in json.loads((tmp_path / "summary.json").read_bytes())


@pytest.mark.slow
def test_a_real_pipe_that_is_closed(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "ccopf", "solve", "ieee14", "--out", tmp_path]
    done = subprocess.run(command, stdout=writing, stderr=writing, timeout=200)
    os.close(writing)
    assert done.returncode == 0
    assert (tmp_path / "report.html").exists()


def test_the_files_are_written_before_anything_is_printed(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "stdout", Failing(OSError(28, "No space left on device")))
    assert exit_code("shed triangle", tmp_path) == 2
    assert "Cannot print the answer (No space left" in capsys.readouterr().err
    assert (tmp_path / "shed.csv").exists()


def test_an_answer_that_cannot_be_saved_is_still_printed(tmp_path):
    (tmp_path / "report.html").mkdir()
    outcome = run("shed triangle --json --out", tmp_path)
    assert (outcome.code, outcome.json["shed_mw"]) == (2, 0)
    assert "report.html is a folder" in outcome.err


def test_a_folder_that_cannot_be_written_is_refused_before_the_work(tmp_path, monkeypatch):
    def refuse(path, *_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(ccopf, "solve_shedding", lambda *_, **__: pytest.fail("solved"))
    monkeypatch.setattr(os, "mkdir", refuse)
    outcome = run("shed triangle --out", tmp_path / "new")
    assert outcome.code == 2
    assert "Cannot write" in outcome.err


def test_a_lack_of_memory_is_no_traceback(tmp_path, monkeypatch):
    def exhaust(*_):
        raise MemoryError

    monkeypatch.setattr(saving, "save_run", exhaust)
    outcome = run("shed triangle --out", tmp_path)
    assert outcome.code == 2
    assert "more memory" in outcome.err


def test_long_work_without_steps_still_gives_signs_of_life(monkeypatch):
    heard, lines = threading.Event(), []
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    monkeypatch.setattr("ccopf.core.progress.PATIENCE_S", 0.01)
    monkeypatch.setattr(terminal, "tell", lambda line: (lines.append(line), heard.set()))
    with terminal.progress_bar("Solving"):
        assert heard.wait(30)
    assert lines[0].startswith("Solving: still at work")


def test_scaled_ratings_are_said_to_be(tmp_path):
    line, said = "solve ieee14 --no-verify", "ratings are scaled to"
    assert f"{said} 1.2 times" in run(f"{line} --rating-scale 1.2 --out", tmp_path).out
    assert said in (tmp_path / "report.html").read_text("utf-8")
    assert said in " ".join(run(f"{line} --rating-scale 1.2 --json").json["notes"])
    assert said in run(f"{line} --rating-scale 0.01").err
    assert said not in run(line).out
