"""The variables of a `.mat` file, as the values that the `.m` reader would give."""

from io import BytesIO
from typing import Any

import numpy as np

from ccopf.errors import InputError
from ccopf.io.matpower.values import Value

_SAVE_AGAIN = "save it again in MATLAB or Octave with save('case.mat', 'mpc', '-v7')"


def variables_of(data: bytes) -> dict[str, Value]:
    from scipy.io import loadmat

    try:
        # An open file is documented, though the stubs only know paths.
        variables = loadmat(BytesIO(data))  # type: ignore[arg-type]
    except NotImplementedError:
        raise InputError(f"this is a version 7.3 (HDF5) file; {_SAVE_AGAIN}.") from None
    # scipy has no error of its own for a damaged file, which may raise almost any.
    except Exception as error:
        raise InputError(f"this is no MATLAB file, or it is damaged; {_SAVE_AGAIN}.") from error
    return {name: _value(array) for name, array in variables.items() if not name.startswith("__")}


def _value(array: Any) -> Value:
    """Whatever a case has no use for, such as a sparse matrix, becomes an empty struct."""
    if not isinstance(array, np.ndarray):
        return {}
    if array.size == 0:
        return np.empty((0, 0))
    if array.dtype.kind == "U":
        return str(array.item()) if array.size == 1 else array.astype(object).reshape(-1, 1)
    if array.dtype.names and array.size == 1:
        return dict(zip(array.dtype.names, map(_value, array.item()), strict=True))
    if array.dtype == object:
        return np.array([[_text(cell)] for cell in array.ravel(order="F")], dtype=object)
    if array.dtype.kind in "biuf" and array.ndim == 2:
        return array.astype(float)
    return {}


def _text(cell: Any) -> str | None:
    """The text in one cell of a cell array; None if it holds anything else."""
    is_text = isinstance(cell, np.ndarray) and cell.dtype.kind == "U" and cell.size <= 1
    return "".join(cell.flat) if is_text else None
