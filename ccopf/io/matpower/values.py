"""MATLAB's values on numpy: indexing, assignment and concatenation, within a budget."""

from dataclasses import dataclass
from math import prod
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ccopf.core.arrays import Ints
from ccopf.io.matpower.scanner import MOST_NESTING

MOST_ENTRIES = 100_000_000
MOST_COMPUTED_AT_ONCE = 25_000_000
# Copying a field of a struct takes about as long as copying this many numbers.
_ENTRIES_PER_FIELD = 1000

# Always two-dimensional: floats, flags, or objects for a cell array.
Matrix: TypeAlias = NDArray[Any]
Subscript: TypeAlias = Matrix | slice


class NotFollowedError(Exception):
    """A statement is beyond this reader, or wrong. What it assigns becomes `Unknown`."""

    def __init__(self, reason: str, line: int | None = None) -> None:
        super().__init__(reason)
        self.reason, self.line = reason, line


@dataclass(frozen=True)
class Unknown:
    """The result of a statement that was not followed. It matters only if the grid needs it."""

    reason: str
    line: int


Value: TypeAlias = Matrix | str | dict[str, Any] | Unknown


class Budget:
    """Counts the entries that statements compute, before they do, to bound time and memory."""

    def __init__(self) -> None:
        self._left = float(MOST_ENTRIES)

    def spend(self, entries: float) -> None:
        if not entries <= min(self._left, MOST_COMPUTED_AT_ONCE):
            raise NotFollowedError(
                f"it passes the limit of {MOST_COMPUTED_AT_ONCE:,} numbers in one table "
                f"or {MOST_ENTRIES:,} in all"
            )
        self._left -= entries

    def spend_on(self, shape: tuple[float, ...]) -> None:
        """An empty table is charged for its longer side, which later work may walk along."""
        self.spend(prod(max(side, 1) for side in shape))


def scalar(number: float | bool) -> Matrix:
    return np.array([[number]], dtype=bool if isinstance(number, bool) else float)


def matrix(value: object) -> Matrix:
    if not isinstance(value, np.ndarray):
        raise NotFollowedError("it uses a text or a struct as a table")
    return value


def numbers(value: object) -> Matrix:
    if matrix(value).dtype == object:
        raise NotFollowedError("it computes with a cell array")
    return matrix(value).astype(float, copy=False)


def single(value: object) -> float:
    if numbers(value).size != 1:
        raise NotFollowedError("it has a table where one number belongs")
    return float(numbers(value)[0, 0])


def flags(value: object) -> Matrix:
    if np.isnan(numbers(value)).any():
        raise NotFollowedError("it uses NaN as true or false")
    return np.asarray(numbers(value) != 0)


def known(value: Value) -> Value:
    if isinstance(value, Unknown):
        raise NotFollowedError(value.reason, value.line)
    return value


def copied(value: Value, budget: Budget, depth: int = 0) -> Value:
    """A copy for a variable to own, so that its entries can later be assigned in place."""
    if depth > MOST_NESTING:
        raise NotFollowedError(f"its structs nest over {MOST_NESTING} deep")
    if isinstance(value, dict):
        budget.spend(_ENTRIES_PER_FIELD * len(value))
        return {name: copied(field, budget, depth + 1) for name, field in value.items()}
    if isinstance(value, np.ndarray):
        budget.spend(value.size)
        return value.copy()
    return value


def joined(rows: list[tuple[int, list[Matrix]]], budget: Budget) -> Matrix:
    """`[a b; c d]`, from each row's line number and parts."""
    budget.spend(sum(part.size for _, parts in rows for part in parts))
    blocks: list[Matrix] = []
    for line, given in rows:
        parts = [part for part in given if part.size]
        if len({len(part) for part in parts}) > 1:
            raise NotFollowedError("the parts of a row differ in height", line)
        if parts:
            blocks.append(np.hstack(parts) if len(parts) > 1 else parts[0])
            width, first = blocks[-1].shape[1], blocks[0].shape[1]
            if width != first:
                raise NotFollowedError(
                    f"a row has {width} entries where the first row has {first}", line
                )
    return np.vstack(blocks) if blocks else np.empty((0, 0))


def stepped(start: float, step: float, stop: float, budget: Budget) -> Matrix:
    """`start:step:stop`."""
    count = max(np.floor((stop - start) / step + 1e-10) + 1, 0) if step else 0
    budget.spend(count)
    return np.asarray(start + step * np.arange(count)[None, :])


def selected(table: Matrix, subscripts: list[Subscript], budget: Budget) -> Matrix:
    """`table(i)` or `table(i, j)`."""
    places = _places(table, subscripts, budget, may_grow=False)
    if len(places) == 2:
        return table[np.ix_(*places)]
    entries, subscript = table.T.flat[places[0]], subscripts[0]
    if isinstance(subscript, slice):
        return entries.reshape(-1, 1)
    if table.size != 1 and 1 in table.shape and 1 in subscript.shape:
        return entries.reshape((1, -1) if len(table) == 1 else (-1, 1))
    if subscript.dtype == bool:
        return entries.reshape((1, -1) if len(subscript) == 1 else (-1, 1))
    return entries.reshape(subscript.shape, order="F")


def assigned(table: Matrix, subscripts: list[Subscript], new: Matrix, budget: Budget) -> Matrix:
    """The table after `table(i) = new` or `table(i, j) = new`; changed in place if it can be."""
    if table.size and (table.dtype == object) != (new.dtype == object):
        raise NotFollowedError("it mixes numbers and cells")
    if table.shape == (0, 0) and len(subscripts) == 2:
        height = len(new) if isinstance(subscripts[0], slice) else 0
        width = new.shape[1] if isinstance(subscripts[1], slice) else 0
        table = np.zeros((height, width))
    places = _places(table, subscripts, budget, may_grow=True)
    counts = [len(place) for place in places]
    fits = [n for n in counts if n != 1] == [n for n in new.shape if n != 1]
    if not (fits or new.size == 1 or (len(places) == 1 and new.size == counts[0])):
        raise NotFollowedError("the two sides of = differ in size")
    if 0 in counts:
        return table
    if table.size and table.dtype == bool:
        if not np.isin(new, (0, 1)).all():
            raise NotFollowedError("it puts a number other than 0 or 1 among true and false")
        new = new.astype(bool)
    table = _grown(table, [int(place.max()) + 1 for place in places], new.dtype, budget)
    if len(places) == 1:
        table.T.flat[places[0]] = new.ravel(order="F")
    else:
        table[np.ix_(*places)] = new if new.size == 1 else new.reshape(counts)
    return table


def deleted(table: Matrix, subscripts: list[Subscript], budget: Budget) -> Matrix:
    """The table after `table(i, :) = []`, `table(:, j) = []` or `vector(i) = []`."""
    places = _places(table, subscripts, budget, may_grow=False)
    budget.spend(table.size)
    if len(places) == 1 and 1 in table.shape:
        return np.delete(table, places[0], axis=int(len(table) == 1))
    for axis in (0, 1):
        if len(places) == 2 and isinstance(subscripts[1 - axis], slice):
            return np.delete(table, places[axis], axis=axis)
    raise NotFollowedError("it deletes neither whole rows nor whole columns")


def _places(
    table: Matrix, subscripts: list[Subscript], budget: Budget, *, may_grow: bool
) -> list[Ints]:
    if len(subscripts) not in (1, 2):
        raise NotFollowedError("it uses neither one index nor two")
    places: list[Ints] = []
    extents = table.shape if len(subscripts) == 2 else (table.size,)
    for subscript, extent in zip(subscripts, extents, strict=True):
        budget.spend(extent if isinstance(subscript, slice) else subscript.size)
        if isinstance(subscript, slice):
            place = np.arange(extent, dtype=float)
        elif subscript.dtype == bool:
            place = np.flatnonzero(subscript.T).astype(float)
        else:
            place = numbers(subscript).ravel(order="F") - 1
        end = MOST_COMPUTED_AT_ONCE if may_grow else extent
        if not ((place >= 0) & (place < end) & (place == np.floor(place))).all():
            raise NotFollowedError("an index is outside its table or no whole number")
        places.append(place.astype(np.intp))
    budget.spend(prod(len(place) for place in places))
    return places


def _grown(table: Matrix, needed: list[int], dtype: np.dtype[Any], budget: Budget) -> Matrix:
    height, width = table.shape
    if len(needed) == 2:
        shape = (max(height, needed[0]), max(width, needed[1]))
    elif needed[0] <= table.size:
        shape = (height, width)
    elif height > 1 and width > 1:
        raise NotFollowedError("an index is outside its table")
    else:
        shape = (1, needed[0]) if height <= 1 else (needed[0], 1)
    dtype = np.result_type(table.dtype, dtype) if table.size else dtype
    if shape == table.shape and dtype == table.dtype:
        return table
    budget.spend_on(shape)
    grown = np.zeros(shape, dtype)
    if table.size:
        grown[:height, :width] = table
    return grown
