"""The backends of a run: one for its Newton matrices, and a sparse direct one for each large slack."""

from __future__ import annotations

from dataclasses import replace

import scipy.sparse as sp

from pennon._method.backend.choice import asked_backend
from pennon._method.backend.explicit import Explicit
from pennon._method.mesh.thin import Factorise, Solve
from pennon._runtime import registry
from pennon._runtime.meter import Meter
from pennon._runtime.options import Options

# Multigrid that is to save memory gives way to a factor once a Newton step has taken so many steps of CG.
PATIENCE = 1500


class Backends:
    """The Newton matrix is ill conditioned, so it gets a sparse factor unless the options choose."""

    def __init__(self, options: Options, meter: Meter, available: float, saves_memory: bool) -> None:
        self._meter, self._available, self._slacks = meter, available, dict[int, Explicit]()
        self._direct = replace(options, backend=None, hessian_density="sparse")
        self._of_slacks = options if options.wanted_backend in registry.DIRECT["sparse"] else self._direct
        self._is_on_trial, self._cg_steps = saves_memory and not asked_backend(options), meter.work.cg_steps
        preconditioner = options.preconditioner or ("amg" if saves_memory else "factor")
        if self._is_on_trial:
            iterative = replace(options, backend=registry.ITERATIVE, preconditioner=preconditioner)
            self._take(replace(iterative, cg_iteration_limit=PATIENCE // 3), "'Preference' is memory")
        elif asked_backend(options):
            self._take(replace(options, preconditioner=preconditioner), "")
        else:
            self._take(self._direct, "the Newton matrix is as sparse as the blocks")

    def newton(self, K: sp.csr_array) -> Solve | None:
        before, self._cg_steps = self._cg_steps, self._meter.work.cg_steps
        if self._is_on_trial and self._cg_steps - before > PATIENCE:
            self._newton.close()
            self._is_on_trial = False
            self._take(self._direct, "CG has stalled")
        return self._newton.factor(K)

    def for_slack(self, block: int) -> Factorise:
        return self._slacks.setdefault(block, Explicit(self._of_slacks, self._meter, self._available)).factor

    def close(self) -> None:
        for explicit in (self._newton, *self._slacks.values()):
            explicit.close()

    def _take(self, options: Options, reason: str) -> None:
        choice = asked_backend(options)
        assert choice
        self.choice = replace(choice, reason=reason or choice.reason)
        self._newton = Explicit(options, self._meter, self._available)
