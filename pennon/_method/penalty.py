"""The penalty-barrier method: the two loops on the augmented Lagrangian, with a backend's Newton steps."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np

from pennon._lagrangian.iterate import Outset, ScaledStart
from pennon._linalg.arrays import to_numpy
from pennon._method.active_set import suits
from pennon._method.equation import Breakdown
from pennon._method.linesearch import mode_for
from pennon._method.method import LINEAR_ALGEBRA, Candidate, Candidates, Effort, Manner, Method, Run
from pennon._method.outer import outer_loop
from pennon._method.primal_dual.following import STEERING
from pennon._method.primal_dual.variant import PrimalDual
from pennon._method.published import Published
from pennon._method.retreat import Retreat
from pennon._method.variant import Variant
from pennon._method.workshop import Workshop
from pennon._presolve.pipeline import Pipeline
from pennon._presolve.presolved import Presolved
from pennon._presolve.prices import data_bytes, data_refusal
from pennon._problem.progress import Cause, Solution, Start
from pennon._runtime import memory
from pennon._runtime.options import Options
from pennon._runtime.registry import ITERATIVE
from pennon._stopping.monitor import Monitor, OuterStep
from pennon._stopping.progress import Aim

_UNPROVED = {Cause.INFEASIBLE: Cause.SEEMS_INFEASIBLE, Cause.UNBOUNDED: Cause.SEEMS_UNBOUNDED}


class Penalty(Method):
    options = LINEAR_ALGEBRA | {*STEERING, "preference", "init_value_p", "init_value_pmat", "linesearch_mode"}

    def __init__(self, pipeline: Pipeline, options: Options, workshop: Workshop) -> None:
        super().__init__(pipeline, options, workshop)
        self.name = "primal-dual" if options.is_accelerated else "published"

    def obstacle(self) -> str:
        if (room := self._workshop.room(self.pipeline)) >= 0:
            return ""
        data, available = self.pipeline.reduced, self._workshop.available
        if data_bytes(data) > self._workshop.cost(self.pipeline).block_bytes:
            return data_refusal(data, available - room, available)
        what = f"the matrix inequalities, the largest of order {np.max(data.sizes)},"
        advice = "Such a block is held densely: split it into smaller ones, or make it sparser."
        return memory.refusal(available - room, available, what, advice)

    def offer(self, newton_seconds: Callable[[], float]) -> str | None:
        return ""

    def begin(self, start: Start, manner: Manner, effort: Effort) -> Run:
        return PenaltyRun(self.pipeline, self._options, self._workshop, start, manner, effort)


class PenaltyRun(Run):
    def __init__(
        self,
        pipeline: Pipeline,
        options: Options,
        workshop: Workshop,
        start: Start,
        manner: Manner,
        effort: Effort,
    ) -> None:
        self._options, self._active_set, self._manner = options, workshop.active_set, manner
        self._effort = effort
        self._presolved, self._backend = workshop.presolved(pipeline), workshop.backend(pipeline)
        self._variant: type[Variant] = PrimalDual if options.is_accelerated else Published
        if manner is Manner.ON_RESERVE:
            self._backend.fall_back()
        self._has_reserve = self._backend.choice.fallback is not None
        self._outset, self._notes = self._outset_from(start)
        self._tuning: dict[str, object] = {}
        self._least_excess = np.inf

    @property
    def backend(self) -> str:  # type: ignore[override]
        return self._backend.choice.name

    @property
    def backend_reason(self) -> str:  # type: ignore[override]
        return self._backend.choice.reason

    @property
    def chosen(self) -> dict[str, object]:
        mode = mode_for(self._presolved.model.is_convex, self._options)
        own: dict[str, object] = {
            "backend": self.backend,
            "hessian_density": self._backend.choice.density,
            "linesearch_mode": mode,
        }
        return own if self._manner in (Manner.CAUTIOUS, Manner.WITHOUT_OBJECTIVE) else own | self._tuning

    def block_orders(self) -> np.ndarray | None:
        """A Hermitian block has half the order of its real form."""
        return None if self._presolved.model.is_decomposed else self._presolved.placement.orders

    def candidates(self) -> Candidates:
        outset, options, aim = self._corrected(self._outset), self._options, Aim(self._options)
        variant = self._variant(outset, options, self._effort.meter)
        newton = self._backend.newton_for(outset.model)
        self._tuning, name = variant.chosen, self.backend
        try:
            start = variant.start(newton.is_direct)
        except Breakdown:
            return Cause.UNUSABLE_START
        monitor = Monitor(start, variant.criteria, options, self._effort.is_known_feasible)
        report, loop = monitor.opening(start), outer_loop(start, variant, newton, monitor)
        del start  # its matrices would stay alive for the whole run
        model, retreat = outset.model, Retreat(outset.model, outset.start.x, newton, self._effort.meter)
        may_drift = options.is_accelerated and model.is_convex and model.has_objective and model.degree
        while report:
            if name != (name := self.backend):
                self._notes += (f"CG has stalled; changing to the {name} backend",)
            if may_drift and report.ending is Cause.CONVERGED and report.steps and newton.is_direct:
                nearer = retreat(report.assessment, report.p, variant.criteria, aim.options.stop_tolerance_1)
                report = replace(report, assessment=nearer)
            yield (candidate := self._candidate(report, monitor, aim))
            if report.ending is Cause.CONVERGED:
                if not (
                    candidate.is_promising and aim.rises(candidate.excess, self._effort.excess(candidate))
                ):
                    return Cause.NO_PROGRESS
                variant.aim_at(aim.options)
                monitor.aim_at(variant.criteria)
            elif report.ending:
                return _UNPROVED.get(report.ending, report.ending)
            self._active_set.forget()
            try:
                report = next(loop)
            except Breakdown:  # in the update
                return Cause.INNER_BREAKDOWN
        return Cause.UNUSABLE_START

    def remedies(self, cause: Cause) -> tuple[Manner, ...]:
        """Rough solves by CG may have left the iterates too badly centred for any backend."""
        model = self._presolved.model
        if cause is Cause.UNUSABLE_START or self._manner is Manner.CAUTIOUS:
            return ()
        helps = {
            Manner.ON_RESERVE: self._has_reserve,
            Manner.WITHOUT_OBJECTIVE: not self.saw_feasible
            and model.has_objective
            and model.has_linear_constraints,
            Manner.CAUTIOUS: self._variant.tries_again(cause, self._least_excess, model, self._options),
        }
        return tuple(manner for manner in helps if helps[manner])

    def threads(self) -> AbstractContextManager[None]:
        return self._backend.threads()

    def _outset_from(self, start: Start) -> tuple[Outset, tuple[str, ...]]:
        presolved, model, notes = self._presolved, self._presolved.model, tuple[str, ...]()
        given = presolved.scaled_start(start)
        if self.backend == ITERATIVE:  # it cannot follow the central path
            given = replace(given, roughness=0.0)
        if start.x is not None and start.multipliers is None:  # only such a start may be dropped
            automatic = presolved.scaled_start(Start())
            if not self._variant.is_worth_starting(model, given, automatic, self._options):
                given, notes = automatic, ("x0 lies far outside the constraints; starting without it",)
        if self._manner is Manner.WITHOUT_OBJECTIVE:
            return Outset(model.without_objective(), ScaledStart(given.x)), ()
        if self._manner is Manner.CAUTIOUS:
            return Outset(model, ScaledStart(given.x), is_cautious=True), ()
        return Outset(model, given), notes

    def _corrected(self, outset: Outset) -> Outset:
        """A warm start of a QP may become its solution, which the first stopping tests then find."""
        may_correct = self._options.is_accelerated and self._options.outer_iteration_limit != 0
        if may_correct and suits(outset.model, outset.start):
            structure, system = self._backend.system_for(outset.model)
            if system.is_direct and (
                start := self._active_set.solved(structure, system, outset.start, self._effort.meter)
            ):
                return replace(outset, start=start)
        return outset

    def _candidate(self, report: OuterStep, monitor: Monitor, aim: Aim) -> Candidate:
        certificate, self.saw_feasible = None, monitor.saw_feasible
        if report.ending is Cause.INFEASIBLE and monitor.farkas is not None:
            proof = self._presolved.placement.from_cones(monitor.farkas)
            certificate = Solution(None, proof, is_certificate=True)
        elif report.ending is Cause.UNBOUNDED:
            certificate = Solution(to_numpy(monitor.ray), is_certificate=True)
        candidate = candidate_of(self._presolved, report, aim)
        is_promising = candidate.is_promising and self._manner is not Manner.WITHOUT_OBJECTIVE
        notes, self._notes, self._least_excess = self._notes, (), min(self._least_excess, candidate.excess)
        return replace(candidate, is_promising=is_promising, certificate=certificate, notes=notes)


def candidate_of(presolved: Presolved, report: OuterStep, aim: Aim) -> Candidate:
    """Once the aim has risen, the judge sees each point that meets the user's own tolerances."""
    found, excess = report.assessment, report.assessment.merit * aim.share
    penalties = found.measures.scalar_penalty, found.measures.matrix_penalty
    return Candidate(
        x=to_numpy(found.x),
        multipliers=lambda: presolved.placement.from_cones(found.W),
        errors=found.errors,
        measures=found.measures,
        excess=excess,
        penalty=min(filter(None, penalties), default=report.p.scalar),
        is_promising=report.ending is Cause.CONVERGED
        or (aim.share < 1 and excess <= 1 and not report.left_saddle),
        is_best=report.is_best,
        penalties=(report.p.scalar, report.p.matrix),
        steps=report.steps,
    )
