"""What the sparse direct backends share: the shift, and Woodbury's identity for the long rows."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np
import scipy.sparse as sp

from pennon._linalg.arrays import Array, arrays_like, to_numpy
from pennon._linalg.selection import selection
from pennon._linalg.sparse import bordered, sums
from pennon._linalg.symbolic import Elimination
from pennon._linalg.woodbury import Woodbury
from pennon._runtime.prices import APART_BYTES, CALL, DENSE_FLOP, ENTRY, MIXED_FLOP, SPARSE_FLOP, UNBLOCKED
from pennon.protocols import Hessian, LinearSystem

# An entry of the Hessian is held in several copies, beside the indices that put it in its place.
HESSIAN_BYTES = 100
# Woodbury's identity loses the digits by which K's diagonal lies below that of the long rows. So an entry
# below this share is raised to it, and a further row with a negative weight takes that back.
PROP = 1e-8


class SparseDirect(LinearSystem):
    """Solves with K + B'DB from a factor of the sparse K and the small dense D⁻¹ + BK⁻¹B'.

    Many rows B are a border of K instead: it is the Schur complement of [[K, B'√D], [√D B, -I]].
    """

    blas_pool = "system"
    factor_bytes = 12.0  # for an entry of the factor, at the peak

    def __init__(self, structure: Any) -> None:
        self._B, self._may_be_indefinite = structure.long_rows, may_be_indefinite(structure)
        self._is_bordered = structure.sparsity.is_bordered
        self._update: Woodbury | None = None

    @classmethod
    def least_cost(cls, structure: Any) -> tuple[float, float]:
        """That of a factor without fill. It needs no analysis, nor even the pattern."""
        least, most = structure.shape.least_entries, structure.shape.entries
        seconds = _seconds(structure, least, least**2 / max(structure.size, 1))
        return seconds, _bytes(structure, SparseDirect.factor_bytes * most)

    @classmethod
    def predict_cost(cls, structure: Any) -> tuple[float, float]:
        found = cls._elimination(structure)
        seconds = _seconds(structure, found.entries, cls._flop_price(structure) * found.flops)
        return seconds, _bytes(structure, cls.factor_bytes * found.entries)

    @staticmethod
    @abstractmethod
    def _elimination(structure: Any) -> Elimination:
        """The symbolic analysis, which is done once for each pattern."""

    @staticmethod
    def _flop_price(structure: Any) -> float:
        return UNBLOCKED

    @abstractmethod
    def _factor(self, lower: sp.csc_array) -> int | None:
        """Factor K from its lower triangle. Return the number of negative pivots, or None on failure."""

    @abstractmethod
    def _solve(self, rhs: np.ndarray) -> np.ndarray:
        """K⁻¹ rhs."""

    def prepare(self, hessian: Hessian, shift: Array) -> bool:
        K = hessian.sparse(lower=True).copy()
        K.data[K.indptr[:-1]] += to_numpy(shift)  # each column starts with its diagonal entry
        if self._is_bordered:
            K = bordered(K, rows := self._weighted_rows(hessian))
            return bool(np.isfinite(K.data).all()) and self._factor(K) == rows.shape[0]
        self._update = None  # frees the old rows before the new ones are built
        apart = self._take_rows_apart(K, hessian) if self._B.shape[0] else None
        negative = self._factor(K) if np.isfinite(K.data).all() else None
        if negative is None or negative > (self._B.shape[0] if self._may_be_indefinite else 0):
            return False
        if apart is None:
            return True
        B, signs = apart
        dense = B.toarray()
        rows = B if MIXED_FLOP * B.nnz < DENSE_FLOP * dense.size else dense
        self._update = Woodbury.of(rows, self._solve(dense.T), signs, negative)
        return self._update is not None

    def _weighted_rows(self, hessian: Hessian) -> sp.csr_array:
        B, roots = self._B, np.sqrt(to_numpy(hessian.long_row_weights))
        return sp.csr_array((B.data * np.repeat(roots, np.diff(B.indptr)), B.indices, B.indptr), B.shape)

    def _take_rows_apart(self, K: sp.csc_array, hessian: Hessian) -> tuple[sp.csr_array, np.ndarray]:
        """Prop up K in place, and return the rows with their signs. A long row can hold one weak variable."""
        rows, (count, n) = self._weighted_rows(hessian), self._B.shape
        diagonal, props = abs(K.data[K.indptr[:-1]]), PROP * sums(rows.indices, rows.data**2, n)
        weak = np.flatnonzero(diagonal < props)
        weak = weak[np.argsort(diagonal[weak] / props[weak])[:count]]
        K.data[K.indptr[weak]] += props[weak]
        B = sp.vstack([rows, selection(weak, n) * np.sqrt(props[weak, None])], "csr") if len(weak) else rows
        return B, np.repeat([1.0, -1.0], [count, len(weak)])

    def solve(self, rhs: Array, tolerance: float) -> Array:
        if self._is_bordered:
            return self._solve(np.r_[rhs, np.zeros((self._B.shape[0], *rhs.shape[1:]))])[: len(rhs)]
        solution = self._solve(to_numpy(rhs))
        return arrays_like(rhs).asarray(self._update.corrected(solution) if self._update else solution)


def may_be_indefinite(structure: Any) -> bool:
    """Long rows can make up for negative pivots of K, which then must be counted instead of refused."""
    return structure.sparsity.is_bordered or (structure.long_rows.shape[0] > 0 and not structure.is_convex)


def _seconds(structure: Any, factor: float, flops: float) -> float:
    """For a factor with so many entries."""
    rows = _rows_apart(structure)
    flops += rows * (8 * factor + 2.0 * structure.size * rows + 4 * rows**2)
    return 10 * CALL + SPARSE_FLOP * flops + ENTRY * (6 * factor + 2 * structure.shape.entries)


def _bytes(structure: Any, of_factor: float) -> float:
    shape, of_rows = structure.shape, APART_BYTES * structure.size * _rows_apart(structure)
    return of_factor + HESSIAN_BYTES * shape.entries + of_rows + shape.element_bytes


def _rows_apart(structure: Any) -> int:
    return 0 if structure.sparsity.is_bordered else structure.long_rows.shape[0]
