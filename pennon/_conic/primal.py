"""A conic program as a Problem in the same unknowns."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
import scipy.sparse as sp

from pennon._conic.program import ConicProgram, Packing, rows_of
from pennon._conic.vectors import Vectors
from pennon._problem.data import NO_VARIABLE, Entries
from pennon._problem.problem import Problem, with_constants, with_vectors
from pennon._problem.result import Certificate, Result


class PrimalForm:
    """The linear constraints of `problem` are the scalar rows, less those that `find_bounds` makes bounds."""

    def __init__(self, program: ConicProgram, *, find_bounds: bool = True) -> None:
        cones, G, n = program.cones, sp.coo_array(program.G), len(program.c)
        self._cones, self._packing = cones, Packing(cones.semidefinite)

        scalars = sp.csr_array(rows_of(G, 0, cones.scalar_rows))
        scalars.eliminate_zeros()
        B, lower = scalars[:, 1 : 1 + n], -scalars[:, 0].toarray()
        is_equality = np.arange(cones.scalar_rows) < cones.zero
        self._B, self._may_be_bound = B, ~is_equality & find_bounds
        self._bounds = _Bounds(B, lower, self._may_be_bound)
        self._is_row = keep = ~self._bounds.is_bound

        self.problem = Problem(
            program.c,
            program.H,
            bounds=(self._bounds.lower, self._bounds.upper),
            constant=program.constant,
            maximize=program.maximize,
        )
        self.problem.add_linear(B[keep], lower[keep], np.where(is_equality, lower, np.inf)[keep])
        if len(cones.second_order):
            rows = sp.csr_array(rows_of(G, cones.scalar_rows, cones.first_matrix_row))
            self.problem.add_second_order_cones(rows[:, 1 : 1 + n], rows[:, 0].toarray(), cones.second_order)
        self._add_matrices(rows_of(G, cones.first_matrix_row, G.shape[0]), program.products)

    def moved(self, vectors: Vectors) -> PrimalForm | None:
        cones, keep, other = self._cones, self._is_row, copy.copy(self)
        scalars, h, packed = np.split(vectors.g, [cones.scalar_rows, cones.first_matrix_row])
        other._bounds = bounds = _Bounds(self._B, -scalars, self._may_be_bound)
        if (bounds.is_bound == keep).any():
            return None
        upper = np.where(np.arange(cones.scalar_rows) < cones.zero, -scalars, np.inf)
        block, row, column = self._packing.entry(places := np.flatnonzero(packed))
        none = np.full(len(places), NO_VARIABLE)
        value = -packed[places] / np.where(row == column, 1.0, cones.weight)
        problem = with_vectors(
            self.problem, vectors.c, (bounds.lower, bounds.upper), (-scalars[keep], upper[keep])
        )
        other.problem = with_constants(
            problem, vectors.constant, h, Entries(block, none, none, row, column, value)
        )
        return other

    def multiplier(self, source: Result | Certificate) -> np.ndarray:
        """The program's y, from the multipliers of a solution or of a proof of infeasibility."""
        cones, y = self._cones, np.zeros(self._cones.first_matrix_row + self._packing.size)
        y[: cones.scalar_rows] = self._bounds.row_multipliers(source.bound_multipliers)
        y[np.flatnonzero(self._is_row)] = source.linear_multipliers
        vectors: Any = source.cone_multipliers
        y[cones.scalar_rows : cones.first_matrix_row] = vectors.values
        matrices: Any = source.matrix_multipliers
        if len(matrices):
            self._packing.pack(matrices, 2 / cones.weight, y[cones.first_matrix_row :])
        return y

    def _add_matrices(self, G: sp.coo_array, products: np.ndarray) -> None:
        n, (block, row, column) = self.problem.n_variables, self._packing.entry(G.row)
        value = G.data / np.where(row == column, 1.0, self._cones.weight)
        self.problem.add_matrix_inequalities(
            self._packing.orders,
            block=block,
            variable=np.r_[NO_VARIABLE, np.arange(n), products[:, 0]][G.col],
            second_variable=np.r_[np.full(1 + n, NO_VARIABLE), products[:, 1]][G.col],
            row=row,
            column=column,
            value=np.where(G.col == 0, -value, value),
        )


class _Bounds:
    """Among the allowed rows of Bx >= side, the tightest that limits each unknown from below and above."""

    def __init__(self, B: sp.csr_array, side: np.ndarray, is_allowed: np.ndarray) -> None:
        row = np.flatnonzero(is_allowed & (np.diff(B.indptr) == 1))
        variable, factor = B.indices[B.indptr[row]], B.data[B.indptr[row]]
        slot = 2 * variable.astype(np.int64) + (factor < 0)
        level = side[row] / abs(factor)  # x >= level, or -x >= level
        order = np.lexsort((-level, slot))
        tightest = order[np.unique(slot[order], return_index=True)[1]]

        levels = np.full((B.shape[1], 2), -np.inf)
        levels.flat[slot[tightest]] = level[tightest]
        # Contradictory bounds stay rows: their proof needs two multipliers, and a variable has only one.
        is_contradictory = levels[:, 0] > -levels[:, 1]
        levels[is_contradictory] = -np.inf
        chosen = tightest[~is_contradictory[variable[tightest]]]

        self.lower, self.upper = levels[:, 0], -levels[:, 1]
        self._row, self._variable, self._factor = row[chosen], variable[chosen], factor[chosen]
        self.is_bound = np.zeros(B.shape[0], bool)
        self.is_bound[self._row] = True

    def row_multipliers(self, bound_multipliers: np.ndarray) -> np.ndarray:
        y = np.zeros(len(self.is_bound))
        y[self._row] = np.maximum(bound_multipliers[self._variable] / self._factor, 0)
        return y
