"""Where NAG's arrays x, u and ua keep the values of the enabled variables and constraints."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pennon._problem.block_diagonal import BlockDiagonal
from pennon._problem.multipliers import Multipliers
from pennon.nag._model import NagModel


class NagLayout:
    """The arrays have a slot for everything that was defined, and NaN in those that are disabled.

    u has a pair (lower, upper) for each variable, if any bound was set, and then for each linear constraint.
    ua has the lower triangle of each matrix by columns, which is the upper triangle by rows.
    """

    def __init__(self, model: NagModel) -> None:
        self.variables = model.is_enabled("variable")
        self.rows = model.is_enabled("linear constraint")
        self.blocks = model.is_enabled("matrix inequality")
        self._has_bounds = model.bounds is not None
        self._pairs = np.r_[self.variables, self.rows] if self._has_bounds else self.rows
        sizes = np.array(model.sizes, np.int64)
        self._lengths = sizes * (sizes + 1) // 2
        self.u_length = 2 * len(self._pairs)
        self.ua_length = int(self._lengths.sum())

        # The enabled matrices lie along one diagonal. Its entry (i, j >= i) is ua[_row_starts[i] + j - i].
        self._sizes = sizes[self.blocks]
        ends = np.cumsum(self._sizes)
        block_starts = (np.cumsum(self._lengths) - self._lengths)[self.blocks]
        order = np.repeat(self._sizes, self._sizes)
        self._row_lengths = np.repeat(ends, self._sizes) - np.arange(len(order))
        skipped = (order * (order + 1) - self._row_lengths * (self._row_lengths + 1)) // 2
        self._row_starts = np.repeat(block_starts, self._sizes) + skipped

    def has_parts_of(self, other: NagLayout) -> bool:
        """Whether the same variables and constraints are enabled, so that multipliers carry over."""
        pairs = ((self.variables, other.variables), (self.rows, other.rows), (self.blocks, other.blocks))
        return all(np.array_equal(np.flatnonzero(a), np.flatnonzero(b)) for a, b in pairs)

    def x(self, enabled: np.ndarray) -> np.ndarray:
        x = np.full(len(self.variables), np.nan)
        x[self.variables] = enabled
        return x

    def u(self, multipliers: Multipliers) -> np.ndarray:
        u = np.full((len(self._pairs), 2), np.nan)
        u[self._pairs] = np.r_[multipliers.bounds, multipliers.rows] if self._has_bounds else multipliers.rows
        return u.ravel()

    def ua(self, multipliers: Multipliers) -> np.ndarray:
        ua = np.repeat(np.where(self.blocks, 0.0, np.nan), self._lengths)
        matrices = multipliers.matrices
        upper = sp.triu(matrices.unfactored, format="csr").tocoo()
        ua[self._row_starts[upper.row] + upper.col - upper.row] = upper.data
        for k in matrices.factored:
            for i, row in enumerate(matrices.upper_rows(k), matrices.offsets[k]):
                ua[self._row_starts[i] :][: len(row)] = row
        return ua

    def multipliers(self, u: np.ndarray, ua: np.ndarray) -> Multipliers:
        """The inverse of `u` and `ua`. An empty array gives NaN, which leaves the choice to the solver."""
        n = int(self.variables.sum())
        pairs = np.full((n + self.rows.sum(), 2), np.nan)
        if len(u):
            pairs[0 if self._has_bounds else n :] = u.reshape(-1, 2)[self._pairs]
        return Multipliers(pairs[:n], pairs[n:], BlockDiagonal(self._unpack(ua), self._sizes))

    def _unpack(self, ua: np.ndarray) -> sp.csr_array:
        order = len(self._row_lengths)
        if not len(ua):
            return sp.diags_array(np.full(order, np.nan), shape=(order, order), format="csr")
        slot = np.flatnonzero(np.repeat(self.blocks, self._lengths) & (ua != 0))
        row = np.searchsorted(self._row_starts, slot, side="right") - 1
        upper = sp.coo_array((ua[slot], (row, row + slot - self._row_starts[row])), shape=(order, order))
        return sp.csr_array(upper + sp.triu(upper, 1).T)
