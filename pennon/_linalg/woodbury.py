"""Solves with K + B'ΣB from solves with K, by Woodbury's identity. Σ is diagonal, with entries ±1."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from pennon._linalg.arrays import Array, arrays_like, to_numpy


@dataclass(frozen=True, eq=False)
class Woodbury:
    """(K + B'ΣB)⁻¹ = (I - ZC⁻¹B)K⁻¹, where Z = K⁻¹B' and C = Σ + BZ."""

    B: Array
    Z: Array
    Sigma: Array
    left: Array  # C⁻¹ = left·right
    right: Array

    @staticmethod
    def of(B: Array, Z: Array, signs: np.ndarray, negative: int = 0) -> Woodbury | None:
        """None unless the sum is positive definite. K has `negative` eigenvalues below zero."""
        Sigma = np.diag(signs)
        C = Sigma + to_numpy(B @ Z)
        if not np.isfinite(C).all():
            return None
        scale = 1 / np.sqrt(np.maximum(abs(C.diagonal()), 1))
        values, vectors = scipy.linalg.eigh(C * np.outer(scale, scale))
        # By Sylvester's law the sum is definite just when C has as many negative eigenvalues as K and Σ.
        if (values < 0).sum() != negative + (signs < 0).sum() or not values.all():
            return None
        basis = scale[:, None] * vectors
        return Woodbury(B, Z, *map(arrays_like(Z).asarray, (Sigma, basis / values, basis.T)))

    def corrected(self, x: Array) -> Array:
        """The solution with the sum, from that with K."""
        y = self.left @ (self.right @ (self.B @ x))
        x = x - self.Z @ y
        # That cancels where K is nearly singular. A second pass removes the error, which shows in Bx - Σy.
        return x - self.Z @ (self.left @ (self.right @ (self.B @ x - self.Sigma @ y)))
