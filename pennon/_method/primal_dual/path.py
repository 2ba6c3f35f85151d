"""A Newton step towards the central path TW = μI, in which p and μ fall along with the move of x and W.

While p is free to fall, the multipliers' term in F has nothing to add to the centring. So U is zero for the
inequalities and M is W/2. That is the step of Helmberg, Rendl, Vanderbei and Wolkowicz for T = A + pI.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from pennon._cones.cone import Product
from pennon._lagrangian.function import Point
from pennon._lagrangian.iterate import Direction, Iterate
from pennon._lagrangian.vector import ConeVector
from pennon._method.equation import LinearSolution, NewtonEquation
from pennon._method.primal_dual.step import fall

# θ is this power of the share of the gap that the predictor leaves (Mehrotra, 1992), and p never vanishes.
EXPONENT, LEAST_THETA = 2.0, 1e-4
# A step goes between these shares of the way to the boundary: the longer it is, the safer it is to go far.
NEAR, NEAREST = 0.85, 0.99
# The damping, which lags a step behind μ, keeps each eigenvalue of T from drifting far beyond this.
RADIUS = 1e7
# A constraint is far from active if its slack is this many times p.
FAR = 100.0
# A dense factor of this order, and of so many times that of any block, costs far more than a corrector.
# Then the corrector is repeated while the step grows, which saves an eighth of the steps.
DEAR, DEAR_SHARE, CORRECTORS = 1500, 3, 3
# Once a solve has a larger error than this, the longest step would be the luckiest, not the best.
RELIABLE = 1e-9


@dataclass(frozen=True, eq=False)
class Move:
    """A solution that takes p to θp."""

    solution: LinearSolution
    theta: float
    dW: ConeVector
    reach: tuple[float, float]  # the steps that would take T and W to the boundary
    slope: float  # ⟨ΔT, W⟩
    curvature: float  # ⟨ΔT, ΔW⟩

    @property
    def lengths(self) -> tuple[float, float]:
        return min(self.reach[0], 1.0), min(self.reach[1], 1.0)


def first_multipliers(point: Point, multiple: float) -> ConeVector:
    """One multiple of I, but a smaller one for a constraint that is far from active.

    The path keeps the ratio of p to the gap. A far bound would make that tiny, and then W grows like μ/p.
    """
    parts, xp = [], point.model.arrays.xp
    for cone, T, unit in point.model.each(point.T, point.model.identity):
        if cone.degree:
            slack = cone.products(T, unit) / cone.products(unit, unit) / max(point.F.p[cone.group], 1.0)
            parts.append(cone.identity(multiple / xp.clip(slack / FAR, 1.0, None)))
        else:
            parts.append(cone.identity(multiple))
    return ConeVector(parts)


def trial(point: Point, M: ConeVector) -> ConeVector:
    """The V of the predictor, which aims at p = μ = 0."""
    return ConeVector(
        term.load(0.0, [Product(part, point.F.p[cone.group])])
        for cone, term, part in point.model.each(point.terms, M)
    )


def direction(
    equation: NewtonEquation, iterate: Iterate, improved: Callable[[LinearSolution], LinearSolution]
) -> Direction:
    """A predictor chooses θ, and a corrector makes up for the predictor's product ΔTΔW."""
    move = _move(iterate, equation.predictor(), 0.0)
    theta, missed = _theta(iterate.gap, move), _missed(iterate, move)
    del move  # it is two copies of the blocks, and `missed` and V are one each
    V = _aim(equation, iterate, theta, missed)
    del missed
    solution = equation.solved_with(V)
    del V
    move, model = _move(iterate, improved(solution), theta), iterate.point.model
    is_dear = equation.hessian.form == "dense" and model.n >= max(DEAR, DEAR_SHARE * model.largest_block)
    for _ in range(CORRECTORS if is_dear and move.solution.error < RELIABLE else 0):
        V = _aim(equation, iterate, theta, _missed(iterate, move))
        other = _move(iterate, improved(equation.solved_with(V)), theta)
        if math.prod(other.lengths) <= math.prod(move.lengths):
            break
        move = other
    return _direction(iterate, move, iterate.gap)


def centring(
    equation: NewtonEquation,
    iterate: Iterate,
    improved: Callable[[LinearSolution], LinearSolution],
    gap: float,
) -> Direction:
    """Towards the point of the path that has this gap, or the present one if that is smaller."""
    theta = min(1.0, gap / iterate.gap)
    solution = improved(equation.solved_with(_aim(equation, iterate, theta)))
    decrement = iterate.point.model.arrays.inner(solution.dx, equation.hessian.product(solution.dx))
    plain = _move(iterate, solution, theta)
    V = _aim(equation, iterate, theta, _missed(iterate, plain))
    corrected = _move(iterate, improved(equation.solved_with(V)), theta)
    # Far from the path, the correction overshoots.
    return _direction(iterate, max(corrected, plain, key=lambda move: min(move.lengths)), decrement)


def _theta(gap: float, predictor: Move) -> float:
    alpha, beta = predictor.lengths
    # The slopes of T and of W add up to -gap.
    left = 1 - beta + ((alpha - beta) * predictor.slope + alpha * beta * predictor.curvature) / gap
    return min(1.0, max(max(left, 0.0) ** EXPONENT, LEAST_THETA))


def _missed(iterate: Iterate, move: Move) -> list[Product]:
    """-ΔTΔW/2 in each cone, which the linear equation left out."""
    v, share, p = -move.solution.dx / 2, (1 - move.theta) / 2, iterate.point.F.p
    return [Product(dW, share * p[cone.group], v) for cone, dW in iterate.point.model.each(move.dW)]


def _aim(equation: NewtonEquation, iterate: Iterate, theta: float, *missed: list[Product]) -> ConeVector:
    """The V of a step that multiplies p and the gap by θ."""
    point, model = iterate.point, iterate.point.model
    mu, p = theta * iterate.gap / model.degree, point.F.p
    falls = [Product(M, (1 - theta) * p[cone.group]) for cone, M in model.each(equation.hessian.M)]
    return ConeVector(term.load(mu, own) for term, *own in zip(point.terms, falls, *missed, strict=True))


def _move(iterate: Iterate, solution: LinearSolution, theta: float) -> Move:
    assert iterate.factors is not None
    point, arrays, dW = iterate.point, iterate.point.model.arrays, solution.W - iterate.W
    dT = ConeVector(
        cone.shifted(term.map.apply(solution.dx), (theta - 1) * point.F.p[cone.group])
        if cone.degree
        else term.T
        for cone, term in point.model.each(point.terms)
    )
    reach = 1 / fall((term.interior for term in point.terms), dT, NEAR), 1 / fall(iterate.factors, dW, NEAR)
    slope, curvature = arrays.read(*(sum(map(arrays.dot, dT, Y), arrays.zeros()) for Y in (iterate.W, dW)))
    return Move(solution, theta, dW, reach, slope, curvature)


def _direction(iterate: Iterate, move: Move, decrement: float) -> Direction:
    share, gap, solution = NEAR + (NEAREST - NEAR) * min(move.lengths), iterate.gap, move.solution
    alpha, beta = (min(1.0, share * reach) for reach in move.reach)
    if (rise := alpha * beta * move.curvature / gap) > 1:
        # With a quadratic objective, a pair whose product is far below μ overshoots, and the steps cycle.
        alpha, beta = alpha / math.sqrt(rise), beta / math.sqrt(rise)
    p, mu = iterate.point.F.p, move.theta * gap / iterate.point.model.degree
    p = p._replace(
        scalar=move.theta * p.scalar, matrix=move.theta * p.matrix, centring=mu, damping=mu / RADIUS
    )
    return Direction(solution.dx, decrement, alpha, solution.W, beta, solution.error, p=p)
