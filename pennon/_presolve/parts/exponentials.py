"""Parts that take their size from an exponent, as the objective of min exp(x) with x >= 50 does."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from pennon._presolve.parts.levels import Minimax
from pennon._presolve.parts.partition import Parts
from pennon._problem.data import ProblemData
from pennon._runtime.meter import Checkpoint


def exponential_shifts(parts: Parts, pause: Checkpoint) -> np.ndarray:
    """Exponentials in the objective are as large as the largest of them has to be.

    The linear rows alone give a lower bound on that. It is exact if the problem has nothing else.
    """
    cones, shifts = parts.cones, np.zeros(parts.count)
    is_paid_for = parts.has_cost & parts.are_among(parts.of_z) & ~parts.is_argument
    y = slice(1, 3 * cones.exponentials, 3)
    has_fixed_y = (np.diff(cones.G.indptr)[y] == 0) & (cones.h[y] > 0)
    chosen = np.flatnonzero(is_paid_for[parts.of_z] & has_fixed_y)
    if not len(chosen):
        return shifts
    is_all = len(chosen) == len(cones) and _has_no_other_cones(parts.data)
    has_offsets = cones.h[2::3].any() or parts.has_constant[is_paid_for].any()
    has_other_costs = parts.has_cost[~is_paid_for].any()
    is_exact = is_all and not (has_offsets or has_other_costs)
    if level := _largest_exponential(parts, chosen).level(is_exact, pause):
        shifts[parts.of_z[chosen]] = level - parts.costs[parts.of_z[chosen]]
    return shifts


def entropy_shifts(parts: Parts, pause: Checkpoint) -> np.ndarray:
    """For the dual of a problem that has only exponentials. Its y are as large as those would be."""
    if not _is_entropy(parts):
        return np.zeros(parts.count)
    return _largest_entropy(parts).level(True, pause) * parts.is_argument


def _has_no_other_cones(data: ProblemData) -> bool:
    return data.nonsymmetric.exponentials == len(data.nonsymmetric) and not (
        len(data.cones) or len(data.sizes)
    )


def _largest_exponential(parts: Parts, chosen: np.ndarray) -> Minimax:
    """The bits of the cost of z = y exp(x/y) in each of these cones, as functions of the scaled unknowns."""
    data, cones, exponents = parts.data, parts.cones, parts.exponents
    units, y = sp.diags_array(2.0 ** exponents[: data.n]), cones.h[3 * chosen + 1]
    rates = 1 / (math.log(2) * y)
    A = sp.diags_array(rates) @ cones.matrix(data.n)[3 * chosen] @ units
    a = rates * cones.h[3 * chosen] + np.log2(y) + parts.costs[parts.of_z[chosen]]
    a += 2 * parts.scale_exponents[chosen, 1]
    # The rows are made as steep as the functions, so that their violations count in bits too.
    rows = np.flatnonzero(parts.is_argument[parts.of_linear_rows])
    scales = 4.0 ** exponents[data.n + rows] * abs(A.data).max(initial=0)
    B, b = sp.diags_array(scales) @ data.B[rows] @ units, scales * data.row_lower[rows]
    return Minimax(A, a, B, b, np.isfinite(data.row_upper[rows]))


def _is_entropy(parts: Parts) -> bool:
    """Whether the z are positive and the only constants, and each x is a rewarded unknown of its own."""
    data, cones = parts.data, parts.cones
    if not _has_no_other_cones(data) or data.H.nnz or parts.has_constant.any():
        return False
    lengths, constants = np.diff(cones.G.indptr).reshape(-1, 3), cones.h.reshape(-1, 3)
    has_fixed_z = (lengths[:, 2] == 0) & (constants[:, 2] > 0)
    if constants[:, :2].any() or not (has_fixed_z & (lengths[:, 0] == 1)).all():
        return False
    own, u = _unknowns_of_x(data)
    uses = np.bincount(np.append(cones.G.indices, data.B.indices), minlength=data.n)
    return bool(((uses[own] == 1) & (u < 0)).all())


def _unknowns_of_x(data: ProblemData) -> tuple[np.ndarray, np.ndarray]:
    """The only unknown in each cone's x, and the multiplier u of that row, which its cost fixes."""
    G = data.nonsymmetric.G
    first = G.indptr[:-1:3]
    return G.indices[first], data.c[G.indices[first]] / G.data[first]


def _largest_entropy(parts: Parts) -> Minimax:
    """The bits of -uy for y = z exp(v/u - 1), where v is the multiplier of y's row.

    The unknowns are v/u in bits, and then the multipliers of the linear rows. Stationarity ties them.
    """
    data, cones, (own, u) = parts.data, parts.cones, _unknowns_of_x(parts.data)
    units, rows = 2.0 ** parts.exponents[: data.n], data.B.shape[0]
    units[own] = 0  # their stationarity has given u
    of_v = sp.diags_array(math.log(2) * u) @ cones.matrix(data.n)[1::3] @ sp.diags_array(units)
    of_rows = sp.diags_array(4.0 ** parts.exponents[data.n :][:rows]) @ data.B @ sp.diags_array(units)
    steepest, unknowns = abs(of_v.data).max(initial=0) or 1.0, sp.eye_array(len(u) + rows, format="csr")
    stationarity, signs = (
        sp.vstack([of_v / steepest, of_rows]).T,
        unknowns[len(u) :][np.isinf(data.row_upper)],
    )
    a = np.log2(-u * cones.h[2::3]) + 2 * parts.objective_exponent
    b = np.pad(units * data.c / steepest, (0, signs.shape[0]))
    return Minimax(
        unknowns[: len(u)], a, sp.vstack([stationarity, signs], "csr"), b, np.arange(len(b)) < data.n
    )
