"""A reduced problem as the Model of the Newton method, and the way back from its cones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from pennon._lagrangian.iterate import ScaledStart
from pennon._lagrangian.model import Model
from pennon._lagrangian.vector import ConeVector
from pennon._linalg.arrays import Array, arrays_like, to_numpy
from pennon._presolve.chordal.decomposition import Decomposition
from pennon._presolve.model import Placement, bounds, unlimited_variable
from pennon._presolve.pipeline import Pipeline
from pennon._presolve.reduction import Solution
from pennon._problem.data import ProblemData
from pennon._problem.multipliers import Multipliers
from pennon._problem.progress import Errors, Start
from pennon._problem.wording import Place
from pennon._runtime.options import Options

Examine = Callable[[ProblemData, np.ndarray, Multipliers], Errors]


class Presolved:
    """Its blocks are dense, so the caller must have made sure that they fit.

    With `examine`, a point must also pass the stopping tests on the user's own data.
    """

    placement: Placement
    model: Model

    def __init__(
        self,
        pipeline: Pipeline,
        options: Options,
        examine: Examine | None = None,
        earlier: Presolved | None = None,
    ) -> None:
        self._restored: tuple[ConeVector, Multipliers] | None = None
        reduced, units = pipeline.reduced, pipeline.units
        self.pipeline, self.reduced = pipeline, reduced
        self.placement = Placement(reduced, units, options.preference, earlier.placement if earlier else None)
        arrays = arrays_like(reduced.like)
        self.model = Model(
            arrays=arrays,
            c=arrays.asarray(reduced.c),
            H=reduced.H,
            constant=reduced.constant,
            cones=tuple(self.placement.cones),
            objective_is_convex=pipeline.objective_is_convex,
            x_scale=arrays.asarray(units.x),
            cost_scale=units.cost,
            largest_constant=pipeline.task.reduced.largest_constant(),
            examiner=partial(self._examined, examine) if examine else None,
            is_decomposed=any(isinstance(step, Decomposition) for step in pipeline.steps),
        )
        if earlier:
            self.model.inherit(earlier.model)

    def scaled_start(self, start: Start) -> ScaledStart:
        """Without a point, zero is moved inside the bounds."""
        solution = self.pipeline.forward(Solution(start.x, start.multipliers))
        x = np.clip(0.0, *bounds(self.reduced)) if solution.x is None else solution.x
        U = None if solution.multipliers is None else self.placement.to_cones(solution.multipliers)
        return ScaledStart(self.model.arrays.asarray(x), U, start.scalar_penalty, start.matrix_penalty)

    def point(self, x: Array, is_ray: bool = False) -> np.ndarray:
        return self.pipeline.point(to_numpy(x), is_ray)

    def multipliers(self, x: Array, W: ConeVector) -> Multipliers:
        if self._restored is None or self._restored[0] is not W:  # a completion is worth keeping
            self._restored = W, self.pipeline.multipliers(to_numpy(x), self.placement.from_cones(W))
        return self._restored[1]

    def proof(self, W: ConeVector) -> Multipliers:
        """Of infeasibility. A range may have a multiplier on both sides."""
        return self.pipeline.multipliers(None, self.placement.from_cones(W))

    def unlimited_ray(self) -> Array | None:
        """The ray along one variable that improves the objective and that nothing limits."""
        if (variable := unlimited_variable(self.reduced)) is None:
            return None
        return self.model.arrays.asarray((np.arange(self.model.n) == variable) / -self.reduced.c[variable])

    def constraint(self, cone: int, index: int) -> Place:
        """The user's constraint behind one single constraint of one of the model's cones."""
        marker = self.pipeline.multipliers(None, self.placement.marker(cone, index))
        return self.pipeline.constraints(marker)[0]

    def variable(self, weights: Array) -> Place:
        """The user's variable behind the model's with the largest weight."""
        marker = np.arange(self.model.n) == np.argmax(abs(to_numpy(weights)))
        return Place("variable", int(np.argmax(abs(self.point(1.0 * marker, is_ray=True)))))

    def _examined(self, examine: Examine, x: Array, W: ConeVector | None) -> Errors:
        data = self.pipeline.task.reduced
        if W is None:
            data = replace(data, c=0 * data.c, H=sp.csr_array(data.H.shape))
        return examine(data, self.point(x), Multipliers.zeros(data) if W is None else self.multipliers(x, W))
