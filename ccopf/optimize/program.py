"""A program that grows by rows and columns, and the tests that its answers must pass."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ccopf.core.arrays import Floats, Ints, Sparse, stacked

# An answer may break a row or a bound by this share of its size, and miss the optimum by as much.
_TOLERANCE = 2e-7


@dataclass(frozen=True, eq=False)
class Point:
    """Values of the columns, and of each row's dual: the rise in cost per unit of its bound."""

    values: Floats
    duals: Floats


class Program:
    """Minimise cost · x + quadratic · x² over lower ≤ x ≤ upper, row_lower ≤ A x ≤ row_upper."""

    def __init__(self) -> None:
        self.cost, self.quadratic, self.lower, self.upper = (np.zeros(0) for _ in range(4))
        self.row_lower, self.row_upper = np.zeros(0), np.zeros(0)
        # Counts the times that existing rows were rewritten, which a solver cannot follow in place.
        self.revision = 0
        self._spare: dict[str, Floats] = {}
        self._blocks: list[Sparse] = [sparse.csr_array((0, 0))]
        self._transposed_from, self._transposed = self._blocks[0], self._blocks[0].T

    @property
    def width(self) -> int:
        return len(self.cost)

    @property
    def height(self) -> int:
        return len(self.row_lower)

    @property
    def matrix(self) -> Sparse:
        if len(self._blocks) > 1 or self._blocks[0].shape[1] < self.width:
            self._blocks = [stacked(self._blocks, self.width)]
        return self._blocks[0]

    @property
    def sparse_work(self) -> float:
        """About the work of a sparse factorisation: the pairs of entries that share a column."""
        sharing = np.bincount(self.matrix.indices).astype(float)
        return float(sharing @ sharing)

    def add_columns(
        self,
        lower: Floats,
        upper: Floats | float,
        cost: Floats | float = 0.0,
        quadratic: Floats | float = 0.0,
    ) -> Ints:
        """New columns, as many as `lower` has entries. Returns their positions."""
        first = self.width
        given = lower, upper, cost, quadratic
        for name, values in zip(("lower", "upper", "cost", "quadratic"), given, strict=True):
            self._append(name, values, len(lower))
        return np.arange(first, self.width)

    def add_rows(self, matrix: Sparse, lower: Floats | float, upper: Floats | float) -> Ints:
        """New rows, over the first columns or all of them. Returns their positions."""
        first, count = self.height, matrix.shape[0]
        self._blocks.append(matrix.tocsr())
        self._append("row_lower", lower, count)
        self._append("row_upper", upper, count)
        return np.arange(first, self.height)

    def _append(self, name: str, values: Floats | float, count: int) -> None:
        """Each vector is the start of a longer one, so that many periods cost no more each."""
        held, room = getattr(self, name), self._spare.get(name)
        size = len(held) + count
        if room is None or held.base is not room or size > len(room):
            room = self._spare[name] = np.empty(2 * size)
            room[: len(held)] = held
        room[len(held) : size] = values
        setattr(self, name, room[:size])

    def replace_rows(self, rows: Ints, matrix: Sparse, value: Floats) -> None:
        """Make these rows the equations `matrix · x = value`."""
        order = np.arange(self.height)
        order[rows] = self.height + np.arange(len(rows))
        self._blocks = [stacked([self.matrix, matrix], self.width)[order]]
        self.row_lower[rows] = self.row_upper[rows] = value
        self.revision += 1

    def on(self, columns: Ints, matrix: Sparse) -> Sparse:
        """`matrix`, whose columns stand for `columns`, as rows over all columns."""
        shape = (matrix.shape[0], self.width)
        return sparse.csr_array((matrix.data, columns[matrix.indices], matrix.indptr), shape=shape)

    def widen(self, matrix: Sparse) -> Sparse:
        if matrix.shape == (shape := (matrix.shape[0], self.width)):
            return matrix
        return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=shape)

    def padded(self, point: Point) -> Point:
        """A point of the program as it was before it grew, with 0 for what it has gained."""
        return Point(
            np.append(point.values, np.zeros(self.width - len(point.values))),
            np.append(point.duals, np.zeros(self.height - len(point.duals))),
        )

    def priced(self, duals: Floats) -> Floats:
        """Aᵀ y: what each column earns at these row duals."""
        if self._transposed_from is not self.matrix:
            self._transposed_from, self._transposed = self.matrix, self.matrix.T
        return np.asarray(self._transposed @ duals)

    def reduced_costs(self, point: Point) -> Floats:
        """The rise in cost per unit of each column's bound."""
        return self.cost + 2 * self.quadratic * point.values - self.priced(point.duals)

    def is_optimal(self, point: Point) -> bool:
        """Whether the point is feasible, and its duals prove that nothing is cheaper."""
        x, activity = point.values, self.matrix @ point.values
        if not (np.isfinite(x).all() and np.isfinite(point.duals).all()):
            return False
        if not self.is_feasible(x, activity):
            return False
        gap = 0.0
        for value, price, lower, upper in (
            (x, self.reduced_costs(point), self.lower, self.upper),
            (activity, point.duals, self.row_lower, self.row_upper),
        ):
            size = np.maximum(np.abs(value), 10.0)
            # What moving to the bound that the price points at would save, to first order.
            room = np.abs(np.where(price > 0, value - lower, upper - value))
            gap += np.abs(price) @ np.where(room < 1e3 * size, room, size)
        if gap <= _TOLERANCE * (np.abs(self.cost) @ np.abs(x) + self.quadratic @ x**2):
            return True
        # An optimum near 0 is judged against the cost of 100 MW at the median price.
        prices = np.abs(self.cost[self.cost != 0])
        return bool(gap <= _TOLERANCE * (100 * np.median(prices) if len(prices) else 1.0))

    def is_feasible(self, x: Floats, activity: Floats | None = None) -> bool:
        activity = self.matrix @ x if activity is None else activity
        if (_beyond_tolerance(x, self.lower, self.upper) > 0).any():
            return False
        beyond = _beyond_tolerance(activity, self.row_lower, self.row_upper)
        rows = np.flatnonzero(beyond > 0)
        # A row of large terms that cancel, as at a bus with a stiff branch, has fewer digits left.
        return not len(rows) or bool(
            (beyond[rows] < 1e-9 * (abs(self.matrix[rows]) @ abs(x))).all()
        )

    def is_refuted_by(self, ray: Floats) -> bool:
        """Whether this sum of rows cannot hold within the bounds (Farkas' lemma)."""
        if not (np.isfinite(ray).all() and ray.any()):
            return False
        ray = ray / np.abs(ray).max()
        combined = self.priced(ray)
        least = _least(ray, self.row_lower, self.row_upper)
        most = -_least(-combined, self.lower, self.upper)
        return bool(least - most > 1e-6)

    def most_linear_cost(self) -> float:
        """The greatest cost · x within the bounds of the columns."""
        return -_least(-self.cost, self.lower, self.upper)

    def costless(self) -> "Program":
        """The same rows and bounds, so that every solution is an optimum."""
        costless = Program()
        costless.add_columns(self.lower, self.upper)
        costless.add_rows(self.matrix, self.row_lower, self.row_upper)
        return costless

    def relaxed(self) -> "Program":
        """The program that minimises by how much these rows are broken. It is always feasible."""
        relaxed = Program()
        relaxed.add_columns(self.lower, self.upper)
        relaxed.add_columns(np.zeros(2 * self.height), np.inf, 1.0)
        identity = sparse.eye_array(self.height, format="csr")
        rows = sparse.hstack([self.matrix, identity, -identity], format="csr")
        relaxed.add_rows(rows, self.row_lower, self.row_upper)
        return relaxed


def _beyond_tolerance(value: Floats, lower: Floats, upper: Floats) -> Floats:
    return np.maximum(lower - value, value - upper) - _TOLERANCE * np.maximum(np.abs(value), 10.0)


def _least(weights: Floats, lower: Floats, upper: Floats) -> float:
    """The least of weights · v over a box. On an open side, a rounding error counts as 0."""
    bound = np.where(weights > 0, lower, upper)
    counted = np.abs(weights) > np.where(np.isinf(bound), 1e-9, 0.0)
    return float(weights[counted] @ bound[counted])
