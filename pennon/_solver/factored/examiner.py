"""The stopping tests for a factored multiplier: estimates on the way, and the user's own data at the end."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from pennon._linalg import definite
from pennon._method.factored.candidate import Candidate
from pennon._method.factored.effort import Effort
from pennon._method.factored.multipliers import multipliers_of
from pennon._method.factored.pencil import Pencil, row_dots
from pennon._presolve.pipeline import Pipeline
from pennon._problem.multipliers import Multipliers
from pennon._problem.progress import Errors, Measures
from pennon._runtime.options import Options
from pennon._stopping.criteria import SCALED_SLACK
from pennon._stopping.examination.solution import examine
from pennon._stopping.formulas import dimacs_errors, excess_of


@dataclass(frozen=True, eq=False)
class Examined:
    """x and R, in scaled units, and how good they are."""

    x: np.ndarray
    R: np.ndarray
    sigma: float
    errors: Errors
    measures: Measures
    excess: float  # the largest ratio of an error to its tolerance, in the user's or in scaled units
    is_proved: bool = False  # otherwise the violation of a large block is an estimate


class Examiner:
    def __init__(self, pipeline: Pipeline, pencil: Pencil, options: Options, effort: Effort) -> None:
        self._pipeline, self.pencil, self._options, self._effort = pipeline, pencil, options, effort
        data, units, user = pipeline.reduced, pipeline.units, pipeline.task.reduced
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

    def estimate(self, found: Candidate) -> Examined:
        """The DIMACS errors, from what the method has at hand."""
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
        return Examined(found.x, found.R, found.sigma, errors, measures, excess)

    def measured(self, found: Examined) -> Examined:
        """With the errors on the user's own data, but still with the estimate of the blocks' violation."""
        return self._on_users_data(found, lambda A, expected: found.measures.feasibility[2], is_estimate=True)

    def proved(self, found: Examined) -> Examined:
        """With the definiteness of the user's slack checked, and of the scaled one unless that follows."""
        bounds, share = [], self._tolerance / self._options.stop_tolerance_feasibility

        def negative_part(A: sp.csc_array, expected: float) -> float:
            depth = definite.negative_part(A, share * expected, self._effort.spend)
            bounds.append(max(depth, share * expected))
            return depth

        found = replace(self._on_users_data(found, negative_part), is_proved=True)
        allowed = SCALED_SLACK * self._tolerance * self._scaled[1]
        # The first bound is that of A(x) itself if the DIMACS errors are wanted.
        follows = found.errors.dimacs and bounds[0] * self._pipeline.units.D.max() ** 2 <= allowed
        if found.excess > 1 or follows:
            return found
        depth = definite.negative_part(self.pencil.at(found.x), allowed, self._effort.spend)
        return replace(found, excess=max(found.excess, depth / allowed))

    def multipliers(self, x: np.ndarray | None, R: np.ndarray) -> Multipliers:
        """The user's, or a proof of infeasibility without x."""
        return self._pipeline.multipliers(x, multipliers_of(self._pipeline.reduced, self.pencil, R))

    def _on_users_data(
        self,
        found: Examined,
        negative_part: Callable[[sp.csc_array, float], float],
        is_estimate: bool = False,
    ) -> Examined:
        pipeline, options, W = self._pipeline, self._options, self.multipliers(found.x, found.R)
        errors = examine(
            pipeline.task.reduced, pipeline.point(found.x), W, options, negative_part, is_estimate
        )
        return replace(found, errors=errors, excess=max(found.excess, excess_of(errors, options)))

    def _by_group(self, sizes: np.ndarray) -> tuple[float, float, float]:
        one, two, three = (float(sizes[self._groups == group].max(initial=0)) for group in range(3))
        return one, two, three


def _dimacs(
    residual: np.ndarray, violations: np.ndarray, sums: np.ndarray, units: tuple[float, float]
) -> Errors:
    """`sums` are c'x, ⟨A(x), W⟩ and the gap. `units` are those of the residual and of the violations."""
    first, fourth = math.sqrt(residual @ residual) / units[0], float(violations.max()) / units[1]
    return dimacs_errors(first, fourth, *sums.tolist())
