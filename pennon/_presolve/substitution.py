"""A row gives one of its unknowns, where that adds no entry to the problem.

That is so for an equality in one or two unknowns, for one that gives a cone's own unknown, and for the
inequality that limits an epigraph variable.
"""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from pennon._linalg.selection import clean_product, clean_sum, solved_for
from pennon._linalg.sparse import sums
from pennon._presolve.epigraphs import epigraph_pivots
from pennon._presolve.reduction import Reduction
from pennon._presolve.slacks import slack_pivots
from pennon._problem.affine import AffineCones, homogeneous
from pennon._problem.data import Entries, ProblemData
from pennon._problem.multipliers import Multipliers
from pennon._problem.packing import Packing
from pennon._problem.progress import Solution

# The pivot is at least this share of the other entry in its row, so that no error is magnified much.
LEAST_PIVOT = 0.1

C = TypeVar("C", bound=AffineCones)


class Substitution(Reduction):
    """Merged row rows[k], as an equality, gives the unknown columns[k], which none of the others has.

    Then x = Tz + origin, where z has the other unknowns.
    """

    def __init__(self, data: ProblemData, rows: np.ndarray, columns: np.ndarray) -> None:
        self._rows, self._columns, self._pivots = rows, columns, data.B[rows, columns]
        self._kept = np.delete(np.arange(data.n), columns)
        self._stated = np.delete(np.arange(data.B.shape[0]), rows)
        self._T = T = solved_for(data.B[rows], columns, self._pivots)
        free = np.full(len(self._kept), np.inf)
        self.reduced = replace(
            data,
            H=clean_product(T.T @ data.H, T) if data.H.nnz else sp.csr_array((len(free),) * 2),
            lower=-free,
            upper=free,
            B=clean_product(data.B[self._stated], T),
            cones=_times(data.cones, T),
            nonsymmetric=_times(data.nonsymmetric, T),
        )
        self._take_vectors(data)

    @staticmethod
    def find(data: ProblemData, least_share: float) -> Substitution | None:
        """One that removes over this share of the unknowns, but not all."""
        n, equalities = data.n, data.n_equalities
        used = np.concatenate(
            [data.B.indices, data.cones.G.indices, data.nonsymmetric.G.indices, data.entries.variable]
        )
        counts = np.bincount(used + 1, minlength=n + 1)[1:]
        for count, find in (
            (min(equalities, len(data.nonsymmetric.h)), slack_pivots),
            (equalities, _tie_pivots),
            (data.B.shape[0] - equalities, epigraph_pivots),
        ):
            if count > least_share * n:
                rows, columns = (found[: n - 1] for found in find(data, counts))
                if len(rows) > least_share * n:
                    return Substitution(data, rows, columns)
        return None

    def moved(self, data: ProblemData) -> Substitution | None:
        if data.c[self._columns[self._rows >= data.n_equalities]].any():
            return None
        other = copy.copy(self)
        other._take_vectors(data)
        return other

    def forward(self, solution: Solution) -> Solution:
        x, W = solution.x, solution.multipliers
        W = W and replace(W, bounds=W.bounds[self._kept], rows=W.rows[self._stated])
        return Solution(None if x is None else x[self._kept], W)

    def back(self, solution: Solution) -> Solution:
        x, W = solution.x, solution.multipliers
        if x is not None:
            x = self._T @ x + (0.0 if solution.is_certificate else self._origin)
        return replace(
            solution, x=x, multipliers=W and self._restored(W, None if solution.is_certificate else x)
        )

    def _take_vectors(self, data: ProblemData) -> None:
        self._data = data
        self._origin = origin = sums(self._columns, data.row_lower[self._rows] / self._pivots, data.n)
        slope, lower = data.c + data.H @ origin, clean_sum(data.row_lower, data.B, -origin)[self._stated]
        self.reduced = replace(
            self.reduced,
            c=clean_sum(np.zeros(len(self._kept)), self._T.T, slope),
            constant=data.objective(origin),
            row_lower=lower,
            row_upper=np.where(np.isinf(data.row_upper[self._stated]), np.inf, lower),
            entries=self._entries(data) if len(data.entries) else data.entries,
            cones=_shifted(self.reduced.cones, data.cones, origin),
            nonsymmetric=_shifted(self.reduced.nonsymmetric, data.nonsymmetric, origin),
        )

    def _entries(self, data: ProblemData) -> Entries:
        packing, first = Packing(data.sizes), np.append(1.0, self._origin)
        positions, slot = packing.used(data.entries)
        rest = self._T.data, self._T.indices, np.append(0, self._T.indptr)
        T = homogeneous(sp.csr_array(rest, (1 + data.n, len(self._kept))), first, len(self._kept))
        return packing.entries(
            clean_product(data.entries.as_rows(slot, len(positions), data.n), T), positions
        )

    def _restored(self, found: Multipliers, x: np.ndarray | None) -> Multipliers:
        """Each pivot's row takes what stationarity lacks in its column."""
        data, y = self._data, sums(self._stated, found.signed_rows(None), self._data.B.shape[0])
        lacking = -y @ data.B - found.cones.values @ data.cones.matrix(data.n)
        lacking -= found.nonsymmetric @ data.nonsymmetric.matrix(data.n) if len(data.nonsymmetric) else 0.0
        if len(at := data.entries[np.isin(data.entries.variable, self._columns, kind="table")]):
            W = found.matrices.at(*(data.offsets[at.block] + index for index in (at.row, at.column)))
            lacking -= sums(at.variable, W * at.value * np.where(at.row == at.column, 1, 2), data.n)
        if x is not None:
            lacking += (-1 if data.maximize else 1) * (data.c + data.H @ x)
        y[self._rows] = lacking[self._columns] / self._pivots
        return replace(found, bounds=np.zeros((data.n, 2)), rows=data.by_side(y))


def _times(cones: C, T: sp.csr_array) -> C:
    return replace(cones, G=clean_product(cones.matrix(T.shape[0]), T)) if len(cones) else cones


def _shifted(new: C, old: C, origin: np.ndarray) -> C:
    return replace(new, h=old.about(origin).h) if len(old) else new


def _tie_pivots(data: ProblemData, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of a diagonal submatrix of the short equalities."""
    equalities = data.B[: data.n_equalities]
    lengths = np.diff(equalities.indptr)
    rows = np.flatnonzero((lengths == 1) | (lengths == 2))
    ends = np.stack([equalities.indptr[rows], equalities.indptr[rows + 1] - 1])
    columns, sizes = equalities.indices[ends], abs(equalities.data[ends])

    # The less shared unknown goes. Ties are drawn by lot, since an order along a chain leaves one pivot.
    rank = counts + np.random.default_rng(0).random(len(counts))
    takes_last = np.argmin(np.where(sizes < LEAST_PIVOT * sizes[::-1], np.inf, rank[columns]), axis=0)
    own, other = np.where(takes_last, columns[::-1], columns)
    by_length = np.argsort(lengths[rows], kind="stable")
    chosen = by_length[np.unique(own[by_length], return_index=True)[1]]

    # An unknown that one pivot's row needs cannot go in the same round, so the more shared of the two stays.
    is_going = np.zeros(len(counts), bool)
    is_going[own[chosen]] = True
    one, another = own[chosen], other[chosen]
    meets = is_going[another] & (one != another)
    is_going[np.where(rank[one] > rank[another], one, another)[meets]] = False
    return rows[chosen[is_going[one]]], one[is_going[one]]
