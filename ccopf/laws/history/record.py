"""The user's tables of past errors or output, checked and put on one time axis."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ccopf.core.arguments import format_hours
from ccopf.core.arrays import Flags, Floats, Ints
from ccopf.core.notes import listing, warn
from ccopf.errors import InputError
from ccopf.grid.farm_values import are_codes, gaps_note
from ccopf.grid.labels import find, with_kind

# Times that differ by less than this share of a step are the same.
SAME_TIME = 1e-3
_HOUR = pd.Timedelta(hours=1)
NEVER_CHANGES = (
    "The history never changes, so it shows nothing of how large errors can be; check its "
    "columns, or give another."
)


@dataclass(frozen=True, eq=False)
class Record:
    """The complete rows of a table (rows × sites, in MW), in the order of time.

    The errors are `values_mw` themselves or, if they `are_levels`, their changes. `output_mw` is
    the output behind them, if known. `hours` count from `start`; without times they are None.
    """

    sites: pd.Index
    values_mw: Floats
    are_levels: bool = False
    output_mw: Floats | None = None
    hours: Floats | None = None
    start: pd.Timestamp | pd.Timedelta | None = None
    step_h: float = np.nan
    notes: tuple[str, ...] = ()
    # So many of the last columns were not observed: they are other sites, as plain injections.
    simulated: int = 0

    def __len__(self) -> int:
        return len(self.values_mw)

    def __getitem__(self, rows: Flags) -> "Record":
        return replace(
            self,
            values_mw=self.values_mw[rows],
            output_mw=None if self.output_mw is None else self.output_mw[rows],
            hours=None if self.hours is None else self.hours[rows],
        )

    @cached_property
    def runs(self) -> Ints:
        """For each row, the number of gaps before it. No path may cross one."""
        assert self.hours is not None
        steps = np.diff(self.hours, prepend=self.hours[:1] - self.step_h) / self.step_h
        return np.cumsum(np.abs(steps - 1) > SAME_TIME)

    @cached_property
    def steps_since_gap(self) -> Ints:
        """For each row, how many rows lead up to it without a gap."""
        return np.arange(len(self)) - np.searchsorted(self.runs, self.runs)

    @property
    def observed(self) -> slice:
        """The columns that the user gave."""
        return slice(len(self.sites) - self.simulated)

    @cached_property
    def never_changes(self) -> bool:
        return not np.ptp(self.values_mw[:, self.observed], axis=0).any()

    def times(self) -> pd.Index:
        """For messages: each row's time or, without times, its number."""
        if self.hours is None or self.start is None:
            return "row " + pd.RangeIndex(1, len(self) + 1).astype(str)
        return pd.Index(self.start + pd.to_timedelta(self.hours, unit="h").round("s"))

    def tables(self) -> dict[str, Floats]:
        """The values that the user gave, by what a message calls them."""
        if self.output_mw is None:
            return {"the errors": self.values_mw}
        if self.are_levels:
            return {"the output": self.output_mw}
        return {"the output": self.output_mw, "the forecast": self.output_mw - self.values_mw}

    def steps_in(self, horizon_h: float) -> int:
        steps = horizon_h / self.step_h
        if round(steps) < 1 or abs(steps - round(steps)) > SAME_TIME * steps:
            nearest = format_hours(max(round(steps), 1) * self.step_h)
            raise InputError(
                f"The history has a row every {format_hours(self.step_h)}, so it shows no errors "
                f"over {format_hours(horizon_h)}; use a multiple of that, as in --horizon "
                f"{nearest}."
            )
        return round(steps)


def record_of_errors(errors_mw: pd.DataFrame) -> Record:
    table = _numbers(errors_mw, "the errors")
    is_timed = isinstance(table.index, pd.DatetimeIndex | pd.TimedeltaIndex)
    # Errors from several forecasts may share a time. They then count as rows in their order.
    if is_timed and len(table) > 1 and table.index.is_unique and not table.index.hasnans:
        return _complete(_timed(table.sort_index()), "the errors")
    return _complete(Record(table.columns, table.to_numpy()), "the errors")


def record_of_output(output_mw: pd.DataFrame, forecast_mw: pd.DataFrame | None) -> Record:
    output = _in_order(output_mw, "the output")
    record = replace(_timed(output), output_mw=output.to_numpy(), are_levels=forecast_mw is None)
    if forecast_mw is None:
        return _complete(record, "the output")
    forecast, notes = _forecast_beside(output, _in_order(forecast_mw, "the forecast"))
    record = replace(record, values_mw=record.values_mw - forecast, notes=notes)
    return _complete(record, "the output and its forecast")


def _forecast_beside(
    output: pd.DataFrame, forecast: pd.DataFrame
) -> tuple[Floats, tuple[str, ...]]:
    """For each row of the output, the forecast whose period it is in; NaN if there is none."""
    columns = find(forecast.columns, output.columns)
    if (columns < 0).any() or len(forecast.columns) > len(columns):
        odd = [
            *output.columns[columns < 0],
            *forecast.columns.delete(columns[columns >= 0].tolist()),
        ]
        raise InputError(
            f"The output and the forecast differ on column {listing(odd)}; give both for "
            "every site."
        )
    try:
        at = np.asarray((output.index - forecast.index[0]) / _HOUR, dtype=float)
    except TypeError:
        raise InputError(
            "The times of the output and of the forecast cannot be compared; give both with dates, "
            "and the time zone of one that states none with --timezone."
        ) from None
    own, step_h = _timed(forecast), _timed(output).step_h
    assert own.hours is not None
    row = np.searchsorted(own.hours, at + SAME_TIME * step_h) - 1
    is_covered = (row >= 0) & (at - own.hours[row] < own.step_h * (1 - SAME_TIME))
    values = np.where(is_covered[:, None], own.values_mw[row][:, columns], np.nan)
    if abs(own.step_h / step_h - 1) < SAME_TIME:
        return values, ()
    if own.step_h < step_h:
        raise InputError(
            f"The forecast has a row every {format_hours(own.step_h)}, more often than the output; "
            "average it over the output's steps first."
        )
    return values, (
        f"Each forecast is taken to hold for {format_hours(own.step_h)} from its time.",
    )


def _numbers(table: pd.DataFrame, name: str) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"Expected {name} as a DataFrame with a column for each site, not "
            f"{type(table).__name__}; ccopf.read_series reads one from a file."
        )
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()]
        raise InputError(f"There are two columns for bus {listing(repeated)} in {name}; keep one.")
    numeric = table.dtypes.map(pd.api.types.is_any_real_numeric_dtype).to_numpy(dtype=bool)
    if not numeric.all():
        raise InputError(
            f"Column {listing(table.columns[~numeric])} of {name} does not hold numbers; give "
            "one column of MW for each bus, and keep times in the index."
        )
    values = table.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if np.isinf(values).any():
        columns = table.columns[np.isinf(values).any(axis=0)]
        raise InputError(f"A value of {name} is infinite at bus {listing(columns)}; fix it.")
    if (is_code := are_codes(values)).any():
        warn(gaps_note(values, is_code, table.index, table.columns))
        values[is_code] = np.nan
    if len(values) and (is_empty := np.isnan(values).all(axis=0)).any():
        raise InputError(
            f"Column {listing(table.columns[is_empty])} of {name} has no values; remove it, or "
            "pick the others with --columns."
        )
    return pd.DataFrame(values, table.index, with_kind(table.columns).rename("bus"))


def _in_order(table: pd.DataFrame, name: str) -> pd.DataFrame:
    table = _numbers(table, name)
    times = table.index
    if (
        not isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex)
        or times.hasnans
        or len(times) < 2
    ):
        raise InputError(
            f"Every row of {name} needs a time in the index, and there must be two or more; "
            "ccopf.read_series gives that."
        )
    if times.has_duplicates:
        raise InputError(
            f"The time {listing(times[times.duplicated()], 1)} has two rows in {name}; keep one, "
            "or name the time zone if the clocks changed then."
        )
    return table.sort_index()


def _timed(table: pd.DataFrame) -> Record:
    """The step is the commonest distance between rows."""
    times = table.index
    step = pd.Series(times[1:] - times[:-1]).mode().iloc[0]
    hours = np.asarray((times - times[0]) / _HOUR, dtype=float)
    return Record(table.columns, table.to_numpy(), hours=hours, start=times[0], step_h=step / _HOUR)


def _complete(record: Record, name: str) -> Record:
    is_complete = np.asarray(~np.isnan(record.values_mw).any(axis=1))
    if not record.values_mw[is_complete].size:
        raise InputError(
            f"There is no complete row in {name}; give observations in rows and buses in columns."
        )
    if not (record.are_levels or record.values_mw[is_complete].any()):
        raise InputError(
            f"The errors are all 0 in {name}, so they show no risk; check the columns. If output "
            "and forecast share a file, pick them with --columns and --forecast-columns."
        )
    if is_complete.all():
        return record
    gaps = f"{(~is_complete).sum():,} of {len(record):,} rows of {name} have gaps and are left out."
    return replace(record[is_complete], notes=(*record.notes, gaps))
