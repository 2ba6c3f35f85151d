"""`bound=True`: relaxations that bound the global optimum, and local solves from their points."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pennon._problem.problem import data_of
from pennon._problem.progress import Cause, Start
from pennon._problem.result import Result, Status
from pennon._problem.wording import Vocabulary
from pennon._relaxation.forms import form_of
from pennon._relaxation.hierarchy import Hierarchy
from pennon._relaxation.intervals import Propagation, are_empty, ranges
from pennon._relaxation.points import second_moments, starts
from pennon._relaxation.proof import proved_bound
from pennon._relaxation.region import Region
from pennon._runtime.meter import Meter
from pennon._solver.log import Log
from pennon._solver.messages import LEFT_OUT, explain
from pennon._solver.search import SOLVED, GlobalSearch, heed, quiet_solve

# The gap is closed at this many times `stop_tolerance_1`, since the proof pays for a relaxation's errors.
CLOSED = 10.0
# For the same reason, a relaxation is solved more accurately than a problem is by default.
TOLERANCES = {"stop_tolerance_1": 1e-8, "stop_tolerance_2": 1e-9, "stop_tolerance_feasibility": 1e-9}
# Where a variable has no bound: how far inside its cones the multiplier is sought, until a proof holds.
MARGINS = (1e-7, 1e-4)
# Points that are worse than the known one by this share of its terms are cut off. Less leaves a sliver.
CUTOFF = 0.25
# Where the terms vanish at that point, this share of their size at variables of one takes its place.
LEAST_CUTOFF = 1e-3
# A relaxation gets so many Newton steps, and a further local solve that many plus twice the first one's.
NEWTON_STEPS = 200


class Relaxed(NamedTuple):
    bound: float
    moments: sp.csr_array | None  # the second ones, if it is solved and no other margin is to be tried
    description: str


def relaxations(
    region: Region, hierarchy: Hierarchy, memory_limit: float | None, meter: Meter
) -> Iterator[Relaxed]:
    """What each solve in a hierarchy proves."""
    for relaxation in hierarchy:
        for margin in (margins := MARGINS if relaxation.needs_margin else (0.0,)):
            meter.checkpoint()
            form, keywords = form_of(relaxation, margin), {"memory_limit": memory_limit, **TOLERANCES}
            result = quiet_solve(data_of(form.problem), Start(), keywords, meter, NEWTON_STEPS).result()
            bound = region.unit * proved_bound(relaxation, form.dual(result), margin, meter.checkpoint)
            is_last = bound > -math.inf or result.status not in SOLVED or margin == margins[-1]
            v, hierarchy.moments = form.moments(result), None
            if is_last and (result.status in SOLVED or math.isfinite(bound)) and np.isfinite(v).all():
                hierarchy.moments = second_moments(region, relaxation, v)
            size = f"{form.problem.n_variables} unknowns, {result.newton_steps} Newton steps"
            yield Relaxed(bound, hierarchy.moments, f"Relaxation of {relaxation.name} ({size})")
            heed(result)
            if is_last:
                break


class Bounding(GlobalSearch):
    _timing = "bound"

    def _work(self) -> None:
        problem, data, x = self._problem, self._data, self._x
        cutoff = self._value + (max(CUTOFF * self._terms(0 * x, abs(x)), LEAST_CUTOFF * self._size) or 1.0)
        batches, below = problem.near(x), problem.below(cutoff)
        propagation = Propagation([below, *batches], np.zeros(data.n, bool))
        (box,) = propagation.tightened(np.array([[data.lower, data.upper]]), self._meter.checkpoint)
        self._raise_bound(math.inf if are_empty(box) else ranges(problem.objective, box)[0, 0], cutoff)
        if self._is_settled or are_empty(box):
            return
        region = Region.of(problem.objective, batches, below, box, x)
        hierarchy = Hierarchy(region, is_sparse=not self._first.is_local)
        for bound, moments, description in relaxations(
            region, hierarchy, self._options.memory_limit, self._meter
        ):
            self._raise_bound(bound, cutoff)
            Log(self._options).say(2, f"{description}: bound {self._sense * bound:.9g}")
            for x0 in starts(region, moments) if moments is not None and self._first.is_local else ():
                if not self._is_settled:
                    self._search_from(x0)
            if self._is_settled:
                return

    @property
    def _tolerance(self) -> float:
        """It is relative also for an objective whose terms are all small."""
        size = abs(self._value) if math.isfinite(self._value) else 0.0
        return CLOSED * self._options.stop_tolerance_1 * max(size, min(self._size, 1.0))

    @property
    def _is_settled(self) -> bool:
        return self._is_closed or self._bound == math.inf or self._value == -math.inf

    def _search_from(self, x0: np.ndarray) -> None:
        result = self._solved(self._given, Start(x=x0), NEWTON_STEPS + 2 * self._first.newton_steps)
        Log(self._options).say(
            2, f"Local solve from its point: {result.status}, objective {result.objective:.9g}"
        )
        # A tie goes to the earlier point, unless only this one is optimal.
        if result.status in (*SOLVED, Status.UNBOUNDED):
            is_promoted = result.status is Status.OPTIMAL and self._best.status is not Status.OPTIMAL
            self._keeps(result, -self._tolerance if is_promoted else self._tolerance / 2)
        heed(result)

    def _raise_bound(self, bound: float, cutoff: float) -> None:
        """The points that were cut off are no better than the cutoff."""
        if bound > self._bound:
            self._bound = float(min(bound, cutoff))

    def _explained(self, best: Result) -> Result:
        explanation, finding, is_empty = best._explanation, self._finding(best), self._bound == math.inf
        if self._is_closed and best.status is Status.OPTIMAL:
            local = explain(best._cause, (), best.is_local)
            explanation = explain(best._cause, (), is_local=False) + explanation[len(local) :]
        if is_empty and best.status is not Status.INFEASIBLE:
            explanation, finding = (), finding.lstrip()
            best = replace(best, status=Status.INFEASIBLE, _cause=Cause.INFEASIBLE)
        return replace(
            best,
            is_local=best.is_local and not (self._is_closed or is_empty),
            message=Vocabulary().text(explanation) + finding,
            _explanation=(*explanation, finding),
        )

    def _finding(self, best: Result) -> str:
        if self._is_closed:
            meaning = ": this is a global optimum" if best.status is Status.OPTIMAL else ""
            return f" The bound {best.bound:.9g} closes the gap{meaning}."
        if self._bound == math.inf:
            return " It is proved that no point at all is feasible."
        is_finite, text = math.isfinite(self._standing.bound), self._standing.sentence
        if not is_finite and best.status is Status.UNBOUNDED:
            return ""  # the status says it all
        if self._halt:
            return f"{text} The search for a bound was cut short by {self._halt.value}."
        if not self._problem.is_whole:
            return f"{text} {LEFT_OUT}"
        return text if is_finite else f"{text} Bounds on the variables may help."
