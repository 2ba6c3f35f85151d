"""A constraint ‖u‖ ≤ a arrives as ‖u‖ ≤ t and t ≤ a, and |u| ≤ a likewise.

Such a t has no cost, and moving it one way relaxes every constraint but one inequality. So it can be moved
until that holds as an equality. Stationarity in t then gives the inequality a multiplier of the right sign.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pennon._conic.program import ConicProgram, far_rows


def epigraph_pivots(program: ConicProgram) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of a diagonal submatrix of those inequalities and unknowns."""
    cones, G, none = program.cones, sp.csr_array(program.G), np.zeros(0, np.int64)
    is_free = program.c == 0
    if program.H is not None:
        is_free &= np.diff(sp.csr_array(program.H).indptr) == 0
    if not (program.has_objective and is_free.any()):  # without an objective, x should stay off the boundary
        return none, none

    limits = cones.starts[cones.zero : cones.scalar_rows + len(cones.second_order)]  # rows that like to grow
    entries, counts = sp.coo_array(G[limits]), np.bincount(G.indices, minlength=G.shape[1])
    is_free = np.r_[False, is_free] & (np.bincount(entries.col, minlength=len(counts)) == counts)
    is_own = is_free[entries.col] & (entries.data != 0)
    row, column, is_rising = limits[entries.row[is_own]], entries.col[is_own], entries.data[is_own] > 0

    side = 2 * column + is_rising
    length = np.bincount(entries.row, entries.col > 0)[entries.row[is_own]]
    adds_nothing = (counts[column] == 2) | ((length <= 2) & (counts[column] > 2))
    is_pivot = (np.bincount(side)[side] == 1) & (row < cones.scalar_rows) & adds_nothing
    if not is_pivot.any():
        return none, none
    is_pivot &= ~np.isin(row, far_rows(program))  # as the size of a cone, a far side would spoil its scale

    # Each column takes one row and each row one column. A row that holds another's column must wait.
    pivots = np.flatnonzero(is_pivot)
    for key in (column, row):
        pivots = pivots[np.unique(key[pivots], return_index=True)[1]]
    pivots = pivots[np.bincount(row[np.isin(column, column[pivots])])[row[pivots]] == 1]
    return row[pivots], column[pivots] - 1
