"""Scalar inequalities Gx - h >= 0."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp

from pennon._cones.cone import Group, Product, Restrictions, Term, matching_scale
from pennon._cones.rows import Positive, RowCone, RowTerm
from pennon._linalg.arrays import Array, Arrays


class Nonnegative(RowCone):
    group = Group.SCALAR

    def __init__(self, arrays: Arrays, G: sp.csr_array, h: np.ndarray, unit: np.ndarray) -> None:
        super().__init__(arrays, G, h, unit)
        self.degree = len(h)

    def term(self, x: Array, A: Array, U: Array, p: float, mu: float, is_barrier: bool) -> Term | None:
        if not is_barrier:
            return QuadraticLog(self, x, A, U, p)
        term = Reciprocal(self, x, A, U, p, mu)
        return term if term.used() < p else None

    def identity(self, multiple: Array | float = 1.0) -> Array:
        return self.arrays.zeros(self.degree) + multiple

    def trace(self, W: Array) -> float:
        return float(self.arrays.xp.sum(W))

    def interior(self, W: Array) -> Positive | None:
        return Positive(self.arrays, W) if float(self.arrays.xp.min(W)) > 0 else None

    def project(self, W: Array) -> Array:
        return (W + abs(W)) / 2

    def violation(self, A: Array) -> float:
        return self.arrays.largest(-A)

    def natural_multipliers(self, x: Array, slopes: np.ndarray) -> np.ndarray:
        G = self.rows
        return np.maximum.reduceat(slopes[G.indices] / (1 + abs(G.data)), G.indptr[:-1])

    def restricted(self, U: Array, W: Array, restrictions: Restrictions) -> Array:
        ratio, xp = restrictions.ratio, self.arrays.xp
        return xp.minimum(xp.maximum(W, ratio * U), U / ratio) if ratio else W

    def tight(self, A: Array, least: float) -> Callable[[Array], Array]:
        return lambda S: self.arrays.xp.where(least > A, S, 0.0)

    def indecision(self, A: Array, W: Array) -> float:
        return self.arrays.largest(self.arrays.xp.minimum(A, W))


class Reciprocal(RowTerm):
    """The matrix penalty for order 1: u(p²/t - p) - μ log t, with t = g + p > 0."""

    def __init__(self, cone: Nonnegative, x: Array, g: Array, U: Array, p: float, mu: float) -> None:
        super().__init__(cone, x, g, U, p)
        self.T, self._mu = g + p, mu
        self.V0 = U * (p / self.T) ** 2
        self.V = self.V0 + mu / self.T
        self.interior = Positive(self.arrays, self.T)

    def value(self) -> float:
        logarithms = float(self.arrays.xp.sum(self.arrays.xp.log(self.T)))
        return -self.p * self.arrays.inner(self.U, self.g / self.T) - self._mu * logarithms

    def _weights(self, M: Array) -> Array:
        return 2 * M / self.T

    def load(self, mu: float, products: Sequence[Product]) -> Array:
        parts = (M * (shift if v is None else self.map.apply(v) + shift) for M, shift, v in products)
        return (mu + 2 * sum(parts)) / self.T

    def weight(self, W: Array) -> Array:
        return (self.V0 * matching_scale(W, self.V0, self.V) + W) / 2

    def used(self) -> float:
        return -float(self.arrays.xp.min(self.g))


class QuadraticLog(RowTerm):
    """upφ(-g/p), with φ(t) = t + t²/2 from t = -1/2 on and -log(-2t)/4 - 3/8 below it. It has no pole."""

    def __init__(self, cone: Nonnegative, x: Array, g: Array, U: Array, p: float) -> None:
        super().__init__(cone, x, g, U, p)
        xp, t = self.arrays.xp, -g / p
        is_quadratic = t >= -0.5
        s = xp.where(is_quadratic, xp.ones_like(t), -2 * t)
        self._phi = xp.where(is_quadratic, t + t * t / 2, -xp.log(s) / 4 - 0.375)
        self._second_derivative = 1 / s**2
        self.T = abs(g) + p
        self.V = self.V0 = U * xp.where(is_quadratic, 1 + t, 0.5 / s)

    def value(self) -> float:
        return self.p * self.arrays.inner(self.U, self._phi)

    def _weights(self, M: Array) -> Array:
        return self.U * self._second_derivative / self.p
