"""What the cones of linear rows share: their map, their storage as vectors, and the Hessian G'DG."""

from __future__ import annotations

import copy
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp

from pennon._cones.cone import Cone, HessianShare, SymmetricTerm, VectorPacking, Violation
from pennon._linalg.arrays import Array, Arrays
from pennon._linalg.sparse import Sparse

# In scaled units only this share of a row's terms excuses its violation, lest an x far adrift excuse any.
DRIFT = 1e-4


class Rows:
    """The affine map x ↦ Gx - h, with the methods of a linear MatrixBlock."""

    is_linear = True

    def __init__(self, arrays: Arrays, G: sp.csr_array, h: np.ndarray) -> None:
        self.G, self.h = G, arrays.asarray(h)
        self.apply = Sparse(arrays, G).__matmul__
        self.adjoint = Sparse(arrays, sp.csr_array(G.T)).__matmul__
        self.absolute, self._arrays = Sparse(arrays, abs(G)), arrays

    @cached_property
    def absolute_transpose(self) -> Sparse:
        return Sparse(self._arrays, sp.csr_array(abs(self.G).T))

    def value(self, x: Array) -> Array:
        return self.apply(x) - self.h

    def linearize(self, x: Array) -> Rows:
        return self

    def magnitude(self, x: Array) -> Array:
        """The size of the terms in each row."""
        return self.absolute @ abs(x) + abs(self.h)


@dataclass(frozen=True)
class Positive:
    """Positive numbers, as an Interior. None stands for numbers that may take any sign."""

    arrays: Arrays
    values: Array | None

    def lowest(self, D: Array, negligible: float = 0.0) -> float:
        return 0.0 if self.values is None else -self.arrays.largest(-D / self.values)


class RowCone(Cone):
    """`unit` is the user's 1 in each row, after scaling."""

    def __init__(self, arrays: Arrays, G: sp.csr_array, h: np.ndarray, unit: np.ndarray) -> None:
        self.arrays, self.map, self.unit = arrays, Rows(arrays, G, h), arrays.asarray(unit)
        self.rows, self.blocks = G, ()

    def with_sides(self, h: np.ndarray) -> Self:
        other = copy.copy(self)
        other.map = copy.copy(self.map)
        other.map.h = self.arrays.asarray(h)
        return other

    def products(self, A: Array, W: Array) -> Array:
        return A * W

    def packing(self) -> VectorPacking:
        return VectorPacking(self.map.G, self.map.h, self.project)

    def filled(self, given: Array, automatic: Array) -> Array:
        return self.arrays.xp.where(self.arrays.xp.isnan(given), automatic, given)

    def sizes(self, x: Array, v: Array) -> Array:
        return self.map.absolute @ abs(v)

    def adjoint_sizes(self, x: Array, W: Array) -> Array:
        return self.map.absolute_transpose @ abs(W)

    def relative(self, A: Array, sizes: Array, noise: float = 0.0) -> Array:
        return self.arrays.xp.where(abs(A) <= noise * sizes, 0.0, A / sizes)

    def without_small(self, W: Array, least: float) -> Array:
        return self.arrays.xp.where(abs(W) < least, 0.0, W)

    def weighted(self, W: Array, A: Array) -> Array:
        return abs(W) * A


class RowTerm(SymmetricTerm):
    """The penalty of the rows whose values at x are g."""

    def __init__(self, cone: RowCone, x: Array, g: Array, U: Array, p: float) -> None:
        self.cone, self.arrays, self.map = cone, cone.arrays, cone.map
        self.x, self.g, self.U, self.p = x, g, U, p
        self.interior = Positive(cone.arrays, None)

    @abstractmethod
    def _weights(self, M: Array) -> Array:
        """The diagonal of D."""

    def response(self, v: Array, M: Array) -> Array:
        return self.map.apply(v) * self._weights(M) / 2

    def hessian(self, M: Array, W: Array) -> HessianShare:
        return HessianShare(self._weights(M), (), self.arrays.zeros(0))

    def weight(self, W: Array) -> Array:
        return W

    def violations(self, exact: bool, is_relative: bool) -> Violation:
        size, unit = self.map.magnitude(self.x), self.cone.unit
        measures = unit, unit + size, 1 + abs(self.map.h) + DRIFT * size
        return Violation(*(self.cone.violation(self.g / measure) for measure in measures))
