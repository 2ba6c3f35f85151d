"""From the findings of the Newton method's runs to an Ending, in the user's terms."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from pennon._linalg.arrays import Array, to_numpy
from pennon._presolve.presolved import Presolved
from pennon._problem.progress import Cause
from pennon._problem.result import Certificate, Status
from pennon._problem.wording import Place, Wording
from pennon._solver.attempt import Ending, infeasibility_certificate
from pennon._solver.messages import status_of
from pennon._stopping.criteria import Assessment
from pennon._stopping.examination.proofs import is_contradiction, never_tightens
from pennon._stopping.monitor import Findings
from pennon._stopping.stall import NEARLY

_UNPROVED = {Cause.INFEASIBLE: Cause.SEEMS_INFEASIBLE, Cause.UNBOUNDED: Cause.SEEMS_UNBOUNDED}


def conclude(presolved: Presolved, cause: Cause, found: Findings, x0: Array, is_soft: bool) -> Ending:
    model, best, cause = presolved.model, found.best, _final_cause(cause, found, is_soft)
    if best is None:
        return Ending(cause=cause, x=presolved.point(x0), is_local=not model.is_convex)
    certificate, culprits = _certificate(presolved, found, cause, presolved.point(best.x))
    if certificate is None:
        cause = _UNPROVED.get(cause, cause)
    return Ending(
        cause=cause,
        x=presolved.point(best.x),
        multipliers=presolved.multipliers(best.x, best.W),
        errors=best.errors,
        measures=best.measures,
        penalties=(found.p.scalar, found.p.matrix) if found.p else (None, None),
        is_local=not model.has_linear_constraints if cause is Cause.INFEASIBLE else not model.is_convex,
        certificate=certificate,
        culprits=culprits,
        remark=() if cause is Cause.CONVERGED or certificate else _worst(presolved, best),
    )


def _final_cause(cause: Cause, found: Findings, is_soft: bool) -> Cause:
    """A run that gave up may still have left a point that is good, or nearly so."""
    best = found.best
    if best is None or found.ray is not None or status_of(cause) is not Status.STALLED:
        return cause
    if best.excess <= 1 and best.scaled_excess <= NEARLY and best.is_exact:
        return Cause.CONVERGED
    return Cause.NEARLY_CONVERGED if best.merit <= NEARLY and is_soft else cause


def _certificate(
    presolved: Presolved, found: Findings, cause: Cause, x: np.ndarray
) -> tuple[Certificate | None, list[Place]]:
    """The proof, if it holds for the user's data, and what matters most in it."""
    model, pipeline, data = presolved.model, presolved.pipeline, presolved.pipeline.task.reduced
    is_only_scaled = model.examiner is None  # by powers of two, so the method's own tests were the user's
    if cause is Cause.INFEASIBLE and found.farkas is not None:
        proof = presolved.proof(found.farkas)
        if is_only_scaled or is_contradiction(data, x, proof):
            culprit = _largest(presolved, (cone.products(W, W) for cone, W in model.each(found.farkas)))
            presented = pipeline.presented(proof.netted(pipeline.data))
            return infeasibility_certificate(presented, data.like), [culprit]
    if cause is Cause.UNBOUNDED and (ray := found.ray) is not None:
        is_curved = not model.objective_is_convex and model.arrays.inner(ray, model.H_times(ray)) < -0.5
        direction = presolved.point(ray, is_ray=True) / model.cost_scale ** (0.5 if is_curved else 1)
        if is_only_scaled or never_tightens(data, x, direction):
            return Certificate(direction=model.arrays.asarray(direction)), [presolved.variable(ray)]
    return None, []


def _worst(presolved: Presolved, best: Assessment) -> Wording:
    model, errors = presolved.model, best.errors
    if not math.isfinite(errors.largest):
        return ()
    opening, A = f" The largest error, {errors.largest:.1e}, is ", model.values(best.x)
    if errors.largest == errors.feasibility > 0:
        place = _largest(presolved, (cone.user_violations(part) for cone, part in model.each(A)))
        return opening, "the violation of ", place, "."
    if errors.largest == errors.optimality or not model.cones:
        place = presolved.variable(model.stationarity(best.x, best.W) / model.x_scale)
        return opening, "in optimality, above all for ", place, "."
    place = _largest(presolved, (abs(cone.products(*parts)) for cone, *parts in model.each(A, best.W)))
    return opening, "the duality gap, above all in ", place, "."


def _largest(presolved: Presolved, sizes: Iterable[Array]) -> Place:
    """The user's constraint with the largest size, given an array for each cone."""
    parts = list(map(to_numpy, sizes))
    cone = int(np.argmax([part.max() for part in parts]))
    return presolved.constraint(cone, int(parts[cone].argmax()))
