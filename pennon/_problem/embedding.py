"""Hermitian blocks as real ones: X + iY ⪰ 0 holds exactly when [[X, -Y], [Y, X]] ⪰ 0.

Presolve and the file formats see this real form. The Newton method folds it, and computes in complex numbers.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pennon._linalg.arrays import arrays_like, to_numpy
from pennon._problem.block_diagonal import BlockDiagonal
from pennon._problem.data import Entries, ProblemData
from pennon._problem.lazy import Lazy


def are_complex(orders: np.ndarray, entries: Entries) -> np.ndarray:
    if not np.iscomplexobj(entries.value):
        return np.zeros(len(orders), bool)
    return np.bincount(entries.block[entries.value.imag != 0], minlength=len(orders)) > 0


def real_form(data: ProblemData) -> ProblemData:
    if not np.iscomplexobj(data.entries.value):
        return data
    sizes, entries = embedded(data.sizes, data.entries)
    return replace(data, sizes=sizes, entries=entries)


def embedded(orders: np.ndarray, entries: Entries) -> tuple[np.ndarray, Entries]:
    """The orders and upper triangles, with each block that has an imaginary part doubled."""
    is_complex = are_complex(orders, entries)
    e = entries[is_complex[entries.block]]
    n = orders[e.block]
    parts = [
        replace(entries, value=entries.value.real),
        replace(e, row=n + e.row, column=n + e.column, value=e.value.real),
        replace(e, column=n + e.column, value=-e.value.imag),
        replace(e, row=e.column, column=n + e.row, value=e.value.imag),
    ]
    return np.where(is_complex, 2 * orders, orders), Entries.join([part[part.value != 0] for part in parts])


def embedded_multiplier(W: np.ndarray) -> np.ndarray:
    """The real matrices that have the same inner products with the real form."""
    return np.block([[W.real, -W.imag], [W.imag, W.real]]) / 2


def folded_multiplier(W: Any) -> Any:
    """The inverse, for a dense stack or a sparse matrix. It keeps any semidefinite W semidefinite."""
    top, bottom = slice(W.shape[-1] // 2), slice(W.shape[-1] // 2, None)
    return W[..., top, top] + W[..., bottom, bottom] + 1j * (W[..., bottom, top] - W[..., top, bottom])


def as_given(data: ProblemData, matrices: BlockDiagonal) -> BlockDiagonal | Folded:
    """The multipliers of a problem, from those of its real form."""
    is_complex = are_complex(data.sizes, data.entries)
    return Folded(matrices, is_complex, data) if is_complex.any() else matrices


class Folded(Lazy):
    """Multipliers of which some are complex. A matrix is formed only when it is read."""

    def __init__(self, matrices: BlockDiagonal, is_complex: np.ndarray, data: ProblemData) -> None:
        self._matrices, self._is_complex, self._data, self._like = matrices, is_complex, data, data.like

    def factor(self, k: int) -> Any:
        """R with RRᴴ = self[k]."""
        if not self._is_complex[k]:
            return self._matrices.factor(k)
        real, imaginary = np.split(to_numpy(self._matrices.factor(k)), 2)
        R = real + 1j * imaginary
        return arrays_like(self._like).asarray(R if R.shape[1] <= len(R) else np.linalg.qr(R.T).R.T)

    def __len__(self) -> int:
        return len(self._matrices)

    def _item(self, k: int) -> Any:
        W = self._matrices[k]
        if not self._is_complex[k]:
            return W
        if sp.issparse(W) and self._is_split[k]:
            return folded_multiplier(W)
        whole = W.toarray() if sp.issparse(W) else to_numpy(W)
        return arrays_like(self._like).asarray(folded_multiplier(whole))

    @cached_property
    def _is_split(self) -> np.ndarray:
        """The real form may fall apart where the inequality does not, as with a purely imaginary entry."""
        at, offsets = self._data.entries, self._data.offsets
        edges = np.ones(len(at), bool), (offsets[at.block] + at.row, offsets[at.block] + at.column)
        labels = connected_components(sp.coo_array(edges, shape=(offsets[-1],) * 2), directed=False)[1]
        return np.maximum.reduceat(labels, offsets[:-1]) > np.minimum.reduceat(labels, offsets[:-1])

    @property
    def _is_cheap(self) -> bool:
        return self._matrices._is_cheap
