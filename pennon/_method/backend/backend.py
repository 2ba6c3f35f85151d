"""The linear system of a solver: built on demand, kept while it fits, replaced if CG stalls, and closed."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from pennon._lagrangian.model import Model
from pennon._lagrangian.sparsity import Sparsity
from pennon._lagrangian.structure import HessianStructure
from pennon._linalg.arrays import Array
from pennon._method.backend.choice import Choice, choose_backend, foresee_backend
from pennon._method.backend.low_rank_update import LowRankUpdate
from pennon._method.backend.rows import with_dense_rows, with_rows_out_if_faster
from pennon._method.newton import Newton
from pennon._runtime import registry
from pennon._runtime.meter import TimeIsUp
from pennon._runtime.options import Options
from pennon._runtime.threads import one_pool
from pennon.protocols import Hessian, LinearSystem

# CG has stalled once its steps beyond those of a direct factor add up to this many direct Newton steps.
# The run goes on with the factor, so leaving costs nothing. One hard system says little, though.
STALL = 2.0
# Dense work on matrices below this order is faster on one thread.
THREADED_ORDER = 140
# So is a sparse factor that is predicted to take fewer seconds than this: its panels are small.
THREADED_SECONDS = 0.05


class Backend:
    """It serves every model with the pattern of the first. `available` is in bytes."""

    def __init__(
        self, model: Model, options: Options, checkpoint: Callable[[], None], available: float
    ) -> None:
        self._options, self._checkpoint, self.available = options, checkpoint, available
        self.sparsity = Sparsity(model, available, checkpoint)
        self._structure = HessianStructure(model, self.sparsity, options, checkpoint)
        self._system: LinearSystem | None = None

    @cached_property
    def choice(self) -> Choice:
        """It is made on first use, since a first-order phase may spare its analysis."""
        self._structure = with_rows_out_if_faster(self._structure, self._options)
        choice = choose_backend(self._structure, self._options, self.available)
        if choice.density == "dense":
            self._structure = with_dense_rows(self._structure, self._options)
        self.sparsity = self._structure.sparsity
        return choice

    @cached_property
    def foreseen(self) -> Choice:
        return foresee_backend(self._structure, self._options, self.available)

    @property
    def _expected(self) -> Choice:
        """The choice, or until that is needed, what is foreseen of it."""
        return vars(self).get("choice") or self.foreseen

    def newton_for(self, model: Model) -> Newton:
        return Newton(*self.system_for(model), self._options)

    def system_for(self, model: Model) -> tuple[HessianStructure, LinearSystem]:
        """The linear system, whose analysis is kept unless it would see a difference."""
        choice = self.choice
        self._structure = self._structure.with_rows_of(model) or self._structure
        if model is not self._structure.model:
            sparsity = (
                self.sparsity
                if self.sparsity.fits(model)
                else Sparsity(model, self.available, self._checkpoint)
            )
            structure = HessianStructure(model, sparsity, self._options, self._checkpoint)
            if not structure.looks_like(self._structure):
                self.close()
            self._structure = structure
        if choice.is_too_slow:
            return self._structure, NeverBegun()
        system = self._built()
        if choice.fallback:
            # CG that runs into its limit has lost, whatever a factor costs.
            products = min(choice.fallback_products, self._options.cg_iteration_limit / 2)
            system = OnTrial(system, products, self._replacement)
        return self._structure, system

    def fall_back(self, reason: str = "CG has stalled") -> None:
        """Take the backend that was kept in reserve, unless that has been done."""
        if self.choice.fallback:
            self.close()
            self.choice = replace(self.choice.fallback, reason=reason)

    def _replacement(self) -> LinearSystem:
        self.fall_back()
        return self._built()

    def _built(self) -> LinearSystem:
        if self._system is None:
            self._system = registry.build(self.choice.factory, registry.LINEAR_SYSTEM, self._structure)
        is_updated = self._structure.model.rank and self._system.is_direct and self.choice.density != "dense"
        return LowRankUpdate(self._system) if is_updated else self._system

    def threads(self) -> contextlib.AbstractContextManager[None]:
        """Leave threads only to the BLAS that has the most to do. A factory may name its `blas_pool`."""
        model, pool = self._structure.model, getattr(self._expected.factory, "blas_pool", "scipy")
        if model.arrays.xp is not np:
            return contextlib.nullcontext()
        if model.largest_block >= THREADED_ORDER:
            pool = "scipy"
        else:
            is_small = {
                "scipy": model.n < 3 * THREADED_ORDER,
                "system": 0 < self._expected.factor_seconds < THREADED_SECONDS,
            }
            pool = None if is_small.get(pool) else pool
        return one_pool(pool, self._expected.name)

    def close(self) -> None:
        system, self._system = self._system, None
        if callable(close := getattr(system, "close", None)):
            close()


class NeverBegun(LinearSystem):
    """In place of a factorisation that would outlast the time limit. Nothing can stop one that has begun."""

    def prepare(self, hessian: Hessian, shift: Array) -> bool:
        raise TimeIsUp

    def solve(self, rhs: Array, tolerance: float) -> Array:
        raise TimeIsUp


class OnTrial(LinearSystem):
    """CG for as long as it is cheaper than a direct factor worth `products` of its steps, and then that."""

    is_direct = False

    def __init__(self, cg: LinearSystem, products: float, direct: Callable[[], LinearSystem]) -> None:
        self._system, self._products, self._direct, self._loss = cg, products, direct, 0.0
        self.iterations = self._counted = cg.iterations

    def prepare(self, hessian: Hessian, shift: Array) -> bool:
        self._loss = max(0.0, self._loss + (self.iterations - self._counted) / self._products - 1)
        self._counted = self.iterations
        if self._loss > STALL and not self.is_direct:
            self._system, self.is_direct = self._direct(), True
        return self._system.prepare(hessian, shift)

    def solve(self, rhs: Array, tolerance: float) -> Array:
        try:
            return self._system.solve(rhs, tolerance)
        finally:
            self.iterations = self.iterations if self.is_direct else self._system.iterations
