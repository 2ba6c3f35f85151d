"""The Method that runs ADMM, until the ordinary stopping tests hold or the Newton method should go on."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from pennon._lagrangian.function import Lagrangian, Parameters
from pennon._lagrangian.model import Model
from pennon._lagrangian.vector import ConeVector
from pennon._linalg.arrays import Array
from pennon._method.equation import Breakdown
from pennon._method.first_order.admm import Admm
from pennon._method.first_order.cost import Cost
from pennon._method.first_order.course import Course
from pennon._method.first_order.splitting import Splitting
from pennon._method.run import Outcome, Run
from pennon._problem.progress import Cause
from pennon._runtime.meter import Meter
from pennon._runtime.options import Options
from pennon._stopping.criteria import RelativeCriteria
from pennon._stopping.errors import Measurer, Violations
from pennon._stopping.formulas import Sums, excess_of
from pennon._stopping.monitor import Findings, OuterStep

# The cheap measures are taken after every so many iterations.
GLANCE = 5
# The others cost several. They are taken, and count as an outer iteration, when the errors have fallen by
# this factor, or when the iterations have doubled and are at least so many.
REPORTED_FALL, REPORTED_COUNT = 0.01, 100
# A point is measured in full once its errors are estimated to be this share of the tolerances.
AIM = 0.8
# A point is measured with a p of this many times its violation, and above the rounding of scaled data.
MARGIN, LEAST_PENALTY = 2.0, 1e-9


@dataclass(frozen=True, eq=False)
class FirstOrder:
    splitting: Splitting
    budget: float  # in the cost model's seconds
    options: Options
    meter: Meter

    def run(self, run: Run) -> Iterator[Outcome]:
        model, x, gauge = run.model, run.start.x, Gauge(run.model, self.options, self.meter)
        U = zeros = 0.0 * model.identity
        if (given := run.start.U) is not None:
            U = model.project(ConeVector(cone.filled(*parts) for cone, *parts in model.each(given, zeros)))
        outcome = Outcome(run, None)
        try:
            yield (outcome := _after(outcome, gauge.measured(x, U, max(model.violations(model.values(x))))))
            if not outcome.cause:
                admm = Admm(
                    self.splitting, x, None if given is None else self.splitting.pack(U), self.meter.work
                )
                for step in self._steps(admm, gauge):
                    yield (outcome := _after(outcome, step))
        except Breakdown:
            last = outcome.last and replace(outcome.last, ending=Cause.INNER_BREAKDOWN)
            yield replace(outcome, cause=Cause.INNER_BREAKDOWN, last=last)

    def _steps(self, admm: Admm, gauge: Gauge) -> Iterator[OuterStep]:
        splitting, options = self.splitting, self.options
        tolerance = min(
            options.stop_tolerance_1, options.stop_tolerance_2, options.stop_tolerance_feasibility
        )
        course, cost = Course(self.budget, tolerance), Cost.of(splitting.model, splitting)
        reported, due = math.inf, REPORTED_COUNT
        while True:
            for _ in range(GLANCE):
                self.meter.checkpoint()
                admm.advance()
            estimate = gauge.estimate(admm, splitting)
            seconds = admm.count * cost.iteration + admm.projections * cost.projection
            is_lost = course.is_lost(admm.count, seconds, estimate * tolerance)
            reported = estimate if math.isinf(reported) else reported
            is_due = is_lost or estimate <= REPORTED_FALL * reported or admm.count >= due
            if not (is_due or estimate <= AIM):
                continue
            admm.make_exact()
            state = admm.state
            violation = splitting.model.arrays.norm(state.residual / splitting.weights)
            step = gauge.measured(state.x, splitting.unpack(admm.sigma * state.W), violation)
            gauge.calibrate(step, admm, splitting)
            errors = step.assessment.errors
            admm.balance(
                errors.optimality / options.stop_tolerance_2,
                errors.feasibility / options.stop_tolerance_feasibility,
            )
            if is_lost and not step.ending:
                step = replace(step, ending=Cause.NO_PROGRESS)
            if is_due or step.ending:
                reported, due = step.assessment.merit, max(due, 2 * admm.count)
                yield step
            if step.ending:
                return


class Gauge:
    """The stopping tests, and a cheap estimate of how many times their tolerances the errors are."""

    def __init__(self, model: Model, options: Options, meter: Meter) -> None:
        self._model, self._options, self._meter = model, options, meter
        self._criteria = RelativeCriteria(model, options, may_polish=False)
        self._measurer = Measurer(model, options)
        self._rate = 0.0  # the costly measures, for each unit of ADMM's residual

    def measured(self, x: Array, W: ConeVector, violation: float) -> OuterStep:
        """`violation` bounds that of x, in scaled units."""
        p = MARGIN * violation + LEAST_PENALTY * (1 + self._model.arrays.largest(abs(x)))
        F = Lagrangian(self._model, W, Parameters(p, p, p), self._meter)
        if not math.isfinite(p) or (point := F.at(x)) is None:
            raise Breakdown
        if not (found := self._criteria.assess(point, W, exact=True)).merit < math.inf:
            raise Breakdown
        return OuterStep(found, F.p, ending=Cause.CONVERGED if found.merit <= 1 else None)

    def estimate(self, admm: Admm, splitting: Splitting) -> float:
        state, model = admm.state, self._model
        size = model.arrays.norm(state.A) + model.arrays.norm(splitting.h) + 1
        rate = self._rate or 1 / (size * self._options.stop_tolerance_feasibility)
        return max(self._cheap(admm, splitting), rate * state.size)

    def calibrate(self, step: OuterStep, admm: Admm, splitting: Splitting) -> None:
        found, options = step.assessment, self._options
        is_explained = found.merit <= 1.01 * self._cheap(admm, splitting)
        costly = (
            found.errors.feasibility / options.stop_tolerance_feasibility if is_explained else found.merit
        )
        self._rate = costly / (admm.state.size or math.inf)

    def _cheap(self, admm: Admm, splitting: Splitting) -> float:
        model, state = self._model, admm.state
        if not model.has_objective:
            return 0.0
        W, gradient = admm.sigma * state.W, model.objective_gradient(state.x)
        products = [model.arrays.xp.sum(state.A * W, keepdims=True)]
        sums = Sums.of(model.arrays, state.x, model.c, gradient, splitting.adjoint(W), products)
        return excess_of(self._measurer.errors(sums, Violations()), self._options)


def _after(outcome: Outcome, step: OuterStep) -> Outcome:
    best, found = outcome.findings.best, step.assessment
    findings = Findings(found, step.p) if best is None or found.merit < best.merit else outcome.findings
    return replace(outcome, cause=step.ending, last=step, findings=findings)
