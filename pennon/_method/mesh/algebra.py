"""The backends of a run: one for its Newton matrices, and a sparse direct one for each large slack."""

from __future__ import annotations

from dataclasses import replace

from pennon._method.backend.choice import asked_backend
from pennon._method.backend.explicit import Explicit
from pennon._method.mesh.thin import Factorise
from pennon._runtime import registry
from pennon._runtime.meter import Meter
from pennon._runtime.options import Options


class Backends:
    """Unless the options choose, the Newton matrix gets a sparse factor: it is too ill conditioned for CG."""

    def __init__(self, options: Options, meter: Meter, available: float, saves_memory: bool) -> None:
        self._meter, self._available, self._all = meter, available, list[Explicit]()
        self._slacks: dict[int, Factorise] = {}
        options, why = replace(options, preconditioner=options.preconditioner or "amg"), ""
        direct = replace(options, backend=None, hessian_density="sparse")
        self._of_slacks = options if options.wanted_backend in registry.DIRECT["sparse"] else direct
        is_free = asked_backend(options) is None
        self.has_reserve = is_free and saves_memory
        if self.has_reserve:
            options, why = replace(options, backend=registry.ITERATIVE), "'Preference' is memory"
        elif is_free:
            options, why = direct, "the Newton matrix is as sparse as the blocks"
        choice = asked_backend(options)
        assert choice
        self.choice, self.newton = replace(choice, reason=why or choice.reason), self._factoriser(options)

    @property
    def pool(self) -> str | None:
        """The BLAS that has the most to do."""
        return getattr(self.choice.factory, "blas_pool", "scipy")

    def for_slack(self, block: int) -> Factorise:
        if block not in self._slacks:
            self._slacks[block] = self._factoriser(self._of_slacks)
        return self._slacks[block]

    def close(self) -> None:
        for explicit in self._all:
            explicit.close()

    def _factoriser(self, options: Options) -> Factorise:
        self._all.append(explicit := Explicit(options, self._meter, self._available))
        return explicit.factor
