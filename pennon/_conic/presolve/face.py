"""A semidefinite matrix with a zero on its diagonal is zero on that whole line.

Such a program has no interior, so its multipliers run away. Stating the line as equalities is the partial
facial reduction of Permenter and Parrilo (2018), with diagonal matrices.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh

from pennon._conic.program import ConicProgram, Packing
from pennon._conic.vectors import Vectors
from pennon._conic.zeros import Forcing

# The multiplier on a zero line may have no finite value. It is found for a change of this share in the rest.
NUDGE = 1e-10


class Face:
    """The new equalities follow the old: first the scalar inequalities that are zero, then the zero lines."""

    def __init__(self, program: ConicProgram, forcing: Forcing) -> None:
        self._cones, self._packing = cones, packing = program.cones, Packing(program.cones.semidefinite)
        self._forcing, G = forcing, sp.csr_array(program.G)
        is_scalar_zero, self._is_line_zero = np.split(forcing.is_zero, [cones.nonnegative])
        first_line = np.cumsum(packing.orders) - packing.orders
        is_moved = forcing.vanish(np.arange(G.shape[0]))
        is_moved[: cones.zero] = True
        equalities = np.flatnonzero(is_moved & (np.diff(G.indptr) > 0))
        self._rows = np.r_[equalities, np.flatnonzero(~is_moved)]
        dropped = np.flatnonzero(is_moved & (np.diff(G.indptr) == 0))
        self._needs_no_constant = np.r_[forcing.rows, forcing.limits[forcing.is_zero], dropped]
        orders = packing.orders - np.add.reduceat(self._is_line_zero.astype(np.int64), first_line)
        smaller = replace(
            cones,
            zero=len(equalities),
            nonnegative=int((~is_scalar_zero).sum()),
            semidefinite=orders[orders > 0],
        )
        self.reduced = replace(program, G=G[self._rows], cones=smaller)

    @staticmethod
    def find(program: ConicProgram) -> Face | None:
        if not len(program.cones.semidefinite):
            return None
        forcing = Forcing(sp.csr_array(program.G), program.cones)
        return Face(program, forcing) if forcing.is_zero.any() else None

    def moved(self, vectors: Vectors) -> tuple[Face, Vectors] | None:
        if vectors.g[self._needs_no_constant].any():
            return None
        return self, vectors._replace(g=vectors.g[self._rows])

    def point(self, x: np.ndarray, is_ray: bool) -> np.ndarray:
        return x

    def multiplier(self, y: np.ndarray, x: np.ndarray | None) -> np.ndarray:
        """The equalities' multipliers have any sign. Raising the diagonal brings them into the cones."""
        cones, packing, given = self._cones, self._packing, y
        y = np.zeros(cones.first_matrix_row + packing.size)
        y[self._rows] = given
        needs = [np.maximum(-y[cones.zero : cones.scalar_rows], 0)]
        for k, is_zero in enumerate(np.split(self._is_line_zero, np.cumsum(packing.orders)[:-1])):
            needs.append(self._raised(y, k, is_zero) if is_zero.any() else np.zeros(len(is_zero)))
        need, forcing = np.concatenate(needs), self._forcing

        # An empty row takes its need for nothing. Any other is paid for by a row that forces it.
        amounts, weights = np.zeros(len(forcing.rows)), forcing.weights.tocoo()
        np.maximum.at(amounts, weights.row, need[weights.col] / weights.data)
        y[forcing.limits] += np.maximum(need, amounts @ forcing.weights)
        y[forcing.rows] += forcing.signs * amounts
        return y

    def _raised(self, y: np.ndarray, k: int, is_zero: np.ndarray) -> np.ndarray:
        """What the diagonal of matrix k must gain on its zero lines for a Schur complement to be definite."""
        cones, lines, need = self._cones, np.arange(len(is_zero)), np.zeros(len(is_zero))
        W = y[cones.first_matrix_row + self._packing.position(k, lines[:, None], lines)]
        W *= np.where(lines[:, None] == lines, 1.0, cones.weight / 2)
        if not (np.isfinite(W).all() and W.any()):
            return need
        # A later step may have raised some lines far above the others, so each is taken in its own units.
        diagonal = W.diagonal()[~is_zero]
        scale = np.maximum(diagonal, diagonal.min(where=diagonal > 0, initial=abs(W).max())) ** -0.5
        values, vectors = eigh(scale[:, None] * W[~is_zero][:, ~is_zero] * scale)
        across = W[is_zero][:, ~is_zero] * scale @ vectors
        lacking = across / np.maximum(values, NUDGE) @ across.T - W[is_zero][:, is_zero]
        need[is_zero] = 2 * abs(lacking).sum(axis=1)
        return need
