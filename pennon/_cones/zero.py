"""Equalities Gx - h = 0. The cone is a point, so the multipliers are free."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pennon._cones.cone import Group, Restrictions, Term
from pennon._cones.rows import Positive, RowCone, RowTerm
from pennon._linalg.arrays import Array


class Zero(RowCone):
    group, degree = Group.EQUALITY, 0

    def term(self, x: Array, A: Array, U: Array, p: float, mu: float, is_barrier: bool) -> Term:
        return Quadratic(self, x, A, U, p)

    def identity(self, multiple: Array | float = 1.0) -> Array:
        return self.arrays.zeros(self.rows.shape[0])

    def trace(self, W: Array) -> float:
        return 0.0

    def interior(self, W: Array) -> Positive:
        return Positive(self.arrays, None)

    def project(self, W: Array) -> Array:
        return W

    def violation(self, A: Array) -> float:
        return self.arrays.largest(abs(A))

    def natural_multipliers(self, x: Array, slopes: np.ndarray) -> np.ndarray:
        return np.zeros(self.rows.shape[0])

    def restricted(self, U: Array, W: Array, restrictions: Restrictions) -> Array:
        return W

    def tight(self, A: Array, least: float) -> Callable[[Array], Array]:
        return lambda S: S


class Quadratic(RowTerm):
    """-u'g + ‖g‖²/(2p). V is linear in x, so a Newton step misses nothing of it."""

    def __init__(self, cone: Zero, x: Array, g: Array, U: Array, p: float) -> None:
        super().__init__(cone, x, g, U, p)
        self.T = 0 * g
        self.V = self.V0 = U - g / p

    def value(self) -> float:
        return -self.arrays.inner(self.g, self.U + self.V) / 2

    def _weights(self, M: Array) -> Array:
        return self.T + 1 / self.p

    def first_estimate(self) -> Array:
        return self.U  # p is tiny, so V is far off until the first step has met the equalities

    def second_order(self, v: Array, W: Array, M: Array) -> Array:
        return self.T
