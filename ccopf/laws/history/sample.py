"""The observations in use, in their blocks: what limits they support, and how surely.

The observations are cut into long blocks, which count as independent. Under resampling of whole
blocks, a count k has the variance v = Σ (k_b − rate · n_b)², which needs no drawing. It then says
as much as k / φ independent overloads in n / φ observations would, with φ = v / k.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import ndtri

from ccopf.core.arrays import Flags, Floats, Ints, Range
from ccopf.laws.flow_errors import TOLERANCE
from ccopf.laws.history.observations import Observations, Tail
from ccopf.laws.history.record import Record
from ccopf.laws.lines import Lines

# A year makes blocks of a week. Shorter histories have blocks of a day, but not fewer than these.
_FEWEST_BLOCKS, _MOST_BLOCKS = 20, 50
# The smallest p is that of the worst observations, once they are from this many blocks.
_FEWEST_STORMS = 3
# Overloads are one episode until this long passes without any, or this share of untimed rows.
_QUIET_H, _QUIET_SHARE = 3.0, 4e-4


@dataclass(frozen=True, eq=False)
class Tally:
    """The overloads and the observations in each block."""

    hits: Ints
    sizes: Ints

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.hits + other.hits, self.sizes + other.sizes)

    @property
    def rate(self) -> float:
        return float(self.hits.sum() / self.sizes.sum())

    @property
    def inflation(self) -> float:
        """φ, and 1 at least."""
        spread = ((self.hits - self.rate * self.sizes) ** 2).sum()
        return float(_inflation(self.hits.sum(), spread, self.sizes))

    def upper(self, confidence: float) -> float:
        """The rate that the true one stays below with this confidence."""
        return float(_upper(self.hits.sum(), self.inflation, self.sizes.sum(), confidence))


def running_upper(blocks: Ints, sizes: Ints, confidence: float) -> Floats:
    """`Tally.upper` if none, the first, the first two ... of the observations in `blocks` overload.

    It is made to rise, so that whatever is below a target lies before the first that is above.
    """
    order = np.argsort(blocks, kind="stable")
    earlier = np.empty(len(blocks))
    earlier[order] = np.arange(len(blocks)) - np.searchsorted(blocks[order], blocks[order])
    squares, weighted = np.pad(
        np.cumsum([2 * earlier + 1, sizes[blocks]], axis=1), ((0, 0), (1, 0))
    )
    count = np.arange(len(blocks) + 1.0)
    rate = count / sizes.sum()
    spread = squares - 2 * rate * weighted + rate**2 * (sizes @ sizes)
    upper = _upper(count, _inflation(count, spread, sizes), sizes.sum(), confidence)
    return np.maximum.accumulate(upper)


def surely_allowed(p: float, sizes: Ints, confidence: float) -> int:
    """A count of overloads that meets p however they fall. The worst is all in one block."""
    count = int(p * sizes.sum())
    smallest = np.flatnonzero(sizes)[np.argmin(sizes[sizes > 0])]
    upper = running_upper(np.full(count, smallest), sizes, confidence)
    return max(int(np.searchsorted(upper, p, side="right")) - 1, 0)


def _inflation(count: Floats | float, spread: Floats | float, sizes: Ints) -> Floats:
    blocks = max(int(np.count_nonzero(sizes)), 2)
    independent = np.maximum(count * (1 - count / sizes.sum()), 1e-9)
    return np.asarray(np.maximum(spread * blocks / (blocks - 1) / independent, 1.0))


def _upper(
    count: Floats | float, inflation: Floats | float, size: int, confidence: float
) -> Floats:
    """A gamma quantile for k / φ events, in Wilson and Hilferty's form.

    For independent rows that is Garwood's exact bound, which adds one event. For storms it adds
    ½ + z of them: ½ aims at the rate itself, and z allows for φ being low when a storm is missed.
    """
    unit: Floats = inflation * np.asarray(1 - count / size).clip(min=1e-9)
    z = float(ndtri(confidence))
    shape: Floats = np.asarray(count / unit + 1 + (1 - 1 / inflation) * (z - 0.5), dtype=float)
    root = 1 - 1 / (9 * shape) + z / 3 * shape**-0.5
    return np.asarray(unit * shape * root**3 / size)


def block_numbers(record: Record) -> Ints:
    """For each row, its block. The blocks are equally long."""
    days = _MOST_BLOCKS if record.hours is None else len(record) * record.step_h / 24
    count = int(np.clip(days, _FEWEST_BLOCKS, _MOST_BLOCKS))
    return np.arange(len(record)) * count // len(record)


class Sample:
    """Those of `observations` whose origin is in `rows`. Positions count all the observations."""

    def __init__(self, observations: Observations, record: Record, rows: Flags) -> None:
        self.observations, self._record = observations, record
        self.used: Flags = rows[observations.origin]
        self._block = block_numbers(record)[observations.origin]
        self._sizes = np.bincount(self._block[self.used], minlength=_MOST_BLOCKS)
        # For each tail and confidence: the rooms, and the bound on the rate at each, on both sides.
        self._curves: WeakKeyDictionary[Tail, dict[float, list[Range]]] = WeakKeyDictionary()

    def __len__(self) -> int:
        return int(self._sizes.sum())

    def seen_as(self, observations: Observations) -> "Sample":
        """The same choice among the same observations, in another frame."""
        sample = copy(self)
        sample.observations, sample._curves = observations, WeakKeyDictionary()
        vars(sample).pop("moments", None)
        return sample

    def allowed(self, worst: Ints, p: float, confidence: float) -> int:
        """How many of these observations, taken in turn, may overload."""
        upper = running_upper(self._block[worst[: self.most(p)]], self._sizes, confidence)
        return _allowed(upper, p)

    @property
    def ends_mw(self) -> Floats:
        ends_mw = self.observations.ends_mw
        return ends_mw if len(self) == len(ends_mw) else ends_mw[self.used]

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """The mean of the errors at the horizon, and their covariance."""
        mean = self.ends_mw.mean(axis=0)
        centred = self.ends_mw - mean
        return mean, centred.T @ centred / len(centred)

    def overloads(self, lines: Lines, loading: Floats, event: str) -> dict[int, Ints]:
        """For each line that has any, the observations in which it overloads at this ν."""
        found = self.observations.overloads(lines, loading, event, TOLERANCE)
        return {line: hits[self.used[hits]] for line, hits in found}

    def tally(self, hits: Ints) -> Tally:
        """The count of these observations. Those of other samples of the same history add up."""
        return Tally(np.bincount(self._block[hits], minlength=_MOST_BLOCKS), self._sizes)

    def storminess(self, count: int) -> float:
        """φ of so many of the most unusual observations."""
        return self.tally(np.flatnonzero(self.used)[:count]).inflation

    def episodes(self, hits: Ints) -> int:
        rows, hours = np.sort(self.observations.origin[hits]), self._record.hours
        if hours is None:
            is_new = np.diff(rows) > max(_QUIET_SHARE * len(self._record), 1)
        else:
            is_new = np.diff(hours[rows]) > max(_QUIET_H, 1.5 * self._record.step_h)
        return int(is_new.sum()) + bool(len(rows))

    def smallest_p(self, confidence: float) -> float:
        blocks = self._block[self.used]
        firsts = np.sort(np.unique(blocks, return_index=True)[1])
        if len(firsts) < _FEWEST_STORMS:
            return 1.0
        worst = blocks[: firsts[_FEWEST_STORMS - 1] + 1]
        return float(running_upper(worst, self._sizes, confidence)[-1])

    def most_unusual(self, p: float, confidence: float) -> Ints:
        """The rows of as many observations of the greatest radius as p allows to overload."""
        order = np.flatnonzero(self.used)[: self.most(p)]
        return self.observations.rows[order[: _allowed(self._upper(order, confidence), p)]]

    def limits(self, lines: Lines, event: str, p: float, confidence: float) -> Floats:
        """2 × lines: the greatest rooms that so few observations lack that the rate is below p."""
        limits = []
        for tail in self._tails(lines, event, self.most(p), self.used):
            curves = self._curves.setdefault(tail, {})
            if confidence not in curves:
                curves[confidence] = [
                    (rooms, self._upper(which, confidence))
                    for rooms, which in _sides(tail, self.used)
                ]
            limits += [rooms[_allowed(upper, p)] for rooms, upper in curves[confidence]]
        return np.reshape(limits, (-1, 2)).T

    def least_rooms(self, lines: Lines, event: str, is_excused: Flags) -> Floats:
        """2 × lines: the rooms that all other observations leave."""
        counts = self.used & ~is_excused
        tails = self._tails(lines, event, 1, counts)
        return np.reshape(
            [rooms[0] for tail in tails for rooms, _ in _sides(tail, counts)], (-1, 2)
        ).T

    def worst_sides(self, lines: Lines, event: str, p: float) -> Iterator[tuple[Floats, Ints]]:
        """For each line, below and then above: more of its least rooms than p allows to lack."""
        most = self.most(p)
        for tail in self._tails(lines, event, most, self.used):
            yield from ((rooms[:most], which[:most]) for rooms, which in _sides(tail, self.used))

    def mean_rooms(self, lines: Lines, p: float) -> Floats:
        """2 × lines: the mean room at the horizon over the worst share p."""
        count = self.most(p)
        weights = np.clip(p * len(self) - np.arange(count), 0, 1) / (p * len(self))
        sides = (
            side
            for tail in self._tails(lines, "static", count, self.used)
            for side in _sides(tail, self.used)
        )
        return np.reshape([rooms[:count] @ weights for rooms, _ in sides], (-1, 2)).T

    def radius_bound(self, p: float, confidence: float) -> float:
        """No margin of `limits` or `mean_rooms` is above this many of its line's scales."""
        count = surely_allowed(p, self._sizes, confidence)
        return float(self._radius[: max(count, 1)].mean())

    @cached_property
    def _radius(self) -> Floats:
        return self.observations.radius[self.used]

    def most(self, p: float) -> int:
        """More observations than p can ever allow to overload."""
        return min(int(p * len(self)) + 1, len(self))

    def _upper(self, worst: Ints, confidence: float) -> Floats:
        """The bounds on the rate as these overload in turn. The last is left, to set the limit."""
        return running_upper(self._block[worst[:-1]], self._sizes, confidence)

    def _tails(self, lines: Lines, event: str, count: int, counts: Flags) -> Iterator[Tail]:
        """Each line's tail, so long that `count` of these observations are in it on each side."""
        least = min(count + min(int(np.count_nonzero(~counts)), count // 2 + 16), len(counts))
        done = 0
        while done < len(lines):
            for tail in islice(self.observations.worst(lines, event, least), done, None):
                if least < len(counts) and counts[tail.which].sum(axis=1).min() < count:
                    least = min(4 * least, len(counts))
                    break
                done += 1
                yield tail


def _sides(tail: Tail, counts: Flags) -> Iterator[tuple[Floats, Ints]]:
    for rooms, which in zip(tail.rooms, tail.which, strict=True):
        yield rooms[counts[which]], which[counts[which]]


def _allowed(upper: Floats, p: float) -> int:
    return max(int(np.searchsorted(upper, p, side="right")) - 1, 0)
