"""Preconditioners for the `cg` backend."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pennon._linalg.arrays import Array, arrays_like, to_numpy
from pennon.protocols import Hessian, Preconditioner, Structure

# Morales and Nocedal (2000) found little gain from more pairs than this.
PAIRS = 16
# A diagonal this many times the rest of its row makes a matrix definite, with room for rounding.
DOMINANCE = 1 + 1e-6


class Diagonal(Preconditioner):
    """The Hessian's diagonal."""

    def __init__(self, structure: Structure) -> None:
        pass

    def prepare(self, hessian: Hessian, shift: Array) -> None:
        self._diagonal = hessian.diagonal() + shift

    def apply(self, residual: Array) -> Array:
        return residual / self._diagonal


class LimitedMemoryBfgs(Diagonal):
    """The diagonal, updated by L-BFGS with products from the previous run of CG."""

    def __init__(self, structure: Structure) -> None:
        self._seen: list[tuple[Array, Array]] = []

    def prepare(self, hessian: Hessian, shift: Array) -> None:
        super().prepare(hessian, shift)
        self._dot = arrays_like(shift).dot
        self._pairs = [(s, y, 1 / self._dot(s, y)) for s, y in self._seen]
        self._seen, self._count, self._stride = [], 0, 1

    def observe(self, direction: Array, product: Array) -> None:
        # The pairs are spread evenly over a run whose length is not known in advance.
        if self._count % self._stride == 0:
            self._seen.append((direction, product))
        if len(self._seen) > PAIRS:
            self._seen, self._stride = self._seen[::2], 2 * self._stride
        self._count += 1

    def apply(self, residual: Array) -> Array:
        weights = []
        for s, y, rho in reversed(self._pairs):
            weights.append(rho * self._dot(s, residual))
            residual = residual - weights[-1] * y
        result = super().apply(residual)
        for s, y, rho in self._pairs:
            result = result + (weights.pop() - rho * self._dot(y, result)) * s
        return result


class LowRank(Diagonal):
    """A diagonal, plus the term that the few large eigenvalues of a multiplier cause, if it has such."""

    def prepare(self, hessian: Hessian, shift: Array) -> None:
        arrays = arrays_like(shift)
        diagonal, G = hessian.low_rank_split()
        self._diagonal, self._basis = diagonal + shift, None
        if G.shape[1]:
            # Woodbury: (D + GG')⁻¹ = D⁻¹ - D⁻¹G (I + G'D⁻¹G)⁻¹ G'D⁻¹.
            root = arrays.xp.sqrt(self._diagonal)[:, None]
            scaled = G / root
            factor = arrays.cholesky(arrays.plus_diagonal(arrays.gram(scaled.mT), 1.0))
            if factor is None:
                return super().prepare(hessian, shift)
            self._basis = arrays.matmul(scaled, arrays.lower_inverse(factor).mT) / root

    def apply(self, residual: Array) -> Array:
        result = super().apply(residual)
        return result if self._basis is None else result - self._basis @ (residual @ self._basis)


class Multigrid(Preconditioner):
    """Algebraic multigrid from pyamg, on the sparse part of the Hessian."""

    def __init__(self, structure: Structure) -> None:
        self._is_convex = structure.is_convex

    def prepare(self, hessian: Hessian, shift: Array) -> None:
        import pyamg

        part = hessian.sparse_part()
        beside, diagonal = part - sp.diags_array(part.diagonal()), to_numpy(hessian.diagonal() + shift)
        if not self._is_convex:  # the cycle must be definite even where the Hessian is not
            diagonal = np.maximum(diagonal, DOMINANCE * abs(beside).sum(axis=0))
        matrix = sp.csr_array(beside + sp.diags_array(diagonal))
        matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
        # Local weights spare the estimate of a spectral radius, which would draw from NumPy's global seed.
        levels = pyamg.smoothed_aggregation_solver(
            matrix, smooth=("jacobi", {"weighting": "local"}), max_coarse=50, coarse_solver="splu"
        )
        self._cycle = levels.aspreconditioner()

    def apply(self, residual: Array) -> Array:
        return arrays_like(residual).asarray(self._cycle @ to_numpy(residual))
