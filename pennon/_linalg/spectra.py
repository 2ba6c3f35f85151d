"""How far each block of a block-diagonal matrix is from being positive semidefinite."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from pennon._linalg.selection import ranks

# Up to this order the eigenvalues of a stack cost less than a loop over factors.
LARGEST_STACKED = 64


class Spectra:
    """`label` has the block of each row. `negative_part` serves the large blocks."""

    def __init__(self, label: np.ndarray, negative_part: Callable[[sp.sparray, float], float]) -> None:
        self.label, self.orders, self._negative_part = label, np.bincount(label), negative_part
        self._place = np.empty_like(label)
        self._place[np.argsort(label, kind="stable")] = ranks(self.orders)

    def depths(self, row: np.ndarray, column: np.ndarray, value: np.ndarray, expected: float) -> np.ndarray:
        """max(0, -λmin) of each block, from entries with row <= column. It is rough below `expected`."""
        orders, block, found = self.orders, self.label[row], np.zeros(len(self.orders))
        if not np.isfinite(value).all():
            return found + math.inf
        row, column, own_order = self._place[row], self._place[column], orders[block]
        for order in np.flatnonzero(np.bincount(orders[orders <= LARGEST_STACKED])):
            is_member, mine = orders == order, own_order == order
            stack = np.zeros((is_member.sum(), order, order))
            stack[np.cumsum(is_member)[block[mine]] - 1, column[mine], row[mine]] = value[mine]
            found[is_member] = _of_stack(stack)
        for k in np.flatnonzero(orders > LARGEST_STACKED):
            i, j, own = (part[block == k] for part in (row, column, value))
            half = sp.csr_array((np.where(i == j, own / 2, own), (i, j)), shape=(orders[k],) * 2)
            found[k] = self._negative_part(half + half.T, expected)
        return found


def _of_stack(lower: np.ndarray) -> np.ndarray | float:
    if lower.shape[1] == 1:
        return np.maximum(-lower[:, 0, 0], 0)
    with contextlib.suppress(np.linalg.LinAlgError):
        np.linalg.cholesky(lower)
        return 0.0
    return np.maximum(-np.linalg.eigvalsh(lower)[:, 0], 0)
