"""Past errors as a law."""

from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ccopf.core.arrays import Flags, Floats, Ints, totals
from ccopf.core.cache import Cache
from ccopf.core.calls import checked
from ccopf.core.notes import warn
from ccopf.errors import InputError
from ccopf.grid.availability import with_available
from ccopf.grid.grid import Grid
from ccopf.grid.network import network_of
from ccopf.grid.periods import Periods
from ccopf.laws.farms import CURTAILED_MW, Caps, Farms, Ties
from ccopf.laws.history.framed import Frame, Framed, Standardised
from ccopf.laws.history.moments import Known, Scaling, known_by_row, past_until
from ccopf.laws.history.observations import Observations
from ccopf.laws.history.observed import ObservedLaw
from ccopf.laws.history.record import Record, record_of_errors, record_of_output
from ccopf.laws.history.sample import Sample, block_numbers
from ccopf.laws.noise import (
    Noise,
    Situation,
    Target,
    VaryingLaw,
)

# A margin is shared out among the sites by so many observations at least.
_FEWEST_AROUND = 30


class History(ObservedLaw):
    """Past errors, used as they are in place of a fitted law.

    A table of errors serves the static event. For the current and the temperature, use
    `from_output`. The grid's sites that have no column stay uncertain: their errors are simulated
    from their normal law, with a note.

    Args:
        errors_mw: The errors in MW, with a row for each observation and a column for each bus or
            generator. A positive error is extra supply. Keep the rows in the order of time, so that
            storms can be told. Rows with a gap are left out, with a note.

    Raises:
        InputError: The table does not hold usable numbers.
    """

    kind = "history"
    # The forecast, which may reach beyond the output.
    forecast_mw: pd.DataFrame | None = None
    # Whether the farms are dispatched at the level that the errors are scaled to.
    is_of_a_moment = False
    # What the OPF needs to know to choose the caps, while it does.
    worth: "CapWorth | None" = None
    # What is known at each row and now, if the errors are scaled, and which sites are.
    _known: Known | None = None
    _now: Known | None = None
    _is_scaled: Flags | bool = True
    # A factor on each site's errors, which farms cut only afterwards.
    _factors: Floats | None = None
    # The least and the greatest error of each site's available power, and its cap's height.
    _bounds_mw: tuple[Floats, Floats, Floats] | None = None
    # The `Sites` that stay uncertain where it has no column, if they are not the grid's own.
    beside: object = None

    @checked
    def __init__(self, errors_mw: pd.DataFrame) -> None:
        self._hold(record_of_errors(errors_mw))

    @classmethod
    def from_output(
        cls, output_mw: pd.DataFrame, forecast_mw: pd.DataFrame | None = None
    ) -> "History":
        """The errors of past output: its changes over the horizon, or its misses of a forecast.

        Args:
            output_mw: The output in MW, indexed by time, with a column for each bus or generator.
                No path of errors crosses a gap in it.
            forecast_mw: The forecast in MW, with the same columns. The errors are then output less
                forecast. Each forecast holds from its time for one of its own steps, so it may be
                hourly beside 5-minute output.

        Returns:
            A history with paths in time, which serves all three events.

        Raises:
            InputError: A table lacks usable times or numbers, or the two do not match.
        """
        history = cls._of(record_of_output(output_mw, forecast_mw))
        history.forecast_mw = None if forecast_mw is None else forecast_mw.copy()
        return history

    def like(self, time: object) -> "History":
        """The errors up to `time`, scaled to that moment by its recent movement and its level.

        A dispatch with this history gives each farm the output of that moment or, with a forecast,
        the forecast for it.

        Args:
            time: A timestamp, or text such as "2020-11-05 14:00". Nothing after it is used.

        Returns:
            The history of that moment.

        Raises:
            InputError: The history has no output at that time, or a gap just before it.
            UnsupportedError: The history is a table of errors, without the output behind them.
        """
        past = self._of(past_until(self.record, time), f", like {time}")
        if past.record.are_levels and not past.record.steps_since_gap[-1]:
            raise InputError(
                "A moment is told by how output has moved before it, and the history has a gap "
                "there; name a later time."
            )
        known = known_by_row(past.record, with_movement=True)
        moment = past.scaled_by(known).when(known.at(-1))
        moment.is_of_a_moment, moment.beside = True, self.beside
        return moment

    @classmethod
    def of_record(cls, record: Record, ties: Ties) -> "History":
        """Another law's draws, at its sites."""
        history = cls._of(record)
        history.stated_ties = ties
        return history

    @classmethod
    def _of(cls, record: Record, about: str = "") -> "History":
        history = cls.__new__(cls)
        history._hold(record, about)
        return history

    def _hold(self, record: Record, about: str = "") -> None:
        self.record, self.buses, self._about = record, record.sites, about
        self._is_observed = np.arange(len(record.sites)) < len(record.sites) - record.simulated
        is_output = self._is_observed & (record.output_mw is not None)
        self.stated_ties = Ties(record.sites, may_number_generators=True, is_output=is_output)
        self._rows = np.ones(len(record), dtype=bool)
        # Folds, frames and tuned copies share the observations, and the work done on them.
        self._observations, self._samples, self._framed = Cache(16), Cache(), Cache()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_observations": Cache(), "_samples": Cache(), "_framed": Cache()}

    def _view(self, **changes: object) -> "History":
        view = copy(self)
        vars(view).update(vars(self), **changes)
        return view

    def __repr__(self) -> str:
        return f"<History of {len(self.record):,} rows at {len(self.buses)} sites{self._about}>"

    @property
    def is_process(self) -> bool:
        return self.record.output_mw is not None

    @property
    def grows_with_horizon(self) -> bool:
        return self.record.are_levels

    def through(self, periods: Periods, horizon_h: float) -> VaryingLaw:
        """The errors scaled to each period's available power."""
        farms = self.farms(network_of(periods.grid))
        if self.record.output_mw is None or not (farms or self._now):
            return self
        members = farms.generators, farms.site
        if self._now is not None:
            return _ByLevel(self._view(is_of_a_moment=False), *members, self._now)
        known = known_by_row(self.record, with_movement=False)
        return _ByLevel(self.scaled_by(known, farms.is_farm), *members, known.at(-1))

    def scaled_by(self, known: Known, is_scaled: Flags | bool = True) -> "History":
        """The history, ready to be scaled to a moment of which as much is known as of its rows."""
        caches = {"_observations": Cache(), "_samples": Cache()}
        return self._view(_known=known, _is_scaled=is_scaled, **caches)

    def when(self, now: Known) -> "History":
        return self._view(_now=now, _framed=Cache())

    def at_its_moment(self, grid: Grid) -> Grid:
        farms = self.farms(network_of(grid))
        if not (self.is_of_a_moment and farms):
            return grid
        units = farms.network.generators
        is_on = units.in_service[farms.generators]
        own = farms.generators[is_on]
        now_mw = (self._available_mw(farms)[farms.site] * farms.weights)[is_on]
        if np.allclose(units.max_mw[own], now_mw, rtol=0, atol=CURTAILED_MW):
            return grid
        warn(f"The farms have the {now_mw.sum():.6g} MW of that moment, not the grid's own.")
        available_mw = pd.Series(now_mw, units.labels[own])
        return grid.replace(generators=with_available(grid.generators, available_mw))

    def _available_mw(self, farms: Farms) -> Floats:
        if not self.is_of_a_moment or self._now is None:
            return farms.available_mw
        is_told = self._is_observed & ~farms.is_stopped
        return np.where(is_told, np.maximum(self._now.level_mw, 0), farms.available_mw)

    def scaled(self, factors: Floats) -> "History":
        factors = factors * (1.0 if self._factors is None else self._factors)
        return self._view(_factors=factors, _framed=Cache())

    def site_parts(self, rows: Floats, margins_mw: Floats, target: Target, event: str) -> Floats:
        """The mean of each site's effect, over the observations that come nearest to the margin."""
        sample, framed = self._in_frame(target.horizon_h, event)
        count = max(sample.most(target.p), _FEWEST_AROUND)
        return framed.site_parts(rows, margins_mw, count, sample.used)

    def rises_mw(self, horizon_h: float, event: str, share: float) -> Floats:
        """By site, the rise that this share of its errors stays below."""
        framed = self._in_frame(horizon_h, event)[1]
        return np.maximum(framed.quantiles_mw(np.array([share]))[:, 0], 0)

    def _in_frame(self, horizon_h: float, event: str) -> tuple[Sample, Framed]:
        history = self if self._is_framed else self.scaled(np.ones(len(self.buses)))
        sample = history.sample(horizon_h, event)
        assert isinstance(sample.observations, Framed)
        return sample, sample.observations

    @property
    def _is_framed(self) -> bool:
        return any(each is not None for each in (self._now, self._bounds_mw, self._factors))

    def capped(self, farms: Farms, caps: Caps, horizon_h: float) -> "History":
        """Each farm gives the lesser of its cap and the wind, between 0 and its capacity."""
        available_mw = self._available_mw(farms)
        least_mw = np.where(farms.is_farm, -np.maximum(available_mw, 0), -np.inf)
        most_mw = np.where(farms.is_farm, np.maximum(farms.capacity_mw - available_mw, 0), np.inf)
        bounds_mw = least_mw, most_mw, caps.cap_mw - available_mw
        return self._view(caps=caps, worth=None, _bounds_mw=bounds_mw, _framed=Cache())

    def framed_as(self, other: Noise) -> "History":
        """These observations under the caps of another view of the same history."""
        bounds_mw = other.require(History)._bounds_mw
        return self._view(caps=other.caps, _bounds_mw=bounds_mw, _framed=Cache())

    def open_to_caps(self, farms: Farms, worth: "CapWorth") -> "History":
        """The errors of farms that run free, for an OPF that is to choose their caps."""
        free = Caps.at(farms, np.full(len(self.buses), np.inf))
        return self.capped(farms, free, 0.0)._view(caps=None, worth=worth)

    def chance_of_slipping(self, farms: Farms, cap_mw: Floats, horizon_h: float) -> float:
        """Caps act on each observation as they are, so nothing is left out."""
        return 0.0

    # Parts of a history.

    def sample(self, horizon_h: float, event: str = "static") -> Sample:
        key = horizon_h, event, self._is_framed
        observations = self._observations.get(key, lambda: self._observe(*key))
        sample = self._samples.get(key, lambda: Sample(observations, self.record, self._rows))
        if not isinstance(observations, Standardised):
            return sample

        def framed() -> Framed:
            count, scaling = len(self.buses), self._scaling(horizon_h)
            size = scaling.sizes(self._now) if scaling and self._now else np.ones(count)
            size = size if self._factors is None else size * self._factors
            bounds_mw = self._bounds_mw or np.full((3, count), [[-np.inf], [np.inf], [np.inf]])
            return Framed(observations, Frame(size, *bounds_mw))

        return self._framed.get(sample, lambda: sample.seen_as(self._framed.get(key, framed)))

    def _observe(self, horizon_h: float, event: str, is_framed: bool) -> Observations:
        if not is_framed:
            return Observations(self.record, horizon_h, event)
        scaling = self._scaling(horizon_h)
        return Standardised(self.record, horizon_h, event, scaling.by_row if scaling else None)

    def _scaling(self, horizon_h: float) -> Scaling | None:
        if (known := self._known) is None:
            return None
        is_scaled = self._is_observed & self._is_scaled
        return self._observations.get(
            horizon_h, lambda: Scaling(self.record, known, is_scaled, horizon_h)
        )

    def part(self, rows: Flags) -> "History":
        """The history of these rows of its record alone."""
        return self._like_this(self.record[rows])

    def with_record(self, record: Record) -> "History":
        """The same history, with other columns or fewer rows."""
        history = self._like_this(record)
        if self.is_of_a_moment:
            known = known_by_row(record, with_movement=True)
            history = history.scaled_by(known).when(known.at(-1))
            history.is_of_a_moment = True
        return history

    def _like_this(self, record: Record) -> "History":
        history = self._of(record, self._about)
        history.forecast_mw, history.beside = self.forecast_mw, self.beside
        return history

    def folds(self, count: int) -> list[tuple["History", "History"]]:
        """Pairs of a history to tune on and one to count on. Each block is counted on once."""

        def parts() -> list[tuple[Flags, Cache]]:
            fold = block_numbers(self.record) % count
            return [(rows, Cache()) for at in range(count) for rows in (fold != at, fold == at)]

        views = [
            self._view(_rows=rows, _samples=samples, _excused=None, is_fold=True, _framed=Cache())
            for rows, samples in self._observations.get(("folds", count), parts)
        ]
        return list(zip(views[::2], views[1::2], strict=True))

    def tuned(self, excused: Ints | None = None) -> "History":
        """The same, for a p that is only nominal.

        With `excused`, the first rows of some observations, a line's limits are those that hold in
        all the others. Whatever the flows within them, only the excused ones can overload.
        """
        return self._view(is_tuned=True, _excused=excused)

    def for_all_lines(self, target: Target) -> "History":
        """A history whose quantiles meet p for all lines together: it excuses the most unusual."""
        if self._excused is not None:
            return self
        return self.tuned(self.sample(target.horizon_h).most_unusual(target.p, target.confidence))


class CapWorth(NamedTuple):
    """By site: what a MWh more of its output saves, and which caps the OPF may choose.

    A farm that `may_cap` can get any cap, and one that only `may_hold` a cap below its available
    power. `plain_mw` are the caps of the dispatch without uncertainty.
    """

    per_mwh: Floats
    may_hold: Flags
    may_cap: bool
    plain_mw: Floats


@dataclass(frozen=True, eq=False)
class _ByLevel:
    """A scaled history for any available power of its farms. All else stays as `known`.

    Each of the `generators` is of a `site`. Workers get this, so it must hold no network.
    """

    history: History
    generators: Ints
    site: Ints
    known: Known

    def at(self, situation: Situation) -> History:
        level_mw = self.known.level_mw.copy()
        available_mw = totals(self.site, situation.available_mw[self.generators], len(level_mw))
        level_mw[self.site] = available_mw[self.site]
        return self.history.when(self.known._replace(level_mw=level_mw))
