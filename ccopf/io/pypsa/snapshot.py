"""The attributes of PyPSA's components, at one snapshot or over a span."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ccopf.core.arrays import Flags, Floats
from ccopf.core.notes import listing
from ccopf.errors import InputError

_IMPEDANCE_INPUTS = ("buses", "line_types", "transformer_types", "lines", "transformers")


@dataclass(frozen=True, eq=False)
class Snapshot:
    """`network` is only read. `derived` is a scratch copy, with per-unit impedances worked out.

    That copy serves every snapshot: for another one, replace `position`. If it
    `is_scheduled`, then storage, ramps, weightings and limits over the span need no notes. If it
    `expands`, then whatever is extendable has the most capacity that it could get.
    """

    network: Any
    derived: Any
    position: int
    is_scheduled: bool = False
    expands: bool = False

    @cached_property
    def is_solved(self) -> bool:
        """Optimising fills in every component's optimal capacity, extendable or not."""
        tables = (self.network.c[name].static for name in ("generators", "links", "lines"))
        return any((table.filter(regex="^[ps]_nom_opt$") > 0).any(axis=None) for table in tables)

    def row(self, series: pd.DataFrame) -> pd.Series:
        """By label, as `optimize` reads it: a series may cover other times, in any order."""
        snapshots = self.network.snapshots
        if series.index.equals(snapshots):
            return series.iloc[self.position]
        return series.reindex(snapshots[[self.position]]).iloc[0]

    def varies(self, component: str, attribute: str) -> Flags:
        """Which rows have a time series for this attribute."""
        tables = self.network.c[component]
        return np.asarray(tables.static.index.isin(tables.dynamic[attribute].columns))

    def table(self, component: str) -> pd.DataFrame:
        """A copy of a static table, with the values of its time series at this snapshot."""
        source = self.derived if component in _IMPEDANCE_INPUTS else self.network
        table: pd.DataFrame = source.c[component].static
        dynamic = self.network.c[component].dynamic
        absent = [attribute for attribute in dynamic if attribute not in table]
        table = table.reindex(columns=[*table.columns, *absent])
        for attribute, series in dynamic.items():
            if not len(series.columns):
                continue
            now = self.row(series)
            static = table[attribute]
            table[attribute] = static.mask(table.index.isin(now.index), now.reindex(table.index))
        snapshots = self.network.snapshots
        if "build_year" in table and isinstance(snapshots, pd.MultiIndex):
            age = snapshots.get_level_values(0).to_numpy()[self.position] - table["build_year"]
            table["active"] &= (age >= 0) & (age < table["lifetime"])
        return table.rename_axis(None)


def snapshot_of(network: Any, scratch: Any, wanted: object) -> Snapshot:
    """`scratch` is an empty network. `Network.copy` would refuse a network that was solved."""
    if network.has_scenarios:
        raise InputError("The network has scenarios; pick one with its get_scenario method.")
    for component in _IMPEDANCE_INPUTS:
        scratch.c[component].static = network.c[component].static.copy()
    scratch.calculate_dependent_values()
    return Snapshot(network, scratch, _position(network.snapshots, wanted))


def _position(snapshots: pd.Index, wanted: object) -> int:
    texts = [_text(label) for label in snapshots]
    found = list(range(len(texts))) if wanted is None else _matches(snapshots, texts, wanted)
    if len(found) == 1:
        return found[0]
    span = listing(texts) if len(texts) <= 5 else f"{texts[0]} to {texts[-1]}"
    if wanted is None:
        cause = f"The network has {len(texts)} snapshots"
    else:
        cause = f"{'Several snapshots match' if found else 'No snapshot matches'} {wanted}"
    raise InputError(f"{cause}; pick one of {span} with snapshot= or --snapshot.")


def _matches(snapshots: pd.Index, texts: list[str], wanted: object) -> list[int]:
    """By label, or as a time in ISO form. With investment periods: `2030, 2011-01-01 11:00`."""
    text = _text(wanted).strip()
    if text in texts:
        return [position for position, each in enumerate(texts) if each == text]
    times, in_period = snapshots.get_level_values(-1), np.full(len(texts), True)
    if isinstance(snapshots, pd.MultiIndex) and "," in text:
        period, text = (part.strip() for part in text.split(",", 1))
        in_period = np.asarray(snapshots.get_level_values(0).astype(str) == period)
    same = np.asarray(times.astype(str) == text)
    if isinstance(times, pd.DatetimeIndex):
        same |= times == pd.to_datetime(text, format="ISO8601", errors="coerce")
    return [int(position) for position in np.flatnonzero(same & in_period)]


def _text(label: object) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)


class Series:
    """`table` has the rows that are asked about, as at the first snapshot."""

    def __init__(self, now: Snapshot, component: str, times: pd.Index) -> None:
        self._dynamic: Any = now.network.c[component].dynamic
        self._name, self.times, self.table = (
            component.replace("_", " "),
            times,
            now.table(component),
        )
        self.rows = np.arange(len(self.table))

    def varying(self, *attributes: str) -> "Series":
        """The active rows that have a time series for any of these."""
        names = [name for each in attributes for name in self._dynamic.get(each, ())]
        return self.only((self.table.index.isin(names) & self.table["active"]).to_numpy(dtype=bool))

    def only(self, chosen: np.ndarray) -> "Series":
        part = object.__new__(Series)
        vars(part).update(vars(self), table=self.table[chosen], rows=self.rows[chosen])
        return part

    def static(self, attribute: str) -> Floats:
        column = self.table.get(attribute, pd.Series(np.nan, self.table.index))
        return np.asarray(column.to_numpy(dtype=float))

    def optional(self, attribute: str) -> Floats:
        """Snapshots × rows, by label as `optimize` reads them. NaN where nothing is set."""
        values = np.broadcast_to(self.static(attribute), (len(self.times), len(self.table)))
        series = self._dynamic.get(attribute, pd.DataFrame())
        has_series = self.table.index.isin(series.columns)
        if not has_series.any():
            return values
        given = series.reindex(index=self.times, columns=self.table.index).to_numpy(dtype=float)
        return np.where(has_series, given, values)

    def __getitem__(self, attribute: str) -> Floats:
        values = self.optional(attribute)
        self.refuse(np.isnan(values), f"{attribute} is empty", "fill it in")
        return values

    def refuse(self, bad: np.ndarray, complaint: str, remedy: str) -> None:
        bad = np.broadcast_to(bad, (len(self.times), len(self.table)))
        bad = bad & self.table["active"].to_numpy(dtype=bool)
        if bad.any():
            where, when = self.table.index[bad.any(axis=0)], self.times[bad.any(axis=1)]
            raise InputError(
                f"Of the {self._name}, {listing(where)}: {complaint} at {listing(when, 3)}; "
                f"{remedy}."
            )


def times_share(nominal: Floats, share: Floats) -> Floats:
    """Infinity times 0 is 0, whichever is which."""
    finite_share = np.where((nominal == 0) & np.isinf(share), 0.0, share)
    return np.asarray(np.where(share == 0, 0.0, nominal) * finite_share)
