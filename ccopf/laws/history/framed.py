"""Past errors as the errors of one situation: scaled to it, and as its farms let them through."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ccopf.core.arrays import Flags, Floats, Ints, blocks
from ccopf.core.cache import Cache
from ccopf.core.deadline import check_time
from ccopf.laws.history.heating import heating_rooms
from ccopf.laws.history.observations import Exposed, Observations
from ccopf.laws.history.record import Record
from ccopf.laws.lines import Lines

# Standardised errors are kept for so many entries (160 MB), over all steps of the paths.
_KEPT_ENTRIES = 20_000_000
# The most unusual observations are looked at first, in these shares of all.
_RUNGS = np.array([0, 1 / 64, 1 / 16, 1 / 4, 1])
# The shares of the observations at which each site's distribution is tabulated.
_TABULATED = np.concatenate([[0.0], expit(np.linspace(-12, 12, 241)), [1.0]])


class Frame(NamedTuple):
    """By site, from a standardised error z to the error of its output.

    The available power f errs by ε = `size` · z, from `least_mw` to `most_mw`. Under the cap
    f + `height_mw` the output errs by min(ε, height) − min(height, 0). That is never above |ε|.
    """

    size: Floats
    least_mw: Floats
    most_mw: Floats
    height_mw: Floats

    def available_mw(self, z: Floats) -> Floats:
        """ε, with the sites on the first axis."""
        return np.clip(self.size[:, None] * z, self.least_mw[:, None], self.most_mw[:, None])

    def output_mw(self, z: Floats) -> Floats:
        height_mw, errors_mw = self.height_mw[:, None], self.size[:, None] * z
        np.maximum(errors_mw, self.least_mw[:, None], out=errors_mw)
        np.minimum(errors_mw, np.minimum(self.most_mw[:, None], height_mw), out=errors_mw)
        errors_mw -= np.minimum(height_mw, 0)
        return errors_mw


class Worst(NamedTuple):
    """The observations in which one row passes its threshold, by falling effect."""

    which: Ints
    effects: Floats


class Standardised(Observations):
    """Each site's errors over its own σ, which `sizes` has for each row of the record.

    Farms cut the errors site by site, so the radius takes no account of their correlation.
    """

    def __init__(self, record: Record, horizon_h: float, event: str, sizes: Floats | None) -> None:
        self._row_sizes = sizes
        super().__init__(record, horizon_h, event)
        self._by_step = Cache(max(_KEPT_ENTRIES // (len(self) * len(record.sites)), 1))
        # Room for the errors in one frame, which the next one replaces: a search tries many.
        self.framed_rungs = Cache(len(self._path) * (len(_RUNGS) - 1))
        self.framed_ends = Cache(1)

    def by_site(self, step: int) -> Floats:
        """Sites × observations."""
        return self._by_step.get(step, lambda: np.ascontiguousarray(self.errors_mw(step).T))

    @cached_property
    def table(self) -> tuple[Floats, Floats]:
        """Sites × `_TABULATED`: the quantiles t of z at the horizon, and E max(z − t, 0)."""
        ordered = np.sort(self.by_site(self._steps))
        at = np.round(_TABULATED * (len(self) - 1)).astype(int)
        above = (ordered.sum(axis=1, keepdims=True) - ordered.cumsum(axis=1))[:, at]
        return ordered[:, at], (above - (len(self) - 1 - at) * ordered[:, at]) / len(self)

    def _errors(self, step: int | Ints, first: Ints) -> Floats:
        errors = super()._errors(step, first)
        if self._row_sizes is None:
            return errors
        return errors / self._row_sizes[first if self._record.are_levels else first + step]

    def _sizes(self) -> tuple[Floats, Floats]:
        squares = sum((self.errors_mw(step) ** 2).mean(axis=0) for step in self._path)
        rms = np.sqrt(np.maximum(squares / len(self._path), 1e-200))
        radius = np.zeros(len(self))
        for step in self._path:
            radius = np.maximum(radius, np.linalg.norm(self.errors_mw(step) / rms, axis=1))
        return np.diag(rms), radius * (1 + 1e-9)


class Framed(Observations):
    """`Standardised` observations in a frame. They keep their order and their radius."""

    def __init__(self, base: Standardised, frame: Frame) -> None:
        self.base, self.frame = base, frame
        self._record, self._steps, self._path = base._record, base._steps, base._path
        self._lead_in, self.rows, self.origin = base._lead_in, base.rows, base.origin
        self._root, self.radius, self._worst = base._root * frame.size, base.radius, {}
        self._rungs = list(pairwise(np.unique(np.ceil(_RUNGS * len(base)).astype(int)).tolist()))
        self._key = np.array(frame).tobytes()

    @property
    def ends_mw(self) -> Floats:
        return self.base.framed_ends.get(self._key, lambda: self.errors_mw(self._steps))

    def errors_mw(self, step: int, chosen: slice | Ints = slice(None)) -> Floats:
        return self.frame.output_mw(self._z(step, chosen)).T

    def quantiles_mw(self, shares: Floats) -> Floats:
        """Sites × shares: those of the available power's error at the horizon."""
        places = np.searchsorted(_TABULATED, shares)
        return self.frame.available_mw(self.base.table[0][:, places])

    def mean_above_mw(self, levels_mw: Floats) -> Floats:
        """E max(size · z − level, 0), for sites × levels."""
        size = np.maximum(self.frame.size, 1e-300)[:, None]
        found = [
            np.interp(own, edges, above) + np.maximum(edges[0] - own, 0)
            for own, edges, above in zip(levels_mw / size, *self.base.table, strict=True)
        ]
        return np.asarray(size * np.array(found))

    def overloads(
        self, lines: Lines, loading: Floats, event: str, tolerance: float
    ) -> Iterator[tuple[int, Ints]]:
        found: dict[int, Ints] = {}
        for line, _, worst in self.near_limits(lines, loading, event, tolerance, len(self)):
            own = np.sort(worst.which)
            found[line] = np.union1d(found[line], own) if line in found else own
        initial = lines.initial_temperature_pu if event == "temperature" else None
        if initial is not None:
            found |= dict.fromkeys(np.flatnonzero(initial > 1).tolist(), np.arange(len(self)))
        yield from found.items()

    def overloaded(self, lines: Lines, loading: Floats, event: str) -> list[int]:
        return [line for line, _, _ in self.near_limits(lines, loading, event, 0.0, 1)]

    def near_limits(
        self,
        lines: Lines,
        loading: Floats,
        event: str,
        tolerance: float,
        most: int,
        used: Flags | None = None,
    ) -> Iterator[tuple[int, float, Worst]]:
        """Each line and direction that overloads, with the excess of its `most` worst overloads."""
        spare = 1 + tolerance - np.abs(loading)
        near = np.flatnonzero(self.scales(lines) * self.radius[0] > spare)
        for block in blocks(len(near), 8 * len(self._root)):
            line, side = np.tile(near[block], 2), np.repeat([1.0, -1.0], len(near[block]))
            own = Exposed.of(lines, near[block], event)
            own = own[np.tile(np.arange(len(own)), 2)]
            own, room = replace(own, rows=own.rows * side[:, None]), 1 - side * loading[line]
            for at, (which, effects) in self.worst_of(own, room + tolerance, event, most, used):
                yield int(line[at]), side[at], Worst(which, effects - room[at])

    def worst_of(
        self, lines: Exposed, threshold: Floats, event: str, most: int, used: Flags | None
    ) -> Iterator[tuple[int, Worst]]:
        """For each row that has any, the `most` greatest effects above its threshold.

        An effect is the share of the rating that an observation takes from the room upwards.
        """
        found: dict[int, Worst] = {}
        threshold, active = threshold.copy(), np.arange(len(lines))
        for start, stop in self._rungs:
            active = active[self._bound(lines.rows[active], start) > threshold[active]]
            for block in blocks(len(active), stop - start):
                check_time()
                peaks = self._peaks(lines.rows[active[block]], start, stop)
                is_over = peaks > threshold[active[block], None]
                if used is not None:
                    is_over &= used[start:stop]
                for place in np.flatnonzero(is_over.any(axis=1)):
                    at, which = int(active[block][place]), np.flatnonzero(is_over[place])
                    new = Worst(start + which, peaks[place, which])
                    if event == "temperature":
                        check_time()
                        new = self._heated(lines[[at]], new.which, threshold[at])
                    found[at] = _greatest([new, found[at]] if at in found else [new], most)
                    if len(found[at].which) == most:
                        threshold[at] = found[at].effects[-1]
        return ((at, worst) for at, worst in found.items() if len(worst.which))

    def available_at_peaks_mw(self, row: Floats, which: Ints) -> Floats:
        """Sites × observations: ε when each has its greatest effect on the row."""
        z = np.array([self._z(step, which) for step in self._path])
        effects = np.array([row @ self.frame.output_mw(each) for each in z])
        peak = z[effects.argmax(axis=0), :, np.arange(len(which))].T
        return self.frame.available_mw(peak)

    def site_parts(self, rows: Floats, margins_mw: Floats, count: int, used: Flags) -> Floats:
        """Rows × sites, from the `count` observations whose effect is nearest to each margin.

        An error that a cap or a farm's own limits cut off does not grow with a factor on it.
        """
        parts, (_, least_mw, most_mw, height_mw) = np.zeros(rows.shape), self.frame
        lines = Exposed(rows, np.ones(len(rows)), None)
        for at, worst in self.worst_of(lines, 0 * margins_mw, "current", 2 * count, used):
            around = worst.which[np.argsort(np.abs(worst.effects - margins_mw[at]))[:count]]
            errors_mw = self.available_at_peaks_mw(rows[at], around).T
            given_mw = np.minimum(errors_mw, height_mw) - np.minimum(height_mw, 0)
            is_free = (least_mw < errors_mw) & (errors_mw < np.minimum(most_mw, height_mw))
            parts[at] = rows[at] * (errors_mw * is_free).sum(axis=0)
            parts[at] *= margins_mw[at] / (given_mw @ rows[at]).sum()
        return parts

    def _z(self, step: int, chosen: slice | Ints) -> Floats:
        if len(self._path) * self.base.rows.size * len(self._root) > _KEPT_ENTRIES:
            return self.base.errors_mw(step, chosen).T
        return self.base.by_site(step)[:, chosen]

    def _bound(self, rows: Floats, start: int) -> Floats:
        """No observation from this one on has a greater effect: by its radius, and site by site."""
        reach = self.radius[start] * self.base._root.diagonal()[:, None] * np.array([-1.0, 1.0])
        fall_mw, rise_mw = self.frame.output_mw(reach).T
        by_site = np.maximum(rows * fall_mw, rows * rise_mw).sum(axis=1)
        lengths = np.linalg.norm(rows * self._root.diagonal(), axis=1)
        return np.asarray(np.minimum(by_site, self.radius[start] * lengths))

    def _peaks(self, rows: Floats, start: int, stop: int) -> Floats:
        """Rows × observations: the greatest effect along each path."""
        effects = (rows @ self._rung(step, start, stop) for step in self._path)
        return reduce(np.maximum, effects)

    def _rung(self, step: int, start: int, stop: int) -> Floats:
        def errors_mw() -> Floats:
            return self.frame.output_mw(self._z(step, slice(start, stop)))

        if len(self._path) * len(self) * len(self._root) > _KEPT_ENTRIES:
            return errors_mw()
        return self.base.framed_rungs.get((self._key, step, start), errors_mw)

    def _heated(self, line: Exposed, which: Ints, threshold: float) -> Worst:
        """Only a flow that passes the rating can overheat a line, so these are all that may."""
        path = (line.rows @ self.errors_mw(step, which).T for step in self._path)
        steps = self._record.step_h / line.thermal_h[:, None]
        effects = 1 - heating_rooms(path, self._lead_in, steps, line.initial)[1, 0]
        return Worst(which[effects > threshold], effects[effects > threshold])


def _greatest(parts: list[Worst], most: int) -> Worst:
    which, effects = map(np.concatenate, zip(*parts, strict=True))
    kept = np.argpartition(-effects, most)[:most] if len(which) > most else np.arange(len(which))
    kept = kept[np.lexsort((which[kept], -effects[kept]))]
    return Worst(which[kept], effects[kept])
