"""Where a law's sites are, and which of them are farms.

A farm with the available power f + ε gives the lesser of that and its cap. Any other site is a
plain injection, whose error nothing can stop.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ccopf.core.arrays import Flags, Floats, Ints, totals
from ccopf.core.notes import listing, warn
from ccopf.errors import InputError
from ccopf.grid.labels import Label, find, positions
from ccopf.grid.network import Network
from ccopf.grid.roles import PLAIN, plain_carrier

# A farm that gives so much less than it could is curtailed. Less is a solver's rounding.
CURTAILED_MW = 1e-3
_NONE: Ints = np.zeros(0, dtype=int)


@dataclass(frozen=True, eq=False)
class Ties:
    """What a law says of its sites, by name. Each sequence has an entry for each site.

    Attributes:
        names: The buses, or the generators that stand for them.
        may_number_generators: Whether a number that is no bus can be a generator's.
        generators: The generators of each farm, none for a plain injection, or None if unsaid.
        carriers: The carriers of the units that make up each farm, or None if unsaid.
        is_output: Whether the errors are those of what the wind and solar units at the bus give.
        capacity_mw: The most that each farm can give, or NaN.
    """

    names: pd.Index
    may_number_generators: bool = False
    generators: Sequence[Sequence[Label] | None] | None = None
    carriers: Sequence[Sequence[str] | None] | None = None
    is_output: Flags | bool = False
    capacity_mw: Floats | float = np.nan

    def on(self, network: Network) -> "Farms":
        sites, generators, site = network.roles.cache.get(self, lambda: self._locate(network))
        return Farms(network, sites, generators, site, self.capacity_mw)

    def _locate(self, network: Network) -> tuple[Ints, Ints, Ints]:
        units, names = network.generators, self.names
        as_bus, as_unit = find(network.buses, names), find(units.labels, names)
        is_named = any(isinstance(name, str) for name in names[(as_bus < 0) & (as_unit >= 0)])
        is_by_unit = self.may_number_generators or is_named
        sites = (bus_or_generator_positions if is_by_unit else site_positions)(network, names)
        as_unit[as_bus == sites] = -1
        farms = [self._farm(network, at, bus, as_unit[at]) for at, bus in enumerate(sites)]
        generators = np.concatenate([_NONE, *farms])
        if len(twice := generators[pd.Index(generators).duplicated()]):
            raise InputError(
                f"Generator {listing(units.labels[twice])} has two sites; give each farm one."
            )
        return sites, generators, np.repeat(np.arange(len(sites)), list(map(len, farms)))

    def _farm(self, network: Network, at: int, bus: int, named: int) -> Ints:
        """The law's own word comes first, then the grid's sites, and then the carriers."""
        units, roles = network.generators, network.roles
        if self.generators is not None and (labels := self.generators[at]) is not None:
            found = positions(units.labels, labels, "the sites") if len(labels) else _NONE
            if (units.bus[found] != bus).any():
                raise InputError(
                    f"Generator {listing(labels)} does not stand at bus {network.buses[bus]}, "
                    "where its site is; correct one of them."
                )
            return found
        if named >= 0 and units.bus[named] == bus:
            return np.array([named])
        if self.carriers is not None and (carriers := self.carriers[at]) is not None:
            is_chosen = roles.carriers.isin([plain_carrier(name) for name in carriers])
            return np.flatnonzero((units.bus == bus) & is_chosen)
        if roles.site_farm[bus] >= 0:
            return roles.site_farm[[bus]]
        if roles.site_farm[bus] != PLAIN and np.broadcast_to(self.is_output, len(self.names))[at]:
            return np.flatnonzero((units.bus == bus) & roles.is_renewable)
        return _NONE


class Caps(NamedTuple):
    """By site, the most that each farm may give, and the set points that this leaves it.

    The cap is infinite where a site runs free, and the set points are NaN where any will do.
    `spill_per_h` is the expected cost of the wind that the caps let go, and `spill_slopes` its
    derivative by a factor on each site's error.
    """

    cap_mw: Floats
    lowest_mw: Floats
    highest_mw: Floats
    spill_per_h: float = 0.0
    spill_slopes: Floats | float = 0.0

    @classmethod
    def at(cls, farms: "Farms", cap_mw: Floats, is_set: Flags | None = None) -> "Caps":
        """Each farm that `is_set`, by default all that can be, gives all that its cap allows."""
        is_set = farms.takes_cap if is_set is None else is_set
        set_mw = np.where(is_set, np.minimum(cap_mw, farms.available_mw), np.nan)
        return cls(cap_mw, set_mw, set_mw)


@dataclass(frozen=True, eq=False)
class Farms:
    """A law's sites on one network. `buses` has each site's; each of `generators` is of a `site`.

    The generators of one site err together, and so share its output in fixed `weights`. All other
    arrays are by site, with 0 for a plain injection.
    """

    network: Network
    buses: Ints
    generators: Ints
    site: Ints
    stated_capacity_mw: Floats | float

    def __bool__(self) -> bool:
        return bool(len(self.generators))

    def total(self, by_generator: Floats | Flags) -> Floats:
        """The sums over each site's generators."""
        return totals(self.site, by_generator[self.generators].astype(float), len(self.buses))

    @cached_property
    def is_farm(self) -> Flags:
        return np.isin(np.arange(len(self.buses)), self.site)

    @cached_property
    def is_stopped(self) -> Flags:
        """Farms that are out of service, and so have no error."""
        return np.asarray(self.is_farm & (self.total(self.network.generators.in_service) == 0))

    @cached_property
    def available_mw(self) -> Floats:
        return self.total(self.network.generators.max_mw)

    @cached_property
    def capacity_mw(self) -> Floats:
        """Infinite where it is unknown, and never below what is available."""
        units = self.network.generators
        own = self.total(np.where(units.in_service, self.network.roles.capacity_mw, 0.0))
        return np.maximum(np.fmin(own, self.stated_capacity_mw), self.available_mw)

    @cached_property
    def weights(self) -> Floats:
        """Each of `generators`' part of its site: by available power, or evenly in a calm."""
        units = self.network.generators
        is_calm = self.available_mw[self.site] <= 0
        size = np.where(is_calm, units.in_service[self.generators], units.max_mw[self.generators])
        whole = totals(self.site, size, len(self.buses))[self.site]
        return np.divide(size, whole, out=np.zeros(len(size)), where=whole > 0)

    @cached_property
    def least_mw(self) -> Floats:
        """The lowest set point, at which some generator of the site reaches its minimum."""
        least, is_part = np.zeros(len(self.buses)), self.weights > 0
        own = self.network.generators.min_mw[self.generators[is_part]] / self.weights[is_part]
        np.maximum.at(least, self.site[is_part], own)
        return least

    def curtailed_caps_mw(self, output_mw: Floats) -> Floats:
        """Each curtailed farm's output as its cap, and no cap for the others."""
        is_curtailed = output_mw < self.available_mw - CURTAILED_MW
        return np.where(self.takes_cap & is_curtailed, np.maximum(output_mw, 0), np.inf)

    def spread(self, cap_mw: Floats) -> Floats:
        """The sites' caps by generator, and NaN where there is none."""
        spread = np.full(len(self.network.generators.labels), np.nan)
        own = cap_mw[self.site]
        spread[self.generators] = np.where(np.isinf(own), np.nan, own) * self.weights
        return spread

    def gather(self, cap_mw: Floats) -> Floats:
        """The inverse of `spread`."""
        is_capped = self.total(~np.isnan(cap_mw)) > 0
        own = self.total(np.where(np.isnan(cap_mw), self.network.generators.max_mw, cap_mw))
        return np.where(is_capped & self.takes_cap, own, np.inf)

    @cached_property
    def takes_cap(self) -> Flags:
        """A farm that must give all that it has takes none."""
        must_run = (self.least_mw > 0) & (self.least_mw >= self.available_mw * (1 - 1e-12))
        return self.is_farm & ~self.is_stopped & ~must_run & np.isfinite(self.available_mw)


def site_positions(network: Network, buses: pd.Index) -> Ints:
    """Where the sites are. Each must be a bus in service, named once."""
    sites = positions(network.buses, buses, "the sites")
    for bad, complaint in (
        (~network.bus_in_service[sites], "is out of service; remove it from the sites"),
        (pd.Index(sites).duplicated(), "is named twice in the sites; give each bus one row"),
    ):
        if bad.any():
            raise InputError(f"Bus {listing(buses[bad])} {complaint}.")
    return sites


def bus_or_generator_positions(network: Network, names: pd.Index) -> Ints:
    """Where the sites are, if generators may stand for their buses. Several may share one.

    Numbers are read as generators only if all are, and not all are buses.
    """
    units = network.generators
    as_bus, as_unit = find(network.buses, names), find(units.labels, names)
    if (as_bus >= 0).all():
        return site_positions(network, names)
    is_number = pd.to_numeric(names.astype(str).to_series(), errors="coerce").notna().to_numpy()
    is_unit = (as_unit >= 0) & ((as_unit >= 0).all() | ((as_bus < 0) & ~is_number))
    if (is_unknown := ~is_unit & (as_bus < 0)).any():
        raise InputError(
            f"The grid has no bus {listing(names[is_unknown])}, nor a generator of that name; "
            f"name the history's columns by bus ({listing(network.buses, 3)}) or by generator "
            f"({listing(units.labels, 3)})."
        )
    if (is_unit & is_number).any():
        warn(
            f"Not all of the history's columns are buses, so {listing(names)} are taken as "
            "generators."
        )
    sites = np.where(is_unit, units.bus[as_unit], as_bus)
    site_positions(network, network.buses[np.unique(sites)])
    return sites
