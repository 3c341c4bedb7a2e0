"""Caps chosen on a history, by counting the overloads and the shortfalls of reserve at each trial.

Where a count is above what p allows, a cut takes the limit back by the excess. Its slopes in the
farms' bands are the means over the observations that set the limit. The count is exact, so the last
trial meets the target whatever the slopes were; they only steer the cost.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ccopf.core.arrays import Flags, Floats, Ints, Sparse, picker
from ccopf.laws.farms import Caps
from ccopf.laws.flow_errors import INTACT, TOLERANCE, Pairs
from ccopf.laws.history.framed import Framed, Worst
from ccopf.laws.history.law import History
from ccopf.laws.history.observations import Exposed
from ccopf.laws.history.sample import Sample
from ccopf.laws.lines import Lines
from ccopf.opf.parts.bands import Bands
from ccopf.opf.parts.line_limits import LineLimits
from ccopf.opf.parts.outages import OutageLimits
from ccopf.opf.parts.reserve_rows import ReserveRows
from ccopf.opf.parts.units import Trial, Units, batch_size
from ccopf.opf.reserves import Reserves
from ccopf.regions.base import Region

# A cut leaves this share of the allowed overloads, and aims this share of a rating inside, so that
# the next trial passes although the slopes are not exact. From this round on it aims further in.
_AIM, _INSET, _PATIENCE = 0.95, 1e-4, 6
# Slopes come from so many observations at least, where there are as many.
_FEWEST = 20
# A reserve may lack this much, which is a solver's rounding.
_SLACK_MW = 1e-6


class _Over(NamedTuple):
    """One direction of the pair at this `place` among `pairs` and `lines`, and its overloads."""

    pairs: Pairs
    lines: Lines
    place: int
    side: float
    worst: Worst


class ChosenCaps:
    """`region` has fixed shares, and a history that is `open_to_caps`.

    If `is_ramped`, other rows count on the reserves' columns, so the units' room is not enough.
    """

    def __init__(
        self, units: Units, limits: LineLimits, outages: OutageLimits, region: Region
    ) -> None:
        network, self._history = units.network, region.noise.require(History)
        self._units, self._limits, self._outages, self._region = units, limits, outages, region
        self._farms, self._errors = self._history.farms(network), region.flow_errors(network)
        assert self._history.worth is not None
        self._may_hold = self._history.worth.may_hold
        self._open = _framed(self._history.sample(region.horizon_h, region.event))
        self._bands = Bands(units, self._farms, self._open, self._history.worth)
        self._reserves = ReserveRows(units, self._errors.ptdf)
        self._is_joint = not region.line_by_line or self._history.is_tuned
        self._rounds, self._last, self.is_ramped = 0, b"", False

    @property
    def reserve_columns(self) -> Ints:
        """The falls and the rises (2 × islands) that the units must cover, or −1."""
        return self._reserves.columns

    def tighten(self, trial: Trial) -> bool:
        point, region = trial.point, self._region
        if self._bands.hold_curtailed(point):
            return True
        # In a window of many periods, most are as they were a round ago.
        own = np.concatenate([self._units.supply.columns, self._bands.columns])
        state = point.values[own].tobytes() + trial.flow_mw.tobytes()
        state += point.values[self.reserve_columns].tobytes() if self.is_ramped else b""
        if state == self._last:
            return False
        self._rounds += 1
        self._caps = Caps.at(self._farms, self._bands.caps_mw(point), self._may_hold)
        self._law = self._history.capped(self._farms, self._caps, region.horizon_h)
        is_cut = self._cut_reserves(trial) | self._cut_lines(trial)
        self._last = b"" if is_cut else state
        return is_cut

    @property
    def reserves(self) -> Reserves:
        """Those that the last trial needs."""
        totals, ptdf = self._errors.totals, self._errors.ptdf
        std_mw: Floats = np.zeros(len(totals))
        if self._units.network.costs.quadratic[ptdf.unit_shares > 0].any():
            std_mw = self._law.deviations(totals, self._region.horizon_h)
        return Reserves.sized(ptdf, ptdf.unit_shares, (self._held_mw[0], self._held_mw[1]), std_mw)

    def settled(self) -> tuple[Region, Reserves]:
        """The region with the last trial's caps, whose limits are linear, and its reserves."""
        spill_per_h = self._bands.spill_per_h(self._caps.cap_mw)
        law = self._law.tuned(self._open.rows[self._excused]) if self._is_joint else self._law
        slopes = self._bands.spill_slopes(self._caps.cap_mw)
        law.caps = self._caps._replace(spill_per_h=spill_per_h, spill_slopes=slopes)
        return replace(self._region, noise=law), replace(self.reserves, spill_per_h=spill_per_h)

    @property
    def _inset(self) -> float:
        return float(_INSET * 1.5 ** max(self._rounds - _PATIENCE, 0))

    def _cut_lines(self, trial: Trial) -> bool:
        region, limits = self._region, self._limits
        sample = self._law.sample(region.horizon_h, region.event)
        found = list(self._overloads(trial, sample))
        cuts = [
            (over.worst.effects[first], over, first)
            for over, first in zip(found, self._first_too_many(found, sample), strict=True)
            if first is not None
        ]
        cuts.sort(key=lambda cut: -cut[0])
        worst_of_line: dict[tuple[int, float], tuple[float, _Over, int]] = {}
        for cut in cuts:
            worst_of_line.setdefault((cut[1].pairs.line[cut[1].place], cut[1].side), cut)
        state_mw, taken_mw = self._state_mw(trial), trial.point.values[self._bands.columns]
        for excess, over, first in islice(worst_of_line.values(), batch_size(len(limits.limited))):
            at = slice(over.place, over.place + 1)
            pair, rating_mw = over.pairs[at], over.pairs.rating_mw[over.place]
            row = over.side * rating_mw * over.lines.sensitivities(at)[0]
            slopes = self._slopes(sample, row, over.worst, first)
            reached_mw = over.side * pair.flows(state_mw) + slopes @ taken_mw
            upper_mw = reached_mw - (excess + self._inset) * rating_mw
            weights, own = pair.weights(len(trial.flow_mw), over.side), self._on_bands(slopes)
            if pair.outage[0] == INTACT:
                limits.add_coupling(weights, own, upper_mw)
            else:
                matrix, offset_mw = self._outages.weighted(weights)
                own = matrix + limits.program.widen(own)
                limits.add_rows(pair, own, -np.inf, upper_mw - offset_mw)
        return bool(cuts)

    def _state_mw(self, trial: Trial) -> Floats:
        if self._outages.contingencies is None:
            return self._limits.within(trial)
        return self._outages.state(trial)

    def _overloads(self, trial: Trial, sample: Sample) -> Iterator[_Over]:
        network, region, outages = self._units.network, self._region, self._outages.contingencies
        state_mw, intact = self._state_mw(trial), Pairs.intact(network.rated, network.rating_mw)
        watched = [(intact, self._errors.lines(region.thermal_h))]
        if outages is not None and not self._limits.elastic:
            most_mw = outages.in_mw(region, self._open.scales) * self._open.radius[0]
            suspects = outages.suspects(region, state_mw, most_mw)
            watched += [(pairs, outages.lines(region, pairs)) for pairs in suspects]
        most, used = max(2 * sample.most(region.p), _FEWEST), _partly(sample.used)
        for pairs, lines in watched:
            loading = pairs.flows(state_mw) / pairs.rating_mw
            found = _framed(sample).near_limits(
                lines, loading, region.event, TOLERANCE / 2, most, used
            )
            yield from (_Over(pairs, lines, *each) for each in found)

    def _first_too_many(self, found: list[_Over], sample: Sample) -> list[int | None]:
        """For each, the place of the worst overload that a cut must remove; None if none must.

        For all lines together, each gives up its worst observations in turn, as long as p allows.
        """
        target = self._region.p, self._region.confidence
        if not self._is_joint:
            allowed = [(sample.allowed(x.worst.which, *target), len(x.worst.which)) for x in found]
            return [int(_AIM * most) if count > most else None for most, count in allowed]
        none: Ints = np.zeros(0, dtype=int)
        which = np.concatenate([none, *(over.worst.which for over in found)])
        ranks = np.concatenate([none, *(np.arange(len(over.worst.which)) for over in found)])
        order = pd.unique(which[np.argsort(ranks, kind="stable")])
        allowed_count = sample.allowed(order, *target)
        self._excused = order[:allowed_count]
        if allowed_count == len(order):
            return [None] * len(found)
        is_excused = np.zeros(len(sample.used), dtype=bool)
        is_excused[order[: int(_AIM * allowed_count)]] = True
        left = (np.flatnonzero(~is_excused[over.worst.which]) for over in found)
        return [int(places[0]) if len(places) else None for places in left]

    def _slopes(self, sample: Sample, row: Floats, worst: Worst, first: int) -> Floats:
        """From the observations around the one at this place."""
        around = worst.which[first // 2 : max(2 * first, _FEWEST)]
        available_mw = _framed(sample).available_at_peaks_mw(row, around)
        return self._bands.slopes(row, available_mw)

    def _on_bands(self, slopes: Floats) -> Sparse:
        used = np.flatnonzero(np.abs(slopes) > 1e-9)
        entries = slopes[used], self._bands.columns[used], np.array([0, len(used)])
        return sparse.csr_array(entries, shape=(1, self._units.program.width))

    def _cut_reserves(self, trial: Trial) -> bool:
        point, totals, reserves = trial.point, self._errors.totals, self._reserves
        self._held_mw, is_cut = np.zeros((2, len(totals))), False
        side, island = np.nonzero(reserves.columns >= 0)
        if not len(island):
            return False
        target, event = self._region.reserve_side(totals)
        sample, room_mw = self._law.sample(target.horizon_h, event), reserves.room_mw(point)
        rows = totals.sensitivities(island) * (2.0 * side - 1)[:, None]
        most, lines = max(2 * sample.most(target.p), _FEWEST), Exposed(rows, 1.0 + 0 * side, None)
        found = _framed(sample).worst_of(lines, 0.0 * side, event, most, _partly(sample.used))
        for at, worst in found:
            allowed, place = (
                sample.allowed(worst.which, target.p, target.confidence),
                (side[at], island[at]),
            )
            if allowed == len(worst.which):
                continue
            self._held_mw[place] = needed_mw = worst.effects[allowed]
            booked_mw = point.values[reserves.columns[place]]
            if needed_mw <= (booked_mw if self.is_ramped else room_mw[place]) + _SLACK_MW:
                continue
            first = int(_AIM * allowed)
            slopes = self._slopes(sample, rows[at], worst, first)
            program, reached_mw = self._units.program, worst.effects[first] * (1 + 10 * self._inset)
            row = self._on_bands(slopes) - picker(reserves.columns[place][None], program.width)
            program.add_rows(row, -np.inf, slopes @ point.values[self._bands.columns] - reached_mw)
            is_cut = True
        return reserves.enforce(point, self._held_mw) or is_cut


def _framed(sample: Sample) -> Framed:
    assert isinstance(sample.observations, Framed)
    return sample.observations


def _partly(used: Flags) -> Flags | None:
    return None if used.all() else used
