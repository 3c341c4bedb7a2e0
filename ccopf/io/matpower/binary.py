"""The variables of a `.mat` file, as the values that the `.m` reader would give."""

import struct
import warnings
import zlib
from io import BytesIO
from typing import Any

import numpy as np

from ccopf.errors import InputError
from ccopf.io.matpower.values import Value
from ccopf.io.text import MAX_BYTES

_HEADER_BYTES = 128
_COMPRESSED = 15
_SAVE_AGAIN = "save it again in MATLAB or Octave with save('case.mat', 'mpc', '-v7')"


def variables_of(data: bytes) -> dict[str, Value]:
    from scipy.io import loadmat

    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(f"this is a version 7.3 (HDF5) file; {_SAVE_AGAIN}.")
    try:
        _check_unpacked_size(data)
        with warnings.catch_warnings(action="error"):
            loaded = loadmat(BytesIO(data))  # type: ignore[arg-type]
    except InputError:
        raise
    except Exception as error:  # scipy raises a dozen kinds for a damaged file
        raise InputError(f"this is no MATLAB file, or a damaged one; {_SAVE_AGAIN}.") from error
    return {name: _value(each) for name, each in loaded.items() if not name.startswith("__")}


def _check_unpacked_size(data: bytes) -> None:
    """Each variable, compressed or not, starts with its type and its length in bytes."""
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
    start, total = _HEADER_BYTES, 0
    while order and start < len(data):
        kind, length = struct.unpack_from(f"{order}II", data, start)
        if kind == _COMPRESSED:
            tag = zlib.decompressobj().decompress(data[start + 8 : start + 1024], 8)
            total += struct.unpack(f"{order}II", tag)[1]
        start += 8 + length
    if total > MAX_BYTES:
        raise InputError(
            f"the file unpacks to over {MAX_BYTES / 1e6:,.0f} MB; save only the case in it."
        )


def _value(loaded: Any, *, nested: bool = False) -> Value:
    """Whatever a case has no use for, such as a sparse matrix, becomes an empty struct."""
    if not isinstance(loaded, np.ndarray):
        return {} if 0 not in getattr(loaded, "shape", ()) else np.empty((0, 0))
    if loaded.dtype.names and loaded.size == 1 and not nested:
        return {name: _value(loaded.flat[0][name], nested=True) for name in loaded.dtype.names}
    if loaded.dtype.kind == "U":
        return str(loaded.flat[0]) if loaded.size == 1 else loaded.astype(object).reshape(-1, 1)
    if loaded.dtype == object:
        return np.array([[_text(each)] for each in loaded.flat], dtype=object)
    return loaded.astype(float) if loaded.dtype.kind in "biuf" and loaded.ndim == 2 else {}


def _text(cell: Any) -> str | None:
    is_text = isinstance(cell, np.ndarray) and cell.dtype.kind == "U" and cell.size <= 1
    return "".join(cell.flat) if is_text else None
