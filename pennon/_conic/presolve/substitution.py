"""A row gives one of its unknowns, where that adds no entry to the program.

That is so for an equality in one or two unknowns, and for the inequality that limits an epigraph variable.
"""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pennon._conic.presolve.epigraphs import epigraph_pivots
from pennon._conic.program import ConicProgram, clean_product, selection
from pennon._conic.vectors import Vectors, clean_sum
from pennon._linalg.sparse import sums

# The pivot is at least this share of the other entry in its row, so that no error is magnified much.
LEAST_PIVOT = 0.1


class Substitution:
    """Scalar row rows[k], as an equality, gives the unknown columns[k], which none of the others has."""

    def __init__(self, program: ConicProgram, rows: np.ndarray, columns: np.ndarray) -> None:
        self._program, self._rows, self._columns = program, rows, columns
        self._G = G = sp.csr_array(program.G)
        self._pivots, size, cones = G[rows, 1 + columns], G.shape[1], program.cones
        kept = selection(np.delete(np.arange(size), 1 + columns), size).T
        solved = sp.diags_array(-1 / self._pivots) @ G[rows] @ kept
        self._T = T = sp.csr_array(kept + selection(1 + columns, size).T @ solved)  # (1, x) = T(1, new x)
        self._origin = (T @ np.eye(1, T.shape[1])[0])[1:]

        whole = clean_product(G, T)
        is_stated = np.r_[np.diff(whole.indptr[: cones.zero + 1]) > 0, np.ones(cones.nonnegative, bool)]
        is_stated[rows] = False
        self._stated, zero = np.flatnonzero(is_stated), int(is_stated[: cones.zero].sum())
        objective = clean_product(sp.csr_array(np.r_[program.constant, program.c][None]), T).toarray()[0]
        H = None
        if program.H is not None:  # half of (1, new x)' curved (1, new x)
            curved = sp.csr_array(T[1:].T @ program.H @ T[1:])
            first = curved[[0]].toarray()[0]
            H, objective = curved[1:, 1:], objective + np.r_[first[0] / 2, first[1:]]
        self.reduced = replace(
            program,
            c=objective[1:],
            constant=objective[0],
            H=H,
            G=sp.vstack([whole[self._stated], whole[cones.scalar_rows :]], "csr"),
            cones=replace(cones, zero=zero, nonnegative=len(self._stated) - zero),
        )

    @staticmethod
    def find(program: ConicProgram, least_share: float) -> Substitution | None:
        """One that removes over this share of the unknowns, but not all."""
        n, cones = len(program.c), program.cones
        for count, find in ((cones.zero, _tie_pivots), (cones.nonnegative, epigraph_pivots)):
            if count > least_share * n:
                rows, columns = (found[: n - 1] for found in find(program))
                if len(rows) > least_share * n:
                    return Substitution(program, rows, columns)
        return None

    def moved(self, vectors: Vectors) -> tuple[Substitution, Vectors] | None:
        program, (c, g, constant), origin = self._program, vectors, np.zeros(len(self._origin))
        origin[self._columns] = -g[self._rows] / self._pivots
        g = clean_sum(g, self._G, np.append(0.0, origin))
        left_out = np.delete(g[: program.cones.scalar_rows], self._stated)
        if left_out.any() or c[self._columns[self._rows >= program.cones.zero]].any():
            return None
        other, slope = copy.copy(self), c if program.H is None else c + program.H @ origin
        other._program, other._origin = replace(program, c=c), origin
        return other, Vectors(
            clean_sum(np.zeros(self._T.shape[1]), self._T.T, np.append(0.0, slope))[1:],
            np.concatenate([g[self._stated], g[program.cones.scalar_rows :]]),
            constant + origin @ (c + slope) / 2,
        )

    def point(self, x: np.ndarray, is_ray: bool) -> np.ndarray:
        return (self._T @ np.append(0.0, x))[1:] + (0.0 if is_ray else self._origin)

    def multiplier(self, y: np.ndarray, x: np.ndarray | None) -> np.ndarray:
        """Each pivot's row takes what stationarity lacks in its column."""
        program, stated = self._program, len(self._stated)
        y = np.concatenate([sums(self._stated, y[:stated], program.cones.scalar_rows), y[stated:]])
        lacking = -(y @ self._G)[1:]
        if x is not None:
            gradient = program.c if program.H is None else program.c + program.H @ x
            lacking += -gradient if program.maximize else gradient
        y[self._rows] = lacking[self._columns] / self._pivots
        return y


def _tie_pivots(program: ConicProgram) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of a diagonal submatrix of the short equalities."""
    G = sp.csr_array(program.G)
    equalities, counts = G[: program.cones.zero][:, 1:], np.bincount(G.indices, minlength=G.shape[1])[1:]
    equalities.eliminate_zeros()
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
