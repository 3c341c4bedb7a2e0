"""What can go wrong, and the notes on what was assumed."""

import inspect
import reprlib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from math import isfinite, nan
from numbers import Real
from typing import Any, NamedTuple


class CcopfError(Exception):
    """The base of every error that ccopf raises on purpose."""


class InputError(CcopfError, ValueError):
    """A file, table or argument cannot be used. The message names the cause and the remedy."""


class UnsupportedError(InputError):
    """Each input is sound, but ccopf has no method for them together."""


class TooFewObservationsError(InputError):
    """A history cannot support the target. A study marks such a point and goes on."""


class InfeasibleError(CcopfError):
    """No dispatch meets the limits. The message says which limits, and by how much.

    Attributes:
        cause: The part of the message that says why.
        remedy: The part that says what to change, or None.
    """

    def __init__(self, cause: str, remedy: str | None = None) -> None:
        super().__init__(f"{cause}; {remedy}." if remedy else cause)
        self.cause, self.remedy = cause, remedy


class SolverError(CcopfError):
    """No solver gave an answer that passed the checks. The problem may still be feasible."""


class TimeLimitError(CcopfError):
    """The time of a `time_limit` ran out before there was anything to return."""


class CcopfWarning(UserWarning):
    """Something was assumed or left out, or a result promises less than it seems to."""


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


def check_number(value: object, name: str, *, positive: bool = True) -> float:
    """`value` as a finite float that is above 0 or, without `positive`, at least 0."""
    number = _as_float(value)
    if not (isfinite(number) and (number > 0 if positive else number >= 0)):
        wanted = "a positive number" if positive else "a number of 0 or more"
        raise InputError(f"{name} is {shown(value)}; give {wanted}.")
    return number


def check_probability(value: object, name: str = "p") -> float:
    """`value` as a float strictly between 0 and 1."""
    number = _as_float(value)
    if not 0 < number < 1:
        found = f"{shown(value)}, outside (0, 1)" if isinstance(value, Real) else shown(value)
        raise InputError(f"{name} is {found}; give a probability between 0 and 1, such as 1e-4.")
    return number


def _as_float(value: object) -> float:
    """NaN for what is no number, or too large for a float."""
    with suppress(OverflowError):
        if isinstance(value, Real):
            return float(value)
    return nan


def import_extra(module: str, *, extra: str, needed_by: str) -> Any:
    """The module, or an `InputError` that says which of ccopf's extras brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{needed_by} needs {module.partition('.')[0]}; install it with "
            f'pip install ".[{extra}]" in the ccopf folder.'
        ) from error
