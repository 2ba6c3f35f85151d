"""Models from statistics, finance and robust design."""

from __future__ import annotations

import cvxpy as cp
import numpy as np


def matrix_completion(n: int = 100, rank: int = 3, share: float = 0.25, seed: int = 0) -> cp.Problem:
    rng = np.random.default_rng(seed)
    M = rng.standard_normal((n, rank)) @ rng.standard_normal((rank, n))
    i, j = np.nonzero(rng.random((n, n)) < share)
    X = cp.Variable((n, n))
    return cp.Problem(cp.Minimize(cp.normNuc(X)), [X[i, j] == M[i, j]])


def sparse_pca(n: int = 100, weight: float = 0.2, seed: int = 0) -> cp.Problem:
    rng = np.random.default_rng(seed)
    spike = np.r_[np.ones(n // 10), np.zeros(n - n // 10)] / np.sqrt(n // 10)
    samples = rng.standard_normal((2 * n, n)) + 2 * rng.standard_normal((2 * n, 1)) * spike
    X = cp.Variable((n, n), PSD=True)
    return cp.Problem(
        cp.Maximize(cp.trace(np.cov(samples.T) @ X) - weight * cp.sum(cp.abs(X))), [cp.trace(X) == 1]
    )


def kmeans(n: int = 100, k: int = 4, seed: int = 0) -> cp.Problem:
    """Peng-Wei relaxation, which is doubly non-negative."""
    rng = np.random.default_rng(seed)
    points = 2 * rng.standard_normal((k, 5))[np.arange(n) % k] + rng.standard_normal((n, 5))
    D = ((points[:, None] - points) ** 2).sum(2)
    Z = cp.Variable((n, n), PSD=True)
    return cp.Problem(cp.Minimize(cp.trace(D @ Z) / 2), [Z >= 0, cp.sum(Z, axis=1) == 1, cp.trace(Z) == k])


def robust_lp(n: int = 100, m: int = 200, k: int = 30, seed: int = 0) -> cp.Problem:
    """An LP whose m rows each lie in an ellipsoid of dimension k."""
    rng = np.random.default_rng(seed)
    x = cp.Variable(n)
    rows = [
        rng.standard_normal(n) @ x + cp.norm(0.1 * rng.standard_normal((k, n)) @ x) <= 1 for _ in range(m)
    ]
    return cp.Problem(cp.Minimize(rng.standard_normal(n) @ x), rows)


def portfolio(n: int = 500, seed: int = 0) -> cp.Problem:
    """Long-only Markowitz with a dense risk cone of order n + 1."""
    rng = np.random.default_rng(seed)
    F = 0.05 * rng.standard_normal((n, 20)) + 0.03
    root = np.linalg.cholesky(F @ F.T + np.diag(rng.uniform(0.01, 0.09, n)))
    w = cp.Variable(n, nonneg=True)
    return cp.Problem(
        cp.Maximize(rng.normal(0.06, 0.03, n) @ w), [cp.sum(w) == 1, cp.norm(root.T @ w) <= 0.15]
    )


def enclosing_ellipsoid(n: int = 12, points: int = 150, seed: int = 0) -> cp.Problem:
    """The ellipsoid of least volume around a cloud of points."""
    rng = np.random.default_rng(seed)
    cloud = rng.standard_normal((points, n)) @ rng.standard_normal((n, n))
    A, b = cp.Variable((n, n), PSD=True), cp.Variable((1, n))
    return cp.Problem(
        cp.Maximize(cp.log_det(A)), [cp.norm(cloud @ A + np.ones((points, 1)) @ b, axis=1) <= 1]
    )


def graphical_lasso(n: int = 30, seed: int = 0) -> cp.Problem:
    """A sparse inverse covariance, from samples of a chain."""
    rng = np.random.default_rng(seed)
    chain = np.eye(n) + 0.4 * (np.eye(n, k=1) + np.eye(n, k=-1))
    S, X = (
        np.cov(rng.multivariate_normal(np.zeros(n), np.linalg.inv(chain), 4 * n).T),
        cp.Variable((n, n), PSD=True),
    )
    return cp.Problem(cp.Maximize(cp.log_det(X) - cp.trace(S @ X) - 0.1 * cp.sum(cp.abs(X))))
