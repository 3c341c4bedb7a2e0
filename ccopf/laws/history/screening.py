"""A history against the grid: what its columns name, and whether their values can be true."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ccopf.core.arrays import Flags, Ints
from ccopf.core.notes import listing, warn_each
from ccopf.errors import InputError
from ccopf.grid.farm_values import FarmSizes, are_farms, gaps_note
from ccopf.grid.labels import find
from ccopf.grid.network import Network
from ccopf.grid.roles import UNSAID
from ccopf.laws.history.law import History
from ccopf.laws.history.record import Record


def screened(history: History, network: Network) -> History:
    """The history without the rows that hold a stray value. Another unit is refused."""
    record, buses = history.record, history.sites(network)
    if record.simulated:
        # It was screened before the other sites joined it.
        return history
    is_dropped, notes = network.cache.get(
        (screened, record), lambda: _strays(record, buses, network)
    )
    if not notes:
        return history
    return history.with_record(
        replace(record[~is_dropped], notes=(*record.notes, *warn_each(notes)))
    )


def _strays(record: Record, buses: Ints, network: Network) -> tuple[Flags, list[str]]:
    """The rows that hold a stray value, and the notes that say so."""
    names, units = record.sites, network.generators
    as_bus, as_unit = find(network.buses, names), find(units.labels, names)
    is_number = pd.to_numeric(names.astype(str).to_series(), errors="coerce").notna().to_numpy()
    is_there = (as_unit >= 0) & (np.append(units.bus, -1)[as_unit] == buses)
    _refuse_two_meanings(network, names, buses, np.where(is_there, -1, as_unit), is_number)
    named = np.where(is_there & ~(is_number & (as_bus == buses)), as_unit, -1)
    farms = FarmSizes.of(network, names, buses, named)
    is_dropped, notes = np.zeros(len(record), dtype=bool), []
    for what, values in record.tables().items():
        is_stray = farms.strays(values, what, are_errors=record.output_mw is None)
        if is_stray.any():
            is_dropped |= is_stray.any(axis=1)
            notes.append(gaps_note(values, is_stray, record.times(), names))
    return is_dropped, notes


def _refuse_two_meanings(
    network: Network, names: pd.Index, buses: Ints, elsewhere: Ints, is_number: Flags
) -> None:
    """`elsewhere` is the generator of a column's name that stands at another bus, or −1.

    Most grids number both. Numbers are then buses, unless they fit farms at least as well.
    """
    units, roles, is_double = network.generators, network.roles, elsewhere >= 0
    if not is_double.any():
        return
    is_farm = are_farms(network)
    # Where carriers are not given, a farm is known by costing nothing.
    costs = network.costs
    is_free = (costs.linear == 0) & (costs.quadratic == 0) & (units.max_mw > 0)
    if not is_farm.any() and (costs.linear > 0).any():
        is_farm = is_free
    as_farms = is_farm[elsewhere[is_double]].sum()
    is_site = np.isin(buses, units.bus[is_farm]) | (roles.site_farm[buses] != UNSAID)
    are_all_units = (find(units.labels, names) >= 0).all()
    if not (are_all_units and as_farms >= max(is_site[is_double].sum(), 1)):
        is_double &= ~is_number
    if is_double.any():
        name = names[is_double][0]
        raise InputError(
            f"Column {listing(names[is_double])} of the history could name a bus, or a generator "
            f"at another bus; head it 'bus {name}' or 'generator {name}', or rename it with "
            f"--columns '{name}=generator {name}'."
        )
