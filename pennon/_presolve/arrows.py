"""Matrix inequalities that are second-order cones: [[α, w'], [w, βI]] ⪰ 0 just if αβ >= ‖w‖² and α, β >= 0.

The row of α is the arrow's hub, and the others are its leaves. Every linear block of order 2 is an arrow.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pennon._presolve.reduction import SameVariables
from pennon._problem.block_diagonal import BlockDiagonal, Factored
from pennon._problem.data import NO_VARIABLE, ProblemData
from pennon._problem.multipliers import Multipliers
from pennon._problem.second_order import ROOT_HALF, ConeVectors, SecondOrderCones

# A block costs the cube of its order, plus about this for being one of a stack.
BLOCK_WORK = 500.0
# Arrows are left alone if together they cost less than this, or less than this share of the other blocks.
LEAST_WORK, LEAST_SHARE = 1e5, 0.1
# The multiplier of an arrow has rank 2. From this order on it is held as a factor.
FACTORED_ORDER = 100


def find_hubs(data: ProblemData) -> np.ndarray | None:
    """For each inequality the hub if it is an arrow, and otherwise -1. None if there is little to gain."""
    at, offsets, work = data.entries, data.offsets, data.sizes**3.0 + BLOCK_WORK

    def pays(hubs: np.ndarray) -> bool:
        return work[hubs >= 0].sum() >= max(LEAST_WORK, LEAST_SHARE * work[hubs < 0].sum())

    if work.sum() < LEAST_WORK:
        return None
    owner, is_off = np.repeat(np.arange(len(work)), data.sizes), at.row != at.column
    first = offsets[at.block[is_off]]
    degree = sum(np.bincount(first + index[is_off], minlength=len(owner)) for index in (at.row, at.column))
    touches_all = np.flatnonzero((2 * degree == np.bincount(owner, degree)[owner]) & (degree > 0))[::-1]
    hubs = np.full(len(work), -1)
    hubs[owner[touches_all]] = touches_all
    hubs[at.block[at.second != NO_VARIABLE]] = -1
    if not pays(hubs):
        return None

    on = at[~is_off & (hubs >= 0)[at.block]]
    diagonal = on.as_rows(offsets[on.block] + on.row, len(owner), data.n)
    leaves = np.flatnonzero((hubs[owner] >= 0) & (hubs[owner] != np.arange(len(owner))))
    are_neighbours = owner[leaves[1:]] == owner[leaves[:-1]]
    one, other = leaves[1:][are_neighbours], leaves[:-1][are_neighbours]
    hubs[owner[one[(diagonal[one] != diagonal[other]).nonzero()[0]]]] = -1
    return hubs if pays(hubs) else None


class Arrows(SameVariables):
    """The new cones follow the old. Each is (α/√2, β/√2, w), or plain where that needs no rounding."""

    def __init__(self, data: ProblemData, hubs: np.ndarray) -> None:
        at, is_arrow, self._data = data.entries, hubs >= 0, data
        self._hubs, orders, of_arrows = hubs[is_arrow], data.sizes[is_arrow], np.repeat(is_arrow, data.sizes)
        self.orders, self._kept_rows = orders, np.flatnonzero(~of_arrows)
        self._leaves = np.setdiff1d(np.flatnonzero(of_arrows), self._hubs, assume_unique=True)
        self._owner = np.repeat(np.arange(len(orders)), orders - 1)  # of each leaf
        self._first = first = np.cumsum(orders + 1) - orders - 1
        self._w = np.arange(len(self._leaves)) + 2 * (self._owner + 1)

        own, count = at.where(is_arrow[at.block]), len(self._w) + 2 * len(orders)
        place = np.zeros(len(of_arrows), np.int64)
        place[self._hubs], place[self._leaves] = first, self._w
        row = np.maximum(*(place[data.offsets[own.block] + index] for index in (own.row, own.column)))
        is_beta = (own.row == own.column) & (data.offsets[own.block] + own.row != hubs[own.block])
        row -= is_beta
        is_read = ~is_beta | (row == place[hubs[own.block]] + 1)  # the first leaf stands for all
        rows = own[is_read].as_rows(row[is_read], count, data.n)

        alpha, beta = rows[first], rows[first + 1]
        is_plain = np.diff(sp.csr_array((alpha + beta) * (alpha - beta)).indptr) == 0
        self._turn = _turn(first, is_plain, count, plain=0.5, rotated=ROOT_HALF)
        self._unturn = _turn(first, is_plain, count, plain=1.0, rotated=2**0.5)
        rows = sp.csr_array(self._turn @ rows)
        new = SecondOrderCones(rows[:, 1:], rows[:, 0].toarray(), orders + 1, ~is_plain)
        kept, number = at[~is_arrow[at.block]], np.cumsum(~is_arrow) - 1
        self.reduced = replace(
            data,
            sizes=data.sizes[~is_arrow],
            is_diagonal=data.is_diagonal[~is_arrow],
            entries=replace(kept, block=number[kept.block]),
            custom=tuple((int(number[k]), block) for k, block in data.custom),
            cones=data.cones.followed_by(new),
        )

    def _forward(self, given: Multipliers) -> Multipliers:
        W, y, places = given.matrices, np.zeros(self._turn.shape[0]), np.full(self._data.offsets[-1], -1)
        diagonal = W.diagonal()
        y[self._first] = diagonal[self._hubs]
        y[self._first + 1] = np.bincount(self._owner, diagonal[self._leaves])
        y[self._w] = 2 * W.at(self._hubs[self._owner], self._leaves)
        places[self._kept_rows] = np.arange(len(self._kept_rows))
        cones = ConeVectors(np.r_[given.cones.values, self._unturn @ y], self.reduced.cones.offsets)
        return replace(given, matrices=W.moved(places, self.reduced.sizes), cones=cones)

    def _back(self, found: Multipliers) -> Multipliers:
        """W = [[a, bu'], [bu, cuu']], where a, c and 2bu are the multipliers of α, β and w, and ‖u‖ = 1."""
        data, (old, new) = self._data, np.split(found.cones.values, [len(self._data.cones.h)])
        y, owner = self._turn @ new, self._owner
        a, c, halves = y[self._first], y[self._first + 1], y[self._w] / 2
        b = np.sqrt(np.bincount(owner, halves**2))
        u = np.divide(halves, b[owner], out=1.0 * (np.diff(owner, prepend=-1) > 0), where=b[owner] > 0)
        middle, lengths = np.c_[a, b, b, c].reshape(-1, 2, 2), np.bincount(owner)

        stacks, factors = [], list[Factored]()
        for length in np.unique(lengths):
            is_own = lengths == length
            rows = np.c_[self._hubs[is_own], self._leaves[is_own[owner]].reshape(-1, length)]
            Q = np.zeros((*rows.shape, 2))
            Q[:, 0, 0], Q[:, 1:, 1] = 1, u[is_own[owner]].reshape(-1, length)
            if length < FACTORED_ORDER:
                W = Q @ middle[is_own] @ Q.mT
                stacks.append((rows, (W + W.mT) / 2))
            else:
                values, vectors = np.linalg.eigh(middle[is_own])
                factors += map(Factored, rows, Q @ (vectors * np.sqrt(np.maximum(values, 0))[:, None, :]))
        matrices = found.matrices.moved(self._kept_rows, data.sizes)
        matrices = matrices.plus(BlockDiagonal.of_stacks(data.sizes, stacks, factors))
        return replace(found, matrices=matrices, cones=ConeVectors(old, data.cones.offsets))


def _turn(first: np.ndarray, is_plain: np.ndarray, count: int, plain: float, rotated: float) -> sp.csr_array:
    """The symmetric map from (α, β, w) to (plain·(α + β), plain·(α - β), w), or (rotated·α, rotated·β, w)."""
    diagonal, beside = np.ones(count), np.zeros(count - 1)
    diagonal[first], diagonal[first + 1] = (np.where(is_plain, sign * plain, rotated) for sign in (1, -1))
    beside[first] = plain * is_plain
    return sp.csr_array(sp.diags_array([beside, diagonal, beside], offsets=(-1, 0, 1)))
