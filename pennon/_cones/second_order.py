"""Rotated second-order cones Gx + h = (a, b, v) with 2ab >= ‖v‖². Each counts 1 towards N.

Their penalty is that of the matrices, read in their Jordan algebra. Like a matrix [[a, v'], [v, b]], a cone
is scaled by one factor for a, one for b, and their geometric mean for v.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pennon._cones.cone import (
    NO_TERMS,
    HessianShare,
    Product,
    Restrictions,
    SignedColumns,
    SymmetricTerm,
    Term,
    Violation,
    matching_scale,
)
from pennon._cones.coupling import Slots
from pennon._cones.jordan import Algebra, JordanSpectrum
from pennon._cones.jordan_coupling import JordanCouplings
from pennon._cones.semidefinite import LEAST_MOVE
from pennon._cones.vectors import VectorCone
from pennon._linalg.arrays import Array, Arrays

# A cone is long only with more variables than this ...
LONG_CONE = 200
# ... and a dense vector beside a sparse factor costs about as much as so many entries for each variable.
VECTOR_ENTRIES = 8
# A step holds so many bytes for each entry of those vectors. They may take a third of the memory.
VECTOR_BYTES, VECTOR_SHARE = 32, 1 / 3
# A G with more than this share of nonzeros, and more than so many, multiplies faster as a dense matrix.
DENSE_SHARE, LEAST_DENSE = 0.3, 1000


class SecondOrder(VectorCone):
    """`unit` is the user's 1 in each row, after scaling."""

    def __init__(
        self, arrays: Arrays, G: sp.csr_array, h: np.ndarray, lengths: np.ndarray, unit: np.ndarray
    ) -> None:
        super().__init__(arrays, G, -h, unit)
        if G.nnz > max(DENSE_SHARE * math.prod(G.shape), LEAST_DENSE):
            dense = arrays.asarray(G.toarray())
            self.map.apply, self.map.adjoint = dense.__matmul__, dense.mT.__matmul__
        self.algebra, self.degree = Algebra(arrays, lengths), len(lengths)
        self.e, self._slots = self.algebra.e, Slots(arrays, self.algebra.owner, G)
        self._place_hessian(G)

    def _place_hessian(self, G: sp.csr_array) -> None:
        self.rows = sp.csr_array((0, G.shape[1]))
        self.couplings = self._couplings = JordanCouplings(self.algebra, G, self._slots)

    def hessian(self, gamma: Array, Z: Array, M: Array) -> HessianShare:
        """G'KG, with K = 2(ZM' + MZ') - γJ."""
        none = self.arrays.zeros(0)
        return HessianShare(none, (), none, coupling=Coupled(self, self._couplings, gamma, Z, M))

    def term(self, x: Array, A: Array, U: Array, p: float, mu: float, is_barrier: bool) -> Term | None:
        T = self.interior(A + p * self.algebra.e)
        return None if T is None else SecondOrderTerm(self, A, T, U, p, mu)

    def sums(self, rows: Array) -> Array:
        return self.algebra.sums(rows)

    def spread(self, scalar: Array) -> Array:
        return self.algebra.spread(scalar)

    def interior(self, W: Array) -> JordanSpectrum | None:
        spectrum = self.algebra.spectrum(W)
        return spectrum if spectrum.least > 0 and self.arrays.largest(spectrum.high) < math.inf else None

    def project(self, W: Array) -> Array:
        at = self.algebra.spectrum(W)
        return W if at.least >= 0 else at.with_eigenvalues(*((x + abs(x)) / 2 for x in (at.low, at.high)))

    def violation(self, A: Array) -> float:
        least = self.algebra.spectrum(A).least
        return math.inf if math.isnan(least) else max(0.0, -least)

    def damped(self, U: Array, V: Array, restrictions: Restrictions) -> Array:
        xp, change = self.arrays.xp, V - U
        share = xp.sqrt(self.products(V, V)) / (2 * xp.sqrt(self.products(change, change)) + 1e-300)
        share = xp.clip(xp.clip(share, LEAST_MOVE, None), None, 1 - (restrictions.kept or 0.0))
        return U + self.algebra.spread(share) * change

    def adjoint_sizes(self, x: Array, W: Array) -> Array:
        return super().adjoint_sizes(x, self.algebra.outer(abs(W)))

    def relative(self, A: Array, sizes: Array, noise: float = 0.0) -> Array:
        return self.arrays.xp.where(abs(A) <= noise * sizes, 0.0, A) / self.algebra.outer(sizes + NO_TERMS)

    def without_small(self, W: Array, least: float) -> Array:
        xp, at = self.arrays.xp, self.algebra.spectrum(W)
        W = at.with_eigenvalues(*(xp.where(x < least, 0.0, x) for x in (at.low, at.high)))
        return W * self.algebra.outer(xp.astype(least <= W, W.dtype))

    def weighted(self, W: Array, A: Array) -> Array:
        is_used = self.algebra.outer(self.arrays.xp.astype(W > 0, W.dtype))
        return self.algebra.triple(W, self.algebra.e, is_used * A) * is_used

    def tight(self, A: Array, least: float) -> Callable[[Array], Array]:
        at = self.algebra.spectrum(A)
        P = at.with_eigenvalues(*(self.arrays.xp.astype(x < least, A.dtype) for x in (at.low, at.high)))
        return lambda S: self.algebra.triple(P, S, P)


class LongSecondOrder(SecondOrder):
    """Cones that would fill a sparse Hessian. They add γG'G to it, and three dense vectors each."""

    def _place_hessian(self, G: sp.csr_array) -> None:
        slots, self.rank = self._slots, 3 * self.degree
        self._columns = self.arrays.scatter(
            slots.variable * self.degree + slots.cone, G.shape[1] * self.degree
        )
        self._signs = np.repeat([1.0, -1.0, -1.0], self.degree)

    def hessian(self, gamma: Array, Z: Array, M: Array) -> HessianShare:
        """K = γI + (Z + M)(Z + M)' - (Z - M)(Z - M)' - 2γee', after Z and M are brought to one size."""
        algebra, xp = self.algebra, self.arrays.xp
        balance, weights = algebra.spread(xp.sqrt(algebra.trace(M) / algebra.trace(Z))), algebra.spread(gamma)
        Z, M = Z * balance, M / balance
        images = (
            self._columns(self._slots.images(X)) for X in (Z + M, Z - M, xp.sqrt(2 * weights) * algebra.e)
        )
        Y = xp.concat([xp.reshape(image, (-1, self.degree)) for image in images], axis=1)
        return HessianShare(weights, (), self.arrays.zeros(0), low_rank=SignedColumns(Y, self._signs))


def are_long(G: sp.csr_array, lengths: np.ndarray, available: float = math.inf) -> np.ndarray:
    """Which cones have a G'G and three dense vectors that are smaller than the clique of their variables.

    None do if the vectors would crowd the `available` bytes: CG needs neither them nor the cliques.
    """
    (m, n), starts = G.shape, np.r_[0, np.cumsum(lengths)]
    widths = np.diff((sp.csr_array((np.ones(m), np.arange(m), starts)) @ abs(G)).indptr).astype(float)
    of_rows = np.minimum(np.diff(G.indptr) ** 2.0 / 2, VECTOR_ENTRIES * n)
    entries = np.add.reduceat(of_rows, starts[:-1]) + 3 * VECTOR_ENTRIES * n
    is_long = (widths > LONG_CONE) & (entries < widths**2 / 2)
    vectors = 3.0 * is_long.sum()
    is_smaller = VECTOR_ENTRIES * vectors < n / 2  # than the dense Hessian
    return is_long & (is_smaller and VECTOR_BYTES * vectors * n <= VECTOR_SHARE * available)


@dataclass(frozen=True, eq=False)
class Coupled:
    """G'KG, as a Coupling."""

    cone: SecondOrder
    couplings: JordanCouplings
    gamma: Array
    Z: Array
    M: Array

    @property
    def weights(self) -> tuple[Array, ...]:
        return self.gamma, self.Z, self.M

    def values(self) -> Array:
        return self.couplings.values(*self.weights)

    def diagonal(self) -> Array:
        return self.couplings.diagonal(*self.weights)

    def product(self, v: Array) -> Array:
        map = self.cone.map
        return 2 * map.adjoint(self.cone.algebra.triple(self.Z, map.apply(v), self.M, self.gamma / 2))


class SecondOrderTerm(SymmetricTerm):
    """⟨U, p²Z - pe⟩ - (μ/2) log det T, with T = A + pe and Z = T⁻¹."""

    interior: JordanSpectrum

    def __init__(self, cone: SecondOrder, A: Array, T: JordanSpectrum, U: Array, p: float, mu: float) -> None:
        self._cone, self._algebra, self._arrays, self.map = cone, cone.algebra, cone.arrays, cone.map
        self._A, self.T, self.interior, self._U, self._p, self._mu = A, T.X, T, U, p, mu

    @cached_property
    def Z(self) -> Array:
        return self.interior.inverse()

    @cached_property
    def V0(self) -> Array:
        return self._p**2 * self._between_Z(self._U)

    @cached_property
    def V(self) -> Array:
        return self.V0 + self._mu * self.Z

    def _between_Z(self, X: Array) -> Array:
        return self._algebra.quadratic(self.Z, 1 / self.interior.determinant, X)

    def _form(self, M: Array) -> Array:
        """Z'JM, which is positive but for rounding."""
        return abs(self._algebra.sums(self.T * M)) / self.interior.determinant

    def value(self) -> float:
        xp = self._arrays.xp
        penalty = self._p**2 * self._arrays.inner(self._U, self.Z) - self._p * self._cone.trace(self._U)
        return penalty - self._mu / 2 * float(xp.sum(xp.log(self.interior.determinant)))

    def response(self, v: Array, M: Array) -> Array:
        return self._algebra.triple(self.Z, self.map.apply(v), M, self._form(M))

    def load(self, mu: float, products: Sequence[Product]) -> Array:
        V = mu * self.Z
        for M, shift, v in products:
            D = shift * self._algebra.e
            V = V + 2 * self._algebra.triple(self.Z, D if v is None else D + self.map.apply(v), M)
        return V

    def second_order(self, v: Array, W: Array, M: Array) -> Array:
        algebra, D = self._algebra, self.map.apply(v)
        DVD = algebra.quadratic(D, algebra.form(D, D), self.V0)
        return algebra.triple(self.Z, D, W + self.V0 - 2 * M) - self._between_Z(DVD)

    def hessian(self, M: Array, W: Array) -> HessianShare:
        return self._cone.hessian(2 * self._form(M), self.Z, M)

    def weight(self, W: Array) -> Array:
        scale = matching_scale(*map(self._algebra.trace, (W, self.V0, self.V)))
        return (self.V0 * self._algebra.spread(scale) + W) / 2

    def rounding_size(self) -> float:
        return self._arrays.largest(self.interior.high - self.interior.low)  # nothing cancels near the axis

    def used(self) -> float:
        return self._p - self.interior.least

    def violations(self, exact: bool, is_relative: bool) -> Violation:
        cone, largest = self._cone, self._arrays.largest
        own = self._algebra.spectrum(self._A / cone.unit)
        relative = (
            largest(-own.low / (1 + self._arrays.xp.maximum(own.high, -own.low))) if is_relative else 0.0
        )
        return Violation(largest(-own.low), relative, cone.violation(self._A))
