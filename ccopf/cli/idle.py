"""Warnings about options that were typed but have no effect."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

from ccopf.core.errors import warn

_typed: ContextVar[dict[str, str]] = ContextVar("typed")


@contextmanager
def typed_options(flags: Mapping[str, str]) -> Iterator[None]:
    """While a command runs, these are the flags that its user typed, by their field names."""
    token = _typed.set(dict(flags))
    try:
        yield
    finally:
        _typed.reset(token)


def is_typed(name: str) -> bool:
    return name in _typed.get({})


def mark_used(name: str) -> None:
    """For an option with two uses: it has an effect, whatever becomes of the other."""
    _typed.get({}).pop(name, None)


def warn_idle(names: str, reason: str) -> None:
    """Warn, once each, about those of these options that were typed. `reason` follows 'because'."""
    typed = _typed.get({})
    idle = [typed.pop(name) for name in names.split() if name in typed]
    if idle:
        verb = "has" if len(idle) == 1 else "have"
        warn(f"{', '.join(idle)} {verb} no effect, because {reason}.")
