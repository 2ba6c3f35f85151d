"""Lower a goal's figure from one gain, in rounds of BFGS steps."""

from __future__ import annotations

import contextlib
import itertools
import math
import time
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from pennon._runtime.meter import TimeIsUp
from pennon.control._bfgs import BfgsPoint, bfgs
from pennon.control._figures import BREAKDOWN
from pennon.control._goals import Goal, Norm, Sampler
from pennon.control._metric import directions

# A round has so many steps, and one more for each free gain, since BFGS learns one direction a step.
STEPS = 10
# A merit keeps its turn while each round takes this share off the figure.
GOOD_PROGRESS = 0.1
# Once a norm has fallen by this logarithm, the units and the curvature of its loop are out of date.
STALE = 1.0


class SearchEffort:
    """Counts the work. Without a time limit no clock matters, so a busy machine finds the same gain."""

    def __init__(self, allowance: float, seconds: float) -> None:
        self._allowance, self._seconds, self._began = allowance, seconds, time.monotonic()
        self.evaluations = self.steps = 0

    def used(self) -> float:
        """The share of the allowance or of the time, whichever is more."""
        elapsed = time.monotonic() - self._began
        if elapsed >= self._seconds:
            raise TimeIsUp
        return max(self.evaluations / self._allowance, elapsed / self._seconds)

    def charge(self) -> None:
        self.used()
        self.evaluations += 1


class Stage(NamedTuple):
    """How far to take a descent."""

    tolerance: float  # a round that takes less than this share off the figure is idle ...
    patience: int  # ... and so many idle ones in a row end the stage
    rounds: int
    price: float  # of the toll on poles that are too fast or too slow


class RatedGain(NamedTuple):
    K: np.ndarray
    figure: float
    is_met: bool = False
    stiffness: float = math.inf
    toll: float = 0.0


class _Met(Exception):
    """The goal is met, even if in the middle of a line search."""


class GainDescent:
    """The gains from one start, each better than the one before."""

    def __init__(self, goal: Goal, K: np.ndarray, effort: SearchEffort, turn: int = 0) -> None:
        self._goal, self._effort, self._turn = goal, effort, turn
        self.path = [judged(goal, K)]
        self._progress: list[float] = []  # the share of the figure that each round took off
        self._price = math.inf
        self._here = self.best  # where BFGS stands. A merit may lead it uphill in the figure.
        self._run: Iterator[BfgsPoint] = iter(())

    @property
    def best(self) -> RatedGain:
        return self.path[-1]

    def run(self, stage: Stage, until: float) -> None:
        """Go on until the stage is over, or the share `until` of the effort is used."""
        if stage.price < self._price and self._here.toll:
            self._run, self._progress = iter(()), []
        self._price = min(self._price, stage.price)
        for _ in range(stage.rounds):
            if self._is_over(stage) or self._effort.used() >= until:
                return
            self._advance(until)

    def _is_over(self, stage: Stage) -> bool:
        is_movable = math.isfinite(self.best.figure) and len(self._goal.gains.basis) > 0
        recent = self._progress[-stage.patience :]
        is_idle = len(recent) == stage.patience and max(recent) < stage.tolerance
        return self.best.is_met or not is_movable or is_idle

    def _advance(self, until: float) -> None:
        best, here, is_norm = self.best, self._here, isinstance(self._goal, Norm)
        with contextlib.suppress(_Met, *BREAKDOWN):
            # A norm keeps its merit from round to round, and so BFGS can keep what it has learnt.
            if not is_norm or not self._take_steps(until):
                self._run = self._steps()
                self._take_steps(until)
        if is_norm:  # the start's toll is not known, so the first round may seem to go uphill
            gain = abs(here.figure - self._here.figure + self._price * (here.toll - self._here.toll))
        else:
            gain = (best.figure - self.best.figure) / (abs(best.figure) or 1.0)
        self._progress.append(gain)
        self._turn += gain < GOOD_PROGRESS

    def _take_steps(self, until: float) -> bool:
        """Whether the run had any left."""
        point = None
        for point in itertools.islice(self._run, STEPS + len(self._goal.gains.basis)):
            self._here = point.note
            self._effort.steps += 1
            if self._effort.used() >= until:
                break
        return point is not None

    def _steps(self) -> Iterator[BfgsPoint]:
        while True:
            centre = self._here
            samples, loops = self._goal.round(centre.K, centre.figure, self._turn)
            frame = directions(self._goal.gains.basis, loops)
            evaluate = partial(self._evaluate, samples, centre.K, frame)
            for point in bfgs(evaluate, evaluate(np.zeros(len(frame)))):
                yield point
                if isinstance(self._goal, Norm) and point.note.figure < centre.figure - STALE:
                    break
            else:
                return

    def _evaluate(
        self, samples: list[Sampler], centre: np.ndarray, frame: np.ndarray, x: np.ndarray
    ) -> BfgsPoint:
        """The merit on the worst plant, with the tolls. Any gain that is better than the best is kept."""
        self._effort.charge()
        K, signs = self._goal.gains.folded(centre + (x @ frame).reshape(centre.shape))
        found = []
        with contextlib.suppress(*BREAKDOWN):
            found = [each for sample in samples if (each := sample(K)) and each.merit.value < math.inf]
        if len(found) < len(samples) or (np.ndim(signs) and not self._goal.gains.holds(K)):
            return BfgsPoint(x, math.inf, x)
        merit, slope = max((each.merit for each in found), key=lambda merit: merit.value)
        toll, toll_slope = sum(each.toll.value for each in found), sum(each.toll.slope for each in found)
        figure, stiffness = max(each.figure for each in found), max(each.stiffness for each in found)
        candidate = RatedGain(K, figure, self._goal.is_met(K, figure), stiffness, toll)
        if figure < self.best.figure or candidate.is_met:
            self.path.append(candidate)
        if candidate.is_met:
            self._effort.steps += 1
            raise _Met
        slope = signs * (slope + self._price * toll_slope)
        return BfgsPoint(x, merit + self._price * toll, frame @ slope.ravel(), candidate)


def judged(goal: Goal, K: np.ndarray) -> RatedGain:
    with contextlib.suppress(*BREAKDOWN):
        if goal.gains.holds(K) and not math.isnan(figure := goal.figure(K)):
            return RatedGain(K, figure, goal.is_met(K, figure))
    return RatedGain(K, math.inf)
