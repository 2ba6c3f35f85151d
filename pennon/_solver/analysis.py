"""What outlives a solve: presolve, the cliques, the model's cones, and the backend with its factor.

Each part is kept only while the data that it came from stays the same, so nothing need say what has changed.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from pennon._lagrangian.model import Model
from pennon._linalg.sameness import is_same
from pennon._method.active_set import ActiveSet
from pennon._method.primal_dual.variant import PrimalDual
from pennon._method.published import Published
from pennon._method.variant import Variant
from pennon._presolve.pipeline import Pipeline, presolve
from pennon._presolve.presolved import Examine, Presolved
from pennon._problem.data import ProblemData
from pennon._runtime import memory
from pennon._runtime.meter import Meter
from pennon._runtime.options import Options
from pennon._runtime.threads import one_pool
from pennon._solver.backend import Backend
from pennon._solver.border import is_stable

# The options that neither presolve nor a backend's analysis depends on.
_OF_ONE_SOLVE = (
    "stop_tolerance_1", "stop_tolerance_2", "stop_tolerance_feasibility", "stop_criteria",
    "outer_iteration_limit", "time_limit", "initial_x", "initial_u", "initial_p", "init_value_p",
    "init_value_pmat", "p_min", "pmat_min", "print_level", "print_options", "monitor_frequency", "stats_time",
)  # fmt: skip
# The choice of a backend weighs its factor against the time limit. It stands while that moves by less.
TIME_DRIFT = 2.0

T = TypeVar("T")

memory.reuse_freed_blocks()


class Analysis:
    """It serves one solve at a time. Each part is worked out, and timed, in the first solve that needs it."""

    def __init__(self) -> None:
        self._options = Options()
        self._meter = Meter(self._options)
        self._pipeline: Pipeline | None = None
        self._data: ProblemData | None = None  # that of the pipeline, while its options stand
        self._memos: dict[str, tuple[Any, Any]] = {}
        self._presolved: dict[bool, Presolved] = {}  # by whether it is reformed
        self._backend: Backend | None = None
        self._backend_premises = True, 0.0  # whether its model was convex, and the time limit
        self._has_run_cg = False
        self.active_set = ActiveSet()

    def __reduce__(self) -> tuple:
        """A copy starts empty, since a factor can be neither pickled nor shared."""
        return Analysis, ()

    def begin(self, options: Options, is_warm: bool) -> Meter:
        """The clock of the next solve. What CG has learnt would make a cold start depend on the last."""
        self._has_run_cg |= self._meter.work.cg_steps > 0
        if _lasting(options) != _lasting(self._options):
            self._data = None
            self.drop_backend()
        elif self._has_run_cg and not is_warm:
            self.drop_backend()
        self._options, self._meter = options, Meter(options)
        return self._meter

    def checkpoint(self) -> None:
        self._meter.checkpoint()

    def pipeline(self, data: ProblemData, may_borrow: bool = False) -> Pipeline:
        """Unless it `may_borrow` scales, it is the one that a first solve would find."""
        earlier, options = self._pipeline, self._options
        if earlier and self._data is data and (may_borrow or not earlier.has_borrowed_scales):
            return earlier
        with one_pool(None, "presolve"), np.errstate(all="ignore"):
            found = presolve(
                data, options, variant_for(options).is_scaled, self.checkpoint, earlier, may_borrow
            )
        self._data, self._pipeline = data, found
        return found

    def memo(self, name: str, inputs: tuple, work_out: Callable[[], T]) -> T:
        """What was last worked out under this name, if that was from the same inputs."""
        if name not in self._memos or not is_same(self._memos[name][0], inputs):
            self._memos[name] = inputs, work_out()
        return self._memos[name][1]

    def presolved(self, pipeline: Pipeline, examine: Examine | None) -> Presolved:
        earlier = self._presolved.get(bool(examine))
        if not earlier or earlier.pipeline is not pipeline:
            self._presolved[bool(examine)] = Presolved(pipeline, self._options, examine, earlier)
        return self._presolved[bool(examine)]

    def backend(self, model: Model, available: float) -> Backend:
        if self._backend is None or not self._suits(self._backend, model):
            self.drop_backend()
            self._backend = Backend(model, self._options, self.checkpoint, available)
            self._backend_premises = model.is_convex, self._options.time_limit
        return self._backend

    def _suits(self, backend: Backend, model: Model) -> bool:
        (was_convex, then), now = self._backend_premises, self._options.time_limit
        if was_convex != model.is_convex or max(then, now) > TIME_DRIFT * min(then, now):
            return False
        if not backend.sparsity.fits(model):
            return False
        stable = partial(is_stable, model, self._options, self.checkpoint)
        return not backend.sparsity.is_bordered or self.memo("stable", (model.H,), stable)

    def drop_backend(self) -> None:
        self.close()
        self._backend, self._has_run_cg = None, False

    def close(self) -> None:
        """Free the linear system. The symbolic analysis stays, and the next solve builds another on it."""
        self.active_set.forget()
        if self._backend:
            self._backend.close()


def pipeline_for(data: ProblemData, options: Options) -> Pipeline:
    analysis = Analysis()
    analysis.begin(options, is_warm=False)
    return analysis.pipeline(data)


def variant_for(options: Options) -> type[Variant]:
    return PrimalDual if options.acceleration == "yes" else Published


def _lasting(options: Options) -> dict[str, Any]:
    return vars(options) | dict.fromkeys(_OF_ONE_SOLVE)
