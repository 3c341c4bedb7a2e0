"""What a sample of observations says: which p it supports, and how far a flow can go."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ccopf.core.arrays import Flags, Floats, Ints, Range, blocks
from ccopf.errors import TooFewObservationsError
from ccopf.laws.history.record import NEVER_CHANGES, Record
from ccopf.laws.history.sample import Sample
from ccopf.laws.lines import Lines
from ccopf.laws.noise import (
    ExactLaw,
    HeatingLaw,
    Noise,
    Outcomes,
    Sampler,
    Target,
)
from ccopf.laws.process.law import OrnsteinUhlenbeck

# `reach_at` is interpolated between the quantiles at these many deviations of a normal law.
_DEVIATIONS = np.linspace(0, 6, 49)


class ObservedLaw(ExactLaw, HeatingLaw):
    """A law that answers from the `sample` of its `record`, by counting."""

    record: Record
    # Whether p is only nominal, and the first rows of the observations that may then overload.
    is_tuned = False
    _excused: Ints | None = None
    # A part of a history that supports the target is taken to support it too.
    is_fold = False

    @abstractmethod
    def sample(self, horizon_h: float, event: str = "static") -> Sample:
        """The observations of this event that count."""

    def has_dear_limits(self, event: str) -> bool:
        return True

    def may_overload(self, lines: Lines, loading: Floats, horizon_h: float, event: str) -> Flags:
        observations = self.sample(horizon_h, event).observations
        is_over = np.abs(loading) > 1
        is_over[observations.overloaded(lines, loading, event)] = True
        return np.asarray(is_over)

    def notes(self, horizon_h: float) -> list[str]:
        return [*self.record.notes, *([NEVER_CHANGES] if self.record.never_changes else [])]

    def check_target(self, target: Target) -> None:
        sample = self.sample(target.horizon_h)
        smallest = sample.smallest_p(target.confidence)
        if target.p >= smallest or self.is_tuned or self.is_fold:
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
