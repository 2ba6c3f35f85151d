"""Ways to the optimum of a model that do without pennon.

A docstring says "Global" where its reference is exact, and "Search" where it is the best of a direct search.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import linalg, optimize

Posed = tuple[cp.Problem, float]  # a model, and its reference


def abscissa(A: np.ndarray) -> float:
    return np.linalg.eigvals(A).real.max()


def radius(A: np.ndarray) -> float:
    return abs(np.linalg.eigvals(A)).max()


def convex_optimum(objective: Any, constraints: list[cp.Constraint]) -> float:
    return cp.Problem(objective, constraints).solve(solver=cp.CLARABEL)


def bisect(holds: Callable[[float], bool], low: float, high: float, steps: int = 26) -> float:
    for _ in range(steps):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


def search(cost: Callable[[np.ndarray], float], starts: Iterable[Any]) -> float:
    """The least value that Nelder-Mead, restarted twice, finds from the starts with a finite cost."""
    best = np.inf
    for x in starts:
        x = np.ravel(x)
        if np.isfinite(cost(x)):
            for _ in range(3):
                found = optimize.minimize(
                    cost, x, method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-9, "adaptive": True}
                )
                x = found.x
            best = min(best, found.fun)
    return best


def lq_cost(A: np.ndarray, B: np.ndarray, C: np.ndarray, K: np.ndarray, discrete: bool = False) -> float:
    closed, weight = A + B @ K @ C, np.eye(len(A)) + C.T @ K.T @ K @ C
    if radius(closed) >= 1 - 1e-9 if discrete else abscissa(closed) >= -1e-9:
        return np.inf
    solve = (
        linalg.solve_discrete_lyapunov if discrete else lambda A, Q: linalg.solve_continuous_lyapunov(A, -Q)
    )
    return np.trace(solve(closed.T, weight))
