"""How far a point and its multipliers are from a solution, measured on the Newton method's model."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from pennon._cones.cone import Group
from pennon._lagrangian.function import Point
from pennon._lagrangian.model import Model
from pennon._lagrangian.vector import ConeVector
from pennon._problem.progress import Errors, Measures
from pennon._runtime.options import Options
from pennon._stopping.formulas import Sums, Yardstick


@dataclass(frozen=True)
class Violations:
    """The costly half of the measures: the largest violations of the constraints."""

    absolute: tuple[float, float, float] = (0.0, 0.0, 0.0)  # for each Group, in the user's units
    relative: float = 0.0  # in the user's units too
    scaled: float = 0.0


class Measurer:
    """Takes the measures that the options ask for."""

    def __init__(self, model: Model, options: Options) -> None:
        self._model = model
        self._scaled = Yardstick(
            model.arrays, model.c, model.constant, model.largest_constant, model.is_linear, options
        )
        self._users = replace(
            self._scaled, one=1 / model.cost_scale, weights=model.cost_scale / model.x_scale
        )
        self.checks_dimacs = self._users.checks_dimacs

    def sums(self, point: Point, W: ConeVector) -> Sums:
        """In scaled units."""
        model = self._model
        products = [cone.products(A, part) for cone, A, part in model.each(point.A, W)]
        return Sums.of(model.arrays, point.x, model.c, point.objective_gradient, point.adjoint(W), products)

    def violations(self, point: Point, exact: bool) -> Violations:
        """Unless they are to be `exact`, those of the blocks are the penalties' estimates."""
        found = [term.violations(exact, is_relative=not self.checks_dimacs) for term in point.terms]
        return Violations(
            self._model.largest_by_group(violation.absolute for violation in found),
            max((violation.relative for violation in found), default=0.0),
            max((violation.scaled for violation in found), default=0.0),
        )

    def errors(self, sums: Sums, violations: Violations) -> Errors:
        """The errors in the user's units."""
        return self._users.errors(sums, max(violations.absolute), violations.relative)

    def scaled_errors(self, sums: Sums, violations: Violations) -> Errors:
        return self._scaled.errors(sums, 0.0, violations.scaled)

    def measures(
        self, point: Point, sums: Sums, violations: Violations, gap: float, previous: float
    ) -> Measures:
        """NAG's absolute measures. `previous` is the objective of the last outer iteration, or NaN."""
        model, arrays, p, cost = self._model, self._model.arrays, point.F.p, self._model.cost_scale
        groups, change = {cone.group for cone in model.cones}, abs(cost * point.objective - previous)
        residual = sums.residual / model.x_scale
        square, *products = arrays.read(arrays.dot(residual, residual), *map(arrays.peak, sums.products))
        return Measures(
            optimality=cost * math.sqrt(square),
            feasibility=violations.absolute,
            complementarity=model.largest_by_group(cost * product for product in products),
            duality_gap=cost * abs(gap),
            precision=0.0 if math.isnan(change) else change,
            scalar_penalty=p.scalar if groups - {Group.MATRIX} else None,
            matrix_penalty=p.matrix if Group.MATRIX in groups else None,
        )
