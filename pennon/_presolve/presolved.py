"""A reduced problem as the Model of the Newton method, and the way back from its cones."""

from __future__ import annotations

import numpy as np

from pennon._lagrangian.iterate import ScaledStart
from pennon._lagrangian.model import Model
from pennon._linalg.arrays import arrays_like
from pennon._presolve.model import Placement, bounds
from pennon._presolve.pipeline import Pipeline
from pennon._problem.progress import Start
from pennon._runtime.options import Options


class Presolved:
    """Its blocks are dense, so the caller must have made sure that they fit."""

    placement: Placement
    model: Model

    def __init__(self, pipeline: Pipeline, options: Options, earlier: Presolved | None = None) -> None:
        self.pipeline, reduced, units = pipeline, pipeline.reduced, pipeline.units
        self.placement = Placement(reduced, units, options, earlier.placement if earlier else None)
        arrays = arrays_like(reduced.like)
        self.model = Model(
            arrays=arrays,
            c=arrays.asarray(reduced.c),
            H=reduced.H,
            constant=reduced.constant,
            cones=tuple(self.placement.cones),
            objective_is_convex=pipeline.task.objective_is_convex,
            x_scale=arrays.asarray(units.x),
            cost_scale=units.cost,
            largest_constant=pipeline.task.largest_constant,
            is_decomposed=pipeline.is_decomposed,
        )
        if earlier:
            self.model.inherit(earlier.model)

    def scaled_start(self, start: Start) -> ScaledStart:
        """From one in the reduced problem's terms. Without a point, zero is moved inside the bounds."""
        x = np.clip(0.0, *bounds(self.pipeline.reduced)) if start.x is None else start.x
        U = None if start.multipliers is None else self.placement.to_cones(start.multipliers)
        penalties = start.scalar_penalty, start.matrix_penalty
        return ScaledStart(self.model.arrays.asarray(x), U, *penalties, start.roughness)
