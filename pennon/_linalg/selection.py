"""Index arithmetic, and sparse sums without the rounding errors of a cancellation."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pennon._linalg.sparse import narrowed

# A sum this much smaller than its terms is rounding error.
CANCELLATION = 1e-14


def ranks(lengths: np.ndarray) -> np.ndarray:
    """0, 1, ..., length - 1 for each length, end to end."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def distinct(keys: np.ndarray, bound: int) -> np.ndarray:
    """In ascending order. Unless `bound` is far above their number, nothing is sorted."""
    if bound > 8 * len(keys):
        keys = np.sort(keys)
        return keys[np.diff(keys, prepend=-1) > 0]
    is_used = np.zeros(bound, bool)
    is_used[keys] = True
    return np.flatnonzero(is_used)


def numbered(keys: np.ndarray, bound: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys, and the place of each among them."""
    if bound > 8 * len(keys):
        return np.unique(keys, return_inverse=True)
    used, place = distinct(keys, bound), np.empty(bound, np.int64)
    place[used] = np.arange(len(used))
    return used, place[keys]


def selection(chosen: np.ndarray, size: int) -> sp.csr_array:
    """The matrix that picks the chosen entries from a vector of this size."""
    return sp.csr_array((np.ones(len(chosen)), chosen, np.arange(len(chosen) + 1)), shape=(len(chosen), size))


def padded(matrix: sp.csr_array, rows: int, columns: int) -> sp.csr_array:
    """With zeros up to this shape."""
    starts = np.pad(matrix.indptr, (0, rows - matrix.shape[0]), "edge")
    return sp.csr_array((matrix.data, matrix.indices, starts), shape=(rows, columns))


def solved_for(equations: sp.csr_array, columns: np.ndarray, pivots: np.ndarray) -> sp.csr_array:
    """T such that x = Tz meets the equations, where z is x without these columns.

    Equation k has pivots[k] in columns[k], and nothing in the others of them.
    """
    is_kept = np.ones(equations.shape[1], bool)
    is_kept[columns] = False
    kept, place = np.flatnonzero(is_kept), np.cumsum(is_kept) - 1
    own = np.flatnonzero(is_kept[equations.indices] & (equations.data != 0))
    k = np.repeat(np.arange(len(columns)), np.diff(equations.indptr))[own]
    values = np.append(np.ones(len(kept)), (-1 / pivots)[k] * equations.data[own])
    places = np.append(kept, columns[k]), place[np.append(kept, equations.indices[own])]
    return narrowed(sp.csr_array((values, places), (len(is_kept), len(kept))))


def clean_product(left: sp.sparray, right: sp.sparray) -> sp.csr_array:
    sums, sizes = (left @ right).tocsr(), (abs(left) @ abs(right)).tocsr()
    if sums.nnz < sizes.nnz:  # a product stores no exact zeros
        sizes = sizes * (sums != 0)
    sums.sort_indices()
    sizes.sort_indices()
    sums.data *= abs(sums.data) > CANCELLATION * sizes.data
    sums.eliminate_zeros()
    return sums


def clean_sum(vector: np.ndarray, matrix: sp.sparray, x: np.ndarray) -> np.ndarray:
    """vector + matrix·x."""
    if not x.any():
        return vector
    sums = vector + matrix @ x
    return np.where(abs(sums) > CANCELLATION * (abs(vector) + abs(matrix) @ abs(x)), sums, 0.0)
