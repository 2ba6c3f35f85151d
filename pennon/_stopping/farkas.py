"""Proofs of infeasibility: W ⪰ 0 with 𝒜*(W) = 0 and ⟨A(0), W⟩ = -1. A bilinear A is linearised."""

from __future__ import annotations

import math

from pennon._lagrangian.function import Point
from pennon._lagrangian.iterate import Step
from pennon._lagrangian.model import Model
from pennon._lagrangian.vector import ConeVector
from pennon._linalg.arrays import Array
from pennon._linalg.cholesky import LANCZOS_ORDER
from pennon._stopping.certificates import (
    NEGLIGIBLE,
    PROMISING,
    ROUNDING,
    TOLERANCE,
    Rationing,
    Rounds,
    least_squares,
    vanishes,
)

# To purify a large block costs many Newton steps, and a distant solution also gives a small defect.
PROMISING_IF_LARGE = 1e-6


class FarkasSearch:
    """Looks for a proof in the diverging multipliers of one run."""

    def __init__(self, model: Model) -> None:
        # Equality multipliers grow only linearly, but their change is free of the objective. So is that of a
        # run that converges, which is why, without equalities, it must be all but a proof already.
        promising = PROMISING if model.largest_block < LANCZOS_ORDER else PROMISING_IF_LARGE
        self._attempts = Rationing(promising), Rationing(promising if model.has_equalities else TOLERANCE)

    def proof(self, step: Step, earlier: ConeVector) -> ConeVector | None:
        point, model = step.iterate.point, step.iterate.point.model
        W = step.iterate.W if step.direction.W is None else step.direction.W
        if -model.inner(point.A, W) <= 0:
            return None
        size = math.sqrt(model.inner(W, W))
        for candidate, attempts in zip((W, W - earlier), self._attempts, strict=True):
            if not attempts.allow(_defect(point, candidate), size):
                continue
            if attempts.allow(defect := _defect(point, projected := model.project(candidate)), size):
                attempts.count(defect, size)
                for own in (*_without_products(model, projected), projected):
                    if (proof := _purified(point, own)) is not None:
                        return proof
        return None


def _without_products(model: Model, W: ConeVector) -> list[ConeVector]:
    """A proof from the linear constraints alone holds everywhere."""
    if not any(model.arrays.largest(abs(part)) for cone, part in model.each(W) if not cone.map.is_linear):
        return []
    return [ConeVector(part if cone.map.is_linear else 0 * part for cone, part in model.each(W))]


def _defect(point: Point, W: ConeVector) -> float:
    """‖𝒜*(W)‖ over -⟨A(x), W⟩: no solution is nearer to x than the reciprocal of this."""
    model, arrays = point.model, point.model.arrays
    contradiction = -model.inner(point.A, W)
    # Rounding in 𝒜*(W) is no proof, however small it comes out.
    size = math.sqrt(model.inner(W, W))
    image = max(arrays.norm(point.adjoint(W)), 1e-17 * size)
    # Against the size of W too, so that large constants alone prove nothing.
    contradiction = min(contradiction, 10 * size)
    reach = max(1.0, 10 * TOLERANCE * arrays.norm(point.x))
    return image * reach / contradiction if contradiction > 0 else math.inf


def _purified(point: Point, W: ConeVector) -> ConeVector | None:
    model, arrays, rounds = point.model, point.model.arrays, Rounds()
    size = max(arrays.largest(abs(part)) for part in W)
    while rounds.go_on(error := max(arrays.largest(abs(point.adjoint(W))), 1e-16 * size)):
        least = max(NEGLIGIBLE * error, ROUNDING * size)
        W = ConeVector(cone.without_small(part, least) for cone, part in model.each(W))
        image, sizes = point.adjoint(W), model.adjoint_sizes(point.x, W)
        contradiction = arrays.inner(point.x, image) - model.inner(point.A, W)
        if not contradiction > ROUNDING * arrays.inner(abs(point.x), sizes):
            return None
        if vanishes(arrays, image, sizes) and _defect(point, W) <= TOLERANCE:
            return (1 / contradiction) * W
        W = model.project(_mended(point, W, image, sizes))
    return None


def _mended(point: Point, W: ConeVector, image: Array, sizes: Array) -> ConeVector:
    """W less the smallest relative change whose image is the same."""
    model, arrays = point.model, point.model.arrays

    def change(v: Array) -> ConeVector:
        return ConeVector(cone.weighted(*parts) for cone, *parts in model.each(W, point.apply(v)))

    scale = arrays.xp.where(sizes > 0, 1 / sizes, 0.0)
    return W - change(least_squares(point, lambda v: point.adjoint(change(v)), image, scale))
