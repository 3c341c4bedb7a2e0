"""The variables of a `.mat` file, as the values that the `.m` reader would give.

This follows MathWorks' "MAT-File Format" for level 5, which MATLAB writes up to `-v7`.
scipy's `loadmat` is not used because a damaged file can crash the process inside it.
"""

import struct
import zlib
from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccopf.core.errors import InputError
from ccopf.io.matpower.values import Value
from ccopf.io.text import MAX_BYTES

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_SAVE_AGAIN = "save it again in MATLAB or Octave with save('case.mat', 'mpc', '-v7')"

# Types of element, and then classes of array.
_NUMBER_TYPES = dict(enumerate(["i1", "u1", "i2", "u2", "i4", "u4", "f4"], 1))
_NUMBER_TYPES |= {9: "f8", 12: "i8", 13: "u8", 17: "u2", 18: "u4"}
_COMPRESSED, _UTF8 = 15, 16
_CELL, _STRUCT, _CHAR, _NUMERIC, _OPAQUE = 1, 2, 4, range(6, 16), 17
_COMPLEX_FLAG = 0x800

Element = tuple[int, memoryview]


def variables_of(data: bytes) -> dict[str, Value]:
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(f"this is a version 7.3 (HDF5) file; {_SAVE_AGAIN}.")
    order = _BYTE_ORDERS.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
    if order is None:
        raise InputError(f"this is no MATLAB file of version 5 to 7; {_SAVE_AGAIN}.")
    try:
        return dict(_Reader(order).variables(memoryview(data)[_HEADER_BYTES:]))
    except InputError:
        raise
    except (LookupError, OverflowError, TypeError, ValueError, struct.error, zlib.error) as error:
        raise InputError(f"the file is damaged; {_SAVE_AGAIN}.") from error


class _Reader:
    """Whatever a case has no use for, such as a sparse matrix, becomes an empty struct."""

    def __init__(self, order: str) -> None:
        self._order = order
        self._bytes_left = MAX_BYTES

    def variables(self, data: memoryview) -> Iterator[tuple[str, Value]]:
        for kind, body in self._elements(data):
            if kind == _COMPRESSED:
                [(_, body)] = self._elements(self._unpacked(body))
            yield self._array(body, depth=0)

    def _unpacked(self, body: memoryview) -> memoryview:
        tag = zlib.decompressobj().decompress(body[:4096], 8)
        size = 8 + struct.unpack(f"{self._order}II", tag)[1]
        self._spend(size)
        stream = zlib.decompressobj()
        data = stream.decompress(body, size + 8)
        if not stream.eof:
            raise ValueError("the checksum is missing")
        return memoryview(data)

    def _spend(self, size: int) -> None:
        self._bytes_left -= size
        if self._bytes_left < 0:
            raise InputError(
                f"the file unpacks to over {MAX_BYTES / 1e6:,.0f} MB; save only the case in it."
            )

    def _elements(self, data: memoryview) -> Iterator[Element]:
        """Each has a type and a length, and is padded to 8 bytes. Short ones share the tag."""
        start = 0
        while start < len(data):
            kind, length = struct.unpack_from(f"{self._order}II", data, start)
            if kind >> 16:
                yield kind & 0xFFFF, data[start + 4 : start + 4 + (kind >> 16)]
                start += 8
                continue
            if kind == 0 or start + 8 + length > len(data):
                raise ValueError("an element is cut short")
            yield kind, data[start + 8 : start + 8 + length]
            start += 8 + length + (0 if kind == _COMPRESSED else -length % 8)

    def _numbers(self, element: Element) -> NDArray[Any]:
        return np.frombuffer(element[1], self._order + _NUMBER_TYPES[element[0]])

    def _array(self, body: memoryview, depth: int) -> tuple[str, Value]:
        """An array is its flags, its shape, its name, and then its content."""
        parts = list(self._elements(body))
        if not parts:
            return "", np.empty((0, 0))
        flags = int(self._numbers(parts[0])[0])
        if flags & 0xFF == _OPAQUE:
            return str(parts[1][1], "ascii"), {}
        shape, name = tuple(map(int, self._numbers(parts[1])[:3])), str(parts[2][1], "ascii")
        if 0 in shape:
            return name, "" if flags & 0xFF == _CHAR and depth > 1 else np.empty((0, 0))
        if len(shape) != 2 or flags & _COMPLEX_FLAG:
            return name, {}
        return name, self._content(flags & 0xFF, shape, parts[3:], depth)

    def _content(
        self, kind: int, shape: tuple[int, ...], parts: list[Element], depth: int
    ) -> Value:
        if kind in _NUMERIC:
            entries = self._numbers(parts[0])
            self._spend(8 * entries.size - entries.nbytes)
            return entries.astype(float).reshape(shape, order="F")
        if kind == _CHAR:
            return self._text(parts[0], rows=shape[0])
        if kind == _CELL and depth < 2:
            cells = (self._array(body, depth=2)[1] for _, body in parts)
            return np.array([[each if isinstance(each, str) else None] for each in cells], object)
        if kind == _STRUCT and depth == 0 and prod(shape) == 1:
            names = np.frombuffer(parts[1][1], f"S{self._numbers(parts[0])[0]}")
            fields = zip(names, parts[2:], strict=True)
            return {name.decode(): self._array(body, depth=1)[1] for name, (_, body) in fields}
        return {}

    def _text(self, element: Element, rows: int) -> Value:
        """One row is a text; several, which are stored column by column, are a cell array."""
        if element[0] == _UTF8:
            text = str(element[1], "utf-8", "replace")
        else:
            text = self._numbers(element).astype("<u4").tobytes().decode("utf-32-le", "replace")
        lines = [[text[row::rows]] for row in range(min(rows, len(text)))]
        return text if rows == 1 else np.array(lines, dtype=object)
