"""Solves with a Cholesky factor whose nonzeros lie near the diagonal, for many right sides at once."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dgemm, dtrmm
from scipy.linalg.lapack import dtrtri

# Rows in one panel: enough for matrix products to run at speed, few enough to follow a narrow band.
PANEL = 24
# Below this order, dense products are as fast.
LEAST_ORDER = 250


class Envelope:
    """L in panels of rows, [L₂₁, L₂₂], which reach left only as far as their nonzeros."""

    def __init__(self, L: sp.csr_array) -> None:
        order, firsts = L.shape[0], L.indices[L.indptr[:-1]]
        row = np.repeat(np.arange(order), np.diff(L.indptr))
        self._panels = []
        for begin in range(0, order, PANEL):
            end = min(begin + PANEL, order)
            first, own = int(firsts[begin:end].min()), slice(L.indptr[begin], L.indptr[end])
            panel = np.zeros((end - first, end - begin), order="F")  # transposed, as Fortran sees Y
            panel[L.indices[own] - first, row[own] - begin] = L.data[own]
            linked = 1 + int(np.flatnonzero(firsts[begin:end] < begin).max(initial=-1))
            beside, corner = panel[: begin - first, :linked].copy("F"), dtrtri(panel[begin - first :])[0]
            self._panels.append(
                (slice(first, begin), slice(begin, begin + linked), beside, slice(begin, end), corner)
            )

    def solve(self, D: sp.csr_array, Y: np.ndarray, symmetrize: bool) -> np.ndarray:
        """R = (LL')⁻¹DY, or R + R'."""
        R = np.ascontiguousarray(D @ Y)
        columns = R.T  # each slice of it is contiguous, so BLAS works in place
        for earlier, linked, beside, own, corner in self._panels:
            if beside.size:
                dgemm(-1.0, columns[:, earlier], beside, 1.0, columns[:, linked], overwrite_c=True)
            dtrmm(1.0, corner, columns[:, own], side=1, overwrite_b=True)
        for earlier, linked, beside, own, corner in reversed(self._panels):
            dtrmm(1.0, corner, columns[:, own], side=1, trans_a=True, overwrite_b=True)
            if beside.size:
                dgemm(
                    -1.0, columns[:, linked], beside, 1.0, columns[:, earlier], trans_b=True, overwrite_c=True
                )
        return R + R.T if symmetrize else R
