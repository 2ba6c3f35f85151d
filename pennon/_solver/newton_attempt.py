"""An attempt by the Newton method: its runs on one model, after a first-order phase if that may pay."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import replace

from pennon._method.active_set import ActiveSet, suits
from pennon._method.first_order.phase import FirstOrder
from pennon._method.linesearch import mode_for
from pennon._method.outer import AugmentedLagrangian
from pennon._method.run import Method, Outcome, Run
from pennon._method.variant import Variant
from pennon._presolve.presolved import Presolved
from pennon._problem.progress import Cause, Overview, Start
from pennon._runtime.meter import Meter
from pennon._runtime.options import Options
from pennon._solver.attempt import Ending, Progress, overview_of
from pennon._solver.backend import Backend
from pennon._solver.conclusion import conclude
from pennon._solver.first_order import choose_phase
from pennon._solver.restarts import Plan, next_run, summary
from pennon._stopping.criteria import examined
from pennon._stopping.monitor import Findings, OuterStep

_PHASE_ALONE = " Only the first-order phase ran, which needs no backend."


class NewtonAttempt:
    def __init__(
        self,
        presolved: Presolved,
        backend: Backend,
        active_set: ActiveSet,
        variant: type[Variant],
        start: Start,
        options: Options,
        meter: Meter,
    ) -> None:
        self._presolved, self._backend, self._options = presolved, backend, options
        self._method: Method = AugmentedLagrangian(variant, backend.newton_for, options, meter)
        self._active_set, self._meter = active_set, meter
        given = automatic = presolved.scaled_start(start)
        if start.x is not None and start.multipliers is None:  # only such a start may be dropped
            automatic = presolved.scaled_start(Start())
        ray, phase = presolved.unlimited_ray(), choose_phase(presolved.model, backend, options, variant)
        self._first_order = phase and FirstOrder(phase.splitting, phase.budget, options, meter)
        self._notes = (phase.reason,) if phase else ()
        self._plan = Plan(presolved.model, given, automatic, variant, options, ray, has_phase=bool(phase))
        if not phase:
            self._choose_backend()
        self._outcomes: list[Outcome] = []  # of each run; the last may be under way

    @property
    def overview(self) -> Overview:
        presolved, choice, ray = self._presolved, self._backend.expected, self._plan.ray
        reason = "it stands by for the Newton method" if self._first_order else choice.reason
        found = overview_of(presolved.pipeline, choice.name, reason)
        if not presolved.model.is_decomposed:  # a Hermitian block has half the order of its real form
            found = replace(found, block_orders=presolved.placement.orders)
        return replace(
            found, unlimited_variable=None if ray is None else presolved.variable(ray), notes=self._notes
        )

    @property
    def chosen(self) -> dict[str, object]:
        return {
            **next((outcome.chosen for outcome in self._outcomes if outcome.chosen), {}),
            "first_order_phase": "yes" if self._first_order else "no",
            "backend": self._backend.expected.name,
            "hessian_density": self._backend.expected.density,
            "linesearch_mode": mode_for(self._plan.model.is_convex, self._options),
        }

    def progress(self, iterations: int) -> Iterator[Progress]:
        outcomes = self._outcomes
        if iterations:
            self._correct_the_start()
        following: Run | None = next_run(self._plan, outcomes)
        while run := following:
            method, place, notes = self._method_for(run), len(outcomes), [run.note] if run.note else []
            backend = self._backend.expected
            if outcomes and outcomes[-1].run.is_first_order:
                notes.append(f"backend {backend.name}: {backend.reason}")
            for number, outcome in enumerate(method.run(run)):
                iterations -= number > 0
                if outcome.cause is None and iterations <= 0:
                    outcome = replace(outcome, cause=Cause.OUTER_LIMIT)
                outcomes[place:] = [outcome]
                following = next_run(self._plan, outcomes) if outcome.cause else run
                if backend is not (backend := self._backend.expected):
                    notes.append(f"CG has stalled; changing to the {backend.name} backend")
                if outcome.last:
                    yield self._report(outcome.last, tuple(notes), not number, is_last=following is None)
                    notes.clear()
                if outcome.cause:
                    break
                self._active_set.forget()

    def ending(self, stop: Cause) -> Ending:
        cause, findings, outcomes = stop, Findings(), self._outcomes
        if outcomes:
            is_over = outcomes[-1].cause and next_run(self._plan, outcomes) is None
            cause, findings = summary(
                self._plan, outcomes if is_over else [*outcomes[:-1], replace(outcomes[-1], cause=stop)]
            )
        if findings.best and cause not in (Cause.CONVERGED, Cause.UNBOUNDED):  # those have been examined
            findings = replace(findings, best=examined(findings.best, self._plan.model, self._options))
        is_soft = self._options.stop_criteria == "soft"
        ending = conclude(self._presolved, cause, findings, self._plan.start.x, is_soft)
        if outcomes and outcomes[-1].run.is_first_order:
            return replace(ending, remark=(*ending.remark, _PHASE_ALONE))
        return ending

    def threads(self) -> AbstractContextManager[None]:
        return self._backend.threads()

    def _correct_the_start(self) -> None:
        """A warm start of a QP may become its solution, which the first stopping tests then find."""
        plan, backend = self._plan, self._backend
        if (
            plan.variant.is_scaled
            and not plan.has_phase
            and plan.ray is None
            and suits(plan.model, plan.start)
        ):
            structure, system = backend.system_for(plan.model)
            if system.is_direct and (
                start := self._active_set.solved(structure, system, plan.start, self._meter)
            ):
                self._plan = replace(plan, start=start)

    def _method_for(self, run: Run) -> Method:
        if run.is_first_order and self._first_order:
            return self._first_order
        self._choose_backend()
        if run.is_fallback:
            self._backend.fall_back()
        return self._method

    def _choose_backend(self) -> None:
        if reserve := self._backend.choice.fallback:
            self._plan = replace(self._plan, fallback=reserve.name)

    def _report(self, last: OuterStep, notes: tuple[str, ...], is_start: bool, is_last: bool) -> Progress:
        found, presolved = last.assessment, self._presolved
        penalties = (found.measures.scalar_penalty, found.measures.matrix_penalty)
        return Progress(
            x=presolved.point(found.x),
            multipliers=lambda: presolved.multipliers(found.x, found.W),
            errors=found.errors,
            measures=found.measures,
            penalty=min((p for p in penalties if p), default=last.p.scalar),
            is_start=is_start,
            is_last=is_last,
            steps=last.steps,
            notes=notes,
        )
