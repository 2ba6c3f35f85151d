"""Models with a sparse matrix inequality, and one from control."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.spatial import cKDTree


def sensor_network(n: int = 100, noise: float = 0.05, degree: int = 10, seed: int = 0) -> cp.Problem:
    """Biswas-Ye relaxation with an l1 fit: n sensors and n/10 anchors in the unit square."""
    rng = np.random.default_rng(seed)
    x, anchors = rng.random((n, 2)) - 0.5, rng.random((max(4, n // 10), 2)) - 0.5
    radius = np.sqrt(degree / (np.pi * n))
    i, j = np.array(sorted(cKDTree(x).query_pairs(radius))).T
    s, a = np.nonzero(np.linalg.norm(x[:, None] - anchors, axis=2) < radius)
    true = np.r_[np.linalg.norm(x[i] - x[j], axis=1), np.linalg.norm(x[s] - anchors[a], axis=1)]
    measured = true * (1 + noise * rng.standard_normal(len(true)))
    Z = cp.Variable((n + 2, n + 2), PSD=True)
    i, j, s, A = i + 2, j + 2, s + 2, anchors[a]
    between = Z[i, i] + Z[j, j] - 2 * Z[i, j]
    to_anchor = Z[s, s] - 2 * (cp.multiply(A[:, 0], Z[0 * s, s]) + cp.multiply(A[:, 1], Z[0 * s + 1, s]))
    squares = cp.hstack([between, to_anchor + (A**2).sum(1)])
    return cp.Problem(cp.Minimize(cp.norm1(squares - measured**2)), [Z[:2, :2] == np.eye(2)])


def _patterned_lmi(n: int, rows: np.ndarray, columns: np.ndarray, m: int, seed: int) -> cp.Problem:
    """Least largest eigenvalue of A0 + sum x_k A_k, |x| <= 1. Every A_k has the given pattern."""
    rng = np.random.default_rng(seed)
    count = len(rows)
    values = rng.standard_normal((count, m + 1)) / np.sqrt(np.r_[1, np.full(m, m)])
    places = np.r_[rows * n + columns, columns * n + rows], np.tile(np.arange(count), 2)
    A = sp.csr_array((np.ones(2 * count), places), shape=(n * n, count)) @ sp.csr_array(values)
    x, t = cp.Variable(m), cp.Variable()
    M = cp.reshape(A @ cp.hstack([np.ones(1), x]), (n, n), order="C")
    return cp.Problem(cp.Minimize(t), [t * sp.eye_array(n, format="csr") - M >> 0, x >= -1, x <= 1])


def banded_lmi(n: int = 1000, width: int = 3, m: int = 20, seed: int = 0) -> cp.Problem:
    band = sp.coo_array(sum(sp.eye_array(n, k=k) for k in range(width + 1)))
    return _patterned_lmi(n, band.row.astype(np.int64), band.col.astype(np.int64), m, seed)


def arrow_lmi(n: int = 1000, block: int = 5, head: int = 5, m: int = 20, seed: int = 0) -> cp.Problem:
    rows, columns = np.triu_indices(n)
    keep = (rows // block == columns // block) | (columns >= n - head)
    return _patterned_lmi(n, rows[keep], columns[keep], m, seed)


def network_lyapunov(agents: int = 100, order: int = 3, seed: int = 0) -> cp.Problem:
    """A block-diagonal Lyapunov matrix of least trace for a ring of coupled subsystems."""
    rng = np.random.default_rng(seed)
    n = agents * order
    grid: list[list[Any]] = [[None] * agents for _ in range(agents)]
    for k in range(agents):
        local = rng.standard_normal((order, order))
        grid[k][k] = local - (np.linalg.eigvals(local).real.max() + 1.5) * np.eye(order)
        for other in ((k + 1) % agents, (k - 1) % agents):
            grid[k][other] = 0.2 * rng.standard_normal((order, order))
    A = sp.block_array(grid, format="csr")
    r, c = (np.add.outer(order * np.arange(agents), i).ravel() for i in np.triu_indices(order))
    p, entry = cp.Variable(len(r)), np.arange(len(r))
    spread = sp.csr_array(
        (np.ones(2 * len(r)), (np.r_[r * n + c, c * n + r], np.r_[entry, entry])), (n * n, len(r))
    )
    P = cp.reshape(spread @ p, (n, n), order="C")
    return cp.Problem(cp.Minimize(cp.trace(P)), [P >> 0, A.T @ P + P @ A + sp.eye_array(n) << 0])


def bounded_real(n: int = 40, seed: int = 0) -> cp.Problem:
    """The H-infinity norm of a stable system, by the bounded-real lemma."""
    rng = np.random.default_rng(seed)
    A, B, C = rng.standard_normal((n, n)) / n**0.5, rng.standard_normal((n, 2)), rng.standard_normal((2, n))
    A -= (np.linalg.eigvals(A).real.max() + 0.1) * np.eye(n)
    P, gamma, zero = cp.Variable((n, n), symmetric=True), cp.Variable(), np.zeros((2, 2))
    lemma = cp.bmat(
        [[A.T @ P + P @ A, P @ B, C.T], [B.T @ P, -gamma * np.eye(2), zero], [C, zero, -gamma * np.eye(2)]]
    )
    return cp.Problem(cp.Minimize(gamma), [P >> 0, lemma << 0])
