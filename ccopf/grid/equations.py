"""The sparse equations of the DC model, and their one factorisation.

SuperLU substitutes for one side after another. Here rows that do not depend on each other form a
level, and a level is one sparse product over all sides, which is about five times faster.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from ccopf.core.arrays import Floats, Ints, Range, Sparse, scatter
from ccopf.errors import InputError

# From so many buses times transfers, solving for all at once repays its set-up.
_MANY_ENTRIES = 400_000
_SINGULAR = (
    "The grid's flows are not determined, because negative and positive reactances cancel "
    "exactly; correct the reactances of the parallel or series-compensated branches."
)


class Substitution:
    """Solves A x = b in an order of its own: b[i] goes to `place_of_row[i]`, and x[j] comes out at
    `place_of_column[j]`. `factor` is SuperLU's.
    """

    def __init__(self, factor: Any) -> None:
        self._scale = 1 / factor.U.diagonal()
        lower = sparse.csr_array(sparse.tril(factor.L, -1))
        upper = sparse.csr_array(sparse.triu(factor.U, 1))
        level = _levels(sparse.csr_array(abs(lower) + abs(upper).T))
        order = np.argsort(level, kind="stable")
        place = np.argsort(order)
        self.place_of_row, self.place_of_column = place[factor.perm_r], place[factor.perm_c]
        # With y = x / scale, both triangles have ones on their diagonals.
        upper = sparse.csr_array(upper @ sparse.diags_array(self._scale))
        self._scale = self._scale[order]
        spans = [slice(*ends) for ends in pairwise(np.append(0, np.bincount(level).cumsum()))]
        lower, upper = lower[order][:, order], upper[order][:, order]
        self._steps = [(rows, lower[rows]) for rows in spans[1:]]
        self._steps += [(rows, upper[rows]) for rows in spans[-2::-1]]

    def solve(self, sides: Floats) -> Floats:
        """Rows × sides, in C order. The sides are written over."""
        for rows, matrix in self._steps:
            sides[rows] -= matrix @ sides
        sides *= self._scale[:, None]
        return sides


def _levels(needs: Sparse) -> Ints:
    """For a strictly lower triangle: each row's level, one above all the rows that it needs."""
    level, starts, needed = [0] * needs.shape[0], needs.indptr.tolist(), needs.indices.tolist()
    for row, (first, last) in enumerate(pairwise(starts)):
        if first < last:
            level[row] = 1 + max(level[other] for other in needed[first:last])
    return np.array(level, dtype=int)


@dataclass(frozen=True, eq=False)
class Shifts:
    """What phase shifts make of the flow law, as ranges so that a shifter may also back off.

    flow − flow_matrix · z lies in `offset_mw`, and θ_from − θ_to of `held` in `angle_rad`.
    """

    offset_mw: Range
    held: Ints
    angle_rad: Range


@dataclass(frozen=True, eq=False)
class Equations:
    """Flows in MW as a function of a state z, and the square system that fixes z.

        flow = flow_matrix · z + flow_offset_mw
        (incidenceᵀ · flow)[free_buses] = injection[free_buses]
        angle_rows(ties) · z = tie_shift_rad

    z holds the angles of the buses that are no reference, in radians. Branches without reactance
    are rigid ties: they fix an angle difference, and their flow is the difference of a second
    potential, which z holds too. In a loop of ties that splits the flow as equal small reactances
    would, and `ties` leaves out those that close a loop.
    """

    incidence: Sparse
    free_buses: Ints
    flow_matrix: Sparse
    flow_offset_mw: Floats
    ties: Ints
    tie_shift_rad: Floats
    typical_mw_per_rad: float

    @cached_property
    def scaled_flow_matrix(self) -> Sparse:
        """`flow_matrix` for angles times `typical_mw_per_rad`: a state that solvers can handle."""
        is_angle = np.arange(self.flow_matrix.shape[1]) < len(self.free_buses)
        scale = np.where(is_angle, 1 / self.typical_mw_per_rad, 1.0)
        return sparse.csr_array(self.flow_matrix.multiply(scale))

    def angle_rows(self, branches: Ints) -> Sparse:
        """θ_from − θ_to of these branches, as rows over z."""
        rows = self.incidence[branches][:, self.free_buses]
        shape = len(branches), self.flow_matrix.shape[1]
        return sparse.csr_array((rows.data, rows.indices, rows.indptr), shape=shape)

    def shifts(self, setting: float = 1.0) -> Shifts:
        """Every shifter at this share of its setting: 1 for flows, and 0 for their changes."""
        offset, angle = setting * self.flow_offset_mw, setting * self.tie_shift_rad
        return Shifts((offset, offset), self.ties, (angle, angle))

    @cached_property
    def _factor(self) -> Any:
        balance = (self.incidence.T @ self.flow_matrix).tocsr()[self.free_buses]
        matrix = sparse.vstack([balance, self.angle_rows(self.ties)], format="csc")
        try:
            # The matrix is symmetric but for ties, and has almost no dense blocks to exploit.
            factor = splu(
                matrix,
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.01,
                relax=1,
                panel_size=1,
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:
            raise InputError(_SINGULAR) from error
        probe = np.cos(np.arange(matrix.shape[0]))
        state = factor.solve(probe)
        # Cancelling reactances can leave a pivot of rounding errors; the flows then blow up.
        residual = np.abs(matrix @ state - probe).max()
        if not (residual < 1e-4 and np.abs(self.flow_matrix @ state).max() < 1e10):
            raise InputError(_SINGULAR)
        return factor

    def _solve(self, right: Floats, transposed: bool = False) -> Floats:
        if right.size == 0:
            return np.zeros(right.shape)
        solution: Floats = self._factor.solve(np.asfortranarray(right), "T" if transposed else "N")
        return solution

    def flow_changes(self, injection_mw: Floats) -> Floats:
        """PTDF · injection, for a vector or columns by bus. The references absorb the sums."""
        right = np.zeros((self.flow_matrix.shape[1], *injection_mw.shape[1:]), order="F")
        right[: len(self.free_buses)] = injection_mw[self.free_buses]
        return np.asarray(self.flow_matrix @ self._solve(right))

    def transfers(self, sent_from: Ints, sent_to: Ints) -> Floats:
        """Branches × pairs of buses: the flows per MW sent from the first bus to the second."""
        columns = np.arange(len(sent_from))
        if len(columns) * len(self.free_buses) < _MANY_ENTRIES:
            sent = np.zeros((self.incidence.shape[1], len(columns)), order="F")
            sent[sent_from, columns] += 1
            sent[sent_to, columns] -= 1
            return self.flow_changes(sent)
        substitution, place, flow_matrix = self._for_many
        # The references send into a last row, which takes no part.
        sent = np.zeros((flow_matrix.shape[1] + 1, len(columns)))
        sent[place[sent_from], columns] += 1
        sent[place[sent_to], columns] -= 1
        return np.asarray(flow_matrix @ substitution.solve(sent[:-1]))

    @cached_property
    def _for_many(self) -> tuple[Substitution, Ints, Sparse]:
        """The solver, and in its order each bus's place and the flow matrix."""
        substitution, place = Substitution(self._factor), np.full(self.incidence.shape[1], -1)
        place[self.free_buses] = substitution.place_of_row[: len(self.free_buses)]
        return substitution, place, self.flow_matrix[:, np.argsort(substitution.place_of_column)]

    def sensitivities(self, weights: Sparse) -> Floats:
        """weights · PTDF: for each weighted sum of branch flows, its change per MW at each bus."""
        states = self._solve((weights @ self.flow_matrix).toarray().T, transposed=True)
        rows = np.zeros((weights.shape[0], self.incidence.shape[1]))
        rows[:, self.free_buses] = states[: len(self.free_buses)].T
        return rows

    def weighted_sensitivity(self, weights: Floats) -> Floats:
        """`sensitivities` for one sum, with a weight for every branch."""
        row = np.zeros(self.incidence.shape[1])
        if weights.any():
            state = self._solve(self.flow_matrix.T @ weights, transposed=True)
            row[self.free_buses] = state[: len(self.free_buses)]
        return row

    @cached_property
    def shift_flow_mw(self) -> Floats:
        """The flows that the phase shifters drive when nothing is injected."""
        if not (self.flow_offset_mw.any() or self.tie_shift_rad.any()):
            return self.flow_offset_mw
        drawn = (self.incidence.T @ self.flow_offset_mw)[self.free_buses]
        state = self._solve(np.concatenate([-drawn, self.tie_shift_rad]))
        return np.asarray(self.flow_matrix @ state + self.flow_offset_mw)


def components(incidence: Sparse) -> Ints:
    """For each bus, the number of the group that the branches of `incidence` join it to."""
    pattern = abs(incidence)
    return csgraph.connected_components(pattern.T @ pattern, directed=False)[1]


def build_equations(
    incidence: Sparse, reactance_rad_per_mw: Floats, shift_rad: Floats, references: Ints
) -> Equations:
    """flow = (θ_from − θ_to − shift) / reactance. A branch out of service has an empty row."""
    branch_count, bus_count = incidence.shape
    free = np.delete(np.arange(bus_count), references)
    live = np.diff(incidence.indptr) > 0
    ties = np.flatnonzero(live & (reactance_rad_per_mw == 0))
    susceptance = np.zeros(branch_count)
    np.divide(1.0, reactance_rad_per_mw, out=susceptance, where=live & (reactance_rad_per_mw != 0))
    angles = incidence[:, free]
    flow_matrix = (sparse.diags_array(susceptance) @ angles).tocsr()
    tree: Ints = ties
    if len(ties):
        roots = np.unique(components(incidence[ties]), return_index=True)[1]
        only_ties = scatter(1.0, ties, ties, (branch_count, branch_count))
        potentials = (only_ties @ incidence)[:, np.delete(np.arange(bus_count), roots)]
        flow_matrix = sparse.hstack([flow_matrix, potentials], format="csr")
        tree = _spanning_ties(incidence, ties, shift_rad)
    offset = -susceptance * shift_rad
    typical = float(np.median(np.abs(susceptance[susceptance != 0]))) if susceptance.any() else 1.0
    return Equations(incidence, free, flow_matrix, offset, tree, shift_rad[tree], typical)


def _spanning_ties(incidence: Sparse, ties: Ints, shift_rad: Floats) -> Ints:
    """A spanning forest of the ties: the other ties' angle equations follow from these."""
    ends = np.sort(incidence[ties].indices.reshape(-1, 2), axis=1)
    pairs, first = np.unique(ends, axis=0, return_index=True)
    size = incidence.shape[1]
    graph = sparse.csr_array((first + 1.0, pairs.T.astype(np.int32)), shape=(size, size))
    tree: Ints = ties[np.sort(csgraph.minimum_spanning_tree(graph).data).astype(int) - 1]
    if len(tree) < len(ties) and shift_rad[ties].any():
        rows = incidence[tree]
        angles = rows.T @ splu((rows @ rows.T).tocsc()).solve(shift_rad[tree])
        if not np.allclose(incidence[ties] @ angles, shift_rad[ties], atol=1e-9):
            raise InputError(
                "A loop of branches without reactance holds a phase shift, which would drive an "
                "infinite flow; give the phase shifter a reactance."
            )
    return tree
