"""What the importers share: calling another package quietly, and wording their notes."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import pandas as pd

from ccopf.errors import InputError, listing


@contextmanager
def calling(package: str, *, extra: str, purpose: str) -> Iterator[Any]:
    """The package, with its log silenced and its failures turned into an `InputError`.

    These packages check little, so a damaged network makes them raise almost any exception.
    """
    disabled = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        yield _imported(package, extra, purpose)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:300]
        raise InputError(
            f"{package} cannot read {purpose} ({type(error).__name__}: {cause}); "
            "correct the data, or export it again."
        ) from error
    finally:
        logging.disable(disabled)


def _imported(package: str, extra: str, purpose: str) -> Any:
    try:
        return import_module(package)
    except ImportError as error:
        raise InputError(
            f"Reading {purpose} needs {package}; install it with "
            f'pip install ".[{extra}]" in the ccopf folder.'
        ) from error


def note_on(rows: "pd.Series[bool]", text: str) -> list[str]:
    """`text`, with the rows that are true named in place of {}; nothing if there are none."""
    return [text.format(listing(rows.index[rows]))] if rows.any() else []


def left_out(counts: dict[str, int]) -> list[str]:
    present = [f"{what} ({count})" for what, count in counts.items() if count]
    return [f"Left out: {', '.join(present)}."] if present else []
