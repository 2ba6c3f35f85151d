"""The bound that any multipliers prove, with their residual and all rounding charged against it.

With y in the dual cones, a feasible z has f(z) ≥ f(z) - y'g(z) = r₀ + m'Sm + (terms in the other moments).
A factor of S turns m'Sm into a square, plus terms that the box or a margin pays for.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU

from pennon._linalg.definite import definite_factor
from pennon._relaxation.forms import ProofWeights
from pennon._relaxation.polynomials import EPS
from pennon._relaxation.relaxation import Relaxation
from pennon._runtime.meter import Checkpoint

# The shifts of S that are tried, for an objective of size one. The bound is concave in the shift.
SHIFTS = 4.0 ** np.arange(-22, 8)
# A row of S without a bound keeps this share of its size in hand, to pay for the rounding of the factor.
RESERVE = 1e-11
# The values that are tried for the least squared singular value of the free variables' columns.
SINGULAR_SQUARES = 10.0 ** -np.arange(1, 13)


def proved_bound(relaxation: Relaxation, dual: ProofWeights, margin: float, checkpoint: Checkpoint) -> float:
    """A lower bound on the region's objective: -inf if nothing is proved, and inf if it has no point."""
    if not (np.isfinite(dual.y).all() and np.isfinite(dual.S).all()):
        return -math.inf
    y = _within_cones(relaxation, dual.y) + margin * relaxation.inwards
    G, weight = relaxation.G, 0.0 if dual.is_ray else 1.0
    r, sizes = weight * relaxation.c - G.T @ y, weight * abs(relaxation.c) + abs(G).T @ abs(y)
    counts = np.bincount(G.indices, minlength=len(r))
    error = weight * relaxation.c_error + relaxation.G_error.T @ abs(y) + EPS * (counts + 1) * sizes
    if len(free := relaxation.free):
        # Some multiplier within `reach` of y leaves no residual in the free variables at all.
        reach = np.linalg.norm(abs(r[free]) + error[free]) / _least_singular_value(relaxation)
        if not 2 * reach < _depth(relaxation, y):
            return -math.inf
        error += 2 * reach * ((abs(G) + relaxation.G_error).T @ relaxation.has_free)
    boxed = np.setdiff1d(relaxation.plain, free)
    least = _least(relaxation, dual.S, r, error, checkpoint)
    bound = _sum_below(r[0], -error[0], -abs(r[boxed]), -error[boxed], least)
    if dual.is_ray:
        return math.inf if bound > 0 else -math.inf
    return bound


def _within_cones(relaxation: Relaxation, y: np.ndarray) -> np.ndarray:
    y = y.copy()
    for batch, span in zip(relaxation.batches, relaxation.spans, strict=True):
        y[span] += np.outer(np.maximum(-batch.depths(y[span]), 0), batch.identity).ravel() * (1 + 8 * EPS)
    return y


def _depth(relaxation: Relaxation, y: np.ndarray) -> float:
    """How far inside their cones the multipliers of the constraints on free variables are."""
    depths = (
        batch.depths(y[span])[batch.largest(relaxation.has_free[span])]
        for batch, span in zip(relaxation.batches, relaxation.spans, strict=True)
    )
    return np.hstack([math.inf, *depths]).min()


def _least_singular_value(relaxation: Relaxation) -> np.float64:
    """At most that of the free variables' columns, whatever their rounding errors are."""
    A, errors = (G[relaxation.has_free][:, relaxation.free] for G in (relaxation.G, relaxation.G_error))
    rounding = EPS * (A.shape[0] + 1) * (abs(A).T @ abs(A).sum(axis=1))
    normal = A.T @ A
    for square in SINGULAR_SQUARES:
        shifted = normal - square * sp.eye_array(A.shape[1])
        if factor := definite_factor(shifted):
            least = square - (_misfit(shifted, _root(factor)) + rounding).max()
            return np.fmax(np.sqrt(least) - np.linalg.norm(errors.data), 0.0)
    return np.float64(0.0)


def _least(
    relaxation: Relaxation, S: np.ndarray, r: np.ndarray, error: np.ndarray, checkpoint: Checkpoint
) -> float:
    """A lower bound on the terms of r, within their errors, that the Gram matrix holds."""
    gram, moment, is_open = relaxation.gram, relaxation.in_gram, relaxation.is_open[1:]
    if not len(moment):
        return 0.0

    def folded(entries: np.ndarray) -> np.ndarray:
        return np.bincount(moment, gram.weight * entries, len(r))

    def matrix(entries: np.ndarray) -> sp.csr_array:
        upper = sp.csr_array((entries, (gram.i, gram.j)), shape=(len(gram.basis),) * 2)
        return sp.csr_array(upper + sp.triu(upper, 1).T)

    # The entries of one monomial share its residual. As |mᵢmⱼ| ≤ (mᵢ² + mⱼ²)/2, an error costs its row sums.
    counts = folded(np.ones(len(S)))
    S = S + ((r - folded(S)) / counts)[moment]
    error = error + abs(r - folded(S)) + EPS * (counts + 1) * folded(abs(S))
    whole, debts = matrix(S), matrix((error / counts)[moment]).sum(axis=1)
    A, b = whole[1:, 1:], whole[[0]].toarray()[0, 1:]
    reserve = (2 * debts + RESERVE * abs(whole).sum(axis=1))[1:]

    best = None
    for shift in SHIFTS:
        checkpoint()
        shifts = np.where(is_open, -reserve, shift)
        if factor := definite_factor(A + sp.diags_array(shifts)):
            cost = b @ factor.solve(b) + shift * np.count_nonzero(~is_open)
            if best and not cost < best[0]:
                break
            best = cost, shifts, factor
    if best is None:
        return -math.inf
    _, shifts, factor = best
    R = _root(factor)
    top = R.T @ factor.solve(b)
    added = np.r_[top @ top, shifts]
    debts += _misfit(whole + sp.diags_array(added), sp.vstack([sp.csr_array(top[None]), R], "csr"))
    # m'Sm ≥ ‖(top, R)'m‖² - Σ (added + debts) mᵢ², and mᵢ² ≤ 1 unless it is open.
    if not (added + debts <= 0)[relaxation.is_open].all():
        return -math.inf
    return _sum_below(-added[~relaxation.is_open], -debts[~relaxation.is_open])


def _root(factor: SuperLU) -> sp.csr_array:
    """R with RR' near the matrix that was factored."""
    return sp.csr_array(factor.L @ sp.diags_array(np.sqrt(factor.U.diagonal())))[factor.perm_r]


def _misfit(A: sp.sparray, R: sp.csr_array) -> np.ndarray:
    """At least the row sums of |A - RR'|, also if A's diagonal was rounded."""
    lengths, sizes = np.diff(R.indptr), abs(R) @ abs(R).sum(axis=0) + abs(A).sum(axis=1)
    return 2 * abs(A - R @ R.T).sum(axis=1) + EPS * (lengths + 2) * sizes


def _sum_below(*parts: np.ndarray | float) -> float:
    terms = np.hstack(parts)
    return math.fsum(terms) - 2 * EPS * float(abs(terms).sum()) if np.isfinite(terms).all() else -math.inf
