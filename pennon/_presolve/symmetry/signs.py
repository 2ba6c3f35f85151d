"""Variables that an optimum can do without, as the odd moments of an even polynomial.

Take the variables with a cost or on a diagonal, and the blocks that they and the constants join. Any other
variable that has an entry inside such a block joins them, and so on. The rest lie only between the blocks.
Setting them to zero keeps each matrix semidefinite, and block-diagonal multipliers ask nothing of them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pennon._linalg.sparse import sums
from pennon._presolve.reduction import Reduction
from pennon._problem.block_diagonal import BlockDiagonal
from pennon._problem.data import NO_VARIABLE, ProblemData
from pennon._problem.progress import Solution

# A chain of blocks takes a round for each link, and is not followed further than this.
ROUNDS = 20


class Pinched(Reduction):
    """On merged rows. The equalities among the variables that go, go too."""

    def __init__(self, data: ProblemData, is_kept: np.ndarray, has_row: np.ndarray) -> None:
        self._data, self._kept, self._rows = data, np.flatnonzero(is_kept), np.flatnonzero(has_row)
        kept, rows, at = self._kept, self._rows, data.entries[np.append(is_kept, True)[data.entries.variable]]
        self.reduced = replace(
            data,
            c=data.c[kept],
            H=data.H[kept][:, kept],
            lower=data.lower[kept],
            upper=data.upper[kept],
            B=data.B[rows][:, kept],
            row_lower=data.row_lower[rows],
            row_upper=data.row_upper[rows],
            entries=replace(at, variable=np.append(np.cumsum(is_kept) - 1, NO_VARIABLE)[at.variable]),
        )

    @staticmethod
    def find(data: ProblemData) -> Pinched | None:
        at, B, order = data.entries, abs(data.B), data.offsets[-1]
        row, column = (data.offsets[at.block] + index for index in (at.row, at.column))
        is_kept, has_row = np.append(data.c != 0, True), (data.row_lower != 0) | np.isinf(data.row_upper)
        is_kept[at.variable[row == column]] = True
        for _ in range(ROUNDS):
            if is_kept.all():
                break
            before, own = is_kept.sum(), is_kept[at.variable]
            links = sp.coo_array((own[own], (row[own], column[own])), shape=(order, order))
            label = connected_components(links, directed=False)[1]
            is_kept[at.variable[label[row] == label[column]]] = True
            has_row |= B @ is_kept[:-1] > 0
            is_kept[:-1] |= has_row @ B + abs(data.H) @ is_kept[:-1] > 0
            if is_kept.sum() == before:
                return Pinched(data, is_kept[:-1], has_row) if is_kept[:-1].any() else None
        return None

    def forward(self, solution: Solution) -> Solution:
        x, W = solution.x, solution.multipliers
        W = W and replace(W, bounds=W.bounds[self._kept], rows=W.rows[self._rows])
        return Solution(None if x is None else x[self._kept], W)

    def back(self, solution: Solution) -> Solution:
        data, x, W = self._data, solution.x, solution.multipliers
        if W:
            # Factors would be read as sharing their columns, with entries between the blocks.
            matrices = BlockDiagonal(W.matrices.formed(), data.sizes)
            rows = data.by_side(sums(self._rows, W.signed_rows(None), data.B.shape[0]))
            W = replace(W, bounds=np.zeros((data.n, 2)), rows=rows, matrices=matrices)
        return replace(solution, x=None if x is None else sums(self._kept, x, data.n), multipliers=W)
