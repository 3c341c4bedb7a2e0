"""AC loadings against a region's limits, and the cuts in ratings that would bring them inside."""

from functools import cached_property

import numpy as np

from ccopf.ac.flow import ACFlow
from ccopf.core.arrays import Flags, Floats
from ccopf.regions.base import Region

# Limits count as met to this share of the rating.
TOLERANCE = 1e-3
# Cuts aim this share of the rating inside the limit, so that the next AC flow is inside too.
_INSET = 3e-4
# A line at its limit is off it by this share of its rating, through the solvers' rounding.
ROUNDING = 1e-6


class Standing:
    """How an AC flow stands in a region whose balancing is settled. Arrays are by branch.

    The region is asked as for a DC flow, with each line's signed apparent power in its place.
    """

    def __init__(self, flow: ACFlow, region: Region) -> None:
        self.flow, self._region, self._network = flow, region, flow.model.network
        self._shape = region.shape(self._network)
        self._is_rated = np.isfinite(self._network.live_rating_mw)
        self._rating_mw = np.where(self._is_rated, self._network.rating_mw, 1.0)
        self.limit_mw = self.in_flow_direction(self._shape.lower_mw, self._shape.upper_mw)

    def in_flow_direction(self, lower_mw: Floats, upper_mw: Floats) -> Floats:
        """The size of the limit that each line's AC flow runs towards."""
        return np.where(self.flow.active_mw < 0, -lower_mw, upper_mw)

    @cached_property
    def excess(self) -> Floats:
        """How far each line is beyond its own limits, as a share of its rating; 0 within them."""
        shape, mva = self._shape, self.flow.signed_mva
        beyond_mw = np.maximum(mva - shape.upper_mw, shape.lower_mw - mva)
        return np.asarray(beyond_mw.clip(0) / self._rating_mw)

    @property
    def badness(self) -> tuple[float, float]:
        """Orders dispatches: by the sum of the lines' excesses, and then by the coupling's."""
        coupling = self._shape.coupling
        together = coupling.excess(self._eased_mva(ROUNDING)) if coupling else 0.0
        return float((self.excess - ROUNDING).clip(0).sum()), max(together, 0.0)

    def beyond(self, tolerance: float) -> Flags:
        """The lines that break their own limits or, if none does, that break the coupling."""
        alone = self.excess > tolerance
        return alone if alone.any() else self._blamed(tolerance)

    @property
    def is_filled_by_reactive(self) -> Flags:
        """The lines that break their limit, and would do so without any active power."""
        reactive_mvar = np.abs(self.flow.end_load_mva.imag).max(axis=0)
        return np.asarray((self.excess > ROUNDING) & (reactive_mvar >= self.limit_mw))

    def cuts_mw(self, dc_flow_mw: Floats, dc_limit_mw: Floats, cut_mw: Floats) -> Floats:
        """The next cuts, from the DC flows and limits that the ratings less `cut_mw` gave.

        The lines' own limits come first, and the coupling once they all hold.
        """
        inset_mw, broken = _INSET * self._rating_mw, self.excess > ROUNDING
        if broken.any():
            allowed_mw = np.abs(dc_flow_mw) - self._surplus_mw(broken, inset_mw)
            wanted_mw = np.where(broken & (allowed_mw > 0), cut_mw + dc_limit_mw - allowed_mw, 0.0)
        else:
            blamed = self._blamed(ROUNDING)
            wanted_mw = blamed * self._offset_mw(dc_flow_mw)
            if (wanted_mw < cut_mw + inset_mw / 2).all():
                # Not every coupling moves as far as the ratings do, so go on in small steps.
                wanted_mw = blamed * (1.05 * cut_mw + inset_mw)
        # A rating of 0 would mean no limit.
        return np.asarray(np.clip(wanted_mw, cut_mw, self._rating_mw - inset_mw))

    def eased_cuts_mw(self, dc_flow_mw: Floats, cut_mw: Floats) -> Floats:
        """The cuts, less what this flow shows to be too much by over 0.1% of the rating."""
        needed_mw = self._offset_mw(dc_flow_mw).clip(0)
        return np.where(cut_mw > needed_mw + TOLERANCE * self._rating_mw, needed_mw, cut_mw)

    def _offset_mw(self, dc_flow_mw: Floats) -> Floats:
        return np.asarray(self.flow.load_mva - np.abs(dc_flow_mw) + _INSET * self._rating_mw)

    def _surplus_mw(self, broken: Flags, inset_mw: Floats) -> Floats:
        """P − √(limit² − Q²) at the worse end or, where that is not real, |S| − limit."""
        flow, aim_mw = self.flow, np.where(broken, self.limit_mw - inset_mw, 0.0)
        room_mw = np.sqrt((aim_mw**2 - flow.end_load_mva.imag**2).clip(0))
        surplus_mw = (np.abs(flow.end_load_mva.real) - room_mw).max(axis=0)
        return np.where(self.is_filled_by_reactive, flow.load_mva - aim_mw, surplus_mw)

    def _eased_mva(self, tolerance: float) -> Floats:
        flow = self.flow
        size_mva = (flow.load_mva - tolerance * self._rating_mw).clip(0)
        return np.where(flow.active_mw < 0, -size_mva, size_mva)

    def _blamed(self, tolerance: float) -> Flags:
        """The lines that the coupling would cut for."""
        blamed, mva = np.zeros(len(self._is_rated), dtype=bool), self._eased_mva(tolerance)
        # A coupling remembers its cuts, so each question needs a new one.
        coupling = self._shape.coupling and self._region.shape(self._network).coupling
        if coupling and (rows := coupling.cuts(mva, np.zeros(0))) is not None:
            blamed[rows.flows.nonzero()[1]] = True
        return blamed
