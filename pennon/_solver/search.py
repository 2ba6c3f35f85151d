"""What `bound=True` and branching share: the best point, the best bound, and further solves on one clock."""

from __future__ import annotations

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pennon._linalg.arrays import to_numpy
from pennon._presolve.model import bounds
from pennon._presolve.task import Minimisation, Task, sense_of
from pennon._problem.data import ProblemData
from pennon._problem.progress import Cause, Snapshot, Solution, Start
from pennon._problem.result import Result, Status
from pennon._relaxation.statement import Algebraic
from pennon._runtime import memory
from pennon._runtime.errors import InputError
from pennon._runtime.meter import Meter, TimeIsUp
from pennon._runtime.options import TABLE, Options, make_options
from pennon._solver.analysis import Analysis
from pennon._solver.driver import Driver
from pennon._solver.routes import Door, Forerunner
from pennon._stopping.judge import Judge, Provenance

# A solve gets this share of the time that is left, so that its multipliers can still be checked.
SOLVE_SHARE = 0.9

SOLVED = (Status.OPTIMAL, Status.SUBOPTIMAL)
_QUIET = {"print_level": 0, "monitor_frequency": 1, "initial_x": "user"}


def quiet_solve(
    data: ProblemData,
    start: Start,
    keywords: Mapping[str, Any],
    meter: Meter,
    steps: float,
    door: Door = Door(),  # noqa: B008
    analysis: Analysis | None = None,
    forerunner: Forerunner | None = None,
) -> Driver:
    """The finished solve. Its time and its counts go to the `meter`, and its Ctrl-C to the caller."""
    meter.checkpoint()
    options = make_options({**keywords, **_QUIET, "time_limit": SOLVE_SHARE * meter.left})
    with contextlib.nullcontext(analysis) if analysis else contextlib.closing(Analysis()) as own:
        driver = Driver(own, data, start, options, door, forerunner).watch(
            lambda now: now.newton_steps > steps
        )
        meter.work.add(driver.account().work)
    if driver.met_ctrl_c:
        raise KeyboardInterrupt
    return driver


def heed(result: Result) -> None:
    if result.status is Status.TIME_LIMIT:
        raise TimeIsUp


@dataclass(frozen=True, eq=False)
class FirstSolve:
    """What a search goes on from. The time limit in its `keywords` starts anew."""

    data: ProblemData
    result: Result
    keywords: Mapping[str, Any]
    door: Door
    x0: np.ndarray | None
    callback: Callable[[Snapshot], object] | None = None


class Halt(Enum):
    """What has cut a search short, in the words of its message."""

    TIME = "the time limit"
    COUNT = "the limit on nodes or on iterations"
    INTERRUPTION = "an interruption"
    MEMORY = "a lack of memory"


class Standing(NamedTuple):
    """The best value and bound of the objective that is minimised. The user's is `sense` times that."""

    value: float
    bound: float
    sense: float

    @property
    def gap(self) -> float:
        return (
            (self.value - self.bound) / max(abs(self.value), 1.0) if math.isfinite(self.value) else math.inf
        )

    @property
    def sentence(self) -> str:
        if not math.isfinite(self.bound):
            return " No finite bound on the global optimum was proved."
        gap = f", which leaves a gap of {self.gap:.1e}" * math.isfinite(self.gap)
        return f" No feasible point does better than {self.sense * self.bound:.9g}{gap}."


class GlobalSearch(ABC):
    _timing: str  # the name of its seconds

    def __init__(self, first: FirstSolve) -> None:
        self._given, self._door, self._first, self._best = first.data, first.door, first.result, first.result
        self._keywords = {name: value for name, value in first.keywords.items() if name in TABLE}
        self._options: Options = make_options(self._keywords)
        self._meter, self._sense = Meter(self._options), sense_of(first.data, self._options)
        self._data = Minimisation(first.data, self._options).reduced
        self._value, self._bound = math.inf, -math.inf  # of the objective that is minimised
        self._halt: Halt | None = None
        self.met_ctrl_c = False
        self._meter.work.add(first.result._work)

    @np.errstate(all="ignore")
    def result(self, met_ctrl_c: bool) -> Result:
        """Whatever ends the work, what is proved so far stands."""
        self.met_ctrl_c = met_ctrl_c
        try:
            if not len(self._given.integers):
                self._value = self._value_of(self._first)
            if self._first.status is Status.INFEASIBLE:
                self._bound = math.inf
            elif met_ctrl_c or self._first._cause is Cause.INTERRUPTED:
                self._halt = Halt.INTERRUPTION
            elif self._value > -math.inf:
                self._work()
        except TimeIsUp:
            self._halt = Halt.TIME
        except KeyboardInterrupt:
            self._halt, self.met_ctrl_c = Halt.INTERRUPTION, True
        except (MemoryError, InputError):  # the input has passed already, so that is a refusal to allocate
            self._halt = Halt.MEMORY
        now, work, timings = self._standing, self._meter.work, dict(self._first.timings)
        timings[self._timing] = self._meter.seconds
        timings["total"] += timings[self._timing]
        own = {name: self._first.options[name] for name in (*_QUIET, "time_limit")}
        best = replace(
            self._best,
            bound=now.sense * now.bound if self._sense or now.bound == math.inf else self._best.objective,
            gap=now.gap,
            timings=timings,
            options={**self._best.options, **own},
            outer_iterations=work.outer_iterations,
            newton_steps=work.newton_steps,
            cg_steps=work.cg_steps,
        )
        return self._explained(best)

    @abstractmethod
    def _work(self) -> None: ...

    @abstractmethod
    def _explained(self, best: Result) -> Result: ...

    @property
    @abstractmethod
    def _tolerance(self) -> float:
        """The gap is closed at this distance."""

    @cached_property
    def _problem(self) -> Algebraic:
        self._meter.checkpoint()
        return Algebraic.of(self._data, memory.available_bytes(self._options.memory_limit))

    @cached_property
    def _x(self) -> np.ndarray:
        """It suggests the sizes of the variables."""
        return np.nan_to_num(to_numpy(self._first.x), posinf=0.0, neginf=0.0)

    @cached_property
    def _limits(self) -> np.ndarray:
        """The lower and the upper bounds, also those that are stated as rows."""
        lower, upper = bounds(self._data)
        return np.array([np.fmax(lower, self._data.lower), np.fmin(upper, self._data.upper)])

    @cached_property
    def _size(self) -> float:
        return self._size_about(0 * self._x)

    def _size_about(self, origin: np.ndarray) -> float:
        """Of the objective's terms, with each variable at least one away if its bounds allow."""
        reach = abs(self._limits - origin).max(axis=0)
        return self._terms(origin, np.minimum(np.maximum(abs(self._x - origin), 1.0), reach))

    def _terms(self, origin: np.ndarray, v: np.ndarray) -> float:
        """Of the objective's expansion about `origin`, at distances v."""
        c, H = self._data.c, self._data.H
        return float(v @ (abs(c + H @ origin) + abs(H) @ v / 2))

    @property
    def _standing(self) -> Standing:
        return Standing(self._value, min(self._bound, self._value), self._sense or 1.0)

    @property
    def _is_closed(self) -> bool:
        return math.isfinite(self._value) and self._value - self._bound <= self._tolerance

    def _value_of(self, result: Result) -> float:
        """It is inf unless the point is feasible. Far from an optimum, the errors alone do not show that."""
        if result.status is Status.UNBOUNDED:
            return -math.inf
        is_feasible = result.status is Status.OPTIMAL and not len(self._given.integers)
        if not is_feasible and result.errors.feasibility <= self._options.stop_tolerance_feasibility:
            is_feasible = self._judge.examined(Solution(to_numpy(result.x))).is_feasible
        return self._sense * result.objective if is_feasible else math.inf

    @cached_property
    def _judge(self) -> Judge:
        options = replace(self._options, task="feasible point")
        return Judge(Task.of(self._given, options), options, self._door.slack, Provenance())

    def _solved(self, data: ProblemData, start: Start, steps: float, **options: Any) -> Result:
        """The problem, or one like it. The user's own options go before these."""
        return quiet_solve(data, start, options | self._keywords, self._meter, steps, self._door).result()

    def _keeps(self, result: Result, gain: float) -> bool:
        """Take it if it is better by this much."""
        if is_better := (value := self._value_of(result)) < self._value - gain:
            self._best, self._value = result, value
        return is_better
