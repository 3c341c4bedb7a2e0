"""Signs of life on standard error, from work that has lasted two seconds."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

_PATIENCE_S = 2.0
_LONGEST_SILENCE_S = 30.0
_BAR_WIDTH = 20


class Display:
    """One line that is written over if someone `is_watching`, and else a line now and then."""

    def __init__(self, label: str, write_line: Callable[[str], None]) -> None:
        self.label, self._write_line = label, write_line
        self._is_live, self._started = is_watching(), time.monotonic()
        self._steps: tuple[int, int] | None = None
        self._width, self._lock, self.ended = 0, threading.Lock(), threading.Event()

    def report(self, done: int, total: int) -> None:
        self._steps = done, total

    def run(self) -> None:
        wait_s, last_steps, last_time = _PATIENCE_S, None, -_LONGEST_SILENCE_S
        while not self.ended.wait(wait_s):
            steps, seconds = self._steps, time.monotonic() - self._started
            counted = f"{steps[0]} of {steps[1]}" if steps else "still at work"
            text = f"{self.label}: {counted} after {seconds:.0f} s"
            if self._is_live:
                filled = _BAR_WIDTH * steps[0] // max(steps[1], 1) if steps else 0
                self.overwrite(text + f" [{'#' * filled:-<{_BAR_WIDTH}}]" * bool(steps))
                wait_s = _PATIENCE_S / 8
            elif steps != last_steps or seconds - last_time >= _LONGEST_SILENCE_S:
                self._write_line(text)
                last_steps, last_time = steps, seconds

    def overwrite(self, text: str = "") -> None:
        with self._lock, suppress(OSError, ValueError):
            if text or self._width:
                print(
                    f"\r{text:<{self._width}}", end="\r" * (not text), file=sys.stderr, flush=True
                )
            self._width = len(text)


_display: ContextVar[Display | None] = ContextVar("display", default=None)


def is_watching() -> bool:
    """Whether standard error is a terminal or a notebook."""
    is_terminal = getattr(sys.stderr, "isatty", bool)
    return type(sys.stderr).__module__.startswith("ipykernel") or bool(is_terminal())


def is_shown() -> bool:
    return _display.get() is not None


def make_room() -> None:
    """Wipe the line, before something else is printed."""
    if (display := _display.get()) is not None:
        display.overwrite()


@contextmanager
def shown(label: str, write_line: Callable[[str], None]) -> Iterator[Callable[[int, int], None]]:
    """Gives the function that takes the steps done and in all. Inside another, it lends a label."""
    if (display := _display.get()) is not None:
        outer, display.label = display.label, label
        try:
            yield display.report
        finally:
            display.label = outer
        return
    display = Display(label, write_line)
    token, thread = _display.set(display), threading.Thread(target=display.run, daemon=True)
    thread.start()
    try:
        yield display.report
    finally:
        display.ended.set()
        thread.join()
        display.overwrite()
        _display.reset(token)
