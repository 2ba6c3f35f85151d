"""An exponential or a power cone as scalar inequalities, some of which have a concave term g(a, b).

They are a, b ≥ 0, with g = a log(b/a) ≥ x for the triple (x, a, b), and g = aᵅb¹⁻ᵅ ≥ ±z for (a, b, z).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pennon._linalg.selection import selection
from pennon._problem.nonsymmetric import NonsymmetricCones


@dataclass(frozen=True, eq=False)
class Curves:
    """Each of the `blocks` has one g, of the `rows` a and b of the cones. It is 0 outside its domain."""

    cones: NonsymmetricCones
    blocks: np.ndarray
    rows: np.ndarray  # shape (2, blocks)

    @staticmethod
    def of(cones: NonsymmetricCones, first: int) -> tuple[Curves, sp.csr_array]:
        """For blocks from `first` on, with the matrix that takes the cones' rows to their linear terms."""
        a, k = 3 * np.arange(len(cones)) + (np.arange(len(cones)) < cones.exponentials), cones.exponentials
        curved, signs = np.r_[a[:k] - 1, a[k:] + 2, a[k:] + 2], np.repeat([-1.0, 1.0], [len(a), len(a) - k])
        linear = sp.diags_array(np.r_[signs, np.ones(2 * len(a))]) @ selection(
            np.r_[curved, a, a + 1], len(cones.h)
        )
        return Curves(cones, first + np.arange(len(curved)), np.r_[a, a[k:]] + np.c_[[0, 1]]), linear

    def without(self, is_dropped: np.ndarray) -> Curves:
        return Curves(self.cones, self.blocks[is_kept := ~is_dropped[self.blocks]], self.rows[:, is_kept])

    def values(self, x: np.ndarray) -> np.ndarray:
        return self._at(x)[0]

    def slopes(self, x: np.ndarray) -> sp.csr_array:
        """The derivative of each g by the cones' rows."""
        return self._by_rows(self._at(x)[1])

    def jacobian(self, x: np.ndarray) -> sp.csr_array:
        return self.slopes(x) @ self.cones.matrix(len(x))

    def curvature(self, x: np.ndarray, y: np.ndarray) -> sp.csr_array:
        """The Hessian of y'g."""
        bends = self._by_rows(self._at(x)[2]) @ self.cones.matrix(len(x))
        return sp.csr_array(bends.T @ sp.diags_array(-y) @ bends)

    @cached_property
    def _alpha(self) -> np.ndarray:
        """It is 0 in an exponential cone."""
        return self.cones.exponents[self.rows[0]]

    def _at(self, x: np.ndarray) -> tuple[np.ndarray, ...]:
        """g, its gradient, and the vector whose square is minus its Hessian."""
        pairs, alpha = self.cones.value(x)[self.rows], self._alpha
        a, b = np.where(is_inside := (pairs > 0).all(axis=0), pairs, 1.0)
        g = np.where(alpha, a**alpha * b ** (1 - alpha), a * np.log(b / a))
        slopes = np.where(alpha, [alpha * g / a, (1 - alpha) * g / b], [g / a - 1, a / b])
        bends = np.sqrt(np.where(alpha, alpha * (1 - alpha) * g, a)) / [a, -b]
        return g * is_inside, slopes * is_inside, bends * is_inside

    def _by_rows(self, pairs: np.ndarray) -> sp.csr_array:
        starts, shape = 2 * np.arange(len(self.blocks) + 1), (len(self.blocks), len(self.cones.h))
        return sp.csr_array((pairs.T.ravel(), self.rows.T.ravel(), starts), shape=shape)
