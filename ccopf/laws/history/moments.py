"""Errors scaled to a moment. They are large when output has been moving, and at middling levels.

Each site's size of error σ is fitted on what is known at the start. Every past error over its
own σ, times the σ of now, is then an error of this moment.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ccopf.core.arrays import Flags, Floats, Ints
from ccopf.core.clock import typed_moment
from ccopf.errors import InputError, UnsupportedError
from ccopf.laws.history.record import SAME_TIME, Record

# The level of output counts through its nearness to these shares of the highest output.
_LEVELS = np.array([0.0, 0.1, 0.3, 0.6, 0.85, 1.0])
# Movement is the mean absolute change of output, with these half-lives in hours.
_HALF_LIVES_H = (1 / 12, 1 / 3, 1.5, 6.0)
# So that a calm spell is not trusted too far, the expected error gains this share of the highest
# output.
_FLOOR = 0.002
# Moments are put in so many classes by their expected error. σ follows the mean of this share of a
# class's largest errors, and the smaller share tells whether its tail is heavier than the others'.
_CLASSES, _LARGE, _EXTREME = 5, 0.25, 0.01
_FEWEST_EXTREMES = 10
# So many rows are enough for the fit.
_MOST_FITTED = 30_000


class Known(NamedTuple):
    """What is known at one start or at many, with the sites on the last axis.

    `level_mw` is the output or its forecast. `movement_mw` has a first axis for its measures.
    """

    level_mw: Floats
    movement_mw: Floats | None = None

    def at(self, rows: int | slice | Ints) -> "Known":
        moved = None if self.movement_mw is None else self.movement_mw[:, rows]
        return Known(self.level_mw[rows], moved)


def known_by_row(record: Record, *, with_movement: bool) -> Known:
    """Each row's depends on that row and earlier ones alone. A forecast tells only its level."""
    assert record.output_mw is not None
    if not record.are_levels:
        return Known(record.output_mw - record.values_mw)
    if not with_movement:
        return Known(record.output_mw)
    changes = pd.DataFrame(record.output_mw).diff().abs()
    changes[record.steps_since_gap == 0] = np.nan
    means = [
        changes.ewm(halflife=hours / record.step_h, ignore_na=True).mean().fillna(0.0).to_numpy()
        for hours in _HALF_LIVES_H
    ]
    fleet = np.broadcast_to(means[1].mean(axis=1, keepdims=True), changes.shape)
    return Known(record.output_mw, np.array([*means, fleet], dtype=np.float32))


@dataclass(frozen=True, eq=False)
class Scaling:
    """The σ of a record's sites for one horizon. Those that are not `is_scaled` have a σ of 1."""

    record: Record
    known: Known
    is_scaled: Flags
    horizon_h: float

    @cached_property
    def by_row(self) -> Floats:
        """Rows × sites."""
        return self._sizes(self.known, self._classes[1])

    def sizes(self, now: Known) -> Floats:
        """σ for one moment. It is raised where such moments have had the heavier tails."""
        return self._sizes(now, self._classes[2])

    def _sizes(self, known: Known, factors: Floats) -> Floats:
        expected_mw = self._expected_mw(known)
        sizes = expected_mw.copy()
        for site, (middles_mw, own) in enumerate(zip(self._classes[0], factors, strict=True)):
            sizes[..., site] *= np.interp(expected_mw[..., site], middles_mw, own)
        return np.where(self.is_scaled, sizes, 1.0)

    def _expected_mw(self, known: Known) -> Floats:
        highest_mw, (of_level, of_movement) = self._highest_mw, self._weights
        expected_mw = np.empty(known.level_mw.shape)
        for site, weights in enumerate(of_level):
            share = known.level_mw[..., site] / highest_mw[site]
            expected_mw[..., site] = np.interp(share, _LEVELS, weights)
        if known.movement_mw is not None:
            for moved_mw, weights in zip(known.movement_mw, of_movement.T, strict=True):
                expected_mw += moved_mw * weights
        return np.asarray(expected_mw + _FLOOR * highest_mw)

    @cached_property
    def _fitted(self) -> tuple[Known, Floats]:
        """What was known at some starts, and the size of the errors that followed."""
        record = self.record
        steps = record.steps_in(self.horizon_h) if record.are_levels else 0
        rows = np.flatnonzero(record.steps_since_gap >= steps) - steps
        rows = rows[:: len(rows) // _MOST_FITTED + 1]
        errors_mw = record.values_mw[rows + steps] - (record.values_mw[rows] if steps else 0.0)
        return self.known.at(rows), np.abs(errors_mw)

    @cached_property
    def _classes(self) -> Floats:
        """By site and class: the middle expected error, and the factors for rows and for now."""
        known, errors_mw = self._fitted
        expected_mw, found = self._expected_mw(known), []
        relative = (errors_mw + _FLOOR * self._highest_mw / 2) / expected_mw
        count = int(np.clip(_EXTREME * len(relative) // _FEWEST_EXTREMES, 1, _CLASSES))
        for own_mw, own in zip(expected_mw.T, relative.T, strict=True):
            classes = np.array_split(np.argsort(own_mw, kind="stable"), count)
            factors = np.array([_mean_of_largest(own[rows], _LARGE) for rows in classes])
            z = [own[rows] / factor for rows, factor in zip(classes, factors, strict=True)]
            tails = np.array([_mean_of_largest(each, _EXTREME) for each in z])
            heavier = np.maximum(tails / _mean_of_largest(np.concatenate(z), _EXTREME), 1.0)
            found.append(
                [[np.median(own_mw[rows]) for rows in classes], factors, factors * heavier]
            )
        return np.array(found).swapaxes(0, 1)

    @cached_property
    def _highest_mw(self) -> Floats:
        return np.asarray(np.maximum(np.abs(self.known.level_mw).max(axis=0), 1e-6))

    @cached_property
    def _weights(self) -> tuple[Floats, Floats]:
        """By site, those of the levels and of the movements, by non-negative least squares."""
        # Slow to import, and only these runs need it.
        from scipy.optimize import nnls

        (known, errors_mw), found = self._fitted, []
        for site, highest_mw in enumerate(self._highest_mw):
            share = known.level_mw[:, site] / highest_mw
            terms = [np.interp(share, _LEVELS, one) for one in np.eye(len(_LEVELS))]
            if known.movement_mw is not None:
                terms += list(known.movement_mw[:, :, site])
            design = np.array(terms, dtype=float)
            squares = design @ design.T
            root = np.linalg.cholesky(squares + np.diag(1e-9 * squares.diagonal() + 1e-12))
            found.append(nnls(root.T, np.linalg.solve(root, design @ errors_mw[:, site]))[0])
        of_level, of_movement = np.hsplit(np.array(found), [len(_LEVELS)])
        return of_level, of_movement


def _mean_of_largest(values: Floats, share: float) -> float:
    count = max(int(share * len(values)), 1)
    return float(np.partition(values, -count)[-count:].mean())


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
