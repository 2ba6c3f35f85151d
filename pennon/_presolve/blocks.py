"""Block detection: the independent blocks inside the matrix inequalities."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from pennon._linalg.band import LEAST_ORDER
from pennon._linalg.sameness import is_same
from pennon._presolve.batches import batches
from pennon._presolve.reduction import SameVariables
from pennon._presolve.rows import ROUNDING
from pennon._problem.block_diagonal import BlockDiagonal
from pennon._problem.data import NO_VARIABLE, Entries, ProblemData
from pennon._problem.multipliers import Multipliers
from pennon._runtime import memory

# A row with this many times the usual number of entries would spoil any band.
FULL_ROW = 10


class _Part(NamedTuple):
    """Some of the independent blocks."""

    sizes: np.ndarray
    is_own: np.ndarray  # for each of the problem's entries
    places: dict[str, np.ndarray]  # of those, in the blocks
    rows: np.ndarray  # where the blocks' rows came from

    def of(self, data: ProblemData) -> ProblemData:
        """The problem with these blocks alone."""
        entries = replace(data.entries.where(self.is_own), **self.places)
        return replace(data, sizes=self.sizes, entries=entries, custom=())


class _Split:
    """What follows from the pattern alone."""

    def __init__(self, data: ProblemData, detect: bool) -> None:
        self.pattern, at, offsets = _pattern(data, detect), data.entries, data.offsets
        row, column = offsets[at.block] + at.row, offsets[at.block] + at.column
        owner = np.repeat(np.arange(len(data.sizes)), data.sizes)
        self.label = label = _labels(data, owner, row, column, detect)
        order, of_entry = np.bincount(label), label[row]

        def count(chosen: np.ndarray | slice) -> np.ndarray:
            return np.bincount(of_entry[chosen], minlength=len(order))

        entries, has_variable = count(slice(None)), count(at.variable != NO_VARIABLE) > 0
        is_scalar = (entries > 0) & (order == 1) & (count(at.second != NO_VARIABLE) == 0)

        # Each row's place in its block, which is as given unless the block is large and sparse.
        is_sparse = (order >= LEAST_ORDER) & has_variable & (entries < order**2 / 4)
        ranks = _band_ranks(row[is_sparse[of_entry]], column[is_sparse[of_entry]], len(label))
        by_label, starts = np.lexsort((ranks * is_sparse[label], label)), np.r_[0, np.cumsum(order)]
        place = np.empty(len(label), np.int32)
        place[by_label] = np.arange(len(label)) - starts[label[by_label]]

        def part(is_chosen: np.ndarray) -> _Part:
            is_own, number = is_chosen[of_entry], np.cumsum(is_chosen, dtype=np.int32) - 1
            places = {"row": place[row[is_own]], "column": place[column[is_own]]}
            places["block"] = number[of_entry[is_own]]
            return _Part(order[is_chosen], is_own, places, by_label[is_chosen[label[by_label]]])

        self.blocks, self.scalars = part(has_variable & ~is_scalar), part(is_scalar)
        self.constants = part((entries > 0) & ~has_variable & ~is_scalar)
        self.is_split = np.bincount(owner[by_label[starts[:-1]]], minlength=len(data.sizes)) > 1


class IndependentBlocks(SameVariables):
    """Each connected block becomes an inequality, or a linear row if it is linear and of order 1.

    Blocks without a variable are checked and dropped. A user's own blocks go last, as they are.
    """

    _split: _Split

    def __init__(self, data: ProblemData, detect: bool, earlier: IndependentBlocks | None = None) -> None:
        is_known = earlier and is_same(earlier._split.pattern, _pattern(data, detect))
        self._split = split = earlier._split if earlier and is_known else _Split(data, detect)
        self._data, self.label, self.is_split = data, split.label, split.is_split.copy()
        self._block_rows, self._scalar_rows = split.blocks.rows, split.scalars.rows

        reduced, offsets = split.blocks.of(data), data.offsets
        sizes, custom = reduced.sizes, []
        for first, block in data.custom:
            custom.append((len(sizes), block))
            sizes = np.r_[sizes, np.full(block.count, block.order)]
            self._block_rows = np.r_[self._block_rows, offsets[first] : offsets[first + block.count]]
            self.is_split[first : first + block.count] = False
        if len(self._scalar_rows):
            G, h = _as_rows(split.scalars.of(data).entries, len(self._scalar_rows), data.n)
            reduced = replace(
                reduced,
                B=sp.csr_array(sp.vstack([data.B, G])),
                row_lower=np.r_[data.row_lower, h],
                row_upper=np.r_[data.row_upper, np.full(len(h), np.inf)],
            )
        self.reduced = replace(
            reduced, sizes=sizes, is_diagonal=np.zeros(len(sizes), bool), custom=tuple(custom)
        )

    def contradiction(self) -> Multipliers | None:
        constants = self._split.constants
        for batch in batches(constants.of(self._data)) if len(constants.rows) else ():
            what = f"a constant matrix inequality of order {batch.members.shape[1]}"
            needed = 32.0 * batch.members.size * batch.members.shape[1]
            memory.require(needed, memory.available_bytes(), what, "It has no variables, so leave it out.")
            at, A0 = batch.entries, np.zeros((*batch.members.shape, batch.members.shape[1]))
            A0[at.block, np.minimum(at.row, at.column), np.maximum(at.row, at.column)] = at.value
            values, vectors = np.linalg.eigh(A0, UPLO="U")
            for k in np.flatnonzero(values[:, -1] > ROUNDING * abs(values).max(axis=1))[:1]:
                rows = constants.rows[batch.members[k : k + 1]]
                proof = np.outer(vectors[k, :, -1], vectors[k, :, -1]) / values[k, -1]
                matrices = BlockDiagonal.of_stacks(self._data.sizes, [(rows, proof)])
                return replace(Multipliers.zeros(self._data), matrices=matrices)
        return None

    def _forward(self, given: Multipliers) -> Multipliers:
        places = np.full(len(self.label), -1)
        places[self._block_rows] = np.arange(len(self._block_rows))
        scalars = given.matrices.diagonal()[self._scalar_rows]
        rows = np.r_[given.rows, np.c_[scalars, np.zeros(len(scalars))]]
        return replace(given, rows=rows, matrices=given.matrices.moved(places, self.reduced.sizes))

    def _back(self, found: Multipliers) -> Multipliers:
        sizes, (rows, scalars) = self._data.sizes, np.split(found.rows, [self._data.B.shape[0]])
        matrices = found.matrices.moved(self._block_rows, sizes)
        if (used := np.flatnonzero(scalars[:, 0])).size:
            matrices = matrices.plus(
                BlockDiagonal.of_stacks(sizes, [(self._scalar_rows[used, None], scalars[used, 0])])
            )
        return replace(found, rows=rows, matrices=matrices)


def _pattern(data: ProblemData, detect: bool) -> tuple:
    return detect, data.sizes, data.is_diagonal, data.entries.places


def _as_rows(at: Entries, count: int, n: int) -> tuple[sp.csr_array, np.ndarray]:
    """G and h, for linear inequalities of order 1."""
    linear = at.variable != NO_VARIABLE
    G = sp.csr_array((at.value[linear], (at.block[linear], at.variable[linear])), (count, n))
    return G, np.bincount(at.block[~linear], at.value[~linear], count).astype(np.float64)


def _labels(
    data: ProblemData, owner: np.ndarray, row: np.ndarray, column: np.ndarray, detect: bool
) -> np.ndarray:
    """For each row, the number of its block."""
    if not len(owner):
        return owner
    if not detect:
        is_first = np.diff(owner, prepend=-1) > 0
        return np.cumsum(is_first | data.is_diagonal[owner]) - 1
    graph = sp.coo_array((np.ones(len(row), bool), (row, column)), shape=(len(owner), len(owner)))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def _band_ranks(row: np.ndarray, column: np.ndarray, size: int) -> np.ndarray:
    """An order that keeps the Cholesky factor in a narrow envelope: a band, with the full rows last."""
    if not len(row):
        return np.zeros(size, np.int64)
    graph = sp.csr_array(
        (np.ones(2 * len(row), bool), (np.r_[row, column], np.r_[column, row])), (size, size)
    )
    degree = np.diff(graph.indptr)
    is_full = degree > FULL_ROW * np.median(degree[degree > 0])
    rest = sp.csr_array(graph[~is_full][:, ~is_full])
    order = np.flatnonzero(~is_full)[reverse_cuthill_mckee(rest, symmetric_mode=True)]
    return np.argsort(np.r_[order, np.flatnonzero(is_full)])
