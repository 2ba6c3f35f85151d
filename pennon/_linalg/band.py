"""Symmetric matrices whose nonzeros lie in a band, but for some last rows, and their Cholesky factors."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

# Below this order, dense products are as fast.
LEAST_ORDER = 250
# Solves by panels run at two thirds of the speed of one large product, and make two sweeps. They pay if the
# entries from each row's first nonzero to the diagonal are at most this share of all.
WIDEST = 0.2
# Bisection finds an eigenvalue to this share of itself, or to the rounding of the matrix.
PRECISION, EPS = 1e-8, 2.0**-52


@dataclass(frozen=True, eq=False)
class Band:
    """The lower triangle of [[B, E'], [E, F]]. A factor fills in nothing outside these three arrays."""

    B: np.ndarray  # as LAPACK stores a band: B[k, j] is the entry in row j + k and column j
    E: np.ndarray
    F: np.ndarray

    @staticmethod
    def of(X: np.ndarray) -> Band | None:
        """None unless the matrix is large and narrow enough to gain by it."""
        order = len(X)
        if order < LEAST_ORDER or np.iscomplexobj(X):
            return None
        is_used, rows = X != 0, np.arange(order)
        np.fill_diagonal(is_used, True)
        widths = rows + 1 - is_used.argmax(axis=1)
        if widths.sum() > WIDEST * order**2:
            return None
        widest = np.maximum.accumulate(widths)
        size = 1 + int(np.argmin((rows + 1) * widest + (order - 1 - rows) * order))
        B = X.take(rows[:size, None] * (order + 1) + rows[: widest[size - 1]], mode="clip").T
        return Band(B, X[size:, :size].copy(), np.tril(X[size:, size:]))

    def cholesky(self, shift: float = 0.0) -> Band | None:
        """The factor of the matrix plus shift·I, or None unless that is positive definite."""
        B, E, F = self.B.copy(order="F"), self.E, self.F
        B[0] += shift
        B, failed = lapack.dpbtrf(B, lower=True, overwrite_ab=True)
        if len(F) and not failed:
            E = lapack.dtbtrs(B, E.T, uplo="L")[0].T
            rest = blas.dsyrk(-1.0, E.T, 1.0, F + shift * np.eye(len(F)), trans=True, lower=True)
            F, failed = lapack.dpotrf(rest, lower=True)
        L = Band(B, E, F)
        return None if failed or not math.isfinite(L.diagonal().sum()) else L

    def diagonal(self) -> np.ndarray:
        return np.concatenate([self.B[0], self.F.diagonal()])

    def times(self, v: np.ndarray) -> np.ndarray:
        """The symmetric matrix times a vector."""
        width, size = self.B.shape
        image = blas.dsbmv(width - 1, 1.0, self.B, v[:size], lower=True)
        if not len(self.F):
            return image
        last = blas.dsymv(1.0, self.F, v[size:], lower=True) + self.E @ v[:size]
        return np.concatenate([image + v[size:] @ self.E, last])

    def forward(self, b: np.ndarray) -> np.ndarray:
        """L⁻¹b, if this is a factor L."""
        width, size = self.B.shape
        x = blas.dtbsv(width - 1, self.B, b, lower=True)
        if len(self.F):
            x[size:] = blas.dtrsv(self.F, x[size:] - self.E @ x[:size], lower=True)
        return x

    def backward(self, b: np.ndarray) -> np.ndarray:
        """L⁻ᵀb."""
        width, size = self.B.shape
        if len(self.F):
            last = blas.dtrsv(self.F, b[size:], lower=True, trans=True)
            b = np.concatenate([b[:size] - last @ self.E, last])
        return blas.dtbsv(width - 1, self.B, b, lower=True, trans=True)

    def negative_part(self) -> float:
        """max(0, -λmin), as the least shift that gives a factor. Each try costs next to nothing."""
        largest = float(max(abs(part).max(initial=0.0) for part in (self.B, self.E, self.F)))
        if not largest or self.cholesky():
            return 0.0
        scaled = Band(self.B / largest, self.E / largest, self.F / largest)
        low, high = EPS / 4, 2.0 * len(self.diagonal())
        while high - low > max(PRECISION * high, EPS):
            middle = math.sqrt(low * high)
            low, high = (low, middle) if scaled.cholesky(middle) else (middle, high)
        return high * largest
