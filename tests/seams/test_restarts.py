"""Which run follows which. No solve is needed to tell."""

from dataclasses import replace

import pytest

from core_problems import hyperbola
from pennon._method.primal_dual.variant import PrimalDual
from pennon._method.published import Published
from pennon._method.run import Outcome
from pennon._presolve.presolved import Presolved
from pennon._problem.problem import data_of
from pennon._problem.progress import Cause, Start
from pennon._runtime.options import Options
from pennon._solver.analysis import pipeline_for
from pennon._solver.restarts import Plan, next_run, summary
from pennon._stopping.monitor import Findings

PRESOLVED = Presolved(pipeline_for(data_of(hyperbola().problem()), Options()), Options())
START = PRESOLVED.scaled_start(Start())
PLAN = Plan(PRESOLVED.model, START, START, PrimalDual, Options())
STUCK, SOLVED = Cause.NO_PROGRESS, Cause.CONVERGED


@pytest.mark.parametrize(
    ("changes", "feasible", "script", "cause"),
    [
        ({}, False, [("first", SOLVED)], SOLVED),
        ({}, False, [("first", Cause.OUTER_LIMIT)], Cause.OUTER_LIMIT),
        ({}, False, [("first", Cause.UNUSABLE_START)], Cause.UNUSABLE_START),
        ({}, True, [("first", STUCK), ("second", SOLVED)], SOLVED),
        ({}, True, [("first", STUCK), ("second", Cause.INNER_LIMIT)], STUCK),
        ({}, False, [("first", STUCK), ("search", Cause.INFEASIBLE)], Cause.INFEASIBLE),
        ({}, False, [("first", STUCK), ("search", SOLVED), ("second", STUCK)], STUCK),
        ({}, True, [("first", Cause.UNBOUNDED), ("search", SOLVED)], Cause.UNBOUNDED),
        ({}, False, [("first", Cause.UNBOUNDED), ("search", STUCK)], Cause.SEEMS_UNBOUNDED),
        ({"ray": START.x}, False, [("search", Cause.INFEASIBLE)], Cause.INFEASIBLE),
        ({"fallback": "dense"}, True, [("first", STUCK), ("direct", STUCK), ("second", SOLVED)], SOLVED),
        ({"variant": Published}, True, [("first", STUCK)], STUCK),
    ],
)
def test_the_runs_follow_the_script(changes, feasible, script, cause):
    plan, outcomes = replace(PLAN, **changes), []
    for expected, ending in script:
        run = next_run(plan, outcomes)
        kinds = {
            "search": run.model is not plan.model,
            "direct": run.is_fallback,
            "second": run.is_second_try,
        }
        assert [kind for kind in kinds if kinds[kind]] == ([] if expected == "first" else [expected])
        assert run.is_known_feasible == (feasible and bool(outcomes))
        ray = START.x if ending is Cause.UNBOUNDED else None
        outcomes.append(Outcome(run, ending, findings=Findings(saw_feasible=feasible, ray=ray)))
    assert next_run(plan, outcomes) is None
    assert summary(plan, outcomes)[0] is cause
