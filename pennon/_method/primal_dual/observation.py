"""The few numbers from which the next penalties follow."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pennon._lagrangian.function import Parameters
from pennon._lagrangian.iterate import Iterate, Step
from pennon._lagrangian.model import Model
from pennon._lagrangian.vector import ConeVector


@dataclass(frozen=True, kw_only=True)
class Observation:
    """The end of an inner loop."""

    p: Parameters
    degree: int  # N
    is_convex: bool
    step: float  # min(α, β)
    gap: float  # ⟨T, W⟩, which is about p·tr W + Nμ
    relative_gap: float
    shifted: float  # p·tr W
    trace: float  # tr W
    complementarity: float  # ⟨A, W⟩
    equality_lag: float  # the equalities' part of -⟨A, W⟩
    used: float  # the largest violation as a share of its p, by a cheap estimate
    violated: float  # the same, but exact where the estimate is too rough
    size: float  # of the matrices T
    solve_error: float  # what the linear solve left of stationarity
    cg_steps: float  # for each Newton system


def observe(step: Step, exact: bool) -> Observation:
    point, W, model = step.iterate.point, step.iterate.W, step.iterate.point.model
    p = point.F.p
    used = violated = max((used / p[cone.group] for cone, used in model.each(point.used)), default=0.0)
    if exact:
        violated = max(cone.violation(A) / p[cone.group] for cone, A in model.each(point.A) if cone.degree)
    return Observation(
        p=p,
        degree=model.degree,
        is_convex=model.is_convex,
        step=min(step.direction.alpha, step.direction.beta),
        gap=step.iterate.gap,
        relative_gap=relative_gap(step.iterate),
        shifted=shifted_gap(model, p, W),
        trace=model.trace(W),
        complementarity=step.iterate.complementarity,
        equality_lag=equality_lag(step.iterate),
        used=used,
        violated=violated,
        size=math.hypot(*(term.rounding_size() for term in point.terms)),
        solve_error=step.direction.error,
        cg_steps=step.cg_steps_so_far / step.number,
    )


def equality_lag(iterate: Iterate) -> float:
    """The equalities' part of -⟨A, W⟩."""
    model = iterate.point.model
    return -sum(
        model.arrays.inner(A, W) for cone, A, W in model.each(iterate.point.A, iterate.W) if not cone.degree
    )


def shifted_gap(model: Model, p: Parameters, W: ConeVector) -> float:
    """p·tr W."""
    return sum(cone.grip * p[cone.group] * cone.trace(part) for cone, part in model.each(W))


def relative_gap(iterate: Iterate) -> float:
    point, model = iterate.point, iterate.point.model
    gap = max(abs(iterate.complementarity), point.F.p.centring * model.degree)
    return gap / (1 + 2 * abs(point.objective))
