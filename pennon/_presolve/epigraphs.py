"""A constraint ‖u‖ ≤ a arrives as ‖u‖ ≤ t and t ≤ a, and |u| ≤ a likewise.

Such a t has no cost, and moving it one way relaxes every constraint but one inequality. So it can be moved
until that holds as an equality. Stationarity in t then gives the inequality a multiplier of the right sign.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pennon._presolve.far import are_far
from pennon._problem.data import ProblemData


def epigraph_pivots(data: ProblemData, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of a diagonal submatrix of those. `counts` has the entries of each unknown."""
    cones, m, none = data.cones, data.B.shape[0], np.zeros(0, np.int64)
    is_free = (data.c == 0) & (np.diff(data.H.indptr) == 0)
    if not (data.has_objective and is_free.any()):  # without an objective, x should stay off the boundary
        return none, none

    heads = cones.matrix(data.n)[np.append(cones.offsets[:-1], cones.offsets[:-1][cones.is_rotated] + 1)]
    growing, in_others = [data.B[data.n_equalities :], heads], np.zeros(data.n, bool)
    if len(others := data.nonsymmetric):
        growing.append(sp.diags_array(others.loosening) @ others.matrix(data.n))
        in_others[others.G.indices] = True  # such a cone joins all the variables of a row that it gets
    limits = sp.vstack(growing, "csr").tocoo()  # the rows that like to grow
    is_own = (is_free & (np.bincount(limits.col, minlength=data.n) == counts))[limits.col]
    row, column = data.n_equalities + limits.row[is_own], limits.col[is_own]
    is_rising = limits.data[is_own] > 0

    side, length = 2 * column + is_rising, np.bincount(limits.row)[limits.row[is_own]]
    adds_nothing = ((counts[column] == 2) & ~in_others[column]) | ((length <= 2) & (counts[column] >= 2))
    pivots = np.flatnonzero((np.bincount(side)[side] == 1) & (row < m) & adds_nothing)
    if not len(pivots):
        return none, none
    pivots = pivots[~are_far(data)[row[pivots]]]  # as the size of a cone, a far side would spoil its scale

    # Each column takes one row and each row one column. A row that holds another's column must wait.
    for key in (column, row):
        pivots = pivots[np.unique(key[pivots], return_index=True)[1]]
    pivots = pivots[np.bincount(row[np.isin(column, column[pivots])])[row[pivots]] == 1]
    return row[pivots], column[pivots]
