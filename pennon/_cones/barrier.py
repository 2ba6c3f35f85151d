"""A barrier of order 3 at one point: its derivatives, and the primal-dual scaling that they give.

A stack has the shape (..., 3, count), so that each entry of all the cones lies together.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from pennon._linalg.arrays import Array, Arrays

# ⟨δT, δW⟩/μ is the squared distance from the central path. Below this, the secant along δT is rounding.
CENTRED = 1e-5


@dataclass(frozen=True, eq=False)
class LocalBarrier:
    """f = -Σ cᵢ log ψᵢ, of degree 3. Each ψᵢ is homogeneous of degree 1, and is curved along `bend` alone.

    With the `slopes` ℓᵢ = ∇ψᵢ/ψᵢ, the `weights` cᵢ and n for `bend`, the derivatives along d are

        f' = -Σ cᵢℓᵢd,    f'' = Σ cᵢ(ℓᵢd)² + (nd)²,    f''' = -2 Σ cᵢ(ℓᵢd)³ - 3 (nd)² (`twist` d).
    """

    arrays: Arrays
    T: Array
    levels: Array  # the ψᵢ
    weights: Array
    slopes: Array
    bend: Array
    twist: Array

    def values(self) -> Array:
        xp = self.arrays.xp
        return -xp.sum(self.weights * xp.log(self.levels), axis=0)

    @cached_property
    def Z(self) -> Array:
        """-∇f, which lies inside the dual cone."""
        return self._combined(self.weights, self.slopes)

    def scaling(self, W: Array, shadow: Array) -> Array:
        """Three vectors whose squares add up to a K with KT = W and K·shadow = Z (Dahl and Andersen, 2022).

        The barrier would have Z = W at `shadow`. In the third direction, K is μf'' with μ = ⟨T, W⟩/3.
        """
        xp, T, dot = self.arrays.xp, self.T, self._dot
        mu = dot(T, W) / 3
        dT, dW = T - mu * shadow, W - mu * self.Z
        secant, normal = dot(dT, dW), self._cross(T, dT)
        whitened = self._whitened(normal)
        length = dot(whitened, whitened)
        is_off = (secant > CENTRED * mu) & (length > 0)
        squares = xp.where(is_off, xp.stack([3 * mu, secant, length / mu]), 1 / mu)
        return xp.where(is_off, xp.stack([W, dW, normal]), self._root) / xp.sqrt(squares)[:, None, :]

    def squared(self, vectors: Array, D: Array) -> Array:
        """KD, where K is the sum of the vectors' squares."""
        return self._combined(self._dot(vectors, D), vectors)

    def missed(self, dT: Array, dW: Array) -> Array:
        """-f'''[dT, (f'')⁻¹dW]/2, which is what sym(Z dT dW) is for matrices."""
        dot, other = self._dot, self._combined(self._whitened(dW), self._inverse_root)
        cubes = self._combined(self.weights * dot(self.slopes, dT) * dot(self.slopes, other), self.slopes)
        one, two = dot(self.bend, dT) / 2, dot(self.bend, other) / 2
        across = one * dot(self.twist, other) + two * dot(self.twist, dT)
        return cubes + across * self.bend + 2 * one * two * self.twist

    def _whitened(self, W: Array) -> Array:
        return self._dot(self._inverse_root, W)

    @cached_property
    def _root(self) -> Array:
        """R with R'R = f'', by Gram and Schmidt. f'' itself would lose its small eigenvalues."""
        xp = self.arrays.xp
        rest, rows = xp.concat([xp.sqrt(self.weights)[:, None, :] * self.slopes, self.bend[None, ...]]), []
        for k in range(3):
            products = self._combined(column := rest[:, k, :], rest)
            rows.append(products / xp.sqrt(products[k, :]))
            rest = rest - column[:, None, :] * (products / products[k, :]) if k < 2 else rest
        return xp.stack(rows)

    @cached_property
    def _inverse_root(self) -> Array:
        """The inverse of R', which is triangular."""
        R, inverse = self._root, self.arrays.zeros(*self._root.shape)
        a, b, c = (1 / R[k, k, :] for k in range(3))
        inverse[0, 0, :], inverse[1, 1, :], inverse[2, 2, :] = a, b, c
        inverse[1, 0, :] = -a * b * R[0, 1, :]
        inverse[2, :2, :] = -c * (R[0, 2, :] * inverse[0, :2, :] + R[1, 2, :] * inverse[1, :2, :])
        return inverse

    def _cross(self, X: Array, Y: Array) -> Array:
        X, Y = (self.arrays.xp.concat([own, own]) for own in (X, Y))
        return X[1:4, :] * Y[2:5, :] - X[2:5, :] * Y[1:4, :]

    def _dot(self, X: Array, Y: Array) -> Array:
        products = X * Y
        return products[..., 0, :] + products[..., 1, :] + products[..., 2, :]

    def _combined(self, factors: Array, vectors: Array) -> Array:
        return self.arrays.xp.sum(factors[:, None, :] * vectors, axis=0)
