"""What the arguments of many public calls share: counts, seeds, durations, one item or several."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from importlib import import_module
from math import isfinite, nan
from numbers import Integral, Real
from typing import Any

from ccopf.core.notes import shown
from ccopf.errors import InputError

# Even the fastest sampler needs many hours for so many.
_MOST_SAMPLES = 10**11
# For systems that do not tell theirs.
_ASSUMED_MEMORY_BYTES = 256e9
_HOURS = {
    **dict.fromkeys(["s", "sec", "second"], 1 / 3600),
    **dict.fromkeys(["min", "minute"], 1 / 60),
    **dict.fromkeys(["h", "hr", "hour"], 1.0),
    **dict.fromkeys(["d", "day"], 24.0),
}
_DURATION = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-z]+?)s?\s*")


class DefaultHorizon(float):
    """A horizon that the user did not state. A schedule puts its period's length in its place."""


DEFAULT_HORIZON_H: float = DefaultHorizon(1.0)


def check_count(value: object, name: str, least: int) -> int:
    """`value` as a whole number of `least` or more."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {shown(value)}; give a whole number of {least} or more.")
    return int(value)


def check_samples(value: object, least: int, bytes_each: int = 0) -> int:
    """A number of samples that can be drawn, and kept in memory at `bytes_each`."""
    samples = check_count(value, "The number of samples", least)
    if samples > _MOST_SAMPLES:
        raise InputError(
            f"The number of samples is {shown(samples)}, more than a run can finish; give fewer."
        )
    check_memory(samples, "samples", bytes_each)
    return samples


def check_memory(count: int, things: str, bytes_each: int) -> None:
    """Refuse at once what would otherwise fill the memory slowly."""
    memory = _memory_bytes()
    if count * bytes_each > memory:
        raise InputError(
            f"{count:,} {things} do not fit into this computer's {memory / 1e9:.0f} GB of memory, "
            f"which holds {int(memory // bytes_each):,} at most; give fewer."
        )


def check_seed(seed: object) -> int:
    """The seed as a whole number of 0 or more."""
    return check_count(seed, "The seed", 0)


def as_list(items: object) -> list[Any]:
    """Several items as a list, and one item, which may be a text, as a list of one."""
    return list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]


def _memory_bytes() -> float:
    try:
        return float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, OSError, ValueError):
        return _ASSUMED_MEMORY_BYTES


def parse_hours(text: str) -> float:
    """The hours in `15min`, `15 min`, `1h` or `0.25h`. A bare number is refused as ambiguous."""
    match = _DURATION.fullmatch(text.lower())
    if match is None or match[2] not in _HOURS or text.lower().strip().endswith("ms"):
        raise InputError(
            f"'{text}' is not a duration; write a positive number with its unit, "
            "such as 15min, 1h or 0.25h."
        )
    return float(match[1]) * _HOURS[match[2]]


def format_hours(hours: float) -> str:
    """`15min` for 0.25, `1h` for 1."""
    return f"{hours * 60:.4g}min" if hours < 1 else f"{hours:.4g}h"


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
