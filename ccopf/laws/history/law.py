"""Past errors as a law."""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ccopf.core.arrays import Flags, Floats, Ints, Range, blocks
from ccopf.core.cache import Cache
from ccopf.core.calls import checked
from ccopf.core.notes import warn
from ccopf.errors import TooFewObservationsError
from ccopf.grid.network import network_of
from ccopf.grid.periods import Periods
from ccopf.laws.farms import Ties
from ccopf.laws.history.observations import Observations
from ccopf.laws.history.record import NEVER_CHANGES, Record, record_of_errors, record_of_output
from ccopf.laws.history.resemblance import (
    ByLevel,
    forecast_levels_mw,
    generators_behind,
    level_edges_mw,
    like_the_last,
    past_until,
)
from ccopf.laws.history.sample import Sample, block_numbers
from ccopf.laws.lines import Lines
from ccopf.laws.noise import ExactLaw, HeatingLaw, Noise, Outcomes, Sampler, Target, VaryingLaw
from ccopf.laws.process.law import OrnsteinUhlenbeck

# `reach_at` is interpolated between the quantiles at these many deviations of a normal law.
_DEVIATIONS = np.linspace(0, 6, 49)


class History(ExactLaw, HeatingLaw):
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
        return cls._of(record_of_output(output_mw, forecast_mw))

    def like(self, time: object) -> "History":
        """The tenth of the moments before `time` that resemble it, in recent movement and level.

        Args:
            time: A timestamp, or text such as "2020-11-05 14:00". Nothing after it is used.

        Returns:
            The history of those moments alone.

        Raises:
            InputError: The history has no output at that time, or a gap just before it.
            UnsupportedError: The history is a table of errors, without the output behind them.
        """
        past = past_until(self.record, time)
        return self._of(past, like_the_last(past), f", like {time}")

    @classmethod
    def _of(cls, record: Record, chosen: Flags | None = None, about: str = "") -> "History":
        history = cls.__new__(cls)
        history._hold(record, chosen, about)
        return history

    def _hold(self, record: Record, chosen: Flags | None = None, about: str = "") -> None:
        self.record, self.buses, self._about = record, record.sites, about
        self.stated_ties = Ties(
            record.sites,
            may_number_generators=True,
            generators=[None] * record.observed.stop + [()] * record.simulated,
            is_output=record.output_mw is not None,
        )
        self._rows = np.ones(len(record), dtype=bool)
        self._chosen = self._rows if chosen is None else chosen
        self.is_tuned = False
        self._excused: Ints | None = None
        # Folds and tuned copies share the observations, and the work done on them.
        self._observations, self._samples = Cache(), Cache()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_observations": Cache(), "_samples": Cache()}

    def __repr__(self) -> str:
        return f"<History of {len(self.record):,} rows at {len(self.buses)} sites{self._about}>"

    @property
    def is_process(self) -> bool:
        return self.record.output_mw is not None

    def has_dear_limits(self, event: str) -> bool:
        return True

    def through(
        self, periods: Periods, horizon_h: float, check: Callable[[Noise], None]
    ) -> VaryingLaw:
        """The observations whose forecast level resembles each period's."""
        if "generators.max_mw" not in periods.series:
            return self
        own, sites = self.record.observed, self.sites(network_of(periods.grid))
        generators = generators_behind(self.buses[own], sites[own], periods)
        split = self.by_level(horizon_h)
        if split is None or generators is None:
            cause = (
                "A table of errors does not say what was forecast"
                if split is None
                else "Not every site of the history has a generator whose available power varies"
            )
            warn(f"{cause}, so every period uses all observations, whatever its forecast level.")
            return self
        return ByLevel.checked(generators, *split, self, check)

    def notes(self, horizon_h: float) -> list[str]:
        return [*self.record.notes, *([NEVER_CHANGES] if self.record.never_changes else [])]

    def check_target(self, target: Target) -> None:
        sample = self.sample(target.horizon_h)
        smallest = sample.smallest_p(target.confidence)
        if target.p >= smallest or self.is_tuned:
            return
        if self.record.never_changes:
            raise TooFewObservationsError(NEVER_CHANGES)
        digit = 10 ** np.floor(np.log10(smallest) - 1)
        least = np.ceil(smallest / digit) * digit
        finding = (
            f"the smallest p that they support is {least:.2g}" if least < 1 else "they support no p"
        )
        raise TooFewObservationsError(
            f"The history's {len(sample):,} observations hold too few storms for p = "
            f"{target.p:.3g} at a confidence of {target.confidence:g}: {finding}; raise p "
            "or give a longer history."
        )

    def outcomes(self, horizon_h: float) -> Outcomes:
        sample, record = self.sample(horizon_h), self.record
        rows = sample.observations.rows[sample.used]
        hours = None if record.hours is None else record.hours[np.sort(rows)]
        return Outcomes(sample.ends_mw[np.argsort(rows)], hours, (record.start, record.are_levels))

    def sampler(self, horizon_h: float) -> Sampler:
        return partial(_draw, self.outcomes(horizon_h).errors_mw)

    # Parts of a history.

    def sample(self, horizon_h: float, event: str = "static") -> Sample:
        key = horizon_h, event
        observations = self._observations.get(
            key, lambda: Observations(self.record, *key, self._chosen)
        )
        return self._samples.get(key, lambda: Sample(observations, self.record, self._rows))

    def part(self, rows: Flags) -> "History":
        """The history of these rows of its record alone."""
        return self._of(self.record[rows], self._chosen[rows], self._about)

    def with_record(self, record: Record, rows: Flags | slice = slice(None)) -> "History":
        """The same moments, or these `rows` of them, with other columns."""
        history = self._of(record, self._chosen[rows], self._about)
        history.beside = self.beside
        return history

    def by_level(self, horizon_h: float) -> "tuple[Floats, list[History]] | None":
        """Edges in MW, and the observations whose total forecast is up to each, and above all.

        None if the forecasts are unknown.
        """
        levels = forecast_levels_mw(self.record, horizon_h)
        if levels is None:
            return None
        edges = level_edges_mw(levels[self._chosen])
        kind = np.searchsorted(edges, levels)
        chosen = (self._chosen & (kind == number) for number in range(len(edges) + 1))
        return edges, [self._of(self.record, rows, self._about) for rows in chosen]

    def folds(self, count: int) -> list[tuple["History", "History"]]:
        """Pairs of a history to tune on and one to count on. Each block is counted on once."""
        fold = block_numbers(self.record) % count

        def on(rows: Flags) -> "History":
            view = self.tuned()
            view._rows, view._samples = rows, Cache()
            return view

        return [(on(fold != number), on(fold == number)) for number in range(count)]

    def tuned(self, excused: Ints | None = None) -> "History":
        """The same, for a p that is only nominal.

        With `excused`, the first rows of some observations, a line's limits are those that hold in
        all the others. Whatever the flows within them, only the excused ones can overload.
        """
        view = copy(self)
        vars(view).update(vars(self), is_tuned=True, _excused=excused)
        return view

    def for_all_lines(self, target: Target) -> "History":
        """A history whose quantiles meet p for all lines together: it excuses the most unusual."""
        if self._excused is not None:
            return self
        return self.tuned(self.sample(target.horizon_h).most_unusual(target.p, target.confidence))

    def normal_twin(self, horizon_h: float) -> OrnsteinUhlenbeck:
        """The Brownian motion with the same covariance at the horizon."""
        covariance = self.sample(horizon_h).moments[1]
        std = np.sqrt(covariance.diagonal())
        divisor = np.where(std > 0, std, 1.0)
        correlation = np.clip(covariance / np.outer(divisor, divisor), -1, 1)
        np.fill_diagonal(correlation, 1.0)
        twin = OrnsteinUhlenbeck(
            pd.Series(std, self.buses), horizon_h, 0.0, correlation=correlation
        )
        return twin.with_sites_of(self)

    def covariance_twin(self, horizon_h: float) -> Noise:
        return self.normal_twin(horizon_h)

    # How far can a flow go?

    def quantiles(self, lines: Lines, target: Target) -> tuple[Floats, Floats]:
        fall, rise = np.maximum(1 - self._limits(lines, "static", target), 0)
        return fall, rise

    def reach(self, lines: Lines, target: Target) -> tuple[Floats, Floats]:
        fall, rise = np.maximum(1 - self._limits(lines, "current", target), 0)
        return fall, rise

    def heating_limits(self, lines: Lines, target: Target) -> tuple[Floats, Floats]:
        below, above = self._limits(lines, "temperature", target)
        return below, above

    def reserves(self, totals: Lines, target: Target, event: str) -> Range:
        limits = self.sample(target.horizon_h, event).limits(
            totals, event, target.p, target.confidence
        )
        fall, rise = np.maximum(1 - limits, 0)
        return fall, rise

    def tail_means(self, lines: Lines, target: Target) -> tuple[Floats, Floats]:
        fall, rise = 1 - self.sample(target.horizon_h).mean_rooms(lines, target.p)
        return fall, rise

    def reach_bound(self, lines: Lines, target: Target, event: str) -> Floats:
        sample = self.sample(target.horizon_h, event)
        radius = sample.radius_bound(target.p, target.confidence)
        if (excused := self._excused_in(sample)) is not None:
            radius = sample.observations.radius[sample.used & ~excused].max(initial=radius)
        return sample.observations.scales(lines) * radius

    def means(self, lines: Lines, horizon_h: float) -> Floats:
        mean = self.sample(horizon_h).moments[0]
        return self._by_line(lines, lambda rows: rows @ mean)

    def deviations(self, lines: Lines, horizon_h: float) -> Floats:
        covariance = self.sample(horizon_h).moments[1]
        variance = self._by_line(lines, lambda rows: ((rows @ covariance) * rows).sum(axis=1))
        return np.sqrt(np.maximum(variance, 0))

    def reach_at(self, lines: Lines, action: float, horizon_h: float) -> tuple[Floats, Floats]:
        """The plain quantiles at the chance that a normal law gives to this action."""

        def table() -> Floats:
            ends = self.sample(horizon_h).ends_mw
            levels = np.array([ndtr(-_DEVIATIONS), ndtr(_DEVIATIONS)])
            parts = [
                np.quantile(np.sort(lines.sensitivities(block) @ ends.T), levels, axis=1)
                for block in blocks(len(lines), len(ends))
            ]
            found = np.concatenate([np.zeros((*levels.shape, 0)), *parts], axis=2)
            return np.asarray(np.maximum(found * np.array([-1, 1])[:, None, None], 0))

        place = np.sqrt(2 * action) / _DEVIATIONS[1]
        weights = np.maximum(
            1 - np.abs(np.arange(len(_DEVIATIONS)) - min(place, len(_DEVIATIONS) - 1)), 0
        )
        fall, rise = weights @ lines.cache.get((self, horizon_h), table)
        return fall, rise

    def _by_line(self, lines: Lines, measure: Callable[[Floats], Floats]) -> Floats:
        parts = (
            measure(lines.sensitivities(block)) for block in blocks(len(lines), len(self.buses))
        )
        return np.concatenate([np.zeros(0), *parts])

    def _limits(self, lines: Lines, event: str, target: Target) -> Floats:
        sample = self.sample(target.horizon_h, event)
        if (excused := self._excused_in(sample)) is not None:
            return sample.least_rooms(lines, event, excused)
        return sample.limits(lines, event, target.p, target.confidence)

    def _excused_in(self, sample: Sample) -> Flags | None:
        if self._excused is None:
            return None
        return np.isin(sample.observations.rows, self._excused)


def _draw(past_mw: Floats, rng: np.random.Generator, common: Floats) -> Floats:
    """`common` picks the observation, so that histories with the same times pick the same one."""
    count = len(past_mw)
    return np.asarray(past_mw[np.minimum(ndtr(common) * count, count - 1).astype(int)])
