"""Models in Hermitian matrices."""

from __future__ import annotations

import cvxpy as cp
import numpy as np
import scipy.sparse as sp


def _ginibre(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def _state(rng: np.random.Generator, d: int, rank: int | None = None) -> np.ndarray:
    G = _ginibre(rng, d, rank or d)
    rho = G @ G.conj().T
    return (rho + rho.conj().T) / (2 * np.trace(rho).real)


def diamond_norm(d: int = 4, seed: int = 0) -> cp.Problem:
    """Half the diamond distance of two random channels on C^d (Watrous's dual program)."""
    rng = np.random.default_rng(seed)

    def choi() -> np.ndarray:
        kraus = np.linalg.qr(_ginibre(rng, d**3, d))[0].reshape(d * d, d * d)
        return kraus.T @ kraus.conj()

    J = choi() - choi()
    Z, t = cp.Variable((d * d, d * d), hermitian=True), cp.Variable()
    return cp.Problem(
        cp.Minimize(t), [Z >> 0, Z >> (J + J.conj().T) / 2, t * np.eye(d) >> cp.partial_trace(Z, (d, d), 0)]
    )


def ppt_bound(d: int = 6, seed: int = 0) -> cp.Problem:
    """The largest overlap of a random state on C^d x C^d with a PPT state."""
    target = _state(np.random.default_rng(seed), d * d, d)
    rho = cp.Variable((d * d, d * d), hermitian=True)
    return cp.Problem(
        cp.Maximize(cp.real(cp.trace(target @ rho))),
        [rho >> 0, cp.partial_transpose(rho, (d, d), 1) >> 0, cp.real(cp.trace(rho)) == 1],
    )


def symmetric_extension(d: int = 3, seed: int = 0) -> cp.Problem:
    """The most of a random state, mixed with white noise, that has a PPT extension to A B B'."""
    rho = _state(np.random.default_rng(seed), d * d, 2)
    X, t = cp.Variable((d**3, d**3), hermitian=True), cp.Variable()
    swap = sp.eye_array(d**3, format="csr")[np.arange(d**3).reshape(d, d, d).transpose(0, 2, 1).ravel()]
    return cp.Problem(
        cp.Maximize(t),
        [
            X >> 0,
            swap @ X @ swap == X,
            cp.partial_transpose(X, (d, d, d), 2) >> 0,
            cp.partial_trace(X, (d, d, d), 2) == t * rho + (1 - t) * np.eye(d * d) / d**2,
        ],
    )


def state_discrimination(d: int = 32, k: int = 4, seed: int = 0) -> cp.Problem:
    """The best chance of telling k random mixed states apart."""
    rng = np.random.default_rng(seed)
    M = [cp.Variable((d, d), hermitian=True) for _ in range(k)]
    success = sum(cp.real(cp.trace(_state(rng, d, d // 2) @ E)) for E in M) / k
    return cp.Problem(cp.Maximize(success), [E >> 0 for E in M] + [sum(M) == np.eye(d)])


def phaselift(n: int = 48, ratio: int = 5, seed: int = 0) -> cp.Problem:
    """Complex phase retrieval. The optimum is |x|^2 = 1."""
    rng = np.random.default_rng(seed)
    x, A = _ginibre(rng, n), _ginibre(rng, ratio * n, n) / np.sqrt(2)
    b = abs(A @ x / np.linalg.norm(x)) ** 2
    X = cp.Variable((n, n), hermitian=True)
    return cp.Problem(
        cp.Minimize(cp.real(cp.trace(X))),
        [X >> 0, cp.real(cp.sum(cp.multiply(A @ X, A.conj()), axis=1)) == b],
    )
