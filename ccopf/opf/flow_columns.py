"""Branch flows as columns of a program, added only for the branches that matter."""

import numpy as np
from scipy import sparse

from ccopf.arrays import Floats, Ints, Sparse, blocks, picker
from ccopf.grid.network import Network
from ccopf.opf.programs.barrier import suits_dense
from ccopf.opf.programs.program import Program

# Dense rows give way to the angle form when their work is this many times the grid's size. The
# simplex method works on their entries, and an interior-point method on entries times rows.
_SIMPLEX_RATIO, _BARRIER_RATIO, _CLARABEL_RATIO = 8, 15_000, 200
# A sensitivity below this is rounding error.
_NEGLIGIBLE = 1e-11


class FlowColumns:
    """Each monitored branch gets a column, and a row that defines it as the branch's flow.

    The injections are `injection` · x[`sources`] + `fixed_mw`; without `fixed_mw` the columns are
    changes of flow, which phase shifts do not affect. While few branches are monitored, the
    defining row is a dense row of the PTDF. When many are, the bus angles become columns too, and
    every defining row becomes sparse.
    """

    def __init__(
        self,
        program: Program,
        network: Network,
        sources: Ints,
        injection: Sparse,
        fixed_mw: Floats | None = None,
    ) -> None:
        self._program, self._network = program, network
        self._sources, self._injection, self._fixed_mw = sources, injection, fixed_mw
        count = len(network.branches)
        self._rest_flow_mw = np.zeros(count) if fixed_mw is None else network.flows(fixed_mw)
        self._angle_rows: Sparse | None = None
        self.may_switch = True
        self.column = np.full(count, -1)
        self._row = np.full(count, -1)

    @property
    def monitored(self) -> Ints:
        return np.flatnonzero(self.column >= 0)

    def monitor(self, branches: Ints) -> None:
        """Give these branches columns, without bounds, unless they have them."""
        new = np.unique(branches[self.column[branches] < 0])
        if not len(new):
            return
        self.choose_form(len(new))
        self.column[new] = self._program.add_columns(np.full(len(new), -np.inf), np.inf)
        matrix, value = self._definitions(new)
        self._row[new] = self._program.add_rows(matrix, value, value)

    def weighted(self, weights: Sparse) -> Sparse:
        """Weighted sums of branch flows, as rows over the program's columns."""
        self.monitor(weights.indices)
        return self._program.on(self.column, weights)

    def duals(self, row_duals: Floats) -> Floats:
        """By branch, the rise in cost per MW of flow that is forced onto it from outside."""
        return np.where(self._row >= 0, row_duals[self._row], 0.0)

    def choose_form(self, coming: int = 0) -> None:
        """Switch to the angle form if it is the cheaper, with `coming` more monitored branches."""
        if self.may_switch and self._angle_rows is None and self._prefers_angles(coming):
            self._use_angles()

    def take_other_form_than(self, other: "FlowColumns") -> None:
        """For a second attempt: keep to the form that `other` did not end in."""
        self.may_switch = False
        if other._angle_rows is None:
            self._use_angles()

    def _use_angles(self) -> None:
        """Switch to the sparse form for good."""
        program, equations = self._program, self._network.equations
        flow_matrix = equations.scaled_flow_matrix
        states = program.add_columns(np.full(flow_matrix.shape[1], -np.inf), np.inf)
        self._angle_rows = program.on(states, flow_matrix)
        outflow = self._network.outflow[equations.free_buses]
        supply = program.on(self._sources, self._injection[equations.free_buses])
        balance: Floats = np.zeros(len(equations.free_buses))
        shifts: Floats = np.zeros(len(equations.tie_shift_rad))
        if self._fixed_mw is not None:
            balance = self._fixed_mw[equations.free_buses] - outflow @ equations.flow_offset_mw
            shifts = equations.tie_shift_rad * equations.typical_mw_per_rad
        program.add_rows(outflow @ self._angle_rows - supply, balance, balance)
        program.add_rows(program.on(states, equations.tie_matrix), shifts, shifts)
        program.replace_rows(self._row[self.monitored], *self._definitions(self.monitored))

    def _prefers_angles(self, coming: int) -> bool:
        program, rows = self._program, np.count_nonzero(self.column >= 0) + coming
        entries, size = rows * len(self._sources), len(self._network.buses) + 2 * len(self.column)
        if not program.quadratic.any():
            return bool(entries > _SIMPLEX_RATIO * size)
        if suits_dense(program):
            return (program.height + coming) ** 2 * len(self._sources) > _BARRIER_RATIO * size
        return bool(entries * rows > _CLARABEL_RATIO * size)

    def _definitions(self, branches: Ints) -> tuple[Sparse, Floats]:
        """Rows and values of: column − (the flow's dependence on the program) = the rest."""
        program, network = self._program, self._network
        own = picker(self.column[branches], program.width)
        if self._angle_rows is not None:
            offset = network.equations.flow_offset_mw[branches] * (self._fixed_mw is not None)
            return own - program.widen(self._angle_rows[branches]), offset
        rows = np.empty((len(branches), len(self._sources)))
        for block in blocks(len(branches), len(network.buses)):
            rows[block] = network.sensitivities(branches[block]) @ self._injection
        rows[np.abs(rows) < _NEGLIGIBLE] = 0.0
        return own - program.on(self._sources, sparse.csr_array(rows)), self._rest_flow_mw[branches]
