"""The `cg` backend."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

from pennon._linalg.arrays import Array, arrays_like
from pennon._linalg.cg import Conjugates
from pennon._runtime import registry
from pennon.protocols import Hessian, LinearSystem, NegativeCurvature, Preconditioner
from pennon_backends.preconditioners import KeptFactor

# A run in single precision is kept if the true residual is within this factor of the one asked for.
ROUGH_SLACK = 3.0
# Single precision cannot reach relative residuals below this.
ROUGH_LIMIT = 1e-4
# One step is blind to flat directions, such as those of nearly dependent data. It must be this exact to do.
EXACT = 1e-14
# A system that has taken so many steps calls for a factor as preconditioner, if that fits in so many bytes.
HOPELESS_STEPS, SMALL_BYTES = 500, 1e8


class ConjugateGradients(LinearSystem):
    """Preconditioned conjugate gradients. The Hessian is never stored, unless for a small factor.

    Products run in single precision until a check in double precision shows that this no longer works.
    """

    is_direct, blas_pool = False, None

    def __init__(self, structure: Any) -> None:
        chosen = structure.options["preconditioner"] or "lowrank"
        self._preconditioner: Preconditioner = registry.build(chosen, registry.PRECONDITIONER, structure)
        self._limit, self._checkpoint = structure.options["cg_iteration_limit"], structure.checkpoint
        self._is_rough, self._structure = True, structure
        # The automatic choice has a direct backend in reserve instead.
        self._may_factor = bool(structure.options["backend"]) and not structure.options["preconditioner"]

    def prepare(self, hessian: Hessian, shift: Array) -> bool:
        self._hessian, self._shift, self._arrays = hessian, shift, arrays_like(shift)
        if not float(self._arrays.xp.min(hessian.diagonal() + shift)) > 0:
            return False
        self._preconditioner.prepare(hessian, shift)
        return True

    def solve(self, rhs: Array, tolerance: float) -> Array:
        if rhs.ndim == 2:
            return self._arrays.xp.stack(
                [self.solve(rhs[:, j], tolerance) for j in range(rhs.shape[1])], axis=1
            )
        own, before = self._preconditioner, self.iterations
        patience = own.patience if isinstance(own, KeptFactor) else math.inf
        x, steps = self._solved(rhs, tolerance, int(min(self._limit, patience))), self.iterations - before
        if steps >= patience or (steps >= HOPELESS_STEPS and self._takes_factor()):
            self._preconditioner.prepare(self._hessian, self._shift)
            return self._solved(rhs, tolerance, self._limit)
        return x

    def _takes_factor(self) -> bool:
        """It changes its preconditioner, if it may and the factor is small. That is tried once."""
        structure, may_factor, self._may_factor = self._structure, self._may_factor, False
        room = min(SMALL_BYTES, structure.sparsity.room)
        if is_taken := may_factor and KeptFactor.is_within(structure, room):
            self._preconditioner = KeptFactor(structure)
        return is_taken

    def _solved(self, rhs: Array, tolerance: float, limit: int) -> Array:
        target = tolerance * self._arrays.norm(rhs)
        if self._is_rough and tolerance >= ROUGH_LIMIT:
            try:
                x, reached = self._iterate(rhs, target, limit, rough=True)
                residual = rhs - self._product(x, rough=False)
                if self._arrays.norm(residual) <= ROUGH_SLACK * reached:
                    return x
            except NegativeCurvature as found:
                if self._arrays.inner(found.direction, self._product(found.direction, rough=False)) <= 0:
                    raise
            self._is_rough = False
        return self._iterate(rhs, target, limit, rough=False)[0]

    def _product(self, v: Array, rough: bool) -> Array:
        return self._hessian.product(v, rough) + self._shift * v

    def _iterate(self, rhs: Array, target: float, limit: int, rough: bool) -> tuple[Array, float]:
        """The solution, and the larger of its residual's norm and the target."""
        x, size = 0 * rhs, self._arrays.norm(rhs)
        if not size > target:
            return x, max(size, target)
        steps, goal = islice(self._steps(rhs, rough), limit), min(target, EXACT * size)
        for (following, direction, product), (energy, curvature, square) in self._arrays.ahead(steps, 2):
            self.iterations += 1
            if not energy > 0:  # rounding has ruined the preconditioner
                break
            if not curvature > 0:
                raise NegativeCurvature(direction)
            self._preconditioner.observe(direction, product)
            x, size = following, math.sqrt(square)
            if not size > goal:
                break
            goal = target
        return x, max(size, target)

    def _steps(self, rhs: Array, rough: bool) -> Iterator[tuple[tuple[Array, ...], tuple[Array, ...]]]:
        arrays, x = self._arrays, 0 * rhs
        cg = Conjugates(arrays, partial(self._product, rough=rough), self._preconditioner.apply, rhs)
        while True:
            self._checkpoint()
            energy, curvature = cg.turn(), cg.advance()
            x = x + cg.length * cg.direction
            yield (x, cg.direction, cg.image), (energy, curvature, arrays.dot(cg.residual, cg.residual))
