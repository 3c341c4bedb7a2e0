"""Which columns of a series say when, and the times that they give together."""

import re
from dataclasses import dataclass, field
from datetime import UTC, timedelta

import numpy as np
import pandas as pd

from ccopf.core.arguments import format_hours
from ccopf.core.arrays import Floats
from ccopf.core.clock import zone_named
from ccopf.core.notes import warn
from ccopf.errors import InputError
from ccopf.io.spreadsheets.numbers import CellError, looks_numeric
from ccopf.io.spreadsheets.sheet import Body
from ccopf.io.spreadsheets.times import Readings, looks_like_time, read_times, shows_time_of_day
from ccopf.io.time_series.stated import says_ending, time_header, zone_in

_TIME = re.compile(
    r"(utc|local)?(t|time|timestamp|date|datetime|snapshots?|step|timestep|period|index|datum"
    r"|zeit|uhrzeit|h|hours?|timeh|mtu|year)(utc|local)?"
)
_HOURS = re.compile(r"hours?|timeh|h")
_PARTS = {
    "year": "year|yr|jahr",
    "month": "month|monat",
    "day": "day|tag",
    "hour": "(delivery|opr)?(hours?|hr)(beginning|ofday|number)?|.*(hour|hr)end(ing)?|he|stunde",
    "minute": "minutes?",
    "period": "(settlement|trading|delivery)?(period|interval)|quarter(hour)?|(time)?step|slot",
    "other": "weekday|dayofweek|dayofyear|week|index|unnamed0|(is)?dst(flag)?|repeatedhourflag",
}
_ZONE = re.compile(r"timezone|tz|zeitzone|(timezone|tz|time)?offset(h|hours)?")
_CLOCK = re.compile(r"\d[\dAB]?:\d\d.*")
# HE01 and 0100 are hours, and 02X or 2* the one that comes twice.
_AROUND_HOUR = re.compile(r"^he ?(?=\d)|(?<=\d)[xab*]$|(?<=^\d\d)00$", re.IGNORECASE)
_OF_THE_RECORD = re.compile(r"update|issue|created|publish|changed|modified", re.IGNORECASE)
# Days that are only counted are read as dates from this one on.
DAY_ZERO = pd.Timestamp("2000-01-01")
# Whole days of 60, 30, 15, 10, 5 and 1 minutes.
_PERIODS_A_DAY = (24, 48, 96, 144, 288, 1440)


@dataclass(frozen=True)
class TimeColumns:
    """The columns that are used, by their part: date, clock, count, or a key of `_PARTS`.

    `spare` are further columns of times, such as the end of each interval. `zone` names each row's.
    """

    used: dict[str, int]
    spare: list[int] = field(default_factory=list)
    zone: int | None = None

    @property
    def places(self) -> set[int | None]:
        return {*self.used.values(), *self.spare, self.zone}

    @property
    def first(self) -> int:
        return next(iter(self.used.values()))

    @property
    def with_fractions(self) -> list[int]:
        """The columns whose numbers may show the decimal mark."""
        return [at for part, at in self.used.items() if part in ("count", "hour")]

    @property
    def has_dates(self) -> bool:
        return "date" in self.used or "year" in self.used


def names_time(header: str) -> bool:
    return _TIME.fullmatch(time_header(header)) is not None


def find_time_columns(body: Body, places: list[int]) -> TimeColumns:
    zone = next((at for at in places if _holds_zones(body, at)), None)
    places = [at for at in places if at != zone]
    named = [at for at in places if names_time(body.headers[at])]
    # A large number can look like a date, which counts only first or under a header for times.
    dated = [
        at
        for at in places
        if any(map(looks_like_time, body.columns[at][:3]))
        and (at in named or at == places[0] or not looks_numeric(body.columns[at][0]))
    ]
    clocks = [at for at in places if _CLOCK.fullmatch(body.columns[at][0].strip())]
    parts = {
        part: at
        for at in reversed(places)
        for part, pattern in _PARTS.items()
        if at not in dated + clocks and re.fullmatch(pattern, time_header(body.headers[at]))
    }
    if dated:
        used = {"date": min(dated, key=lambda at: _rank(body, at))}
    elif {"year", "month", "day"} <= parts.keys():
        used = {part: parts[part] for part in ("year", "month", "day")}
    elif calendar := sorted(parts[part] for part in ("year", "month") if part in parts):
        raise InputError(
            f"{body.source} has a column '{body.headers[calendar[0]]}' but no whole dates; give "
            "Year, Month and Day, or one column of dates."
        )
    elif clocks and "day" in parts:
        return TimeColumns({"day": parts["day"], "clock": clocks[0]}, clocks[1:])
    else:
        count = named[:1] or sorted(parts[part] for part in ("hour", "period") if part in parts)[:1]
        return TimeColumns(
            {"count": count[0]} if count else {}, sorted({*parts.values()} - {*count})
        )
    if not (dated and any(map(shows_time_of_day, set(body.columns[used["date"]])))):
        if clocks:
            used["clock"] = min(clocks, key=lambda at: _rank(body, at))
        else:
            used |= {part: parts[part] for part in ("hour", "minute", "period") if part in parts}
    return TimeColumns(used, sorted({*dated, *clocks, *parts.values()} - {*used.values()}), zone)


def _holds_zones(body: Body, place: int) -> bool:
    """By its header, or by cells such as EDT. WEST and CT may as well be areas."""
    if _ZONE.fullmatch(time_header(body.headers[place])):
        return True
    cells = body.columns[place]
    return all(len(cell) > 2 and cell.isupper() and zone_named(cell) for cell in cells[:1]) and all(
        cell != "WEST" and zone_named(cell) for cell in set(cells)
    )


def _rank(body: Body, place: int) -> tuple[bool, bool, bool]:
    """When a row holds before when it was written, UTC before local time, a start before an end."""
    header = body.headers[place]
    zone = zone_named(zone_in(f"{header} {body.columns[place][0]}") or "")
    return bool(_OF_THE_RECORD.search(header)), zone is not UTC, says_ending(header)


def read_dates(body: Body, used: dict[str, int], day_first: bool | None) -> Readings:
    """The dates, with their time of day unless other columns count it."""
    if "year" in used:
        years, months, days = (_whole(body, used[part]) for part in ("year", "month", "day"))
        dates = list(zip(years, months, days, strict=True))
        written = {date: "{:04d}-{}-{}".format(*date) for date in set(dates)}
        cells = [written[date] for date in dates]
    elif "date" not in used:
        cells = [f"{DAY_ZERO + timedelta(day):%Y-%m-%d}" for day in _whole(body, used["day"])]
    else:
        cells = body.texts(used["date"])
    if "clock" in used:
        # A workbook gives a date as its midnight.
        midnights = (re.sub(r"[ T]00:00(:00)?$", "", cell) for cell in cells)
        cells = [
            f"{day} {time}" for day, time in zip(midnights, body.texts(used["clock"]), strict=True)
        ]
    try:
        return read_times(cells, day_first, body.source)
    except CellError as error:
        raise body.error(error.position, next(iter(used.values())), str(error)) from None


def hours_into_day(
    body: Body, used: dict[str, int], days: pd.DatetimeIndex, step_h: float | None, is_ending: bool
) -> Floats:
    """The start of each row's interval, from columns that count hours, minutes or periods."""
    hours = np.zeros(len(days))
    if "hour" in used:
        hours += _hours(body, used["hour"], is_ending, on_clock="minute" in used)
    if "minute" in used:
        minutes = np.array(_whole(body, used["minute"]))
        # Minutes from 5 to 60 end their intervals.
        hours += (minutes - (minutes.min() if minutes.max() == 60 else 0)) / 60
    elif "period" in used:
        periods = np.array(_whole(body, used["period"]))
        periods -= periods.min() > 0
        count = int(pd.Series(periods).groupby(days).max().mode().max()) + 1
        if "hour" not in used:
            return np.asarray(periods * _period_h(body, count, days.nunique(), step_h))
        if count not in (1, 2, 4, 6, 12):
            complaint = "the periods do not count the parts of an hour; remove them or the hours"
            raise body.error(int(periods.argmax()), used["period"], complaint)
        hours += periods / count
    return hours


def _hours(body: Body, place: int, is_ending: bool, on_clock: bool) -> Floats:
    """Hours from 1 to 24 name the end of each hour, and those from 0 to 23 its start."""
    cells = [_AROUND_HOUR.sub("", cell) for cell in body.texts(place)]
    hours, header = body.numbers(place, "h", cells=cells), body.headers[place]
    body.refuse(~((hours >= 0) & (hours <= 25)), place, "'{}' is no hour of a day; correct it")
    if (hours % 1).any() or "beginning" in header.lower():
        return hours
    if is_ending:
        return hours - 1
    if on_clock or hours.min() < 1:
        return hours
    if hours.max() < 24:
        warn(
            f"{body.source}: there is neither an hour 0 nor an hour 24, and hour 1 is taken to "
            "start at 01:00; if it ends then, call the column 'Hour ending'."
        )
        return hours
    return hours - 1


def _period_h(body: Body, count: int, days: int, step_h: float | None) -> float:
    is_whole_day = count in _PERIODS_A_DAY
    if step_h is None:
        if not is_whole_day:
            raise InputError(
                f"{body.source} counts {count} periods a day, which does not show their length; "
                "give it with --step, as in --step 5min (step_h in Python)."
            )
        if days == 1:
            warn(
                f"{body.source}: the {count} periods are taken to fill the day; if they do not, "
                "give their length with --step."
            )
        return 24 / count
    if days > 1 and (count * step_h > 24.001 or (is_whole_day and count * step_h < 23.999)):
        fills = (
            f"{body.source} has {count} periods a day, which is not 24 h at "
            f"{format_hours(step_h)} each"
        )
        if count * step_h > 24:
            raise InputError(f"{fills}; correct --step (step_h in Python).")
        warn(f"{fills}; the rest of each day is a gap.")
    return step_h


def elapsed(body: Body, place: int | None, step_h: float | None) -> pd.TimedeltaIndex:
    """Times without dates: hours as written, or rows or their numbers times the step."""
    if place is None:
        hours = np.arange(len(body.row_numbers)) * _needed_step_h(body, step_h)
        if len(skips := np.flatnonzero(np.diff(body.row_numbers) > 1)):
            warn(
                f"{body.source}: row {body.row_numbers[skips[0]] + 1} holds no data, and does not "
                "count as a step; write NA in a row that is a gap."
            )
    else:
        if not looks_numeric(first := body.columns[place][0]) and ":" in first:
            complaint = f"'{first[:40]}' is not a date with a time; write it as 2024-03-31 14:00"
            raise body.error(0, place, complaint)
        if _HOURS.fullmatch(time_header(body.headers[place])):
            hours = body.numbers(place, "h")
        else:
            counts = body.numbers(place)
            complaint = "'{}' is no time and counts no steps; format day numbers as dates"
            body.refuse(counts != np.round(counts), place, complaint)
            hours = counts * _needed_step_h(body, step_h)
        body.refuse(~(np.abs(hours) < 2e6), place, "'{}' is not a time; correct it")
    return pd.to_timedelta(hours, unit="h").round("100ms")


def _needed_step_h(body: Body, step_h: float | None) -> float:
    if step_h is None:
        raise InputError(
            f"{body.source} has no column of dates and times, nor one called time_h; add one "
            "(format a spreadsheet's day numbers as dates), or give the time between its rows "
            "with --step (step_h in Python)."
        )
    return step_h


def _whole(body: Body, place: int) -> list[int]:
    numbers = body.numbers(place)
    is_whole = (numbers >= 0) & (numbers < 1e6) & (numbers == np.round(numbers))
    body.refuse(~is_whole, place, "'{}' is not a whole number of 0 or more; correct it")
    return list(numbers.astype(int).tolist())
