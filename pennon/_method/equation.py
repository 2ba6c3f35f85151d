"""The Newton equation: its shifted factorisation, and its solution for x and the multipliers together."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from pennon._lagrangian.hessian import Form, HessianView
from pennon._lagrangian.vector import ConeVector
from pennon._linalg.arrays import Array
from pennon._linalg.cholesky import generic_vector
from pennon.protocols import LinearSystem, NegativeCurvature

# Shifts are relative to the Hessian's diagonal. The least is a few rounding errors.
LEAST_SHIFT, LARGEST_SHIFT = 1e-15, 1e12
SHIFT_GROWTH, SHIFT_DECAY = 6.0, 4.0
# Below this, a shift only makes up for rounding, and refinement may undo it.
ROUNDING_SHIFT = 1e-12
# A factor is so good a preconditioner that what these steps leave is rounding.
REFINEMENTS = 10
# Inverse iteration wants a tight solve, since CG meets slight negative curvature only late.
CURVATURE_TOLERANCE = 1e-6


class Breakdown(Exception):
    """No Newton step can be found."""


@dataclass(frozen=True, eq=False)
class LinearSolution:
    """A step dx with the multiplier W⁺ that goes with it."""

    dx: Array
    W: ConeVector
    residual: Array  # 𝒜*(W⁺) minus the linearised gradient of the Lagrangian's other terms
    error: float  # its size, on the scale of the DIMACS errors


class Precedent(NamedTuple):
    """What the equation of the step before came to."""

    shift: float = 0.0
    form: Form = None


class NewtonEquation:
    """(Hessian + shift) dx = -∇F and W⁺ = V - 2 sym(Z𝒜(dx)M), with the least shift that makes it definite.

    A given V, in the form of `Term.load`, takes the place of F's own, in the gradient too.
    """

    def __init__(
        self,
        system: LinearSystem,
        hessian: HessianView,
        last: Precedent,
        tolerance: float,
        V: ConeVector | None = None,
    ) -> None:
        self.system, self.hessian, self.point, self._V = system, hessian, hessian.point, V
        self._arrays, self._meter, self._tolerance = self.point.model.arrays, self.point.F.meter, tolerance
        self.gradient = self.point.gradient if V is None else self._gradient(V)
        self._last = last
        self.shift, self._next_shift = 0.0, max(last.shift / SHIFT_DECAY, LEAST_SHIFT)
        if last.shift == LEAST_SHIFT and self.point.model.is_convex:  # a singular Hessian would fail again
            self.shift, self._next_shift = LEAST_SHIFT, LEAST_SHIFT * SHIFT_GROWTH
        self.negative_direction: Array | None = None
        self.newton_step = self._solve_with_least_shift()

    def _solve_with_least_shift(self) -> Array:
        while self.shift < LARGEST_SHIFT and math.isfinite(self._arrays.norm(self.gradient)):
            self._meter.checkpoint()
            shift = self.shift * self._scale if self.shift else self._arrays.zeros(self.point.model.n)
            try:
                with self._meter.timing("factorization"):
                    is_definite = self.system.prepare(self.hessian, shift)
                if is_definite:
                    step = self._solve(-self.gradient)
                    if math.isfinite(self._arrays.norm(step)):
                        return step
            except NegativeCurvature as found:
                self.negative_direction = d = found.direction
                inner = self._arrays.inner
                needed = -inner(d, self.hessian.product(d)) / inner(d, self._scale * d)
                self._next_shift = max(self._next_shift, 2 * needed)
            self.shift, self._next_shift = self._next_shift, self._next_shift * SHIFT_GROWTH
        raise Breakdown

    @cached_property
    def _scale(self) -> Array:
        return self.hessian.shift_scale(self._last.form)

    def _solve(self, rhs: Array, tolerance: float | None = None) -> Array:
        before = self.system.iterations
        try:
            return self.system.solve(rhs, tolerance or self._tolerance)
        finally:
            self._meter.work.cg_steps += self.system.iterations - before

    def _gradient(self, V: ConeVector) -> Array:
        self._meter.work.gradients += 1
        with self._meter.timing("gradient"):
            return self.point.damped_gradient - self.point.pull(V)

    def predictor(self) -> LinearSolution:
        dx, V, self._V = self.newton_step, self._V, None  # it is as large as the blocks, and needed only here
        if V is None:
            return self.solution(dx, self.point.V - self._change(dx))
        return self.solution(dx, self.point.moved(V, dx, self.hessian.M))

    def solved_with(self, V: ConeVector) -> LinearSolution:
        """The solution for another V, by a direct backend."""
        dx = self._solve(-self._gradient(V))
        return self.solution(dx, self.point.moved(V, dx, self.hessian.M))

    def solve_for(self, correction: ConeVector) -> Array:
        """The change in dx when `correction` is taken off V."""
        try:
            return self._solve(-self.point.adjoint(correction))
        except NegativeCurvature:
            return 0 * self.newton_step

    def corrected(self, base: LinearSolution, correction: ConeVector) -> LinearSolution:
        """The solution when `correction` is taken off V."""
        d = self.solve_for(correction)
        return self.solution(base.dx + d, base.W - correction - self._change(d))

    def refined(self, solution: LinearSolution, target: float) -> LinearSolution:
        """A few fully conjugated CG steps, preconditioned by the factor.

        W⁺ is updated by increments: computing it afresh from the total dx would lose what they gain.
        """
        if not self.system.is_direct or (self.shift > ROUNDING_SHIFT and not self.point.model.is_convex):
            return solution
        inner, best = self._arrays.inner, solution
        history: list[tuple[Array, Array, float]] = []
        while best.error > target and len(history) < REFINEMENTS:
            d = self._solve(solution.residual)
            for earlier, image, curvature in history:
                d = d - self._arrays.dot(d, image) / curvature * earlier
            change = self._change(d)
            image = self.point.adjoint(change) + self.hessian.lagrangian_product(d)
            if not (curvature := inner(d, image)) > 0:
                break
            history.append((d, image, curvature))
            length = inner(d, solution.residual) / curvature
            solution = self.solution(solution.dx + length * d, solution.W - length * change)
            best = min(best, solution, key=lambda candidate: candidate.error)
        return best

    def most_negative_direction(self, rounds: int) -> Array | None:
        """A direction of negative curvature, by inverse iteration, if one is found."""
        inner, d = self._arrays.inner, self._arrays.asarray(generic_vector(self.point.model.n))
        if self.system.is_direct and self.shift <= ROUNDING_SHIFT:
            return None
        try:
            for _ in range(rounds if self.shift > ROUNDING_SHIFT else 1):  # CG has seen only one right side
                d = self._solve(self._scale * d, CURVATURE_TOLERANCE)
                d = d / self._arrays.norm(d)
        except NegativeCurvature as found:
            d = found.direction
        found_so_far = (v for v in (d, self.negative_direction) if v is not None)
        return next((v for v in found_so_far if inner(v, self.hessian.product(v)) < 0), None)

    def _change(self, d: Array) -> ConeVector:
        return self.point.change(d, self.hessian.M)

    def solution(self, dx: Array, W: ConeVector) -> LinearSolution:
        arrays, point = self._arrays, self.point
        residual = point.adjoint(W) - point.damped_gradient - self.hessian.lagrangian_product(dx)
        square, slope, lag = arrays.read(
            arrays.dot(residual, residual),
            arrays.peak(point.objective_gradient),
            arrays.dot(point.x, residual),
        )
        size, effect = math.sqrt(square) / (1 + slope), abs(lag) / (1 + 2 * abs(point.objective))
        return LinearSolution(
            dx, W, residual, max(size, effect) if math.isfinite(size + effect) else math.inf
        )
