"""What the arguments of many public calls share: counts, seeds, and one item or several."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

from ccopf.errors import InputError


def check_count(value: object, name: str, least: int) -> int:
    """`value` as a whole number of `least` or more."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value}; give a whole number of {least} or more.")
    return int(value)


def check_seed(seed: object) -> int:
    """The seed as a whole number of 0 or more."""
    return check_count(seed, "The seed", 0)


def as_list(items: object) -> list[Any]:
    """Several items as a list, and one item, which may be a text, as a list of one."""
    return list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]
