"""Whether a sparse symmetric matrix is positive definite, and how far it is from that."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigvalsh
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import SuperLU, splu

from pennon._linalg.arrays import NUMPY, Arrays
from pennon._linalg.cholesky import factor_of, least_by_lanczos
from pennon._linalg.lanczos import Lanczos, lanczos_seconds
from pennon._linalg.sparse import Sparse
from pennon._runtime.prices import DENSE_FLOP, ENTRY, SPARSE_FLOP

# A shift that fails grows by this factor. Lanczos's method then finds the eigenvalue to a few percent of it.
GROWTH = 30.0
# Minimum degree takes quadratic time on a row with more than this many times √n entries. COLAMD does not.
FULL_ROW = 10
# Lanczos's method takes about so many steps to rule out an eigenvalue just below zero.
PROOF_STEPS = 3000
# Apart from its flops, the test by a sparse factor costs about as much as this many of those steps.
FACTOR_STEPS = 200


def symmetric_factor(A: sp.sparray, ordering: str | None = None) -> SuperLU | None:
    """LDL' with diagonal pivots, or None if one is zero. U's diagonal has the signs of the eigenvalues."""
    A = sp.csc_array(A)
    if ordering is None:
        ordering = "COLAMD" if np.diff(A.indptr).max() > FULL_ROW * A.shape[0] ** 0.5 else "MMD_AT_PLUS_A"
    try:
        factor = splu(A, ordering, diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError as error:
        if "singular" not in str(error):  # SuperLU reports a failed allocation in the same way
            raise MemoryError("the sparse factor does not fit") from error
        return None
    return factor if (factor.perm_r == factor.perm_c).all() else None


def definite_factor(A: sp.sparray, ordering: str | None = None) -> SuperLU | None:
    factor = symmetric_factor(A, ordering)
    return factor if factor and (factor.U.diagonal() > 0).all() else None


def negative_part(
    A: sp.sparray,
    expected: float,
    spend: Callable[[float], None] = lambda seconds: None,
    is_chordal: bool = False,
    arrays: Arrays = NUMPY,
) -> float:
    """max(0, -λmin), by the cheapest proof. That is cheaper still if the answer is below `expected`.

    `spend` is told the price of the work before it is done. `is_chordal` says that a factor has little fill.
    """
    A, order = sp.csr_array(A), A.shape[0]
    if not A.nnz:
        return 0.0
    if not np.isfinite(A.data).all():
        return math.inf
    step, dense = lanczos_seconds(order, A.nnz), DENSE_FLOP * order**3 / 3 + ENTRY * order**2
    sparse = FACTOR_STEPS * step
    if sparse < dense and not is_chordal:
        sparse += 2 * SPARSE_FLOP * _envelope_flops(A)
    if min(dense, sparse) > PROOF_STEPS * step:
        search = Lanczos(Sparse(arrays, A), np.random.default_rng(1), partial(spend, step), arrays)
        return search.negative_part(expected)
    spend(min(dense, sparse))
    # From a shifted factor the answer is right only to a share of the shift, so zero is tested by itself.
    if dense <= sparse:
        return 0.0 if factor_of(NUMPY, (whole := A.toarray())[None]) else _by_dense_factor(whole, expected)
    return 0.0 if definite_factor(A) else _by_sparse_factor(A, expected)


def _by_dense_factor(A: np.ndarray, shift: float) -> float:
    if factor := factor_of(NUMPY, A[None], shift):
        return max(0.0, shift - factor.least_eigenvalue())
    return max(0.0, -float(eigvalsh(A, subset_by_index=(0, 0), overwrite_a=True, check_finite=False)[0]))


def _by_sparse_factor(A: sp.csr_array, shift: float) -> float:
    while (factor := definite_factor(A + shift * sp.eye_array(A.shape[0]))) is None:
        shift *= GROWTH
    solve = factor.solve
    return max(0.0, shift + 1 / least_by_lanczos(NUMPY, lambda v: -solve(v), A.shape[0], 0.0))


def _envelope_flops(A: sp.csr_array) -> float:
    """Of a Cholesky factor in the order of Cuthill and McKee, which minimum degree seldom exceeds."""
    place, at = np.argsort(reverse_cuthill_mckee(A, symmetric_mode=True)), A.tocoo()
    first = np.arange(len(place))
    np.minimum.at(first, place[at.row], place[at.col])
    heights = np.cumsum(np.bincount(first, minlength=len(place))) - np.arange(len(place))
    return float(np.sum(heights.astype(float) ** 2))
