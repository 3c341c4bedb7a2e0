"""Durations as people write them, and back."""

import re

from ccopf.errors import InputError

_HOURS = {"s": 1 / 3600, "sec": 1 / 3600, "second": 1 / 3600, "min": 1 / 60, "minute": 1 / 60}
_HOURS |= {"h": 1.0, "hr": 1.0, "hour": 1.0, "d": 24.0, "day": 24.0}
_DURATION = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-z]+?)s?\s*")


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
