"""Preconditioners for the `cg` backend."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from pennon._linalg.arrays import Array, arrays_like, to_numpy
from pennon._runtime import registry
from pennon._runtime.prices import ENTRY
from pennon.protocols import Hessian, LinearSystem, Preconditioner, Structure

# Morales and Nocedal (2000) found little gain from more pairs than this.
PAIRS = 16
# A diagonal this many times the rest of its row makes a matrix definite, with room for rounding.
DOMINANCE = 1 + 1e-6
# The shares of its diagonal that are added to a Hessian in turn, until it has a factor.
PROPS = (0.0, 1e-12, 1e-8, 1e-4, 1.0)
# A solve with a factor costs about as much as moving one number for each so many of its predicted bytes.
SOLVE_BYTES = 50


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
        if (
            beside.data.max(initial=0) <= 0
        ):  # as in a Laplacian, where the classical method follows any weights
            levels = pyamg.ruge_stuben_solver(matrix, max_coarse=50, coarse_solver="splu")
        else:
            # Local weights spare an estimate of a spectral radius, which would draw on NumPy's global seed.
            levels = pyamg.smoothed_aggregation_solver(
                matrix, smooth=("jacobi", {"weighting": "local"}), max_coarse=50, coarse_solver="splu"
            )
        self._cycle = levels.aspreconditioner()

    def apply(self, residual: Array) -> Array:
        return arrays_like(residual).asarray(self._cycle @ to_numpy(residual))


class KeptFactor(Diagonal):
    """The Cholesky factor of an earlier Hessian, renewed once CG has spent as much as a new one costs."""

    def __init__(self, structure: Any) -> None:
        factory, (seconds, size) = _cheapest(structure)
        self._system: LinearSystem = factory(structure)
        self._worth = seconds / (structure.shape.product_seconds + ENTRY * size / SOLVE_BYTES)
        self._has_factor, self._steps = False, 0

    @staticmethod
    def is_within(structure: Any, room: float) -> bool:
        """Whether it takes at most so many bytes. The first test spares an analysis that might not."""
        return 8 * structure.shape.entries <= room and _cheapest(structure)[1][1] <= room

    def prepare(self, hessian: Hessian, shift: Array) -> None:
        super().prepare(hessian, shift)
        self._is_fresh = not self._has_factor or self._steps > self._worth
        if self._is_fresh:
            shifts, self._steps = (shift + prop * self._diagonal for prop in PROPS), 0
            self._has_factor = any(self._system.prepare(hessian, own) for own in shifts)

    @property
    def patience(self) -> float:
        """The steps of CG after which `prepare` would renew the factor, for the same Hessian."""
        return math.inf if self._is_fresh else max(int(self._worth) - self._steps, 0) + 1

    def observe(self, direction: Array, product: Array) -> None:
        self._steps += 1

    def apply(self, residual: Array) -> Array:
        return self._system.solve(residual, 0.0) if self._has_factor else super().apply(residual)


def _cheapest(structure: Any) -> tuple[Any, tuple[float, float]]:
    """The direct backend with the least predicted time, with its seconds and its bytes."""
    dense, sparse = (
        registry.load(registry.direct(own), registry.LINEAR_SYSTEM) for own in ("dense", "sparse")
    )
    cost = dense.predict_cost(structure)
    if sparse.least_cost(structure) < cost and (own := sparse.predict_cost(structure)) < cost:
        return sparse, own
    return dense, cost
