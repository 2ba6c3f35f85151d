"""The sparse direct backend that needs nothing beyond SciPy."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from pennon._linalg.definite import symmetric_factor
from pennon._linalg.sparse import narrow
from pennon._linalg.symbolic import Elimination, analyse
from pennon._runtime.prices import CALL, ENTRY, SUPERLU_BYTES
from pennon_backends.sparse import SparseDirect

# For each variable, SuperLU works in a row of a dense panel, with several indices for each of its entries.
WORK_BYTES = 700
# It has no symbolic phase to keep, so it searches the graph anew for each column.
COLUMN_SECONDS = 6e-7


class SuperLU(SparseDirect):
    """SciPy's sparse LU with diagonal pivots. It serves where scikit-sparse is not installed."""

    factor_bytes = SUPERLU_BYTES

    def __init__(self, structure: Any) -> None:
        super().__init__(structure)
        self._order = self._elimination(structure).order
        self._sources: sp.csc_array | None = None

    @classmethod
    def predict_cost(cls, structure: Any) -> tuple[float, float]:
        seconds, size = super().predict_cost(structure)
        seconds += (
            15 * CALL + COLUMN_SECONDS * structure.size + 5 * ENTRY * cls._elimination(structure).entries
        )
        return seconds, size + WORK_BYTES * structure.size

    @staticmethod
    def _elimination(structure: Any) -> Elimination:
        return structure.sparsity.analysed(analyse)

    def _factor(self, lower: sp.csc_array) -> int | None:
        self._lu: Any = None  # frees the old factor before the new one is built
        if self._sources is None:
            self._sources = _sources(lower, self._order)
        at = self._sources
        whole = sp.csc_array((lower.data.take(at.data), at.indices, at.indptr), at.shape)
        self._lu = symmetric_factor(whole, "NATURAL")
        return None if self._lu is None else int((self._lu.U.diagonal() < 0).sum())

    def _solve(self, rhs: np.ndarray) -> np.ndarray:
        solution = np.empty_like(rhs)
        solution[self._order] = self._lu.solve(rhs[self._order])
        return solution


def _sources(lower: sp.csc_array, order: np.ndarray) -> sp.csc_array:
    """The whole matrix in that order, with the number in `lower` of each entry. The pattern never changes."""
    entries, place = lower.tocoo(), np.argsort(order).astype(lower.indices.dtype)
    row, column, off = place[entries.row], place[entries.col], np.flatnonzero(entries.row != entries.col)
    numbers = narrow(np.r_[np.arange(lower.nnz), off], lower.nnz)
    return sp.csc_array((numbers, (np.r_[row, column[off]], np.r_[column, row[off]])), lower.shape)
