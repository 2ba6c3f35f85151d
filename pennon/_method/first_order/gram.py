"""Solve with H/σ + G'G, whose factor serves every iteration."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pennon._linalg.arrays import NUMPY, Array, Arrays, to_numpy
from pennon._linalg.definite import symmetric_factor
from pennon._linalg.sparse import Sparse
from pennon._linalg.symbolic import Elimination, analyse
from pennon._method.equation import Breakdown
from pennon._runtime.prices import APART_BYTES, DENSE_FLOP, ENTRY, SPARSE_FLOP, SUPERLU_BYTES, UNBLOCKED

Solve = Callable[[Array], Array]

# This share of the diagonal is added to it, for G may lack full rank. It only holds x near its last value.
# More would slow the phase where G is ill-conditioned, but Woodbury's identity needs the second.
PROXIMAL, PROXIMAL_IF_APART = 1e-13, 1e-9
# Rows with more entries are kept apart, by Woodbury's identity, unless their dense columns would outgrow a
# dense factor, or be this many times the entries that they add to G'G.
LONG_ROW, APART_GROWTH = 16, 16
# A factor with this share of a dense one's entries is no faster than that.
FULL = 0.25
# A sparse factor is on the host. Up to this order, another array library gets a dense one on its device.
DEVICE_ORDER = 4096


class Definite:
    """Positive definite matrices of one pattern, which may be diagonal, sparse or dense."""

    def __init__(self, arrays: Arrays, K: sp.csr_array) -> None:
        self._arrays, n = arrays, K.shape[0]
        self.is_diagonal, self._elimination = K.nnz <= n, None
        self.entries: float = n if self.is_diagonal else n * n / 2
        self.seconds: float = 0.0 if self.is_diagonal else DENSE_FLOP * n**3 / 3
        if not self.is_diagonal and K.nnz < FULL * n * n and (arrays is NUMPY or n > DEVICE_ORDER):
            found: Elimination = analyse(sp.csc_array(sp.tril(K)))
            if found.entries < FULL * self.entries:
                self._elimination, self.entries = found, found.entries
                self.seconds = UNBLOCKED * SPARSE_FLOP * found.flops
        self.bytes = SUPERLU_BYTES * self.entries

    def factored(self, K: sp.csr_array) -> Solve:
        arrays = self._arrays
        if self.is_diagonal:
            inverse = arrays.asarray(1 / K.diagonal())
            return lambda b: inverse * b if b.ndim == 1 else inverse[:, None] * b
        if self._elimination is None:
            if (L := arrays.cholesky(arrays.asarray(K.toarray()), overwrite=True)) is None:
                raise Breakdown
            forward, backward = arrays.lower_solvers(L)
            return lambda b: backward(forward(b))
        order = self._elimination.order
        back, lu = np.argsort(order), symmetric_factor(K[order][:, order], "NATURAL")
        if lu is None:
            raise Breakdown
        return lambda b: arrays.asarray(lu.solve(to_numpy(b)[order])[back])


class Gram:
    """H/σ + G'G = K + B'B, where B has the long rows of G. Nothing is multiplied until it is asked for."""

    def __init__(self, arrays: Arrays, G: sp.csr_array, H: sp.csr_array) -> None:
        self._arrays, self._H, n = arrays, H, G.shape[1]
        lengths = np.diff(G.indptr).astype(float)
        is_long = lengths > LONG_ROW
        if is_long.sum() * n > min(n * n / 2, APART_GROWTH * np.sum(lengths[is_long] ** 2)):
            is_long[:] = False
        self._short, self._B = G[~is_long] if is_long.any() else G, G[is_long]
        diagonal = np.bincount(G.indices, G.data**2, n)
        share = PROXIMAL_IF_APART if is_long.any() else PROXIMAL
        self._proximal = sp.diags_array(share * np.where(diagonal > 0, diagonal, 1.0))
        pairs, apart = np.sum(lengths[~is_long] ** 2), float(is_long.sum())
        self.forming_seconds = float(ENTRY * (pairs + apart * self._B.nnz))
        self.forming_bytes = float(SUPERLU_BYTES * min(pairs, n * n) + APART_BYTES * apart * n)

    @cached_property
    def _fixed(self) -> sp.csr_array:
        return sp.csr_array(self._short.T @ self._short + self._proximal)

    @cached_property
    def factor(self) -> Definite:
        return Definite(self._arrays, sp.csr_array(abs(self._fixed) + abs(self._H)))

    @property
    def solve_seconds(self) -> float:
        apart = self._B.shape[0]
        return ENTRY * ((1 + bool(apart)) * self.factor.entries + self._B.nnz + apart**2 / 2)

    def factored(self, sigma: float) -> Solve:
        arrays, B, K = self._arrays, self._B, sp.csr_array(self._fixed + self._H / sigma)
        solve = self.factor.factored(K)
        if not B.shape[0]:
            return solve
        if self.factor.is_diagonal:
            inner = B @ sp.diags_array(1 / K.diagonal()) @ B.T
        else:
            inner = sp.csr_array(B @ to_numpy(solve(arrays.asarray(B.T.toarray()))))
        small = sp.csr_array(inner + sp.eye_array(B.shape[0]))
        solve_small = Definite(arrays, small).factored(small)
        rows, columns = Sparse(arrays, B), Sparse(arrays, sp.csr_array(B.T))
        return lambda b: solve(b - columns @ solve_small(rows @ solve(b)))
