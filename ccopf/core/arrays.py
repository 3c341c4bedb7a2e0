"""Names for the array types, and blocks that keep memory bounded."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ccopf.core.deadline import check_time

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]
# Lower and upper bounds.
Range: TypeAlias = tuple[Floats, Floats]
if TYPE_CHECKING:
    Sparse: TypeAlias = sparse.csr_array[Any, tuple[int, int]]
else:
    Sparse = sparse.csr_array

BLOCK_ENTRIES = 2_000_000


def blocks(count: int, width: int) -> Iterator[slice]:
    """Slices of `range(count)`, each so short that `width` numbers an item fill 16 MB at most.

    All long work on arrays goes through here, so this is where it meets the time limit.
    """
    step = max(1, BLOCK_ENTRIES // max(1, width))
    for start in range(0, count, step):
        if start:
            check_time()
        yield slice(start, min(start + step, count))


def scatter(values: Floats | float, rows: Ints, columns: Ints, shape: tuple[int, int]) -> Sparse:
    """The sparse matrix with `values` at (`rows`, `columns`); repeated places add up."""
    entries = np.broadcast_to(np.asarray(values, dtype=float), rows.shape)
    return sparse.csr_array((entries, (rows, columns)), shape=shape)


def picker(columns: Ints, width: int, values: Floats | float = 1.0) -> Sparse:
    """The sparse matrix whose row i has `values[i]` in column `columns[i]`."""
    entries, starts = np.full(len(columns), values, dtype=float), np.arange(len(columns) + 1)
    return sparse.csr_array((entries, columns.copy(), starts), shape=(len(columns), width))


def stacked(parts: Sequence[Sparse], width: int) -> Sparse:
    """The rows of all the parts, which may be narrower than `width`."""
    ends = np.cumsum([0, *(part.indptr[-1] for part in parts)])
    starts = np.concatenate(
        [[0], *(part.indptr[1:] + end for part, end in zip(parts, ends[:-1], strict=True))]
    )
    values = np.concatenate([part.data[: part.indptr[-1]] for part in parts])
    columns = np.concatenate([part.indices[: part.indptr[-1]] for part in parts])
    return sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, width))


def totals(groups: Ints, values: Floats, count: int) -> Floats:
    """The sum of `values` in each of `count` groups."""
    return np.asarray(np.bincount(groups, values, count), dtype=float)


def largest(scores: Floats, most: int) -> Ints:
    """Positions of the largest positive scores, `most` of them at most, the largest first."""
    positive = np.flatnonzero(scores > 0)
    return positive[np.argsort(-scores[positive], kind="stable")[:most]]
