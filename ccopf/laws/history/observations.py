"""Past errors over one horizon, and the room that each of them leaves a line.

With y(t) an observation's effect on flow / rating, a line holds for every mean loading ν from −r⁻
to r⁺. r⁺ is 1 − y(T) for the static event and the least 1 − y(t) for the current; `heating_rooms`
gives it for the temperature. For r⁻ the sign of y turns.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np

from ccopf.core.arguments import format_hours
from ccopf.core.arrays import Floats, Ints, blocks
from ccopf.core.cache import Cache
from ccopf.core.deadline import check_time
from ccopf.errors import InputError
from ccopf.laws.heat import harmless_current
from ccopf.laws.history.heating import heating_rooms
from ccopf.laws.history.record import SAME_TIME, Record
from ccopf.laws.lines import Lines

# Errors against a forecast do not start at 0, so those of so many hours before an observation have
# warmed the line: eight times the usual thermal constant.
_LEAD_IN_H = 4.0
# The worst observations of lines are kept up to this many in all (about 130 MB).
_KEPT_ENTRIES = 8_000_000


@dataclass(frozen=True, eq=False)
class Tail:
    """One line's smallest rooms r⁻ and r⁺ (2 × count), rising, and the observations behind them."""

    rooms: Floats
    which: Ints


@dataclass(frozen=True, eq=False)
class Exposed:
    """Some lines: their sensitivities, τ, and measured Θ(0) where the event depends on one."""

    rows: Floats
    thermal_h: Floats
    initial: Floats | None

    @classmethod
    def of(cls, lines: Lines, chosen: slice | Ints, event: str) -> "Exposed":
        initial = _initial(lines, event)
        own = None if initial is None else initial[chosen]
        return cls(lines.sensitivities(chosen), lines.thermal_h[chosen], own)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: Ints | list[int]) -> "Exposed":
        initial = None if self.initial is None else self.initial[chosen]
        return Exposed(self.rows[chosen], self.thermal_h[chosen], initial)

    @property
    def keys(self) -> list[tuple[bytes, float, float]]:
        """Lines that are alike in all three share their tail, in whichever network they are."""
        initial = np.full(len(self), np.nan) if self.initial is None else self.initial
        # A steady start gets a number, because NaN does not equal itself.
        starts = np.nan_to_num(initial, nan=-1.0)
        return list(zip(map(np.ndarray.tobytes, self.rows), self.thermal_h, starts, strict=True))


class Observations:
    """Paths of errors, or their ends alone, the most unusual first.

    An observation's `radius` is its greatest Mahalanobis size, so |y| ≤ radius · `scales` on any
    line. Most observations are thus never applied to most lines. `rows` has the first row of each
    in the record, and `origin` the row at which its horizon starts.
    """

    def __init__(self, record: Record, horizon_h: float, event: str) -> None:
        self._record, are_paths = record, event != "static"
        # Rows are picked at random, so each lies in one piece.
        self._values_mw: Floats = np.ascontiguousarray(record.values_mw)
        self.rows = self.origin = np.arange(len(record))
        self._steps = record.steps_in(horizon_h) if are_paths or record.are_levels else 0
        is_warmed = event == "temperature" and not record.are_levels
        self._lead_in = ceil(_LEAD_IN_H / record.step_h - SAME_TIME) if is_warmed else 0
        self._path = range(-self._lead_in if are_paths else self._steps, self._steps + 1)
        if self._steps:
            whole = record.runs[self._steps :] == record.runs[: -self._steps]
            self.rows = self.origin = np.flatnonzero(whole)
        elif record.hours is not None and record.output_mw is not None:
            earlier = record.hours - horizon_h + SAME_TIME * record.step_h
            self.origin = np.maximum(np.searchsorted(record.hours, earlier) - 1, 0)
        if not len(self):
            raise InputError(
                f"The history has no stretch of {format_hours(horizon_h)} without a gap; give a "
                "longer one, or shorten the horizon."
            )
        self._root, radius = self._sizes()
        order = np.argsort(-radius, kind="stable")
        self._keep(order)
        self.radius = radius[order]
        self._worst: dict[tuple[str, int], Cache] = {}

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def ends_mw(self) -> Floats:
        """Observations × sites: the errors at the horizon."""
        return self.errors_mw(self._steps)

    def errors_mw(self, step: int, chosen: slice | Ints = slice(None)) -> Floats:
        """Observations × sites: the errors so many steps after the start, or before it.

        Where a gap hides the earlier errors, the first one after it stands for them.
        """
        first = self.rows[chosen]
        if step >= 0:
            return self._errors(step, first)
        return self._errors(np.maximum(step, -self._record.steps_since_gap[first]), first)

    def scales(self, lines: Lines) -> Floats:
        """Each line's root mean square of y. It is a norm, so those of a sum of lines add up."""

        def compute() -> Floats:
            scales = np.empty(len(lines))
            for block in blocks(len(lines), len(self._root)):
                scales[block] = np.linalg.norm(lines.sensitivities(block) @ self._root, axis=1)
            return scales

        return lines.cache.get(self, compute)

    def worst(self, lines: Lines, event: str, least: int) -> Iterator[Tail]:
        """Each line's tail, of `least` observations or more, or of all."""
        larger = [count for kind, count in self._worst if kind == event and count >= least]
        count = min(larger, default=min(2 * least, len(self)))
        kept = self._worst.setdefault((event, count), Cache(max(_KEPT_ENTRIES // (2 * count), 1)))
        for block in blocks(len(lines), max(8 * count, len(self._root))):
            exposed = Exposed.of(lines, block, event)
            keys = exposed.keys
            tails = [kept.peek(key) for key in keys]
            new = [line for line, tail in enumerate(tails) if tail is None]
            for line, tail in zip(new, self._search(exposed[new], event, count), strict=True):
                tails[line] = kept.get(keys[line], lambda: tail)  # noqa: B023
            yield from tails

    def overloads(
        self, lines: Lines, loading: Floats, event: str, tolerance: float
    ) -> Iterator[tuple[int, Ints]]:
        """Each line that some observation overloads, with those observations."""
        harmless = self._harmless(_initial(lines, event), lines.thermal_h)
        spare, scales = harmless + tolerance - np.abs(loading), self.scales(lines)
        radius = np.divide(spare, scales, out=np.where(spare < 0, -1.0, np.inf), where=scales > 0)
        counts = np.searchsorted(-self.radius, -radius)
        # Lines that need about as many observations go together.
        group = np.frexp(counts)[1]
        for size in np.unique(group[counts > 0]):
            members = np.flatnonzero(group == size)
            count = counts[members].max()
            for block in blocks(len(members), max(2 * count, len(self._root))):
                chosen = members[block]
                needed = np.array([-loading[chosen], loading[chosen]]) - tolerance
                hits = self._hits(Exposed.of(lines, chosen, event), event, needed, count)
                yield from (
                    (line, own) for line, own in zip(chosen.tolist(), hits, strict=True) if len(own)
                )

    def overloaded(self, lines: Lines, loading: Floats, event: str) -> list[int]:
        """The lines that some observation overloads."""
        return [line for line, _ in self.overloads(lines, loading, event, 0.0)]

    def _hits(self, lines: Exposed, event: str, needed: Floats, count: int) -> list[Ints]:
        """The observations that leave less room than `needed`; from a known tail if it has all."""
        hits: dict[int, Ints] = {}
        for kept in (kept for (kind, _), kept in self._worst.items() if kind == event):
            for line, key in enumerate(lines.keys):
                tail = kept.peek(key)
                if tail is not None and (tail.rooms[:, -1] >= needed[:, line]).all():
                    hits[line] = np.unique(tail.which[tail.rooms < needed[:, [line]]])
        if rest := [line for line in range(len(lines)) if line not in hits]:
            rooms = self._rooms(lines[rest], event, count)
            is_over = np.asarray((rooms < needed[:, rest, None]).any(axis=0))
            hits |= zip(rest, map(np.flatnonzero, is_over), strict=True)
        return [hits[line] for line in range(len(lines))]

    def _harmless(self, initial: Floats | None, thermal_h: Floats) -> Floats:
        """The room without any error. An error takes no more from it than its greatest |y|."""
        return harmless_current(initial, thermal_h, self._steps * self._record.step_h)

    def _rooms(self, lines: Exposed, event: str, count: int) -> Floats:
        """r⁻ and r⁺ (2 × lines × count) in the first observations."""
        rows = lines.rows
        rooms = np.empty((2, len(rows), count))
        lowest: Floats
        highest: Floats
        for block in blocks(count, 32 * max(len(rows), len(self._root))):
            check_time()
            if event == "static":
                lowest = highest = rows @ self.ends_mw[block].T
            elif event == "current":
                path = self._effects(rows, block)
                lowest = highest = next(path)
                for effect in path:
                    lowest, highest = np.minimum(lowest, effect), np.maximum(highest, effect)
            else:
                steps = self._record.step_h / lines.thermal_h[:, None]
                path = self._effects(rows, block)
                rooms[:, :, block] = heating_rooms(path, self._lead_in, steps, lines.initial)
                continue
            rooms[0, :, block], rooms[1, :, block] = 1 + lowest, 1 - highest
        return rooms

    def _search(self, lines: Exposed, event: str, count: int) -> list[Tail]:
        """Look at ever more observations, until the rest are too small to be among the worst."""
        rows, harmless = lines.rows, self._harmless(lines.initial, lines.thermal_h)
        worst, which = np.empty((len(rows), 2, count)), np.empty((len(rows), 2, count), dtype=int)
        scales = np.linalg.norm(rows @ self._root, axis=1)
        seen = np.full(len(rows), min(8 * count, len(self)))
        pending = np.arange(len(rows))
        while len(pending):
            pending = pending[np.argsort(-seen[pending], kind="stable")]
            size = seen[pending[0]]
            chosen = pending[next(blocks(len(pending), 2 * size))]
            rooms = self._rooms(lines[chosen], event, size).swapaxes(0, 1)
            part = np.argpartition(rooms, count - 1)[..., :count]
            part = np.take_along_axis(part, np.argsort(np.take_along_axis(rooms, part, 2)), 2)
            worst[chosen], which[chosen] = np.take_along_axis(rooms, part, 2), part
            margin = harmless[chosen] - worst[chosen, :, -1].max(axis=1)
            needed = np.divide(
                margin, scales[chosen], out=margin + np.inf, where=scales[chosen] > 0
            )
            seen[chosen] = np.searchsorted(-self.radius, -needed)
            pending = np.append(pending[len(chosen) :], chosen[seen[chosen] > size])
        return [Tail(rooms.copy(), found.copy()) for rooms, found in zip(worst, which, strict=True)]

    def _effects(self, rows: Floats, block: slice) -> Iterator[Floats]:
        return (rows @ self.errors_mw(step, block).T for step in self._path)

    def _errors(self, step: int | Ints, first: Ints) -> Floats:
        later = self._values_mw.take(first + step, axis=0)
        if self._record.are_levels:
            later -= self._values_mw.take(first, axis=0)
        return later

    def _keep(self, chosen: Ints) -> None:
        self.rows, self.origin = self.rows[chosen], self.origin[chosen]

    def _sizes(self) -> tuple[Floats, Floats]:
        """A root R of the errors' second moments, and the greatest |R⁻¹ e| along each path."""
        steps = self._path
        moments = sum((e := self.errors_mw(step)).T @ e for step in steps)
        values, vectors = np.linalg.eigh(np.asarray(moments) / (len(self) * len(steps)))
        sizes = np.sqrt(np.maximum(values, max(1e-12 * values[-1], 1e-200)))
        radius = np.zeros(len(self))
        for step in steps:
            whitened = self.errors_mw(step) @ (vectors / sizes)
            radius = np.maximum(radius, np.sqrt(np.einsum("ij,ij->i", whitened, whitened)))
        return vectors * sizes, radius * (1 + 1e-9)


def _initial(lines: Lines, event: str) -> Floats | None:
    return lines.initial_temperature_pu if event == "temperature" else None
