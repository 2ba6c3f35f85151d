"""Solves with H + G'G/δ for any active rows G, by Woodbury's identity from a factor for nearly those."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pennon._lagrangian.function import Lagrangian, Parameters
from pennon._lagrangian.hessian import HessianView
from pennon._lagrangian.model import Model
from pennon._lagrangian.structure import HessianStructure
from pennon._lagrangian.vector import ConeVector
from pennon._linalg.sameness import is_same
from pennon._runtime.meter import Meter
from pennon.protocols import LinearSystem

# δ. An update of the multipliers leaves about this share of the error, and rounding leaves 1e-16/δ.
PENALTY = 1e-6
# The first shift of the diagonal outweighs that rounding, and slows no direction that has any curvature.
# Where there is none, taking out a row cancels all but δ times the shift, and that needs the second.
SHIFT, STIFF_SHIFT = 1e-8, 1e-4
# A row that differs from the factor's costs a solve and a dense column. So many cost about a new factor.
MOST_COLUMNS = 40


class ActiveFactor:
    """The factor is the backend's. `count` says how many have been made."""

    def __init__(self, model: Model, system: LinearSystem) -> None:
        self._system, self._H, self.G, self.adjoint = system, model.H, model.rows, sp.csr_array(model.rows.T)
        self.shift, self.count = SHIFT, 0
        self._is_factored: np.ndarray | None = None
        self._columns: dict[int, np.ndarray] = {}  # K⁻¹g, for each row g that has differed from the factor
        self._rows = np.zeros(0, np.int64)  # those that differ now

    def serves(self, model: Model, system: LinearSystem) -> bool:
        return system is self._system and is_same((self._H, self.G), (model.H, model.rows))

    def stiffen(self) -> None:
        if self.shift < STIFF_SHIFT:
            self.shift, self._is_factored = STIFF_SHIFT, None

    def hold(self, is_active: np.ndarray, structure: HessianStructure, meter: Meter) -> bool:
        """Get ready for these rows, and say whether that has succeeded."""
        return self._updated(is_active) or self._factored(is_active, structure, meter)

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        solution = self._system.solve(rhs, 0.0)
        if not len(self._rows):
            return solution
        return solution - (self._inverse @ (self.G @ solution)[self._rows]) @ self._Z

    def _updated(self, is_active: np.ndarray) -> bool:
        if self._is_factored is None:
            return False
        if is_same(rows := np.flatnonzero(is_active != self._is_factored), self._rows):
            return True
        new = [row for row in rows.tolist() if row not in self._columns]
        if len(self._columns) + len(new) > MOST_COLUMNS:
            return False
        if new:
            self._columns.update(zip(new, self._system.solve(self._dense_rows(new).T, 0.0).T, strict=True))
        self._rows = self._rows[:0]  # until the update is ready
        if len(rows):
            self._Z = np.array([self._columns[row] for row in rows.tolist()])
            small = np.diag(np.where(is_active[rows], PENALTY, -PENALTY)) + (self.G @ self._Z.T)[rows]
            try:
                self._inverse, self._rows = np.linalg.inv(small), rows
            except np.linalg.LinAlgError:
                return False
        return True

    def _dense_rows(self, rows: list[int]) -> np.ndarray:
        G, dense = self.G, np.zeros((len(rows), self.G.shape[1]))
        for line, row in zip(dense, rows, strict=True):
            span = slice(G.indptr[row], G.indptr[row + 1])
            line[G.indices[span]] = G.data[span]
        return dense

    def _factored(self, is_active: np.ndarray, structure: HessianStructure, meter: Meter) -> bool:
        """Where A = 0 and p = δ, the weight of a row in the Hessian is 2M/δ."""
        model, self._is_factored, self.count = structure.model, None, self.count + 1
        M, p = by_cone(model, is_active / 2), Parameters(PENALTY, PENALTY, PENALTY)
        point = Lagrangian(model, M, p, meter).at(np.zeros(model.n), 0.0 * M)
        assert point is not None
        with meter.timing("factorization"):
            if not self._system.prepare(HessianView(structure, point, M, M), np.full(model.n, self.shift)):
                return False
        self._is_factored, self._columns, self._rows = is_active, {}, self._rows[:0]
        return True


def by_cone(model: Model, y: np.ndarray) -> ConeVector:
    """From one number for each row."""
    return ConeVector(np.split(y, np.cumsum([cone.rows.shape[0] for cone in model.cones])[:-1]))
