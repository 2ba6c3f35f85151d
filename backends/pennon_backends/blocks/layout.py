"""Where the entries of the matrices Aᵢ of one batch lie."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from pennon._linalg.arrays import Array, Arrays
from pennon._linalg.sparse import Sparse

# Between Newton steps a formula may keep this many numbers for each that its block and its result have ...
KEPT_SHARE = 3
# ... or this many chunks, so that a small block is free to take the fastest one.
KEPT_CHUNKS = 8
# A sparse product runs at about this share of a dense one's speed, so it pays below this density.
SPARSE_SPEED = 0.07
# Small dense products are slower, and win only from this density on.
DENSE_FROM = 0.2


@dataclass(frozen=True)
class BatchLayout:
    """Distinct entries in both triangles, each at (row, column) of matrix `local` of inequality `slot`.

    Those of a batch of one are sorted by matrix, and then by row.
    The indices are wide enough for any place in the dense matrices, but not for places in the Hessian.
    """

    arrays: Arrays
    count: int
    order: int
    width: int  # k, the most variables in one inequality
    slot: np.ndarray
    local: np.ndarray
    row: np.ndarray
    column: np.ndarray
    chunk: int  # how many numbers a temporary array of the assembly may hold

    def room(self, result: float = 0.0) -> float:
        """How many numbers a formula may keep, if it returns `result` numbers for each inequality."""
        own = len(self.row) + self.count * (self.order**2 + result)
        return max(KEPT_SHARE * own, KEPT_CHUNKS * self.chunk)


class Template:
    """A sparse matrix made of some of a layout's entries, whose values are filled in later."""

    def __init__(
        self, arrays: Arrays, entry: np.ndarray, row: np.ndarray, column: np.ndarray, shape: tuple[int, int]
    ) -> None:
        # A tall matrix is stored by columns, so that its empty rows cost nothing.
        storage = sp.csc_array if shape[0] > max(len(entry), shape[1]) and arrays.xp is np else sp.csr_array
        numbered = storage((entry.astype(np.float64), (row, column)), shape=shape)
        self._arrays, self._order = arrays, arrays.asarray(numbered.data.astype(np.int64))
        self._sparse = Sparse(arrays, numbered)

    def fill(self, values: Array) -> Sparse:
        return self._sparse.with_values(self._arrays.take(values, self._order))


class DenseTemplate:
    """The same as a dense array. `place` is each entry's in the flat array."""

    def __init__(self, arrays: Arrays, entry: np.ndarray, place: np.ndarray, shape: tuple[int, ...]) -> None:
        self._arrays, self._entry, self._shape = arrays, arrays.asarray(entry), shape
        self._scatter = arrays.scatter(place, math.prod(shape))

    def fill(self, values: Array) -> Array:
        return self._arrays.xp.reshape(self._scatter(self._arrays.take(values, self._entry)), self._shape)


def template(
    arrays: Arrays, entry: np.ndarray, row: np.ndarray, column: np.ndarray, shape: tuple[int, int]
) -> Template | DenseTemplate:
    """Whichever multiplies faster."""
    if len(entry) > DENSE_FROM * math.prod(shape):
        return DenseTemplate(arrays, entry, row * shape[1] + column, shape)
    return Template(arrays, entry, row, column, shape)


def spans(length: int, step: int) -> list[slice]:
    step = max(step, 1)
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def sorted_into(key: np.ndarray, bounds: list[int]) -> list[np.ndarray]:
    """For each range between two neighbouring bounds, the places whose key lies in it, by ascending key."""
    order = np.argsort(key, kind="stable")
    return [order[begin:end] for begin, end in pairwise(np.searchsorted(key, bounds, sorter=order))]


def by_inequalities(at: BatchLayout, step: int) -> list[tuple[slice, np.ndarray]]:
    """So many inequalities at a time, with their entries."""
    slices = spans(at.count, step)
    if len(slices) == 1:
        return [(slices[0], np.arange(len(at.slot)))]
    # NumPy sorts short integers by radix, which is several times faster.
    group = (at.slot // slices[0].stop).astype(np.min_scalar_type(len(slices)))
    return list(zip(slices, sorted_into(group, list(range(len(slices) + 1))), strict=True))
