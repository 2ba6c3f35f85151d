"""From the endings of a solve's attempts to its Result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pennon._linalg.arrays import arrays_like
from pennon._method.method import Manner
from pennon._presolve.task import Task, task_of
from pennon._problem.data import ProblemData
from pennon._problem.embedding import as_given, real_form
from pennon._problem.multipliers import Multipliers
from pennon._problem.progress import Cause, Iteration, Start
from pennon._problem.result import Certificate, Result
from pennon._problem.wording import Vocabulary, Wording
from pennon._runtime.meter import Work
from pennon._runtime.options import TABLE, Options
from pennon._runtime.registry import name_of
from pennon._solver.attempt import Ending
from pennon._solver.messages import explain
from pennon._solver.plan import outcome, standing
from pennon._solver.routes import METHODS
from pennon._stopping.judge import Verdict

# The outer iterations of one attempt, unless the user limits those of all.
ITERATIONS = 100


@dataclass(frozen=True, eq=False)
class Account:
    data: ProblemData
    start: Start
    options: Options
    past: Sequence[Ending]
    stop: Cause | None  # why the solve has ended, unless all was tried
    x: np.ndarray  # if no attempt was begun
    backend: str
    history: tuple[Iteration, ...]
    work: Work

    @cached_property
    def verdict(self) -> Verdict:
        if self.past:
            return outcome(self.past, self.stop)
        return Verdict(cause=self.stop or Cause.NO_PROGRESS, x=self.x)

    @cached_property
    def best(self) -> Ending | None:
        return standing(self.past) if self.past else None

    @cached_property
    def chosen(self) -> dict[str, object]:
        """What the options that were left to the solver came to. With them, a solve would be repeated."""
        data, start, best = self.data, self.start, self.best
        choices: dict[str, object] = {
            "task": task_of(data, self.options) if data.has_objective else "feasible point",
            "outer_iteration_limit": max(ITERATIONS, self.work.outer_iterations),
            "transform_constraints": "no",
            "initial_u": "automatic" if start.multipliers is None else "user",
            "initial_p": "keep previous" if start.scalar_penalty or start.matrix_penalty else "automatic",
            **{method.switch: "no" for method in METHODS if method.switch},
        }
        if best:
            route, place = best.attempt.route, self.past.index(best)
            own = [ending for ending in self.past if ending.attempt.route is route]
            if best.attempt.manner is Manner.ON_TRIAL and place:
                own.insert(0, self.past[place - 1])
            choices |= {"form": route.form.name, "presolve": "yes" if route.form.is_simplified else "no"}
            for ending in own:
                switch = ending.attempt.route.method.switch
                choices |= {**({switch: "yes"} if switch else {}), **ending.chosen}
        given = vars(self.options)
        left_open = {key: TABLE[key].nearest(choices[key]) for key in choices if given[key] in (None, "auto")}
        is_linear = data.has_linear_constraints and (not data.H.nnz or choices["task"] == "feasible point")
        return left_open | ({} if is_linear else {"dimacs_measures": "no"})

    def result(self) -> Result:
        verdict, best = self.verdict, self.best
        if best and best.candidate:
            own, measures = best.candidate.measures, verdict.measures
            kept = {name: getattr(own, name) for name in ("precision", "scalar_penalty", "matrix_penalty")}
            measures = replace(measures, **kept) if best.attempt.route.form.steps else own
            verdict = replace(verdict, measures=measures)
        return self._result(self.data, best.attempt.route.form.task if best else None, verdict)

    def result_of_form(self) -> tuple[str, ProblemData, Result]:
        """The form that gave the answer by name and by its data, and a Result with the method's errors."""
        best, verdict = self.best, self.verdict
        if best and best.attempt.ray is not None and verdict.ray is not None:
            best = next(ending for ending in self.past if ending.verdict.ray is best.attempt.ray)
        if not (best and best.attempt.route.form.steps):
            return "primal", self.data, self.result()
        route, candidate, certificate = best.attempt.route, best.candidate, best.certificate
        data, x = route.form.reduced, best.restart.x
        own = Verdict(
            cause=route.seen_by_other(verdict.cause),
            x=np.zeros(data.n) if x is None else x,
            multipliers=best.restart.multipliers,
            errors=candidate.errors if candidate else verdict.errors,
            measures=candidate.measures if candidate else verdict.measures,
            is_local=verdict.is_local,
            proof=certificate.multipliers if certificate and verdict.is_decided else None,
            ray=certificate.x if certificate and verdict.is_decided else None,
        )
        return route.form.name, data, self._result(data, route.method.pipeline.task, own)

    @property
    def explanation(self) -> Wording:
        verdict, route = self.verdict, self.best and self.best.attempt.route
        wording = explain(verdict.cause, verdict.culprits, verdict.is_local, verdict.ray is not None)
        wording += verdict.remark
        failed = next((one.attempt.route for one in self.past if one.attempt.route.is_promoted), None)
        if route and failed and not route.is_promoted and type(failed.method) is not type(route.method):
            wording += (
                f" What the options asked for did not succeed, so the {route.method.name} method took over.",
            )
        if route and self.options.form == "dual" and route.form.name != "dual":
            wording += (" The dual form did not succeed, so the primal form took over.",)
        return wording

    def _result(self, data: ProblemData, task: Task | None, verdict: Verdict) -> Result:
        best, work, W, restart = self.best, self.work, verdict.multipliers, Start(x=verdict.x)
        if task is None:
            zeros = Multipliers.zeros(real_form(data))
            W = replace(zeros, matrices=zeros.matrices.presented(data.is_diagonal, data.like))
        else:
            W = task.presented(W or Multipliers.zeros(task.data))
        if best and verdict.multipliers and not verdict.proof and verdict.ray is None:
            restart = replace(best.restart, x=verdict.x, multipliers=W)
        with np.errstate(all="ignore"):  # the point may be a start that overflows
            objective = data.objective(verdict.x)
        # A factory is listed by name, so that every Result can be pickled.
        given = {
            key: name_of(value) if callable(value) else value for key, value in vars(self.options).items()
        }
        return Result(
            status=verdict.status,
            message=Vocabulary().text(explanation := self.explanation),
            x=arrays_like(data.like).asarray(verdict.x.copy()),
            objective=objective,
            is_local=verdict.is_local,
            errors=verdict.errors,
            certificate=_certificate(data, task, verdict) if task and verdict.is_decided else None,
            method=best.method_name if best else "none",
            backend=self.backend,
            outer_iterations=work.outer_iterations,
            newton_steps=work.newton_steps,
            cg_steps=work.cg_steps,
            timings=work.seconds,
            options=given | self.chosen,
            history=self.history,
            _data=data,
            _multipliers=W,
            _measures=verdict.measures,
            _work=work,
            _cause=verdict.cause,
            _restart=restart,
            _explanation=explanation,
        )


def _certificate(data: ProblemData, task: Task, verdict: Verdict) -> Certificate | None:
    if verdict.ray is not None:
        return Certificate(direction=arrays_like(data.like).asarray(verdict.ray))
    if (W := verdict.proof) is None:
        return None
    # The two sides of one bound or row would cancel in signed multipliers, and need no proof.
    ranges = (W.bounds, data.upper - data.lower), (W.rows, data.row_upper - data.row_lower)
    if any(((sides > 0).all(axis=1) & (width < 0)).any() for sides, width in ranges):
        return None
    W = task.presented(W.netted(task.data))
    exponential, power = data.nonsymmetric.vectors(np.asarray(W.nonsymmetric), data.like)
    return Certificate(
        bound_multipliers=W.signed_bounds(data.like),
        linear_multipliers=W.signed_rows(data.like),
        matrix_multipliers=as_given(data, W.matrices),
        cone_multipliers=W.cones,
        exponential_multipliers=exponential,
        power_multipliers=power,
        _multipliers=W,
    )
