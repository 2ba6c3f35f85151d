"""`pennon.Solver`."""

from __future__ import annotations

import copy
from collections.abc import Callable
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
from pennon._runtime.options import Options, make_options
from pennon._solver.analysis import Analysis
from pennon._solver.bounding import Bounding, check_bound
from pennon._solver.log import Log
from pennon._solver.solving import Retreat, Solving

# A warm start is given up after so many times the outer iterations of the last cold one, and a few more.
PATIENCE, GRACE = 1.5, 5
# Until a cold start has led to a solution, it is taken to need so many.
USUAL = 20

_SHAPE = (
    "number of variables",
    "number of linear constraints",
    "sizes of the matrix inequalities",
    "sizes of the second-order cones",
)


class Solver:
    """Solves one problem after another, and keeps whatever the next can use of the last.

    The options are those of `solve`. A solver serves one thread at a time.
    """

    def __init__(self, problem: Problem, **options: Any) -> None:
        self._data, self._problem = data_of(problem), copy.copy(problem)
        make_options(options)
        self._options, self._analysis = options, Analysis()
        self._solution: Result | None = None  # the last optimal one
        self._cold_iterations = USUAL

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
        **options: Any,
    ) -> Result:
        """As `pennon.solve`, with `options` for this solve alone.

        Unless `x0` is given or `warm_start` is False, it starts from the last optimal result, if that has
        the same shape. Should that go badly, it starts again as a first solve would.
        """
        options = self._options | options
        checked = make_options(options)
        if callback is not None and not callable(callback):
            raise InputError(f"callback must be callable, not {type(callback).__name__}")
        check_bound(bound, options)
        retreat, last = None, self._solution
        if warm_start is True and x0 is None and last and is_same(last._data.shape, self._data.shape):
            patience = int(PATIENCE * self._cold_iterations) + GRACE
            is_counted = options.get("outer_iteration_limit") is not None
            warm_start, retreat = last, Retreat(last.options, patience, is_counted)
        start = _start(self._data, x0, None if isinstance(warm_start, bool) else warm_start)

        solving, log = Solving(self._analysis, self._data, start, checked, retreat), Log(checked)
        result = _watched(solving, checked, log, callback)
        if bound:
            self.close()
            left = max(checked.time_limit - result.timings["total"], 0.0)
            result = Bounding(solve_once, self._problem, result, options | {"time_limit": left}).result()
        if result.status == Status.OPTIMAL:
            self._solution = result
            self._cold_iterations = solving.cold_iterations or self._cold_iterations
        log.closing(result)
        return result

    def close(self) -> None:
        """Free the factor, and whatever else the backend holds. A later solve builds it again."""
        self._analysis.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def solve_once(
    problem: Problem,
    x0: Any = None,
    warm_start: Result | None = None,
    callback: Callable[[Snapshot], object] | None = None,
    **keywords: Any,
) -> Result:
    with Solver(problem) as solver:
        if isinstance(warm_start, bool):  # there is no last result for True to mean
            raise InputError("warm_start must be a pennon.Result, not bool")
        return solver.solve(x0, warm_start, callback, **keywords)


def _watched(
    solving: Solving, options: Options, log: Log, callback: Callable[[Snapshot], object] | None
) -> Result:
    every, met_ctrl_c = options.monitor_frequency, False
    try:
        log.opening(solving.overview)
        for snapshot in solving.iterations():
            with solving.on_the_clock():
                log.iteration(snapshot)
                is_due = snapshot.number and every and not snapshot.number % every
                if callback is not None and is_due and callback(snapshot):
                    break
    except KeyboardInterrupt:
        met_ctrl_c = True
    return replace(solving.result(), _met_ctrl_c=met_ctrl_c)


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
