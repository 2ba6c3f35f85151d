"""An attempt with a factored multiplier: one run, and a search for a certificate if that is lost."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np

from pennon._method.factored.course import LAST_PATIENCE, LAST_STRETCH, Course
from pennon._method.factored.diagnosis import diagnose
from pennon._method.factored.effort import Effort, OutOfRoom, OverBudget
from pennon._method.factored.multipliers import factor_of
from pennon._method.factored.outer import Descent
from pennon._presolve.pipeline import Pipeline
from pennon._presolve.reduction import Solution
from pennon._problem.progress import Cause, Overview, Start
from pennon._problem.wording import Setting
from pennon._runtime.meter import Meter
from pennon._runtime.options import Options
from pennon._runtime.threads import one_pool
from pennon._solver.attempt import NO_BACKEND, Ending, Progress, overview_of
from pennon._solver.factored.choice import FactoredChoice
from pennon._solver.factored.examiner import Examined, Examiner
from pennon._solver.factored.verdict import verdict
from pennon._stopping.stall import NEARLY

# A pass of the outer loop is cheap, and counts as an iteration only once the errors have fallen by this
# factor, or after so many passes. That leaves most of the iteration limit to the path that follows.
REPORTED_FALL, REPORTED_PASSES = 0.2, 6

_NO_ROOM = (" The factor of the multiplier needs more columns than fit in ", Setting("memory_limit"), ".")


class FactoredAttempt:
    def __init__(
        self, pipeline: Pipeline, options: Options, choice: FactoredChoice, start: Start, meter: Meter
    ) -> None:
        self._pipeline, self._options, self._choice = pipeline, options, choice
        self._effort = Effort(meter, choice.budget, choice.advance, choice.available)
        self._examiner = Examiner(pipeline, choice.conditions.whole, options, self._effort)
        given = pipeline.forward(Solution(start.x, start.multipliers))
        self._x = np.zeros(pipeline.reduced.n) if given.x is None else given.x
        self._R = (
            factor_of(pipeline.reduced, choice.conditions.whole, given.multipliers)
            if given.multipliers
            else None
        )
        self._best: Examined | None = None
        self._ending: Ending | None = None  # once it has come to its end

    @property
    def overview(self) -> Overview:
        return overview_of(self._pipeline, NO_BACKEND, "this method has its own conjugate gradients")

    @property
    def chosen(self) -> dict[str, object]:
        return {}

    def progress(self, iterations: int) -> Iterator[Progress]:
        is_start = True
        for found in self._iterations():
            iterations -= not is_start
            if found.excess <= 1 or iterations <= 0:
                self._ending = self._at_best(Cause.CONVERGED if found.excess <= 1 else Cause.OUTER_LIMIT)
            yield self._report(found, is_start)
            is_start = False
            if self._ending:
                return
        if self._best:
            yield self._report(self._best, is_start)

    def ending(self, stop: Cause) -> Ending:
        return self._ending or self._at_best(stop)

    def threads(self) -> AbstractContextManager[None]:
        return one_pool(None, "presolve")

    def _iterations(self) -> Iterator[Examined]:
        """The start and the iterations. If they run out, there is an ending."""
        choice, cause = self._choice, Cause.NO_PROGRESS
        try:
            descent = Descent(choice.conditions, self._x, self._R, self._examiner.negligible, self._effort)
            yield self._examine(descent)
            yield from self._until_lost(descent, Course(self._effort))
            if not self._is_near():
                found = diagnose(choice.conditions.whole, self._examiner.negligible, self._effort)
                self._ending = verdict(found, self._pipeline, self._examiner, self._at_best(cause))
                if self._ending.certificate or found.suspicion:
                    return
                self._ending = None
            if choice.is_last:
                yield from self._until_lost(descent, Course(self._effort, LAST_PATIENCE))
                cause = Cause.NEARLY_CONVERGED if self._is_acceptable() else cause
        except OutOfRoom:
            self._ending = replace(self._at_best(cause), remark=_NO_ROOM)
            return
        except OverBudget:
            pass
        self._ending = self._at_best(cause)

    def _until_lost(self, descent: Descent, course: Course) -> Iterator[Examined]:
        reported, passes = self._best.excess if self._best else math.inf, 0
        while not course.is_lost:
            descent.advance()
            found, passes = self._examine(descent), passes + 1
            if found.excess <= max(1.0, REPORTED_FALL * reported) or passes == REPORTED_PASSES:
                yield found
                reported, passes = found.excess, 0
            course.record(found.excess, descent.point)

    def _examine(self, descent: Descent) -> Examined:
        """One that passes the tests is proved to."""
        found = self._examiner.estimate(descent.candidate)
        if found.excess <= 1:
            self._effort.earn(LAST_STRETCH)
            if (found := self._examiner.proved(found)).excess > 1:
                descent.look_closer()
        if self._best is None or found.excess < self._best.excess:
            self._best = found
        return found

    def _is_near(self) -> bool:
        return self._best is not None and self._best.excess <= NEARLY

    def _is_acceptable(self) -> bool:
        if self._best and self._is_near() and not self._best.is_proved:
            self._best = self._examiner.proved(self._best)
        return self._is_near() and self._options.stop_criteria == "soft"

    def _at_best(self, cause: Cause) -> Ending:
        if (best := self._best) is None:
            return Ending(cause=cause, x=self._pipeline.point(self._x))
        return Ending(
            cause=cause,
            x=self._pipeline.point(best.x),
            multipliers=self._examiner.multipliers(best.x, best.R),
            errors=(best if best.is_proved else self._examiner.measured(best)).errors,
            measures=best.measures,
        )

    def _report(self, found: Examined, is_start: bool) -> Progress:
        return Progress(
            x=self._pipeline.point(found.x),
            multipliers=lambda: self._examiner.multipliers(found.x, found.R),
            errors=found.errors,
            measures=found.measures,
            penalty=1 / found.sigma,
            is_start=is_start,
            is_last=self._ending is not None,
        )
