"""Where the Hessian G'KG of a batch of vector cones lies. Each cone couples all of its variables."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pennon._linalg.arrays import Arrays
from pennon._linalg.sparse import Sparse

# A matrix product does so many multiplications in the time of one entry that is gathered and scattered.
PRODUCTS_PER_ENTRY = 128
# An assembly holds the shared variables' columns of G densely, about so many times.
SHARED_COPIES = 4


class Slots:
    """The pairs of a cone and one of its variables, in that order. `G` has a column for each."""

    def __init__(self, arrays: Arrays, owner: np.ndarray, G: sp.csr_array) -> None:
        n, self.count = G.shape[1], int(owner.max()) + 1
        keys, slot = np.unique(np.repeat(owner, np.diff(G.indptr)) * n + G.indices, return_inverse=True)
        self.cone, self.variable = np.divmod(keys, n)
        self.G = sp.csr_array((G.data, slot, G.indptr), shape=(G.shape[0], len(keys)))
        self.images = Sparse(arrays, sp.csr_array(self.G.T)).__matmul__


class Couplings(ABC):
    """The values are those of the pairs, of the shared variables, and of the others with the shared ones.

    A variable that many cones share has its column formed by a matrix product. The others go pair by pair.
    """

    def __init__(self, arrays: Arrays, G: sp.csr_array, slots: Slots) -> None:
        self._arrays, self._G, self._slots = arrays, G, slots
        self.signature = [slots.cone, slots.variable]
        (m, n), widths = G.shape, np.bincount(slots.cone)
        pairs = np.bincount(slots.variable, widths[slots.cone], n)
        used = np.count_nonzero(pairs)
        is_shared = pairs > used + m * (1 + np.count_nonzero(pairs > used + m) / PRODUCTS_PER_ENTRY)
        self._shared, self._own = np.flatnonzero(is_shared), np.flatnonzero(~is_shared & (pairs > 0))
        self._paired = np.flatnonzero(~is_shared[slots.variable])
        widths = np.bincount(slots.cone[self._paired]).astype(float)
        self.entries = float((widths * (widths + 1)).sum() / 2 + len(self._shared) * used)
        self.table_bytes = 8.0 * SHARED_COPIES * m * len(self._shared)

    def coordinates(self) -> tuple[np.ndarray, np.ndarray]:
        """Of each value. Those above the diagonal are to be dropped."""
        one, other = self._slots.variable[self._pairs]
        shared, own = self._shared, self._own
        row, column = np.repeat(np.r_[shared, own], len(shared)), np.tile(shared, len(shared) + len(own))
        is_mirrored = (np.arange(len(row)) >= len(shared) ** 2) & (row < column)
        row, column = np.where(is_mirrored, column, row), np.where(is_mirrored, row, column)
        return np.r_[one, row], np.r_[other, column]

    @abstractmethod
    def factors(self) -> Callable[..., list[tuple[sp.csr_array, sp.csr_array]]]: ...

    @cached_property
    def _pairs(self) -> np.ndarray:
        """Two rows of slots. Each is paired with itself and with those before it in its cone."""
        cone = self._slots.cone[self._paired]
        first = np.searchsorted(cone, cone)
        partners = np.arange(len(cone)) - first + 1
        other = np.arange(partners.sum()) - np.repeat(np.cumsum(partners) - partners - first, partners)
        return self._paired[np.stack([np.repeat(np.arange(len(cone)), partners), other])]
