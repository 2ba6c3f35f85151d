"""The way back from a solution that has drifted.

Where the solutions are unbounded, the barrier pushes x along them, since nothing pushes back. A damping that
stopped this would also slow the problems whose solution is far. So x is drawn back once it has converged.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

from pennon._lagrangian.function import Lagrangian, Parameters, Point
from pennon._lagrangian.model import Model
from pennon._lagrangian.vector import ConeVector
from pennon._linalg.arrays import Array
from pennon._method.equation import Breakdown
from pennon._method.newton import Newton
from pennon._runtime.meter import Meter, TimeIsUp
from pennon._stopping.criteria import Assessment, Criteria

# In scaled units, a point within this distance of its start has not drifted.
NEAR = 30.0
# A step goes at most this share of the way to the boundary. It must leave at most GAIN of the distance.
BOUNDARY, GAIN = 0.9, 0.8
# The objective may lose this share of its tolerance.
LOSS = 0.1


@dataclass(frozen=True, eq=False)
class Retreat:
    """x moves in the barrier's metric, in which the tight constraints hold it and the loose ones do not."""

    model: Model
    start: Array
    newton: Newton
    meter: Meter

    def __call__(self, found: Assessment, p: Parameters, criteria: Criteria, tolerance: float) -> Assessment:
        """A solution with the same multipliers, which passes the same tests."""
        model, objective = self.model, self.model.objective(found.x)
        U = ConeVector(0 * W if cone.degree else W for cone, W in model.each(found.W))
        F, worst = (
            Lagrangian(model, U, p, self.meter),
            objective + LOSS * tolerance * abs(objective + model.constant),
        )
        with contextlib.suppress(Breakdown, TimeIsUp):
            for point in self._points(F, found.x, worst):
                if (nearer := criteria.assess(point, found.W, exact=True)).merit > 1:
                    break
                found = replace(nearer, measures=replace(nearer.measures, precision=found.measures.precision))
        return found

    def _points(self, F: Lagrangian, x: Array, worst: float) -> Iterator[Point]:
        """The first step takes the factor that is there, so a rightly far solution costs one solve."""
        model, arrays, point = self.model, self.model.arrays, None
        while arrays.largest(abs(away := x - self.start)) > NEAR:
            d, wanted = self.newton.in_metric(away, point), GAIN * arrays.norm(away)
            d = d * (-arrays.inner(d, away) / (arrays.inner(d, d) or 1.0))
            may_gain = arrays.norm(away + d) < wanted and model.objective(x + (1 - GAIN) * d) <= worst
            if not (may_gain and (point := point or F.at(x))):
                return
            reach = max(-term.interior.lowest(D, BOUNDARY) for term, D in point.each(point.apply(d)))
            x = x + BOUNDARY / max(reach, BOUNDARY) * d
            if not (
                arrays.norm(x - self.start) < wanted and model.objective(x) <= worst and (point := F.at(x))
            ):
                return
            yield point
