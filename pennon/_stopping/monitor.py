"""Watches a run of the outer loop: keeps its best point, and says when and why it ends."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from pennon._lagrangian.function import Parameters
from pennon._lagrangian.iterate import Iterate, Step
from pennon._lagrangian.vector import ConeVector
from pennon._linalg.arrays import Array
from pennon._problem.progress import Cause, NewtonStep
from pennon._runtime.options import Options
from pennon._stopping.criteria import Assessment, Criteria
from pennon._stopping.farkas import FarkasSearch
from pennon._stopping.rays import RaySearch
from pennon._stopping.stall import NEARLY, Stall

# Polishing ends once the decrement is this share of the gap.
CENTRED = 1e-2
# In scaled units, multipliers or objectives beyond this have diverged for good.
ASTRONOMICAL = 1e20
# A run that has seen a violation this small never calls its problem infeasible.
FEASIBLE = 1e-12


@dataclass(frozen=True, eq=False)
class OuterStep:
    """One outer iteration, or the start."""

    assessment: Assessment
    p: Parameters
    steps: tuple[NewtonStep, ...] = ()
    ending: Cause | None = None


@dataclass(frozen=True, eq=False)
class Findings:
    """What is known so far."""

    best: Assessment | None = None
    p: Parameters | None = None  # at the best point
    saw_feasible: bool = False
    farkas: ConeVector | None = None
    ray: Array | None = None


class Monitor:
    """`first` is the start, or None if it cannot be measured."""

    def __init__(self, start: Iterate, criteria: Criteria, options: Options, is_known_feasible: bool) -> None:
        point, model = start.point, start.point.model
        self._model, self._criteria, self._stall = model, criteria, Stall(options, criteria.patience)
        self._best = found = criteria.assess(point, point.F.U)
        self._is_at_start = True
        self.findings = Findings(found, point.F.p, is_known_feasible or found.scaled_feasibility == 0)
        # Only Newton steps can tell a saddle from a minimum.
        may_end = model.is_convex or not model.has_objective or not options.outer_iteration_limit
        ending = Cause.CONVERGED if found.merit <= 1 and may_end else None
        self.first = OuterStep(found, point.F.p, ending=ending) if found.merit < math.inf else None

        self._found: Assessment | None = None  # of the latest step, if that was measured in full
        self._solution: Assessment | None = None  # while it is being polished
        self._polishes, self._farkas, self._rays = criteria.polishes, FarkasSearch(model), RaySearch()
        self._steps: list[NewtonStep] = []
        self._earlier_W, self._earlier_objective = start.W, found.objective

    def sees_the_end(self, step: Step) -> bool:
        """Whether this Newton step gives a solution or a proof that there is none."""
        point = step.iterate.point
        self._steps.append(_for_the_log(step))
        if step.left_saddle:
            self._found = self._solution = None
            if self._best.merit <= NEARLY:  # small errors at a saddle must not pass for a minimum later
                self._take(self._assess(step), step)
        else:
            self._found = self._criteria.verdict(step, self._earlier_objective)
        if self._found:
            self._keep(self._found, step)
            if self._is_final(self._found):
                self._solution = self._found
        if self._solution:
            self._found, self._polishes = self._solution, self._polishes - 1
            return self._polishes < 0 or step.direction.decrement < CENTRED * step.iterate.gap
        farkas = None if self.findings.saw_feasible else self._farkas.proof(step, self._earlier_W)
        self.findings = replace(self.findings, farkas=farkas, ray=self._rays.proof(step))
        return farkas is not None or self.findings.ray is not None or point.objective < -ASTRONOMICAL

    def wants_more(self, step: Step) -> bool:
        """Whether the inner loop must go on, whatever the variant says."""
        return step.left_saddle or self._solution is not None

    def close(self, step: Step) -> OuterStep:
        """End the outer iteration whose last Newton step this was."""
        found = self._found or self._assess(step)
        self._keep(found, step)
        steps, self._steps = tuple(self._steps), []
        self._earlier_W, self._earlier_objective = step.iterate.W, found.objective
        return OuterStep(found, step.iterate.point.F.p, steps, self._ending(found, step))

    def _assess(self, step: Step) -> Assessment:
        return self._criteria.assess(step.iterate.point, step.iterate.W, self._earlier_objective)

    def _is_final(self, found: Assessment) -> bool:
        return found.merit <= 1 and self._criteria.is_settled(found)

    def _keep(self, found: Assessment, step: Step) -> None:
        if found.scaled_feasibility <= FEASIBLE and found.errors.feasibility <= FEASIBLE:
            self.findings = replace(self.findings, saw_feasible=True)
        if found.merit <= max(1.0, self._best.merit) or self._is_at_start:
            self._take(found, step)

    def _take(self, found: Assessment, step: Step) -> None:
        self._is_at_start = False
        self._best, self.findings = found, replace(self.findings, best=found, p=step.iterate.point.F.p)

    def _ending(self, found: Assessment, step: Step) -> Cause | None:
        findings = self.findings
        if not step.left_saddle and self._is_final(found):
            return Cause.CONVERGED
        if findings.farkas is not None or findings.ray is not None:
            return Cause.UNBOUNDED if findings.farkas is None else Cause.INFEASIBLE
        if step.iterate.point.objective < -ASTRONOMICAL:
            return Cause.SEEMS_UNBOUNDED
        size = step.iterate.size
        if not size < ASTRONOMICAL:
            return Cause.NO_PROGRESS if findings.saw_feasible else Cause.SEEMS_INFEASIBLE
        return self._stall.ending(step, found.merit, self._best.merit, size)


def _for_the_log(step: Step) -> NewtonStep:
    point, model = step.iterate.point, step.iterate.point.model
    residual = point.objective_gradient - point.adjoint(step.iterate.W)
    return NewtonStep(
        number=step.number,
        gradient_norm=model.cost_scale * model.arrays.norm(residual / model.x_scale),
        decrement=model.cost_scale * step.direction.decrement,
        shift=step.shift,
        step=step.direction.alpha,
        multiplier_step=step.direction.beta,
        cg_steps=step.cg_steps,
    )
