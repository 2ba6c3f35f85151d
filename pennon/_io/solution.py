"""Solutions in CSDP's layout: x on one line, then the entries of the slack and of the multipliers."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pennon._io.names import FilePath
from pennon._io.saving import write_atomically
from pennon._io.sdpa.writer import entry_lines, sdpa_blocks, vector_line
from pennon._linalg.arrays import to_numpy
from pennon._problem.block_diagonal import BlockDiagonal
from pennon._problem.data import ProblemData
from pennon._problem.embedding import real_form
from pennon._problem.multipliers import Multipliers
from pennon._problem.values import LARGEST_DENSE, upper_triangles

# The first number of a line. CSDP has only the first two.
SLACK, MULTIPLIER, FACTOR = 1, 2, 3


def write_solution(path: FilePath, data: ProblemData, x: Any, multipliers: Multipliers) -> None:
    """Write a solution in the blocks that the SDPA writer gives the problem, and one more for each cone."""
    data, x = real_form(data), to_numpy(x).astype(float)
    blocks = sdpa_blocks(data)
    sizes = np.r_[blocks.sizes, -data.cones.sizes, -data.nonsymmetric.sizes]
    starts = np.r_[0, np.cumsum(abs(sizes))]
    sides = np.r_[multipliers.bounds, multipliers.rows][blocks.has_side]
    diagonal = np.r_[sides, multipliers.cones.values, multipliers.nonsymmetric]
    matrices = upper_triangles(replace(data, sizes=abs(blocks.sizes), entries=blocks.entries), x)
    slack = _lines(
        SLACK, _joined(matrices, np.r_[data.cones.value(x), data.nonsymmetric.value(x)]), sizes, starts
    )
    multiplier = _lines(MULTIPLIER, _joined(multipliers.matrices.unfactored, diagonal), sizes, starts)
    factored = _factored_lines(multipliers.matrices)
    write_atomically(path, itertools.chain([vector_line(x)], slack, multiplier, factored))


def _factored_lines(matrices: BlockDiagonal) -> Iterator[str]:
    """RR' a row at a time, so that it takes no memory, or else R itself, a column at a time."""
    for k in matrices.factored:
        if matrices.offsets[k + 1] - matrices.offsets[k] > LARGEST_DENSE:
            for column, values in enumerate(to_numpy(matrices.factor(k)).T):
                kept = np.flatnonzero(values)
                yield from entry_lines(*np.broadcast_arrays(FACTOR, k, kept, column, values[kept]))
        else:
            for row, values in enumerate(matrices.upper_rows(k)):
                kept = np.flatnonzero(values)
                yield from entry_lines(*np.broadcast_arrays(MULTIPLIER, k, row, row + kept, values[kept]))


def _joined(matrices: sp.sparray, sides: np.ndarray) -> sp.coo_array:
    whole, order = matrices.tocoo(), matrices.shape[0] + len(sides)
    diagonal = np.arange(matrices.shape[0], order)
    places = (np.r_[whole.row, diagonal], np.r_[whole.col, diagonal])
    return sp.coo_array((np.r_[whole.data, sides], places), shape=(order, order))


def _lines(kind: int, whole: sp.coo_array, sizes: np.ndarray, starts: np.ndarray) -> Iterator[str]:
    summed = whole.tocsr().tocoo()
    block = np.searchsorted(starts, summed.row, side="right") - 1
    kept = (summed.data != 0) & np.where(sizes[block] < 0, summed.row == summed.col, summed.row <= summed.col)
    block, row, column, value = (part[kept] for part in (block, summed.row, summed.col, summed.data))
    return entry_lines(np.full(len(block), kind), block, row - starts[block], column - starts[block], value)
