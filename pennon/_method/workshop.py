"""What the methods keep from one run and one solve to the next: the model, and the backend with its factor.

Each part is kept only while the data that it came from stays the same, so nothing need say what has changed.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from pennon._lagrangian.model import Model
from pennon._linalg.sameness import is_same
from pennon._method.active_set import ActiveSet
from pennon._method.backend.backend import Backend
from pennon._method.backend.rows import is_stable
from pennon._presolve.pipeline import Pipeline
from pennon._presolve.presolved import Presolved
from pennon._presolve.prices import NewtonCost, data_bytes, pause_before
from pennon._problem.data import ProblemData
from pennon._runtime import memory
from pennon._runtime.meter import Meter
from pennon._runtime.options import Options

# The choice of a backend weighs its factor against the time limit. It stands while that moves by less.
TIME_DRIFT = 2.0

T = TypeVar("T")


class Workshop:
    """`options` and `meter` are those of the solve under way."""

    def __init__(self) -> None:
        self.options = Options()
        self.meter, self.active_set = Meter(self.options), ActiveSet()
        self._memos: dict[str, tuple[Any, Any]] = {}
        self._presolved: dict[bool, Presolved] = {}  # by whether it is decomposed
        self._backend: Backend | None = None
        self._backend_premises = True, 0.0  # whether its model was convex, and the time limit

    @property
    def available(self) -> float:
        return memory.available_bytes(self.options.memory_limit)

    def checkpoint(self) -> None:
        self.meter.checkpoint()

    def pause_before(self, data: ProblemData) -> None:
        pause_before(data, self.checkpoint)

    def memo(self, name: str, inputs: tuple, work_out: Callable[[], T]) -> T:
        """What was last worked out under this name, if that was from the same inputs."""
        if name not in self._memos or not is_same(self._memos[name][0], inputs):
            self._memos[name] = inputs, work_out()
        return self._memos[name][1]

    def cost(self, pipeline: Pipeline) -> NewtonCost:
        data = pipeline.reduced
        self.pause_before(data)
        pattern = data.shape, data.entries.places
        return self.memo(f"cost {pipeline.is_decomposed}", pattern, partial(NewtonCost.of, data))

    def room(self, pipeline: Pipeline) -> float:
        """The bytes that the data and the dense blocks leave. They do not fit if that is negative."""
        return self.available - data_bytes(pipeline.reduced) - self.cost(pipeline).block_bytes

    def presolved(self, pipeline: Pipeline) -> Presolved:
        earlier = self._presolved.get(pipeline.is_decomposed)
        if not earlier or earlier.pipeline is not pipeline:
            self.pause_before(pipeline.reduced)
            self._presolved[pipeline.is_decomposed] = Presolved(pipeline, self.options, earlier)
        return self._presolved[pipeline.is_decomposed]

    def backend(self, pipeline: Pipeline) -> Backend:
        model = self.presolved(pipeline).model
        if self._backend is None or not self._suits(self._backend, model):
            self.drop_backend()
            self._backend = Backend(model, self.options, self.checkpoint, self.room(pipeline))
            self._backend_premises = model.is_convex, self.options.time_limit
        return self._backend

    def drop_backend(self) -> None:
        self.close()
        self._backend = None

    def close(self) -> None:
        """Free the linear system. The symbolic analysis stays, and the next solve builds another on it."""
        self.active_set.forget()
        if self._backend:
            self._backend.close()

    def _suits(self, backend: Backend, model: Model) -> bool:
        (was_convex, then), now = self._backend_premises, self.options.time_limit
        if was_convex != model.is_convex or max(then, now) > TIME_DRIFT * min(then, now):
            return False
        if not backend.sparsity.fits(model):
            return False
        stable = partial(is_stable, model, self.options, self.checkpoint)
        return not backend.sparsity.is_bordered or self.memo("stable", (model.H,), stable)
