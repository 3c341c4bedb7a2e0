"""Values that cannot be a farm's: codes for a missing value, strays, and the wrong unit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ccopf.core.arrays import Flags, Floats, Ints, totals
from ccopf.core.notes import listing
from ccopf.errors import InputError
from ccopf.grid.network import Network
from ccopf.grid.roles import PLAIN

# What loggers write for no value, in whole numbers. A plain 999 may well be a measurement.
_NINES = [10**digits - 1 for digits in range(4, 11)]
_CODES = (-999, *_NINES, *(-nines for nines in _NINES), -32768, -32767, 32767, 65535)
_FILL_VALUE = 1e15
# A farm may pass its capacity, or draw power, by this share of it.
_OVERSHOOT = 0.1
# Strays are at most this share of the rows, or `_FEW` of them.
_RARE, _FEW = 0.01, 3
# A series has a ceiling if nothing lies between these multiples of its 99th percentile.
_NEAR, _FAR = 1.5, 2.5
# In so many rows a farm has seen wind or sun.
_MANY_ROWS = 1000
# Below this size, values in per unit cannot be told from MW.
_SMALL_MW = 5.0


def are_codes(values: Floats) -> Flags:
    """In rows × columns, the likes of −999, where no other value in its column is half as far."""
    is_code = np.isin(np.trunc(values), _CODES) | (np.abs(values) > _FILL_VALUE)
    if not is_code.any():
        return np.asarray(is_code)
    others = np.nan_to_num(np.where(is_code, 0.0, values))
    is_far = (values > 2 * others.max(axis=0)) | (values < 2 * others.min(axis=0))
    is_far &= (values < 0) | others.any(axis=0)
    return np.asarray(is_code & is_far)


def are_spikes(values: Floats) -> Flags:
    """In rows × columns of output, the rare values far beyond a ceiling that all others keep.

    Errors, which go both ways and have heavy tails, have none.
    """
    is_spike = np.zeros(values.shape, dtype=bool)
    for column, own in enumerate(values.T):
        seen = own[np.isfinite(own)]
        if len(seen) * _RARE < 1:
            continue
        floor = np.quantile(seen, _RARE, method="higher")
        ceiling = np.quantile(seen, 1 - _RARE, method="lower")
        if ceiling > 0 and floor > -_OVERSHOOT * ceiling:
            # From the middle of the range, so that a value far below 0 counts too.
            size = np.abs(own / ceiling - 0.5) + 0.5
            is_spike[:, column] = (size > _FAR) & ~((size > _NEAR) & (size <= _FAR)).any()
    return is_spike


def gaps_note(values: Floats, is_gap: Flags, times: pd.Index, names: pd.Index) -> str:
    rows, columns = np.nonzero(is_gap)
    found = (
        f"{values[row, column]:g} for {names[column]} at {times[row]}"
        for row, column in zip(rows.tolist(), columns.tolist(), strict=True)
    )
    return f"Values that cannot be true are taken as gaps: {listing(found, 3)}."


def are_farms(network: Network) -> Flags:
    """The generators that are farms by their carrier, by having a capacity, or by a site."""
    roles = network.roles
    is_farm = roles.is_renewable | np.isfinite(roles.capacity_mw)
    is_farm[roles.site_farm[roles.site_farm >= 0]] = True
    return is_farm


@dataclass(frozen=True, eq=False)
class FarmSizes:
    """By column of a series, in MW: the range that its farm can give, and its size.

    The range is infinite where the capacity is unknown. The size is then the power that is
    available now, and 0 where the grid shows no farm.
    """

    names: pd.Index
    least_mw: Floats
    capacity_mw: Floats
    size_mw: Floats
    whole_grid_mw: float

    @classmethod
    def of(cls, network: Network, names: pd.Index, buses: Ints, named: Ints) -> "FarmSizes":
        """A column stands for its `named` generator or, at −1, for the farms at its bus."""
        units, roles = network.generators, network.roles
        is_farm = are_farms(network)
        available = np.where(np.isfinite(units.max_mw), np.maximum(units.max_mw, 0), 0.0)

        def by_column(by_unit: Floats) -> Floats:
            at_bus = totals(units.bus[is_farm], by_unit[is_farm], len(network.buses))
            return np.where(named >= 0, np.append(by_unit, 0.0)[named], at_bus[buses])

        capacity = by_column(roles.capacity_mw)
        size = by_column(np.where(np.isfinite(roles.capacity_mw), roles.capacity_mw, available))
        is_plain = (named < 0) & (roles.site_farm[buses] == PLAIN)
        capacity = np.where(is_plain | (size == 0), np.inf, np.maximum(capacity, size))
        least = by_column(np.minimum(units.min_mw, 0)) - _OVERSHOOT * capacity
        return cls(names, least, capacity, size, float(available.sum()))

    def are_beyond(self, values: Floats, *, are_errors: bool = False) -> Flags:
        most = (1 + _OVERSHOOT) * self.capacity_mw
        return np.asarray((values > most) | (values < (-most if are_errors else self.least_mw)))

    def strays(self, values: Floats, what: str, *, are_errors: bool = False) -> Flags:
        """The few values that cannot be true. More than a few, or another unit, are refused."""
        is_stray = self.are_beyond(values, are_errors=are_errors)
        are_many = is_stray.sum(axis=0) > max(_FEW, _RARE * len(values))
        self._refuse(are_many, values, what, "which is beyond it; check the unit and the name")
        if not are_errors:
            is_unknown = np.isinf(self.capacity_mw) & (np.abs(values) > _NEAR * self.size_mw)
            is_stray |= is_unknown & are_spikes(values)
        self.refuse_other_unit(np.where(is_stray, np.nan, values), what)
        return is_stray

    def refuse_other_unit(self, values: Floats, what: str) -> None:
        """A short series may be calm at one farm, so it is in per unit only if all are."""
        sizes = pd.DataFrame(np.abs(values))
        top, usual = sizes.max().to_numpy(), sizes.quantile(0.9).to_numpy()
        is_long, is_telling = len(values) >= _MANY_ROWS, (top > 0) & (self.size_mw >= _SMALL_MW)
        is_tiny = is_telling & (top <= 1 + _OVERSHOOT)
        if is_long or (is_tiny == is_telling).all():
            self._refuse(is_tiny, values, what, "as in per unit; multiply it by the capacity")
        if is_long:
            is_tiny = is_telling & (top < 0.002 * self.size_mw)
            self._refuse(is_tiny, values, what, "as in GW; give MW, or head it with its unit")
            is_percent = (np.abs(top - 99) <= 1.5) & ~(values < -1).any(axis=0)
            is_percent &= self.size_mw > 200
            self._refuse(is_percent, values, what, "as in per cent; multiply it by capacity / 100")
        is_huge = (self.size_mw > 0) & (usual > np.maximum(50 * self.size_mw, self.whole_grid_mw))
        self._refuse(is_huge, values, what, "as in kW; give MW, or head it with its unit")

    def _refuse(self, is_wrong: Flags, values: Floats, what: str, verdict: str) -> None:
        if is_wrong.any():
            first = int(is_wrong.argmax())
            raise InputError(
                f"Column {listing(self.names[is_wrong])} of {what} cannot be in MW: "
                f"{self.names[first]} has {self.size_mw[first]:g} MW in the grid, and its column "
                f"runs from {np.nanmin(values[:, first]):g} to {np.nanmax(values[:, first]):g}, "
                f"{verdict}."
            )
