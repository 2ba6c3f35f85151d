"""One variable for each class, and each matrix as its distinct simple blocks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pennon._linalg.selection import clean_product, numbered, ranks, selection
from pennon._presolve.reduction import Reduction
from pennon._presolve.symmetry.basis import simple_parts
from pennon._presolve.symmetry.colours import Classes, starts_of
from pennon._problem.block_diagonal import BlockDiagonal
from pennon._problem.data import NO_VARIABLE, Entries, ProblemData
from pennon._problem.progress import Solution

# In the new basis, an entry below this share of what it was summed from is rounding.
NOISE = 1e-12


class Averaged(Reduction):
    """On merged rows. The rows of a class become copies, which the next merging gives equal multipliers.

    A matrix A becomes the blocks of U'AU. The multiplier is UWU', averaged over the classes.
    """

    def __init__(self, data: ProblemData, classes: Classes) -> None:
        self._data, self._classes, starts = data, classes, starts_of(data.sizes)
        self._T = T = selection(classes.variables, n := classes.variables.max() + 1)
        parts, is_seen = list[sp.sparray](), np.zeros(classes.entries.max() + 1, bool)
        for k, own in enumerate(np.split(classes.entries, starts[1:-1])):
            if not is_seen[own[0]]:  # or else the matrix is a copy of an earlier one
                is_seen[own], lines = True, selection(np.arange(*data.offsets[k : k + 2]), data.offsets[-1])
                parts += [lines.T @ U for U in simple_parts(own.reshape(data.sizes[k], -1))]
        self._U, sizes = sp.hstack(parts, "csr"), np.array([U.shape[1] for U in parts])
        self.reduced = replace(
            data,
            c=data.c @ T,
            H=clean_product(T.T @ data.H, T),
            lower=np.full(n, -np.inf),
            upper=np.full(n, np.inf),
            B=clean_product(data.B, T),
            sizes=sizes,
            is_diagonal=np.zeros(len(sizes), bool),
            entries=self._entries(sizes),
        )

    def forward(self, solution: Solution) -> Solution:
        x = solution.x
        return Solution(None if x is None else x @ self._T / np.bincount(self._classes.variables))

    def back(self, solution: Solution) -> Solution:
        x, W, data, classes = solution.x, solution.multipliers, self._data, self._classes.entries
        if W:
            own, lines = W.matrices.formed(), np.split(np.arange(data.offsets[-1]), data.offsets[1:-1])
            bases = (self._U[rows] for rows in lines)
            whole = np.concatenate([(U @ (U @ own).toarray().T).ravel() for U in bases])
            means = (np.bincount(classes, whole) / np.bincount(classes))[classes]
            matrices = np.split(means, starts_of(data.sizes)[1:-1])
            stacks = ((rows[None], matrix) for rows, matrix in zip(lines, matrices, strict=True))
            W = replace(W, bounds=np.zeros((data.n, 2)), matrices=BlockDiagonal.of_stacks(data.sizes, stacks))
        return replace(solution, x=None if x is None else self._T @ x, multipliers=W)

    def _entries(self, sizes: np.ndarray) -> Entries:
        """Each triangle is multiplied by U from the right, and then from the left."""
        data, U, block = self._data, self._U, np.repeat(np.arange(len(sizes)), sizes)
        at, (order, width) = data.entries, U.shape
        owner = np.append(self._classes.variables + 1, 0)[at.variable]
        row, column = (data.offsets[at.block] + index for index in (at.row, at.column))
        value = np.where(row == column, at.value / 2, at.value)
        largest = np.zeros(owner.max() + 1)
        np.maximum.at(largest, owner, abs(value))
        for _ in range(2):
            keys, place = numbered(owner * order + row, len(largest) * order)
            product = (sp.csr_array((value, (place, column)), (len(keys), order)) @ U).tocoo()
            owner, column = np.divmod(keys[product.row], order)
            row, value = product.col, product.data
        is_inside, low, high = block[row] == block[column], np.minimum(row, column), np.maximum(row, column)
        value, places = np.where(row == column, 2 * value, value), (owner * width + low, high)
        total = sp.coo_array((value[is_inside], tuple(index[is_inside] for index in places)))
        total.sum_duplicates()
        (owner, row), column, place = np.divmod(total.row, width), total.col, ranks(sizes)
        none = np.full(len(row), NO_VARIABLE)
        entries = Entries(block[row], owner + NO_VARIABLE, none, place[row], place[column], total.data)
        return entries[abs(total.data) > NOISE * largest[owner]]
