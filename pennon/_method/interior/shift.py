"""A(x) + tT(x) ⪰ 0, which holds for a large t. T is I, or a linear block that A has the shape of.

With T = I, the least t of a Lyapunov inequality has false minima, where P is nearly singular.
With T = P it is the decay rate, whatever the size and the condition of P.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pennon._method.interior.blocks import Blocks, linear_entries
from pennon._method.interior.constraints import Constraints
from pennon._problem.data import NO_VARIABLE, Entries


def shifted(blocks: Blocks, is_shifted: np.ndarray, x: np.ndarray, depth: float) -> Blocks:
    """With a last variable t >= -depth. The other linear blocks must hold strictly at x, where T ⪰ I."""
    linear, t = blocks.without(blocks.is_bilinear | is_shifted | (blocks.orders < 2)), blocks.n
    (target, source, offset), is_covered = _windows(blocks.without(~is_shifted), linear)
    at, count = linear.entries, len(blocks.orders)
    window, entry = (_members(source, count) @ _members(at.block, count).T).nonzero()
    at, offset = at[entry], offset[window]
    value = np.where(at.variable == NO_VARIABLE, -at.value, at.value) / _least(linear, source, x)[at.block]
    copies = Entries(target[window], 0 * window + t, at.variable, at.row + offset, at.column + offset, value)

    orders = blocks.orders * is_shifted
    block = np.repeat(np.arange(count), orders)[~is_covered]
    row = np.flatnonzero(~is_covered) - (np.cumsum(orders) - orders)[block]
    floor = linear_entries(np.full(2, count), np.array([t, NO_VARIABLE]), 0, 0, np.array([1, -depth]))
    entries = Entries.join([blocks.entries, copies, linear_entries(block, t, row, row, 1.0), floor])
    return Blocks(t + 1, entries, np.r_[blocks.orders, 1], np.r_[blocks.is_equality, False], blocks.curves)


def _windows(curved: Blocks, linear: Blocks) -> tuple[np.ndarray, np.ndarray]:
    """Where linear blocks lie on the diagonals of curved ones, and which rows of those they cover.

    A window is the curved block, the linear block and its first row. In PM + M'P, the entry (a, b) of P
    stands only in the rows a and b. So each term votes for the windows that would explain its row or column,
    and the windows with the most votes from terms that are still unexplained are taken, without overlap.
    """
    homes, at = _homes(linear), curved.entries
    term, variable = np.tile(np.arange(len(at)), 2), np.r_[at.variable, at.second]
    term, home = term[homes[variable] >= 0], linear.entries[homes[variable][homes[variable] >= 0]]
    offsets = np.ravel(
        [own[term] - other for own in (at.row, at.column) for other in (home.row, home.column)]
    )
    term, source = np.tile(term, 4), np.tile(home.block, 4)
    fits = (offsets >= 0) & (offsets + linear.orders[source] <= curved.orders[at.block[term]])
    first_rows, count = np.cumsum(curved.orders) - curved.orders, len(curved.orders)
    term, source, first = term[fits], source[fits], first_rows[at.block[term[fits]]] + offsets[fits]
    keys, one, vote = np.unique(first * np.int64(count) + source, return_index=True, return_inverse=True)
    target, source, first = at.block[term[one]], source[one], first[one]
    last, is_covered = first + linear.orders[source], np.zeros(curved.orders.sum(), bool)
    is_taken = np.zeros(len(keys), bool)
    while True:
        covered, is_explained = np.r_[0, np.cumsum(is_covered)], np.bincount(term, is_taken[vote]) > 0
        votes = np.bincount(vote, ~is_explained[term]) * (covered[first] == covered[last])
        if not votes.any():
            return np.array([target, source, first - first_rows[target]])[:, is_taken], is_covered
        ranked = np.argsort(-votes, kind="stable")[: np.count_nonzero(votes)]
        for k in ranked[np.unique(target[ranked], return_index=True)[1]]:
            is_taken[k] = is_covered[first[k] : last[k]] = True


def _homes(linear: Blocks) -> np.ndarray:
    """For each variable, its only entry in some block, or -1. Of two limits on P, the nearer to 0 counts."""
    at, homes = linear.entries, np.full(linear.n + 1, -1)
    is_constant = at.variable == NO_VARIABLE
    _, entry, counts = np.unique(
        at.block * np.int64(linear.n + 1) + at.variable + 1, return_index=True, return_counts=True
    )
    entry = entry[(counts == 1) & ~is_constant[entry]]
    constants = np.bincount(at.block, abs(at.value) * is_constant)
    entry = entry[np.argsort(-constants[at.block[entry]] / abs(at.value[entry]), kind="stable")]
    homes[at.variable[entry]] = entry
    return homes


def _least(linear: Blocks, wanted: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The least eigenvalue at x of each wanted block."""
    constraints, least = Constraints(linear), np.ones(len(linear.orders))
    v = constraints.value(x)
    for k in np.unique(wanted):
        start, order = constraints.starts[k], linear.orders[k]
        least[k] = np.linalg.eigvalsh(v[start : start + order**2].reshape(order, order))[0]
    return least


def _members(groups: np.ndarray, count: int) -> sp.csr_array:
    return sp.csr_array((np.ones(len(groups)), (np.arange(len(groups)), groups)), shape=(len(groups), count))
