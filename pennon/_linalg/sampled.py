"""The inner products of sparse matrices with a matrix product, from those of its entries that they read."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

# Rows in one rectangle: enough for matrix products to run at speed, few enough to follow a narrow band.
HEIGHT = 32
# A rectangle costs as much as so many more columns would, and therefore bridges gaps of that width.
GAP = 16
# Rectangles are multiplied more slowly than a whole matrix, so they may cover only this share of it.
LARGEST_SHARE = 0.4


class SampledProduct:
    """Re⟨Aᵢ, XY⟩ for each i. Rectangles cover the places where any Aᵢ has an entry."""

    def __init__(self, rectangles: list[tuple[slice, slice]], weights: sp.csr_array) -> None:
        self._rectangles, self._weights = rectangles, weights

    @staticmethod
    def of(A: sp.csr_array, order: int) -> SampledProduct | None:
        """Row i of A is Aᵢ, flattened. None if the whole product would be as fast."""
        is_read = np.zeros(order**2, bool)
        is_read[A.indices] = True
        if np.count_nonzero(is_read) > LARGEST_SHARE * order**2:
            return None
        row, column = np.divmod(A.indices.astype(np.int64), order)
        # On one line, with the panels of rows so far apart that no rectangle bridges two.
        line, stride = row // HEIGHT * (order + GAP) + column, order + GAP
        used = np.flatnonzero(np.bincount(line))
        is_first = np.diff(used, prepend=-stride) > GAP
        firsts, lasts = used[is_first], used[np.roll(is_first, -1)]
        (panel, left), widths = np.divmod(firsts, stride), lasts + 1 - firsts
        heights = np.minimum(HEIGHT, order - HEIGHT * panel)
        if not 0 < heights @ (widths + GAP) <= LARGEST_SHARE * order**2:
            return None
        starts, own = np.r_[0, np.cumsum(heights * widths)], np.searchsorted(firsts, line, side="right") - 1
        places = starts[own] + row % HEIGHT * widths[own] + column - left[own]
        rectangles = [
            (slice(top, top + HEIGHT), slice(first, first + width))
            for top, first, width in np.c_[HEIGHT * panel, left, widths].tolist()
        ]
        weights = sp.csr_array((A.data.conj(), places, A.indptr), shape=(A.shape[0], starts[-1]))
        return SampledProduct(rectangles, weights)

    def __call__(self, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
        entries = [(X[rows] @ Y[:, columns]).ravel() for rows, columns in self._rectangles]
        return (self._weights @ np.concatenate(entries)).real
