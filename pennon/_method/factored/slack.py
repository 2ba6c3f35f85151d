"""The slack as an operator on the pencil's device: its entries, plus a term of low rank."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pennon._linalg.arrays import Array, Arrays
from pennon._linalg.sparse import Sparse
from pennon._method.factored.pencil import load_of


class Pattern:
    """The places of a slack's entries, which include the diagonal."""

    def __init__(self, arrays: Arrays, places: sp.csr_array) -> None:
        self.arrays, self._places, self.shape, self.load = arrays, places, places.shape, load_of(places)
        self._sparse = None if places.nnz == self.shape[0] ** 2 else Sparse(arrays, places)
        diagonal = np.flatnonzero(np.equal(*places.tocoo().coords))
        self.diagonal, self.spread = arrays.asarray(diagonal), arrays.totals(diagonal, places.nnz)
        self._blocks: dict[int, tuple[Pattern, Array]] = {}
        self._stacks: dict[int, Array] = {}

    def matrix(self, values: Array) -> Sparse | Array:
        """Entries that fill their matrix are multiplied as a dense one."""
        return (
            self._sparse.with_values(values) if self._sparse else self.arrays.xp.reshape(values, self.shape)
        )

    def block(self, span: slice) -> tuple[Pattern, Array]:
        """That of one block, and where its entries are."""
        if span.start not in self._blocks:
            own = self._numbered()[span, span]
            self._blocks[span.start] = Pattern(self.arrays, own), self.arrays.asarray(own.data - 1)
        return self._blocks[span.start]

    def stack(self, rows: np.ndarray) -> Array:
        """Where the entries of all blocks of one order are, counted from 1, and 0 for those that are not."""
        if (order := rows.shape[1]) not in self._stacks:
            at, places = self._numbered()[rows.ravel()].tocoo(), np.zeros((rows.size, order), np.int64)
            column = at.col - rows[at.row // order, 0]
            is_own = (column >= 0) & (column < order)  # a filled matrix has zeros between its blocks
            places[at.row[is_own], column[is_own]] = at.data[is_own]
            self._stacks[order] = self.arrays.asarray(places.ravel())
        return self._stacks[order]

    def _numbered(self) -> sp.csr_array:
        at = self._places
        return sp.csr_array((np.arange(1, at.nnz + 1), at.indices, at.indptr), at.shape)


class Slack:
    """S = entries + UV', where the entries have these `values` in the places of the pattern."""

    def __init__(self, pattern: Pattern, values: Array, U: Array, V: Array) -> None:
        self.pattern, self._values, self._U, self._V = pattern, values, U, V
        self._arrays, self.shape = pattern.arrays, pattern.shape

    @cached_property
    def entries(self) -> Sparse | Array:
        return self.pattern.matrix(self._values)

    def __matmul__(self, X: Array) -> Array:
        image = self.entries @ X
        if self._U.shape[1]:
            image += self._U @ (self._V.mT @ X)
        return image

    def plus_diagonal(self, diagonal: Array) -> Slack:
        return Slack(self.pattern, self._values + self.pattern.spread(diagonal), self._U, self._V)

    def single(self) -> Slack:
        """A copy in single precision."""
        return Slack(self.pattern, *map(self._arrays.in_single_precision, (self._values, self._U, self._V)))

    def row_sizes(self) -> tuple[Array, Array]:
        """The absolute values of the entries: those on the diagonal, and their sum in each row."""
        arrays, sizes = self._arrays, abs(self._values)
        sums = self.pattern.matrix(sizes) @ (arrays.zeros(self.shape[0]) + 1)
        return arrays.take(sizes, self.pattern.diagonal), sums

    def block(self, span: slice) -> Slack:
        if span.stop - span.start == self.shape[0]:
            return self
        pattern, places = self.pattern.block(span)
        return Slack(pattern, self._arrays.take(self._values, places), self._U[span, :], self._V[span, :])

    def stack(self, rows: np.ndarray) -> Array:
        """The blocks on a table of rows, in shape (count, order, order)."""
        arrays, xp = self._arrays, self._arrays.xp
        entries = arrays.take(xp.concat([arrays.zeros(1), self._values]), self.pattern.stack(rows))
        U, V = (stacked(arrays, part, rows) for part in (self._U, self._V))
        return xp.reshape(entries, (*rows.shape, rows.shape[1])) + U @ V.mT


def stacked(arrays: Arrays, X: Array, rows: np.ndarray) -> Array:
    """X[rows], for a table of rows."""
    return arrays.xp.reshape(arrays.take(X, arrays.asarray(rows.ravel())), (*rows.shape, X.shape[1]))
