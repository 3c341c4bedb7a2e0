"""What a file says of its times in words: their zone, and whether they end their intervals."""

import re
from collections.abc import Sequence
from datetime import timedelta, timezone, tzinfo
from typing import TypeAlias

import numpy as np
import pandas as pd

from ccopf.core.arrays import Flags
from ccopf.core.clock import SPELT_OUT, clock_with, zone_named
from ccopf.io.spreadsheets.sheet import Body, Rows
from ccopf.io.spreadsheets.tables import plain_header

# The rows that each zone holds for.
Zones: TypeAlias = dict[tzinfo, Flags | slice]

# What may name a zone: Europe/Berlin, UTC+1, +01:00, CET/CEST, EST or ET.
_ZONE = re.compile(
    r"Etc/GMT[-+]\d+|[A-Z][A-Za-z]+(?:/[A-Z][a-z]+(?:[-_][A-Z][a-z]+)*)+"
    r"|(?i:utc|gmt) ?[-+−]\d\d?(?::?\d\d)?|(?<![\w:])[-+]\d\d:\d\d"
    r"|(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))"
    r"(?:(?i:[a-z]{1,3}[tz][/_-](?:[a-z]{2,3}t|mesz)|[a-z]{2,3}[tz])|[ECMP]T)(?![A-Za-z])"
    r"|(?i:utc|gmt)"
)
_ENDING = re.compile(r"\b(end(s|e|ed|ing)?|he|to|bis|until)\b|(hour|hr|interval|period|\b)end")
_BEGINNING = re.compile(r"start|begin|\b(from|von)\b")
ENDING_REMARK = re.compile(r"(hour|interval)s?[ -]ending", re.IGNORECASE)
_ABOUT_TIMES = re.compile(r"\b(time(stamp)?s|hours?|interval|time in|time ?zone|zeit\w+)\b", re.I)


def zone_in(text: str, own: tzinfo | None = None) -> str | None:
    """The words in a header that name a zone."""
    for match in (*SPELT_OUT.finditer(text), *_ZONE.finditer(text)):
        for name in (match[0], re.sub("[_-]", "/", match[0]), *re.split("[/_-]", match[0])):
            if zone_named(name, own):
                return name
    return None


def time_header(header: str) -> str:
    """The plain header of a column of times, without its zone: `HE (EST)` is `he`."""
    zone = zone_in(header)
    return plain_header(header.replace(zone, "") if zone else header)


def stated_zones(
    body: Body,
    places: Sequence[int],
    zone_place: int | None,
    in_cells: Sequence[str],
    remarks: str,
    own: tzinfo | None,
) -> tuple[Zones, ...]:
    """The ways to take the zone that the cells state; or else a column, a header or a remark."""
    place = places[-1] if zone_place is None or any(in_cells) else zone_place
    stated = body.texts(place) if place == zone_place else in_cells
    name_of, names = pd.factorize(np.array(stated, dtype=object))
    zones: Zones = {}
    for number, name in enumerate(names):
        if zone := zone_named(name, own) or (place == zone_place and _hours_ahead(name)):
            zones[zone] = (name_of == number) | zones.get(zone, False)
        elif name:
            complaint = "'{}' has no known time zone; write its offset, as in +01:00"
            body.refuse(name_of == number, place, complaint)
    if zones and "" not in names:
        return (zones,)
    if zones:
        # The season may be named only around a clock change; the order of the rows says as much.
        clocks = {clock_with(name, own) for name in names if name}
        if len(clocks) == 1 and (clock := clocks.pop()):
            return ({clock: slice(None)},)
        complaint = "only some times state their offset; give it for all or none"
        body.refuse((names[name_of] == "") != (stated[0] == ""), place, complaint)
    # A zone after the end of an interval stands for the whole column.
    after_interval = re.findall(r"\(.*\)", body.columns[place][0])
    said = [*(body.headers[at] for at in reversed(places)), *after_interval, remarks]
    name = next(filter(None, (zone_in(text, own) for text in said)), None)
    return tuple({zone: slice(None)} for zone in _zones_meant(name, own)) if name else ()


def _hours_ahead(cell: str) -> tzinfo | None:
    """An offset as a plain number, such as 1 or -3.5."""
    is_number = re.fullmatch(r"[-+]?(1[0-4]|\d)([.,]\d+)?", cell)
    return timezone(timedelta(hours=float(cell.replace(",", ".")))) if is_number else None


def _zones_meant(name: str, own: tzinfo | None) -> list[tzinfo]:
    """The zones that a name for a whole table may mean, the likelier first.

    As in the time zone database, CET has summer time and EST has none. Files have it both ways.
    """
    zones = [zone for zone in (zone_named(name, own), clock_with(name, own)) if zone]
    if name.lower() in ("utc", "gmt"):
        return zones[:1]
    return zones[::-1] if name.lower() in ("cet", "mez", "eet", "wet") else zones


def says_ending(header: str) -> bool:
    """True for `Hour Ending`, `period_end` and `Zeit bis`, but not for `From - To`."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", header).lower()
    return bool(_ENDING.search(words)) and not _BEGINNING.search(words)


def remarks_on_times(prose: Rows) -> str:
    """Titles and footers such as `All times in UTC`; not those that say when a file was made."""
    lines = (" ".join(row) for row in prose)
    return " ".join(
        line
        for line in lines
        if _ABOUT_TIMES.search(line) and not re.search(r"(?<![-+\d])\d\d?:\d\d", line)
    )
