"""The augmented Lagrangian of the multiplier's own problem, as a function of the factor.

    L(R) = -⟨A₀, RR'⟩ + x'g + σ‖g‖²/2 + 2⟨R'Z, R'F⟩,   g = 𝒜*(RR') - c

Half its gradient is SR, where S = A(y) + FZ' + ZF' and y = x + σg. The held variables have no penalty, since
their g is always 0. F is the basis of the face, and has no columns as a rule.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from pennon._linalg.arrays import Array
from pennon._method.factored.conditions import Conditions

# The preconditioner takes no diagonal entry of S for less than this share of its row, or of the mean.
FLOOR = 1e-2


@dataclass(frozen=True, eq=False)
class Function:
    conditions: Conditions
    x: Array
    Z: Array
    sigma: float

    @cached_property
    def penalties(self) -> Array:
        return self.sigma * self.conditions.penalised.weights

    def retract(self, R: Array) -> Array:
        """The factor near R that satisfies the held conditions, with the best multipliers for the bounds."""
        bounds, penalised = self.conditions.bounds, self.conditions.penalised
        R = self.conditions.held.retract(R)
        if bounds.count:
            R = bounds.without(R)
            g = penalised.residual(penalised.rows @ R, R)
            R[:, 0] += bounds.roots(self.x + self.penalties * g, self.penalties)
        return R


@dataclass(frozen=True)
class Figures:
    """What a run wants to know of a point."""

    energy: float  # by how much L could fall if the Hessian were its diagonal
    relative_gradient: float
    imbalance: float  # ‖SR‖/(1 + ‖R‖). Eigenvalues of S nearer to 0 may only be due to R being inexact.
    penalty: float  # σ‖g‖², which is about what the step from x to y gains
    drift: float  # how far that step moves S, in the terms of `imbalance`
    length: float  # ‖R‖
    slack_size: float  # the mean of `slack_sizes` in the largest blocks


class FactorPoint:
    """L at one R, which satisfies the held conditions."""

    def __init__(self, L: Function, R: Array) -> None:
        self.L, self.R, self.pencil, self._penalised = L, R, L.conditions.pencil, L.conditions.penalised
        self.arrays, held = L.conditions.arrays, L.conditions.held
        self._AR = self._penalised.rows @ R
        self.g = self._penalised.residual(self._AR, R)
        self.y = L.x + L.penalties * self.g
        self.S = L.conditions.slack(self.y, L.Z)
        self.gradient = self.S @ R
        if len(held.variables):
            values, diagonal = held.multipliers(R, self.gradient)
            self.y += values
            self.S = self.S.plus_diagonal(diagonal)
            self.gradient += diagonal[:, None] * R
        self.product_seconds = L.conditions.product_seconds(R.shape[1])

    def change(self, R: Array) -> float:
        """L(R) - L(self.R), without the cancellation of a difference."""
        step, total, dot = R - self.R, R + self.R, self.arrays.dot
        dg = self._penalised.products(self._penalised.rows @ step, total)
        return float(dot(step, self.S @ total) + dot(dg, self.L.penalties * dg) / 2)

    @cached_property
    def slack_sizes(self) -> Array:
        """A positive stand-in for the diagonal of S."""
        xp, (diagonal, sums) = self.arrays.xp, self.S.row_sizes()
        sizes = xp.maximum(diagonal, FLOOR * sums)
        mean = self.arrays.dot(self.L.conditions.main_shares, sizes)
        return xp.maximum(sizes, xp.where(mean == 0, 1.0, FLOOR * mean))

    @cached_property
    def diagonal(self) -> Array:
        """Of half the Hessian, in the shape of R: the preconditioner."""
        return self.slack_sizes[:, None] + self._penalised.combined(self._AR**2, self._stiffness)

    @cached_property
    def figures(self) -> Figures:
        dot, G, R, step = self.arrays.dot, self.gradient, self.R, self.L.penalties * self.g
        moved, scaled = self._penalised.combined(self._AR, step), self.slack_sizes[:, None] * R
        square, length = dot(G, G), dot(R, R) ** 0.5
        return Figures(
            *self.arrays.read(
                dot(G, G / self.diagonal),
                (square / dot(scaled, scaled)) ** 0.5,
                square**0.5 / (1 + length),
                dot(self.g, step),
                dot(moved, moved) ** 0.5 / (1 + length),
                length,
                dot(self.L.conditions.main_shares, self.slack_sizes),
            )
        )

    def size(self, first: int = 0) -> float:
        """Of R from this column on, in the preconditioner's metric."""
        R = self.R[:, first:]
        return math.sqrt(self.arrays.inner(R, self.diagonal[:, first:] * R))

    def hessian(self, shift: Array) -> Callable[[Array], Array]:
        """V ↦ (S + diag shift)V + 2σ𝒜(𝒜*(sym RV'))R in single precision: half the Hessian's product."""
        penalised, stiffness, S = self._penalised, self._stiffness, self.S.plus_diagonal(shift).single()
        if not penalised.count:
            return S.__matmul__
        AR = self.arrays.in_single_precision(self._AR)
        return lambda V: S @ V + penalised.combined(AR, stiffness * penalised.products(AR, V))

    @cached_property
    def _stiffness(self) -> Array:
        """2σ, but 0 where the multiplier of a bound takes up any change."""
        bounds, stiffness = self.L.conditions.bounds, 2 * self.L.penalties
        return self.arrays.xp.where(bounds.are_active(self.R), 0.0, stiffness) if bounds.count else stiffness
