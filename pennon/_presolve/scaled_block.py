"""A user's block in other units. Presolve cannot look inside it, so it scales what goes in and out."""

from __future__ import annotations

import copy

import numpy as np

from pennon._lagrangian.columns import columns_of
from pennon._linalg.arrays import Array, Arrays, to_numpy
from pennon._problem.data import NO_VARIABLE
from pennon.protocols import MatrixBlock


def sizes_of(arrays: Arrays, block: MatrixBlock, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Stand-ins for entries, as (inequality, variable, size): one for each ∂A/∂xᵢ at 0, and one for A(0).

    An inequality that no variable moves there has none, since it says nothing about the size of x.
    """
    zero = arrays.zeros(n)
    identity = arrays.plus_diagonal(arrays.zeros(block.count, block.order, block.order), 1.0)
    slopes = np.sqrt(to_numpy(block.linearize(zero).hessian_diagonal(identity, identity)) / (2 * block.order))
    slopes = np.where(np.diff(block.variables, prepend=-1) > 0, slopes, 0)
    constants = abs(to_numpy(block.value(zero))).max(axis=(1, 2)) * (slopes > 0).any(axis=1)
    sizes, variables = np.c_[slopes, constants], np.c_[block.variables, np.full(block.count, NO_VARIABLE)]
    inequality, column = np.nonzero(np.isfinite(sizes) & (sizes > 0))
    return inequality, variables[inequality, column], sizes[inequality, column]


class ScaledBlock(MatrixBlock):
    """A(sx), with each inequality times its factor."""

    def __init__(self, arrays: Arrays, block: MatrixBlock, s: np.ndarray, factors: np.ndarray) -> None:
        self.count, self.order, self.variables = block.count, block.order, block.variables
        self.is_linear, self._block, self._arrays = block.is_linear, block, arrays
        self._s, self._factors = arrays.asarray(s), arrays.asarray(factors[:, None, None])
        self._of_slopes = arrays.asarray(factors[:, None] * s[block.variables])
        i, j = map(to_numpy, block.curvature_pattern())
        self._of_pairs = arrays.asarray(s[i.astype(np.int64)] * s[j.astype(np.int64)])

    def value(self, x: Array) -> Array:
        return self._factors * self._block.value(self._s * x)

    def apply(self, v: Array) -> Array:
        return self._factors * self._block.apply(self._s * v)

    def adjoint(self, W: Array) -> Array:
        return self._s * self._block.adjoint(self._factors * W)

    def multiply(self, v: Array, Y: Array) -> Array:
        return self._factors * self._block.multiply(self._s * v, Y)

    def hessian_product(self, v: Array, M: Array, Z: Array) -> Array:
        factors = self._arrays.xp.astype(self._factors, M.dtype, copy=False)
        return self._s * self._block.hessian_product(self._s * v, factors * M, factors * Z)

    def hessian(self, M: Array, Z: Array) -> Array:
        return self._block.hessian(M, Z) * self._of_slopes[:, :, None] * self._of_slopes[:, None, :]

    def hessian_columns(self, M: Array, Z: Array, rows: slice, columns: slice) -> Array:
        H = columns_of(self._block, self._factors * M, self._factors * Z, rows, columns) * self._s[columns]
        H *= self._s[rows, None]
        return H

    def hessian_diagonal(self, M: Array, Z: Array) -> Array:
        return self._block.hessian_diagonal(M, Z) * self._of_slopes**2

    def images(self, L: Array) -> Array | None:
        images = self._block.images(L)
        return None if images is None else images * self._of_slopes[0, :, None, None]

    def linearize(self, x: Array) -> MatrixBlock:
        other = copy.copy(self)
        other._block = self._block.linearize(self._s * x)
        return other

    def curvature_pattern(self) -> tuple[np.ndarray, np.ndarray]:
        return self._block.curvature_pattern()

    def curvature(self, W: Array) -> Array:
        return self._of_pairs * self._block.curvature(self._factors * W)
