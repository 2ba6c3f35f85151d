"""The `dense` backend."""

from __future__ import annotations

from typing import Any

from pennon._linalg.arrays import Array, arrays_like
from pennon._runtime.prices import APART_BYTES, DENSE_FLOP, ENTRY
from pennon.protocols import Hessian, LinearSystem, Structure


class Dense(LinearSystem):
    """Cholesky factorisation of the dense Hessian, by LAPACK or by the array library in use."""

    def __init__(self, structure: Structure) -> None:
        pass

    @staticmethod
    def predict_cost(structure: Any) -> tuple[float, float]:
        n, shape, rows = float(structure.size), structure.shape, structure.long_rows.shape[0]
        seconds = DENSE_FLOP * n * n * (n / 3 + rows) + ENTRY * (n * n + shape.entries)
        return seconds, 24 * n * n + APART_BYTES * n * rows + shape.element_bytes

    def prepare(self, hessian: Hessian, shift: Array) -> bool:
        arrays = arrays_like(shift)
        self._solvers = None  # frees the old factor before the new matrix is built
        factor = arrays.cholesky(
            arrays.plus_diagonal(hessian.dense(lower=arrays.reads_lower), shift), overwrite=True
        )
        if factor is not None:
            self._solvers = arrays.lower_solvers(factor)
        return factor is not None

    def solve(self, rhs: Array, tolerance: float) -> Array:
        assert self._solvers is not None, "prepare must succeed first"
        forward, backward = self._solvers
        return backward(forward(rhs))
