"""What a program forces to zero, as a sum of squares in a full basis does.

If a row says that some diagonal entries add up to zero, each is zero, and so is its line of the matrix.
That may leave other rows saying the same (Permenter and Parrilo's partial facial reduction).
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pennon._conic.program import Cones, Packing


class Forcing:
    """One round. The `limits` are the rows that cannot be negative: scalar inequalities, then diagonals.

    Scalar row rows[e], times signs[e], is minus a sum of limits on single unknowns, with `weights`[e].
    """

    def __init__(self, G: sp.csr_array, cones: Cones) -> None:
        self._cones, self._packing = cones, Packing(cones.semidefinite)
        self.limits = np.r_[cones.zero : cones.scalar_rows, cones.first_matrix_row + self._packing.diagonals]
        limits, scalars = G[self.limits], G[: cones.scalar_rows]
        limits.eliminate_zeros()
        single = np.flatnonzero(np.diff(limits.indptr) == 1)
        column, value = limits.indices[limits.indptr[single]], limits.data[limits.indptr[single]]
        sign = np.zeros(G.shape[1])
        sign[column] = np.sign(value)
        sign[0] = 0  # the constant
        single, column, value = (part[sign[column] * value > 0] for part in (single, column, value))

        pattern = scalars.sign()
        agreement, lengths = pattern @ sign, abs(pattern).sum(axis=1)
        may_force = (agreement < 0) | (np.arange(cones.scalar_rows) < cones.zero)
        self.rows = np.flatnonzero((lengths > 0) & (abs(agreement) == lengths) & may_force)
        self.signs = -np.sign(agreement[self.rows])
        shares = 1 / (abs(value) * np.bincount(column)[column])  # an unknown may have several limits
        to_limits = sp.csr_array((shares, (column, single)), shape=limits.shape[::-1])
        self.weights = sp.csr_array(abs(scalars[self.rows]) @ to_limits)

        self.is_zero = np.diff(limits.indptr) == 0  # for each limit
        self.is_zero[: cones.nonnegative] = False  # an empty inequality does no harm
        self.is_zero[self.weights.indices] = True

    def vanish(self, rows: np.ndarray) -> np.ndarray:
        """Which of these rows are zero: as a scalar limit, or on the line of a diagonal one."""
        cones, orders = self._cones, self._packing.orders
        is_scalar_zero, is_line_zero = np.split(self.is_zero, [cones.nonnegative])
        found = np.isin(rows, cones.zero + np.flatnonzero(is_scalar_zero))
        is_entry = rows >= cones.first_matrix_row
        block, *ends = self._packing.entry(rows[is_entry] - cones.first_matrix_row)
        found[is_entry] = is_line_zero[(np.cumsum(orders) - orders)[block] + np.stack(ends)].any(axis=0)
        return found


def forced_zeros(G: sp.csr_array, cones: Cones) -> np.ndarray:
    """Which unknowns are zero at every feasible point of a program with matrices, after all rounds."""
    is_zero = np.zeros(G.shape[1], bool)
    while len(cones.semidefinite) and (forcing := Forcing(G, cones)).is_zero.any():
        single = np.flatnonzero(np.diff(G.indptr) == 1)
        columns = G.indices[G.indptr[single[forcing.vanish(single)]]]
        if not columns.any():
            break
        is_zero[columns[columns > 0]] = True
        G = sp.csr_array(G @ sp.diags_array(1.0 * ~is_zero))
    return is_zero[1:]
