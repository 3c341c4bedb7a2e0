"""What the generators and the reference buses stand for, beyond their limits and costs."""

import re
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from ccopf.core.arrays import Flags, Floats, Ints
from ccopf.core.cache import Cache
from ccopf.grid.grid import Grid

# Wind Offshore, onwind, offwind-ac, solar rooftop and PV; but not solar thermal, which is heat.
_RENEWABLE = re.compile(r"(?!.*thermal).*(wind|solar|photovoltaic|(?<![a-z])pv(?![a-z]))")
# PyPSA's carriers are "load" and "load shedding". Base load and peak load are real units.
_SHED_LOAD = re.compile(
    r"load$|.*(load[ _-]?shed|shed[ _-]?load|shedding|lost[ _-]?load|unserved|(?<![a-z])voll$)"
)
# In `Roles.site_farm`: a bus of which the grid's sites say nothing, and a plain injection.
UNSAID, PLAIN = -1, -2


@dataclass(frozen=True, eq=False)
class Roles:
    """By bus: `is_external`, and `site_farm`, the generator that the grid's own site is tied to.

    The others are by generator. `capacity_mw` is infinite where it is unknown.
    """

    is_external: Flags
    site_farm: Ints
    carriers: pd.Index
    is_renewable: Flags
    is_dispatchable: Flags
    capacity_mw: Floats
    # Work that holds for every period of the grid.
    cache: Cache = field(default_factory=partial(Cache, 32))


def roles_of(grid: Grid) -> Roles:
    buses, units, sites = grid.buses, grid.generators, grid.sites
    carriers = units.get("carrier", pd.Series("", units.index)).map(plain_carrier)
    renewable = carriers.isin([name for name in carriers.unique() if is_renewable(name)])
    sheds = carriers.isin([name for name in carriers.unique() if _SHED_LOAD.match(name)])
    if units.index.dtype.kind not in "iu":
        named = [name for name in units.index if _SHED_LOAD.match(plain_carrier(name))]
        sheds |= units.index.isin(named)
    # MATPOWER's dispatchable loads are generators that can only take.
    sheds |= (units["max_mw"] <= 0) & (units["min_mw"] < 0)
    capacity = units.get("capacity_mw", pd.Series(np.nan, units.index)).to_numpy(float, copy=True)
    site_farm, is_farm = np.full(len(buses), UNSAID), np.zeros(len(units), dtype=bool)
    if "generator" in sites:
        farm = units.index.get_indexer(pd.Index(sites["generator"], dtype=object))
        site_farm[buses.index.get_indexer(sites.index)] = np.where(farm < 0, PLAIN, farm)
        is_farm[farm[farm >= 0]] = True
    return Roles(
        is_external=buses.get("external", pd.Series(False, buses.index)).to_numpy(dtype=bool),
        site_farm=site_farm,
        carriers=pd.Index(carriers),
        is_renewable=renewable.to_numpy(),
        is_dispatchable=~(renewable | sheds).to_numpy() & ~is_farm,
        capacity_mw=np.nan_to_num(capacity, nan=np.inf, posinf=np.inf),
    )


def is_renewable(carrier: object) -> bool:
    return bool(_RENEWABLE.match(plain_carrier(carrier)))


def plain_carrier(carrier: object) -> str:
    return str(carrier).strip().casefold()
