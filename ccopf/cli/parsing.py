"""The text of options, as values."""

import csv
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from ccopf.core.arguments import parse_hours
from ccopf.core.notes import warn
from ccopf.errors import InputError

T = TypeVar("T")
# Made-up inputs that let the examples in the help run as printed.
_EXAMPLES = ("example-errors.csv", "example-map")


def items(text: str, option: str) -> list[str]:
    """The entries of a comma list."""
    entries = [entry.strip() for entry in text.split(",")]
    if not all(entries):
        raise InputError(f"{option} '{text}' has an empty entry; separate values by one comma.")
    return entries


def number(text: str, option: str) -> float:
    """A number, or a percentage such as `1.8%`."""
    digits = text.strip()
    try:
        return float(digits[:-1]) / 100 if digits.endswith("%") else float(digits)
    except ValueError:
        raise InputError(f"{option} '{text}' is not a number; write one such as 0.01.") from None


def hours(text: str, option: str) -> float:
    """A duration above 0, in hours."""
    try:
        value = parse_hours(text)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None
    if value <= 0:
        raise InputError(f"{option} is {text}; give a positive duration, such as 15min.")
    return value


def each(parse: Callable[[str, str], T], text: str, option: str) -> list[T]:
    """A comma list, with every entry parsed."""
    return [parse(entry, option) for entry in items(text, option)]


def error_shares(text: str) -> dict[float, float]:
    """`5min=0.01,1h=4%` as shares by horizon in hours."""
    flag = "--capacity-error"
    pairs = [entry.split("=") for entry in items(text, flag)]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(f"{flag} '{text}' is not understood; write it as 15min=0.018,1h=0.04.")
    shares = {hours(horizon, flag): number(share, flag) for horizon, share in pairs}
    if len(shares) < len(pairs):
        raise InputError(f"{flag} '{text}' names a horizon twice; give each one share.")
    return shares


def seconds(text: str, flag: str) -> float:
    """A plain number of seconds, or a time with its unit."""
    try:
        return float(text)
    except ValueError:
        return 3600 * hours(text, flag)


def names_file(text: str, flag: str) -> bool:
    """False for numbers, even if a file has such a name."""
    with suppress(InputError):
        each(number, text, flag)
        return False
    with suppress(OSError):
        if Path(text).is_file():
            return True
    raise InputError(
        f"{flag} '{text}' is neither a number nor a file; write one such as 0.01, or fix the path."
    )


def column_picks(text: str, flag: str) -> dict[str, str | None]:
    """`a=6,b` as {a: 6, b: None}. An entry that holds a comma stands in double quotes."""
    entries = next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])
    pairs = [[part.strip() for part in entry.rsplit("=", 1)] for entry in entries]
    if not pairs or not all(map(all, pairs)):
        raise InputError(f"{flag} '{text}' is not understood; write it as 'Wind=6,Solar=9'.")
    picks = {name: new[0] if new else None for name, *new in pairs}
    if len(picks) < len(pairs):
        raise InputError(f"{flag} '{text}' names a column twice; pick each once.")
    return picks


def own_or_example(path: Path) -> Path:
    """The bundled example of this name, unless the user has something that is called so."""
    from ccopf.io.bundled import bundled_folder

    if str(path) not in _EXAMPLES or path.exists():
        return path
    example = bundled_folder("examples") / path
    warn(f"{path} is made-up data that comes with ccopf; see {example} for the format.")
    return example
