"""Watches a run of the outer loop: says which point is its best, and when and why it ends."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pennon._lagrangian.function import Parameters
from pennon._lagrangian.iterate import Iterate, Step
from pennon._lagrangian.vector import ConeVector
from pennon._linalg.arrays import Array
from pennon._problem.progress import Cause, NewtonStep
from pennon._runtime.options import Options
from pennon._stopping.criteria import Assessment, Criteria
from pennon._stopping.farkas import FarkasSearch
from pennon._stopping.progress import NEARLY, Stall
from pennon._stopping.rays import RaySearch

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
    ending: Cause | None = None  # what the run would end with, unless it is told to go on
    is_best: bool = True
    left_saddle: bool = False


class Monitor:
    def __init__(self, start: Iterate, criteria: Criteria, options: Options, is_known_feasible: bool) -> None:
        self._model, self._options, self.saw_feasible = start.point.model, options, is_known_feasible
        self.farkas: ConeVector | None = None
        self.ray: Array | None = None
        self._farkas, self._rays = FarkasSearch(self._model), RaySearch()
        self._steps: list[NewtonStep] = []
        self._earlier_W, self._earlier_objective = start.W, math.nan
        self.aim_at(criteria)

    def aim_at(self, criteria: Criteria) -> None:
        self._criteria, self._stall = criteria, Stall(self._options, criteria.patience)
        self._least_merit, self._polishes = math.inf, criteria.polishes
        self._found: Assessment | None = None  # of the latest step, if that was measured in full
        self._solution: Assessment | None = None  # while it is being polished

    def opening(self, start: Iterate) -> OuterStep | None:
        """None if the start cannot be measured. Only Newton steps can tell a saddle from a minimum."""
        model, found = self._model, self._criteria.assess(start.point, start.point.F.U)
        self.saw_feasible |= found.scaled_feasibility == 0
        self._earlier_objective = found.objective
        may_end = model.is_convex or not model.has_objective or self._options.outer_iteration_limit == 0
        ending = Cause.CONVERGED if found.merit <= 1 and may_end else None
        return OuterStep(found, start.point.F.p, ending=ending) if found.merit < math.inf else None

    def sees_the_end(self, step: Step) -> bool:
        """Whether this Newton step gives a solution or a proof that there is none."""
        point = step.iterate.point
        self._steps.append(_for_the_log(step))
        if step.left_saddle:
            self._found = self._solution = None
            if self._least_merit <= NEARLY:  # small errors at a saddle must not pass for a minimum later
                self._least_merit = math.inf
        else:
            self._found = self._criteria.verdict(step, self._earlier_objective)
        if self._found:
            self._note(self._found)
            if self._is_final(self._found):
                self._solution = self._found
        if self._solution:
            self._found, self._polishes = self._solution, self._polishes - 1
            return self._polishes < 0 or step.direction.decrement < CENTRED * step.iterate.gap
        self.farkas = None if self.saw_feasible else self._farkas.proof(step, self._earlier_W)
        self.ray = self._rays.proof(step)
        return self.farkas is not None or self.ray is not None or point.objective < -ASTRONOMICAL

    def wants_more(self, step: Step) -> bool:
        """Whether the inner loop must go on, whatever the variant says."""
        return step.left_saddle or self._solution is not None

    def close(self, step: Step) -> OuterStep:
        """End the outer iteration whose last Newton step this was."""
        found = self._found or self._assess(step)
        self._note(found)
        if is_best := found.merit <= max(1.0, self._least_merit):
            self._least_merit = found.merit
        steps, self._steps = tuple(self._steps), []
        self._earlier_W, self._earlier_objective = step.iterate.W, found.objective
        return OuterStep(
            found, step.iterate.point.F.p, steps, self._ending(found, step), is_best, step.left_saddle
        )

    def _assess(self, step: Step) -> Assessment:
        return self._criteria.assess(step.iterate.point, step.iterate.W, self._earlier_objective)

    def _is_final(self, found: Assessment) -> bool:
        return found.merit <= 1 and self._criteria.is_settled(found)

    def _note(self, found: Assessment) -> None:
        self.saw_feasible |= found.scaled_feasibility <= FEASIBLE and found.errors.feasibility <= FEASIBLE

    def _ending(self, found: Assessment, step: Step) -> Cause | None:
        if not step.left_saddle and self._is_final(found):
            return Cause.CONVERGED
        if self.farkas is not None or self.ray is not None:
            return Cause.UNBOUNDED if self.farkas is None else Cause.INFEASIBLE
        if step.iterate.point.objective < -ASTRONOMICAL:
            return Cause.SEEMS_UNBOUNDED
        size = step.iterate.size
        if not size < ASTRONOMICAL:
            return Cause.NO_PROGRESS if self.saw_feasible else Cause.SEEMS_INFEASIBLE
        return self._stall.ending(step, found.merit, self._least_merit, size)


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
