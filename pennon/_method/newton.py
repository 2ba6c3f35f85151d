"""The Newton loop: minimise the augmented Lagrangian F for fixed multipliers and penalties."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from pennon._lagrangian.function import Point
from pennon._lagrangian.hessian import HessianView
from pennon._lagrangian.iterate import Direction, Iterate, Step
from pennon._lagrangian.structure import HessianStructure
from pennon._linalg.arrays import Array
from pennon._method import linesearch
from pennon._method.equation import Breakdown, NewtonEquation, Precedent
from pennon._method.variant import Variant
from pennon._problem.progress import Cause
from pennon._runtime.options import Options
from pennon.protocols import LinearSystem

# So many steps in a row that gain nothing end an inner loop, unless 'Inner Stop Criteria' is strict.
IDLE_STEPS = 3
# A step gains nothing if it lowers F by no more than rounding, or hardly moves.
IDLE_GAIN, IDLE_LENGTH = 1e-15, 1e-8
# Inverse iteration at least doubles the share of the most negative curvature in every second round.
SADDLE_ROUNDS = 16
# Leaving a saddle must lower F by this much, relative to F. Less is within the stopping tolerances.
SADDLE_GAIN = 1e-9


class Newton:
    def __init__(self, structure: HessianStructure, system: LinearSystem, options: Options) -> None:
        self._structure, self._system, self._options = structure, system, options
        self._mode = linesearch.mode_for(structure.is_convex, options)
        self._last = Precedent()

    @property
    def is_direct(self) -> bool:
        return self._system.is_direct

    def steps(self, iterate: Iterate, variant: Variant) -> Iterator[Step]:
        """Newton steps from `iterate`, for as long as the caller asks. One with `trouble` is the last."""
        idle, cg_steps, limit = 0, 0, self._options.inner_iteration_limit
        for number in range(1, limit + 1):
            try:
                step = self._step(number, iterate, variant)
            except Breakdown:
                standstill = Direction(0 * iterate.point.x, 0.0, alpha=0.0, beta=0.0)
                yield Step(
                    number, iterate, standstill, cg_steps_so_far=cg_steps, trouble=Cause.INNER_BREAKDOWN
                )
                return
            cg_steps += step.cg_steps
            step = replace(step, cg_steps_so_far=cg_steps)
            iterate, idle = step.iterate, idle + 1 if _is_idle(step) else 0
            if idle >= IDLE_STEPS and self._options.inner_stop_criteria == "heuristic":
                yield replace(step, trouble=Cause.INNER_STAGNATION)
                return
            yield replace(step, trouble=Cause.INNER_LIMIT) if number == limit else step

    def in_metric(self, v: Array, point: Point | None) -> Array:
        """The inverse of the barrier's Hessian at a point times v. Without one, that of the last step."""
        if point:
            hessian = HessianView(self._structure, point, 0.5 * point.V, point.V)
            NewtonEquation(self._system, hessian, self._last, 0.0)
            point.F.meter.work.newton_steps += 1
        return self._system.solve(v, 0.0)

    def _step(self, number: int, iterate: Iterate, variant: Variant) -> Step:
        point, cg_steps = iterate.point, self._system.iterations
        hessian = HessianView(self._structure, point, variant.weight(iterate), iterate.W)
        equation = NewtonEquation(
            self._system, hessian, self._last, variant.tolerance(iterate), variant.trial(iterate, hessian.M)
        )
        direction = variant.direction(equation, iterate)
        point, alpha = linesearch.search(self._mode, point, direction)
        lower = None if point.model.is_convex else _leave_saddle(equation, point, iterate, direction)
        self._last = Precedent(equation.shift, hessian.form)
        del hessian, equation  # room for the new W and its factor
        iterate, beta = variant.advance(iterate, replace(direction, alpha=alpha), lower or point)
        point.F.meter.work.newton_steps += 1
        taken, cg_steps = replace(direction, alpha=alpha, beta=beta), self._system.iterations - cg_steps
        return Step(number, iterate, taken, self._last.shift, lower is not None, cg_steps)


def _leave_saddle(
    equation: NewtonEquation, point: Point, before: Iterate, direction: Direction
) -> Point | None:
    """Once the gradient has little left to give, follow negative curvature if there is any."""
    enough = SADDLE_GAIN * (1 + abs(point.objective))
    if direction.decrement > max(enough, before.gap):
        return None
    curved = equation.most_negative_direction(SADDLE_ROUNDS)
    return None if curved is None else linesearch.descend(point, curved, max(enough, direction.decrement))


def _is_idle(step: Step) -> bool:
    gain = step.direction.alpha * abs(step.direction.decrement)
    negligible = IDLE_GAIN * (1 + abs(step.iterate.point.objective))
    return not step.left_saddle and (gain < negligible or step.direction.alpha < IDLE_LENGTH)
