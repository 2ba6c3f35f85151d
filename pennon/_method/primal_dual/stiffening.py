"""A step for a smaller penalty ρ of the equalities than a factor could bear.

The Hessian has B'B/ρ, so the factor squares the conditioning of the rows B. Along a weak direction of B the
multipliers then take thousands of updates. Conjugate gradients on those multipliers take about as many
steps as there are weak directions, and use B itself only in products.
"""

from __future__ import annotations

import math

from pennon._lagrangian.iterate import Iterate
from pennon._lagrangian.vector import ConeVector
from pennon._linalg.arrays import Array
from pennon._method.equation import LinearSolution, NewtonEquation

# The step may leave this share of the equalities' violation, and takes at most so many solves to get there.
LEFT, SOLVES = 1e-3, 12
# Rows that hold to this share of their terms hold. Chasing the rest would blow up redundant ones.
ROUNDING = 1e-14


class Stiffening:
    """For one Newton equation with linear constraints."""

    def __init__(self, equation: NewtonEquation, iterate: Iterate, rho: float) -> None:
        self._equation, self._point, self._rho = equation, (point := iterate.point), rho
        self._model = model = point.model
        violation = self._of_equalities(point.A)
        terms = math.hypot(
            *(model.arrays.norm(c.sizes(point.x, point.x)) for c in model.cones if not c.degree)
        )
        self._goal = max(LEFT**2 * model.inner(violation, violation), (ROUNDING * terms) ** 2)
        # Conjugate moves of the multipliers U in F, each with what it does to the defect, to dx and to W⁺.
        self._moves: list[tuple[ConeVector, ConeVector, Array, ConeVector]] = []

    def __call__(self, solution: LinearSolution) -> LinearSolution:
        """The solution with Bx - h = -ρ(W⁺ - U) after its step."""
        point, inner, dx, W = self._point, self._model.inner, solution.dx, solution.W
        defect = self._of_equalities(point.A + point.apply(dx) + self._rho * (W - point.F.U))
        best = first = inner(defect, defect), dx, W
        for k in range(SOLVES):
            if best[0] <= self._goal or (k == len(self._moves) and not self._add_move(defect)):
                break
            move, image, of_dx, of_W = self._moves[k]
            length = -inner(move, defect) / inner(move, image)
            defect, dx, W = defect + length * image, dx + length * of_dx, W + length * of_W
            best = min(best, (inner(defect, defect), dx, W), key=lambda found: found[0])
        return solution if best is first else self._equation.solution(*best[1:])

    def _add_move(self, move: ConeVector) -> bool:
        point, inner = self._point, self._model.inner
        for earlier, image, _, _ in self._moves:
            move = move - inner(move, image) / inner(earlier, image) * earlier
        dx = -self._equation.solve_for(move)
        W = move - point.change(dx, self._equation.hessian.M)
        image = self._of_equalities(point.apply(dx) + self._rho * W)
        if is_curved := inner(move, image) > 0:
            self._moves.append((move, image, dx, W))
        return is_curved

    def _of_equalities(self, A: ConeVector) -> ConeVector:
        return ConeVector(0 * part if cone.degree else part for cone, part in self._model.each(A))
