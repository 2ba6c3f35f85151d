"""A rough lower bound on the largest of some affine functions, for the choice of a scale."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

# The search gives up after so many products with the rows.
PRODUCTS = 2000
# Violations below this count as none, and they are at their least once their pulls cancel to this share.
ROUGH, CANCELLED = 0.5, 2e-3


def least_level(
    A: sp.csr_array, a: np.ndarray, B: sp.csr_array, b: np.ndarray, is_equality: np.ndarray, level: float
) -> tuple[float, bool]:
    """A bound on the least τ from `level` on with Av + a <= τ and Bv >= b, and whether some v attains it.

    Nesterov's method minimises the squared violations r. At their minimum, they prove that τ must rise.
    """
    C, d = sp.vstack([A, -B, B[is_equality]], "csr"), np.r_[a, b, -b[is_equality]]
    turned, rises = sp.csr_array(C.T), 1.0 * (np.arange(len(d)) < len(a))
    steps = 1 / np.maximum(abs(turned) @ abs(C).sum(axis=1), np.finfo(float).tiny)
    v = ahead = np.zeros(C.shape[1])
    run = 0
    for _ in range(PRODUCTS):
        r = np.maximum(C @ ahead + d - level * rises, 0.0)
        if r.max() < ROUGH:
            return level, True
        gradient = turned @ r
        if steps @ gradient**2 <= CANCELLED**2 * (r @ r):
            if not r @ rises > CANCELLED * r.max():  # the other rows contradict each other
                break
            level += (r @ r) / (r @ rises)
        move = ahead - steps * gradient - v
        run = run + 1 if gradient @ move < 0 else 0
        v = v + move
        ahead = v + run / (run + 3) * move
    return level, False
