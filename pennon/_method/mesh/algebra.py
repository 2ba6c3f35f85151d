"""The backends of a run: one for its Newton matrices, and a sparse direct one for each large slack."""

from __future__ import annotations

from dataclasses import replace

from pennon._method.backend.choice import Choice, asked_backend
from pennon._method.backend.explicit import Explicit
from pennon._method.mesh.thin import Factorise
from pennon._runtime import registry
from pennon._runtime.meter import Meter
from pennon._runtime.options import Options


class Backends:
    """Unless the options choose, the Newton matrix gets a sparse factor: it is too ill conditioned for CG."""

    def __init__(self, options: Options, meter: Meter, available: float, is_large: bool) -> None:
        self._meter, self._available, self._all = meter, available, list[Explicit]()
        direct = replace(options, backend=None, hessian_density="sparse")
        is_sparse = options.wanted_backend in registry.DIRECT["sparse"]
        self._of_slacks = options if is_sparse else direct
        options = replace(options, preconditioner=options.preconditioner or "amg")
        choice = asked_backend(options)
        if not choice:
            saves_memory = options.preference == "memory" and is_large
            options = replace(options, backend=registry.ITERATIVE) if saves_memory else direct
            why = "'Preference' is memory" if saves_memory else "the Newton matrix is as sparse as the blocks"
            choice = replace(asked_backend(options), reason=why)  # type: ignore[type-var]
        assert choice
        self.choice: Choice = choice
        self.newton = self._factoriser(options)

    def for_slack(self) -> Factorise:
        return self._factoriser(self._of_slacks)

    def close(self) -> None:
        for explicit in self._all:
            explicit.close()

    def _factoriser(self, options: Options) -> Factorise:
        self._all.append(explicit := Explicit(options, self._meter, self._available))
        return explicit.factor
