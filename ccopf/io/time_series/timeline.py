"""The time of each row of a series, through clock changes."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from ccopf.core.arrays import Flags, Floats
from ccopf.core.notes import listing, warn
from ccopf.errors import InputError
from ccopf.io.spreadsheets.sheet import Body
from ccopf.io.time_series.time_columns import (
    TimeColumns,
    elapsed,
    hours_into_day,
    read_dates,
    states_utc,
)
from ccopf.laws.fitting.samples import stray_times

_HOUR = pd.Timedelta(hours=1)


@dataclass(frozen=True, eq=False)
class Timeline:
    """The times as the file writes them. `into_day_h` is given if it counts them from midnight."""

    body: Body
    columns: TimeColumns
    written: pd.Index
    into_day_h: Floats | None = None

    def repeats(self) -> bool:
        """Whether times come several times, as they do with a row for each site."""
        return bool(self.written.duplicated().mean() > 0.3)

    def placed(self, owners: pd.Index, is_empty: Flags, timezone: str | None) -> pd.Index:
        """The times, in UTC if their zone is known, and NaT in the rows to leave out.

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
        self, times: pd.DatetimeIndex, owners: pd.Index, is_empty: Flags, timezone: str | None
    ) -> pd.DatetimeIndex:
        body, place = self.body, self.columns.first
        zone = None if timezone is None else _zone(timezone)
        if times.tz is not None:
            return times
        readings = pd.MultiIndex.from_arrays([times, owners])
        if zone is None:
            twice = _clock_went_back(times, readings.duplicated(keep=False))
            if twice.any() and self.into_day_h is None:
                days = times[twice].strftime("%Y-%m-%d").unique()
                warn(
                    f"{body.source}: the clock goes back on {listing(days)}, and the hour that "
                    "comes twice is left out; give --timezone to keep it."
                )
                return pd.DatetimeIndex(times.where(~twice))
            return times
        if states_utc(body, place):
            if zone.key != "UTC":
                warn(f"{body.source} says that its times are in UTC, so {zone.key} plays no part.")
            return times.tz_localize("UTC")
        counted = self._on_odd_days(times, zone)
        summer = ~readings.duplicated(keep="first" if times[0] <= times[-1] else "last")
        placed = times.tz_localize(zone, ambiguous=summer, nonexistent="NaT").tz_convert("UTC")
        placed = pd.DatetimeIndex(placed.where(counted.isna(), counted))
        complaint = f"the clocks of {timezone} skip this time; check the time zone"
        body.refuse(np.asarray(placed.isna()) & ~is_empty, place, complaint)
        return placed

    def _on_odd_days(self, times: pd.DatetimeIndex, zone: ZoneInfo) -> pd.DatetimeIndex:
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
    body: Body, columns: TimeColumns, day_first: bool | None, step_h: float | None
) -> Timeline:
    if not columns.has_dates:
        return Timeline(body, columns, elapsed(body, columns.used.get("count"), step_h))
    dates = read_dates(body, columns.used, day_first)
    if columns.used.keys().isdisjoint(("hour", "minute", "period")):
        return Timeline(body, columns, dates)
    into_day_h = hours_into_day(body, columns.used, dates, step_h)
    return Timeline(body, columns, dates + _duration(into_day_h), into_day_h)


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


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError, TypeError):
        raise InputError(f"'{name}' is not a time zone; name one as in Europe/Berlin.") from None
