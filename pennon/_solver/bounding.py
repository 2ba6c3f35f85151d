"""`bound=True`: relaxations that bound the global optimum, and local solves from their points."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pennon._linalg.arrays import to_numpy
from pennon._presolve.task import Minimisation, sense_of
from pennon._problem.problem import Problem, data_of
from pennon._problem.progress import Cause, Start
from pennon._problem.result import Result, Status
from pennon._relaxation.constraints import ConstraintBatch, Kind, constraints_of, objective_of
from pennon._relaxation.forms import form_of
from pennon._relaxation.hierarchy import Hierarchy
from pennon._relaxation.intervals import implied_box, ranges
from pennon._relaxation.points import second_moments, starts
from pennon._relaxation.proof import proved_bound
from pennon._relaxation.region import Region
from pennon._relaxation.relaxation import Relaxation
from pennon._runtime import memory
from pennon._runtime.errors import InputError
from pennon._runtime.meter import Meter, TimeIsUp
from pennon._runtime.options import TABLE, make_options
from pennon._solver.analysis import Analysis
from pennon._solver.bound_outcome import Outcome
from pennon._solver.driver import Driver
from pennon._solver.routes import Door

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
# A solve gets this share of the time that is left, so that its multipliers can still be checked.
SOLVE_SHARE = 0.9
# What one coefficient of the problem takes at the peak, while it is rewritten as a polynomial's term.
TERM_BYTES = 1000

_FEASIBLE = (Status.OPTIMAL, Status.SUBOPTIMAL)
_OVERRIDDEN = ("time_limit", "print_level", "monitor_frequency", "initial_x")
_COUNTS = ("outer_iterations", "newton_steps", "cg_steps")


def check_bound(bound: object, keywords: Mapping[str, Any]) -> None:
    if not isinstance(bound, bool | np.bool_):
        raise InputError(f"bound must be True or False, not {bound!r}. Bounds on x belong to the problem")
    if bound and TABLE["task"].convert(keywords.get("task")) == "feasible point":
        raise InputError("bound=True needs an objective, which the task 'feasible point' ignores")


class Bounding:
    """`keywords` are the options of the solve that gave `result`. Their time limit starts now."""

    def __init__(
        self, problem: Problem, result: Result, keywords: Mapping[str, Any], door: Door, met_ctrl_c: bool
    ) -> None:
        self._problem, self._door, self._first, self._best = problem, door, result, result
        self._keywords = {name: value for name, value in keywords.items() if name in TABLE}
        self._options, self.met_ctrl_c = make_options(self._keywords), met_ctrl_c
        self._meter = Meter(self._options)
        self._sense = sense_of(result._data, self._options)
        self._bound, self._cutoff = -math.inf, math.inf  # of the objective that is minimised
        self._size = 1.0  # of its terms, with each variable at least one if its bounds allow
        self._counts: dict[str, Any] = {name: getattr(result, name) for name in _COUNTS}
        self._own_options = {name: result.options[name] for name in _OVERRIDDEN}
        self._is_whole, self._obstacle = True, ""

    def result(self) -> Result:
        """The best local Result, with the bound. Whatever ends the work, what is proved so far stands."""
        try:
            if self.met_ctrl_c or self._first._cause is Cause.INTERRUPTED:
                self._obstacle = "an interruption"
            elif self._first.status is not Status.UNBOUNDED:
                with np.errstate(all="ignore"):
                    self._tighten()
        except TimeIsUp:
            self._obstacle = "the time limit"
        except KeyboardInterrupt:
            self._obstacle, self.met_ctrl_c = "an interruption", True
        except (MemoryError, InputError):  # the input has passed already, so that is a refusal to allocate
            self._obstacle = "a lack of memory"
        value, best, timings = self._value, self._best, dict(self._first.timings)
        timings["bound"] = self._meter.seconds
        timings["total"] += timings["bound"]
        bound = min(self._bound, value)
        gap = (value - bound) / max(abs(value), 1.0) if math.isfinite(value) else math.inf
        best = replace(best, timings=timings, **self._counts)
        outcome = Outcome(
            bound=self._sense * bound,
            gap=gap,
            is_closed=self._is_closed,
            is_empty=self._bound == math.inf,
            is_whole=self._is_whole,
            obstacle=self._obstacle,
        )
        return outcome.added_to(best)

    @property
    def _value(self) -> float:
        return self._value_of(self._best)

    def _value_of(self, result: Result) -> float:
        """The objective that is minimised, or inf if the point is not feasible."""
        if result.status is Status.UNBOUNDED:
            return -math.inf
        is_feasible = result.errors.feasibility <= self._options.stop_tolerance_feasibility
        return self._sense * result.objective if is_feasible or result.status is Status.OPTIMAL else math.inf

    @property
    def _tolerance(self) -> float:
        """It is relative also for an objective whose terms are all small."""
        size = abs(self._value) if math.isfinite(self._value) else 0.0
        return CLOSED * self._options.stop_tolerance_1 * max(size, min(self._size, 1.0))

    @property
    def _is_closed(self) -> bool:
        return math.isfinite(self._value) and self._value - self._bound <= self._tolerance

    @property
    def _is_settled(self) -> bool:
        return self._is_closed or self._bound == math.inf or self._value == -math.inf

    def _tighten(self) -> None:
        if (region := self._region()) is None or self._is_settled:
            return
        hierarchy = Hierarchy(region)
        for relaxation in hierarchy:
            hierarchy.moments = self._relax(region, relaxation)
            if hierarchy.moments is not None and self._first.is_local:
                for x0 in starts(region, hierarchy.moments):
                    if not self._is_settled:
                        self._search_from(x0)
            if self._is_settled or not self._first.is_local:
                return

    def _region(self) -> Region | None:
        """None if the bounds on the variables already show that it is empty."""
        self._meter.checkpoint()
        data = Minimisation(data_of(self._problem), self._options).reduced
        terms = data.n + data.H.nnz + data.B.nnz + data.cones.G.nnz + len(data.entries)
        if TERM_BYTES * terms > memory.available_bytes(self._options.memory_limit):
            raise MemoryError
        x = np.nan_to_num(to_numpy(self._best.x), posinf=0.0, neginf=0.0)
        objective, (batches, self._is_whole) = objective_of(data), constraints_of(data)
        reach = np.minimum(np.maximum(abs(x), 1.0), np.maximum(abs(data.lower), abs(data.upper)))
        size, self._size = (v @ (abs(data.c) + abs(data.H) @ v / 2) for v in (abs(x), reach))
        self._cutoff = self._value + (max(CUTOFF * size, LEAST_CUTOFF * self._size) or 1.0)
        room = objective_of(replace(data, c=0 * data.c, H=0 * data.H, constant=self._cutoff))
        cutoff = ConstraintBatch(Kind.NONNEGATIVE, room + objective.scaled(-1.0))[np.isfinite([self._cutoff])]
        box = implied_box([cutoff, *batches], np.array([data.lower, data.upper]), self._meter.checkpoint)
        if (box[0] > box[1]).any():
            self._raise_bound(math.inf)
            return None
        self._raise_bound(ranges(objective, box)[0, 0])
        return Region.of(objective, batches, cutoff, box, x)

    def _relax(self, region: Region, relaxation: Relaxation) -> sp.csr_array | None:
        """Take what it proves, and return its second moments if it has a solution."""
        for margin in MARGINS if relaxation.needs_margin else (0.0,):
            self._meter.checkpoint()
            form = form_of(relaxation, margin)
            keywords = {"memory_limit": self._options.memory_limit, **TOLERANCES}
            result = self._run(form.problem, NEWTON_STEPS, keywords, Start(), Door())
            if self.met_ctrl_c:
                raise KeyboardInterrupt
            bound = region.unit * proved_bound(relaxation, form.dual(result), margin, self._meter.checkpoint)
            self._raise_bound(bound)
            size = f"{form.problem.n_variables} unknowns, {result.newton_steps} Newton steps"
            self._say(f"Relaxation of {relaxation.name} ({size}): bound {self._sense * bound:.9g}")
            self._heed(result)
            if bound > -math.inf or result.status not in _FEASIBLE:
                break
        moments = form.moments(result)
        is_solved = result.status in _FEASIBLE or math.isfinite(bound)
        return (
            second_moments(region, relaxation, moments) if is_solved and np.isfinite(moments).all() else None
        )

    def _search_from(self, x0: np.ndarray) -> None:
        self._meter.checkpoint()
        keywords, steps = self._keywords | {"initial_x": "user"}, NEWTON_STEPS + 2 * self._first.newton_steps
        result = self._run(self._problem, steps, keywords, Start(x=x0), self._door)
        self._say(f"Local solve from its point: {result.status}, objective {result.objective:.9g}")
        if self._is_better(result):
            self._best = replace(result, options={**result.options, **self._own_options})
        self._heed(result)

    def _is_better(self, result: Result) -> bool:
        """A tie goes to the earlier point, unless only the later is optimal."""
        is_promoted = result.status is Status.OPTIMAL and self._best.status is not Status.OPTIMAL
        needed = self._value + (self._tolerance if is_promoted else -self._tolerance / 2)
        return result.status in (*_FEASIBLE, Status.UNBOUNDED) and self._value_of(result) < needed

    def _run(
        self, problem: Problem, steps: int, keywords: dict[str, Any], start: Start, door: Door
    ) -> Result:
        seconds = SOLVE_SHARE * max(self._options.time_limit - self._meter.seconds, 0.0)
        options = make_options(keywords | {"time_limit": seconds, "print_level": 0, "monitor_frequency": 1})
        with contextlib.closing(Analysis()) as analysis:
            driver = Driver(analysis, data_of(problem), start, options, door)
            result = driver.watch(lambda now: now.newton_steps > steps).result()
        self.met_ctrl_c |= driver.met_ctrl_c
        for name in _COUNTS:
            self._counts[name] += getattr(result, name)
        return result

    def _raise_bound(self, bound: float) -> None:
        """The points that were cut off are no better than the cutoff."""
        if bound > self._bound:
            self._bound = float(min(bound, self._cutoff))

    def _heed(self, result: Result) -> None:
        if self.met_ctrl_c:
            raise KeyboardInterrupt
        if result.status is Status.TIME_LIMIT:
            raise TimeIsUp

    def _say(self, line: str) -> None:
        if self._options.print_level >= 2:
            print(line, flush=True)
