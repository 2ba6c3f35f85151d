"""The penalty method on the cliques of the sparse blocks."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial

from pennon._method.penalty import Penalty
from pennon._method.workshop import Workshop
from pennon._presolve.chordal.cliques import Cliques, find_cliques
from pennon._presolve.pipeline import Pipeline
from pennon._problem.progress import Start
from pennon._runtime import registry
from pennon._runtime.options import Options


class Decomposed(Penalty):
    """Its pipeline gains the decomposition once the cliques have been looked for."""

    switch = "chordal_decomposition"

    def __init__(self, pipeline: Pipeline, options: Options, workshop: Workshop) -> None:
        super().__init__(pipeline, options, workshop)
        self._whole, self._whole_fits = pipeline, workshop.room(pipeline) >= 0

    def obstacle(self) -> str:
        is_published = self._whole_fits and not (self._options.is_accelerated or self.is_forced)
        return "the published method takes the problem as it stands" if is_published else ""

    def waits(self, start: Start) -> bool:
        """The cliques bring many variables, and pay only with a sparse factor."""
        options, backend = self._options, self._options.wanted_backend
        is_free = backend is None and options.hessian_density != "dense" and options.preconditioner is None
        is_sparse = (is_free or backend in registry.DIRECT["sparse"]) and self._whole.data.like is None
        return self._whole_fits and not (is_sparse or self.is_forced)

    def offer(self, newton_seconds: Callable[[], float]) -> str | None:
        if not (cliques := self._cliques):
            return None
        plain, own = map(self._workshop.cost, (self._whole, self.pipeline))
        gain = plain.step_seconds / own.step_seconds
        why = "it was asked for" if self.is_forced else f"it is predicted to be {gain:,.0f} times as fast"
        sizes = f"{len(cliques.parent)} cliques of order up to {cliques.orders.max()}"
        return f"Chordal decomposition into {sizes}: {why}."

    def least_seconds(self) -> float:
        """Of Newton's method, on the cliques or not. It is infinite if neither fits."""
        is_used = not (self.is_forbidden or self.waits(Start())) and self._cliques
        pipelines = (self.pipeline, self._whole) if is_used else (self._whole,)
        fitting = (own for own in pipelines if self._workshop.room(own) >= 0)
        return next((self._workshop.cost(own).least_seconds for own in fitting), math.inf)

    @cached_property
    def _cliques(self) -> Cliques | None:
        data, workshop = self._whole.reduced, self._workshop
        search = partial(find_cliques, data, self.is_forced, workshop.checkpoint)
        if cliques := workshop.memo("cliques", (self.is_forced, data.shape, data.entries.places), search):
            self.pipeline = self._whole.decomposed(cliques)
        return cliques
