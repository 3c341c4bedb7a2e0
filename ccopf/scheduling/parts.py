"""What links periods: storage, and ramp limits with the reserves deployed."""

from typing import NamedTuple

import numpy as np

from ccopf.core.arrays import Floats, Ints, Range, Sparse, picker, scatter
from ccopf.grid.periods import Periods, Storage
from ccopf.opf.parts.dispatch import Dispatch
from ccopf.opf.parts.units import OPEN_BOUND_MW, Supply, Units
from ccopf.optimize.program import Point, Program


class Stores:
    """Four columns for each unit, in one period of `hours`. Costs count for `weight` hours."""

    def __init__(
        self, program: Program, units: Storage, buses: int, hours: float, weight: float
    ) -> None:
        self._program, self.units, self._hours = program, units, hours

        def columns(least: Floats, most: Floats, *prices: Floats) -> Ints:
            bounds = np.clip([least, most], -OPEN_BOUND_MW, OPEN_BOUND_MW)
            return program.add_columns(*bounds, *(weight * price for price in prices))

        prices = units.cost_per_mwh, units.cost_per_mw2h
        self.discharge = columns(units.least_discharge_mw, units.discharge_mw, *prices)
        self.charge = columns(units.least_charge_mw, units.charge_mw)
        spilt = np.maximum(units.inflow_mw, 0)
        self.spill = columns(0 * spilt, spilt, units.spill_cost_per_mwh)
        holding = weight * units.holding_cost_per_mwh_h
        self.content = program.add_columns(units.least_mwh, units.capacity_mwh, holding)
        if (is_fixed := ~np.isnan(units.fixed_net_mw)).any():
            given, taken = (
                picker(x[is_fixed], program.width) for x in (self.discharge, self.charge)
            )
            program.add_rows(given - taken, *[units.fixed_net_mw[is_fixed]] * 2)
        signs = np.repeat([1.0, -1.0], len(units.bus))
        injection = picker(np.tile(units.bus, 2), buses, signs).T.tocsr()
        self.supply = Supply(np.append(self.discharge, self.charge), injection, np.zeros(buses))

    def follow(self, before: Ints, retention: Floats) -> Ints:
        """The rows that tie the content to the columns `before`, of which `retention` is left."""
        units, hours, count = self.units, self._hours, len(before)
        terms = (
            (self.content, 1.0),
            (before, -retention),
            (self.charge, -hours * units.charge_efficiency),
            (self.discharge, hours / units.discharge_efficiency),
            (self.spill, hours),
        )
        first, *others = (picker(at, self._program.width, factor) for at, factor in terms)
        inflow_mwh = np.broadcast_to(hours * units.inflow_mw, count)
        return self._program.add_rows(sum(others, first), inflow_mwh, inflow_mwh)

    def release(self) -> tuple[Ints, Floats]:
        """Columns, and the weights by which they count as letting energy go.

        Charging counts against that, but only by half, so that no round trip gains. It does not
        count where the room has no end, as in a period that lasts no time.
        """
        units, has_end = self.units, np.isfinite(self.units.capacity_mwh) & (self._hours > 0)
        weights = [
            np.where(has_end, -units.charge_efficiency / 2, 0.0),
            np.where(has_end | (units.least_discharge_mw >= 0), 1 / units.discharge_efficiency, 0),
            np.ones(len(has_end)),
        ]
        columns = np.concatenate([self.charge, self.discharge, self.spill])
        return columns, (np.array(weights) * units.in_service).ravel()

    def operation(self, point: Point) -> Floats:
        """Rows of the charge, the discharge, the spill and the content.

        Where charging and discharging at once changes nothing, only their difference is given.
        """
        values = point.values[np.array([self.charge, self.discharge, self.spill, self.content])]
        # This also splits the one power of a PyPSA store, which is held as its discharge.
        values[:2] -= np.where(self.units.can_waste, 0.0, values[:2].min(axis=0))
        return np.asarray(values)

    def cost_per_h(self, point: Point) -> float:
        units = self.units
        discharge, spill, content = point.values[
            np.array([self.discharge, self.spill, self.content])
        ]
        running = (units.cost_per_mwh + units.cost_per_mw2h * discharge) @ discharge
        keeping = units.spill_cost_per_mwh @ spill + units.holding_cost_per_mwh_h @ content
        return float(running + keeping)


def one_way_limits_mw(periods: Periods, start_mwh: Floats) -> Floats:
    """Periods × 2 × units: the most charge and discharge, each without the other.

    `start_mwh` is NaN where the first content is the last.
    """
    last, limits = periods.storage(len(periods) - 1), []
    before = np.where(np.isnan(start_mwh), [last.least_mwh, last.capacity_mwh], start_mwh)
    for number, hours in enumerate(periods.hours):
        units = periods.storage(number)
        # A standing loss brings the content nearer to 0.
        limits.append(units.most_one_way_mw(hours, (before[0].clip(max=0), before[1].clip(min=0))))
        before = np.array([units.least_mwh, units.capacity_mwh])
    return np.minimum(limits, OPEN_BOUND_MW)


class Output(NamedTuple):
    """The output of some units: `matrix` · x + `fixed_mw`. Where that is NaN, it is unknown."""

    matrix: Sparse
    fixed_mw: Floats

    @classmethod
    def known(cls, output_mw: Floats) -> "Output":
        nothing = np.zeros(0, dtype=int)
        return cls(scatter(0.0, nothing, nothing, (len(output_mw), 0)), output_mw)


class Band(NamedTuple):
    """Output with all downward reserve deployed, and with all upward reserve.

    `units` are those of its period, if that is in the program.
    """

    lowest: Output
    highest: Output
    units: Units | None = None


def band_of(dispatch: Dispatch, ramped: Ints) -> Band:
    """`ramped` are positions among the generators and then the links."""
    units, needs = dispatch.units, dispatch.needs
    generators, no_links = units.network.generators, np.zeros(len(units.links))
    count = len(generators.labels)
    shape = count + len(units.links), units.program.width
    output = scatter(1.0, units.positions, units.supply.columns, shape)
    fixed_mw = np.where(generators.max_mw > generators.min_mw, 0.0, generators.min_mw)
    lowest = highest = output
    if (cones := needs.cones) is not None:
        down, up = np.array([cones.down_per_share_mw, cones.up_per_share_mw]) / cones.whole_share
        lowest = output - scatter(down, cones.participants, dispatch.shares, shape)
        highest = output + scatter(up, cones.participants, dispatch.shares, shape)
    if dispatch.caps is not None:
        shares = needs.region.flow_errors(units.network).ptdf.unit_shares
        helps = np.flatnonzero(shares > 0)
        falls, rises = dispatch.caps.reserve_columns[:, units.network.generator_island[helps]]
        lowest = output - scatter(shares[helps], helps, rises, shape)
        highest = output + scatter(shares[helps], helps, falls, shape)
    fixed_mw = np.append(fixed_mw, no_links)
    up_mw, down_mw = needs.reserves.of_all_units_mw(units.network)
    return Band(
        Output(lowest[ramped], (fixed_mw - down_mw)[ramped]),
        Output(highest[ramped], (fixed_mw + up_mw)[ramped]),
        units,
    )


def limit_ramps(
    program: Program, before: Band, now: Band, ramps_mw: Range, ramped: Ints
) -> tuple[Ints, Ints]:
    """Any output of one band must be within reach of any of the other.

    Returns the rows, and the place of each one's unit among the `ramped`.
    """
    rows, units = [], []
    for upper, lower, ramp_mw in ((now, before, ramps_mw[0]), (before, now, ramps_mw[1])):
        high, low = upper.highest, lower.lowest
        room_mw = ramp_mw - high.fixed_mw + low.fixed_mw
        limited = np.flatnonzero(np.isfinite(room_mw))
        change = program.widen(high.matrix) - program.widen(low.matrix)
        rows.append(program.add_rows(change[limited], -np.inf, room_mw[limited]))
        units.append(limited)
        for band, sign in ((upper, 1.0), (lower, -1.0)):
            if band.units is not None:
                band.units.name_rows(rows[-1], ramped[limited], sign)
    return np.concatenate(rows), np.concatenate(units)
