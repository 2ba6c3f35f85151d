"""One variable for each class, and each matrix as its distinct simple blocks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pennon._linalg.selection import clean_product, numbered, ranks, selection
from pennon._linalg.sparse import sums
from pennon._presolve.reduction import Reduction
from pennon._presolve.symmetry.basis import simple_parts
from pennon._presolve.symmetry.colours import Classes, starts_of
from pennon._problem.block_diagonal import BlockDiagonal
from pennon._problem.data import NO_VARIABLE, Entries, ProblemData
from pennon._problem.progress import Solution

# In the new basis, an entry below this share of what it was summed from is rounding.
NOISE = 1e-12
# To split a matrix of lower order would cost more than it saves.
LEAST_SPLIT = 10


class Averaged(Reduction):
    """On merged rows. The rows of a class become copies, which the next merging gives equal multipliers.

    A matrix A becomes the blocks of U'AU. The multiplier is UWU', averaged over the classes.
    """

    def __init__(self, data: ProblemData, classes: Classes) -> None:
        self._data, self._classes, starts = data, classes, starts_of(data.sizes)
        self._T = T = selection(classes.variables, n := classes.variables.max() + 1)
        # A matrix whose classes an earlier one has is a copy of that.
        distinct = np.sort(np.unique(classes.entries[starts[:-1]], return_index=True)[1])
        is_whole = np.isin(np.arange(len(data.sizes)), distinct[data.sizes[distinct] < LEAST_SPLIT])
        parts = [selection(np.flatnonzero(np.repeat(is_whole, data.sizes)), data.offsets[-1]).T]
        for k in distinct[~is_whole[distinct]]:
            own = classes.entries[starts[k] : starts[k + 1]].reshape(data.sizes[k], -1)
            lines = selection(np.arange(*data.offsets[k : k + 2]), data.offsets[-1]).T
            parts += [lines @ U for U in simple_parts(own - own.min())]
        sizes = np.append(data.sizes[is_whole], [U.shape[1] for U in parts[1:]]).astype(np.int64)
        self._U = sp.hstack(parts, "csr")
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
        x, W = solution.x, solution.multipliers
        W = W and replace(W, bounds=np.zeros((self._data.n, 2)), matrices=self._averaged(W.matrices))
        return replace(solution, x=None if x is None else self._T @ x, multipliers=W)

    def _averaged(self, W: BlockDiagonal) -> BlockDiagonal:
        sizes, offsets, classes = self._data.sizes, self._data.offsets, self._classes.entries
        own, lengths = sp.coo_array(self._U @ W.formed() @ self._U.T), np.repeat(sizes, sizes)
        ends = np.append(0, np.cumsum(lengths))
        origins = ends[:-1] - np.repeat(offsets[:-1], sizes)  # each line's column 0, among all entries
        means = sums(classes[origins[own.row] + own.col], own.data, classes.max() + 1) / np.bincount(classes)
        columns = np.arange(ends[-1]) - np.repeat(origins, lengths)
        return BlockDiagonal(sp.csr_array((means[classes], columns, ends), own.shape), sizes)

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
