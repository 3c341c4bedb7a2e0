"""Dates and times as people write them. Nothing is guessed that the column does not show."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ccopf.core.arrays import Ints
from ccopf.core.notes import warn
from ccopf.io.spreadsheets.numbers import CellError

# The year, then day and month in the order written, and whether that order is still open.
_Fields: TypeAlias = tuple[int, int, int, bool]

_CLOCK_START = re.compile(r"[t ,_]+(?=\d[\dab]?[:h]\d\d)")
# 2A:00 and 2B:00 are the hour that comes twice, as are 02:00 and 02:00 DST or 02:00*.
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)[ab]?[:h](?P<minute>\d\d)"
    r"(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?:(?P<half>[ap])\.?m\b\.?)? ?"
    r"(?:dst|\*)?(?P<zone>.*)"
)
_INTERVAL_END = re.compile(r" (?:[-–]|to|bis) .*:\d\d.*")
_PLAIN_ISO = re.compile(r"(?:19|20)\d\d-\d\d-\d\d[ T]\d\d:\d\d(?::[0-5]\d)?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[t _]?(\d\d)(\d\d)?(\d\d)?)?(z?)")
_DATE_AND_HOUR = re.compile(r"(\d+[-./]\d+[-./]\d+)[ t](?:he ?)?(\d\d?)\*?")
_END_OR_OFFSET = re.compile(r"[-–](\d\d?):(\d\d)(?::\d\d)?")
# The years that every version of pandas can hold.
_YEARS = range(1678, 2262)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_UNIX = re.compile(r"(1\d{9})(?:\.0*|000)?")


class Readings(NamedTuple):
    """What the clock showed, and the zone that each cell states, or "".

    Of cells that `are_intervals`, the start counts.
    """

    times: pd.DatetimeIndex
    zones: Sequence[str]
    are_intervals: bool = False


def looks_like_time(cell: str) -> bool:
    """Whether the cell is a date, with or without a time of day."""
    return _date_fields(_parts(cell)[0]) is not None


def shows_time_of_day(cell: str) -> bool:
    """Whether a date comes with a time of day. A workbook gives a plain date as its midnight."""
    return bool(_parts(cell)[1].strip("0:"))


def read_times(cells: Sequence[str], day_first: bool | None, source: str) -> Readings:
    if (plain := _read_plain_iso(cells)) is not None:
        return Readings(plain, [""] * len(cells))
    # A long series has few dates and few times of day, so each is read once.
    parts = {cell: _parts(cell) for cell in set(cells)}
    dates, clocks = [parts[cell][0] for cell in cells], [parts[cell][1] for cell in cells]
    (date_of, date_rows), (clock_of, clock_rows) = _distinct(dates), _distinct(clocks)
    days = _read_dates(date_rows, day_first, source)
    since_midnight, zones = _read_clocks(clock_rows, cells)
    are_ends = _are_ends(since_midnight, zones)
    times = pd.DatetimeIndex(list(days.values()))[date_of]
    times += pd.TimedeltaIndex(since_midnight)[clock_of]
    return Readings(
        # A workbook's times are fractions of a day, and miss the second by a rounding error.
        times.round("100ms"),
        [""] * len(cells) if are_ends else [zones[clock] for clock in clock_of],
        are_ends or _INTERVAL_END.search(cells[0]) is not None,
    )


def _read_plain_iso(cells: Sequence[str]) -> pd.DatetimeIndex | None:
    """The commonest spelling, which pandas reads much faster; None for any other."""
    if not all(map(_PLAIN_ISO.fullmatch, cells)):
        return None
    try:
        return pd.DatetimeIndex(pd.to_datetime(list(cells), format="ISO8601"))
    except ValueError:
        return None


def _parts(cell: str) -> tuple[str, str]:
    """The date and the time of day. Of an interval, as in "00:00 - 00:15", the start counts."""
    text = " ".join(cell.lower().split()).removeprefix("'")
    if ":" not in text:
        if unix := _UNIX.fullmatch(text):
            text = f"{datetime(1970, 1, 1) + timedelta(seconds=int(unix[1]))}z"
        elif compact := _COMPACT.fullmatch(text):
            text = "{}-{}-{} {}:{}:{}{}".format(*compact.groups("00"))
        elif hour := _DATE_AND_HOUR.fullmatch(text):
            text = f"{hour[1]} {hour[2]}:00"
    day, *clock = _CLOCK_START.split(text, 1)
    day = re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", day)
    return day, _INTERVAL_END.sub("", clock[0]) if clock else "0:00"


def _distinct(texts: Sequence[str]) -> tuple[Ints, dict[str, int]]:
    """Which of the distinct texts each one is, and the first row of each of those."""
    codes, distinct = pd.factorize(np.array(texts, dtype=object))
    return codes, dict(zip(distinct, np.unique(codes, return_index=True)[1].tolist(), strict=True))


def _read_clocks(
    first_rows: dict[str, int], cells: Sequence[str]
) -> tuple[list[timedelta], list[str]]:
    """The time since midnight of each, and what follows it."""
    times, zones = [], []
    for text, row in first_rows.items():
        stamp = _CLOCK.fullmatch(text)
        if stamp is None or (since_midnight := _since_midnight(stamp)) is None:
            raise CellError(row, _not_a_time(cells[row]))
        times.append(since_midnight)
        zones.append(stamp["zone"].strip())
    return times, zones


def _are_ends(starts: Sequence[timedelta], zones: Sequence[str]) -> bool:
    """Whether the -07:00 in 06:00-07:00 ends an interval. It then moves on with the start."""
    ends = [end for zone in zones if (end := _END_OR_OFFSET.fullmatch(zone))]
    if len(ends) < len(zones):
        return False
    lengths = Counter(
        (timedelta(hours=int(end[1]), minutes=int(end[2])) - start).seconds
        for start, end in zip(starts, ends, strict=True)
    )
    seconds, count = lengths.most_common(1)[0]
    return seconds > 0 and (count > len(starts) / 2 if len(starts) > 1 else seconds <= 3600)


def _date_fields(text: str) -> _Fields | None:
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", text))
    parts = re.findall(r"[0-9]+|[^-./, 0-9]+", text)
    named = [part for part in parts if not part.isascii() or not part.isdigit()]
    if len(parts) != 3 or len(named) > 1 or (named and named[0][:3] not in _MONTHS):
        return None
    if any(len(part) > 4 for part in parts if part not in named):
        return None
    if named:
        parts.remove(named[0])
        day, year = reversed(parts) if len(parts[0]) == 4 else parts
        return _full_year(year), int(day), _MONTHS.index(named[0][:3]) + 1, False
    if len(parts[0]) == 4:
        return int(parts[0]), int(parts[2]), int(parts[1]), False
    if len(parts[2]) not in (2, 4) or max(len(parts[0]), len(parts[1])) > 2:
        return None
    return _full_year(parts[2]), int(parts[0]), int(parts[1]), True


def _full_year(digits: str) -> int:
    return int(digits) if len(digits) > 2 else int(digits) + (2000 if int(digits) < 69 else 1900)


def _read_dates(
    first_rows: dict[str, int], day_first: bool | None, source: str
) -> dict[str, datetime]:
    fields = {}
    for text, row in first_rows.items():
        if (found := _date_fields(text)) is None:
            raise CellError(row, _not_a_time(text) if text else "there is no time; fill it in")
        if found[0] not in _YEARS:
            raise CellError(row, f"the year {found[0]} is out of range; correct it")
        fields[text] = found
    undecided = {text: found for text, found in fields.items() if found[3]}
    if len(undecided) > 2 and all(a[0] != b[0] for a, b in pairwise(undecided.values())):
        raise CellError(0, "the year seems to come first in two digits; write it with four")
    if undecided and day_first is None:
        day_first = _settle_order(undecided, first_rows, source)
    days = {}
    for text, (year, day, month, is_open) in fields.items():
        try:
            swapped = is_open and not day_first
            days[text] = datetime(year, day, month) if swapped else datetime(year, month, day)
        except ValueError:
            order = f" with the {'day' if day_first else 'month'} first" if is_open else ""
            raise CellError(first_rows[text], f"'{text}' is no date{order}; correct it") from None
    return days


def _settle_order(dates: dict[str, _Fields], first_rows: dict[str, int], source: str) -> bool:
    """Whether the day comes first: by a number above 12, or by days that follow each other."""
    for _, first, second, _ in dates.values():
        if max(first, second) > 12:
            return first > 12
    unclear = [text for text, (_, first, second, _) in dates.items() if first != second]
    if not unclear or not all(min(fields[:3]) for fields in dates.values()):
        return True
    for day_first in (True, False):
        days = sorted(
            date(y, b, a) if day_first else date(y, a, b) for y, a, b, _ in dates.values()
        )
        if len(days) > 1 and (days[-1] - days[0]).days == len(days) - 1:
            warn(
                f"{source}: dates such as {unclear[0]} are read with the "
                f"{'day' if day_first else 'month'} first, since the days then follow each other."
            )
            return day_first
    raise CellError(
        first_rows[unclear[0]],
        f"'{unclear[0]}' may have the day or the month first; "
        "say which with --day-first or --month-first (day_first in Python)",
    )


def _since_midnight(stamp: re.Match[str]) -> timedelta | None:
    hour, minute = int(stamp["hour"]), int(stamp["minute"])
    second = float((stamp["second"] or "0").replace(",", "."))
    if stamp["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if stamp["half"] == "p" else 0)
    if minute > 59 or second >= 61 or (hour, minute) > (24, 0):
        return None
    return timedelta(hours=hour, minutes=minute, seconds=second)


def _not_a_time(cell: str) -> str:
    return f"'{cell[:40]}' is not a time; write it as 2024-03-31 14:00 or 2024-03-31T14:00+02:00"
