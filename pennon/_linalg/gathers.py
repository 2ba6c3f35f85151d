"""Products with a sparse pattern outside NumPy. The standard has neither a sparse type nor a scatter-add.

A layout arranges the values once, and then multiplies. Its sums come out the same in every run.
"""

from __future__ import annotations

import array_api_compat
import numpy as np
import scipy.sparse as sp

from pennon._linalg.namespace import Array, Namespace

# One thread of a GPU adds up a bag, so a longer row is cut into bags of this length.
BAG = 256
# Beyond so many rows with hardly an entry each, the bags would cost more than the calls that they spare.
MANY_ROWS = 2**16


def layout_of(arrays: Namespace, pattern: sp.csr_array) -> Rectangles | Bags:
    is_thin = pattern.shape[0] > max(MANY_ROWS, pattern.nnz / 2) or not pattern.nnz
    has_bags = array_api_compat.is_torch_namespace(arrays.xp) and not is_thin
    return Bags(arrays, pattern.indptr, pattern.indices) if has_bags else Rectangles(arrays, pattern)


class Rectangles:
    """Rows of like length are padded into rectangles, and a product is a gather and a sum for each."""

    def __init__(self, arrays: Namespace, pattern: sp.csr_array) -> None:
        self._arrays, lengths = arrays, np.diff(pattern.indptr)
        used = np.flatnonzero(lengths)
        widths = 2 ** np.ceil(np.log2(lengths[used].astype(np.float64))).astype(np.int64)
        unsort = np.full(len(lengths), len(used))  # the empty rows all read one zero at the end
        unsort[used[np.argsort(widths, kind="stable")]] = np.arange(len(used))
        self._rectangles, places = list[tuple[slice, int]](), np.zeros(0, np.int64)
        for width in np.unique(widths):
            rows, offsets = used[widths == width][:, None], np.arange(width)
            own = np.where(offsets < lengths[rows], pattern.indptr[rows] + offsets, pattern.nnz).ravel()
            self._rectangles.append((slice(len(places), len(places) + len(own)), int(width)))
            places = np.r_[places, own]
        columns = np.r_[pattern.indices, 0].astype(np.int64)[places]
        self._unsort, self._places, self._columns = map(arrays.asarray, (unsort, places, columns))

    def arranged(self, values: Array) -> Array:
        return self._arrays.take(self._with_a_zero([values]), self._places)

    def product(self, values: Array, X: Array) -> Array:
        xp, take, rest = self._arrays.xp, self._arrays.take, tuple(X.shape[1:])
        terms = take(X, self._columns) * (values[:, None] if rest else values)
        parts = [
            xp.sum(xp.reshape(terms[span, ...], ((span.stop - span.start) // width, width, *rest)), axis=1)
            for span, width in self._rectangles
        ]
        return take(self._with_a_zero(parts or [terms]), self._unsort)

    def _with_a_zero(self, parts: list[Array]) -> Array:
        xp, like = self._arrays.xp, parts[0]
        zero = xp.zeros((1, *like.shape[1:]), dtype=like.dtype, device=self._arrays.device)
        return xp.concat([*parts, zero])


class Bags:
    """PyTorch's `embedding_bag` is this product in one kernel, for real numbers."""

    def __init__(self, arrays: Namespace, ends: np.ndarray, columns: np.ndarray) -> None:
        self._xp, self._joins, counts = arrays.xp, None, -(-np.diff(ends) // BAG)
        self._rows = len(counts)
        if counts.max() > 1:
            firsts = np.r_[0, np.cumsum(counts)]
            bags = np.arange(firsts[-1])
            ends = np.r_[np.repeat(ends[:-1] - BAG * firsts[:-1], counts) + BAG * bags, ends[-1]]
            self._joins = Bags(arrays, firsts, bags)
        self._starts, self._columns = (arrays.asarray(part.astype(np.int64)) for part in (ends[:-1], columns))

    def arranged(self, values: Array) -> Array:
        return values

    def product(self, values: Array, X: Array) -> Array:
        if values.is_complex():
            return self.product(values.real, X) + 1j * self.product(values.imag, X)
        if X.is_complex():
            return self.product(values, X.real) + 1j * self.product(values, X.imag)
        if values.dtype != X.dtype:
            values, X = values.double(), X.double()
        if not X.numel():
            return X.new_zeros(self._rows, 0)
        return self._sums(X, values) if X.ndim == 2 else self._sums(X[:, None], values)[:, 0]

    def _sums(self, X: Array, values: Array | None = None) -> Array:
        sums = self._xp.nn.functional.embedding_bag(
            self._columns, X.contiguous(), self._starts, mode="sum", per_sample_weights=values
        )
        return self._joins._sums(sums) if self._joins else sums
