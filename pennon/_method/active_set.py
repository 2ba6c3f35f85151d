"""A warm start for a convex QP or LP that is, as a rule, its solution already.

It is the method of multipliers on f + δ‖(y - (Gx - h)/δ)₊‖²/2, whose Hessian is H + G'G/δ for the active
rows G. With so small a δ, a Newton step solves the KKT system of the active set, and an exact line search
lets rows join and leave it. Few do after a small change, so one factor serves many steps and many solves.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pennon._lagrangian.iterate import ScaledStart
from pennon._lagrangian.model import Model
from pennon._lagrangian.structure import HessianStructure
from pennon._method.active_factor import PENALTY, STIFF_SHIFT, ActiveFactor, by_cone
from pennon._runtime.meter import Meter
from pennon.protocols import LinearSystem

# A residual or a violation below this share of the largest terms is none.
NEGLIGIBLE = 1e-10
# So many steps, or so many factors, cost about as much as a warm start of the Newton method.
STEPS, FACTORS = 80, 5
# It gives up after so many updates of y that fail to halve the error, as when the rows contradict each other.
SETBACKS = 4
# Along a flat direction, a step gets less far than this before the first row in its way.
FLAT = 1e-4


def suits(model: Model, start: ScaledStart) -> bool:
    is_quadratic_program = model.is_convex and model.has_objective and not model.has_curved_cones
    return is_quadratic_program and start.is_warm and model.arrays.xp is np and bool(model.cones)


class ActiveSet:
    """It must be told to `forget` its factor when anything else prepares the linear system."""

    def __init__(self) -> None:
        self._factor: ActiveFactor | None = None

    def forget(self) -> None:
        self._factor = None

    def solved(
        self, structure: HessianStructure, system: LinearSystem, start: ScaledStart, meter: Meter
    ) -> ScaledStart | None:
        """The start with a point and multipliers that meet the KKT conditions, if it gets there soon.

        Each new factor counts as a Newton step, and the whole as one at least.
        """
        if not (self._factor and self._factor.serves(structure.model, system)):
            self._factor = ActiveFactor(structure.model, system)
        before = self._factor.count
        try:
            return _minimised(self._factor, structure, start, meter)
        finally:
            meter.work.newton_steps += max(self._factor.count - before, 1)


def _minimised(
    factor: ActiveFactor, structure: HessianStructure, start: ScaledStart, meter: Meter
) -> ScaledStart | None:
    model, x, y = structure.model, start.x, np.concatenate([*(start.U or ())])
    is_equality = np.concatenate([np.full(cone.rows.shape[0], not cone.degree) for cone in model.cones])
    slack, gradient = np.concatenate([*model.values(x)]), model.objective_gradient(x)
    # The first step holds the rows that were active as equalities, though the new data may have freed them.
    is_held = is_equality | (y > np.maximum(slack, NEGLIGIBLE * abs(y).max()))
    trial, last_factor, least, setbacks = is_held * y - slack / PENALTY, factor.count + FACTORS, np.inf, 0
    for _ in range(STEPS):
        meter.checkpoint()
        is_active = is_held | (trial > 0)
        if (
            factor.count == last_factor
            or setbacks == SETBACKS
            or not factor.hold(is_active, structure, meter)
        ):
            break
        dx = factor.solve(factor.adjoint @ (is_active * trial) - gradient)
        fall, turn = (factor.G @ dx) / PENALTY, model.H_times(dx)
        is_minimum, t = bool((is_held | (is_active == (trial > fall))).all()), 1.0
        if not is_minimum:
            t = _exact_step(dx @ gradient, dx @ (turn + factor.shift * dx), trial, fall, is_held)
            if t < FLAT and dx @ turn < STIFF_SHIFT * (dx @ dx):
                factor.stiffen()
        x, trial, gradient, is_held = x + t * dx, trial - t * fall, gradient + t * turn, is_equality

        if is_minimum or not abs(t * dx).max() > NEGLIGIBLE * abs(x).max():
            y = np.where(is_equality, trial, np.maximum(trial, 0))
            slack, gradient = np.concatenate([*model.values(x)]), model.objective_gradient(x)
            error = np.maximum(
                abs(gradient - factor.adjoint @ y).max() / (1 + abs(gradient).max()),
                np.where(is_equality | (y > 0), abs(slack), -slack).max() / (1 + abs(x).max()),
            )
            if error <= NEGLIGIBLE:
                return replace(start, x=x, U=by_cone(model, y))
            trial = y - slack / PENALTY
            least, setbacks = min(least, error), setbacks + int(not error < least / 2)
    return None


def _exact_step(
    slope: float, curvature: float, trial: np.ndarray, fall: np.ndarray, is_held: np.ndarray
) -> float:
    """The t that minimises slope·t + curvature·t²/2 + δ‖(trial - t·fall)₊‖²/2. Held rows are not cut at 0."""
    weights = PENALTY * fall
    is_on = is_held | (trial > 0) | ((trial == 0) & (fall < 0))
    slope, curvature = slope - weights[is_on] @ trial[is_on], curvature + weights[is_on] @ fall[is_on]
    rows = np.flatnonzero(~is_held & (trial * fall > 0))
    rows = rows[np.argsort(trial[rows] / fall[rows])]
    # Between two kinks the derivative is slopes[k] + t·curvatures[k].
    kinks, changes = trial[rows] / fall[rows], -weights[rows] * abs(fall[rows])
    curvatures = curvature + np.cumsum(np.append(0, changes))
    slopes = slope - np.cumsum(np.append(0, changes * kinks))
    k = np.argmax(np.append(slopes[:-1] + curvatures[:-1] * kinks >= 0, True))
    return -slopes[k] / curvatures[k]
