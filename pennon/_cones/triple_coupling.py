"""The Hessian G'KG of cones of order 3, where each cone has a 3 × 3 matrix in K."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pennon._cones.coupling import Couplings
from pennon._linalg.arrays import Array
from pennon._linalg.sparse import Sparse


class _DenseRows(NamedTuple):
    """The shared columns of G fill only a few `rows`, and K and G'K meet them in `left`."""

    rows: Array
    left: Sparse
    source: Array  # of each of its entries, in K and the other slots' KG


class TripleCouplings(Couplings):
    """K is a flat stack of the shape (3, 3, count). KG has three entries for each slot."""

    def values(self, K: Array) -> Array:
        KG, xp = self._paired_KG @ K, self._arrays.xp
        values = self._of_pairs @ KG
        if not len(self._shared):
            return values
        rows, left, source = self._columns
        table, count = left.with_values(self._arrays.take(xp.concat([K, KG]), source)) @ rows, rows.shape[0]
        parts = self._arrays.matmul(rows.mT, table[:count, :]), table[count:, :]
        return xp.concat([values, *(xp.reshape(part, (-1,)) for part in parts)])

    def diagonal(self, K: Array) -> Array:
        return self._of_diagonal @ K

    def factors(self) -> Callable[..., list[tuple[sp.csr_array, sp.csr_array]]]:
        return partial(_factors, self._G)

    @cached_property
    def _entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those of G: which of the three rows of its cone, the slot, and the value."""
        at = self._slots.G.tocoo(copy=False)
        return at.row.astype(np.int64) // self._slots.count, at.col, at.data

    def _to_KG(self, slots: np.ndarray) -> sp.csr_array:
        """The map from K to these slots of KG, slot after slot."""
        count, own = self._slots.count, self._by_slot[np.repeat(slots, 3)]
        first = (3 * count * np.arange(3) + self._slots.cone[slots, None]).ravel()
        columns = np.repeat(first, np.diff(own.indptr)) + count * own.indices.astype(np.int64)
        return sp.csr_array((own.data, columns, own.indptr), (3 * len(slots), 9 * count))

    @cached_property
    def _by_slot(self) -> sp.csr_array:
        """The three entries of G in each."""
        side, slot, value = self._entries
        return sp.csr_array((value, (slot, side)), (len(self._slots.cone), 3))

    @cached_property
    def _paired_KG(self) -> Sparse:
        return Sparse(self._arrays, self._to_KG(self._paired))

    @cached_property
    def _of_pairs(self) -> Sparse:
        (one, other), place = self._pairs, np.zeros(len(self._slots.cone), np.int64)
        left, place[self._paired] = self._by_slot[one], 3 * np.arange(len(self._paired))
        columns, shape = (
            left.indices + np.repeat(place[other], np.diff(left.indptr)),
            (len(one), 3 * len(self._paired)),
        )
        return Sparse(self._arrays, sp.csr_array((left.data, columns, left.indptr), shape))

    @cached_property
    def _of_diagonal(self) -> Sparse:
        (side, slot, value), size = self._entries, len(self._slots.cone)
        left = sp.csr_array(
            (value, (self._slots.variable[slot], 3 * slot + side)), (self._G.shape[1], 3 * size)
        )
        return Sparse(self._arrays, left @ self._to_KG(np.arange(size)))

    @cached_property
    def _columns(self) -> _DenseRows:
        slots, count, shared = self._slots, self._slots.count, self._G[:, self._shared]
        rows, place = np.flatnonzero(np.diff(shared.indptr)), np.full(3 * count, -1)
        place[rows] = np.arange(len(rows))
        # The row and the column in `left` of each entry of K, and then of KG. Some have none.
        one, other, cone = np.indices((3, 3, count)).reshape(3, -1)
        own = len(rows) + np.searchsorted(self._own, slots.variable[self._paired])
        row = np.append(place[one * count + cone], np.repeat(own, 3))
        column = place[np.append(other * count + cone, slots.cone[self._paired, None] + count * np.arange(3))]
        kept = np.flatnonzero((row >= 0) & (column >= 0))
        left = sp.csr_array((1.0 * kept, (row[kept], column[kept])), (len(rows) + len(self._own), len(rows)))
        asarray, source = self._arrays.asarray, left.data.astype(np.int64)
        return _DenseRows(asarray(shared[rows].toarray()), Sparse(self._arrays, left), asarray(source))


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
