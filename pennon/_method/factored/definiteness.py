"""How far a slack is from being positive semidefinite, by whichever proof is cheaper."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigvalsh
from scipy.sparse.csgraph import reverse_cuthill_mckee

from pennon._linalg.arrays import NUMPY, Arrays
from pennon._linalg.lanczos import Lanczos
from pennon._linalg.sparse import Sparse
from pennon._linalg.sparse_spectrum import negative_part
from pennon._method.factored.effort import Effort, lanczos_seconds
from pennon._method.factored.pencil import FILLED
from pennon._runtime.prices import DENSE_FLOP, SPARSE_FLOP

# Lanczos's method takes about so many steps to rule out an eigenvalue just below zero.
PROOF_STEPS = 3000
# Apart from its flops, the test by a factor costs about as much as this many of those steps.
FACTOR_STEPS = 200
# The least eigenvalue of a filled matrix costs as much as this many flops times the cube of its order.
REDUCTION = 4


def violation(A: sp.sparray, expected: float, effort: Effort, arrays: Arrays = NUMPY) -> float:
    """max(0, -λmin). A factor serves where the matrix has a narrow envelope, and would fill in elsewhere."""
    A = sp.csr_array(A)
    if not np.isfinite(A.data).all():
        return math.inf
    if A.nnz >= FILLED * A.shape[0] ** 2:
        effort.spend(REDUCTION * DENSE_FLOP * A.shape[0] ** 3)
        return max(0.0, -float(eigvalsh(A.toarray(), subset_by_index=(0, 0), check_finite=False)[0]))
    step = lanczos_seconds(A.shape[0], A.nnz)
    if (seconds := FACTOR_STEPS * step + 2 * SPARSE_FLOP * _envelope_flops(A)) <= PROOF_STEPS * step:
        effort.spend(seconds)
        return negative_part(sp.csc_array(A), expected)
    search = Lanczos(Sparse(arrays, A), np.random.default_rng(1), partial(effort.spend, step), arrays)
    return search.negative_part(expected)


def _envelope_flops(A: sp.csr_array) -> float:
    """Of a Cholesky factor in the order of Cuthill and McKee, which minimum degree seldom exceeds."""
    if not A.nnz:
        return 0.0
    place, at = np.argsort(reverse_cuthill_mckee(A, symmetric_mode=True)), A.tocoo()
    first = np.arange(len(place))
    np.minimum.at(first, place[at.row], place[at.col])
    heights = np.cumsum(np.bincount(first, minlength=len(place))) - np.arange(len(place))
    return float(np.sum(heights.astype(float) ** 2))
