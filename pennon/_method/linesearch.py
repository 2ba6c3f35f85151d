"""The line searches on F. F is infinite outside its domain."""

from __future__ import annotations

import math
from dataclasses import replace

from pennon._lagrangian.function import Parameters, Point
from pennon._lagrangian.iterate import Direction
from pennon._linalg.arrays import Array
from pennon._method.equation import Breakdown
from pennon._runtime.options import Options

TRIALS = 40
# The share of the predicted decrease that Armijo's rule asks for, and the band of Goldstein's.
ARMIJO, GOLDSTEIN = 1e-2, (0.1, 0.9)
# Changes in F below this, relative to F, are rounding.
NOISE = 1e-13
LONGEST = 64.0


def mode_for(is_convex: bool, options: Options) -> str:
    automatic = "fullstep" if is_convex else "goldstein"
    return automatic if options.linesearch_mode == "auto" else options.linesearch_mode


def search(mode: str, point: Point, direction: Direction) -> tuple[Point, float]:
    """The point and the step that `mode` accepts, trying the direction's own first."""
    step = direction.alpha
    slope = 0.0 if mode == "fullstep" else point.model.arrays.inner(point.gradient, direction.dx)
    short: tuple[Point, float] | None = None  # the longest step so far that was too short
    too_long = math.inf
    for _ in range(TRIALS):
        point.F.meter.work.linesearch_steps += 1
        trial = _moved(point, direction, step)
        if trial and (mode == "fullstep" or -slope * step <= noise(point)):
            return trial, step
        quotient = (trial.value - point.value) / (slope * step) if trial else -math.inf
        if trial and quotient >= (ARMIJO if mode == "armijo" else GOLDSTEIN[0]):
            if mode == "armijo" or quotient <= GOLDSTEIN[1] or too_long < 3 * step or 2 * step > LONGEST:
                return trial, step
            short, step = (trial, step), min(2 * step, (step + too_long) / 2)
        elif short:
            return short
        else:
            # The minimum of the parabola through F(0), F'(0) and F(step), within safe limits.
            shrink = 0.5 / (1 - quotient) if mode == "goldstein" and math.isfinite(quotient) else 0.5
            too_long, step = step, step * min(0.5, max(0.25, shrink))
    if short:
        return short
    raise Breakdown


def _moved(point: Point, direction: Direction, step: float) -> Point | None:
    F, dx, bend = point.F, direction.dx, direction.bend
    if direction.p is not None:
        between = ((1 - step) * old + step * new for old, new in zip(F.p, direction.p, strict=True))
        F = replace(F, p=Parameters(*between))
    return F.at(point.x + step * (dx if bend is None else dx + step * bend))


def noise(point: Point) -> float:
    return NOISE * (1 + abs(point.value) + abs(point.objective))


def descend(point: Point, direction: Array, enough: float) -> Point | None:
    """The best point found along ± a direction of negative curvature, if F falls by more than `enough`."""
    arrays, F = point.model.arrays, point.F
    d = direction * ((1 + arrays.largest(abs(point.x))) / arrays.largest(abs(direction)))
    d = -d if arrays.inner(point.gradient, d) > 0 else d
    best = point
    for halvings in range(TRIALS // 2):
        F.meter.work.linesearch_steps += 1
        trial = F.at(point.x + 0.5**halvings * d)
        if trial and trial.value < best.value:
            best = trial
        elif best is not point:
            break
    return best if best.value < point.value - enough else None
