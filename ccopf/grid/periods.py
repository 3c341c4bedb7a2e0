"""A grid over several periods: what varies, and each period's model on one factorisation."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ccopf.core.arrays import Flags, Floats, Ints, Range, picker
from ccopf.grid.grid import Grid
from ccopf.grid.network import Network, network_of


@dataclass(frozen=True, eq=False)
class Storage:
    """Over h hours the content goes from e to

        (1 − loss)^h e + h (charge_efficiency · charge − discharge / discharge_efficiency
                            + inflow − spill).

    What is out of service has limits of 0. Beyond a grid's table, PyPSA can set least values, the
    net output, and costs on the square of the discharge, on the content and on the spill.
    """

    labels: pd.Index
    bus: Ints
    in_service: Flags
    cyclic: Flags
    initial_mwh: Floats
    capacity_mwh: Floats
    discharge_mw: Floats
    charge_mw: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    loss_per_h: Floats
    inflow_mw: Floats
    cost_per_mwh: Floats
    least_mwh: Floats
    least_discharge_mw: Floats
    least_charge_mw: Floats
    cost_per_mw2h: Floats
    holding_cost_per_mwh_h: Floats
    spill_cost_per_mwh: Floats
    fixed_net_mw: Floats

    @property
    def can_waste(self) -> Flags:
        """Whether charging and discharging at once differs from doing only their difference."""
        is_lossless = self.charge_efficiency * self.discharge_efficiency == 1
        is_free = (self.cost_per_mwh == 0) & (self.cost_per_mw2h == 0)
        is_set = (self.least_charge_mw > 0) | (self.least_discharge_mw > 0)
        has_both = (self.charge_mw > 0) & (self.discharge_mw > 0)
        return np.asarray(has_both & (is_set | ~(is_lossless & is_free)))

    def most_one_way_mw(self, hours: float, before_mwh: Range) -> Floats:
        """Rows of the most charge and discharge, each without the other.

        `before_mwh` is the range of the content that the period takes over.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            room_mw = (self.capacity_mwh - before_mwh[0]) / hours - self.inflow_mw.clip(max=0)
            stock_mw = (before_mwh[1] - self.least_mwh) / hours + self.inflow_mw.clip(min=0)
            by_content = [room_mw / self.charge_efficiency, stock_mw * self.discharge_efficiency]
        return np.asarray(np.fmin(by_content, [self.charge_mw, self.discharge_mw]).clip(min=0))

    def retention(self, hours: float) -> Floats:
        return np.asarray((1 - self.loss_per_h) ** hours)


def storage_of(grid: Grid) -> Storage:
    network, table = network_of(grid), grid.storage
    bus = network.buses.get_indexer(pd.Index(table["bus"]))
    on = table["in_service"].to_numpy(dtype=bool) & network.bus_in_service[bus]
    amounts = ("initial_mwh", "capacity_mwh", "discharge_mw", "charge_mw", "inflow_mw")
    traits = ("charge_efficiency", "discharge_efficiency", "loss_per_h", "cost_per_mwh")
    unset = ("least_mwh", "least_discharge_mw", "least_charge_mw", "cost_per_mw2h")
    unset_costs = ("holding_cost_per_mwh_h", "spill_cost_per_mwh")
    return Storage(
        labels=table.index,
        bus=bus,
        in_service=on,
        cyclic=table["cyclic"].to_numpy(dtype=bool),
        fixed_net_mw=np.full(len(table), np.nan),
        **{name: np.where(on, table[name].to_numpy(dtype=float), 0.0) for name in amounts},
        **{name: table[name].to_numpy(dtype=float) for name in traits},
        **{name: np.zeros(len(table)) for name in (*unset, *unset_costs)},
    )


class Varying(NamedTuple):
    """Values by period (periods × rows) for some rows of a table. The others keep their own."""

    rows: Ints
    values: Floats


class Total(NamedTuple):
    """`least` ≤ Σ `per_mw` · generation + `per_mwh` · the last content of storage ≤ `most`."""

    name: str
    per_mw: Varying
    per_mwh: Floats
    least: float
    most: float


class SideLimits(NamedTuple):
    """What a schedule does not plan for, but must keep.

    A unit in `least_running_mw`, among the generators and then the links, gives 0 or is within
    that and `most_running_mw`.
    """

    totals: tuple[Total, ...]
    least_running_mw: Varying
    most_running_mw: Varying


@dataclass(frozen=True, eq=False)
class Periods:
    """Storage runs for `hours` in a period, and costs count for `weights` hours.

    `series` go by `table.field`, with the fields of `Network`, `Units`, `Costs` and `Storage`.
    Ramps are in MW from the period before, for the generators and then the links, and
    `initial_mw` is their output before the first period, or NaN. PyPSA applies no standing loss
    to the initial content of storage, which is what `keeps_initial` asks for. `side_limits` are
    of the whole span, so a part of it has none.
    """

    grid: Grid
    times: pd.Index
    hours: Floats
    weights: Floats
    series: Mapping[str, Varying] = field(default_factory=dict)
    initial_mw: Floats | None = None
    keeps_initial: bool = False
    side_limits: SideLimits | None = None

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, span: slice) -> "Periods":
        series = {name: Varying(rows, values[span]) for name, (rows, values) in self.series.items()}
        parts = self.times[span], self.hours[span], self.weights[span]
        return Periods(self.grid, *parts, series, self.initial_mw, self.keeps_initial)

    def picked(self, chosen: Ints, times: pd.Index, hours: Floats) -> "Periods":
        """The values of these periods at other times and for other lengths, without ramps."""
        series = {
            name: Varying(rows, values[chosen])
            for name, (rows, values) in self.series.items()
            if not name.startswith("ramp.")
        }
        return Periods(self.grid, times, hours, hours, series)

    @cached_property
    def _storage(self) -> Storage:
        return storage_of(self.grid)

    @cached_property
    def ramped(self) -> Ints:
        """The generators and links that have a ramp limit."""
        rows = [self.series[name].rows for name in ("ramp.up", "ramp.down") if name in self.series]
        return np.unique(np.concatenate([np.zeros(0, dtype=int), *rows]))

    @property
    def are_linked(self) -> bool:
        """Whether the dispatch of one period limits that of the next."""
        return bool(len(self.ramped) or self._storage.in_service.any())

    @cached_property
    def most_mw(self) -> Floats:
        """Each generator's greatest available power."""
        most = network_of(self.grid).generators.max_mw.copy()
        if varying := self.series.get("generators.max_mw"):
            most[varying.rows] = varying.values.max(axis=0)
        return most

    def network(self, period: int) -> Network:
        base = network_of(self.grid)
        links = self._changed("links", base.links, period)
        if "links.efficiency" in self.series:
            table, count = self.grid.links, len(base.buses)
            efficiency = self._at("links.efficiency", table["efficiency"].to_numpy(), period)
            ends = base.buses.get_indexer(pd.Index(table["to_bus"]))
            transfer = picker(ends, count, efficiency) - picker(links.bus, count)
            links = replace(links, injection=transfer.T.tocsr())
        return base.varied(
            None,
            generators=self._changed("generators", base.generators, period),
            costs=self._changed("costs", base.costs, period),
            links=links,
            **self._changes("network", base, period),
        )

    def storage(self, period: int) -> Storage:
        storage: Storage = self._changed("storage", self._storage, period)
        return storage

    def ramps_mw(self, period: int) -> Range:
        """How far each of the `ramped` units may rise and fall into this period."""
        free = np.full(self.ramped.max(initial=-1) + 1, np.inf)
        up, down = (self._at(f"ramp.{way}", free, period)[self.ramped] for way in ("up", "down"))
        return up, down

    def _at(self, name: str, own: Floats, period: int) -> Floats:
        if name not in self.series:
            return own
        values, varying = own.astype(float), self.series[name]
        values[varying.rows] = varying.values[period]
        return values

    def _changes(self, table: str, base: object, period: int) -> dict[str, Floats]:
        names = (name for name in vars(base) if f"{table}.{name}" in self.series)
        return {name: self._at(f"{table}.{name}", getattr(base, name), period) for name in names}

    def _changed(self, table: str, base: Any, period: int) -> Any:
        return replace(base, **self._changes(table, base, period))


def counted_hours(hours: ArrayLike) -> Floats:
    """The periods' lengths as weights, in which a period that lasts no time still has a trace."""
    return np.asarray(np.maximum(hours, 1e-6), dtype=float)
