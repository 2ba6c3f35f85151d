"""What PyTorch has beyond the array API standard. It is reached through the arrays, never imported."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pennon._linalg.namespace import Array
from pennon._linalg.standard import Arrays

# A call to a GPU costs as much as its work on millions of numbers.
GPU_CHUNK_SCALE = 128


class TorchArrays(Arrays):
    def __init__(self, example: Array) -> None:
        super().__init__(example)
        self.chunk_scale = 1 if example.is_cpu else GPU_CHUNK_SCALE

    def take(self, values: Array, index: Array, axis: int = 0) -> Array:
        return values.index_select(axis, index)

    def dot(self, X: Array, Y: Array) -> Array:
        if X.dtype != Y.dtype or X.shape != Y.shape:
            return super().dot(X, Y)
        return self.real(X.reshape(-1).vdot(Y.reshape(-1)))

    def plus_multiple(self, Y: Array, a: Array | float, X: Array) -> Array:
        return Y.add(X, alpha=a) if isinstance(a, float) else Y.addcmul(X, a)

    def scatter(self, places: np.ndarray, size: int) -> Callable[[Array], Array]:
        index = self.asarray(np.minimum(places, size).astype(np.int64))  # one spare entry takes the dropped
        return lambda values: values.new_zeros(size + 1).index_add_(0, index, values)[:size]

    def cholesky(self, X: Array, overwrite: bool = False) -> Array | None:
        """A failure is a flag, so any error is a real one. The device is read once."""
        L, failures = self.xp.linalg.cholesky_ex(X)
        return L if bool(self.diagonal(L).sum().isfinite() & ~failures.any()) else None

    def lower_inverse(self, L: Array) -> Array:
        return self.xp.linalg.solve_triangular(L, self.eye(L.shape[-1]).to(L.dtype), upper=False)

    def lower_solvers(self, L: Array) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        def solve(T: Array, b: Array, upper: bool) -> Array:
            return self.xp.linalg.solve_triangular(T, b.reshape(len(b), -1), upper=upper).reshape(b.shape)

        return lambda b: solve(L, b, False), lambda b: solve(L.mH, b, True)
