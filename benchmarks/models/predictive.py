"""Model predictive control, whose one parameter is the present state."""

from __future__ import annotations

from collections.abc import Callable

import cvxpy as cp
import numpy as np

Builder = Callable[[np.random.Generator], tuple[cp.Problem, cp.Parameter]]


def _plant(rng: np.random.Generator, n: int, m: int) -> tuple[np.ndarray, np.ndarray]:
    A, B = rng.standard_normal((n, n)), rng.standard_normal((n, m))
    return 0.98 * A / abs(np.linalg.eigvals(A)).max(), B


def horizon(rng: np.random.Generator, n: int = 12, m: int = 4) -> tuple[cp.Problem, cp.Parameter]:
    """Thirty steps with bounded inputs."""
    (A, B), now = _plant(rng, n, m), cp.Parameter((n, 1))
    x, u = cp.Variable((n, 31)), cp.Variable((m, 30))
    constraints = [x[:, :1] == now, x[:, 1:] == A @ x[:, :-1] + B @ u, u >= -0.1, u <= 0.1]
    return cp.Problem(cp.Minimize(cp.sum_squares(x) + cp.sum_squares(u)), constraints), now


def ellipsoid(rng: np.random.Generator, n: int = 8, m: int = 2) -> tuple[cp.Problem, cp.Parameter]:
    """A gain whose invariant ellipsoid holds the state, with bounded inputs and the least cost."""
    (A, B), now = _plant(rng, n, m), cp.Parameter((n, 1))
    Q, Y, gamma = cp.Variable((n, n), symmetric=True), cp.Variable((m, n)), cp.Variable()
    step, out, zero = A @ Q + B @ Y, cp.vstack([Q, Y]), np.zeros((n, n + m))
    constraints = [
        cp.bmat([[Q, step.T, out.T], [step, Q, zero], [out, zero.T, gamma * np.eye(n + m)]]) >> 0,
        cp.bmat([[np.ones((1, 1)), now.T], [now, Q]]) >> 0,
        cp.bmat([[np.eye(m), Y], [Y.T, Q]]) >> 0,
    ]
    return cp.Problem(cp.Minimize(gamma), constraints), now


MODELS: dict[str, Builder] = {
    "Predictive control as a QP": horizon,
    "Predictive control as an LMI": ellipsoid,
}
