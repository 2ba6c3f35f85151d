"""Cholesky factors of stacks of small matrices, and how far such a stack can move and stay definite."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from pennon._linalg import lanes
from pennon._linalg.arrays import NUMPY, Array, Arrays

# A step stops well short of the boundary and is then checked by Cholesky, so a rough eigenvalue will do.
ACCURACY = 0.03
# In a long stack, the exact eigenvalues of this many suspects set the bar for the others.
SUSPECTS = 5


class StackFactor:
    """A `Factor` that works through the inverses of the L."""

    def __init__(self, arrays: Arrays, L: Array) -> None:
        self._arrays, self._L = arrays, L

    @staticmethod
    def of(arrays: Arrays, X: Array) -> StackFactor | LongStackFactor | None:
        if lanes.suits(arrays, X):
            columns, is_definite = lanes.cholesky(X)
            return LongStackFactor(X, columns) if is_definite.all() else None
        L = arrays.cholesky(X)
        return None if L is None else StackFactor(arrays, L)

    @cached_property
    def _whiteners(self) -> tuple[Array, Array]:
        inverse = self._arrays.lower_inverse(self._L)
        return inverse, self._arrays.contiguous(self._arrays.transpose(inverse))

    @cached_property
    def inverse(self) -> Array:
        return self._arrays.matmul(self._whiteners[1], self._whiteners[0])

    def solve(self, Y: Array) -> Array:
        return self._arrays.matmul(self.inverse, Y)

    def log_determinant(self) -> float:
        xp = self._arrays.xp
        return 2 * float(xp.sum(xp.log(self._arrays.diagonal(self._L))))

    def lowest(self, D: Array, negligible: float = 0.0) -> float:
        arrays = self._arrays
        whitened = arrays.matmul(self._whiteners[0], arrays.matmul(D, self._whiteners[1]))
        return least_of_stack(arrays, whitened, negligible)

    def least_eigenvalue(self) -> float:
        return -1 / least_of_stack(self._arrays, -self.inverse, 0.0)


class LongStackFactor:
    """A `Factor` in lanes. It inverts L only for the few matrices that may limit a step."""

    def __init__(self, X: np.ndarray, L: np.ndarray) -> None:
        self._X, self._L = X, L

    @cached_property
    def inverse(self) -> Array:
        return lanes.inverse(self._L)

    def solve(self, Y: Array) -> Array:
        return self.inverse @ Y

    def log_determinant(self) -> float:
        return 2 * float(np.log(self._L.diagonal()).sum())

    def lowest(self, D: Array, negligible: float = 0.0) -> float:
        """The eigenvalues lie above a bar just where D - bar·X is positive definite."""
        quotients = np.ascontiguousarray((NUMPY.diagonal(D) / NUMPY.diagonal(self._X)).T).min(axis=0)
        least = self._lowest_of(np.argpartition(quotients, SUSPECTS)[:SUSPECTS], D, -negligible)
        if not math.isfinite(least):
            return -math.inf
        shifted = self._X * (ACCURACY * abs(least) - least)
        shifted += D
        rest = np.flatnonzero(~lanes.cholesky(shifted)[1])
        return self._lowest_of(rest, D, least) if len(rest) else least

    def _lowest_of(self, chosen: np.ndarray, D: Array, least: float) -> float:
        return min(least, StackFactor(NUMPY, lanes.some(self._L, chosen)).lowest(D[chosen], -least))

    def least_eigenvalue(self) -> float:
        return -1 / least_of_stack(NUMPY, -self.inverse, 0.0)


def least_of_stack(arrays: Arrays, X: Array, negligible: float) -> float:
    xp, (count, order) = arrays.xp, X.shape[:2]
    if not math.isfinite(arrays.inner(X, X)):
        return -math.inf
    if count <= 2 * SUSPECTS:
        return float(xp.min(arrays.least_eigenvalues(X)))
    # Wolkowicz and Styan (1980): λ >= mean - deviation·√(order - 1).
    flat, mean = xp.reshape(X, (count, -1)), xp.mean(arrays.diagonal(X), axis=-1)
    bounds = mean - xp.sqrt(xp.abs(arrays.real(xp.vecdot(flat, flat)) / order - mean**2) * (order - 1))
    suspects = xp.argsort(bounds)[:SUSPECTS]
    least = min(float(xp.min(arrays.least_eigenvalues(arrays.take(X, suspects)))), -negligible)
    bar = least - ACCURACY * abs(least)
    rest = arrays.take(X, xp.nonzero(bounds < bar)[0])
    if rest.shape[0] > SUSPECTS:
        rest = arrays.take(rest, _not_definite(arrays, arrays.plus_diagonal(rest, -bar)))
    return min(least, float(xp.min(arrays.least_eigenvalues(rest)))) if rest.shape[0] else least


def _not_definite(arrays: Arrays, X: Array) -> Array:
    """Which matrices of a stack are not positive definite. A library would only say whether there is one."""
    xp, (count, order) = arrays.xp, X.shape[:2]
    if arrays is NUMPY and not arrays.is_complex(X):
        if count <= 4 * order:  # these are fewer calls than the lanes would take
            return np.flatnonzero([lapack.dpotrf(matrix.T)[1] for matrix in X])
        return np.flatnonzero(~lanes.cholesky(X)[1])
    rest = arrays.contiguous(xp.permute_dims(X, (1, 2, 0)))
    definite = arrays.real(rest[0, 0, :]) > 0
    while rest.shape[0] > 1:
        column = rest[1:, 0, :]
        rest = rest[1:, 1:, :] - column[:, None, :] * arrays.conj(column / rest[0, 0, :])[None, :, :]
        definite = definite & (arrays.real(rest[0, 0, :]) > 0)
    return xp.nonzero(~definite)[0]
