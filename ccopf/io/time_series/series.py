"""Time series in MW by bus: a column for each bus, or a row for each time and bus."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ccopf.core.arguments import check_number, format_hours
from ccopf.core.arrays import Floats
from ccopf.core.calls import public_call
from ccopf.core.clock import as_zone
from ccopf.core.notes import warn
from ccopf.errors import InputError
from ccopf.io.spreadsheets.numbers import (
    foreign_unit_in,
    shown_mark,
)
from ccopf.io.spreadsheets.sheet import Body, Rows
from ccopf.io.text import FilePath
from ccopf.io.time_series.columns import (
    Picks,
    Roles,
    ValueColumn,
    as_picks,
    column_labels,
    holds_text,
    matching,
    quoted,
    renamed,
    sites_of_rows,
    sort_columns,
    the_one,
    without_total_columns,
)
from ccopf.io.time_series.layout import open_series
from ccopf.io.time_series.time_columns import find_time_columns
from ccopf.io.time_series.timeline import intervals_h, one_interval_h, read_timeline


def refuse_other_units(columns: Sequence[ValueColumn], prose: Rows, source: str) -> None:
    """Refuse a unit that is no power, and one that only a title or a footer states."""
    for column in columns:
        if column.unit and column.unit.mega is None:
            raise InputError(
                f"{source}: column '{column.header}' is in {column.unit.text}, which cannot be "
                "converted as it stands; end the header in the values' unit of power or energy, "
                "such as [MW] or [MWh]."
            )
    bare = next((column for column in columns if column.unit is None), None)
    for line in (" ".join(filter(None, row)) for row in prose):
        if bare and (unit := foreign_unit_in(line)):
            raise InputError(
                f"{source}: the line '{line[:60]}' speaks of {unit}, and the columns state no "
                f"unit; add theirs to the headers, as in '{bare.header} [{unit}]', or delete that "
                "line if they are in MW."
            )


def read_values(body: Body, columns: Sequence[ValueColumn]) -> Floats:
    """Rows × columns, as written."""
    values = np.empty((len(body.row_numbers), len(columns)))
    for at, column in enumerate(columns):
        own = column.unit.text.lower() if column.unit else "mw"
        values[:, at] = body.numbers(column.place, own, gaps=True)
        body.refuse(np.isinf(values[:, at]), column.place, "'{}' is not finite; leave a gap empty")
    return values


def factors_to_mw(
    columns: Sequence[ValueColumn], times: pd.Index, step_h: float | None, source: str
) -> Floats:
    """For each column, the MW in one of its units. An energy is spread over its interval."""
    factors, said = np.ones(len(columns)), {}
    for at, column in enumerate(columns):
        if (unit := column.unit) and unit.mega and (unit.is_energy or unit.mega != 1):
            if unit.is_energy and not step_h:
                step_h = one_interval_h(times, f"{source} holds energies")
            hours = step_h if unit.is_energy and step_h else 1.0
            factors[at] = unit.mega / hours
            written = f"{unit.text} per {format_hours(hours)}" if unit.is_energy else unit.text
            said[written] = factors[at]
    for written, factor in said.items():
        warn(f"{source}: values in {written} are multiplied by {factor:g} to give MW.")
    return factors


@public_call
def read_series(
    path: FilePath,
    *,
    day_first: bool | None = None,
    timezone: str | None = None,
    step_h: float | None = None,
    columns: Iterable[Any] | Mapping[Any, Any] | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read time series of power, with a column for each bus or a row for each time and bus.

    Args:
        path: A CSV or xlsx file. The name "rts-gmlc" gives that bundled grid's year of wind.
        day_first: Whether a date such as 01/02/2024 starts with its day, where the file does not
            show it.
        timezone: The zone, such as "Europe/Berlin", of the index, and of times for which the
            file states none. By default the index is in the file's own zone, if it has one.
        step_h: The hours between rows, where the file does not show them. It resamples nothing.
        columns: The series to read, by their names or by words that only one name has. A mapping
            such as {"Wind Onshore": 6} renames them too. By default all series of power are read.
        decimal: The decimal mark, "." or ",", which settles numbers such as 1.234.

    Returns:
        Values in MW with a column for each bus, indexed by time in order. A gap is NaN.

    Raises:
        InputError: The file cannot be read, its times, units or numbers can be read in more than
            one way, or an entry of `columns` does not match exactly one series.
    """
    picks = as_picks(columns)
    step_h = None if step_h is None else check_number(step_h, "The step")
    layout = open_series(path)
    body, source = layout.body, layout.body.source

    clock = find_time_columns(body, body.filled_columns())
    timed, zone = clock.places, None if timezone is None else as_zone(timezone)
    places = [at for at in body.filled_columns() if at not in timed and not body.counts_rows(at)]
    texts = [at for at in places if holds_text(body, at)]
    _settle_mark(body, [at for at in places if at not in texts] + clock.with_fractions, decimal)
    timeline = read_timeline(layout, clock, day_first, step_h, zone)
    roles = sort_columns(body, places, texts, timeline)
    chosen, picks = _choose(body, roles, picks)
    refuse_other_units(chosen, layout.prose, source)

    values = read_values(body, chosen)
    owners = sites_of_rows(body, roles.sites)
    is_empty = np.asarray(np.isnan(values).all(axis=1))
    times = timeline.placed(owners, is_empty, zone).rename("time")
    kept = np.asarray(times.notna())
    frame = pd.DataFrame(values * factors_to_mw(chosen, times, step_h, source), times)[kept]
    if roles.sites:
        frame = _by_site(frame, owners[kept], picks, source)
    else:
        names = [column.name for column in chosen] if picks else column_labels(body, chosen)
        frame = frame.set_axis(names, axis=1)
    if picks:
        frame = renamed(frame, list(picks.values()), source)
    else:
        frame = without_total_columns(_without_empty(frame, chosen, source), source)
    frame = frame.sort_index().rename_axis(columns="bus")
    if step_h is not None and "period" not in clock.used and clock.has_dates:
        _warn_of_other_step(frame.index, step_h, source)
    return frame


def _settle_mark(body: Body, places: list[int], decimal: str | None) -> None:
    body.settle_mark(places)
    body.mark_advice = (
        "give the decimal mark with --decimal comma or --decimal point (decimal in Python)"
    )
    if decimal is None:
        return
    if decimal not in (".", ","):
        raise InputError(f"The decimal mark is {decimal!r}; give '.' or ','.")
    complaint = f"'{{}}' does not have the decimal mark '{decimal}'; correct it, or --decimal"
    for at in places if body.mark != decimal else ():
        other = {cell for cell in set(body.columns[at]) if shown_mark(cell) not in (None, decimal)}
        body.refuse(np.array([cell in other for cell in body.columns[at]]), at, complaint)
    body.mark = "." if decimal == "." else ","


def _choose(body: Body, roles: Roles, picks: Picks) -> tuple[list[ValueColumn], Picks]:
    """The columns of values to read, and the picks that name the columns of the result."""
    offered, source = roles.values, body.source
    if not roles.sites:
        chosen = [offered[the_one(pick, source, *_spellings(offered))] for pick in picks]
        return chosen or _all_of_power(body, offered, roles.spare), picks
    chosen, picks = _the_value(offered, picks, source)
    chosen = chosen or _all_of_power(body, offered, roles.spare)
    if len(chosen) > 1:
        raise InputError(
            f"{source} has several values for each time and site; pick one with --columns "
            f"(columns in Python) among {quoted(column.name for column in chosen)}."
        )
    return chosen, picks


def _by_site(frame: pd.DataFrame, owners: pd.Index, picks: Picks, source: str) -> pd.DataFrame:
    sites = owners.unique()
    if picks:
        sites = sites[[the_one(pick, source, list(sites)) for pick in picks]]
    return frame.assign(bus=owners).pivot(columns="bus", values=0).reindex(columns=sites)


def _spellings(columns: list[ValueColumn]) -> tuple[list[str], list[str]]:
    return [column.header for column in columns], [column.name for column in columns]


def _the_value(
    offered: list[ValueColumn], picks: Picks, source: str
) -> tuple[list[ValueColumn], Picks]:
    """With a row for each site: the columns of values that are picked, and the picks of sites."""
    of_values = [pick for pick in picks if matching(pick, *_spellings(offered))]
    for pick in of_values:
        if picks[pick] is not None:
            raise InputError(
                f"{source}: '{pick}' holds the values of several sites; pick it without a new "
                "name, and rename the sites."
            )
    chosen = [offered[the_one(pick, source, *_spellings(offered))] for pick in of_values]
    return chosen, {pick: name for pick, name in picks.items() if pick not in of_values}


def _all_of_power(body: Body, offered: list[ValueColumn], spare: list[int]) -> list[ValueColumn]:
    """The columns to read when none is picked. A warning names all the others."""
    chosen = [column for column in offered if column.is_power] or offered
    others = [column.place for column in offered if column not in chosen]
    for places, reason in ((spare, "text or further times"), (others, "no power in a known unit")):
        if places:
            names = quoted(body.headers[at] or at + 1 for at in sorted(places))
            warn(f"{body.source}: column {names} holds {reason}, and is left out.")
    return chosen


def _without_empty(frame: pd.DataFrame, chosen: list[ValueColumn], source: str) -> pd.DataFrame:
    """Portals, which state units, list every kind of plant, whether or not an area has any."""
    empty = frame.columns[frame.isna().all().to_numpy()]
    if not all(column.unit for column in chosen) or len(empty) in (0, frame.shape[1]):
        return frame
    warn(f"{source}: {quoted(empty)} has no values, and is left out.")
    return frame.drop(columns=empty)


def _warn_of_other_step(times: pd.Index, step_h: float, source: str) -> None:
    if len(times) > 1:
        own_h = float(np.median(intervals_h(times)))
        if not np.isclose(own_h, step_h, rtol=0.05):
            warn(
                f"{source} has times of its own, {format_hours(own_h)} apart; the step of "
                f"{format_hours(step_h)} does not resample them."
            )
