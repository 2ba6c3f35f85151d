"""Cholesky's method across a long stack of small real matrices, in NumPy.

LAPACK spends more on the call for such a matrix than on its arithmetic. Here the stack is the last axis, so
each step of the method is one long vector operation. L[j, j:] is column j of all the factors.
"""

from __future__ import annotations

import numpy as np

from pennon._linalg.arrays import NUMPY, Array, Arrays

# It takes a few calls for each row, so it needs this many matrices for each ...
MATRICES_PER_ROW = 16
# ... and beyond this order LAPACK's faster arithmetic wins.
LARGEST_ORDER = 24
# A stack is turned in pieces of so many numbers, which stay in the cache.
CACHED = 2**15


def suits(arrays: Arrays, X: Array) -> bool:
    count, order = X.shape[:2]
    return arrays is NUMPY and order <= min(count / MATRICES_PER_ROW, LARGEST_ORDER) and X.dtype.kind == "f"


def cholesky(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The factors, and whether each matrix is positive definite."""
    L, step = np.empty(X.T.shape), max(CACHED // X[0].size, 1)
    for start in range(0, len(X), step):
        L[:, :, start : start + step] = X[start : start + step].T
    with np.errstate(all="ignore"):  # a pivot that is not positive and finite becomes NaN
        for j in range(len(L)):
            column = L[j, j:]
            if j:
                column -= np.einsum("kib,kb->ib", L[:j, j:], L[:j, j])
            column /= np.sqrt(column[0])
    return L, L.diagonal().T.min(axis=0) > 0


def inverse(L: np.ndarray) -> np.ndarray:
    """The stack of all (LL')⁻¹, as the product of L⁻ᵀ and L⁻¹."""
    Y, Z, pivots = np.zeros_like(L), np.empty_like(L), 1 / L.diagonal().T
    for i in range(len(L)):
        np.einsum("kb,kjb->jb", L[:i, i] * -pivots[i], Y[:i, :i], out=Y[i, :i])
        Y[i, i] = pivots[i]
    for i in range(len(L)):
        Z[: i + 1, i] = np.einsum("kb,kjb->jb", Y[i:, i], Y[i:, : i + 1], out=Z[i, : i + 1])
    return np.ascontiguousarray(Z.transpose(2, 0, 1))


def some(L: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The chosen factors as an ordinary stack."""
    return np.tril(L[:, :, chosen].T)
