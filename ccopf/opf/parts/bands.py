"""A farm's output as bands of its available power, each of which the OPF lets through or not.

With x_j MW of the band from a_j to a_j + w_j, the farm gives x_j · clip((a − a_j) / w_j, 0, 1) of
it when a is available. The bands below the forecast add up to the set point, and all of them to the
cap. The output in every observation is thus linear in x, and so is the expected energy.
"""

import numpy as np

from ccopf.core.arrays import Flags, Floats, picker, scatter, totals
from ccopf.laws.farms import CURTAILED_MW, Farms
from ccopf.laws.history.framed import Framed
from ccopf.laws.history.law import CapWorth
from ccopf.opf.parts.units import Units
from ccopf.optimize.program import Point

# The bands end at these quantiles of the available power, and at the forecast.
_EDGES = np.array([0.0, 0.003, 0.03, 0.2, 0.6, 0.8, 0.92, 0.975, 0.994, 0.999, 1.0])
# Each band is worth this much less than the one below it, so that ties fill them in order.
_DISCOUNT = 0.01
# A band's use of a limit is drawn towards its mean use, by the weight of so many observations.
_PRIOR = 2.0
_NARROW_MW = 1e-6


class Bands:
    """Columns for the farms that take a cap. Arrays are by band, unless they say otherwise."""

    def __init__(self, units: Units, farms: Farms, observations: Framed, worth: CapWorth) -> None:
        self._program, self._farms, self._worth = units.program, farms, worth
        self._observations, frame = observations, observations.frame
        edges_mw = np.column_stack(
            [farms.least_mw - farms.available_mw, observations.quantiles_mw(_EDGES), 0 * frame.size]
        )
        edges_mw = np.sort(np.maximum(edges_mw, edges_mw[:, :1]))
        self._range_mw, widths_mw = edges_mw[:, [0, -1]].T, np.diff(edges_mw)
        self.site, band = np.nonzero((widths_mw > _NARROW_MW) & worth.may_hold[:, None])
        self._from_mw, self._width_mw = edges_mw[self.site, band], widths_mw[self.site, band]
        self._band, self._is_below = band, self._from_mw < 0
        above_mw = observations.mean_above_mw(edges_mw)
        self._mean_use = -np.diff(above_mw)[self.site, band] / self._width_mw
        gain = self._mean_use * np.where(self._is_below, 1.0, 1 - _DISCOUNT * band) - self._is_below
        fixed_mw = np.where(self._is_below | worth.may_cap, 0.0, self._width_mw)
        self.columns = self._program.add_columns(
            fixed_mw, self._width_mw, -units.hours * worth.per_mwh[self.site] * gain
        )
        self._tie_to_generators(units)

    def caps_mw(self, point: Point) -> Floats:
        """By site. A farm that lets every band through runs free."""
        farms, taken_mw = self._farms, point.values[self.columns]
        cap_mw = farms.least_mw + self._by_site(taken_mw)
        cap_mw = np.where(self._is_curtailed(point), cap_mw, np.maximum(cap_mw, farms.available_mw))
        is_closed = self._by_site(self._width_mw - taken_mw) > _NARROW_MW
        return np.where(is_closed, cap_mw, np.inf)

    def hold_curtailed(self, point: Point) -> bool:
        """A curtailed farm's cap is its set point, so it loses its upper bands. Says if one did."""
        program, taken_mw = self._program, point.values[self.columns]
        is_amiss = self._is_curtailed(point) & (self._by_site(taken_mw * ~self._is_below) > 1e-6)
        closed = self.columns[is_amiss[self.site] & ~self._is_below]
        program.lower[closed] = program.upper[closed] = 0.0
        if not self._worth.may_cap:
            # It must stay curtailed, or it would have a cap at its available power.
            short_mw = self._by_site((self._width_mw - taken_mw) * self._is_below)[self.site]
            is_top = is_amiss[self.site] & np.isclose(self._from_mw, -self._width_mw)
            least_mw = np.maximum(self._width_mw - short_mw, 0.9 * self._width_mw)
            program.upper[self.columns[is_top]] = least_mw[is_top]
        return bool(is_amiss.any())

    def slopes(self, row: Floats, available_mw: Floats) -> Floats:
        """How each band moves `row` · errors, on average over sites × observations of ε."""
        above_mw = available_mw[self.site] - self._from_mw[:, None]
        used = np.clip(above_mw / self._width_mw[:, None], 0, 1).sum(axis=1)
        use = (used + _PRIOR * self._mean_use) / (available_mw.shape[1] + _PRIOR)
        # A band that all these observations fill, or none does, is one whose use is known.
        use = np.where(np.isin(used, (0, available_mw.shape[1])), used / available_mw.shape[1], use)
        use = np.where((row[self.site] > 0) & ~self._is_below, self._in_order(use), use)
        return np.asarray(row[self.site] * (use - self._is_below))

    def _in_order(self, use: Floats) -> Floats:
        """For its energy, no upper band uses less of a limit than one below it.

        Else the OPF would keep the top bands, which a quantile does not see, and give up lower
        ones. No cap does that.
        """
        per_energy = np.zeros((len(self._farms.buses), len(_EDGES) + 1))
        per_energy[self.site, self._band] = (
            use * ~self._is_below / np.maximum(self._mean_use, 1e-12)
        )
        most = np.maximum.accumulate(per_energy, axis=1)[self.site, self._band]
        return np.asarray(most * self._mean_use)

    def spill_per_h(self, cap_mw: Floats) -> float:
        """The expected cost of the energy that these caps let go, beyond the set points' own.

        A farm that the plain dispatch leaves free is not charged for the mean of its errors.
        """
        worth = self._worth
        free_mw = np.where(np.isinf(worth.plain_mw), self._mean_mw(worth.plain_mw), 0.0)
        return float(worth.per_mwh @ (free_mw - self._mean_mw(cap_mw)))

    def spill_slopes(self, cap_mw: Floats) -> Floats:
        """By site, the derivative of `spill_per_h` by a factor s on the errors.

        E max(s ε − x, 0) is s · E max(ε − x / s, 0), so the same table serves every s.
        """
        worth, (lowest_mw, highest_mw) = self._worth, self._range_mw
        height_mw = np.clip(cap_mw - self._farms.available_mw, lowest_mw, highest_mw)
        levels_mw = np.column_stack([lowest_mw, height_mw, highest_mw])
        less, more = (s * self._observations.mean_above_mw(levels_mw / s) for s in (0.95, 1.05))
        low, capped, high = (more - less).T / 0.1
        free = np.where(np.isinf(worth.plain_mw), low - high, 0.0)
        return np.asarray(worth.per_mwh * worth.may_hold * (free - (low - capped)))

    def _mean_mw(self, cap_mw: Floats) -> Floats:
        """By site, the mean error under these caps."""
        height_mw = (cap_mw - self._farms.available_mw)[self.site]
        taken_mw = np.clip(height_mw - self._from_mw, 0, self._width_mw)
        return self._by_site(taken_mw * (self._mean_use - self._is_below))

    def _is_curtailed(self, point: Point) -> Flags:
        short_mw = (self._width_mw - point.values[self.columns]) * self._is_below
        return self._by_site(short_mw) > CURTAILED_MW / 10

    def _by_site(self, values: Floats) -> Floats:
        return totals(self.site, values, len(self._farms.buses))

    def _tie_to_generators(self, units: Units) -> None:
        farms, program = self._farms, self._program
        is_tied = self._worth.may_hold[farms.site] & np.isin(farms.generators, units.movable)
        site, weights = farms.site[is_tied], farms.weights[is_tied]
        below = np.flatnonzero(self._is_below)
        shape = len(farms.buses), program.width
        set_points = scatter(1.0, self.site[below], self.columns[below], shape)
        outputs = units.generation[np.searchsorted(units.movable, farms.generators[is_tied])]
        rows = picker(outputs, program.width) - picker(site, shape[0], weights) @ set_points
        # Bands too narrow to have columns are let through.
        rest_mw = (
            weights * (farms.available_mw - self._by_site(self._width_mw * self._is_below))[site]
        )
        program.add_rows(rows, rest_mw, rest_mw)
