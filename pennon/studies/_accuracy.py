"""The errors of an answer, from the problem's arrays with NumPy and SciPy alone."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from pennon.studies._model import NONE, Instance, MatrixEntries
from pennon.studies._spectrum import shortfall

# The eigenvalues of a large block are found to this share of the accuracy that is checked.
RESOLUTION = 0.2


@dataclass(frozen=True)
class PrimalDualPair:
    """x, and the multiplier of each block: its upper triangle, or for a block in `factors`, RR'."""

    x: np.ndarray
    multipliers: MatrixEntries
    factors: Mapping[int, np.ndarray] = field(default_factory=dict)


def errors(model: Instance, answer: PrimalDualPair, accuracy: float = 1e-6) -> dict[str, float]:
    """The DIMACS errors of a linear SDP, and their counterparts for the KKT conditions of other problems.

    DIMACS has a sixth, for a slack that differs from the constraint's value. Here they are the same.
    """
    x, e, n = answer.x, model.entries, len(answer.x)
    if not all(np.isfinite(part).all() for part in (x, answer.multipliers.value, *answer.factors.values())):
        return {"finiteness": math.inf}
    is_constant = e.variable == NONE
    padded = np.r_[x, 1.0]  # the index NONE picks the 1
    first, second = padded[e.variable], padded[e.second_variable]
    factor = np.where(is_constant, -1.0, first * second)
    slack, U = _joined(model, e, factor * e.value), _joined(model, answer.multipliers)

    # Each entry's share of <data matrix, U>; one off the diagonal stands for two.
    share = np.where(e.row == e.column, 1, 2) * e.value * _on_the_data(model, U, answer.factors)
    adjoint = np.bincount(e.variable + 1, share * second, n + 1)
    adjoint += np.bincount(e.second_variable + 1, share * first, n + 1)
    gradient = model.gradient(x)
    residual = gradient - adjoint[1:]

    primal, complementarity = model.objective(x), share @ factor
    dual = primal - complementarity - residual @ x  # <A0, U> for a linear SDP
    cost_size = 1 + abs(np.r_[model.c, gradient - model.c]).max(initial=0)  # c and Hx apart: they cancel
    objective_size = 1 + abs(primal) + abs(dual)
    constant_size = 1 + abs(e.value[is_constant]).max(initial=0)
    return {
        "stationarity": float(np.linalg.norm(residual, 2 if model.is_linear else np.inf) / cost_size),
        "multiplier sign": _violation(model, U / cost_size, RESOLUTION * accuracy),
        "feasibility": _violation(model, slack / constant_size, RESOLUTION * accuracy),
        "gap": abs(primal - dual) / objective_size,
        "complementarity": abs(complementarity) / objective_size,
    }


def _places(model: Instance, e: MatrixEntries) -> tuple[np.ndarray, np.ndarray]:
    first = model.offsets[e.block]
    return first + e.row, first + e.column


def _joined(model: Instance, e: MatrixEntries, values: np.ndarray | None = None) -> sp.csr_array:
    """The upper triangles of all blocks, along the diagonal of one matrix."""
    order = model.offsets[-1]
    return sp.csr_array((e.value if values is None else values, _places(model, e)), shape=(order, order))


def _on_the_data(model: Instance, U: sp.csr_array, factors: Mapping[int, np.ndarray]) -> np.ndarray:
    """The multiplier in the place of each entry of the data."""
    e = model.entries
    values = U[_places(model, e)] if len(e.value) else np.zeros(0)
    for block, R in factors.items():
        own = e.block == block
        row, column = e.row[own], e.column[own]
        values[own] = sum(r[row] * r[column] for r in np.ascontiguousarray(R.T))
    return values


def _violation(model: Instance, upper: sp.csr_array, resolution: float) -> float:
    """The most negative eigenvalue, where that of a second-order cone's (t, u) is t - ‖u‖."""
    end = upper.shape[0] - model.cone_sizes.sum()
    u, first = upper.diagonal()[end:], np.cumsum(model.cone_sizes) - model.cone_sizes
    t, u[first] = u[first], 0.0
    outside = np.sqrt(np.add.reduceat(u * u, first)) - t
    return float(outside.max(initial=shortfall(upper[:end, :end], resolution) if end else 0.0))
