"""A run's own estimate of its errors. Its slacks have factors, so their shifts bound the violations."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pennon._cones.cone import Group
from pennon._linalg.arrays import NUMPY
from pennon._method.mesh.pairs import Pair, RowPair, StackPair
from pennon._method.mesh.point import MeshPoint
from pennon._method.mesh.thin import ThinPair
from pennon._method.method import Candidate
from pennon._presolve.pipeline import Pipeline
from pennon._problem.multipliers import Multipliers
from pennon._problem.progress import Measures
from pennon._runtime.options import Options
from pennon._stopping.formulas import Sums, Yardstick, excess_of


def candidate_at(
    point: MeshPoint, multipliers: Callable[[], Multipliers], pipeline: Pipeline, options: Options
) -> Candidate:
    units, c, constant = pipeline.units, pipeline.reduced.c, pipeline.task.largest_constant
    violations, products = np.zeros((2, len(Group)))
    for pair in point.pairs:
        group, violation = _violation(pair, pipeline)
        violations[group] = max(violations[group], violation)
        products[group] += pair.product * c.any()  # without an objective, zero multipliers will do
    sums = Sums.of(NUMPY, point.x, c, c, point.image * c.any(), [products])
    yardstick = Yardstick(NUMPY, c, 0.0, constant, True, options, 1 / units.cost, units.cost / units.x)
    errors = yardstick.errors(sums, violations.max(), violations.max() / (1 + constant))
    measures = Measures(
        optimality=float(np.linalg.norm(yardstick.weights * sums.residual)),
        feasibility=tuple(violations.tolist()),
        complementarity=tuple((units.cost * abs(products)).tolist()),
        duality_gap=units.cost * abs(sums.gap),
        precision=0.0,
        scalar_penalty=None,
        matrix_penalty=None,
    )
    return Candidate(
        x=point.x,
        multipliers=multipliers,
        errors=errors,
        measures=measures,
        excess=excess_of(errors, options),
        penalty=point.centre.mu,
    )


def _violation(pair: Pair, pipeline: Pipeline) -> tuple[Group, float]:
    """In the user's units. The arrow of a cone counts as unscaled."""
    if isinstance(pair, RowPair):
        outside = pair.shift - pair.T if pair.degree else abs(pair.shift)
        group = Group.SCALAR if pair.degree else Group.EQUALITY
        return group, float(np.max(outside / pipeline.units.rows[pair.rows], initial=0))
    assert isinstance(pair, StackPair | ThinPair)
    D = np.append(pipeline.units.D, 1.0).take(pair.A.members, mode="clip")
    return Group.MATRIX, float(pair.shift / D.min() ** 2)
