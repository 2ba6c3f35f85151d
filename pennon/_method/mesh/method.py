"""Whether the mesh method suits a problem, and what it may cost before another takes over."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pennon._method.backend.choice import SMALL_FACTOR
from pennon._method.factored.allowance import Allowance
from pennon._method.factored.pencil import SMALL_ORDER
from pennon._method.mesh.algebra import Backends
from pennon._method.mesh.arrangement import Arrangement
from pennon._method.mesh.arrows import ConesAsArrows
from pennon._method.mesh.cost import FACTOR_BYTES, MeshCost
from pennon._method.mesh.run import MeshRun
from pennon._method.method import LINEAR_ALGEBRA, Effort, Manner, Method, Run, first_of
from pennon._problem.data import NO_VARIABLE, ProblemData
from pennon._problem.progress import Start
from pennon._runtime import memory

# A run takes about so many steps. It may use this multiple of the Newton method's least time.
STEPS, SHARE = 30, 2.0
# A factor is sparse if it has at most this share of a dense one's entries.
SPARSE_SHARE = 0.2
# A factor with this many flops for each entry has separators that are too long for cliques.
NO_CLIQUES = 100.0


class MeshMethod(Method):
    name, switch, options = "mesh", "mesh_method", LINEAR_ALGEBRA | {"preference"}
    is_thorough = False

    @property
    def is_forced(self) -> bool:
        return super().is_forced and len(self.pipeline.reduced.sizes) > 0

    def obstacle(self) -> str:
        data = self.pipeline.reduced
        return first_of(
            {
                "the mesh method needs a matrix inequality": not len(data.sizes),
                "the mesh method needs a linear problem": not data.is_linear,
                "the mesh method needs the entries of every block": data.custom,
                "the published method has no factored multiplier": not self._options.is_accelerated,
            }
        )

    def waits(self, start: Start) -> bool:
        """It would take the work off another library's device."""
        return self.pipeline.data.like is not None and not self.is_forced

    def offer(self, newton_seconds: Callable[[], float]) -> str | None:
        data, workshop = self.pipeline.reduced, self._workshop
        if not self.is_forced and (data.sizes.max() <= SMALL_ORDER or _is_like_a_cut(data)):
            return None
        workshop.pause_before(data)
        self._arrows, self._budget = ConesAsArrows(data), math.inf
        self._cost = cost = MeshCost(Arrangement(self._arrows.reduced))
        if self.is_forced:
            memory.require(cost.least_bytes(), workshop.available, "the mesh method", "Raise memory_limit.")
            return "The mesh method keeps the blocks sparse: it was asked for."
        newton = workshop.cost(self.pipeline).least_seconds if workshop.room(self.pipeline) >= 0 else math.inf
        if STEPS * cost.least_seconds() > newton or not self._is_sparse():
            return None
        seconds, found = STEPS * cost.step_seconds(cost.blocks), cost.arrangement.elimination
        if seconds < newton and found.flops < NO_CLIQUES * found.entries:
            newton = newton_seconds()
        import os
        if os.environ.get("C"): print(f"own {seconds:.2f} newton {newton:.2f} front {found.flops/found.entries:.0f} share {2*found.entries/cost.arrangement.unknowns**2:.3f} MB {cost.step_bytes(cost.blocks)/1e6:.0f}")
        if seconds > newton:
            return None
        self._budget = SHARE * newton
        why = "dense ones would not fit"
        if math.isfinite(newton):
            why = f"if the multipliers' rank is low, that is predicted to be {newton / seconds:,.0f} times as fast"
        return f"The mesh method keeps the blocks sparse: {why}."

    def begin(self, start: Start, manner: Manner, effort: Effort) -> Run:
        options, cost, available = self._options, self._cost, self._workshop.available
        is_large = FACTOR_BYTES * cost.arrangement.elimination.entries > SMALL_FACTOR
        saves_memory = options.preference == "memory" and is_large
        backends = Backends(options, effort.meter, available, saves_memory)
        allowance = Allowance(effort.meter, self._budget, available=available)
        return MeshRun(self.pipeline, self._arrows, cost, options, start, effort, allowance, backends)

    def _is_sparse(self) -> bool:
        """Whether the factor is, and fits. The first test spares the analysis of a dense pattern."""
        cost, own, available = self._cost, self._cost.arrangement, self._workshop.available
        most = SPARSE_SHARE * own.unknowns**2 / 2
        if own.products > own.unknowns**2 or cost.least_bytes() > available:
            return False
        self._workshop.pause_before(own.data)
        return own.elimination.entries <= most and cost.fits(cost.blocks, available)


def _is_like_a_cut(data: ProblemData) -> bool:
    """Whether most rows of the largest block have a variable to themselves.

    That fixes the multiplier's diagonal, and then its rank grows with the order.
    """
    at = data.entries.where((data.entries.block == data.sizes.argmax()) & (data.entries.variable != NO_VARIABLE))
    is_alone = (np.bincount(at.variable)[at.variable] == 1) & (at.row == at.column)
    return bool(2 * len(np.unique(at.row[is_alone])) > data.sizes.max())
