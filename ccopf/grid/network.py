"""The DC model of a grid, by position: islands, references, flows and sensitivities.

Every array covers all rows of the grid's table, in order. What is out of service keeps its place:
a branch carries 0, a generator or link has limits of 0, and a bus is an island without demand.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy import sparse

from ccopf.core.arrays import Flags, Floats, Ints, Sparse, picker, totals
from ccopf.core.cache import Cache
from ccopf.core.notes import keep_notes, listing, warn
from ccopf.errors import InputError
from ccopf.grid.by_position import Units, by_position
from ccopf.grid.costs import Costs
from ccopf.grid.equations import Equations, build_equations, components
from ccopf.grid.grid import Grid
from ccopf.grid.interfaces import Interfaces, watching
from ccopf.grid.roles import Roles
from ccopf.grid.schema import INITIAL_TEMPERATURE

# What a network derives from its branches and its choice of references.
_OF_THE_BRANCHES = ("incidence", "outflow", "island", "references", "island_sums", "equations")
_KEPT_RESULTS = 16


@dataclass(frozen=True, eq=False)
class Network:
    """MATPOWER's DC model: flow = (θ_from − θ_to − shift) / (x · tap), in MW.

    `demand_mw` is load plus shunt conductance; `link_loss_mw` is the links' fixed loss, by bus.
    `initial_temperature_pu` is NaN where a line starts steady, and None if all do. The last of the
    `branches` are the rows of any `interfaces`: loops at one bus, which carry and join nothing.
    """

    buses: pd.Index
    bus_in_service: Flags
    marked_reference: Flags
    demand_mw: Floats
    branches: pd.Index
    from_bus: Ints
    to_bus: Ints
    in_service: Flags
    reactance_rad_per_mw: Floats
    shift_rad: Floats
    angle_min_rad: Floats
    angle_max_rad: Floats
    rating_mw: Floats
    emergency_rating_mw: Floats
    circuits: Floats
    thermal_h: Floats
    initial_temperature_pu: Floats | None
    generators: Units
    costs: Costs
    links: Units
    link_cost_per_mwh: Floats
    link_cost_per_mw2h: Floats
    link_fixed_losses: Sparse
    roles: Roles
    interfaces: Interfaces | None = None

    @cached_property
    def lines(self) -> pd.Index:
        """The grid's own branches."""
        return self.interfaces.lines if self.interfaces else self.branches

    @cached_property
    def centre_mw(self) -> Floats:
        """What each branch's flow is measured from: 0, but for some rows of interfaces."""
        return -self.with_interfaces(np.zeros(len(self.lines)))

    def with_interfaces(self, line_mw: Floats) -> Floats:
        """The flows on all branches, from those on the `lines`."""
        return self.interfaces.extended(line_mw) if self.interfaces else line_mw

    def ratings_times(self, factor: Floats | float) -> Floats:
        """The ratings if each limit grows by `factor` − 1 of its size."""
        rating_mw, centre_mw = self.rating_mw, self.centre_mw
        scaled_mw = factor * rating_mw
        at = np.flatnonzero(centre_mw)
        growth = np.broadcast_to(factor, len(rating_mw))[at] - 1
        scaled_mw[at] = rating_mw[at] + growth * np.abs(rating_mw + centre_mw)[at]
        return scaled_mw

    def rated_times(self, factor: Floats | float) -> "Network":
        """The network with these factors on its normal and its emergency ratings."""
        emergency_mw = factor * self.emergency_rating_mw
        return self.varied(rating_mw=self.ratings_times(factor), emergency_rating_mw=emergency_mw)

    @cached_property
    def link_loss_mw(self) -> Floats:
        """`link_fixed_losses` (buses × links, in MW) by bus."""
        return np.asarray(self.link_fixed_losses.sum(axis=1))

    def without(self, branches: Ints) -> "Network":
        """The network that is left when these branches fail."""
        in_service = self.in_service.copy()
        in_service[branches] = False
        return replace(self, in_service=in_service)

    def varied(self, cache: Cache | None = None, **changes: Any) -> "Network":
        """The same branches and factorisation, with other demand, units, costs or ratings.

        Networks on which errors spread alike may share a `cache`.
        """
        network = replace(self, **changes)
        known = {name: getattr(self, name) for name in _OF_THE_BRANCHES}
        vars(network).update(known, cache=Cache(_KEPT_RESULTS) if cache is None else cache)
        return network

    @cached_property
    def cache(self) -> Cache:
        """Recent results that higher layers derived from this network."""
        return Cache(_KEPT_RESULTS)

    @cached_property
    def rated(self) -> Ints:
        """The branches in service that have a rating."""
        return np.flatnonzero(self.in_service & np.isfinite(self.rating_mw))

    @cached_property
    def live_rating_mw(self) -> Floats:
        """The ratings, infinite for branches out of service."""
        return np.where(self.in_service, self.rating_mw, np.inf)

    @cached_property
    def incidence(self) -> Sparse:
        """Branches × buses: +1 at the from bus and −1 at the to bus of each branch in service."""
        count, live = len(self.buses), self.in_service.astype(float)
        matrix = picker(self.from_bus, count, live) - picker(self.to_bus, count, live)
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def outflow(self) -> Sparse:
        """Buses × branches: turns flows into what leaves each bus."""
        return self.incidence.T.tocsr()

    @cached_property
    def island(self) -> Ints:
        """For each bus, the number of its island."""
        return components(self.incidence)

    @cached_property
    def generator_island(self) -> Ints:
        return self.island[self.generators.bus]

    @cached_property
    def references(self) -> Ints:
        """For each island, its reference bus.

        The first marked bus with a generator; else the first marked bus; else the bus with the
        most generating capacity. The mark of a `_stopped` bus does not count.
        """
        units, count = self.generators, len(self.buses)
        capacity = np.bincount(units.bus, np.maximum(units.max_mw, 0), count)
        marked = self.marked_reference & ~self._stopped
        merit = np.where(marked, capacity > 0, capacity)
        order = np.lexsort((-merit, self._stopped, ~marked, self.island))
        return order[np.unique(self.island[order], return_index=True)[1]]

    @cached_property
    def _stopped(self) -> Flags:
        """Buses whose generators are all out of service, on an island where others run."""
        units, buses = self.generators, np.arange(len(self.buses))
        running = units.bus[units.in_service]
        is_off = np.isin(buses, units.bus) & ~np.isin(buses, running)
        return is_off & np.isin(self.island, self.island[running])

    @cached_property
    def island_sums(self) -> Sparse:
        """Islands × buses: adds up a quantity over each island."""
        return picker(self.island, len(self.references)).T.tocsr()

    @cached_property
    def equations(self) -> Equations:
        equations = build_equations(
            self.incidence, self.reactance_rad_per_mw, self.shift_rad, self.references
        )
        if not self.interfaces:
            return equations
        count, weights = len(self.lines), self.interfaces.weights
        of_lines = equations.flow_matrix[:count]
        return replace(
            equations,
            flow_matrix=sparse.vstack([of_lines, weights @ of_lines], format="csr"),
            flow_offset_mw=self.with_interfaces(equations.flow_offset_mw[:count]),
        )

    @cached_property
    def flow_bounds_mw(self) -> tuple[Floats, Floats]:
        """The least and greatest flow that ratings and angle-difference limits allow."""
        lower, upper = self.angle_bounds_mw
        return np.maximum(lower, -self.live_rating_mw), np.minimum(upper, self.live_rating_mw)

    @cached_property
    def angle_bounds_mw(self) -> tuple[Floats, Floats]:
        """The angle-difference limits as limits on flow: (limit − shift) / reactance."""
        room = np.array([self.angle_min_rad, self.angle_max_rad]) - self.shift_rad
        rigid = self.in_service & (self.reactance_rad_per_mw == 0)
        impossible = rigid & ((room[0] > 0) | (room[1] < 0))
        if impossible.any():
            raise InputError(
                f"Branch {listing(self.branches[impossible])} has no reactance and a phase shift "
                "outside its angle limits; widen the limits or give it a reactance."
            )
        flexible = self.in_service & ~rigid
        bounds = np.full(room.shape, [[-np.inf], [np.inf]])
        np.divide(room, self.reactance_rad_per_mw, out=bounds, where=flexible)
        return bounds.min(axis=0), bounds.max(axis=0)

    def injections(self, generation_mw: Floats, link_mw: Floats) -> Floats:
        """Net injection by bus: generation and links, less demand."""
        injection = totals(self.generators.bus, generation_mw, len(self.buses)) - self.demand_mw
        if len(link_mw):
            injection += self.links.injection @ link_mw - self.link_loss_mw
        return injection

    def flows(self, injection_mw: Floats) -> Floats:
        """Flows for a vector or columns of injections. Each reference absorbs its island's sum."""
        return (self.equations.flow_changes(injection_mw).T + self.equations.shift_flow_mw).T

    def sensitivities(self, branches: Ints) -> Floats:
        """Rows of the PTDF: MW on each branch per MW sent from each bus to its reference."""
        return self.equations.sensitivities(picker(branches, len(self.branches)))

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What the model had to choose, and what is amiss before any dispatch."""
        marks = self.island_sums @ (self.marked_reference & self.bus_in_service).astype(float)
        meshed = np.bincount(self.island) > 1
        moved = (marks > 0) & ~self.marked_reference[self.references]
        notes = [
            f"{kind}; the reference is bus {listing(self.buses[self.references[islands]])}."
            for kind, islands in (
                ("An island has no reference bus", meshed & (marks == 0)),
                ("An island has several reference buses", (marks > 1) & ~moved),
                ("No generator runs at an island's marked reference bus", moved),
            )
            if islands.any()
        ]
        ties = np.flatnonzero(self.in_service & (self.reactance_rad_per_mw == 0))
        if len(ties):
            looped = len(ties) > len(self.equations.ties)
            notes.append(
                f"Branch {listing(self.branches[ties])} has no reactance and is a rigid tie"
                + ("; ties in a loop share the flow as equal reactances would." if looped else ".")
            )
        if self.initial_temperature_pu is not None and (self.initial_temperature_pu > 1).any():
            notes.append(
                f"Branch {listing(self.branches[self.initial_temperature_pu > 1])} starts "
                f"overheated, so no temperature region holds: its {INITIAL_TEMPERATURE} is above "
                "1, where 0 is ambient and 1 the limit."
            )
        if self.interfaces and len(
            free := self.interfaces.limits.index.delete(self.interfaces.owner)
        ):
            notes.append(f"Interface {listing(free)} has no limit, so its flow is only reported.")
        return tuple(notes)


_networks: WeakKeyDictionary[Grid, Network] = WeakKeyDictionary()


def network_of(grid: Grid) -> Network:
    """The grid's DC model, built and factorised once. Its notes are issued as warnings then."""
    if not isinstance(grid, Grid):
        raise InputError(f"Expected a Grid, not {type(grid).__name__}; call ccopf.load_grid first.")
    if grid not in _networks:
        network = _networks[grid] = watching(Network(**by_position(grid)), grid.interfaces)
        for note in network.notes:
            warn(note)
    keep_notes(_networks[grid].notes)
    return _networks[grid]


def standing_for(grid: Grid, network: Network) -> Grid:
    """A grid whose model is `network`, for the calls that take a grid and read only its model."""
    twin = copy(grid)
    _networks[twin] = network
    return twin


def lines_only(grid: Grid, study: str | None = None) -> Grid:
    """The grid without its interfaces. A `study` that leaves them out says so."""
    network = network_of(grid)
    if not network.interfaces:
        return grid
    if study is not None:
        warn(f"The limits of the grid's interfaces play no part in {study}.")
    return network.cache.get(lines_only, lambda: grid.replace(interfaces=None))
