"""The Jordan algebra of rotated second-order cones 2ab >= ‖v‖², for many of any lengths at once.

An element is one vector, with the (a, b, v) of each cone end to end. With J(a, b, v) = (b, a, -v), its
determinant is X'JX = 2ab - ‖v‖². The identity is e = (1, 1, 0)/√2, and the eigenvalues are t ± ‖X - te‖ for
t = e'X. In these coordinates a and b may differ greatly in size, and the determinant still does not cancel.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pennon._linalg.arrays import Array, Arrays

ROOT_HALF = math.sqrt(0.5)


class Algebra:
    """A scalar here is an array with one number for each cone."""

    def __init__(self, arrays: Arrays, lengths: np.ndarray) -> None:
        self.arrays, self.count, ends = arrays, len(lengths), np.r_[0, np.cumsum(lengths)]
        self.owner, a, rows = np.repeat(np.arange(self.count), lengths), ends[:-1], np.arange(ends[-1])
        is_head, partner = rows - a[self.owner] < 2, rows.copy()
        partner[a], partner[a + 1] = a + 1, a
        signs, self.sums = np.where(is_head, 1.0, -1.0), arrays.segment_sums(ends)
        self.J = sp.csr_array((signs, partner, np.r_[rows, len(rows)]))
        self._signs, self._partner = arrays.asarray(signs), arrays.asarray(partner)
        self.e, self.is_head = arrays.asarray(ROOT_HALF * is_head), arrays.asarray(is_head)
        self._owner, self._a, self._b = map(arrays.asarray, (self.owner, a, a + 1))

    def spread(self, scalar: Array) -> Array:
        return self.arrays.take(scalar, self._owner)

    def reflected(self, X: Array) -> Array:
        """JX."""
        return self._signs * self.arrays.take(X, self._partner)

    def heads(self, X: Array) -> tuple[Array, Array]:
        """a and b."""
        return self.arrays.take(X, self._a), self.arrays.take(X, self._b)

    def trace(self, X: Array) -> Array:
        """t."""
        a, b = self.heads(X)
        return ROOT_HALF * (a + b)

    def form(self, X: Array, Y: Array) -> Array:
        """X'JY."""
        return self.sums(X * self.reflected(Y))

    def triple(self, X: Array, D: Array, Y: Array, form: Array | None = None) -> Array:
        """What sym(XDY) is for matrices: (XY' + YX' - (X'JY)J)D. `form` is X'JY, if that is known."""
        spread, sums, form = self.spread, self.sums, self.form(X, Y) if form is None else form
        return X * spread(sums(Y * D)) + Y * spread(sums(X * D)) - spread(form) * self.reflected(D)

    def quadratic(self, X: Array, determinant: Array, D: Array) -> Array:
        """XDX, given the determinant of X."""
        return X * self.spread(2 * self.sums(X * D)) - self.spread(determinant) * self.reflected(D)

    def spectrum(self, X: Array) -> JordanSpectrum:
        xp, (a, b) = self.arrays.xp, self.heads(X)
        tail = self.sums(xp.where(self.is_head, 0.0, X * X))
        t, radius, determinant = ROOT_HALF * (a + b), xp.sqrt((a - b) ** 2 / 2 + tail), 2 * a * b - tail
        high = t + radius
        low = xp.where(t > 0, determinant / xp.where(t > 0, high, 1.0), t - radius)
        return JordanSpectrum(self, X, low, high, determinant)

    def outer(self, X: Array) -> Array:
        """X with √(ab) in each entry of v: the sizes in a semidefinite matrix follow from its diagonal."""
        a, b = self.heads(X)
        return self.arrays.xp.where(self.is_head, X, self.spread(a**0.5 * b**0.5))


@dataclass(frozen=True, eq=False)
class JordanSpectrum:
    """X with its eigenvalues. If they are positive, it is an Interior."""

    algebra: Algebra
    X: Array
    low: Array
    high: Array
    determinant: Array

    @property
    def least(self) -> float:
        return float(self.algebra.arrays.xp.min(self.low))

    def with_eigenvalues(self, low: Array, high: Array) -> Array:
        """The element with the same frame. Equal eigenvalues must stay equal."""
        algebra, gap = self.algebra, self.high - self.low
        slope = (high - low) / algebra.arrays.xp.where(gap > 0, gap, 1.0)
        return algebra.spread(slope) * self.X + algebra.spread(low - slope * self.low) * algebra.e

    def inverse(self) -> Array:
        return self.algebra.reflected(self.X) / self.algebra.spread(self.determinant)

    def lowest(self, D: Array, negligible: float = 0.0) -> float:
        """The least root of det(D - λX) = λ² det X - 2λX'JD + det D."""
        algebra, xp = self.algebra, self.algebra.arrays.xp
        JD = algebra.reflected(D)
        middle, last = algebra.sums(self.X * JD), algebra.sums(D * JD)
        far = abs(middle) + xp.sqrt(abs(middle**2 - self.determinant * last))
        is_inward = middle > 0
        least = float(xp.min(xp.where(is_inward, last, -far) / xp.where(is_inward, far, self.determinant)))
        return -math.inf if math.isnan(least) else least
