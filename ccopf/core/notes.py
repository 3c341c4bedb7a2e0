"""The notes on what a call assumed, and how values are shown in messages."""

import inspect
import reprlib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from typing import NamedTuple

from ccopf.errors import CcopfWarning


class _Listeners(NamedTuple):
    """The lists that collect notes, and whether the user hears of them too."""

    lists: tuple[list[str], ...]
    aloud: bool


# Each thread has its own, so no result gets the notes of another.
_listeners = ContextVar("listeners", default=_Listeners((), aloud=True))  # noqa: B039


def warn(message: str) -> str:
    """Issue a `CcopfWarning`, and return its text. It joins the notes of the call under way."""
    keep_notes([message])
    if _listeners.get().aloud:
        warnings.warn(message, CcopfWarning, stacklevel=_users_level())
    return message


def warn_each(messages: Iterable[str]) -> tuple[str, ...]:
    """`warn` of each distinct text, and return those."""
    return tuple(map(warn, dict.fromkeys(messages)))


def keep_notes(messages: Iterable[str]) -> None:
    """Add to the notes of the call under way, without a warning."""
    for message in messages:
        for notes in _listeners.get().lists:
            if message not in notes:
                notes.append(message)


@contextmanager
def collected_notes(*, held_back: bool = False) -> Iterator[list[str]]:
    """The texts of the warnings inside. If `held_back`, nobody else learns of them."""
    notes: list[str] = []
    outer = _Listeners((), aloud=False) if held_back else _listeners.get()
    token = _listeners.set(_Listeners((*outer.lists, notes), outer.aloud))
    try:
        yield notes
    finally:
        _listeners.reset(token)


def _users_level() -> int:
    """The `stacklevel`, for our caller, of the line that called into ccopf."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("ccopf", "contextlib"):
        frame, level = frame.f_back, level + 1
    return level


def shown(value: object) -> str:
    """An argument, for a message. The text '2' must not pass for the number."""
    if isinstance(value, str):
        return f"the text {reprlib.repr(str(value))}"
    if isinstance(value, int | list | tuple | dict | set):
        return reprlib.repr(value)
    if value is None or isinstance(value, Real):
        return str(value)
    return f"of type {type(value).__name__}"


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items, for a message: `3, 7, 9 and 12 more`."""
    texts = [str(item) for item in items]
    shown = ", ".join(texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most} more"
