"""The sizes of those parts of a problem that meet the rest only across exponential and power cones.

Equilibration gives all parts one size, although one may be the exponential or a power of another.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsqr

from pennon._presolve.balance import felt_entries
from pennon._presolve.exponents import Magnitudes
from pennon._presolve.levels import least_level
from pennon._problem.data import ProblemData

# The method copes with a part that is so many bits off its scale, so a rough estimate does not move that.
HARMLESS = 12.0
# A part moves by at most so many bits, lest its scales overflow.
FURTHEST = 900.0


def with_parts_sized(data: ProblemData, sizes: Magnitudes, exponents: np.ndarray) -> np.ndarray:
    """The rows of `data` are merged."""
    if not (len(data.nonsymmetric) and sizes.is_linear):
        return exponents
    parts = _Parts(data, sizes, exponents)
    shifts = parts.of_budgets(parts.of_rows[2 : 3 * data.nonsymmetric.exponentials : 3])
    shifts += parts.of_exponentials() + parts.of_entropies() + parts.of_powers()
    return parts.moved(shifts) if abs(shifts).max() < FURTHEST else exponents


class _Parts:
    """A shift is in bits, for each part. An exponential cone's x and y are in one part, as they share s."""

    def __init__(self, data: ProblemData, sizes: Magnitudes, exponents: np.ndarray) -> None:
        self._data, self._exponents, cones = data, exponents, data.nonsymmetric
        self._first, self._skipped = sizes.objective - 2 * len(cones), 3 * cones.exponentials
        self._objective, size = sizes[sizes.nodes[0] == sizes.objective], len(exponents)
        nodes = self._first + 2 * cones.owner
        nodes[2 : self._skipped : 3] += 1
        nodes[self._skipped + 1 :: 3] += 1
        nodes[self._skipped + 2 :: 3] = size + np.arange(len(cones) - cones.exponentials)

        rest, felt = sizes[sizes.nodes[0] < self._first], felt_entries(cones)
        one = np.concatenate([rest.nodes[0], rest.nodes[0], nodes[felt.row]])
        other = np.concatenate([rest.nodes[1], rest.nodes[2], felt.col])
        is_link, self._count = other != sizes.nothing, size + len(cones) - cones.exponentials
        graph = sp.coo_array((np.ones(is_link.sum()), (one[is_link], other[is_link])), (self._count,) * 2)
        self._part = part = connected_components(graph, directed=False)[1]
        self.of_rows = part[nodes]

        # Even a limit that may stand for infinity counts, which `sizes` leaves out.
        sides, linear = rest[rest.nodes[2] == sizes.nothing], np.flatnonzero(data.row_lower)
        self._owners = part[np.append(sides.nodes[0], data.n + linear)]
        self._constants = np.append(
            sides.scaled(exponents), np.log2(abs(data.row_lower[linear])) + 2 * exponents[data.n + linear]
        )
        self._costs = np.full(self._count, -np.inf)
        for variables in self._objective.nodes[2:]:
            np.maximum.at(self._costs, part[variables], self._objective.scaled(exponents))
        self._costs[part[sizes.nothing]] = -np.inf
        # A part is an argument if it has a row of a cone that would not always rather be larger.
        self._is_argument = self._holding(self.of_rows[cones.loosening <= 0])

    def of_budgets(self, parts: np.ndarray) -> np.ndarray:
        """Without a cost, unknowns that would rather be large become as large as their constants allow."""
        least, most = np.full(self._count, np.inf), np.full(self._count, -np.inf)
        np.minimum.at(least, self._owners, self._constants)
        np.maximum.at(most, self._owners, self._constants)
        is_budget = self._holding(parts) & ~self._is_argument & np.isinf(self._costs) & np.isfinite(most)
        return np.where(is_budget, np.clip(0.0, least, most), 0.0)

    def of_exponentials(self) -> np.ndarray:
        """Those in the objective are as large as the largest of them has to be.

        The linear rows alone give a lower bound on that. It is exact if the problem has nothing else.
        """
        data, cones, shifts = self._data, self._data.nonsymmetric, np.zeros(self._count)
        of_z, y = self.of_rows[2 : self._skipped : 3], slice(1, self._skipped, 3)
        is_costly = np.isfinite(self._costs) & self._holding(of_z) & ~self._is_argument
        chosen = np.flatnonzero(is_costly[of_z] & (np.diff(cones.G.indptr)[y] == 0) & (cones.h[y] > 0))
        if not len(chosen):
            return shifts
        is_exact = (
            len(chosen) == len(cones)
            and not (len(data.cones) or len(data.sizes) or is_costly[self._owners].any())
            and not (cones.h[2::3].any() or np.isfinite(self._costs[~is_costly]).any())
        )
        x, heights = sp.diags_array(2.0 ** self._exponents[: data.n]), cones.h[3 * chosen + 1]
        rates, costs = 1 / (math.log(2) * heights), self._costs[of_z[chosen]]
        a = rates * cones.h[3 * chosen] + np.log2(heights) + costs
        a += 2 * self._exponents[self._first + 2 * chosen + 1]
        rows = np.flatnonzero(self._is_argument[self._part[data.n :][: data.B.shape[0]]])
        A = sp.diags_array(rates) @ cones.matrix(data.n)[3 * chosen] @ x
        scales = 4.0 ** self._exponents[data.n + rows] * abs(A.data).max(initial=0)
        B, b = sp.diags_array(scales) @ data.B[rows] @ x, scales * data.row_lower[rows]
        if level := _level(A, a, B, b, np.isfinite(data.row_upper[rows]), is_exact):
            shifts[of_z[chosen]] = level - costs
        return shifts

    def of_entropies(self) -> np.ndarray:
        """The dual of a problem that has only exponentials. Its sole constants are the z.

        Each x has an unknown of its own, whose cost is the multiplier u. Then y = z exp(v/u - 1).
        """
        data, cones, shifts = self._data, self._data.nonsymmetric, np.zeros(self._count)
        lengths, z = np.diff(cones.G.indptr), cones.h[2::3]
        is_plain = self._skipped == len(cones.h) and not (len(data.cones) or len(data.sizes) or data.H.nnz)
        if not is_plain or len(self._owners) or cones.h.reshape(-1, 3)[:, :2].any() or lengths[2::3].any():
            return shifts
        G, first = cones.matrix(data.n), cones.G.indptr[:-1:3]
        uses = np.bincount(np.append(G.indices, data.B.indices), minlength=data.n)
        if not ((lengths[::3] == 1).all() and (uses[G.indices[first]] == 1).all()):
            return shifts
        if not (((u := data.c[G.indices[first]] / G.data[first]) < 0) & (z > 0)).all():
            return shifts
        # The unknowns are v/u in bits, and then the multipliers of the rows. Stationarity ties them.
        x, rows = 2.0 ** self._exponents[: data.n], data.B.shape[0]
        x[G.indices[first]] = 0
        of_v = sp.diags_array(math.log(2) * u) @ G[1::3] @ sp.diags_array(x)
        of_rows = sp.diags_array(4.0 ** self._exponents[data.n :][:rows]) @ data.B @ sp.diags_array(x)
        unit, unknowns = abs(of_v.data).max(initial=0) or 1.0, sp.eye_array(len(u) + rows, format="csr")
        B = sp.vstack(
            [sp.vstack([of_v / unit, of_rows]).T, unknowns[len(u) :][np.isinf(data.row_upper)]], "csr"
        )
        a = np.log2(-u * z) + 2 * self._exponents[self._objective.objective]
        b = np.pad(x * data.c / unit, (0, B.shape[0] - data.n))
        level = _level(unknowns[: len(u)], a, B, b, np.arange(len(b)) < data.n, True)
        return level * self._is_argument

    def of_powers(self) -> np.ndarray:
        """A budget that is far off moves, and the parts without constants follow so that xᵅyᵝ stays |z|."""
        cones = self._data.nonsymmetric
        rows = np.arange(self._skipped, len(cones.h))
        shifts = self.of_budgets(self.of_rows[rows[cones.weights[rows] > 0]])
        shifts[self.of_rows[: self._skipped]] = 0
        if not abs(shifts).max() > HARMLESS:
            return 0 * shifts
        is_free = ~self._holding(np.append(self._owners, self.of_rows[cones.h != 0]))
        rates = np.where(cones.weights > 0, cones.exponents, -1.0)[rows]
        table = sp.csr_array((rates, (cones.owner[rows], rows)), (len(cones), len(cones.h)))
        of_parts = sp.csr_array(
            (rates * is_free[self.of_rows[rows]], (cones.owner[rows], self.of_rows[rows])),
            (len(cones), self._count),
        )
        return shifts + lsqr(of_parts, -(table @ self._row_sizes(shifts)))[0]

    def moved(self, shifts: np.ndarray) -> np.ndarray:
        """The exponents after these shifts."""
        size, cones = len(self._exponents), self._data.nonsymmetric
        own = shifts[self._part[:size]]
        exponents = self._exponents + np.where(np.arange(size) < self._data.n, own, -own / 2)
        if (are_moved := shifts[self.of_rows[self._skipped :]].reshape(-1, 3).any(axis=1)).any():
            pairs = exponents[self._first + 2 * cones.exponentials : size - 2].reshape(-1, 2)
            pairs[are_moved] = -self._row_sizes(shifts)[self._skipped :].reshape(-1, 3)[are_moved, :2] / 2
        if shifts[np.isfinite(self._costs)].any():
            exponents[self._objective.objective] -= self._objective.scaled(exponents).max() / 2
        return exponents

    def _holding(self, parts: np.ndarray) -> np.ndarray:
        return np.bincount(parts, minlength=self._count) > 0

    def _row_sizes(self, shifts: np.ndarray) -> np.ndarray:
        """The bits of the largest term in each row of the cones, or 0 if it has none."""
        cones = self._data.nonsymmetric
        at, bits = cones.G.tocoo(), np.log2(abs(cones.h))
        np.maximum.at(
            bits, at.row, np.log2(abs(at.data)) + self._exponents[at.col] + shifts[self._part[at.col]]
        )
        return np.where(np.isfinite(bits), bits, 0.0)


def _level(
    A: sp.csr_array, a: np.ndarray, B: sp.csr_array, b: np.ndarray, is_equality: np.ndarray, is_exact: bool
) -> float:
    """The least that the largest of Av + a can be, or 0 if that is harmless. It is negative only if exact."""
    constants = np.r_[a, b, -b[is_equality]]
    if (abs(constants) if is_exact else constants).max() < HARMLESS:
        return 0.0
    level, is_attained = least_level(A, a, B, b, is_equality, -FURTHEST if is_exact else 0.0)
    return level if HARMLESS < abs(level) < FURTHEST and (level > 0 or is_attained) else 0.0
