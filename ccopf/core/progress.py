"""Signs of life on standard error, from work that has lasted two seconds."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

PATIENCE_S = 2.0
_REDRAW_S = 0.25
_LONGEST_SILENCE_S = 30.0


class _Display:
    """How far the work is, and the three ways to show that. Each lasts until the work has ended."""

    def __init__(self, label: str) -> None:
        self.label, self.ended = label, threading.Event()
        self._started = time.monotonic()
        self._done: int = 0
        self._total: int | None = None

    def report(self, done: int, total: int) -> None:
        self._done, self._total = done, total

    def run(self, write_line: Callable[[str], None]) -> None:
        if self.ended.wait(PATIENCE_S):
            return
        # The work goes on if its terminal is closed.
        with suppress(OSError, ValueError):
            if _is_notebook():
                self._overwrite_line()
            elif _is_terminal():
                self._draw_bar()
            else:
                self._log(write_line)

    def _draw_bar(self) -> None:
        """Whatever else goes to standard error meanwhile appears above the bar."""
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn

        console = Console(stderr=True, soft_wrap=True, markup=False, highlight=False, emoji=False)
        columns = TextColumn("{task.description}", markup=False), BarColumn()
        with Progress(
            *columns, console=console, auto_refresh=False, transient=True, redirect_stdout=False
        ) as bar:
            task = bar.add_task("", total=None)
            for text in self._texts(_REDRAW_S):
                bar.update(task, description=text, completed=self._done, total=self._total)
                bar.refresh()

    def _overwrite_line(self) -> None:
        """In a notebook rich needs ipywidgets, which a kernel need not have."""
        width = 0
        for text in self._texts(_REDRAW_S):
            width = max(width, len(text))
            print(f"\r{text:<{width}}", end="", file=sys.stderr, flush=True)
        print(f"\r{'':<{width}}", end="\r", file=sys.stderr, flush=True)

    def _log(self, write_line: Callable[[str], None]) -> None:
        """A line when more steps are done, and after a long silence."""
        last_steps, last_time = None, 0.0
        for text in self._texts(PATIENCE_S):
            steps, now = (self._done, self._total), time.monotonic()
            if steps != last_steps or now - last_time >= _LONGEST_SILENCE_S:
                write_line(text)
                last_steps, last_time = steps, now

    def _texts(self, every_s: float) -> Iterator[str]:
        while not self.ended.is_set():
            state = "still at work" if self._total is None else f"{self._done} of {self._total}"
            yield f"{self.label}: {state} after {time.monotonic() - self._started:.0f} s"
            self.ended.wait(every_s)


_display: ContextVar[_Display | None] = ContextVar("display", default=None)


def _is_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel")


def _is_terminal() -> bool:
    """A dumb terminal cannot redraw a bar, so it counts as a log."""
    is_dumb = os.environ.get("TERM") in ("dumb", "unknown")
    return hasattr(sys.stderr, "isatty") and sys.stderr.isatty() and not is_dumb


def is_watching() -> bool:
    """Whether standard error is a terminal or a notebook."""
    return _is_notebook() or _is_terminal()


def is_shown() -> bool:
    return _display.get() is not None


@contextmanager
def shown(label: str, write_line: Callable[[str], None]) -> Iterator[Callable[[int, int], None]]:
    """Gives the function that takes the steps done and in all. Inside another, it lends a label.

    Unless someone `is_watching`, `write_line` gets a line now and then.
    """
    if (display := _display.get()) is not None:
        outer, display.label = display.label, label
        try:
            yield display.report
        finally:
            display.label = outer
        return
    display = _Display(label)
    token = _display.set(display)
    thread = threading.Thread(target=display.run, args=(write_line,), daemon=True)
    thread.start()
    try:
        yield display.report
    finally:
        display.ended.set()
        thread.join()
        _display.reset(token)
