"""A direct backend beside long second-order cones, whose dense term of low rank it never sees."""

from __future__ import annotations

from typing import cast

from pennon._lagrangian.hessian import HessianView
from pennon._linalg.arrays import Array
from pennon._linalg.woodbury import Woodbury
from pennon.protocols import Hessian, LinearSystem


class LowRankUpdate(LinearSystem):
    """Solves with S + YΣY' by Woodbury's identity, from a factor of S. Σ is diagonal, with entries ±1."""

    def __init__(self, system: LinearSystem) -> None:
        self._system = system

    def prepare(self, hessian: Hessian, shift: Array) -> bool:
        view = cast(HessianView, hessian)
        if not self._system.prepare(view.without_low_rank, shift):
            return False
        Y, signs = view.low_rank
        self._update = Woodbury.of(Y.mT, self._system.solve(Y, 0.0), signs)
        return self._update is not None

    def solve(self, rhs: Array, tolerance: float) -> Array:
        assert self._update is not None, "prepare must succeed first"
        return self._update.corrected(self._system.solve(rhs, tolerance))
