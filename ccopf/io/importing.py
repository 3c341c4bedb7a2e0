"""What the importers share: checked records, islands and sums by bus, and the wording of notes."""

import logging
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import nan
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ccopf.core.arguments import import_extra
from ccopf.core.arrays import Flags, Floats, Ints, picker, totals
from ccopf.core.notes import listing
from ccopf.errors import InputError
from ccopf.grid.equations import components
from ccopf.grid.labels import positions

_LARGEST_EXACT_INTEGER = 2**53


@contextmanager
def calling(package: str, *, extra: str, purpose: str) -> Iterator[Any]:
    """The package, with its log silenced and its failures turned into an `InputError`.

    These packages check little, so a damaged network makes them raise almost any exception.
    """
    disabled = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        yield import_extra(package, extra=extra, needed_by=f"Reading {purpose}")
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:300]
        raise InputError(
            f"{package} cannot read {purpose} ({type(error).__name__}: {cause}); "
            "correct the data, or export it again."
        ) from error
    finally:
        logging.disable(disabled)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Puts the file's name before the message of an `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def note_on(rows: "pd.Series[bool]", text: str) -> list[str]:
    """`text`, with the rows that are true named in place of {}; nothing if there are none."""
    return [text.format(listing(rows.index[rows]))] if rows.any() else []


def left_out(counts: dict[str, int]) -> list[str]:
    present = [f"{what} ({count})" for what, count in counts.items() if count]
    return [f"Left out: {', '.join(present)}."] if present else []


@dataclass(frozen=True, eq=False)
class Records:
    """`places` names each row in messages. An empty field is absent from its row, or None."""

    rows: list[dict[str, Any]] = field(default_factory=list)
    places: list[str] = field(default_factory=list)
    _taken: set[str] = field(default_factory=set)

    def __len__(self) -> int:
        return len(self.rows)

    def add(self, row: dict[str, Any], place: str) -> None:
        self.rows.append(row)
        self.places.append(place)

    def where(self, kept: Flags) -> "Records":
        rows = np.flatnonzero(kept)
        return Records([self.rows[i] for i in rows], [self.places[i] for i in rows], self._taken)

    def cells(self, name: str) -> list[Any]:
        self._taken.add(name)
        return [row.get(name) for row in self.rows]

    def has(self, name: str) -> Flags:
        return np.array([row.get(name) is not None for row in self.rows], dtype=bool)

    def number(self, name: str, default: float | Floats | None = None) -> Floats:
        """Without a default the field is required."""
        given, values = self.has(name), np.array([*map(_number, self.cells(name))], dtype=float)
        self.refuse(given & np.isnan(values), f"{name} is no number; correct it")
        if default is None:
            self.refuse(~given, f"{name} is missing; fill it in")
            return values
        return np.where(given, values, default)

    def whole(self, name: str, default: int | None = None, among: Collection[int] = ()) -> Ints:
        values = self.number(name, default)
        is_whole = (np.abs(values) < _LARGEST_EXACT_INTEGER) & (values == np.floor(values))
        self.refuse(~is_whole, f"{name} must be a whole number")
        if among:
            self.refuse(~np.isin(values, list(among)), f"{name} must be one of {listing(among)}")
        return values.astype(np.int64)

    def flag(self, name: str, default: int | None = 1) -> Flags:
        return np.asarray(self.whole(name, default, among=(0, 1)) == 1)

    def choice(self, name: str, meanings: Mapping[str, Any], default: str) -> Any:
        """What each row's word means. Words are compared in lower case."""
        words = [(text or default).lower() for text in self.text(name)]
        unknown = np.array([word not in meanings for word in words], dtype=bool)
        self.refuse(unknown, f"{name} must be one of {listing(meanings)}")
        return np.array([meanings[word] for word in words], dtype=type(meanings[default]))

    def text(self, name: str) -> list[str | None]:
        return [None if cell is None else _unquoted(str(cell)) or None for cell in self.cells(name)]

    def refuse(self, bad: Flags, complaint: str) -> None:
        if bad.any():
            places = [self.places[row] for row in np.flatnonzero(bad)]
            raise InputError(f"{listing(places, 3)}: {complaint}.")

    def unused(self, harmless: str) -> list[str]:
        """The fields that were not taken, do not match `harmless`, and are not 0 throughout."""
        names = dict.fromkeys(name for row in self.rows for name in row)
        return [
            name
            for name in names
            if name not in self._taken
            and not re.fullmatch(harmless, name)
            and any(row.get(name) and _number(row[name]) != 0 for row in self.rows)
        ]


def unused_field_notes(unused: Mapping[str, list[str]]) -> list[str]:
    """One note for the unused fields of every kind of record."""
    parts = [f"{listing(names, 20)} ({kind})" for kind, names in unused.items() if names]
    return [f"These fields are left out: {'; '.join(parts)}."] if parts else []


def _number(cell: Any) -> float:
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        return nan


def _unquoted(text: str) -> str:
    is_quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
    return (text[1:-1] if is_quoted else text).strip()


def islands_of(buses: pd.DataFrame, branches: pd.DataFrame) -> Ints:
    """For each bus, the number of its island."""
    labels, live = buses.index.rename("bus"), branches[branches["in_service"]]
    starts, ends = (positions(labels, live[end], "the branches") for end in ("from_bus", "to_bus"))
    alive = np.ones(len(buses), dtype=bool) & np.asarray(buses.get("in_service", True))
    joins = alive[starts] & alive[ends]
    return components(picker(starts[joins], len(buses)) - picker(ends[joins], len(buses)))


def first_on_each_island(island: Ints, *candidates: Ints) -> Ints:
    """Of these bus positions, in the order given, the first on each island that has any."""
    buses = np.concatenate(candidates)
    return buses[np.unique(island[buses], return_index=True)[1]]


def by_bus(buses: pd.Index, at: ArrayLike, amounts: ArrayLike, source: str) -> Floats:
    """The sum of the amounts at each bus. An unknown bus is refused as named in `source`."""
    found = positions(buses.rename("bus"), np.asarray(at).tolist(), source)
    return totals(found, np.asarray(amounts, dtype=float), len(buses))
