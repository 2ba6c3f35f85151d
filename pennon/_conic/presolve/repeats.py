"""A constraint on a symmetric matrix arrives for both triangles, and each copy is an unknown of the dual."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pennon._conic.program import CANCELLATION, ConicProgram, clean_product, selection
from pennon._conic.vectors import Vectors

# Rows whose fingerprints are this close are compared entry by entry.
ALIKE = 1e-12


class Repeats:
    """Scalar row k is factor[k] times row first[k]. The copies share one multiplier evenly."""

    def __init__(self, program: ConicProgram, first: np.ndarray, factor: np.ndarray) -> None:
        cones, G = program.cones, sp.csr_array(program.G)
        kept, self._number, copies = np.unique(first, return_inverse=True, return_counts=True)
        self._shares, self._count = 1 / (factor * copies[self._number]), len(kept)
        self._kept, self._factor = kept, factor
        zero = int(np.searchsorted(kept, cones.zero))
        self.reduced = replace(
            program,
            G=sp.vstack([G[kept], G[cones.scalar_rows :]], "csr"),
            cones=replace(cones, zero=zero, nonnegative=len(kept) - zero),
        )

    @staticmethod
    def find(program: ConicProgram) -> Repeats | None:
        cones, count = program.cones, program.cones.scalar_rows
        if count < 2:
            return None
        G, own = sp.csr_array(program.G)[:count], np.arange(count)
        weights = 1 + np.random.default_rng(0).random((2, G.shape[1]))
        size, fingerprint = abs(G) @ weights[0], G @ weights[1]
        size *= np.where((own < cones.zero) & (fingerprint < 0), -1, 1)  # an equality may be turned round
        size[size == 0] = 1
        key = fingerprint / size + 8 * (own < cones.zero)  # the ratio is within ±2
        order = np.argsort(key, kind="stable")
        is_new = np.diff(key[order], prepend=-np.inf) > ALIKE
        if is_new.all():
            return None
        first = np.empty(count, np.int64)
        first[order] = np.minimum.reduceat(order, np.flatnonzero(is_new))[np.cumsum(is_new) - 1]
        factor = size / size[first]
        difference = sp.eye_array(count) - sp.diags_array(factor) @ selection(first, count)
        differs = np.diff(clean_product(difference, G).indptr) > 0
        first[differs], factor[differs] = own[differs], 1.0
        return Repeats(program, first, factor) if (first != own).any() else None

    def moved(self, vectors: Vectors) -> tuple[Repeats, Vectors] | None:
        g, rest = np.split(vectors.g, [len(self._number)])
        if (abs(g - self._factor * g[self._kept][self._number]) > CANCELLATION * abs(g)).any():
            return None
        return self, vectors._replace(g=np.concatenate([g[self._kept], rest]))

    def point(self, x: np.ndarray, is_ray: bool) -> np.ndarray:
        return x

    def multiplier(self, y: np.ndarray, x: np.ndarray | None) -> np.ndarray:
        return np.r_[self._shares * y[self._number], y[self._count :]]
