"""The Hessian in a form that another process can take, and assemble by columns. In NumPy only."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pennon._cones.cone import SignedColumns
from pennon._lagrangian.model import Model
from pennon._runtime.prices import SPARSE_PRICE
from pennon.protocols import MatrixBlock

# So many dense rows at a time make a fast product.
DENSE_ROWS = 256


class Weights(NamedTuple):
    """What changes from one Newton step to the next."""

    x: np.ndarray
    blocks: list[tuple[np.ndarray, np.ndarray]]  # M and Z
    rows: np.ndarray  # D
    curvature: np.ndarray
    couplings: list[tuple[np.ndarray, ...]]
    low_ranks: list[SignedColumns]


class Assembler:
    """It holds the model's data, and nothing that grows like the Hessian."""

    def __init__(self, model: Model) -> None:
        self._n, self._H, self._G = model.n, sp.csc_array(model.lower_H), sp.csc_array(model.rows)
        self._blocks, self._couplings = model.blocks, [found.factors() for found in model.couplings]
        patterns = (block.curvature_pattern() for block in self._blocks)
        self._curved = np.hstack([np.zeros((2, 0), np.int64), *patterns]).astype(np.int64)

    def __call__(self, weights: Weights, start: int, stop: int) -> np.ndarray:
        """Hessian[start:, start:stop] in a new array, of which the part above the diagonal is not valid."""
        H = self._H[start:, start:stop].toarray(out=np.empty((self._n - start, stop - start)))
        i, j = self._curved - start
        is_own = (j >= 0) & (j < stop - start)
        np.add.at(H, (i[is_own], j[is_own]), weights.curvature[is_own])
        G = self._G[:, start:]
        _add_product(H, G, sp.diags_array(weights.rows) @ G[:, : stop - start])
        for factors, values in zip(self._couplings, weights.couplings, strict=True):
            for left, right in factors(*values):
                _add_product(H, left[:, start:], right[:, start:stop])
        for Y, signs in weights.low_ranks:
            H += (Y[start:] * signs) @ Y[start:stop].T
        for block, (M, Z) in zip(self._blocks, weights.blocks, strict=True):
            first, end = max(int(block.variables.min()), start), int(block.variables.max()) + 1
            if first < (last := min(end, stop)):
                own = columns_of(block.linearize(weights.x), M, Z, slice(first, end), slice(first, last))
                H[first - start : end - start, first - start : last - start] += own
        return H


def columns_of(block: MatrixBlock, M: np.ndarray, Z: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
    """The block's `hessian_columns`, or else the same from its other members."""
    if own := getattr(block, "hessian_columns", None):
        return own(M, Z, rows, columns)
    H, variables = np.zeros((rows.stop - rows.start, columns.stop - columns.start)), block.variables
    is_real = np.diff(variables, prepend=-1) > 0
    is_row, is_column = (is_real & (s.start <= variables) & (variables < s.stop) for s in (rows, columns))
    if variables.size * variables.shape[1] <= H.size:  # the element matrices take no more room than H
        b, i, j = np.nonzero(np.tril(is_row[:, :, None] & is_column[:, None, :]))
        places = variables[b, i] - rows.start, variables[b, j] - columns.start
        np.add.at(H, places, block.hessian(M, Z)[b, i, j])
        return H
    numbers = np.arange(len(block.adjoint(M)))
    for j in np.unique(variables[is_column]):
        H[:, j - columns.start] = block.hessian_product(1.0 * (numbers == j), M, Z)[rows]
    return H


def _add_product(H: np.ndarray, left: sp.sparray, right: sp.sparray) -> None:
    """H += left' right, with the rows that are full enough made dense."""
    left, right = sp.csr_array(left), sp.csr_array(right)
    work = np.diff(left.indptr).astype(np.float64) * np.diff(right.indptr)
    is_dense = SPARSE_PRICE * work > H.size
    if len(thin := np.flatnonzero(~is_dense & (work > 0))):
        product = (left[thin].T @ right[thin]).tocoo()
        H[product.row, product.col] += product.data
    dense = np.flatnonzero(is_dense)
    for first in range(0, len(dense), DENSE_ROWS):
        some = dense[first : first + DENSE_ROWS]
        H += left[some].toarray().T @ right[some].toarray()
