"""Power cones (x, y, z) with g = xᵅyᵝ >= |z| and α + β = 1.

Their barrier is -log(g - z) - log(g + z) - β log x - α log y.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pennon._cones.barrier import LocalBarrier
from pennon._cones.cone import NO_TERMS
from pennon._cones.nonsymmetric import Nonsymmetric, Slope
from pennon._linalg.arrays import Array, Arrays

# So many of Newton's steps solve for the shadow to rounding.
STEPS = 5
# A projection splits z in two parts. One whose logarithm is this far below the other's is nothing.
LOPSIDED = 200.0


class Power(Nonsymmetric):
    """`exponents` has α and β, in the shape (2, count)."""

    positive = slice(0, 2)

    def __init__(
        self, arrays: Arrays, G: sp.csr_array, h: np.ndarray, unit: np.ndarray, exponents: np.ndarray
    ) -> None:
        super().__init__(arrays, G, h, unit, np.r_[np.sqrt(1 + exponents), 0 * exponents[:1]])
        self._exponents, ones = arrays.asarray(exponents), np.ones(exponents.shape)
        self._weights = arrays.asarray(np.r_[ones, exponents[::-1]])
        self._of_dual = arrays.asarray(np.r_[1 / exponents, ones[:1]])

    def _mean(self, pairs: Array) -> Array:
        xp = self.arrays.xp
        return xp.exp(xp.sum(self._exponents * xp.log(pairs), axis=-2))

    def margin(self, X: Array) -> tuple[Array, Slope]:
        xp, g = self.arrays.xp, self._mean(pairs := X[:2, :])

        def slope(D: Array) -> Array:
            return g * xp.sum(self._exponents / pairs * D[:2, :], axis=0) - xp.sign(X[2, :]) * D[2, :]

        return g - abs(X[2, :]), slope

    def barrier(self, T: Array) -> LocalBarrier:
        xp, (x, y, z), g = self.arrays.xp, self.entries(T), self._mean(T[:2, :])
        alpha, beta, zero = self._exponents[0, :], self._exponents[1, :], 0 * z
        of_x, of_y = xp.stack([1 / x, zero, zero]), xp.stack([zero, 1 / y, zero])
        of_g, of_z = alpha * of_x + beta * of_y, xp.stack([zero, zero, zero + 1])
        below, above = (g * of_g - of_z) / (g - z), (g * of_g + of_z) / (g + z)
        bend = g * xp.sqrt(2 * alpha * beta / ((g - z) * (g + z))) * (of_x - of_y)
        twist = ((g + z) * below + (g - z) * above) / (2 * g) + (2 * (of_x + of_y) - of_g) / 3
        levels, slopes = xp.stack([g - z, g + z, x, y]), xp.stack([below, above, of_x, of_y])
        return LocalBarrier(self.arrays, T, levels, self._weights, slopes, bend, twist)

    def shadow(self, W: Array) -> Array:
        """With s = g²/z² - 1 there, Σ 2α log(1 + s(1 + α)/2α) - log(1 + s) is the logarithm of W's g²/z²."""
        xp, exponents, w = self.arrays.xp, self._exponents, W[2, :]
        g, rates = self._mean(self.from_dual(W)[:2, :]), (1 + exponents) / (2 * exponents)
        target = 2 * xp.log1p((g - abs(w)) / (abs(w) + NO_TERMS * g))
        s = xp.expm1(target) / 2
        for _ in range(STEPS):
            value = 2 * xp.sum(exponents * xp.log1p(rates * s), axis=0) - xp.log1p(s)
            s = s + (target - value) / (xp.sum((1 + exponents) / (1 + rates * s), axis=0) - 1 / (1 + s))
        pairs = (1 + exponents + 2 * exponents / s) / W[:2, :]
        return xp.concat([pairs, (-w * self._mean(pairs) ** 2 / (2 + 2 / s))[None, :]])

    def from_dual(self, W: Array) -> Array:
        return self._of_dual * W

    def nearest_dual(self, W: Array) -> Array:
        """W = D - P, where the pairs of D and P multiply to (α, β) times their third entries."""
        xp, pairs, w = self.arrays.xp, W[:2, :], W[2, :]

        def dual_part(t: Array) -> tuple[Array, Array, Array]:
            """Its pairs, the size of its third entry, and the most that the dual cone allows that."""
            own = abs(w) / (1 + xp.exp(-t))
            products = self._exponents * (own**2 * xp.exp(-t))[..., None, :]
            larger = abs(pairs) / 2 + xp.sqrt(pairs**2 / 4 + products)
            D = xp.where(pairs < 0, products / larger, larger)
            return D, own, self._mean(D / self._exponents)

        t = self.root(lambda t: xp.subtract(*dual_part(t)[1:]), 0 * w - LOPSIDED, 0 * w + LOPSIDED)
        D, own, most = dual_part(t)
        return xp.concat([D, (xp.sign(w) * xp.minimum(own, most))[None, :]])
