"""How far a vector lies outside the cones, each row measured against a size of its own.

A matrix S with sizes D on its diagonal is outside by the least e for which S + eD is positive semidefinite.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigvalsh, lapack

from pennon._conic.program import Cones, Packing
from pennon._linalg.definite import negative_part

# Up to this order the eigenvalues of a stack cost less than a loop over Cholesky factors.
LARGEST_STACKED = 64
# A matrix with a larger share of nonzeros fills in anyway, and is factored as a dense one.
DENSE_SHARE = 0.02


def violations(
    cones: Cones, rows: np.ndarray, values: np.ndarray, sizes: np.ndarray, negligible: float
) -> np.ndarray:
    """One number for each scalar row, cone and matrix; those up to `negligible` may read 0.

    `rows` lists all rows before the matrices, and then those entries that may be other than zero.
    A size of 0 is unknown, and the largest in its cone takes its place.
    """
    scalars, triples, first = cones.scalar_rows, cones.first_exponential_row, cones.first_matrix_row
    short = -values[:scalars]
    short[: cones.zero] = abs(short[: cones.zero])
    return np.r_[
        ratio(short, sizes[:scalars]),
        _of_second_order(cones.second_order, values[scalars:triples], sizes[scalars:triples]),
        _of_exponential(values[triples:first].reshape(-1, 3).T, sizes[triples:first].reshape(-1, 3).T),
        _of_matrices(cones, rows[first:] - first, values[first:], sizes[first:], negligible),
    ]


def magnitudes(cones: Cones, rows: np.ndarray, y: np.ndarray, negligible: float) -> np.ndarray:
    """The size of these rows of a multiplier: the most that its cone's head or its diagonal allows each."""
    scalars, first, packing = cones.scalar_rows, cones.first_matrix_row, Packing(cones.semidefinite)
    heads = scalars + np.cumsum(cones.second_order) - cones.second_order
    block, *lines = packing.entry(rows[first:] - first)
    roots = [np.sqrt(abs(y[first + packing.position(block, line, line)])) for line in lines]
    triples = abs(y[cones.first_exponential_row : first]).reshape(-1, 3)
    of_triples = np.repeat(triples.max(axis=1, keepdims=True), 3, axis=1)
    # (u, v, w) with u < 0 needs w ≥ -u·exp(v/u - 1). However small that is, it cannot be taken for zero.
    of_triples[triples[:, 0] > negligible * of_triples[:, 0], 2] = 0
    allowed = np.r_[
        np.zeros(scalars), np.repeat(y[heads], cones.second_order), of_triples.ravel(), roots[0] * roots[1]
    ]
    return np.maximum(abs(y[rows]), allowed)


def ratio(errors: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """errors/sizes, and 0 where there is no error."""
    with np.errstate(all="ignore"):
        return np.where(errors <= 0, 0.0, errors / sizes)


def _of_second_order(lengths: np.ndarray, values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    if not len(lengths):
        return np.zeros(0)
    heads, tails = np.cumsum(lengths) - lengths, abs(values)
    tails[heads] = 0
    return ratio(np.hypot.reduceat(tails, heads) - values[heads], np.maximum.reduceat(sizes, heads))


def _of_exponential(values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The shortest of three ways into the cone: by x alone, by z alone, or to the face y = 0."""
    (x, y, z), sizes = values, np.where(sizes > 0, sizes, sizes.max(axis=0))
    with np.errstate(all="ignore"):
        by_x = np.where((y > 0) & (z > 0), ratio(x - y * np.log(z / y), sizes[0]), np.inf)
        by_z = np.where(y > 0, ratio(y * np.exp(x / y) - z, sizes[2]), np.inf)
    return np.min([by_x, by_z, ratio(np.array([x, abs(y), -z]), sizes).max(axis=0)], axis=0)


def _of_matrices(
    cones: Cones, positions: np.ndarray, values: np.ndarray, sizes: np.ndarray, negligible: float
) -> np.ndarray:
    orders, found = cones.semidefinite, np.zeros(len(cones.semidefinite))
    if not len(positions):
        return found
    block, row, column = Packing(orders).entry(positions)
    first_line, is_diagonal = np.cumsum(orders) - orders, row == column
    largest = np.zeros(len(orders))
    np.maximum.at(largest, block, sizes)
    lines = np.repeat(np.where(largest > 0, largest, 1.0), orders)
    known = is_diagonal & (sizes > 0)
    lines[first_line[block[known]] + row[known]] = sizes[known]
    scale = 1 / np.sqrt(lines)
    values = values * scale[first_line[block] + row] * scale[first_line[block] + column]
    values[~is_diagonal] /= cones.weight
    if not np.isfinite(values).all():
        return found + math.inf

    for order in np.unique(orders[orders <= LARGEST_STACKED]):
        is_member = orders == order
        place, mine = np.cumsum(is_member) - 1, is_member[block]
        stack = np.zeros((is_member.sum(), order, order))
        stack[place[block[mine]], column[mine], row[mine]] = values[mine]
        found[is_member] = np.maximum(-np.linalg.eigvalsh(stack)[:, 0], 0)
    for k in np.flatnonzero(orders > LARGEST_STACKED):
        mine = slice(*np.searchsorted(block, [k, k + 1]))
        upper = sp.coo_array((values[mine], (row[mine], column[mine])), shape=(orders[k],) * 2)
        found[k] = _negative_part(upper, negligible)
    return found


def _negative_part(upper: sp.coo_array, negligible: float) -> float:
    order = upper.shape[0]
    if np.count_nonzero(upper.data) <= DENSE_SHARE * order**2 / 2:
        return negative_part(sp.csc_array(upper + sp.triu(upper, 1).T), negligible)
    shifted = upper.toarray(order="F")
    shifted[np.diag_indices(order)] += negligible
    if not lapack.dpotrf(shifted, clean=False)[1]:
        return 0.0
    return negligible - eigvalsh(shifted, lower=False, subset_by_index=(0, 0), overwrite_a=True)[0]
