"""A run's own estimate of the DIMACS errors, from what it has at hand."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pennon._method.factored.multipliers import multipliers_of
from pennon._method.factored.offer import Offer
from pennon._method.factored.pencil import Pencil, row_dots
from pennon._method.method import Candidate
from pennon._presolve.pipeline import Pipeline
from pennon._problem.progress import Errors, Measures
from pennon._runtime.options import Options
from pennon._stopping.criteria import SCALED_SLACK
from pennon._stopping.formulas import dimacs_errors, excess_of


class Estimator:
    def __init__(self, pipeline: Pipeline, pencil: Pencil, options: Options) -> None:
        self._pipeline, self.pencil, self._options = pipeline, pencil, options
        data, units, user = pipeline.reduced, pipeline.units, pipeline.task.stated
        is_equality = data.row_lower == data.row_upper
        # The user's 1 in each row of the pencil, and the place of each of its blocks in a triple of Measures.
        self._ones = np.r_[units.D**2, units.rows, units.rows[is_equality]]
        self._groups = np.r_[np.full(len(data.sizes), 2), ~is_equality, np.zeros(is_equality.sum())]
        self._users = 1 + abs(user.c).max(initial=0), 1 + user.largest_constant()
        self._scaled = 1 + abs(data.c).max(initial=0), 1 + abs(pencil.main_constants).max(initial=0)
        self._tolerance = min(options.stop_tolerance_feasibility, options.stop_tolerance_2)

    @property
    def negligible(self) -> float:
        """A violation, in scaled units, that is sure to pass the tests."""
        return float(self._tolerance * min(1.0, self._ones.min()) / 2)

    @property
    def allowed(self) -> float:
        """The violation, in scaled units, that passes the test in those."""
        return float(SCALED_SLACK * self._tolerance * self._scaled[1])

    def candidate(self, found: Offer) -> Candidate:
        units, options, c, violations = self._pipeline.units, self._options, self.pencil.c, found.violations
        if not c.any():  # any feasible point is optimal, with zero multipliers
            found = replace(found, R=0 * found.R, g=0 * found.g)
        g, products = found.g, np.add.reduceat(row_dots(found.R, found.AR), self.pencil.offsets[:-1])
        sums = np.array([c @ found.x, products.sum(), products.sum() - found.x @ g])
        residual, own = units.cost * g / units.x, violations / self._ones
        errors = _dimacs(residual, own, units.cost * sums, self._users)
        scaled = _dimacs(g, violations, sums, self._scaled)
        excess = max(excess_of(errors, options), excess_of(scaled, options) / SCALED_SLACK)
        if options.dimacs_measures == "no":
            errors = replace(errors, dimacs=None)
        measures = Measures(
            optimality=float(np.linalg.norm(residual)),
            feasibility=self._by_group(np.maximum.reduceat(own, self.pencil.offsets[:-1])),
            complementarity=self._by_group(units.cost * abs(products)),
            duality_gap=units.cost * abs(float(sums[2])),
            precision=0.0,
            scalar_penalty=None,
            matrix_penalty=None,
        )
        return Candidate(
            x=found.x,
            multipliers=lambda: multipliers_of(self._pipeline.reduced, self.pencil, found.R),
            errors=errors,
            measures=measures,
            excess=excess,
            penalty=1 / found.sigma,
        )

    def _by_group(self, sizes: np.ndarray) -> tuple[float, float, float]:
        one, two, three = (float(sizes[self._groups == group].max(initial=0)) for group in range(3))
        return one, two, three


def _dimacs(
    residual: np.ndarray, violations: np.ndarray, sums: np.ndarray, units: tuple[float, float]
) -> Errors:
    """`sums` are c'x, ⟨A(x), W⟩ and the gap. `units` are those of the residual and of the violations."""
    first, fourth = math.sqrt(residual @ residual) / units[0], float(violations.max()) / units[1]
    return dimacs_errors(first, fourth, *sums.tolist())
