"""The low-rank term of a block's Hessian, after Habibi, Kočvara and Stingl's Loraine."""

from __future__ import annotations

import math

import numpy as np

from pennon._linalg.arrays import Array, Arrays
from pennon.protocols import MatrixBlock

# Woodbury's identity pays only while rank·order stays below this share of the variables ...
WIDEST = 0.3
# ... and G holds at most this many numbers, and as many as there is room for at so many bytes each.
LARGEST, NUMBER_BYTES = 2e7, 48
# An eigenvalue stands out when it is this many times the next one.
GAP = 50.0
# The diagonal keeps this share of what moves into G, or Woodbury's identity would cancel to noise.
KEPT = 1e-10


def most_columns(n: int, room: float) -> float:
    """Of a G with n rows, within `room` bytes."""
    return min(WIDEST * n, min(LARGEST, room / NUMBER_BYTES) / max(n, 1))


def split_rows(arrays: Arrays, diagonal: Array, B: Array, D: Array) -> tuple[Array, Array]:
    """The diagonal without that of B'DB, and G with GG' = B'DB. No diagonal can stand in for a heavy row."""
    G = B.mT * arrays.xp.sqrt(D)
    moved = arrays.xp.sum(G * G, axis=1)
    return abs(diagonal - moved) + KEPT * moved, G


def split_weight(
    arrays: Arrays, block: MatrixBlock, M: Array, Z: Array, columns: float = math.inf
) -> tuple[Array, Array] | None:
    """Split M = M₀ + LL' at its outstanding eigenvalues, if it has few, and return M₀ and G.

    With Z = ΓΓ', row j of G is √2 vec(Γ'AⱼL), and GG' is exactly the Hessian for the weight LL'.
    If it is complex, its real and imaginary parts stand side by side. It has at most so many `columns`.
    """
    xp, k, d = arrays.xp, block.variables.shape[1], block.order
    most = min(int(min(WIDEST * k, columns) / d / (1 + arrays.is_complex(M))), d - 1)
    if block.count > 1 or most < 1:
        return None
    # The leading eigenpairs, by a few rounds of subspace iteration.
    basis = arrays.asarray(np.random.default_rng(0).standard_normal((d, min(d, most + 4))))
    basis = xp.astype(basis, M.dtype, copy=False)
    for _ in range(3):
        basis = xp.linalg.qr(M[0, ...] @ basis)[0]
    values, vectors = arrays.eigh(arrays.transpose(basis) @ M[0, ...] @ basis)
    leading = arrays.read(*(values[-1 - i] for i in range(most + 1)))
    rank = max((i + 1 for i in range(most) if leading[i] > GAP * leading[i + 1] > 0), default=0)
    root = arrays.cholesky(2 * Z[0, ...]) if rank else None
    if root is None:
        return None
    L = basis @ vectors[:, -rank:] * xp.sqrt(values[-rank:] - leading[rank])
    images = block.images(L)
    if images is None:
        return None
    G = xp.reshape(arrays.matmul(xp.reshape(arrays.transpose(images), (-1, d)), root), (k, -1))
    if arrays.is_complex(G):
        G = xp.concat([xp.real(G), xp.imag(G)], axis=1)
    return M - L @ arrays.transpose(L), G
