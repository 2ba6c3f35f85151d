"""The Hessian G'KG of cones of order 3, where each cone has a 3 × 3 matrix in K."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from pennon._cones.coupling import Couplings
from pennon._linalg.arrays import Array
from pennon._linalg.sparse import Sparse


class TripleCouplings(Couplings):
    """K is a flat stack of the shape (3, 3, count). KG has three entries for each slot."""

    def values(self, K: Array) -> Array:
        KG, xp = self._times_G @ K, self._arrays.xp
        values = self._of_pairs @ KG
        if not len(self._shared):
            return values
        scatter, rows, shared, own = self._columns
        table = xp.reshape(scatter(KG), (-1, len(self._shared)))
        parts = self._arrays.matmul(shared.mT, self._arrays.take(table, rows)), own @ table
        return xp.concat([values, *(xp.reshape(part, (-1,)) for part in parts)])

    def diagonal(self, K: Array) -> Array:
        return self._of_diagonal @ (self._times_G @ K)

    def factors(self) -> Callable[..., list[tuple[sp.csr_array, sp.csr_array]]]:
        return partial(_factors, self._G)

    @cached_property
    def _entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those of G: which of the three rows of its cone, the slot, and the value."""
        at = self._slots.G.tocoo(copy=False)
        return at.row.astype(np.int64) // self._slots.count, at.col, at.data

    @cached_property
    def _times_G(self) -> Sparse:
        (side, slot, value), count, size = self._entries, self._slots.count, len(self._slots.cone)
        own = np.arange(3)[:, None]
        places = (own * size + slot).ravel(), ((3 * own + side) * count + self._slots.cone[slot]).ravel()
        return Sparse(self._arrays, sp.csr_array((np.tile(value, 3), places), (3 * size, 9 * count)))

    @cached_property
    def _of_pairs(self) -> Sparse:
        (side, slot, value), (one, other), size = self._entries, self._pairs, len(self._slots.cone)
        left = sp.csr_array((value, (slot, side)), (size, 3))[one]
        columns = left.indices.astype(np.int64) * size + np.repeat(other, np.diff(left.indptr))
        return Sparse(self._arrays, sp.csr_array((left.data, columns, left.indptr), (len(one), 3 * size)))

    @cached_property
    def _of_diagonal(self) -> Sparse:
        (side, slot, value), size = self._entries, len(self._slots.cone)
        places = self._slots.variable[slot], side * size + slot
        return Sparse(self._arrays, sp.csr_array((value, places), (self._G.shape[1], 3 * size)))

    @cached_property
    def _columns(self) -> tuple[Callable[[Array], Array], Array, Array, Sparse]:
        """The map to the shared columns of KG, the rows and the values of those of G, and the rest of G'."""
        arrays, size, shared = self._arrays, self._slots.count * len(self._shared), self._G[:, self._shared]
        places = np.where(
            self._shared_places < size, self._shared_places + size * np.arange(3)[:, None], 3 * size
        )
        rows = np.flatnonzero(np.diff(shared.indptr))
        return (
            arrays.scatter(places.ravel(), 3 * size),
            arrays.asarray(rows),
            arrays.asarray(shared[rows].toarray()),
            Sparse(arrays, sp.csr_array(self._G[:, self._own].T)),
        )


@dataclass(frozen=True, eq=False)
class TripleCoupling:
    """G'KG, as a Coupling. Its `product` comes from the factors of K, which hold more digits."""

    couplings: TripleCouplings
    K: Array
    times: Callable[[Array], Array]

    @property
    def weights(self) -> tuple[Array, ...]:
        return (self.K,)

    def values(self) -> Array:
        return self.couplings.values(self.K)

    def diagonal(self) -> Array:
        return self.couplings.diagonal(self.K)

    def product(self, v: Array) -> Array:
        return self.times(v)


def _factors(G: sp.csr_array, K: np.ndarray) -> list[tuple[sp.csr_array, sp.csr_array]]:
    whole = sp.block_array([list(map(sp.diags_array, row)) for row in K.reshape(3, 3, -1)], format="csr")
    return [(G, whole @ G)]
