"""The steps of a replay: when each decision is made, what is known then, and what happens."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ccopf.core.arrays import Flags, Floats, Ints
from ccopf.core.notes import warn
from ccopf.errors import InputError
from ccopf.grid.alignment import span_of
from ccopf.grid.network import Network
from ccopf.grid.periods import Periods
from ccopf.grid.timetable import periods_of
from ccopf.io.bundled import WITH_WIND
from ccopf.laws.history.law import History

_HOUR = pd.Timedelta(hours=1)


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each step is decided at one of the history's `rows`, in one of the `periods`.

    The history's output is what happens. Without a forecast, a step expects the output to stay as
    it is, and sees the rows after its own up to the horizon. With one, each row holds from its
    time, so a step sees its own row and those before the horizon.
    """

    periods: Periods
    history: History
    horizon_h: float
    rows: Ints
    period: Ints

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def times(self) -> pd.Index:
        return self.history.record.times()[self.rows].rename("time")

    @cached_property
    def hours(self) -> Floats:
        """Each step's time, from the first."""
        hours = self.history.record.hours
        assert hours is not None
        return np.asarray(hours[self.rows] - hours[self.rows[0]])

    @cached_property
    def days(self) -> Ints:
        """For each step, the number of its day. The history grows by a day at a time."""
        return np.asarray((self.hours + 1e-6) // 24, dtype=int)

    @cached_property
    def length(self) -> int:
        """A step's length in rows."""
        return self.history.record.steps_in(self.horizon_h)

    def errors_mw(self, step: int) -> Floats:
        """Rows × sites, from the decision on. All but the first are the ones that count."""
        record, row = self.history.record, self.rows[step]
        if record.are_levels:
            return np.asarray(record.values_mw[row : row + self.length + 1] - record.values_mw[row])
        assert record.output_mw is not None
        rows = np.append(row, np.arange(row, row + self.length))
        errors_mw = record.output_mw[rows] - (record.output_mw[row] - record.values_mw[row])
        return np.asarray(errors_mw)

    def expected_mw(self, step: int) -> Floats:
        """By site: the output now, or the forecast."""
        record, row = self.history.record, self.rows[step]
        assert record.output_mw is not None
        return np.asarray(
            record.output_mw[row] - (0 if record.are_levels else record.values_mw[row])
        )

    def network(self, period: Network, step: int) -> Network:
        """The network of the step's period, with the power that its farms are expected to have."""
        farms, units = self.history.farms(period), period.generators
        is_told = farms.site < self.history.record.observed.stop
        own, site = farms.generators[is_told], farms.site[is_told]
        least_mw, most_mw = units.min_mw.copy(), units.max_mw.copy()
        most_mw[own] = np.maximum(self.expected_mw(step), 0)[site] * farms.weights[is_told]
        must_run = ~farms.takes_cap[site]
        least_mw[own] = np.where(must_run, most_mw[own], np.minimum(least_mw[own], most_mw[own]))
        return period.varied(generators=replace(units, min_mw=least_mw, max_mw=most_mw))

    def past(self, step: int) -> Flags:
        """The rows that are known when the step's day begins."""
        first = self.rows[np.searchsorted(self.days, self.days[step])]
        record = self.history.record
        return np.asarray(np.arange(len(record)) < first + record.are_levels)


def timeline_of(
    periods: Periods, history: History, horizon_h: float, start: object, end: object
) -> Timeline:
    """Without a `start`, the steps begin half way through the history."""
    record, times = history.record, history.record.times()
    length, span = record.steps_in(horizon_h), span_of(times, start, end)
    first = span.stop // 2 if start is None else span.start
    assert record.hours is not None
    since = np.round((record.hours[first : span.stop] - record.hours[first]) / record.step_h)
    rows = first + np.flatnonzero(since % length == 0)
    periods, period = _periods_at(periods, times[rows])
    last = np.minimum(rows + length - (not record.are_levels), len(record) - 1)
    is_whole = record.steps_since_gap[last] >= length - (not record.are_levels)
    is_whole &= last - rows == length - (not record.are_levels)
    if not (is_whole & (period >= 0)).any():
        raise InputError(
            f"No step from {times[first]} to {times[span.stop - 1]} has both the history's output "
            "and the grid's series; choose another span with --from and --to."
        )
    if len(outside := times[rows[period < 0]]):
        warn(
            f"{len(outside):,} steps, from {outside[0]} on, lie outside the grid's series and are "
            "left out."
        )
    if lost := int(since[-1] // length + 1 - len(rows) + (~is_whole[:-1]).sum()):
        warn(f"{lost:,} steps fall in gaps of the history, and are left out.")
    is_kept = is_whole & (period >= 0)
    return Timeline(periods, history, horizon_h, rows[is_kept], period[is_kept])


def _periods_at(periods: Periods, times: pd.Index) -> tuple[Periods, Ints]:
    """For each time its period, or −1. A time without a zone is on the clock of the other."""
    own = periods.times
    if len(periods) == 1 and not isinstance(own, pd.DatetimeIndex):
        return periods, np.zeros(len(times), dtype=int)
    if not (isinstance(own, pd.DatetimeIndex) and isinstance(times, pd.DatetimeIndex)):
        raise InputError(
            "A replay matches the history to the grid's series by date; give both dates."
        )
    if (own.tz is None) != (times.tz is None):
        own, times = own.tz_localize(None), times.tz_localize(None)
    starts_h, at_h = (np.asarray((each - own[0]) / _HOUR) for each in (own, times))
    period = np.searchsorted(starts_h, at_h + 1e-6) - 1
    period[at_h >= starts_h[period] + periods.hours[period] - 1e-6] = -1
    if (period < 0).all() and periods.grid.name in WITH_WIND:
        warn("The history lies outside the bundled year, so loads stay as the grid has them.")
        return periods_of(periods.grid, {}), np.zeros(len(times), dtype=int)
    return periods, period
