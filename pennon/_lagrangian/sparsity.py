"""Where the pieces of the Hessian go. The same for all Newton steps, and worked out on first use."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from pennon._lagrangian.model import Model
from pennon._linalg.arrays import Array, Arrays
from pennon._linalg.selection import numbered
from pennon._linalg.sparse import Sparse, bordered, narrow
from pennon._runtime.meter import Checkpoint
from pennon.protocols import MatrixBlock

# A row of l entries puts l²/2 into the Hessian. It stays apart when l exceeds both this and 4√n ...
LONG_ROW = 200
# ... or when the shorter rows already put in this many, or take half the room at so many bytes each.
MOST_PAIRS, PAIR_BYTES = 2e7, 70
# A pass over no more pieces than these is too brief to look at the clock.
BRIEF_PIECES = 3e5
# NumPy adds the element matrix of so many variables faster than it would scatter it.
WIDE = 300

T = TypeVar("T")


@dataclass(frozen=True)
class SparseLayout:
    """The lower triangle's pattern, and the map from the pieces' values to its entries."""

    pattern: sp.csc_array
    gather: Callable[[Array], Array]


class Pairs(NamedTuple):
    """The lower triangle of G'DG for the short rows, as products of two entries of one row."""

    coordinates: tuple[np.ndarray, np.ndarray]
    entry: np.ndarray  # for each product: which of the coordinates it adds to
    starts: np.ndarray  # where those of each row of G begin
    partners: np.ndarray  # how many each entry of G is the first factor of
    other: np.ndarray  # for each product: the place of its second factor in G's data


class Curvature:
    """The symmetric matrix that has given values at fixed coordinates of its lower triangle."""

    def __init__(self, arrays: Arrays, n: int, row: np.ndarray, column: np.ndarray) -> None:
        off = np.flatnonzero(row != column)
        self.diagonal = arrays.scatter(np.where(row == column, row, n), n)
        self._take, self._add = arrays.take, arrays.scatter(np.r_[row, column[off]], n)
        self._mirrored = arrays.asarray(np.r_[np.arange(len(row)), off])
        self._columns = arrays.asarray(np.r_[column, row[off]])

    def product(self, values: Array, v: Array) -> Array:
        return self._add(self._take(values, self._mirrored) * self._take(v, self._columns))


class Sparsity:
    """The Hessian is H + G'DG + the couplings + the blocks' element matrices - their curvature.

    The pieces are in one order: H, the pairs of the short rows, the curvature, the couplings, the elements.
    It reads only patterns, so it serves every model that `fits`.
    If it `is_bordered`, the equalities count as long rows, and a sparse factor has all those as further rows.
    `room` has the bytes that the Hessian and its linear system may take. No short row exceeds `longest`.
    """

    def __init__(
        self,
        model: Model,
        room: float = math.inf,
        checkpoint: Checkpoint = lambda: None,
        is_bordered: bool = False,
        longest: float = math.inf,
    ) -> None:
        self.room, self._checkpoint = room, checkpoint
        self._arrays, self.size, self._patterns = model.arrays, model.n, _patterns(model)
        self._G, self._lower_H, self._blocks = model.rows, model.lower_H.coords, model.blocks
        self._couplings = model.couplings
        lengths = np.diff(self._G.indptr).astype(np.float64)
        by_length = np.argsort(lengths, kind="stable")
        self.is_long = lengths > min(max(LONG_ROW, 4 * model.n**0.5), longest)
        pairs = np.cumsum(lengths[by_length] ** 2 / 2)
        self.is_long[by_length[pairs > min(MOST_PAIRS, max(room / 2 / PAIR_BYTES, self._G.nnz))]] = True
        self.is_bordered = is_bordered
        if is_bordered:
            self.is_long |= np.concatenate([np.full(c.rows.shape[0], not c.degree) for c in model.cones])
        self.long_index = model.arrays.asarray(np.flatnonzero(self.is_long))
        self._layouts: dict[tuple[bool, ...], SparseLayout] = {}
        self._analyses: dict[Hashable, Any] = {}

    def fits(self, model: Model) -> bool:
        patterns, arrays = _patterns(model), model.arrays
        is_alike = (arrays.xp, arrays.device) == (self._arrays.xp, self._arrays.device)
        is_alike &= len(patterns) == len(self._patterns)
        return is_alike and all(map(np.array_equal, patterns, self._patterns))

    def pattern(self) -> sp.csc_array:
        return self.sparse_layout((True,) * len(self._blocks)).pattern

    def analysed(self, analysis: Callable[..., T], *settings: Hashable) -> T:
        """What a function makes of the pattern. The choice of a backend and all its systems share it."""
        key = (analysis, *settings)
        if key not in self._analyses:
            pattern = self.pattern()
            if self.is_bordered:
                pattern = bordered(pattern, self._G[self.is_long])
            self._pause_before(pattern.nnz)
            self._analyses[key] = analysis(pattern, *settings)
        return self._analyses[key]

    def sparse_layout(self, included: tuple[bool, ...]) -> SparseLayout:
        """The layout with the element matrices of the `included` blocks."""
        if included not in self._layouts:
            n = self.size
            places = self._places(included, 1, n)
            self._pause_before(len(places))
            count, pieces = len(places), narrow(np.flatnonzero(places < n * n), len(places))
            pieces = pieces[np.argsort(places[pieces], kind="stable")]
            places = places[pieces]
            self._pause_before(count)
            keys = np.sort(
                np.r_[places[np.diff(places, prepend=-1) > 0], np.arange(n) * (n + 1)], kind="stable"
            )
            keys = keys[np.diff(keys, prepend=-1) > 0]
            ends = narrow(np.r_[np.searchsorted(places, keys), len(places)], count)
            sums = sp.csr_array((np.ones(len(pieces)), pieces, ends), (len(keys), count))
            rows, starts = keys % n, np.searchsorted(keys, np.arange(n + 1) * n)
            ones = np.ones(len(keys))
            pattern = sp.csc_array((ones, rows.astype(np.int32), starts.astype(np.int32)), shape=(n, n))
            self._layouts[included] = SparseLayout(pattern, Sparse(self._arrays, sums).__matmul__)
        return self._layouts[included]

    @cached_property
    def wholes(self) -> list[np.ndarray | None]:
        """For the dense Hessian: the variables of each block that is added as one matrix, not scattered."""
        return [_whole(block, self.size, self._arrays.xp is np) for block in self._blocks]

    @cached_property
    def is_scattered(self) -> tuple[bool, ...]:
        return tuple(variables is None for variables in self.wholes)

    @cached_property
    def dense_scatter(self) -> Callable[[Array], Array]:
        return self._arrays.scatter(self._places(self.is_scattered, self.size, 1), self.size**2)

    @cached_property
    def pairs(self) -> Pairs:
        G, n = self._G, self.size
        owner = np.repeat(np.arange(G.shape[0]), np.diff(G.indptr))
        first = G.indptr[owner]
        # Each entry pairs with itself and with those before it in its row.
        partners = np.where(self.is_long[owner], 0, np.arange(G.nnz) - first + 1)
        ends = np.r_[0, np.cumsum(partners)]
        self._pause_before(ends[-1])
        other = np.repeat(narrow(first - ends[:-1], ends[-1] + G.nnz), partners)
        other += np.arange(len(other), dtype=other.dtype)
        keys = np.repeat(narrow(G.indices.astype(np.int64) * n, n * n), partners)
        keys += G.indices[other]
        keys, key = numbered(keys, n * n)
        return Pairs(
            np.divmod(keys, n), narrow(key, len(keys)), narrow(ends[G.indptr], ends[-1]), partners, other
        )

    @cached_property
    def curvature(self) -> Curvature:
        return Curvature(self._arrays, self.size, *self._curvature_coordinates)

    @cached_property
    def spreads(self) -> list[Callable[[Array], Array]]:
        """For each block, the sum of values of shape (count, k) into the variables."""
        scatter, n = self._arrays.scatter, self.size
        return [scatter(_with_padding(block.variables, n).ravel(), n) for block in self._blocks]

    @cached_property
    def _curvature_coordinates(self) -> np.ndarray:
        return np.hstack([np.zeros((2, 0), np.int64), *(block.curvature_pattern() for block in self._blocks)])

    def _pause_before(self, pieces: int) -> None:
        if pieces > BRIEF_PIECES:
            self._checkpoint()

    def _places(self, included: tuple[bool, ...], row_stride: int, column_stride: int) -> np.ndarray:
        """Where each value of the pieces goes in the flat lower triangle, or n² if it is to be dropped."""
        pieces = [self._lower_H, self.pairs.coordinates, self._curvature_coordinates]
        pieces += [couplings.coordinates() for couplings in self._couplings]
        for block in compress(self._blocks, included):
            # Padding is put above the diagonal, where it is dropped.
            rows, columns = _with_padding(block.variables, -1), _with_padding(block.variables, self.size)
            pieces.append((rows[:, :, None], columns[:, None, :]))
        self._pause_before(sum(np.broadcast(i, j).size for i, j in pieces))
        strides = np.int64(row_stride), np.int64(column_stride)
        return np.concatenate(
            [np.where(i >= j, i * strides[0] + j * strides[1], self.size**2).ravel() for i, j in pieces]
        )


def _whole(block: MatrixBlock, n: int, is_numpy: bool) -> np.ndarray | None:
    """It needs many variables. A batch must be able to sum its elements, and gain by it."""
    variables, width = np.unique(block.variables), block.variables.shape[1]
    is_shared = hasattr(block, "hessian_sum") and block.count * width**2 >= 2 * len(variables) ** 2
    is_wide = 3 * len(variables) >= n or (len(variables) >= WIDE and is_numpy)
    return variables if is_wide and (block.count == 1 or is_shared) else None


def _patterns(model: Model) -> list[np.ndarray]:
    of_blocks = (part for block in model.blocks for part in (block.variables, *block.curvature_pattern()))
    of_couplings = (part for couplings in model.couplings for part in couplings.signature)
    of_rows = model.rows.indptr, model.rows.indices
    can_sum = np.array([hasattr(block, "hessian_sum") for block in model.blocks])
    return [np.array(model.n), can_sum, *model.lower_H.coords, *of_rows, *of_blocks, *of_couplings]


def _with_padding(variables: np.ndarray, padding: int) -> np.ndarray:
    """A block's table of variables, with `padding` for the repeats that fill its short rows."""
    return np.where(np.diff(variables, prepend=-1) > 0, variables, padding)
