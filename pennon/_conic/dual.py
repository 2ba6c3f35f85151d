"""The dual of a conic program, with as many multipliers eliminated as the data allows.

The dual of minimising c'x + x'Hx/2 with g + Fx in the cones is

    maximise -g'y - w'Hw/2   with   F'y - Hw = c   and y in the dual cones,

where w has an entry for each unknown that H involves. The entries of a matrix variable each fill one row
of a cone. Such a row is a pivot: the unknown's equation gives that entry of y in terms of the others.
What remains is one unknown per other row, and one equality per free variable.
"""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from pennon._conic.program import ConicProgram, clean_product, selection
from pennon._conic.vectors import Vectors, clean_sum


class Dual:
    """`program` is the dual of a minimisation. Its point gives the original y, and its multiplier x."""

    def __init__(self, primal: ConicProgram, basis: sp.csr_array) -> None:
        """y is sought in the span of `basis`."""
        self._primal, self._basis = primal, basis
        n, G = len(primal.c), sp.csr_array(basis.T @ primal.G)
        self._g, self._F = G[:, 0].toarray(), G[:, 1:]
        self._H = sp.csr_array((n, n) if primal.H is None else primal.H)
        self._curved = np.flatnonzero(np.diff(self._H.indptr))
        n_equalities = self._basis[: primal.cones.zero].indices.max(initial=-1) + 1
        self._rows, self._columns, self._pivots = _pivots(self._F, n_equalities)
        self._origin = self._origin_for(primal.c)
        self._free = np.delete(np.arange(n), self._columns)
        self.n_unknowns = len(self._g) + len(self._curved) - len(self._rows)

    @cached_property
    def program(self) -> ConicProgram:
        primal, (equalities, _) = self._primal, self._equalities
        y, w = self._solved[: len(self._g)], self._solved[len(self._g) :, 1:]
        objective = -(y.T @ self._g)
        return ConicProgram(
            c=objective[1:],
            H=-(w.T @ self._H[self._curved][:, self._curved] @ w),
            constant=objective[0] + primal.constant,
            maximize=True,
            G=sp.vstack([equalities, self._basis[primal.cones.zero :] @ y]),
            cones=replace(primal.cones, zero=equalities.shape[0], weight=2 / primal.cones.weight),
        )

    def moved(self, vectors: Vectors) -> tuple[Dual, Vectors] | None:
        """With the vectors of its `program`. A row that the basis ties or leaves out must stay as it was."""
        rows, constants = self._premise
        if (vectors.g[rows] != constants).any():
            return None
        other, (_, is_stated) = copy.copy(self), self._equalities
        other._g, other._origin = self._basis.T @ vectors.g, self._origin_for(vectors.c)
        free = clean_sum(vectors.c, self._F.T, -other._origin)[self._free]
        if free[~is_stated].any():
            return None
        g = np.concatenate([free[is_stated], (self._basis @ other._origin)[self._primal.cones.zero :]])
        c = -(np.append(other._g, np.zeros(len(self._curved))) @ self._solved)[1:]
        return other, Vectors(c, g, vectors.constant - other._g @ other._origin)

    def _origin_for(self, c: np.ndarray) -> np.ndarray:
        """y where the dual's unknowns are zero."""
        y = np.zeros(len(self._g))
        y[self._rows] = c[self._columns] / self._pivots
        return y

    def multiplier(self, point: np.ndarray, *, is_ray: bool = False) -> np.ndarray:
        """The original y, from a point or a direction of the dual."""
        z = np.r_[0.0, point]
        if is_ray:  # it has Hw = 0, but for rounding that would spoil y
            z[len(z) - len(self._curved) :] = 0
        return self._basis @ ((self._solved @ z)[: len(self._g)] + (0.0 if is_ray else self._origin))

    def point(self, multiplier: np.ndarray, *, is_ray: bool = False) -> np.ndarray:
        """The original x or a direction, from the dual's multiplier: the free variables, then g + Fx."""
        _, is_stated = self._equalities
        free, in_cones = np.split(multiplier, [is_stated.sum()])
        slack = self._basis[self._primal.cones.zero :].T @ in_cones - (0.0 if is_ray else self._g)
        x = np.zeros(len(self._primal.c))
        x[self._free[is_stated]] = free
        x[self._columns] = (slack - self._F @ x)[self._rows] / self._pivots

        # The model does not determine the other free variables, such as the skew part of a matrix that
        # was not declared symmetric. The least norm makes that part zero.
        if (idle := self._free[~is_stated]).size:
            K = sp.diags_array(1 / self._pivots) @ self._F[self._rows][:, idle]
            x[idle] = spsolve(sp.csc_array(sp.eye_array(len(idle)) + K.T @ K), K.T @ x[self._columns])
            x[self._columns] -= K @ x[idle]
        return x

    @cached_property
    def _premise(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows that have no multiplier of their own, and their constants."""
        basis, G = self._basis, self._primal.G
        rows = np.flatnonzero(abs(basis) @ (abs(basis).sum(axis=0) == 1) == 0)
        return rows, (G @ np.eye(1, G.shape[1])[0])[rows]

    @cached_property
    def _equations(self) -> sp.csr_array:
        """c - F'y + Hw, as a matrix that acts on (1, y, w)."""
        return sp.hstack([sp.csr_array(self._primal.c[:, None]), -self._F.T, self._H[:, self._curved]], "csr")

    @cached_property
    def _solved(self) -> sp.csr_array:
        """(y, w), as a matrix that acts on 1 and the dual's unknowns."""
        size = self._equations.shape[1]
        kept = selection(np.delete(np.arange(size), 1 + self._rows), size).T
        eliminated = sp.diags_array(1 / self._pivots) @ self._equations[self._columns] @ kept
        return sp.csr_array(kept + selection(1 + self._rows, size).T @ eliminated)[1:]

    @cached_property
    def _equalities(self) -> tuple[sp.csr_array, np.ndarray]:
        """The equations of the free variables, without those that read 0 = 0, and which these are."""
        equations = self._equations[self._free]
        solved = sp.vstack([selection(np.array([0]), 1 + self.n_unknowns), self._solved], "csr")
        sums = clean_product(equations, solved)
        is_stated = np.diff(sums.indptr) > 0
        return sums[is_stated], is_stated


def least_size(primal: ConicProgram, basis: sp.csr_array) -> int:
    """Of the dual after presolve. The equation of each x takes at most one y or w with it."""
    curved = 0 if primal.H is None else np.count_nonzero(np.diff(sp.csr_array(primal.H).indptr))
    return basis.shape[1] + curved - len(primal.c)


def _pivots(F: sp.csr_array, first_row: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows, columns and values of a large diagonal submatrix, from `first_row` on."""
    entries = sp.coo_array(F[first_row:])
    row, column, value = entries.row + first_row, entries.col, entries.data
    in_row, in_column = np.bincount(row)[row], np.bincount(column)[column]

    # Each row asks for its least shared column, and each column takes the shortest row that asks.
    # Ties go to the later row, which makes matrices pivots and leaves scalar rows as simple bounds.
    asked = _first_of_each(row, np.lexsort((-abs(value), in_column)))
    chosen = _first_of_each(column, asked[np.lexsort((-row[asked], in_row[asked]))])

    # Where one pivot's row meets another's column, the one with more such meetings gives way.
    of_row, of_column = np.full(F.shape[0], -1), np.full(F.shape[1], -1)
    of_row[row[chosen]] = of_column[column[chosen]] = np.arange(len(chosen))
    pairs = np.stack([of_row[row], of_column[column]])
    one, other = pairs = pairs[:, (pairs >= 0).all(axis=0) & (pairs[0] != pairs[1])]
    meetings = np.bincount(pairs.ravel(), minlength=len(chosen))
    # An epigraph variable in two rows gives way for nothing: presolve turns its equation into two bounds.
    meetings[(in_column[chosen] <= 2) & (in_row[chosen] > 1)] = len(row)
    chosen = np.delete(chosen, np.where(meetings[one] >= meetings[other], one, other))
    return row[chosen], column[chosen], value[chosen]


def _first_of_each(key: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    return candidates[np.unique(key[candidates], return_index=True)[1]]
