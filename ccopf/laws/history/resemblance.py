"""The past moments that resemble one moment. Errors are large when output has just been moving."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ccopf.core.arguments import format_hours
from ccopf.core.arrays import Flags, Floats, Ints
from ccopf.core.clock import typed_moment
from ccopf.core.notes import listing, warn
from ccopf.errors import InputError, TooFewObservationsError, UnsupportedError
from ccopf.grid.labels import find
from ccopf.grid.network import network_of
from ccopf.grid.periods import Periods
from ccopf.grid.roles import is_renewable
from ccopf.laws.history.record import SAME_TIME, Record
from ccopf.laws.noise import Noise, Situation

# Movement is the mean absolute change over this long, and over `_FEWEST_STEPS` at least.
_RECENT_H, _FEWEST_STEPS = 1.0, 3
# Moments are put in this many equal classes by movement. Classes with fixed edges keep p in the
# calmest and the most restless one; the nearest neighbours of those are too ordinary.
_CLASSES = 5
# The level of output tells less than its movement, so this share of the class is kept.
_NEAR_IN_LEVEL = 0.5


def past_until(record: Record, time: Any) -> Record:
    """The rows up to this time, which must be the last one's."""
    if record.output_mw is None or record.hours is None:
        raise UnsupportedError(
            "Moments are compared by the output before them, which a table of errors lacks; give "
            "past output (--history)."
        )
    hours = _hours_at(record, time)
    past = record[record.hours <= hours + SAME_TIME * record.step_h]
    assert past.hours is not None
    if not len(past) or hours - past.hours[-1] > (1 - SAME_TIME) * record.step_h:
        assert record.start is not None
        first, last = (
            record.start + pd.Timedelta(hours=h).round("s") for h in record.hours[[0, -1]]
        )
        raise InputError(
            f"The history has no output at {time}; name a time from {first} to {last} that is not "
            "in a gap."
        )
    return past


def like_the_last(record: Record) -> Flags:
    """The rows in the last one's fifth by recent movement; of those, the half nearest in level."""
    assert record.output_mw is not None
    steps = max(round(_RECENT_H / record.step_h), _FEWEST_STEPS)
    moved = np.cumsum(np.abs(np.diff(record.output_mw, axis=0, prepend=0.0)).sum(axis=1))
    rows = steps + np.flatnonzero(record.runs[steps:] == record.runs[:-steps])
    if not len(rows) or rows[-1] != len(record) - 1:
        raise InputError(
            f"A moment is told by the {format_hours(steps * record.step_h)} before it, and the "
            "history has a gap there; name a later time."
        )
    movement = (moved[rows] - moved[rows - steps]).round(6)
    edges = np.quantile(movement, np.arange(1, _CLASSES) / _CLASSES)
    rows = rows[np.searchsorted(edges, movement) == np.searchsorted(edges, movement[-1])]
    ranks = pd.Series(record.output_mw[rows].sum(axis=1)).rank().to_numpy()
    distance = np.abs(ranks - ranks[-1])
    is_alike = np.zeros(len(record), dtype=bool)
    is_alike[rows] = distance <= np.quantile(distance, _NEAR_IN_LEVEL)
    return is_alike


def forecast_levels_mw(record: Record, horizon_h: float) -> Floats | None:
    """For each row, the total output that was expected one horizon later; None if that is unknown.

    Without a forecast, output is expected to stay as it is.
    """
    if record.output_mw is None or record.hours is None:
        return None
    if record.are_levels:
        return np.asarray(record.output_mw.sum(axis=1))
    later = np.searchsorted(record.hours, record.hours + horizon_h - SAME_TIME * record.step_h)
    forecast = (record.output_mw - record.values_mw).sum(axis=1)
    return np.asarray(forecast[np.minimum(later, len(record) - 1)].round(6))


def level_edges_mw(levels_mw: Floats) -> Floats:
    """The upper ends of equal classes by level, but the last. No class is empty."""
    edges = np.unique(np.quantile(levels_mw, np.arange(1, _CLASSES) / _CLASSES, method="lower"))
    return np.asarray(edges[edges < levels_mw.max()])


def _hours_at(record: Record, time: Any) -> float:
    """A time without a zone is taken in the zone of the history's own times."""
    start = record.start
    try:
        if isinstance(time, int | float):
            raise TypeError
        if isinstance(start, pd.Timestamp):
            elapsed = typed_moment(time, start.tz) - start
        else:
            elapsed = pd.Timedelta(time) - start
        return float(elapsed.total_seconds()) / 3600
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"'{time}' is not a time like the history's; write one as {start}."
        ) from None


@dataclass(frozen=True, eq=False)
class ByLevel:
    """A law for each class of the total power that these `generators` have available."""

    generators: Flags
    edges_mw: Floats
    classes: list[Noise]

    @classmethod
    def checked(
        cls,
        generators: Flags,
        edges_mw: Floats,
        classes: Sequence[Noise],
        whole: Noise,
        check: Callable[[Noise], None],
    ) -> "ByLevel":
        """A class that `check` finds too thin gives way to the `whole` history."""
        ends, laws, thin = [-np.inf, *edges_mw, np.inf], list(classes), []
        for number, part in enumerate(classes):
            try:
                check(part)
            except TooFewObservationsError:
                check(whole)
                laws[number] = whole
                thin.append(f"{max(ends[number], 0):.6g} to {ends[number + 1]:.6g} MW")
        if thin:
            warn(
                f"The observations with a forecast level of {listing(thin)} hold too few storms "
                "for p. Periods at such a level use all observations, so p holds only on average "
                "over levels."
            )
        return cls(generators, edges_mw, laws)

    def at(self, situation: Situation) -> Noise:
        level_mw = situation.available_mw[self.generators].sum()
        return self.classes[int(np.searchsorted(self.edges_mw, level_mw))]


def generators_behind(names: pd.Index, sites: Ints, periods: Periods) -> Flags | None:
    """Those that the columns name. A bus stands for its wind and solar, or else for what varies."""
    network, table = network_of(periods.grid), periods.grid.generators
    units = network.generators
    places = np.arange(len(units.labels))
    varies = np.isin(places, periods.series["generators.max_mw"].rows)
    renewable = table.get("carrier", pd.Series("", table.index)).map(is_renewable).to_numpy(bool)
    are_buses = (find(network.buses, names) >= 0).all()
    chosen = np.zeros(len(places), dtype=bool)
    for site, unit in zip(sites, find(units.labels, names), strict=True):
        here = (units.bus == site) & varies
        if not are_buses and unit >= 0 and units.bus[unit] == site:
            here = places == unit
        elif (here & renewable).any():
            here &= renewable
        if not here.any():
            return None
        chosen |= here
    return chosen
