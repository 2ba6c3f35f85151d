"""Which attempt follows which. No solve is needed to tell."""

import itertools
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from core_problems import hyperbola
from internals import task_of
from pennon._method.method import Manner
from pennon._presolve.forms import Form
from pennon._problem.progress import Cause, Start
from pennon._solver.attempt import Attempt, Ending, Route
from pennon._solver.plan import Plan, Routes, next_attempt, outcome
from pennon._stopping.judge import Verdict

TASK = task_of(hyperbola().problem())
FORM, OTHER_FORM = (Form(TASK.data, (), TASK) for _ in range(2))
X, STUCK, SOLVED, NEAR = np.zeros(2), Cause.NO_PROGRESS, Cause.CONVERGED, Cause.NEARLY_CONVERGED
RESERVE, ALONE, CAUTIOUS = Manner.ON_RESERVE, Manner.WITHOUT_OBJECTIVE, Manner.CAUTIOUS


def route(name, form=FORM, is_thorough=True, is_promoted=False):
    return Route(form, SimpleNamespace(name=name, is_thorough=is_thorough), None, is_promoted=is_promoted)


def plan_of(*routes, **others):
    groups = [(form, list(own)) for form, own in itertools.groupby(routes, lambda one: one.form)]
    return Plan(Start(), Routes(groups), **others)


def ends(cause, *remedies, bequest=None, **found):
    verdict = Verdict(cause=cause, x=X, **found)
    return {
        "verdict": verdict,
        "remedies": remedies,
        "bequest": bequest,
        "candidate": object(),
        "iterations": 5,
    }


ONE, TWO = plan_of(route("a"), searches=[route("search")]), plan_of(route("a"), route("b"))
RAY = ends(Cause.SEEMS_UNBOUNDED, CAUTIOUS, ray=X)
DOUBTED = ends(SOLVED, is_local=True, is_feasible=True, objective=0.0, to_beat=-0.1, probes=(X, X))
BETTER = {"is_local": True, "is_feasible": True, "objective": -1.0}
SCRIPTS = {
    "solved": (TWO, [("a FIRST", ends(SOLVED))], SOLVED),
    "unusable": (ONE, [("a FIRST", ends(Cause.UNUSABLE_START))], Cause.UNUSABLE_START),
    "cautious": (ONE, [("a FIRST", ends(STUCK, CAUTIOUS)), ("a CAUTIOUS", ends(SOLVED))], SOLVED),
    "first cause": (
        ONE,
        [("a FIRST", ends(STUCK, CAUTIOUS)), ("a CAUTIOUS", ends(Cause.INNER_LIMIT))],
        STUCK,
    ),
    "own limit": (TWO, [("a FIRST", ends(Cause.OUTER_LIMIT)), ("b FIRST", ends(SOLVED))], SOLVED),
    "proof alone": (
        ONE,
        [("a FIRST", ends(STUCK, ALONE, CAUTIOUS)), ("a WITHOUT_OBJECTIVE", ends(Cause.INFEASIBLE))],
        Cause.INFEASIBLE,
    ),
    "all remedies": (
        ONE,
        [
            ("a FIRST", ends(STUCK, RESERVE, ALONE, CAUTIOUS)),
            ("a ON_RESERVE", ends(STUCK, ALONE, CAUTIOUS)),
            ("a WITHOUT_OBJECTIVE", ends(STUCK)),
            ("a CAUTIOUS", ends(STUCK)),
        ],
        STUCK,
    ),
    "ray": (ONE, [("a FIRST", RAY), ("search FIRST", ends(Cause.UNBOUNDED, ray=X))], Cause.UNBOUNDED),
    "ray alone": (ONE, [("a FIRST", RAY), ("search FIRST", ends(STUCK))], Cause.SEEMS_UNBOUNDED),
    "ray in vain": (ONE, [("a FIRST", RAY), ("search FIRST", ends(Cause.INFEASIBLE))], Cause.INFEASIBLE),
    "doubt in vain": (TWO, [("a FIRST", DOUBTED), ("b FIRST", ends(STUCK)), ("b FIRST", DOUBTED)], SOLVED),
    "doubt confirmed": (TWO, [("a FIRST", DOUBTED), ("b FIRST", ends(SOLVED, **BETTER))], SOLVED),
    "no minimum": (TWO, [("a FIRST", DOUBTED), ("b FIRST", ends(STUCK, **BETTER))], STUCK),
    "handed over": (
        TWO,
        [
            ("a FIRST", ends(STUCK, bequest=Start(x=X, multipliers=object()))),
            ("b ON_TRIAL", ends(STUCK, CAUTIOUS)),
            ("b FIRST", ends(SOLVED)),
        ],
        SOLVED,
    ),
    "near": (
        plan_of(route("a"), route("b"), route("c", OTHER_FORM)),
        [("a FIRST", ends(NEAR)), ("c FIRST", ends(STUCK))],
        NEAR,
    ),
    "near by a gamble": (
        plan_of(route("a", is_thorough=False), route("b")),
        [("a FIRST", ends(NEAR)), ("b FIRST", ends(SOLVED))],
        SOLVED,
    ),
    "near by an option": (
        plan_of(route("a", is_promoted=True), route("b")),
        [("a FIRST", ends(NEAR)), ("b FIRST", ends(SOLVED))],
        SOLVED,
    ),
    "warm": (
        replace(ONE, warm=Attempt(route("warm"), Start(), Manner.ON_TRIAL)),
        [("warm ON_TRIAL", ends(NEAR, CAUTIOUS)), ("a FIRST", ends(SOLVED))],
        SOLVED,
    ),
}


@pytest.mark.parametrize("name", SCRIPTS)
def test_the_attempts_follow_the_script(name):
    (plan, script, cause), past = SCRIPTS[name], []
    for expected, ending in script:
        attempt = next_attempt(plan, past)
        assert f"{attempt.route.method.name} {attempt.manner.name}" == expected
        assert (attempt.ray is not None) == expected.startswith("search")
        past.append(Ending(attempt=attempt, **ending))
    assert next_attempt(plan, past) is None
    assert outcome(past, None).cause is cause


@pytest.mark.parametrize(
    ("found", "stop", "cause"),
    [
        (STUCK, Cause.OUTER_LIMIT, Cause.OUTER_LIMIT),
        (NEAR, Cause.TIME_LIMIT, NEAR),
        (NEAR, Cause.INTERRUPTED, Cause.INTERRUPTED),
        (SOLVED, Cause.INTERRUPTED, SOLVED),
    ],
)
def test_a_stop_takes_nothing_from_an_answer(found, stop, cause):
    assert outcome([Ending(attempt=next_attempt(TWO, []), **ends(found))], stop).cause is cause
