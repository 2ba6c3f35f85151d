"""Matrices, and structures of them, from MAT-files of versions 5 to 7.

SciPy's `loadmat` trusts the type codes in a file, so one damaged byte can crash the interpreter,
and it inflates without limit. The part of the format that a SeDuMi problem needs is small.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Collection, Iterator
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from pennon._io import limits
from pennon._runtime import memory
from pennon._runtime.errors import InputError

HEADER_BYTES = 128

# The types of data elements
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_ARRAY, _COMPRESSED = 14, 15
# The classes of arrays, and their flags
_STRUCTURE, _SPARSE, _DENSE, _OPAQUE = 2, 5, range(6, 16), 17
_LOGICAL, _COMPLEX = 0x200, 0x800

# MATLAB's own limit.
LONGEST_NAME = 63
# K.sos is the deepest structure in use. What lies deeper is not read, so a file cannot exhaust the stack.
DEEPEST = 2

# None is anything else, such as text or cells.
Value: TypeAlias = sp.coo_array | dict[str, "Value"] | None


class _Damaged(Exception):
    """The bytes do not follow the format."""


def read_variables(content: bytes, names: Collection[str]) -> dict[str, Value]:
    """Those of the named variables that the file has. A matrix holds its nonzeros, in double precision."""
    version = content[HEADER_BYTES - 4 : HEADER_BYTES]
    if version in (b"\0\2IM", b"\2\0MI"):
        raise InputError("MAT-files of version 7.3 (HDF5) are not supported. Save it with -v7")
    if version not in (b"\0\1IM", b"\1\0MI"):
        raise InputError("this is not a MAT-file of version 5 to 7, or its header is cut short")
    variables = {}
    try:
        for array in _arrays(_Elements(memoryview(content)[HEADER_BYTES:], "<" if b"IM" in version else ">")):
            if array.name in names:
                variables[array.name] = array.value(array.name)
    except (_Damaged, zlib.error) as error:
        raise InputError(f"the MAT-file is damaged or cut short: {error}") from None
    return variables


def as_matrix(name: str, value: Value) -> sp.coo_array:
    if value is None or isinstance(value, dict):
        raise InputError(f"{name} must be a matrix of numbers")
    return value


def is_blank(value: Value) -> bool:
    """Whether all that it holds is empty or zero."""
    if isinstance(value, dict):
        return all(map(is_blank, value.values()))
    return value is not None and not value.nnz


class _Elements:
    """Reads data elements one after another. Each has a type, a length and its bytes."""

    def __init__(self, rest: memoryview, byte_order: str) -> None:
        self.rest, self.byte_order = rest, byte_order

    def next(self) -> tuple[int, memoryview]:
        if len(self.rest) < 8:
            raise _Damaged("an element is missing")
        kind, length = struct.unpack_from(f"{self.byte_order}II", self.rest)
        start, stop = 8, 8 + length + (0 if kind == _COMPRESSED else -length % 8)
        if kind >> 16:  # up to four bytes are stored inside the tag
            (length, kind), start, stop = divmod(kind, 1 << 16), 4, 8
        if start + length > min(stop, len(self.rest)):
            raise _Damaged("an element is longer than what holds it")
        payload, self.rest = self.rest[start : start + length], self.rest[stop:]
        return kind, payload

    def numbers(self, kinds: str = "iuf") -> np.ndarray:
        kind, payload = self.next()
        dtype = np.dtype(self.byte_order + _NUMBERS.get(kind, "V1"))
        if dtype.kind not in kinds or len(payload) % dtype.itemsize:
            raise _Damaged(f"an element has type {kind} and {len(payload)} bytes where numbers belong")
        return np.frombuffer(payload, dtype)

    def integers(self) -> np.ndarray:
        return self.numbers("iu").astype(np.int64)


def _arrays(file: _Elements) -> Iterator[_Array]:
    room = limit = limits.expanded_bytes()
    while file.rest:
        kind, payload = file.next()
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            inflated = stream.decompress(payload, room + 1)
            if (room := room - len(inflated)) < 0:
                raise InputError(f"it expands to more than {memory.size(limit)}. Save it with -v6")
            if not stream.eof:
                raise _Damaged("a compressed variable has no end")
            kind, payload = _Elements(memoryview(inflated), file.byte_order).next()
        if kind != _ARRAY:
            raise _Damaged(f"an element has type {kind} where a variable belongs")
        yield _Array(_Elements(payload, file.byte_order))


class _Array:
    """A variable or a field, of which only the heading has been read."""

    def __init__(self, elements: _Elements) -> None:
        self._elements = elements
        self._flags = int(elements.integers()[:1].sum())
        self._class = self._flags & 0xFF
        self._shape = (1, 1) if self._class == _OPAQUE else tuple(elements.integers().tolist())
        if len(self._shape) < 2 or not all(0 <= extent < 2**31 for extent in self._shape):
            raise _Damaged("an array has an impossible shape")
        self.name = _text(elements.next()[1])

    def value(self, name: str, depth: int = 0) -> Value:
        if 0 in self._shape:
            return sp.coo_array(self._shape if len(self._shape) == 2 else (0, 0))
        if self._class == _STRUCTURE and depth < DEEPEST:
            return self._fields(name, depth)
        is_matrix = len(self._shape) == 2 and (self._class == _SPARSE or self._class in _DENSE)
        return self._matrix(name) if is_matrix else None

    def _fields(self, name: str, depth: int) -> dict[str, Value]:
        if math.prod(self._shape) != 1:
            raise InputError(f"{name} must be one structure, not an array of shape {self._shape}")
        width, names = int(self._elements.integers()[:1].sum()), self._elements.next()[1]
        fields: dict[str, Value] = {}
        for start in range(0, len(names), max(width, 1)):
            field, (_, payload) = _text(names[start : start + width]), self._elements.next()
            if payload:  # a field that was never set has no heading
                array = _Array(_Elements(payload, self._elements.byte_order))
                fields[field] = array.value(f"{name}.{field}", depth + 1)
        return fields

    def _matrix(self, name: str) -> sp.coo_array:
        row, column, value = self._sparse(name) if self._class == _SPARSE else self._dense(name)
        if (bad := np.flatnonzero(~np.isfinite(value))).size:
            raise InputError(f"{name}({row[bad[0]] + 1}, {column[bad[0]] + 1}) is {value[bad[0]]}")
        value = value if value.imag.any() else value.real.astype(np.float64)
        matrix = sp.coo_array((value, (row, column)), shape=self._shape)
        matrix.eliminate_zeros()
        return matrix

    def _values(self) -> np.ndarray:
        real = self._elements.numbers()
        if not self._flags & _COMPLEX:
            return real
        if len(imaginary := self._elements.numbers()) != len(real):
            raise _Damaged("the real and imaginary parts of an array differ in length")
        return np.stack([real, imaginary], axis=1, dtype=np.float64).view(np.complex128)[:, 0]

    def _dense(self, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        values = self._values()
        if len(values) != math.prod(self._shape):
            raise _Damaged(f"{name} has shape {self._shape} but {len(values)} entries")
        position = np.flatnonzero(values)
        column, row = np.divmod(position, self._shape[0])
        return row, column, values[position]

    def _sparse(self, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        row, starts = self._elements.integers(), self._elements.integers()
        # MATLAB mislabels the type of logical values, which can only be true.
        values = np.ones(len(row)) if self._flags & _LOGICAL else self._values()
        fits = len(starts) == self._shape[1] + 1 and starts[0] == 0 and (starts[1:] >= starts[:-1]).all()
        if not fits or starts[-1] > min(len(row), len(values)):
            raise _Damaged(f"the columns of {name} do not match its entries")
        row, values = row[: starts[-1]], values[: starts[-1]]
        if ((row < 0) | (row >= self._shape[0])).any():
            raise _Damaged(f"{name} has an entry outside its {self._shape[0]} rows")
        return row, np.repeat(np.arange(self._shape[1]), np.diff(starts)), values


def _text(payload: memoryview) -> str:
    return (
        bytes(payload).partition(b"\0")[0].decode("latin-1").encode("unicode_escape").decode()[:LONGEST_NAME]
    )
