"""Matrix inequalities as one sparse block-diagonal matrix that is affine in x."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pennon._linalg.selection import numbered
from pennon._linalg.sparse import narrow
from pennon._problem.data import NO_VARIABLE, ProblemData


class AffineMatrix:
    """A(x) for some `blocks` of one order. `members` has their rows, counted through all inequalities."""

    def __init__(self, data: ProblemData, blocks: np.ndarray) -> None:
        self.blocks, self.members = blocks, data.offsets[blocks, None] + np.arange(data.sizes[blocks[0]])
        self.order = order = self.members.size
        first = np.full(len(data.sizes), -1)
        first[blocks] = np.arange(0, order, self.members.shape[1])
        at, n = data.entries.where(first[data.entries.block] >= 0), data.n
        i, j, is_off = first[at.block] + at.row, first[at.block] + at.column, at.row != at.column
        i, j = np.r_[i, j[is_off]], np.r_[j, i[is_off]]
        variable = np.r_[at.variable, at.variable[is_off]].astype(np.int64)
        value, is_linear = np.r_[at.value, at.value[is_off]], variable != NO_VARIABLE

        keys, slot = numbered(np.r_[i * order + j, np.arange(order) * (order + 1)], order**2)
        self._row, self._column = (narrow(index, len(keys)) for index in np.divmod(keys, order))
        self._starts = narrow(np.searchsorted(self._row, np.arange(order + 1)), len(keys))
        slot, self._diagonal = slot[: len(i)], slot[len(i) :].copy()
        self._constants = -np.bincount(slot[~is_linear], value[~is_linear], len(keys))
        i, j, variable, value, slot = (part[is_linear] for part in (i, j, variable, value, slot))
        self._linear = sp.csr_array((value, (narrow(slot, len(keys)), narrow(variable, n))), (len(keys), n))

        # Each row that an Aᵢ has, in the order of the variables.
        lines, line = numbered(variable * order + i, n * order)
        self._lines = sp.csr_array((value, (narrow(line, len(i)), narrow(j, order))), (len(lines), order))
        self._line_rows, self._line_starts = lines % order, np.searchsorted(lines, order * np.arange(n + 1))

    def at(self, x: np.ndarray, shift: float, constant: float = 1.0) -> sp.csr_array:
        """𝒜(x) - constant·A₀ + shift·I, always in the same pattern."""
        values = self._linear @ x + constant * self._constants
        values[self._diagonal] += shift
        return sp.csr_array((values, self._column, self._starts), (self.order, self.order))

    def stack(self, x: np.ndarray, shift: float, constant: float = 1.0) -> np.ndarray:
        """The same in shape (count, order, order)."""
        count, order = self.members.shape
        stack = np.zeros((self.order, order))
        stack[self._row, self._column % order] = self.at(x, shift, constant).data
        return stack.reshape(count, order, order)

    def images(self, Y: np.ndarray) -> sp.csr_array:
        """Row i is AᵢY, flattened."""
        rank, size = Y.shape[1], len(self._line_rows) * Y.shape[1]
        columns = narrow((rank * self._line_rows[:, None] + np.arange(rank)).ravel(), max(size, Y.size))
        starts = narrow(rank * self._line_starts, size)
        return sp.csr_array(((self._lines @ Y).ravel(), columns, starts), (len(starts) - 1, Y.size))

    def adjoint(self, Y: np.ndarray) -> np.ndarray:
        """𝒜*(YY')."""
        return self.images(Y) @ Y.ravel()

    def adjoint_of_stack(self, W: np.ndarray) -> np.ndarray:
        return W.reshape(self.order, -1)[self._row, self._column % W.shape[1]] @ self._linear

    @property
    def traces(self) -> np.ndarray:
        return self._linear[self._diagonal].sum(axis=0)

    def squares(self, weights: np.ndarray) -> np.ndarray:
        """⟨DAᵢD, Aᵢ⟩, where D has these weights on its diagonal."""
        return (weights[self._row] * weights[self._column]) @ self._linear.power(2)
