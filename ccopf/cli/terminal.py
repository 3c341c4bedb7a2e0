"""What the terminal shows: pages on standard output, progress and warnings on standard error."""

import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ccopf.result import Progress

if TYPE_CHECKING:
    from ccopf.report.page import Page

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_SECONDS_BETWEEN_LINES = 2.0


def tell(message: str) -> None:
    """One line on standard error."""
    print(_printable(message), file=sys.stderr)


def show(page: "Page") -> None:
    """The page's answer and its short tables."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console = Console(highlight=False)
    console.print(Text(_printable(page.title), style="bold"), soft_wrap=True)
    for sentence in page.answer:
        console.print(Text(_printable(sentence)), soft_wrap=True)
    for shown in page.tables:
        if not (shown.brief_rows and len(shown.frame)):
            continue
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for column in shown.frame.columns:
            table.add_column(Text(_printable(str(column))), justify="right", no_wrap=True)
        for row in shown.cells(shown.brief_rows):
            table.add_row(*(Text(_printable(cell)) for cell in row))
        rest = len(shown.frame) - shown.brief_rows
        title = shown.title + (f" (and {rest} more rows)" if rest > 0 else "")
        console.print(Text("\n" + _printable(title), style="bold"), soft_wrap=True)
        # A narrow terminal should wrap a wide table, not cut digits off it.
        Console(highlight=False, width=1000).print(table)


@contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """A bar in a terminal; elsewhere a line now and then, once the work has proved long."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress as Bar

        with Bar(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(label, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return
    last = time.monotonic()

    def report(done: int, total: int) -> None:
        nonlocal last
        if time.monotonic() - last > _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            tell(f"{label}: {done} of {total}")

    yield report


def _printable(text: str) -> str:
    """Users' text must not move the cursor or recolour the terminal."""
    return _CONTROL.sub(" ", text)
