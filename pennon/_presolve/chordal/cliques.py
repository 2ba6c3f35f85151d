"""The cliques of the blocks that are worth decomposing."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pennon._linalg.selection import ranks
from pennon._presolve.batches import widths
from pennon._presolve.chordal.elimination import CliqueTree, eliminate
from pennon._presolve.chordal.merging import merged
from pennon._presolve.prices import block_seconds
from pennon._problem.data import NO_VARIABLE, ProblemData

# A separator longer than this would bring over a thousand variables into each of two blocks.
WIDEST = 48
# A forced decomposition takes longer ones, or else a huge root would get the variables of all its children.
WIDEST_FORCED = 100
# Below this order a dense block costs less than the search, and above this density there is little to find.
LEAST_ORDER, DENSEST = 100, 0.2
# Decomposed problems are more degenerate, and some stall. So the predicted gain must be this large.
GAIN = 8.0
# A variable that touches over this share of a block's rows is taken to be in all of its cliques.
WIDESPREAD = 0.2


@dataclass(frozen=True)
class Cliques:
    """Rows are counted through all inequalities. A clique lists its separator first, then its own rows."""

    rows: np.ndarray  # of all cliques, end to end
    starts: np.ndarray
    shared: np.ndarray  # the length of each separator
    parent: np.ndarray  # it comes before its children; -1 for a root
    owner: np.ndarray  # for each row, the highest clique that holds it, or -1 outside the decomposed blocks

    @cached_property
    def orders(self) -> np.ndarray:
        return np.diff(self.starts)

    def place(self, clique: np.ndarray, row: np.ndarray) -> np.ndarray:
        """Where in its clique each row lies."""
        return self._places[clique, row] if len(row) else row

    def by_order(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each order: its cliques, and the table of their rows."""
        groups = (
            (np.flatnonzero(self.orders == order), np.arange(order)) for order in np.unique(self.orders)
        )
        return [(chosen, self.rows[self.starts[chosen, None] + line]) for chosen, line in groups]

    @cached_property
    def _places(self) -> sp.csr_array:
        table = sp.csr_array(
            (ranks(self.orders), self.rows, self.starts), shape=(len(self.parent), len(self.owner)), copy=True
        )
        table.sort_indices()
        return table


def find_cliques(data: ProblemData, is_forced: bool, checkpoint: Callable[[], None]) -> Cliques | None:
    """If `is_forced`, every block that has two cliques is decomposed, at least into those."""
    at, sizes, size = data.entries, data.sizes, data.offsets[-1]
    is_candidate = np.bincount(at.block, minlength=len(sizes)) > 0
    is_candidate &= sizes >= (3 if is_forced else LEAST_ORDER)
    if not is_candidate.any():
        return None
    first, block_of = data.offsets[at.block], np.repeat(np.arange(len(sizes)), sizes)
    row, column = first + at.row, first + at.column
    chosen = is_candidate[at.block] & (row != column)
    graph = sp.csr_array((chosen[chosen], (row[chosen], column[chosen])), shape=(size, size))
    if not is_forced:
        is_candidate &= np.bincount(block_of, np.diff(graph.indptr), len(sizes)) < DENSEST * sizes**2.0 / 2
    rows = np.flatnonzero(is_candidate[block_of])
    if not len(rows):
        return None

    widest = WIDEST_FORCED if is_forced else WIDEST
    finest = eliminate((graph + graph.T)[rows][:, rows], block_of[rows], widest, checkpoint)
    load, shared = _loads(data, row, column, block_of)
    tree, seconds = merged(finest, load[rows], shared[rows], is_forced, checkpoint)
    if is_forced and (tree.parent < 0).all():
        tree, seconds = finest, np.zeros(len(finest.parent))
    block = np.zeros(len(tree.parent), np.int64)
    block[tree.owner] = block_of[rows]
    is_worthwhile = np.bincount(block[tree.parent >= 0], minlength=len(sizes)) > 0
    if not is_forced:
        plain = block_seconds(sizes.astype(float), widths(data).astype(float))
        is_worthwhile &= plain > GAIN * np.bincount(block, seconds, len(sizes))
    return _cliques(tree, is_worthwhile[block], rows, size) if is_worthwhile.any() else None


def _loads(
    data: ProblemData, row: np.ndarray, column: np.ndarray, block_of: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each row: its share of the local variables, and the number of widespread ones in its block."""
    at, chosen = data.entries, data.entries.variable != NO_VARIABLE
    touches = [
        sp.csr_array((chosen[chosen], (ends[chosen], at.variable[chosen])), shape=(len(block_of), data.n))
        for ends in (row, column)
    ]
    rows, variables = (touches[0] + touches[1]).nonzero()
    _, pair, reach = np.unique(block_of[rows] * data.n + variables, return_inverse=True, return_counts=True)
    share, is_widespread = 1 / reach[pair], reach[pair] > WIDESPREAD * data.sizes[block_of[rows]]
    shared = np.bincount(block_of[rows], share * is_widespread, len(data.sizes))
    return np.bincount(rows, share * ~is_widespread, len(block_of)), shared[block_of]


def _cliques(tree: CliqueTree, is_kept: np.ndarray, rows: np.ndarray, size: int) -> Cliques:
    """The kept cliques of a tree whose vertices are these `rows`."""
    number = np.r_[np.where(is_kept, np.cumsum(is_kept) - 1, -1), -1]
    separators = tree.separators[is_kept].tocoo()
    owner = np.full(size, -1)
    owner[rows] = number[tree.owner]
    own = np.flatnonzero(owner >= 0)
    clique, members = np.r_[separators.row, owner[own]], np.r_[rows[separators.col], own]
    return Cliques(
        rows=members[np.argsort(clique, kind="stable")],
        starts=np.r_[0, np.cumsum(np.bincount(clique))],
        shared=np.diff(tree.separators.indptr)[is_kept],
        parent=number[tree.parent[is_kept]],
        owner=owner,
    )
