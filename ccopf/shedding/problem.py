"""The data of the load-shedding LP: what may be cut or backed off, and what that costs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ccopf.core.arguments import check_number
from ccopf.core.arrays import Flags, Floats, Ints, Range
from ccopf.core.notes import listing
from ccopf.errors import InputError, UnsupportedError
from ccopf.grid.equations import Shifts
from ccopf.grid.grid import Grid
from ccopf.grid.labels import positions
from ccopf.grid.network import Network, network_of
from ccopf.grid.power_flow import ByLabel, labelled_numbers
from ccopf.regions.base import Region
from ccopf.regions.deterministic import as_region
from ccopf.regions.support import check_support

# Less shed than this at a bus is the solver's rounding.
NEGLIGIBLE_MW = 1e-6


@dataclass(frozen=True, eq=False)
class Problem:
    """Load shedding on one network. Every range holds 0, so serving nothing is always feasible."""

    network: Network
    region: Region | None
    voll_per_mwh: Floats | None
    max_angle_rad: float

    def portable(self) -> "Problem":
        """A copy leaves behind the factorisations, which cannot be sent or pickled."""
        return replace(self, network=replace(self.network))

    def under(self, demand_mw: Floats, available_mw: Floats) -> "Problem":
        """The same, with this as the network's demand and these as the generators' upper limits."""
        generators = replace(self.network.generators, max_mw=available_mw)
        network = replace(self.network, demand_mw=demand_mw, generators=generators)
        # Links are the same, and adding up their losses would take as long as many a solve.
        vars(network)["link_loss_mw"] = self.network.link_loss_mw
        return replace(self, network=network)

    @cached_property
    def demand_mw(self) -> Floats:
        """Load, shunts and the links' fixed losses, by bus. Where negative, it is supply."""
        return self.network.demand_mw + self.network.link_loss_mw

    @cached_property
    def load_mw(self) -> Floats:
        """The most that each bus can shed."""
        return np.maximum(self.demand_mw, 0.0)

    @cached_property
    def generation_mw(self) -> Range:
        return _with_zero(self.network.generators.max_mw, self.network.generators.max_mw)

    @cached_property
    def curtailable(self) -> Network:
        """The network, with every generator and link free to stop."""
        network, links = self.network, self.network.links
        (least, most), (back, forth) = self.generation_mw, _with_zero(links.min_mw, links.max_mw)
        generators = replace(network.generators, min_mw=least, max_mw=most)
        return replace(
            network, generators=generators, links=replace(links, min_mw=back, max_mw=forth)
        )

    @cached_property
    def live(self) -> Flags:
        """The branches that can carry a flow: in service, and between two different buses."""
        network = self.network
        return np.asarray(network.in_service & (network.from_bus != network.to_bus))

    @cached_property
    def shifters(self) -> Ints:
        return np.flatnonzero(self.live & (self.network.shift_rad != 0))

    @cached_property
    def shifts(self) -> Shifts:
        """A shifter may back off from its setting to 0. Its angle limits need rows of their own.

        So does every rigid tie, because any one of a loop may fail.
        """
        network, offset = self.network, self.network.equations.flow_offset_mw
        is_tie = self.live & (network.reactance_rad_per_mw == 0)
        held = np.union1d(self.shifters, np.flatnonzero(is_tie))
        across = np.where(
            is_tie, _with_zero(network.shift_rad, network.shift_rad), [[-np.inf], [np.inf]]
        )
        lower, upper = np.clip(across, *self.angle_rad)[:, held]
        return Shifts(_with_zero(offset, offset), held, (lower, upper))

    @cached_property
    def angle_rad(self) -> Range:
        """θ_from − θ_to of each branch: within its own limits and the common one."""
        lower, upper = _with_zero(self.network.angle_min_rad, self.network.angle_max_rad)
        return np.maximum(lower, -self.max_angle_rad), np.minimum(upper, self.max_angle_rad)

    @cached_property
    def unshifted_flow_mw(self) -> Range:
        """The flows that ratings and angle limits allow while no phase is shifted."""
        reactance = self.network.reactance_rad_per_mw
        by_angle = np.full((2, len(reactance)), [[-np.inf], [np.inf]])
        np.divide(self.angle_rad, reactance, out=by_angle, where=reactance != 0)
        rating = np.where(self.live, self.network.rating_mw, 0.0)
        return np.maximum(by_angle.min(axis=0), -rating), np.minimum(by_angle.max(axis=0), rating)

    @cached_property
    def flow_mw(self) -> Range:
        """The same, but a shifter has only its rating."""
        lower, upper = np.array(self.unshifted_flow_mw)
        upper[self.shifters] = self.network.rating_mw[self.shifters]
        lower[self.shifters] = -upper[self.shifters]
        return lower, upper

    @cached_property
    def objectives(self) -> list[Floats]:
        """Weights on the shed by bus. Each decides only among the optima of those before it.

        First the value of the lost load, then its MW, then a preference for serving the buses that
        come first in the table. Square roots keep sums of the last weights from tying.
        """
        count = len(self.load_mw)
        weights: list[Floats] = [np.ones(count), np.sqrt(np.arange(count, 0, -1) + np.pi)]
        if self.voll_per_mwh is not None:
            values = np.unique(self.voll_per_mwh[self.load_mw > 0])
            if len(values) > 1:
                weights.insert(0, self.voll_per_mwh / values[0])
        return weights

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Where this problem departs from the grid's tables, or from the same region in an OPF."""
        network, units = self.network, self.network.generators
        off_centre = self.live & ((network.angle_min_rad > 0) | (network.angle_max_rad < 0))
        notes = [
            text.format(listing(labels))
            for labels, text in (
                (
                    units.labels[units.min_mw < self.generation_mw[0]],
                    "Generator {} has a negative minimum, which shedding does not use: output "
                    "lies between 0 and the upper limit.",
                ),
                (
                    network.branches[off_centre],
                    "The angle limits of branch {} exclude 0; for shedding they are widened to it.",
                ),
            )
            if len(labels)
        ]
        if self.region is not None:
            notes += self.region.notes(network)
            if self.region.has_target and self.region.balancer.uses_generators:
                notes.append(
                    "In load shedding a region limits flows only; the balancing generators hold "
                    "no reserve."
                )
        return tuple(notes)


def pose(
    grid: Grid,
    region: Region | None,
    voll_per_mwh: float | ByLabel | None,
    max_angle_deg: float | None,
) -> Problem:
    """The problem for a user's arguments, which are checked here."""
    network = network_of(grid)
    if region is not None:
        region = as_region(region).for_grid(grid)
        if region.balancer.is_optimal:
            raise UnsupportedError(
                "Load shedding has no generation cost to choose optimal shares by; use slack, "
                "uniform or capacity balancing, or fixed shares."
            )
        if region.has_target:
            # Refuse now what is wrong with the sites or the shares, whatever the outages.
            check_support(network, region)
            region.flow_errors(network)
            region.check_data()
        region = region.resolved(network)
    angle = np.inf if max_angle_deg is None else check_number(max_angle_deg, "The largest angle")
    values = None if voll_per_mwh is None else _values_by_bus(network, voll_per_mwh)
    return Problem(network, region, values, float(np.radians(angle)))


def _values_by_bus(network: Network, voll_per_mwh: float | ByLabel) -> Floats:
    name = "The value of lost load"
    if not isinstance(voll_per_mwh, Mapping | pd.Series):
        return np.full(len(network.buses), check_number(voll_per_mwh, name))
    given = labelled_numbers(voll_per_mwh, name)
    values = pd.Series(given.to_numpy(), positions(network.buses, given.index, name.lower()))
    if values.index.has_duplicates:
        repeated = given.index[values.index.duplicated()]
        raise InputError(f"{name} lists bus {listing(repeated)} twice; give each bus one value.")
    by_bus = values.reindex(range(len(network.buses)), fill_value=0.0).to_numpy()
    unpriced = (by_bus <= 0) & (network.demand_mw + network.link_loss_mw > 0)
    if unpriced.any():
        raise InputError(
            f"Bus {listing(network.buses[unpriced])} has load but no value of lost load above 0; "
            "give one for every bus with load."
        )
    return by_bus


def _with_zero(lower: Floats, upper: Floats) -> Range:
    return np.minimum(lower, 0.0), np.maximum(upper, 0.0)
