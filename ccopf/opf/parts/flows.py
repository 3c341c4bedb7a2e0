"""The DC model in a program: branch flows as columns, added only for the branches that matter."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ccopf.core.arrays import Floats, Ints, Range, Sparse, blocks, picker
from ccopf.grid.equations import Shifts
from ccopf.grid.network import Network
from ccopf.opf.parts.units import Supply
from ccopf.optimize.barrier import suits_dense
from ccopf.optimize.program import Point, Program

# Dense rows give way to the angle form when their work is this many times the grid's size. The
# simplex method works on their entries, and an interior-point method on entries times rows.
_SIMPLEX_RATIO, _BARRIER_RATIO, _SPARSE_RATIO = 8, 15_000, 200
# By the second measure, adding limits batch by batch then takes longer than one solve with all.
_CROWDED_RATIO = 1500
# A sensitivity below this is rounding error.
_NEGLIGIBLE = 1e-11


class Flows:
    """Each monitored branch gets a column, and a row that defines it as the branch's flow.

    While few branches are monitored, the defining row is a dense row of the PTDF. When many are,
    the bus angles become columns too, and every defining row becomes sparse. `shifts` are those of
    `Equations.shifts`: at their settings, or at 0 for changes of flow.
    """

    def __init__(self, program: Program, network: Network, supply: Supply, shifts: Shifts) -> None:
        self.program, self.network, self.supply, self._shifts = program, network, supply, shifts
        self._angle_rows: Sparse | None = None
        self.may_switch = True
        self.column = np.full(len(network.branches), -1)
        self._row = np.full(len(network.branches), -1)

    @property
    def monitored(self) -> Ints:
        return np.flatnonzero(self.column >= 0)

    @property
    def has_angles(self) -> bool:
        return self._angle_rows is not None

    def at(self, point: Point) -> Floats:
        """The flows on all branches, monitored or not."""
        return self._flows_of(self.supply.at(point))

    def monitor(self, branches: Ints) -> None:
        """Give these branches columns, without bounds, unless they have them."""
        new = np.unique(branches[self.column[branches] < 0])
        if not len(new):
            return
        self.choose_form(len(new))
        self.column[new] = self.program.add_columns(np.full(len(new), -np.inf), np.inf)
        matrix, value = self._definitions(new)
        self._row[new] = self.program.add_rows(matrix, *value)

    def weighted(self, weights: Sparse) -> Sparse:
        """Weighted sums of branch flows, as rows over the program's columns."""
        self.monitor(weights.indices)
        return self.program.on(self.column, weights)

    def choose_form(self, coming: int = 0) -> None:
        """Switch to the angle form if it is the cheaper, with `coming` more monitored branches."""
        if self.may_switch and not self.has_angles and self._prefers_angles(coming):
            self.use_angles()

    def is_crowded(self, coming: int) -> bool:
        """Whether, with `coming` more monitored branches, it is quicker to monitor them all."""
        rows = len(self.monitored) + coming
        work = rows**2 * len(self.supply.columns)
        return self.may_switch and work > _CROWDED_RATIO * self._size

    @property
    def _size(self) -> int:
        return len(self.network.buses) + 2 * len(self.column)

    def use_angles(self) -> None:
        """Switch to the sparse form for good."""
        # The references are left to their islands' balance.
        free = self.network.equations.free_buses
        self._conserve(free, self._add_angles(), self._shifts.offset_mw[0])
        matrix, (value, _) = self._definitions(self.monitored)
        self.program.replace_rows(self._row[self.monitored], matrix, value)

    def _add_angles(self) -> Sparse:
        """The state z as columns. Returns flow_matrix · z as rows."""
        program, equations, shifts = self.program, self.network.equations, self._shifts
        matrix = equations.scaled_flow_matrix
        self.states = program.add_columns(np.full(matrix.shape[1], -np.inf), np.inf)
        across = program.on(self.states, equations.angle_rows(shifts.held))
        bounds = np.array(shifts.angle_rad) * equations.typical_mw_per_rad
        self._held_rows = program.add_rows(across, *bounds)
        self._angle_rows = program.on(self.states, matrix)
        return self._angle_rows

    def _conserve(self, buses: Ints, flows: Sparse, offset_mw: Floats) -> None:
        """At these buses, `flows` · x + `offset_mw` carry away the supply."""
        supply, outflow = self.supply, self.network.outflow[buses]
        leaving = self.program.widen(outflow @ flows)
        rest = supply.fixed_mw[buses] - outflow @ offset_mw
        self._bus_rows = self.program.add_rows(
            leaving - self.program.on(supply.columns, supply.injection[buses]), rest, rest
        )

    def _prefers_angles(self, coming: int) -> bool:
        program, rows = self.program, np.count_nonzero(self.column >= 0) + coming
        entries, size = rows * len(self.supply.columns), self._size
        if not program.quadratic.any():
            return bool(entries > _SIMPLEX_RATIO * size)
        if suits_dense(program):
            return (program.height + coming) ** 2 * len(self.supply.columns) > _BARRIER_RATIO * size
        return bool(entries * rows > _SPARSE_RATIO * size)

    def _definitions(self, branches: Ints) -> tuple[Sparse, Range]:
        """Rows and values of: column − (the flow's dependence on the program) = the rest."""
        program, network, supply = self.program, self.network, self.supply
        own = picker(self.column[branches], program.width)
        if self._angle_rows is not None:
            lower, upper = self._shifts.offset_mw
            return own - program.widen(self._angle_rows[branches]), (
                lower[branches],
                upper[branches],
            )
        rows = np.empty((len(branches), len(supply.columns)))
        for block in blocks(len(branches), len(network.buses)):
            rows[block] = network.sensitivities(branches[block]) @ supply.injection
        rows[np.abs(rows) < _NEGLIGIBLE] = 0.0
        rest = self._rest_mw[branches]
        return own - program.on(supply.columns, sparse.csr_array(rows)), (rest, rest)

    @cached_property
    def _rest_mw(self) -> Floats:
        return self._flows_of(self.supply.fixed_mw)

    def _flows_of(self, injection_mw: Floats) -> Floats:
        return self.network.equations.flow_changes(injection_mw)


class PowerFlow(Flows):
    """The flows of a supply that balances in each island."""

    def __init__(self, program: Program, network: Network, supply: Supply) -> None:
        super().__init__(program, network, supply, network.equations.shifts())
        demand = -(network.island_sums @ supply.fixed_mw)
        sums = program.on(supply.columns, (network.island_sums @ supply.injection).tocsr())
        self.balance_rows = program.add_rows(sums, demand, demand)

    def move_to(self, network: Network, supply: Supply) -> None:
        """Take up another fixed supply, on the same branches."""
        change_mw = supply.fixed_mw - self.supply.fixed_mw
        self.network, self.supply = network, supply
        self._rest_mw = self._flows_of(supply.fixed_mw)
        if self.has_angles:
            rows = self._bus_rows
            values: Floats = self.program.row_lower[rows] + change_mw[network.equations.free_buses]
        else:
            rows, values = self._row[self.monitored], self._rest_mw[self.monitored]
        rows = np.append(rows, self.balance_rows)
        values = np.append(values, -(network.island_sums @ supply.fixed_mw))
        self.program.row_lower[rows] = self.program.row_upper[rows] = values

    def bus_prices(self, duals: Floats) -> Floats:
        """The rise in cost per MW of demand at each bus."""
        forced = np.where(self._row >= 0, duals[self._row], 0.0)
        congestion = self.network.equations.weighted_sensitivity(forced)
        return np.asarray(duals[self.balance_rows][self.network.island] - congestion)

    def _flows_of(self, injection_mw: Floats) -> Floats:
        return self.network.flows(injection_mw)


class SwitchablePowerFlow(Flows):
    """Angles and all flows as columns, so that an outage changes nothing but bounds."""

    def __init__(self, program: Program, network: Network, supply: Supply, shifts: Shifts) -> None:
        super().__init__(program, network, supply, shifts)
        self._add_angles()
        self.monitor(np.arange(len(self.column)))
        everywhere = np.arange(len(network.buses))
        self._conserve(everywhere, picker(self.column, program.width), np.zeros(len(self.column)))
        self._laws = np.append(self._row, self._held_rows)
        self._owners = np.append(self.monitored, shifts.held)
        self._intact = program.row_lower[self._laws], program.row_upper[self._laws]

    def at(self, point: Point) -> Floats:
        return np.asarray(point.values[self.column])

    def open(self, failed: Ints) -> None:
        """These branches, and no others, stop tying the angles at their ends. Limit them to 0."""
        is_open = np.isin(self._owners, failed)
        self.program.row_lower[self._laws] = np.where(is_open, -np.inf, self._intact[0])
        self.program.row_upper[self._laws] = np.where(is_open, np.inf, self._intact[1])
