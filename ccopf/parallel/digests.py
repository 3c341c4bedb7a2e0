"""Digests of a value's content, the same in every process. They are part of the stored format."""

import hashlib
import pickle
from collections.abc import Iterable, Mapping, Set
from dataclasses import asdict, fields, is_dataclass
from datetime import date, time, timedelta
from functools import cached_property
from numbers import Integral, Real
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from scipy import sparse

from ccopf.core.cache import Cache
from ccopf.errors import InputError
from ccopf.grid.grid import Grid


@runtime_checkable
class Tabulated(Protocol):
    """An object that holds functions. Code cannot be compared, but its values can."""

    def tabulated(self) -> object:
        """Values that stand for the whole object."""


def fingerprint(value: object) -> str:
    """The digest of all that a value holds, however deep. No attribute needs to be listed."""
    return digest(_content(value))


def fields_of(instance: Any) -> dict[str, object]:
    """Every field of a dataclass, by name."""
    return {field.name: getattr(instance, field.name) for field in fields(instance)}


def digest(value: object) -> str:
    """SHA-256 of plain data: arrays, tables, lists, mappings, numbers and labels.

    It leaves out types and shapes, so inputs go through `fingerprint`.
    """
    if is_dataclass(value) and not isinstance(value, type):
        value = asdict(value)
    if isinstance(value, Mapping):
        value = list(value.items())
    elif isinstance(value, pd.Series | pd.DataFrame):
        value = [*value.axes, value.to_numpy()]
    elif isinstance(value, sparse.csr_array):
        value = [value.shape, value.indptr, value.indices, value.data]
    if isinstance(value, list | tuple | pd.Index):
        return digest_of_parts(map(digest, value))
    if isinstance(value, np.ndarray | np.number | int | float):
        return hashlib.sha256(np.asarray(value, dtype="<f8").tobytes()).hexdigest()
    return hashlib.sha256(str(value).encode(errors="backslashreplace")).hexdigest()


def digest_of_parts(digests: Iterable[str]) -> str:
    """The digest of a list, from those of its items."""
    return hashlib.sha256(" ".join(digests).encode()).hexdigest()


def _content(value: object) -> object:
    """Plain data that differ wherever the values do. A function is refused."""
    match value:
        case None | pd.api.typing.NAType() | pd.api.typing.NaTType():
            return "missing"
        case str():
            return f"text {value}"
        case Integral() | np.bool_():
            # As floats, two large seeds would be the same.
            return f"number {int(value)}"
        case Real():
            return f"number {int(float(value)) if float(value).is_integer() else float(value)}"
        case date() | time() | timedelta() | pd.Period():
            return f"time {value}"
        case np.ndarray() if value.dtype.kind in "biuf":
            return [value.shape, value]
        case np.ndarray():
            return [value.shape, _content(pd.Index(value.ravel()))]
        case sparse.sparray():
            return ["sparse", sparse.csr_array(value).sorted_indices()]  # type: ignore[call-overload]
        case pd.Series():
            return [_content(value.index), _content(value.to_numpy())]
        case pd.DataFrame():
            columns = [[name, column.to_numpy()] for name, column in value.items()]
            return [_content(value.index), _content(columns)]
        case Mapping():
            return _content(list(value.items()))
        case Set():
            return sorted(map(fingerprint, value))
        case list() | tuple() | range() | pd.Index():
            return [_content(item) for item in value]
        case Tabulated():
            return _content(value.tabulated())
        case Grid():
            # These come from where its file lies, and a run may be resumed in another place.
            return _attributes(value.replace(name="", notes=()))
    return _attributes(value)


def _attributes(instance: object) -> object:
    """Without caches, which fill as the work goes on, and without what is unset."""
    kind = type(instance)
    if callable(instance) and not is_dataclass(kind):
        raise InputError(
            f"An input holds a {kind.__name__}, and checkpoints cannot tell whether that has "
            "changed; give numbers or tables in its place, or run without checkpoints."
        )
    if not hasattr(instance, "__dict__"):
        # Such as a decimal or a shape, in a user's own column.
        return pickle.dumps(instance, protocol=4).hex()
    held = {
        name: value
        for name, value in sorted(vars(instance).items())
        if value is not None
        and not isinstance(value, Cache)
        and not isinstance(getattr(kind, name, None), cached_property)
    }
    return [kind.__name__, _content(held)]
