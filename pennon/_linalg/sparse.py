"""Sparse matrices for any array namespace."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from pennon._linalg.namespace import Array, Namespace


def sums(places: np.ndarray, values: np.ndarray, size: int = 0) -> np.ndarray:
    """The total in each place, for real or complex values."""
    real = np.bincount(places, values.real, size).astype(np.float64, copy=False)  # of integers, if empty
    return real + 1j * np.bincount(places, values.imag, size) if np.iscomplexobj(values) else real


class Sparse:
    """A sparse matrix with a fixed pattern, which multiplies dense arrays of its namespace.

    The standard has neither a sparse type nor a scatter-add. So outside NumPy, rows of like length
    are padded into rectangles, and a product is a gather and a sum for each rectangle.
    """

    def __init__(self, arrays: Namespace, matrix: sp.sparray) -> None:
        self._arrays, self._is_numpy = arrays, arrays.xp is np
        self._matrix = matrix = matrix if self._is_numpy and matrix.format == "csc" else sp.csr_array(matrix)
        self.shape = matrix.shape
        if self._is_numpy:
            return
        lengths = np.diff(matrix.indptr)
        used = np.flatnonzero(lengths)
        widths = 2 ** np.ceil(np.log2(lengths[used].astype(np.float64))).astype(np.int64)
        unsort = np.full(len(lengths), len(used))  # the empty rows all read one zero at the end
        unsort[used[np.argsort(widths, kind="stable")]] = np.arange(len(used))
        self._unsort = arrays.asarray(unsort)
        self._rectangles, places = list[tuple[slice, int]](), np.zeros(0, np.int64)
        for width in np.unique(widths):
            rows, offsets = used[widths == width][:, None], np.arange(width)
            own = np.where(offsets < lengths[rows], matrix.indptr[rows] + offsets, matrix.nnz).ravel()
            self._rectangles.append((slice(len(places), len(places) + len(own)), int(width)))
            places = np.r_[places, own]
        self._places = arrays.asarray(places)
        self._columns = arrays.asarray(np.r_[matrix.indices, 0].astype(np.int64)[places])
        self._set_values(arrays.asarray(matrix.data))

    def _set_values(self, values: Array) -> None:
        self._values = self._arrays.take(self._with_a_zero([values]), self._places)

    def _with_a_zero(self, parts: list[Array]) -> Array:
        xp, like = self._arrays.xp, parts[0]
        return xp.concat(
            [*parts, xp.zeros((1, *like.shape[1:]), dtype=like.dtype, device=self._arrays.device)]
        )

    def with_values(self, values: Array) -> Sparse:
        """The same pattern with other values, given in the order of storage."""
        other = _shallow_copy(self)
        if self._is_numpy:
            other._matrix = _shallow_copy(self._matrix)
            other._matrix.data = values
        else:
            other._set_values(values)
        return other

    def __matmul__(self, X: Array) -> Array:
        if self._is_numpy:
            return self._matrix @ X
        xp, take, rest = self._arrays.xp, self._arrays.take, tuple(X.shape[1:])
        terms = take(X, self._columns) * (self._values[:, None] if rest else self._values)
        parts = [
            xp.sum(xp.reshape(terms[span, ...], ((span.stop - span.start) // width, width, *rest)), axis=1)
            for span, width in self._rectangles
        ]
        return take(self._with_a_zero(parts or [terms]), self._unsort)


def bordered(lower: sp.csc_array, B: sp.csr_array) -> sp.csc_array:
    """The lower triangle of [[K, B'], [B, -I]], from that of K. Stored zeros stay."""
    whole = sp.block_array([[lower, None], [B, -sp.eye_array(B.shape[0])]], format="csc")
    return sp.csc_array(
        (whole.data, narrow(whole.indices, whole.nnz), narrow(whole.indptr, whole.nnz)), whole.shape
    )


def narrow(indices: np.ndarray, bound: float) -> np.ndarray:
    """In 32 bits, if those hold every number up to `bound`."""
    return indices.astype(np.int32 if bound < 2**31 else np.int64, copy=False)


def _shallow_copy(original: Any) -> Any:
    """Like copy.copy, which would cost more than a small product."""
    duplicate = object.__new__(type(original))
    duplicate.__dict__.update(original.__dict__)
    return duplicate
