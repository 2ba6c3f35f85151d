"""The user's model behind a call to the solver.

CVXPY hands a solver only the canonical form. It has no hook that gives the model, whose names,
expressions and variables are needed, so that is read from the frames of its own calls. Where they are not
found, the solver does without.

`can_solve` does see the model, but only when it is first compiled, and one solver may serve many models
and threads. A frame is right for each call, and keeps no model alive.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

from cvxpy.problems.problem import Problem


class Unpacking(NamedTuple):
    """A model, and the reductions that lie between it and the solver."""

    problem: Problem
    reductions: list[Any]
    inverse_data: list[Any]


def compiling() -> Problem | None:
    """The model that is being turned into data, unless that data is of its logarithm."""
    found = _arguments(Problem.get_problem_data)
    return None if found.get("gp") else found.get("self")


def unpacking() -> Unpacking | None:
    """The model that is waiting for the solution."""
    found = _arguments(Problem.unpack_results)
    if not found.keys() >= {"self", "chain", "inverse_data"}:
        return None
    return Unpacking(found["self"], found["chain"].reductions[:-1], found["inverse_data"][:-1])


def _arguments(function: Callable[..., Any]) -> dict[str, Any]:
    """The local variables of the innermost call to this function that is under way."""
    frame, code = inspect.currentframe(), inspect.unwrap(function).__code__
    while frame is not None and frame.f_code is not code:
        frame = frame.f_back
    return {} if frame is None else dict(frame.f_locals)
