"""The time of each row of a series, through clock changes."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo

import numpy as np
import pandas as pd

from ccopf.core.arrays import Flags, Floats
from ccopf.core.clock import changing_clock, moments_of, unevenness, zone_showing
from ccopf.core.notes import listing, warn
from ccopf.errors import InputError
from ccopf.io.spreadsheets.sheet import Body
from ccopf.io.spreadsheets.times import shows_time_of_day
from ccopf.io.time_series.layout import Layout
from ccopf.io.time_series.stated import (
    ENDING_REMARK,
    Zones,
    remarks_on_times,
    says_ending,
    stated_zones,
)
from ccopf.io.time_series.time_columns import (
    DAY_ZERO,
    TimeColumns,
    elapsed,
    hours_into_day,
    read_dates,
)
from ccopf.laws.fitting.samples import stray_times

_HOUR, _NO_TIME = pd.Timedelta(hours=1), pd.Timedelta(0)


@dataclass(frozen=True, eq=False)
class Timeline:
    """The times as the file writes them. `into_day_h` is given if it counts them from midnight.

    `zones` are the ways to take the zone that it states, the likeliest first. A time that ends its
    interval lies `after_start`.
    """

    body: Body
    columns: TimeColumns
    written: pd.Index
    into_day_h: Floats | None = None
    zones: tuple[Zones, ...] = ()
    after_start: pd.Timedelta = _NO_TIME

    def repeats(self) -> bool:
        """Whether times come several times, as they do with a row for each site."""
        return bool(self.written.duplicated().mean() > 0.3)

    def on_changing_clock(self, owners: pd.Index) -> "Timeline":
        """In a zone that explains an hour that is skipped or repeated, if there is one."""
        if not isinstance(self.written, pd.DatetimeIndex):
            return self
        zone = changing_clock(self.written[owners == owners[0]] - self.after_start)
        return self if zone is None else replace(self, zones=({zone: slice(None)},))

    def placed(self, owners: pd.Index, is_empty: Flags, timezone: tzinfo | None) -> pd.Index:
        """When each row starts, in `timezone` or else the file's own; NaT in the rows to leave out.

        `owners` tells apart the rows that rightly share a time.
        """
        times = self.written
        if isinstance(times, pd.DatetimeIndex):
            complaint = "'{}' is far from the other times; correct its year, or delete the row"
            self.body.refuse(stray_times(times), self.columns.first, complaint)
            times = self._follow_clock(times, owners, is_empty, timezone)
        elif timezone is not None:
            warn(f"{self.body.source} has no dates, so the time zone plays no part.")
        if self.columns.used:
            repeated = times.notna() & pd.MultiIndex.from_arrays([times, owners]).duplicated()
            complaint = "the time in this row has an earlier row too; keep one"
            if self.repeats() and owners.nunique() == 1:
                complaint += ", or give the header 'bus' to the column that names each row's site"
            elif timezone is None and self.columns.has_dates:
                complaint += ", or give --timezone if the clock went back"
            self.body.refuse(repeated, self.columns.first, complaint)
        return times

    def _follow_clock(
        self, times: pd.DatetimeIndex, owners: pd.Index, is_empty: Flags, timezone: tzinfo | None
    ) -> pd.DatetimeIndex:
        ways = self.zones or (({timezone: slice(None)},) if timezone else ())
        if not ways:
            return self._without_repeated_hour(times - self.after_start, owners)
        # Where the clock jumps from 02:00 to 03:00, the hour before may end at either.
        placings = [
            (self._moments(times - early, owners, zones) - (self.after_start - early), zones)
            for zones in ways
            for early in dict.fromkeys((self.after_start, _NO_TIME))
        ]
        one_site = (owners == owners[0]) & ~is_empty
        misfits = [unevenness(moments[one_site]) for moments, _ in placings]
        placed, zones = placings[np.argmin(misfits)]
        zone = next(iter(zones))
        complaint = f"the clocks of {zone} skip this time; check the time zone"
        self.body.refuse(np.asarray(placed.isna()) & ~is_empty, self.columns.first, complaint)
        if len(ways) > 1 and not placings[0][0].equals(placings[-1][0]):
            warn(
                f"{self.body.source}: its times are read in {zone}; if they are not, head them "
                "with their zone or offset, as in Europe/Berlin or UTC+1."
            )
        if len(zones) > 1:
            zone = timezone or zone_showing(placed + self.after_start, times) or UTC
        shown = placed.tz_convert(timezone or zone)
        if len(zones) > 1 and zone is UTC:
            warn(f"{self.body.source} has times in several zones; they are shown in UTC.")
        elif not shown.tz_localize(None).equals(placed.tz_convert(zone).tz_localize(None)):
            warn(f"{self.body.source} has its times in {zone}; they are shown in {timezone}.")
        return shown

    def _moments(self, times: pd.DatetimeIndex, owners: pd.Index, zones: Zones) -> pd.DatetimeIndex:
        readings = pd.MultiIndex.from_arrays([times, owners])
        is_first = ~readings.duplicated(keep="first" if times[0] <= times[-1] else "last")
        moments = np.empty_like(times.to_numpy())
        for zone, rows in zones.items():
            counted = self._on_odd_days(times, zone)[rows]
            read = moments_of(times[rows], zone, is_first[rows])
            moments[rows] = pd.DatetimeIndex(read.where(counted.isna(), counted)).tz_localize(None)
        return pd.DatetimeIndex(moments, tz=UTC)

    def _without_repeated_hour(self, times: pd.DatetimeIndex, owners: pd.Index) -> pd.DatetimeIndex:
        repeated = pd.MultiIndex.from_arrays([times, owners]).duplicated(keep=False)
        twice = _clock_went_back(times, repeated)
        if not twice.any() or self.into_day_h is not None:
            return times
        days = times[twice].strftime("%Y-%m-%d").unique()
        warn(
            f"{self.body.source}: the clock goes back on {listing(days)}, and the hour that "
            "comes twice is left out; give --timezone to keep it."
        )
        return pd.DatetimeIndex(times.where(~twice))

    def _on_odd_days(self, times: pd.DatetimeIndex, zone: tzinfo) -> pd.DatetimeIndex:
        """In UTC, the times of the days that count 23 or 25 hours from midnight; else NaT."""
        if self.into_day_h is None:
            return pd.DatetimeIndex([pd.NaT] * len(times), tz="UTC")
        since_midnight = _duration(self.into_day_h)
        days = times - since_midnight
        start, end = (
            day.tz_localize(zone, ambiguous=np.ones(len(day), bool), nonexistent="shift_forward")
            for day in (days, days + 24 * _HOUR)
        )
        length_h = np.asarray((end - start) / _HOUR)
        last_h = pd.Series(self.into_day_h).groupby(days).transform("max").to_numpy()
        is_odd = (length_h != 24) & (np.floor(last_h) + 1 == length_h)
        return pd.DatetimeIndex((start + since_midnight).tz_convert("UTC").where(is_odd))


def read_timeline(
    layout: Layout,
    columns: TimeColumns,
    day_first: bool | None,
    step_h: float | None,
    timezone: tzinfo | None,
) -> Timeline:
    body, used = layout.body, columns.used
    if not columns.has_dates and "clock" not in used:
        return Timeline(body, columns, elapsed(body, used.get("count"), step_h))
    readings = read_dates(body, used, day_first)
    dates, remarks = readings.times, remarks_on_times(layout.prose)
    if not columns.has_dates:
        return Timeline(body, columns, dates - DAY_ZERO)
    zones = stated_zones(body, [*used.values()], columns.zone, readings.zones, remarks, timezone)
    place = used.get("hour", used.get("clock", columns.first))
    header, names_hour = body.headers[place], re.search(r"(?i)\bhe ?\d", body.columns[place][0])
    is_ending = bool(says_ending(header) or names_hour or ENDING_REMARK.search(remarks))
    if not used.keys().isdisjoint(("hour", "minute", "period")):
        into_day_h = hours_into_day(body, used, dates, step_h, is_ending)
        return Timeline(body, columns, dates + _duration(into_day_h), into_day_h, zones)
    is_by_hour = names_hour or re.search(r"(?i)hour|\b(he|hr)\b", header)
    has_clock = "clock" in used or any(map(shows_time_of_day, body.columns[place]))
    if not is_ending or readings.are_intervals or not has_clock:
        return Timeline(body, columns, dates, zones=zones)
    if is_by_hour and (dates == dates.floor("h")).all():
        length_h = 1.0
    else:
        length_h = step_h or one_interval_h(dates, f"{body.source} gives the ends of intervals")
    return Timeline(body, columns, dates, None, zones, _duration(np.array([length_h]))[0])


def one_interval_h(times: pd.Index, need: str) -> float:
    """The one length of all intervals. Longer ones are gaps, unless several follow each other."""
    seconds = np.round(intervals_h(times) * 3600)
    if len(seconds) and seconds.min() > 0:
        longer = seconds > seconds.min()
        alike = (seconds[2:] == seconds[1:-1]) & (seconds[2:] == seconds[:-2])
        if not (seconds % seconds.min()).any() and not (longer[2:] & alike).any():
            return float(seconds.min()) / 3600
    raise InputError(
        f"{need}, and its times do not show one length for their intervals; "
        "give it with --step (step_h in Python), or split the file where the length changes."
    )


def intervals_h(times: pd.Index) -> Floats:
    """The hours from each of the distinct times to the next, to the second."""
    seconds = pd.Series(times.dropna().unique().sort_values()).diff().dt.total_seconds()
    return np.asarray(seconds.to_numpy()[1:].round() / 3600)


def _duration(hours: Floats) -> pd.TimedeltaIndex:
    return pd.TimedeltaIndex(np.round(hours * 3600).astype("timedelta64[s]"))


def _clock_went_back(times: pd.DatetimeIndex, repeated: Flags) -> Flags:
    """The repeated times, if they are one night hour of a weekend in either autumn."""
    hours = times[repeated].floor("h").unique()
    plausible = hours.month.isin((3, 4, 9, 10, 11)) & (hours.day_of_week >= 5)
    plausible &= hours.hour.isin((23, 0, 1, 2, 3))
    once_a_year = not hours.year.has_duplicates
    return repeated & (bool(plausible.all()) and once_a_year)
