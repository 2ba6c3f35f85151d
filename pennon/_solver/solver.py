"""`pennon.Solver`."""

from __future__ import annotations

import copy
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, Self

import numpy as np

from pennon._linalg.sameness import is_same
from pennon._problem import validation as check
from pennon._problem.data import ProblemData
from pennon._problem.embedding import are_complex
from pennon._problem.problem import Problem, data_of, with_vectors
from pennon._problem.progress import Snapshot, Start
from pennon._problem.result import Result, Status
from pennon._runtime.errors import InputError
from pennon._runtime.options import make_options
from pennon._solver.analysis import Analysis
from pennon._solver.driver import Driver
from pennon._solver.log import Log
from pennon._solver.routes import Door, Forerunner
from pennon._solver.search import FirstSolve
from pennon._solver.sequel import Sequel

_SHAPE = (
    "number of variables",
    "number of linear constraints",
    "sizes of the matrix inequalities",
    "sizes of the second-order cones",
    "number of exponential cones",
    "sizes of the power cones",
)


class Solver:
    """Solves one problem after another, and keeps whatever the next can use of the last.

    The options are those of `solve`. A solver serves one thread at a time.
    """

    _door = Door()

    def __init__(self, problem: Problem, **options: Any) -> None:
        self._data, self._problem = data_of(problem), copy.copy(problem)
        make_options(options)
        self._options, self._analysis = options, Analysis()
        self._solution: Result | None = None  # the last optimal one
        self._forerunner: Forerunner | None = None  # and how it was found
        self._met_ctrl_c = False  # in the last solve

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_forerunner": None}

    def update(
        self,
        problem: Problem | None = None,
        *,
        c: Any = None,
        bounds: tuple[Any, Any] | None = None,
        sides: tuple[Any, Any] | None = None,
    ) -> None:
        """Take any other problem, or new vectors for the present one.

        `bounds` and `sides` are pairs (lower, upper), for all variables and for all linear constraints.
        """
        changed = with_vectors(self._problem if problem is None else problem, c, bounds, sides)
        self._data, self._problem = data_of(changed), changed

    def solve(
        self,
        x0: Any = None,
        warm_start: Result | bool | None = True,
        callback: Callable[[Snapshot], object] | None = None,
        *,
        bound: bool = False,
        branch: bool = False,
        executor: Executor | None = None,
        **options: Any,
    ) -> Result:
        """As `pennon.solve`, with `options` for this solve alone.

        Unless `x0` is given or `warm_start` is False, it starts from the last optimal result, if that has
        the same shape. Should that go badly, it starts again as a first solve would.
        """
        options = self._options | options
        checked = make_options(options)
        check_callback(callback)
        (sequel := Sequel(bound, branch, executor)).check(options)
        last = self._solution
        is_again = warm_start is True and x0 is None and last and is_same(last._data.shape, self._data.shape)
        start = _start(
            self._data, x0, last if is_again else None if isinstance(warm_start, bool) else warm_start
        )

        forerunner = self._forerunner if is_again else None
        driver = Driver(self._analysis, self._data, start, checked, self._door, forerunner).watch(callback)
        result, self._met_ctrl_c = driver.result(), driver.met_ctrl_c
        if result.status == Status.OPTIMAL:
            self._forerunner = driver.forerunner(self._forerunner)
        left = {"time_limit": max(checked.time_limit - result.timings["total"], 0.0)}
        first = FirstSolve(self._data, result, options | left, self._door, start.x, callback)
        if search := sequel.search(first):
            self.close()
            result, self._met_ctrl_c = search.result(driver.met_ctrl_c), search.met_ctrl_c
        if result.status == Status.OPTIMAL:
            self._solution = result
        Log(checked).closing(result)
        return result

    def close(self) -> None:
        """Free the factor, and whatever else the backend holds. A later solve builds it again."""
        self._analysis.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def check_callback(callback: object) -> None:
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be callable, not {type(callback).__name__}")


def _start(data: ProblemData, x0: Any, warm_start: Result | None) -> Start:
    start = Start()
    if warm_start is not None:
        if not isinstance(warm_start, Result):
            raise InputError(f"warm_start must be a pennon.Result, not {type(warm_start).__name__}")
        old, start = warm_start._data, warm_start._restart
        for what, then, now in zip(_SHAPE, old.shape, data.shape, strict=True):
            if not np.array_equal(then, now):
                raise InputError(f"warm_start belongs to a problem that differs in the {what}")
        if not np.array_equal(are_complex(old.sizes, old.entries), are_complex(data.sizes, data.entries)):
            start = Start(x=start.x)  # the multipliers belong to real forms of other orders
    return start if x0 is None else replace(start, x=check.vector("x0", x0, data.n))
