"""`pennon.multistart`: many local solves of one nonconvex problem."""

from __future__ import annotations

import sys
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pennon._presolve.model import bounds
from pennon._presolve.pipeline import presolve
from pennon._presolve.task import Task
from pennon._problem import validation as check
from pennon._problem.problem import Problem, data_of, without_integers
from pennon._problem.result import Result, Status
from pennon._runtime.errors import InputError
from pennon._runtime.options import make_options
from pennon._runtime.parallel import outcomes
from pennon._runtime.threads import one_pool
from pennon._solver.search import FirstSolve
from pennon._solver.sequel import Sequel
from pennon._solver.solver import Solver

# Which status is the better news. One proof of unboundedness settles the problem.
_RANK = {Status.UNBOUNDED: 0, Status.OPTIMAL: 1, Status.SUBOPTIMAL: 2}
# Objectives that agree to this many digits are one optimum, and the earlier start keeps it.
DIGITS = 7
# In scaled units, a bound beyond this is a stand-in for infinity, and no guide to where to start.
FAR_BOUND = 1e8


class _CutShort(Exception):
    """Ctrl-C came during the start whose Result is the argument."""


def multistart(
    problem: Problem,
    starts: int = 50,
    seed: int = 0,
    executor: Executor | None = None,
    *,
    progress: bool = False,
    x0: Any = None,
    bound: bool = False,
    branch: bool = False,
    **options: Any,
) -> Result:
    """The best Result of solves from random points, which depends on `seed` but not on how they are run.

    `executor` is any concurrent.futures.Executor. `x0` replaces the first random point. With `progress`,
    a line for each finished start goes to standard error. The options go to `solve`, so `time_limit` is
    for each start. A start that raises is counted in the message; its error is raised only if all do.
    Ctrl-C returns the best so far. `bound` and `branch` are as in `solve`, once after all starts and
    with their time limit. Integer variables count as continuous until then.
    """
    return best_of_starts(
        Solver, problem, starts, seed, progress, x0, Sequel(bound, branch, executor), options
    )


def best_of_starts(
    kind: type[Solver],
    problem: Problem,
    starts: int,
    seed: int,
    progress: bool,
    x0: Any,
    sequel: Sequel,
    options: dict[str, Any],
) -> Result:
    """A front door has its own `kind` of Solver."""
    for name, number, least in (("starts", starts, 1), ("seed", seed, 0)):
        if not isinstance(number, int | np.integer) or number < least:
            raise InputError(f"{name} must be a whole number of at least {least}, not {number!r}")
    sequel.check(options)
    whole, problem = data_of(problem), without_integers(problem)
    points = _points(problem, starts, seed, options)
    if x0 is not None:
        points[0] = check.vector("x0", x0, problem.n_variables)
    best: tuple[tuple, Result] | None = None
    failures, finished, was_stopped = list[BaseException](), 0, False
    # Starts that may run at once cannot share an analysis.
    run = (
        partial(_in_turn, kind(problem), options)
        if sequel.executor is None
        else partial(_alone, kind, problem, options)
    )
    try:
        for index, outcome in outcomes(run, points, sequel.executor):
            if met_ctrl_c := isinstance(outcome, _CutShort):
                (outcome,) = outcome.args
            finished += 1
            if isinstance(outcome, BaseException):
                failures.append(outcome)
            elif best is None or (*_rank(outcome), index) < best[0]:
                best = (*_rank(outcome), index), outcome
            if progress:
                leader = best[1].objective if best else np.nan
                print(f"start {finished}/{starts}: {_news(outcome)}; best {leader:.9g}", file=sys.stderr)
            if met_ctrl_c:
                raise KeyboardInterrupt
    except KeyboardInterrupt:
        if best is None:
            raise
        was_stopped = True
    if best is None:
        raise failures[0]
    summary = f" It is the best of {finished} starts" + (", after an interruption" if was_stopped else "")
    summary += f"; {len(failures)} failed, one with {failures[0]!r}." if failures else "."
    result = replace(
        best[1], _explanation=(*best[1]._explanation, summary), message=best[1].message + summary
    )
    search = sequel.search(FirstSolve(whole, result, options, kind._door, None if x0 is None else points[0]))
    return search.result(was_stopped) if search else result


def _in_turn(solver: Solver, options: dict[str, Any], x0: np.ndarray) -> Result:
    """Threads would round differently from place to place, and those of parallel starts would fight.

    The linear system is closed, so that no start depends on what it has kept of the last.
    """
    with one_pool(None, "multistart"), solver:
        result = solver.solve(x0, **options)
    if solver._met_ctrl_c:
        raise _CutShort(result)
    return result


def _alone(kind: type[Solver], problem: Problem, options: dict[str, Any], x0: np.ndarray) -> Result:
    return _in_turn(kind(problem), options, x0)


def _points(problem: Problem, starts: int, seed: int, options: dict[str, Any]) -> list[np.ndarray]:
    """Uniform between two bounds, and otherwise normal, on the scale that presolve finds for the variable."""
    own = {name: value for name, value in options.items() if name not in ("callback", "warm_start")}
    data, checked = data_of(problem), make_options(own)
    with one_pool(None, "presolve"), np.errstate(all="ignore"):
        pipeline = presolve(Task.of(data if data.custom else replace(data, like=None), checked), checked)
    (lower, upper), n = bounds(pipeline.reduced), pipeline.reduced.n
    has_lower, has_upper = lower > -FAR_BOUND, upper < FAR_BOUND
    low, high = np.where(has_lower, lower, 0), np.where(has_upper, upper, 0)
    points = []
    for generator in np.random.default_rng(seed).spawn(starts):
        normal, uniform = generator.standard_normal(n), generator.random(n)
        choices = [low + uniform * (high - low), low + abs(normal), high - abs(normal)]
        points.append(
            pipeline.point(np.select([has_lower & has_upper, has_lower, has_upper], choices, normal))
        )
    return points


def _rank(result: Result) -> tuple[int, float]:
    if result.status not in _RANK:
        return len(_RANK), result.errors.largest
    sense = {"minimize": 1.0, "maximize": -1.0}.get(result.options["task"])
    return _RANK[result.status], sense * float(f"{result.objective:.{DIGITS}g}") if sense else 0.0


def _news(outcome: Result | BaseException) -> str:
    return f"{outcome.status} {outcome.objective:.9g}" if isinstance(outcome, Result) else repr(outcome)
