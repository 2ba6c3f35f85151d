"""Parts that take their size from a budget, as the x of max Σ log(xᵢ) with Σ xᵢ <= 1e18 do."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from pennon._presolve.parts.partition import HARMLESS, Parts


def budget_shifts(parts: Parts, chosen: np.ndarray) -> np.ndarray:
    """Without a cost, unknowns that would rather be large become as large as their constants allow.

    So a chosen part moves until 1 lies between its least and its largest constant.
    """
    least, most = np.full(parts.count, np.inf), np.full(parts.count, -np.inf)
    np.minimum.at(least, *parts.constants)
    np.maximum.at(most, *parts.constants)
    is_budget = parts.are_among(chosen) & parts.has_constant & ~parts.is_argument & ~parts.has_cost
    return np.where(is_budget, np.clip(0.0, least, most), 0.0)


def power_shifts(parts: Parts) -> np.ndarray:
    """A budget that is far off moves, and the parts without constants follow so that xᵅyᵝ stays |z|."""
    cones, part, first = parts.cones, parts.of_cone_rows, 3 * parts.cones.exponentials
    shifts = budget_shifts(parts, part[cones.weights > 0])
    shifts[part[:first]] = 0  # the exponential cones size their own
    if not abs(shifts).max() > HARMLESS:
        return np.zeros(parts.count)
    # In bits, each cone asks for αx + βy - z = 0.
    rows = np.arange(first, len(cones.h))
    rates, owners = np.where(cones.weights > 0, cones.exponents, -1.0)[rows], cones.owner[rows]
    misfits = np.bincount(owners, rates * parts.cone_row_sizes(shifts)[rows], len(cones))
    follows = ~(parts.has_constant | parts.are_among(part[cones.h != 0]))
    slopes = sp.csr_array((rates * follows[part[rows]], (owners, part[rows])), (len(cones), parts.count))
    return shifts + lsqr(slopes, -misfits)[0]
