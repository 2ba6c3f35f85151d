"""BFGS with a weak Wolfe line search, which also converges on functions with kinks (Lewis and Overton)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

# A step must gain this share of what the slope promises, and must flatten the slope to this share.
ARMIJO, WOLFE = 1e-4, 0.5
# The length of the first trial, in units where a step of 1 changes the loop by about its own size.
FIRST_STEP = 0.3
# The most trials in one line search, and the least share of its bracket that a trial keeps.
TRIALS, SHRINK = 20, 0.1
# So many searches in a row may fail. Each still teaches H about the kink that stopped it.
NULL_STEPS = 2
# The functions are logarithms or of size 1, so a promise below this is rounding.
NOISE = 1e-14


class BfgsPoint(NamedTuple):
    x: np.ndarray
    value: float  # infinite outside the function's domain
    gradient: np.ndarray
    note: Any = None  # what the caller wants back with the point


def bfgs(evaluate: Callable[[np.ndarray], BfgsPoint], here: BfgsPoint) -> Iterator[BfgsPoint]:
    """The point after each step, until no step is found."""
    H, failures = np.eye(len(here.x)) * FIRST_STEP / np.linalg.norm(here.gradient), 0
    while failures <= NULL_STEPS and NOISE < here.gradient @ (direction := H @ here.gradient) < math.inf:
        reached, probe = _line_search(evaluate, here, -direction)
        s, y = probe.x - here.x, probe.gradient - here.gradient
        if (sy := s @ y) > 0:
            Hy = H @ y
            half = np.outer(s, (1 + y @ Hy / sy) / (2 * sy) * s - Hy / sy)
            H += half + half.T
        elif reached is here:
            return
        failures = failures + 1 if reached is not probe or reached is here else 0
        yield (here := reached)


def _line_search(
    evaluate: Callable[[np.ndarray], BfgsPoint], here: BfgsPoint, direction: np.ndarray
) -> tuple[BfgsPoint, BfgsPoint]:
    """The point to go to and the point to learn from. They are one if the Wolfe conditions hold."""
    slope, short, long, t = here.gradient @ direction, 0.0, math.inf, 1.0
    reached = probe = here
    for _ in range(TRIALS):
        trial = evaluate(here.x + t * direction)
        if not trial.value < here.value + ARMIJO * t * slope:
            long, probe = t, trial if math.isfinite(trial.value) else probe
        elif trial.gradient @ direction < WOLFE * slope:
            short, reached = t, trial
        else:
            return trial, trial
        if long == math.inf:
            t *= 2
        elif short:
            t = (short + long) / 2
        else:  # the minimum of the parabola through what is known
            t *= min(0.5, max(SHRINK, -slope * t / (2 * (trial.value - here.value - slope * t))))
        if -slope * (long - short) < NOISE:
            break
    return reached, probe
