"""Whether a first-order phase goes before the Newton method, and what it may cost."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pennon._method.first_order.cost import Cost
from pennon._method.first_order.phase import Phase
from pennon._method.first_order.splitting import Splitting
from pennon._method.method import Effort, Manner, Method, Run, first_of
from pennon._presolve.prices import STEPS, block_seconds
from pennon._problem.progress import Start
from pennon._runtime import memory

# A phase that goes well costs about a hundred iterations with an exact projection. It is tried where the
# Newton method would cost this many, so that one that fails can be left at a small loss.
WORTHWHILE = 200
# The factor of the Gram matrix may take this share of the budget.
SETUP_SHARE = 0.05
# Where many data matrices share entries, as bars share nodes, the slack has a wide spectrum and the phase
# seldom finishes. So its budget shrinks in proportion to an overlap beyond this.
HARMLESS_OVERLAP = 2.0


class FirstOrder(Method):
    name, switch, is_thorough = "first-order", "first_order_phase", False

    def obstacle(self) -> str:
        data = self.pipeline.reduced
        return first_of(
            {
                "the published method has no such phase": not self._options.is_accelerated,
                "it needs a convex problem": not self.pipeline.task.is_convex,
                "it needs a constraint": not (
                    data.B.shape[0] or len(data.sizes) or len(data.cones) or len(data.nonsymmetric)
                ),
                "it needs the entries of every block": data.custom,
                "its data and dense blocks would not fit in memory": self._workshop.room(self.pipeline) < 0,
            }
        )

    def offer(self, newton_seconds: Callable[[], float]) -> str | None:
        if not (self.is_forced or len(self.pipeline.reduced.sizes)):
            return None
        model = self._workshop.presolved(self.pipeline).model
        cost, room = Cost.of(model), self._workshop.room(self.pipeline)
        if self.is_forced:
            what, advice = "the first-order phase", "Try first_order_phase='no'."
            memory.require(cost.bytes, room, what, advice)
            self._splitting, self._budget = Splitting(model), math.inf
            memory.require(cost.bytes + self._splitting.gram.forming_bytes, room, what, advice)
            memory.require(cost.bytes + self._splitting.gram.factor.bytes, room, what, advice)
            return "A first-order phase goes first: it was asked for."
        if WORTHWHILE * cost.exact_iteration > (newton := self._newton_seconds()):
            return None
        self._workshop.pause_before(self.pipeline.reduced)
        self._splitting = splitting = Splitting(model)
        self._budget = budget = newton / max(splitting.overlap() / HARMLESS_OVERLAP, 1.0)
        gram, room = splitting.gram, room - cost.bytes
        if WORTHWHILE * cost.exact_iteration > budget:
            return None
        if gram.forming_seconds > SETUP_SHARE * budget or gram.forming_bytes > room:
            return None
        if gram.factor.seconds > SETUP_SHARE * budget or gram.factor.bytes > room:
            return None
        if WORTHWHILE * (iteration := Cost.of(model, splitting).exact_iteration) > budget:
            return None
        worth = newton / iteration
        why = f"Newton's method with a direct factor would cost as much as {worth:,.0f} of its iterations"
        return f"A first-order phase goes first: {why}."

    def begin(self, start: Start, manner: Manner, effort: Effort) -> Run:
        presolved, backend = self._workshop.presolved(self.pipeline), self._workshop.backend(self.pipeline)
        return Phase(presolved, self._splitting, self._budget, self._options, start, effort, backend)

    def _newton_seconds(self) -> float:
        """With a direct factor. CG may be much faster, but nothing predicts that."""
        blocks = self._workshop.presolved(self.pipeline).model.blocks
        backend = self._workshop.backend(self.pipeline)
        count, order, width = np.array([(b.count, b.order, b.variables.shape[1]) for b in blocks], float).T
        return STEPS * (backend.foreseen.factor_seconds + float(count @ block_seconds(order, width)))
