"""A user's block in a problem that has gained variables."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pennon._lagrangian.columns import columns_of
from pennon._linalg.arrays import Array, Arrays, arrays_like
from pennon._problem.data import ProblemData
from pennon.protocols import MatrixBlock


class WidenedBlock(MatrixBlock):
    """The block sees only the first `own` of the n variables."""

    def __init__(self, arrays: Arrays, block: MatrixBlock, own: int, n: int) -> None:
        self.count, self.order, self.variables = block.count, block.order, block.variables
        self.is_linear, self._arrays, self._block, self._own, self._n = block.is_linear, arrays, block, own, n

    def value(self, x: Array) -> Array:
        return self._block.value(x[: self._own])

    def apply(self, v: Array) -> Array:
        return self._block.apply(v[: self._own])

    def adjoint(self, W: Array) -> Array:
        return self._padded(self._block.adjoint(W))

    def hessian_product(self, v: Array, M: Array, Z: Array) -> Array:
        return self._padded(self._block.hessian_product(v[: self._own], M, Z))

    def hessian(self, M: Array, Z: Array) -> Array:
        return self._block.hessian(M, Z)

    def hessian_columns(self, M: Array, Z: Array, rows: slice, columns: slice) -> Array:
        return columns_of(self._block, M, Z, rows, columns)

    def hessian_diagonal(self, M: Array, Z: Array) -> Array:
        return self._block.hessian_diagonal(M, Z)

    def linearize(self, x: Array) -> MatrixBlock:
        return WidenedBlock(self._arrays, self._block.linearize(x[: self._own]), self._own, self._n)

    def curvature_pattern(self) -> tuple[np.ndarray, np.ndarray]:
        return self._block.curvature_pattern()

    def curvature(self, W: Array) -> Array:
        return self._block.curvature(W)

    def _padded(self, v: Array) -> Array:
        return self._arrays.xp.concat([v, self._arrays.zeros(self._n - self._own)])


def widened(data: ProblemData, added: int) -> ProblemData:
    """With so many further variables, which the user's blocks do not see."""
    arrays, n = arrays_like(data.like), data.n
    custom = tuple((first, WidenedBlock(arrays, block, n, n + added)) for first, block in data.custom)
    return replace(data.widened(added), custom=custom)
