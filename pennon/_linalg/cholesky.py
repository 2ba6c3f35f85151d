"""Cholesky factors of positive definite matrices, and how far such a matrix can move and stay definite."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from itertools import islice
from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from pennon._linalg.arrays import NUMPY, Array, Arrays
from pennon._linalg.band import Band
from pennon._linalg.envelope import Envelope
from pennon._linalg.lanczos import recurrence
from pennon._linalg.stacks import ACCURACY, StackFactor

# From this order on, Lanczos's products cost less than a reduction to tridiagonal form.
LANCZOS_ORDER = 120
LANCZOS_STEPS = 48


class Factor(Protocol):
    """A stack of positive definite matrices X = LL'."""

    @property
    def inverse(self) -> Array: ...

    def solve(self, Y: Array) -> Array:
        """X⁻¹Y."""

    def log_determinant(self) -> float: ...

    def lowest(self, D: Array, negligible: float = 0.0) -> float:
        """The least eigenvalue of L⁻¹DL⁻ᵀ, or any number above -negligible if it lies there."""

    def least_eigenvalue(self) -> float:
        """That of X itself."""


def factor_of(arrays: Arrays, X: Array, shift: float = 0.0) -> Factor | None:
    """That of X + shift·I, or None unless all of it is positive definite."""
    if band := band_of(arrays, X):
        L = band.cholesky(shift)
        return None if L is None else BandFactor(L)
    X = arrays.plus_diagonal(X, shift) if shift else X
    if X.shape[0] > 1 or X.shape[-1] < LANCZOS_ORDER:
        return StackFactor.of(arrays, X)
    dense = arrays.cholesky(X, overwrite=bool(shift))
    return None if dense is None else DenseFactor(arrays, dense)


def band_of(arrays: Arrays, X: Array) -> Band | None:
    return Band.of(X[0]) if arrays is NUMPY and len(X) == 1 else None


class DenseFactor:
    """The `Factor` of one large matrix."""

    def __init__(self, arrays: Arrays, L: Array) -> None:
        self._arrays, self._L = arrays, L

    @cached_property
    def inverse(self) -> Array:
        return self._arrays.cholesky_inverse(self._L)

    def solve(self, Y: Array) -> Array:
        return self._arrays.matmul(self.inverse, Y)

    def log_determinant(self) -> float:
        xp = self._arrays.xp
        return 2 * float(xp.sum(xp.log(self._arrays.diagonal(self._L))))

    def lowest(self, D: Array, negligible: float = 0.0) -> float:
        forward, backward = self._arrays.lower_solvers(self._L[0, ...])
        times = self._arrays.times_vector(D[0, ...])
        return self._by_lanczos(lambda v: forward(times(backward(v))), negligible)

    def least_eigenvalue(self) -> float:
        forward, backward = self._arrays.lower_solvers(self._L[0, ...])
        return -1 / self._by_lanczos(lambda v: -backward(forward(v)), 0.0)

    def _by_lanczos(self, product: Callable[[Array], Array], negligible: float) -> float:
        arrays, L = self._arrays, self._L
        return least_by_lanczos(
            arrays, lambda v: product(arrays.xp.astype(v, L.dtype, copy=False)), L.shape[-1], negligible
        )


class BandFactor:
    """The `Factor` of one large, real and narrow matrix. Nothing here takes order³ operations."""

    def __init__(self, L: Band) -> None:
        self._L, self._order = L, len(L.diagonal())

    @cached_property
    def _envelope(self) -> Envelope:
        return Envelope(self._L)

    @cached_property
    def inverse(self) -> Array:
        return self._envelope.inverse()[None]

    def solve(self, Y: Array) -> Array:
        return self._envelope.solve(Y[0])[None]

    def log_determinant(self) -> float:
        return 2 * float(np.log(self._L.diagonal()).sum())

    def lowest(self, D: Array, negligible: float = 0.0) -> float:
        L, times = self._L, band.times if (band := Band.of(D[0])) else NUMPY.times_vector(D[0])
        return least_by_lanczos(NUMPY, lambda v: L.forward(times(L.backward(v))), self._order, negligible)

    def least_eigenvalue(self) -> float:
        return -1 / least_by_lanczos(NUMPY, lambda v: -self._L.backward(self._L.forward(v)), self._order, 0.0)


def least_by_lanczos(
    arrays: Arrays, product: Callable[[Array], Array], order: int, negligible: float
) -> float:
    """An estimate, meant to err on the low side, of a symmetric operator's least eigenvalue."""
    steps = islice(recurrence(arrays, product, arrays.asarray(generic_vector(order))), LANCZOS_STEPS)
    diagonal, beside = [], []
    for step, (_, (alpha, beta)) in enumerate(arrays.ahead(steps, first=8), 1):
        diagonal.append(alpha)
        beside.append(beta)
        if not math.isfinite(beta):
            return -math.inf
        is_exhausted = beta <= 1e-12 * max(map(abs, diagonal))
        if is_exhausted or (step >= 8 and step % 4 == 0):
            values, vectors, _ = lapack.dstev(diagonal, beside[:-1] or [0.0])
            least, doubt = float(values[0]), abs(float(beta * vectors[-1, 0]))
            if is_exhausted or doubt <= ACCURACY * abs(least) or least - 3 * doubt >= -negligible:
                break
    return least - min(doubt, ACCURACY * abs(least))


@lru_cache(maxsize=8)
def generic_vector(length: int) -> np.ndarray:
    """A fixed unit vector that shares no symmetry with any problem."""
    vector = np.random.default_rng(0).standard_normal(length)
    return vector / np.linalg.norm(vector)
