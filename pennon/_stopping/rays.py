"""Proofs of unboundedness: rays along which no constraint tightens and the objective falls without end."""

from __future__ import annotations

import math

from pennon._cones.cone import Cone
from pennon._lagrangian.function import Point
from pennon._lagrangian.iterate import Step
from pennon._lagrangian.model import Model
from pennon._linalg.arrays import Array
from pennon._stopping.certificates import (
    NEGLIGIBLE,
    ROUNDING,
    TOLERANCE,
    Rationing,
    Rounds,
    least_squares,
    vanishes,
)

# Objectives below this size, in scaled units, are not diverging yet.
DIVERGING = 1e3
# Curvature counts as negative below minus this, in scaled units; less may be a flat ray's rounding.
CONCAVE = 1e-6
# d'Hd is of second order in the error of d, so beside its terms it may keep only the rounding of H itself.
FLAT = 2e-16
# An entry that grows like a root of the others leaves a curved cone by far less than its size.
# So a candidate is tried again without the entries below this share of the largest.
SUBLINEAR = 1e-2


class RaySearch:
    """Looks for a ray in the diverging points of one run. It has c'd = -1 and Hd = 0, or else d'Hd = -1."""

    def __init__(self) -> None:
        self._attempts = Rationing(), Rationing()

    def proof(self, step: Step) -> Array | None:
        point, model = step.iterate.point, step.iterate.point.model
        if point.objective > -DIVERGING:
            return None
        size = model.arrays.norm(point.x)
        for candidate, attempts in zip((step.direction.dx, point.x), self._attempts, strict=True):
            d = _normalised(model, candidate)
            if d is not None and attempts.allow(defect := _defect(model, point.x, d), size):
                attempts.count(defect, size)
                for own in (d, *_without_sublinear(model, d)):
                    if (ray := _purified(point, own)) is not None:
                        return ray
        return None


def is_ray(model: Model, x: Array, d: Array) -> bool:
    """Whether d proves that the problem is unbounded, if x is feasible."""
    return _improves(model, d) and all(_never_tightens(cone, x, d) for cone in model.cones)


def _without_sublinear(model: Model, d: Array) -> list[Array]:
    xp = model.arrays.xp
    coarse = xp.where(abs(d) < SUBLINEAR * model.arrays.largest(abs(d)), 0.0, d)
    return [coarse] if xp.any(coarse != d) else []


def _is_concave(model: Model, d: Array) -> bool:
    inner = model.arrays.inner
    return not model.objective_is_convex and inner(d, model.H_times(d)) < -CONCAVE * inner(d, d)


def _improves(model: Model, d: Array) -> bool:
    if _is_concave(model, d):
        return True
    inner, image, sizes = model.arrays.inner, model.H_times(d), model.absolute_H @ abs(d)
    is_flat = vanishes(model.arrays, image, sizes) and inner(d, image) <= FLAT * inner(abs(d), sizes)
    return is_flat and -inner(model.c, d) > ROUNDING * inner(abs(model.c), abs(d))


def _never_tightens(cone: Cone, x: Array, d: Array) -> bool:
    """A(x + td) = A(x) + t𝒜(d) + t²Q, and neither 𝒜(d) nor Q may leave the cone."""
    if not cone.is_quadratic:  # no finite number of values tells what it does far away
        moved = cone.arrays.take(d, cone.arrays.asarray(cone.map.variables.ravel()))
        return not cone.arrays.largest(abs(moved))
    sizes = [cone.sizes(x, d)]
    if not cone.map.is_linear:
        sizes.append(cone.sizes(d, d) + cone.sizes(0 * d, d))
    pairs = zip(_changes(cone, x, d), sizes, strict=True)
    return all(cone.violation(cone.relative(change, size, ROUNDING)) <= ROUNDING for change, size in pairs)


def _changes(cone: Cone, x: Array, d: Array) -> list[Array]:
    """𝒜(d), and 2Q if A is not linear."""
    slope = cone.map.linearize(x).apply(d)
    if cone.map.is_linear:
        return [slope]
    return [slope, cone.map.linearize(d).apply(d) - cone.map.linearize(0 * d).apply(d)]


def _normalised(model: Model, d: Array) -> Array | None:
    inner = model.arrays.inner
    gain = math.sqrt(-inner(d, model.H_times(d))) if _is_concave(model, d) else -inner(model.c, d)
    return d / gain if 0 < gain < math.inf else None


def _error(model: Model, x: Array, d: Array) -> float:
    """The most by which d tightens a constraint or, unless it is concave, changes the gradient."""
    bend = 0.0 if _is_concave(model, d) else model.arrays.largest(abs(model.H_times(d)))
    return max([bend, *(cone.violation(change) for cone in model.cones for change in _changes(cone, x, d))])


def _defect(model: Model, x: Array, d: Array) -> float:
    """The error of a normalised d, against its length too, so that large costs alone prove nothing."""
    length = min(1.0, 10 * model.arrays.norm(d))
    return _error(model, x, d) / length if length else math.inf


def _purified(point: Point, d: Array) -> Array | None:
    model, x, arrays, rounds = point.model, point.x, point.model.arrays, Rounds()
    while rounds.go_on(error := max(_error(model, x, d), 1e-16 * arrays.largest(abs(d)))):
        least = NEGLIGIBLE * error
        if (d := _normalised(model, arrays.xp.where(abs(d) < least, 0.0, d))) is None:
            return None
        if is_ray(model, x, d) and _defect(model, x, d) <= TOLERANCE:
            return d
        d = _mended(point, d, least)
    return None


def _mended(point: Point, d: Array, least: float) -> Array:
    """The nearest direction that changes neither the gradient nor the constraints that d hardly loosens."""
    model, maps, is_flat = point.model, [term.map for term in point.terms], not _is_concave(point.model, d)
    tight = [cone.tight(map.apply(d), least) for cone, map in model.each(maps)]

    def times(v: Array) -> Array:
        shares = (map.adjoint(part(map.apply(v))) for map, part in zip(maps, tight, strict=True))
        return sum(shares, model.H_times(v) if is_flat else 0 * v)

    return d - least_squares(point, times, times(d), abs(d))
