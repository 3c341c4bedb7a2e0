"""Tables by time on one clock: the periods that they make, and each table's row in each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ccopf.core.arguments import format_hours
from ccopf.core.arrays import Floats, Ints
from ccopf.core.clock import changing_clock, moments_of, typed_moment
from ccopf.core.notes import warn
from ccopf.errors import InputError
from ccopf.grid.labels import find, with_kind

_HOUR = pd.Timedelta(hours=1)
# Steps within this factor of each other are alike, as are days of 23 and 25 hours, or months.
_ALIKE = 1.25
_A_SECOND_H = 1 / 3600


@dataclass(frozen=True, eq=False)
class Aligned:
    """The periods in a span. `steps_h` are the times from the start of the period before."""

    times: pd.Index
    hours: Floats
    steps_h: Floats
    tables: dict[str, pd.DataFrame]


def aligned(tables: Mapping[str, pd.DataFrame], start: object, end: object) -> Aligned:
    """A period starts at each time of any table, and every table must have a row that covers it."""
    tables = dict(zip(tables, in_one_zone(list(tables.items())), strict=True))
    first = next(iter(tables.values())).index
    if not _is_timed(first):
        return _by_rows(tables, start, end)
    is_local = isinstance(first, pd.DatetimeIndex) and first.tz is None
    if is_local:
        tables = _through_clock_changes(tables)
    times = _all_times(tables)
    span = span_of(times, start, end)
    starts_h, ends_h, rows = _hours(times, times[0]), np.full(len(times), np.inf), {}
    for name, table in tables.items():
        rows[name], own_ends_h = _rows_covering(table.index, times[span], times[0], name)
        ends_h[span] = np.minimum(ends_h[span], own_ends_h)
    ends_h = np.minimum(ends_h, np.append(starts_h[1:], np.inf))
    hours = _rounded((ends_h - starts_h)[span])
    if (is_gap := np.diff(starts_h[span]) > hours[:-1] + _A_SECOND_H).any():
        before, after = times[span][is_gap.argmax() :][:2]
        raise InputError(
            f"The tables have a gap between {before} and {after}; fill it in, or schedule each "
            "side by itself with --from and --to. If the clocks changed then, give --timezone."
        )
    if np.ptp(hours) > 1e-9:
        shortest, longest = format_hours(hours.min()), format_hours(hours.max())
        warn(f"Each period lasts until the next time in the tables: from {shortest} to {longest}.")
    steps_h = np.append(hours[0], _rounded(np.diff(starts_h)))[span]
    shown: Any = times[span]
    shown = shown.tz_localize(None) if is_local else shown
    taken = {name: table.iloc[rows[name]].set_axis(shown) for name, table in tables.items()}
    return Aligned(shown, hours, steps_h, taken)


def _through_clock_changes(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Dates without a zone that skip or repeat an hour get a zone that does the same."""
    readings = {name: pd.DatetimeIndex(table.index) for name, table in tables.items()}
    clock = next(filter(None, map(changing_clock, readings.values())), None)
    if clock is None:
        return tables
    warn("The tables skip or repeat an hour as clocks do, so that day has 23 or 25 hours.")
    placed = {}
    for name, times in readings.items():
        moments = moments_of(times, clock, ~times.duplicated())
        if moments.hasnans:
            raise InputError(
                f"{name} has a row for {times[moments.isna()][0]}, which another table skips as "
                "clocks do; give the tables' zones in their headers."
            )
        placed[name] = tables[name].set_axis(moments.tz_convert(clock))
    return placed


def stacked(tables: Sequence[pd.DataFrame], name: str) -> dict[str, pd.DataFrame]:
    """Several tables for one purpose, by their names. Those with the same columns become one."""
    names = [name] if len(tables) == 1 else [f"table {n + 1} of {name}" for n in range(len(tables))]
    alike: dict[frozenset[object], dict[str, pd.DataFrame]] = {}
    for own, table in zip(names, in_one_zone(list(zip(names, tables, strict=True))), strict=True):
        alike.setdefault(frozenset(table.columns), {})[own] = table
    joined = {}
    for parts in alike.values():
        in_turn = sorted(parts.values(), key=lambda part: part.index[0])
        if any(a.index[-1] >= b.index[0] for a, b in pairwise(in_turn)):
            raise InputError(
                f"{' and '.join(parts)} have the same columns, and overlap in time; keep one."
            )
        joined[next(iter(parts))] = pd.concat(in_turn)
    return joined


def side_by_side(tables: Sequence[pd.DataFrame], name: str) -> pd.DataFrame:
    """Several tables as one, with gaps where one lacks a time of another."""
    parts = [part.set_axis(with_kind(part.columns), axis=1) for part in tables]
    return pd.concat(stacked(parts, name).values(), axis=1, sort=True)


def in_one_zone(tables: Sequence[tuple[str, pd.DataFrame]]) -> list[pd.DataFrame]:
    """The tables, which come with their names, in the zone of the first."""
    for name, table in tables:
        if not isinstance(table, pd.DataFrame) or table.empty:
            raise InputError(f"{name} must be a DataFrame with a row for each time.")
    first, times = tables[0][0], tables[0][1].index
    for name, table in tables:
        if _kind(table.index) != _kind(times):
            raise InputError(
                f"The times of {first} and of {name} cannot be compared: they are {_kind(times)} "
                f"and {_kind(table.index)}; give both dates, and their zone with --timezone."
            )
    zone = getattr(times, "tz", None)
    return [table if zone is None else table.tz_convert(zone) for _, table in tables]


def _kind(times: pd.Index) -> str:
    if isinstance(times, pd.DatetimeIndex):
        return "dates without a zone" if times.tz is None else "dates with a zone"
    return "durations" if _is_timed(times) else "labels"


def _is_timed(times: pd.Index) -> bool:
    return isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex)


def _hours(times: pd.Index, since: Any) -> Floats:
    return np.asarray((times - since) / _HOUR, dtype=float)


def _rounded(hours: Floats) -> Floats:
    """To the millisecond, so that equal steps are equal numbers."""
    return np.round(hours * 3600, 3) / 3600


def _all_times(tables: Mapping[str, pd.DataFrame]) -> pd.Index:
    for name, table in tables.items():
        times = table.index
        is_sorted = times.is_monotonic_increasing or not _is_timed(times)
        if times.has_duplicates or times.hasnans or not is_sorted:
            raise InputError(
                f"The times of {name} must rise from row to row; sort them, each once."
            )
    first, *others = (table.index for table in tables.values())
    if all(map(first.equals, others)):
        return first
    return first.append(others).unique().sort_values()


def _by_rows(tables: Mapping[str, pd.DataFrame], start: object, end: object) -> Aligned:
    first, times = next((name, table.index) for name, table in tables.items())
    for name, table in tables.items():
        if not table.index.equals(times):
            raise InputError(
                f"{first} and {name} differ in their times; give both the same rows, in one order."
            )
    if len(times) > 1:
        warn("The rows of the tables have no times, so each period is taken to last one hour.")
    span = span_of(_all_times(tables), start, end)
    hours = np.ones(len(times))[span]
    return Aligned(times[span], hours, hours, {name: t.iloc[span] for name, t in tables.items()})


def _rows_covering(own: pd.Index, times: pd.Index, since: Any, name: str) -> tuple[Ints, Floats]:
    """For each time, the row that holds then, and the hour at which that row ends."""
    starts_h, wanted_h = _hours(own, since), _hours(times, since)
    rows = np.searchsorted(starts_h, wanted_h, side="right") - 1
    ends_h = (starts_h + _lengths_h(starts_h))[rows]
    if (is_missing := (rows < 0) | (wanted_h > ends_h - _A_SECOND_H / 2)).any():
        raise InputError(
            f"The tables differ in their times: {name} has no row for {times[is_missing][0]}; add "
            "the rows, or pick a span that all tables cover with --from and --to."
        )
    return rows, ends_h


def _lengths_h(starts_h: Floats) -> Floats:
    """A row lasts until the next. The last, and one before a gap, lasts as long as the one before.

    A step above the shortest is a gap, unless three alike follow each other: then the step changes.
    """
    if len(starts_h) == 1:
        return np.ones(1)
    steps = pd.Series(np.diff(starts_h))
    is_even = steps.rolling(3).max() < _ALIKE * steps.rolling(3).min()
    starts_run = is_even.shift(-2, fill_value=False)
    is_step = (steps < _ALIKE * steps.min()) | (starts_run.rolling(3, min_periods=1).max() > 0)
    lengths = steps.where(is_step).ffill().bfill().clip(upper=steps).to_numpy()
    return np.append(lengths, lengths[-1])


def span_of(times: pd.Index, start: object, end: object) -> slice:
    """From `start` to `end`, both included, on the clock of `times`. A date is its whole day."""
    if start is None and end is None:
        return slice(0, len(times))
    known = f"the periods run from {times[0]} to {times[-1]}"
    try:
        first, last = _ends(times, start, end)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        asked = " or ".join(f"'{time}'" for time in (start, end) if time is not None)
        raise InputError(f"{asked} is not a time like the periods'; {known}.") from None
    if first >= last:
        raise InputError(
            f"No period lies from {start or 'the start'} to {end or 'the end'}; {known}."
        )
    return slice(first, last)


def _ends(times: pd.Index, start: object, end: object) -> tuple[int, int]:
    if not isinstance(times, pd.DatetimeIndex):
        asked = [times[0] if start is None else start, times[-1] if end is None else end]
        first, last = (find(times, [label])[0] for label in asked)
        if min(first, last) < 0:
            raise KeyError
        return int(first), int(last) + 1
    bounds: list[Any] = [None, None]
    for side, time in enumerate((start, end)):
        if time is not None:
            moment = typed_moment(time, times.tz)
            if not times.min().normalize() <= moment <= times.max():
                warn(f"The periods run from {times[0]} to {times[-1]}, and do not reach {time}.")
            has_offset = typed_moment(time, None).tz is not None
            bounds[side] = moment.tz_convert(times.tz) if has_offset else str(time)
    first = times.slice_indexer(bounds[0], None).indices(len(times))[0]
    return first, times.slice_indexer(None, bounds[1]).indices(len(times))[1]
