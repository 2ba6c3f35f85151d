"""Between a positive semidefinite matrix and a factor R with RR' equal to it."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

# Rows of R are gathered in chunks of this many numbers, which stay in the processor's cache.
CHUNK = 2**16
# What is left of a diagonal entry is rounding if it is below this share of that entry.
ROUNDING = 32 * np.finfo(float).eps


def row_products(R: np.ndarray, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    """The entries of RR' in these places."""
    step, values = max(1, CHUNK // max(R.shape[1], 1)), np.empty(len(row))
    for first in range(0, len(row), step):
        span = slice(first, first + step)
        values[span] = np.einsum("ij,ij->i", R[row[span]], R[column[span]])
    return values


def gram_factor(W: sp.csr_array, shares_columns: bool) -> sp.coo_array:
    """R for a sparse W. If its connected blocks share their columns, RR' matches W only within each."""
    label = connected_components(W, directed=False)[1] if W.shape[0] else np.zeros(0, np.int64)
    orders, by_label = np.bincount(label), np.argsort(label, kind="stable")
    starts, none = np.cumsum(orders) - orders, np.zeros(0, np.int64)
    pieces, width = [(np.zeros(0), none, none)], 0
    for order in np.unique(orders):
        rows = by_label[starts[orders == order, None] + np.arange(order)]
        row, column = np.broadcast_arrays(rows[:, :, None], rows[:, None, :])
        columns = _columns(np.asarray(W[row.ravel(), column.ravel()]).reshape(row.shape))
        block, k = np.nonzero(columns.any(axis=2))
        places = k if shares_columns else width + np.arange(len(k))
        pieces.append((columns[block, k].ravel(), rows[block].ravel(), np.repeat(places, order)))
        width = max(width, places.max(initial=-1) + 1)
    value, row, column = map(np.concatenate, zip(*pieces, strict=True))
    return sp.coo_array((value, (row, column)), shape=(W.shape[0], width))


def _columns(W: np.ndarray) -> np.ndarray:
    """R' for each matrix of a stack, with zeros after its rank.

    Pivoted Cholesky on a unit diagonal keeps each entry to its own precision. Eigenvalues are right only
    beside the largest, and the data may weigh the small ones heavily. They serve where W is indefinite.
    """
    roots = np.sqrt(np.diagonal(W, 0, 1, 2).clip(0, None))[:, None, :]
    if W.shape[1] == 1:
        return roots
    units, found = np.where(roots > 0, roots, np.inf), np.zeros_like(W)
    for own, scaled in zip(found, W / units / units.mT, strict=True):
        U, pivots, rank, _ = lapack.dpstrf(scaled, ROUNDING)
        own[:rank, pivots - 1] = np.triu(U[:rank])
    found *= roots
    errors, allowed = abs(found.mT @ found - W).max(axis=(1, 2)), ROUNDING * np.linalg.trace(W)
    if (is_indefinite := errors > W.shape[1] ** 0.5 * allowed).any():
        values, vectors = np.linalg.eigh(W[is_indefinite])
        values *= values > -values[:, :1].clip(None, 0)  # the most negative shows how far the noise goes
        found[is_indefinite] = (vectors.mT * np.sqrt(abs(values))[:, :, None])[:, ::-1]
    return found
