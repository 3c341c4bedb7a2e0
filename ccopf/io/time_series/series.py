"""Time series by bus: a column for each bus, or a row for each time and bus."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from ccopf.core.arguments import check_number, format_hours
from ccopf.core.calls import public_call
from ccopf.core.clock import as_zone
from ccopf.core.notes import listing, warn
from ccopf.errors import InputError
from ccopf.grid.labels import Label
from ccopf.io.spreadsheets.numbers import (
    shown_mark,
    split_unit,
)
from ccopf.io.spreadsheets.sheet import Body
from ccopf.io.text import FilePath
from ccopf.io.time_series.columns import (
    IsKnown,
    Picker,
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
from ccopf.io.time_series.quantities import (
    UNITS,
    Quantity,
    factors,
    holds,
    read_values,
    refuse_other_units,
)
from ccopf.io.time_series.time_columns import find_time_columns
from ccopf.io.time_series.timeline import intervals_h, read_timeline


@dataclass(frozen=True)
class Reading:
    """How to read a table; see `read_series`.

    No column that `is_known` to the grid is left out unasked. With `keeps_repeated_hour`, times
    without a zone keep the hour that comes twice, in its order.
    """

    quantity: Quantity = "power"
    day_first: bool | None = None
    timezone: str | None = None
    step_h: float | None = None
    decimal: str | None = None
    is_known: IsKnown | None = None
    keeps_repeated_hour: bool = False


@public_call
def read_series(
    path: FilePath,
    *,
    day_first: bool | None = None,
    timezone: str | None = None,
    step_h: float | None = None,
    columns: Iterable[Any] | Mapping[Any, Any] | None = None,
    decimal: str | None = None,
    quantity: Literal["power", "price", "rating"] = "power",
) -> pd.DataFrame:
    """Read time series, with a column for each bus or a row for each time and bus.

    Args:
        path: A CSV or xlsx file. The name "rts-gmlc" gives that bundled grid's year of wind.
        day_first: Whether a date such as 01/02/2024 starts with its day, where the file does not
            show it.
        timezone: The zone, such as "Europe/Berlin", of the index, and of times for which the
            file states none. By default the index is in the file's own zone, if it has one.
        step_h: The hours between rows, where the file does not show them. It resamples nothing.
        columns: The series to read, by their names or by words that only one name has. A mapping
            such as {"Wind Onshore": 6} renames them too. By default all of `quantity` are read.
        decimal: The decimal mark, "." or ",", which settles numbers such as 1.234.
        quantity: What the table holds. Only that quantity's units are taken.

    Returns:
        Values in MW, or prices per MWh, with a column for each bus, indexed by time in order. A
        gap is NaN, and so is a code such as -999 among values of power.

    Raises:
        InputError: The file cannot be read, its times, units or numbers can be read in more than
            one way, or an entry of `columns` does not match exactly one series.
    """
    if quantity not in UNITS:
        raise InputError(f"The quantity is {quantity!r}; choose among {listing(UNITS)}.")
    step_h = None if step_h is None else check_number(step_h, "The step")
    reading, picker = (
        Reading(quantity, day_first, timezone, step_h, decimal),
        Picker(as_picks(columns)),
    )
    return read_table(path, reading, picker, is_only=True)


def read_table(
    path: FilePath, reading: Reading, picker: Picker, *, is_only: bool = False
) -> pd.DataFrame:
    """If this table `is_only` one for the `picker`, it must have all of the picks."""
    layout, step_h = open_series(path), reading.step_h
    body, source = layout.body, layout.body.source
    zone = None if reading.timezone is None else as_zone(reading.timezone)

    clock = find_time_columns(body, body.filled_columns())
    places = [
        at for at in body.filled_columns() if not (at in clock.places or body.counts_rows(at))
    ]
    texts = [at for at in places if holds_text(body, at)]
    numeric = [at for at in places if at not in texts]
    _settle_mark(body, numeric + clock.with_fractions, reading.decimal)
    timeline = read_timeline(layout, clock, reading.day_first, step_h, zone)
    roles = sort_columns(body, places, texts, timeline)
    owners = sites_of_rows(body, roles.sites)
    sites = list(owners.unique()) if roles.sites else []
    offers = ([*names, *sites] for names in _spellings(roles.values))
    picks = picker.take(source, reading.is_known, *offers)
    if is_only:
        picker.refuse_unused()
    chosen, picks = _choose(body, roles, picks, reading.quantity)
    refuse_other_units(chosen, reading.quantity, layout.prose, source)

    values = read_values(body, chosen, reading.quantity)
    is_local = reading.keeps_repeated_hour and not (zone or timeline.zones)
    timeline = timeline.on_changing_clock(owners) if is_local else timeline
    times = timeline.placed(owners, np.asarray(np.isnan(values).all(axis=1)), zone).rename("time")
    kept = np.asarray(times.notna())
    frame = pd.DataFrame(values * factors(chosen, reading.quantity, times, step_h, source), times)
    if roles.sites:
        frame = _by_site(frame[kept], owners[kept], picks, source)
    else:
        names = [column.name for column in chosen] if picks else column_labels(body, chosen)
        frame = frame[kept].set_axis(names, axis=1)
    if not picks:
        frame = without_total_columns(_without_empty(frame, chosen, source), source)
    if reading.is_known:
        offered = sites or [split_unit(body.headers[at])[0] for at in places]
        _mind_left_out(filter(reading.is_known, offered), frame, bool(picks), reading, source)
    frame = renamed(frame, list(picks.values()), source) if picks else frame
    is_by_generator = bool(roles.sites) and body.headers[roles.sites[0]].lower().startswith("gen")
    kind = "generator" if is_by_generator and not any(picks.values()) else "bus"
    frame = frame.sort_index().rename_axis(columns=kind)
    if step_h is not None and "period" not in clock.used and clock.has_dates:
        _warn_of_other_step(frame.index, step_h, source)
    return frame.tz_localize(None) if is_local and timeline.zones else frame


def _mind_left_out(
    known: Iterable[Label], frame: pd.DataFrame, are_picked: bool, reading: Reading, source: str
) -> None:
    lost = quoted(name for name in known if str(name) not in frame.columns.astype(str))
    if lost and are_picked:
        warn(f"{source}: column {lost} is not among --columns, and is left out.")
    elif lost:
        raise InputError(
            f"{source}: column {lost} is named after a part of the grid, but holds no "
            f"{reading.quantity} in a unit such as {UNITS[reading.quantity][1]}; correct it, or "
            "pick the others with --columns."
        )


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


def _choose(
    body: Body, roles: Roles, picks: Picks, quantity: Quantity
) -> tuple[list[ValueColumn], Picks]:
    """The columns of values to read, and the picks that name the columns of the result."""
    offered, source = roles.values, body.source
    if not roles.sites:
        chosen = [_picked(pick, offered, quantity, source) for pick in picks]
        return chosen or _all_of(quantity, body, roles), picks
    chosen, picks = _the_value(offered, picks, source)
    chosen = chosen or _all_of(quantity, body, roles)
    if len(chosen) > 1:
        raise InputError(
            f"{source} has several values for each time and site; pick one with --columns "
            f"(columns in Python) among {quoted(column.name for column in chosen)}."
        )
    return chosen, picks


def _picked(
    pick: Label, offered: list[ValueColumn], quantity: Quantity, source: str
) -> ValueColumn:
    """A name may head both a power and a price."""
    found = [offered[at] for at in matching(pick, *_spellings(offered))]
    found = [column for column in found if holds(column, quantity)] or found
    return found[the_one(pick, source, *_spellings(found))]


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


def _all_of(quantity: Quantity, body: Body, roles: Roles) -> list[ValueColumn]:
    """The columns to read when none is picked. A warning names all the others."""
    chosen = [column for column in roles.values if holds(column, quantity)]
    others = [column for column in roles.values if column not in chosen]
    if not chosen:
        refuse_other_units(others, quantity, (), body.source)
        raise InputError(
            f"{body.source}: by its name, {quoted(column.name for column in others)} holds no "
            f"{quantity}; if it does, pick it with --columns (columns in Python)."
        )
    of_others = [column.place for column in others], f"no {quantity} in a known unit"
    for places, reason in ((roles.spare, "text or further times"), of_others):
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
