"""Time zones by their names, and the moments that the readings of a clock stand for."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np
import pandas as pd

from ccopf.core.arrays import Flags
from ccopf.errors import InputError

# One zone for each usual clock. They lend their abbreviations, and their days of change.
_USUAL = (
    *(f"Europe/{city}" for city in ("Berlin", "London", "Lisbon", "Athens")),
    *(f"America/{city}" for city in ("New_York", "Chicago", "Denver", "Los_Angeles")),
    *(f"Australia/{city}" for city in ("Sydney", "Adelaide", "Perth")),
    *("Pacific/Auckland", "Asia/Tokyo", "Asia/Seoul"),
)
_ALIASES = {"mez": "cet", "mesz": "cest"}
# Eastern Time and Eastern Prevailing Time are EST in winter and EDT in summer.
_ALIASES |= {f"{area}{time}": f"{area}st/{area}dt" for area in "ecmp" for time in ("t", "pt")}
# A name may follow an offset, as in +02:00[Europe/Berlin].
_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+])(1[0-4]|0?\d):?([0-5]\d)?(?:[ \[(]+[a-z].*)?")
SPELT_OUT = re.compile(
    r"(?:(?:australian )?(?:eastern|central|western)|mountain|pacific|british|greenwich)"
    r"(?: european)?(?: standard| daylight| prevailing| summer| mean)? time",
    re.IGNORECASE,
)


def as_zone(name: str) -> tzinfo:
    """The zone that a user names."""
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError, TypeError):
        if zone := zone_named(str(name)):
            return zone
    raise InputError(f"'{name}' is not a time zone; name one as in Europe/Berlin.")


def zone_named(text: str, own: tzinfo | None = None) -> tzinfo | None:
    """The zone of `+01:00`, `EST`, `CET/CEST` or `Europe/Berlin`; None for any other text.

    One abbreviation is one offset. Those of the user's `own` zone come first: CST is Chinese too.
    """
    name = text.strip("()[] ").lower().replace("−", "-")
    if SPELT_OUT.fullmatch(name):
        name = "".join(word[0] for word in name.split())
    if name in ("z", "utc", "gmt"):
        return UTC
    if offset := _OFFSET.fullmatch(name):
        ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-ahead if offset[1] == "-" else ahead)
    names = set("/".join(_ALIASES.get(part, part) for part in name.split("/")).split("/"))
    for zone in _zones(own):
        if names <= (seasons := _seasons(zone)).keys():
            return zone if len(names) > 1 else timezone(seasons[names.pop()])
    keys = available_timezones() if re.fullmatch(r"[a-z]{2,}/[-+\w/]+", name) else ()
    return next((ZoneInfo(key) for key in keys if key.lower() == name), None)


def clock_with(abbreviation: str, own: tzinfo | None = None) -> tzinfo | None:
    """The zone that goes by this abbreviation for a part of the year."""
    name = abbreviation.strip("()[] ").lower()
    return next((zone for zone in _zones(own) if _ALIASES.get(name, name) in _seasons(zone)), None)


def _zones(own: tzinfo | None) -> Iterator[tzinfo]:
    if own is not None:
        yield own
    yield from map(ZoneInfo, _USUAL)


def _seasons(zone: tzinfo) -> dict[str, timedelta]:
    days = (datetime(2020, month, 15, tzinfo=zone) for month in (1, 7))
    return {str(day.tzname()).lower(): day.utcoffset() or timedelta() for day in days}


def zone_showing(moments: pd.DatetimeIndex, readings: pd.DatetimeIndex) -> tzinfo | None:
    """A zone whose clocks show these readings at these moments."""

    def shows(zone: tzinfo, rows: slice) -> bool:
        return bool((moments[rows].tz_convert(zone).tz_localize(None) == readings[rows]).all())

    zones = map(ZoneInfo, (*_USUAL, *sorted(available_timezones())))
    return next(
        (zone for zone in zones if shows(zone, slice(1)) and shows(zone, slice(None))), None
    )


def moments_of(readings: pd.DatetimeIndex, zone: tzinfo, is_first: Flags) -> pd.DatetimeIndex:
    """In UTC; NaT where the clock skips a reading. `is_first` settles one that it shows twice."""
    return readings.tz_localize(zone, ambiguous=is_first, nonexistent="NaT").tz_convert("UTC")


def unevenness(times: pd.Index) -> int:
    """How many times are missing or repeated, or do not follow by the commonest step."""
    distinct = times.dropna().unique().sort_values()
    steps = pd.Series(distinct[1:] - distinct[:-1]).value_counts().to_numpy()
    return len(times) - len(distinct) + int(steps[1:].sum())


def changing_clock(readings: pd.DatetimeIndex) -> tzinfo | None:
    """A zone that skips or repeats just the hours that these rising readings do, if they do.

    It tells how far apart they are, but not where they were taken: many zones change together.
    """
    if not (as_written := unevenness(readings)):
        return None
    is_first = np.asarray(~readings.duplicated())
    for zone in _zones(None):
        moments = moments_of(readings, zone, is_first)
        is_possible = moments.is_unique and not moments.hasnans
        if is_possible and unevenness(moments) < as_written:
            return zone
    return None


def typed_moment(time: object, zone: tzinfo | None) -> pd.Timestamp:
    """A time that the user gives for data in `zone`. Other forms than ISO raise a ValueError."""
    # Such as 01/02/2024, which could be read in two ways.
    moment = pd.to_datetime(str(time), format="ISO8601")
    if moment.tz is not None or zone is None:
        return moment
    local = moment.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if not isinstance(local, pd.Timestamp):
        raise InputError(
            f"The clocks of {zone} skip {time}, or show it twice; add its offset, as in "
            "2024-10-27 02:30+02:00."
        )
    return local
