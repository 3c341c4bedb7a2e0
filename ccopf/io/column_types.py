"""The types that a CSV file cannot show, so that 6, "6" and "007" come back as they were."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd

from ccopf.core.notes import warn
from ccopf.io.spreadsheets.sheet import Body

_UNWRITABLE = re.compile("[\x00-\x08\x0e-\x1a\ud800-\udfff]")
_NUMPY_TYPES = {"i": "integer", "u": "integer", "f": "number", "b": "flag"}


def encode(values: pd.Series, *, identifiers: bool) -> tuple[str, pd.Series]:
    """The name of the column's type, and the values to write.

    An empty cell is missing under `text` and the empty string under `string`. Under `json` each
    cell is a JSON value, which serves the columns that mix types.
    """
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in _NUMPY_TYPES:
        return _NUMPY_TYPES[values.dtype.kind], values
    present = values.dropna().tolist()
    if all(isinstance(item, str) and not _UNWRITABLE.search(item) for item in present):
        if "" not in present:
            return "text", values
        if len(present) == len(values) and not identifiers:
            return "string", values
    if foreign := [item for item in present if not _fits_json(item)]:
        warn(f"Column '{values.name}' holds {type(foreign[0]).__name__} values, saved as text.")
    return "json", values.astype(object).map(_to_json, na_action="ignore")


def decode(body: Body, column: int, type_name: str) -> pd.Index | None:
    """The column as it was saved, or None if it has been edited into something else."""
    if type_name == "number":
        return pd.Index(body.numbers(column))
    if type_name == "flag":
        return pd.Index(body.flags(column))
    texts = body.texts(column)
    try:
        if type_name == "integer":
            return pd.Index([int(text) for text in texts], dtype=None if texts else int)
        if type_name == "json":
            items = [_from_json(json.loads(text)) if text else np.nan for text in texts]
            return pd.Index(items, dtype=object, tupleize_cols=False)
    except (ValueError, RecursionError):
        return None
    index = pd.Index(texts)
    return index if type_name == "string" else index.where(index != "")


def _fits_json(item: object) -> bool:
    if isinstance(item, tuple):
        return all(map(_fits_json, item))
    return isinstance(item, str | int | float | np.number | np.bool_)


def _to_json(item: object) -> str:
    return json.dumps(item, default=lambda it: it.item() if _fits_json(it) else str(it))


def _from_json(item: Any) -> Any:
    return tuple(map(_from_json, item)) if isinstance(item, list) else item
