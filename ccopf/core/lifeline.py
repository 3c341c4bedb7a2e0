"""Child processes that do not outlive their parent, however it ends.

This imports no numerical library: a benchmark's child would count it in its peak memory.
"""

import os
import threading
from collections.abc import Callable
from contextlib import suppress


def end_with_parent(read_lifeline: Callable[[], object]) -> None:
    """End this process once the read is over: that of a pipe which only the parent holds open."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            read_lifeline()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
