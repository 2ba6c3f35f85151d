"""Sparse matrices for any array namespace."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from pennon._linalg.gathers import layout_of
from pennon._linalg.namespace import Array, Namespace


def sums(places: np.ndarray, values: np.ndarray, size: int = 0) -> np.ndarray:
    """The total in each place, for real or complex values."""
    real = np.bincount(places, values.real, size).astype(np.float64, copy=False)  # of integers, if empty
    return real + 1j * np.bincount(places, values.imag, size) if np.iscomplexobj(values) else real


class Sparse:
    """A sparse matrix with a fixed pattern, which multiplies dense arrays of its namespace."""

    def __init__(self, arrays: Namespace, matrix: sp.sparray) -> None:
        self._matrix = matrix = matrix if arrays.xp is np and matrix.format == "csc" else sp.csr_array(matrix)
        self.shape, self._layout = matrix.shape, None if arrays.xp is np else layout_of(arrays, matrix)
        if self._layout:
            self._values = self._layout.arranged(arrays.asarray(matrix.data))

    def with_values(self, values: Array) -> Sparse:
        """The same pattern with other values, given in the order of storage."""
        other = _shallow_copy(self)
        if self._layout:
            other._values = self._layout.arranged(values)
        else:
            other._matrix = _shallow_copy(self._matrix)
            other._matrix.data = values
        return other

    def __matmul__(self, X: Array) -> Array:
        return self._layout.product(self._values, X) if self._layout else self._matrix @ X


def bordered(lower: sp.csc_array, B: sp.csr_array) -> sp.csc_array:
    """The lower triangle of [[K, B'], [B, -I]], from that of K. Stored zeros stay."""
    return narrowed(sp.block_array([[lower, None], [B, -sp.eye_array(B.shape[0])]], format="csc"))


def narrowed(matrix: sp.sparray) -> sp.sparray:
    """Give a compressed matrix narrow indices, in place. One wide factor would widen every product."""
    bound = max(len(matrix.data), *matrix.shape)
    matrix.indices, matrix.indptr = narrow(matrix.indices, bound), narrow(matrix.indptr, bound)
    return matrix


def narrow(indices: np.ndarray, bound: float) -> np.ndarray:
    """In 32 bits, if those hold every number up to `bound`."""
    return indices.astype(np.int32 if bound < 2**31 else np.int64, copy=False)


def _shallow_copy(original: Any) -> Any:
    """Like copy.copy, which would cost more than a small product."""
    duplicate = object.__new__(type(original))
    duplicate.__dict__.update(original.__dict__)
    return duplicate
