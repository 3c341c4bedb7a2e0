"""A limit on the time of the calls inside it. Long loops look at the clock between their steps."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from typing import NoReturn

from ccopf.core.arguments import check_number
from ccopf.errors import TimeLimitError


class Deadline:
    """`is_reached` once it has ended some work."""

    def __init__(self, seconds: float, end: float) -> None:
        self.seconds, self.end, self.is_reached = seconds, end, False


_NONE = Deadline(inf, inf)
_deadline = ContextVar("deadline", default=_NONE)


@contextmanager
def time_limit(seconds: float) -> Iterator[Deadline]:
    """End the work inside this `with` block after so many seconds, at its next step.

    Studies return the points, samples or periods that are done, with a warning. Of nested limits,
    the one that ends first holds.

    Args:
        seconds: The time allowed, in seconds from now.

    Yields:
        The limit. Its `is_reached` says whether it ended some work.

    Raises:
        InputError: `seconds` is not a positive number.
        TimeLimitError: A call inside the block ran out of time with nothing to return.
    """
    seconds = check_number(seconds, "The time limit in seconds")
    outer, own = _deadline.get(), Deadline(seconds, time.monotonic() + seconds)
    with _under(own if own.end < outer.end else outer) as deadline:
        yield deadline


@contextmanager
def unhurried() -> Iterator[None]:
    """For making a result of the work that is done, which the limit must not lose."""
    with _under(_NONE):
        yield


@contextmanager
def _under(deadline: Deadline) -> Iterator[Deadline]:
    token = _deadline.set(deadline)
    try:
        yield deadline
    finally:
        _deadline.reset(token)


def seconds_left() -> float:
    return max(_deadline.get().end - time.monotonic(), 0.0)


def check_time() -> None:
    if not seconds_left():
        give_up()


def give_up() -> NoReturn:
    _deadline.get().is_reached = True
    raise TimeLimitError(f"{time_is_up()} before there was an answer; allow more time.")


def check_uncut() -> None:
    """After work that must be whole. Sampling returns what it has when the limit ends it."""
    if _deadline.get().is_reached:
        check_time()


def time_is_up() -> str:
    """The start of a sentence."""
    return f"The time limit of {_deadline.get().seconds:g} s was reached"
