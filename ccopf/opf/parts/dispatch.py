"""The dispatch of one period, as a list of parts on a program."""

import numpy as np

from ccopf.core.arrays import Floats, Ints, Range
from ccopf.grid.network import Network
from ccopf.opf.parts.chosen_caps import ChosenCaps
from ccopf.opf.parts.chosen_shares import ChosenShares
from ccopf.opf.parts.flows import PowerFlow
from ccopf.opf.parts.line_limits import CoupledLimits, LineLimits, ScreenedLimits
from ccopf.opf.parts.outages import CoupledOutageLimits, OutageLimits
from ccopf.opf.parts.room import RoomForLosses
from ccopf.opf.parts.units import LazyPart, Supply, Trial, Units
from ccopf.opf.requirements import Requirements
from ccopf.optimize.program import Point, Program
from ccopf.regions.security.contingencies import Contingencies
from ccopf.regions.security.sums import CoupledOutages


class Dispatch:
    """The OPF of one period of `hours`. Several periods can share a program.

    An `elastic` dispatch ignores costs, and minimises by how many MW the line limits are broken.
    `storage` is a further supply, whose columns the program already has.
    """

    def __init__(
        self,
        program: Program,
        network: Network,
        contingencies: Contingencies | None = None,
        *,
        hours: float = 1.0,
        elastic: bool = False,
        storage: Supply | None = None,
        widest_mw: Range | None = None,
    ) -> None:
        self.units = Units(program, network, 0.0 if elastic else hours, widest_mw)
        own = self.units.supply
        self.flows = PowerFlow(program, network, Supply.total([own, storage]) if storage else own)
        self.limits = LineLimits(self.flows, elastic=elastic)
        self.outages = OutageLimits(self.units, self.limits, contingencies)
        self.room = RoomForLosses(self.units, self.outages)
        self.shares: Ints = np.zeros(0, dtype=int)
        self.caps: ChosenCaps | None = None
        # Cuts hold for one region only, so a dispatch that has any cannot serve the next.
        self.is_spent = False

    def move_to(self, network: Network) -> bool:
        """Take up another period of the same grid, if its rows still serve. `use` must follow."""
        if self.is_spent or self.outages.contingencies or not self.units.move_to(network):
            return False
        self.flows.move_to(network, self.units.supply)
        return True

    def use(self, needs: Requirements, near_mw: Floats | None = None) -> None:
        """Take up a region. The parts are listed from the cheapest to check to the dearest.

        Cuts start at the flows `near_mw`, such as the last region's optimum.
        """
        self.needs = needs
        self.units.hold(needs.reserves)
        self.limits.set(needs.shape.lower_mw, needs.shape.upper_mw)
        if near_mw is not None:
            near_mw = np.clip(near_mw, needs.shape.lower_mw, needs.shape.upper_mw)
        self.lazy_parts: list[LazyPart] = [self.limits]
        if needs.is_partial:
            self.lazy_parts.append(ScreenedLimits(self.limits, needs.bounds_mw))
        if needs.shape.coupling is not None:
            self.lazy_parts.append(CoupledLimits(self.limits, needs.shape.coupling, near_mw))
        if needs.cones is None:
            self.outages.use(needs.region)
            self.lazy_parts.append(self.outages)
            if (
                needs.region.is_coupled
                and (outages := self.outages.contingencies)
                and not self.limits.elastic
            ):
                self.lazy_parts.append(
                    CoupledOutageLimits(self.outages, CoupledOutages(outages, needs.region))
                )
        else:
            chosen = ChosenShares(self.units, self.limits, self.outages, needs.cones, near_mw)
            self.lazy_parts.append(chosen)
            self.shares = chosen.columns
        if needs.counted is not None:
            self.caps = ChosenCaps(self.units, self.limits, self.outages, needs.counted)
            self.lazy_parts.append(self.caps)
        # The room for losses comes last, because only then are the reserves under caps known.
        self.room.use(needs.counted or needs.region, lambda _: (self.caps or needs).reserves)
        self.lazy_parts.append(self.room)
        self.is_spent = needs.has_cuts

    def tighten(self, point: Point) -> bool:
        """Let the first part whose limits the point breaks cut it off; say whether one did."""
        self.trial = Trial(point, self.flows.at(point))
        is_cut = any(part.tighten(self.trial) for part in self.lazy_parts)
        if is_cut:
            self.flows.choose_form()
        return is_cut
