"""Some columns of Hᵢⱼ = 2⟨MAᵢZ, Aⱼ⟩, for a Hessian that is too large to form. In NumPy only.

A worker is asked for other columns each time, so unlike the formulas this keeps no index work.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pennon._runtime.prices import DENSE_FLOP, GATHER, MIXED_FLOP
from pennon_backends.blocks.layout import KEPT_CHUNKS, spans

# An inequality is worth calls of its own once its columns' matrices ZAⱼM have this many entries in all.
OWN_CALLS = 3e4


def hessian_columns(
    left: sp.csr_array, right: sp.csr_array, M: np.ndarray, Z: np.ndarray, chunk: int
) -> np.ndarray:
    """The rows of `left` are the flat stacks Aᵢ, and those of `right` the Aⱼ."""
    # Pages from `zeros` would fault twice: when a sum reads them, and when it writes.
    H, size = np.full((left.shape[0], right.shape[0]), 0.0), M[0].size
    left, entries = 2 * left.conj(), right.tocoo()
    slot, place = np.divmod(entries.col.astype(np.int64), size)
    pairs = np.unique(entries.row * np.int64(len(M)) + slot)
    is_large = np.bincount(pairs % len(M), minlength=len(M)) * size > OWN_CALLS
    for k in np.flatnonzero(is_large):
        own = slice(k * size, (k + 1) * size)
        _add_inequality(H, left[:, own], right[:, own].tocoo(), M[k], Z[k], chunk)
    if (rest := ~is_large[slot]).any():
        _add_batch(H, left, entries.row[rest], slot[rest], place[rest], entries.data[rest], M, Z, chunk)
    return H


def _add_inequality(
    H: np.ndarray, left: sp.csr_array, right: sp.coo_array, M: np.ndarray, Z: np.ndarray, chunk: int
) -> None:
    """Aⱼ is the sum of its rows e_a v', so ZAⱼM is that of Z[:, a] v'M. Those of as many rows go together."""
    d = len(M)
    keys, term = np.unique(right.row * np.int64(d) + right.col // d, return_inverse=True)
    V, anchors = sp.csr_array((right.data, (term, right.col % d)), (len(keys), d)), keys % d
    counts = np.bincount(keys // d)
    starts = np.cumsum(counts) - counts
    for count in np.unique(counts[counts > 0]):
        gathers = GATHER * count * left.nnz
        products = d * d * (2 * DENSE_FLOP * count + GATHER) + MIXED_FLOP * left.nnz
        add, alike = _by_gathers if gathers < products else _by_products, np.flatnonzero(counts == count)
        for some in (alike[s] for s in spans(len(alike), KEPT_CHUNKS * chunk // (count * d))):
            terms = (starts[some] + np.arange(count)[:, None]).ravel()
            ZA, VM = (X.reshape(d, count, -1) for X in (Z[:, anchors[terms]], (V[terms] @ M).T))
            add(H, some, left, ZA, VM, chunk)


def _by_gathers(
    H: np.ndarray, columns: np.ndarray, left: sp.csr_array, ZA: np.ndarray, VM: np.ndarray, chunk: int
) -> None:
    """Only the entries of ZAⱼM that some Aᵢ reads. Both factors have the shape (order, terms, columns)."""
    ZA, VM, step = np.ascontiguousarray(ZA), np.ascontiguousarray(VM), max(chunk // ZA[0].size, 1)
    # Dask's workers hand freed memory back to the system at once, so a new array costs more than its use.
    dtype, entries = np.result_type(ZA, VM), left.tocoo()
    buffers, totals = np.empty((2, step, *ZA.shape[1:]), dtype), np.empty((step, len(columns)), dtype)
    row, column = np.divmod(entries.col, len(ZA))
    for s in spans(left.nnz, step):
        one, other = buffers[:, : s.stop - s.start]
        ZA.take(row[s], axis=0, out=one, mode="clip")
        VM.take(column[s], axis=0, out=other, mode="clip")
        first, last = entries.row[s.start], entries.row[s.stop - 1] + 1
        starts = np.clip(left.indptr[first : last + 1] - s.start, 0, len(one))
        sums = sp.csr_array((entries.data[s], np.arange(len(one)), starts), (last - first, len(one)))
        G = np.einsum("etc,etc->ec", one, other, out=totals[: len(one)])
        H[first:last, _as_slice(columns)] += (sums @ G).real


def _by_products(
    H: np.ndarray, columns: np.ndarray, left: sp.csr_array, ZA: np.ndarray, VM: np.ndarray, chunk: int
) -> None:
    ZA, VM = np.ascontiguousarray(ZA.transpose(2, 0, 1)), np.ascontiguousarray(VM.transpose(2, 1, 0))
    for s in spans(len(columns), chunk // left.shape[1]):
        H[:, columns[s]] += (left @ (ZA[s] @ VM[s]).reshape(-1, left.shape[1]).T).real


def _add_batch(
    H: np.ndarray,
    left: sp.csr_array,
    column: np.ndarray,
    slot: np.ndarray,
    place: np.ndarray,
    value: np.ndarray,
    M: np.ndarray,
    Z: np.ndarray,
    chunk: int,
) -> None:
    """Each pair of a column and an inequality has its matrix made dense. A sparse product sums them."""
    count, d, size = len(M), M.shape[1], M[0].size
    keys, pair = np.unique(column * np.int64(count) + slot, return_inverse=True)
    A, by_place = sp.csr_array((value, (pair, place)), (len(keys), size)), sp.csr_array(left.T)
    for s in spans(len(keys), chunk // size):
        column, slot = np.divmod(keys[s], count)
        G = Z[slot] @ A[s].toarray().reshape(-1, d, d) @ M[slot]
        starts = size * np.searchsorted(column, np.arange(column[0], column[-1] + 2))
        places = (size * slot[:, None] + np.arange(size)).ravel()
        found = (
            sp.csr_array((G.ravel(), places, starts), (len(starts) - 1, count * size)) @ by_place
        ).tocoo()
        H[found.col, column[0] + found.row] += found.data.real


def _as_slice(index: np.ndarray) -> np.ndarray | slice:
    """A slice where the ascending index has no gaps, which spares a gather and a scatter."""
    return slice(index[0], index[-1] + 1) if index[-1] - index[0] < len(index) else index
