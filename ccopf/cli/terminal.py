"""What the terminal shows: pages on standard output, progress and warnings on standard error."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from ccopf.core.progress import shown
from ccopf.core.result import Progress
from ccopf.errors import InputError

if TYPE_CHECKING:
    from rich.console import Console

    from ccopf.report.page import Page

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def tell(message: str) -> None:
    """One line on standard error. The work goes on if nobody listens."""
    # A program that was started without the stream has None.
    if sys.stderr is not None:
        try:
            print(_printable(message), file=sys.stderr, flush=True)
        except OSError:
            _discard(sys.stderr)


def say(text: str) -> None:
    """Text on standard output."""
    with _printing():
        print(text, end="", flush=True)


def show(page: "Page") -> None:
    """The page's answer and its short tables."""
    from rich.console import Console

    class Output(Console):
        def on_broken_pipe(self) -> None:
            # rich itself would exit with code 1.
            raise BrokenPipeError

    with _printing():
        # A narrow terminal should wrap a wide table, not cut digits off it.
        _render(page, Output(highlight=False, width=1000))


def _render(page: "Page", console: "Console") -> None:
    from rich import box
    from rich.table import Table
    from rich.text import Text

    console.print(Text(_printable(page.title), style="bold"), soft_wrap=True)
    for sentence in page.answer:
        console.print(Text(_printable(sentence)), soft_wrap=True)
    for part in page.tables:
        if not (part.brief_rows and len(part.frame)):
            continue
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for column in part.frame.columns:
            table.add_column(Text(_printable(str(column))), justify="right", no_wrap=True)
        for row in part.cells(part.brief_rows):
            table.add_row(*(Text(_printable(cell)) for cell in row))
        rest = len(part.frame) - part.brief_rows
        title = part.title + (f" (and {rest} more rows)" if rest > 0 else "")
        console.print(Text("\n" + _printable(title), style="bold"), soft_wrap=True)
        console.print(table)


def progress_bar(label: str) -> AbstractContextManager[Progress]:
    return shown(label, tell)


@contextmanager
def _printing() -> Iterator[None]:
    """A reader that has had enough, as `head` has, is no failure. A full disk is one."""
    try:
        yield
    except OSError as error:
        _discard(sys.stdout)
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"Cannot print the answer ({error.strerror}).") from error


def _discard(stream: TextIO) -> None:
    """What is left in the buffer would fail again when Python exits, and change the exit code."""
    with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def _printable(text: str) -> str:
    """Users' text must not move the cursor or recolour the terminal."""
    return _CONTROL.sub(" ", text)
