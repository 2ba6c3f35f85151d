"""The outer loop: minimise L over R, and then either add columns to R or move x to y."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pennon._linalg.arrays import to_numpy
from pennon._method.allowance import Allowance
from pennon._method.factored.conditions import Conditions
from pennon._method.factored.function import FactorPoint, Function
from pennon._method.factored.newton import newton_step
from pennon._method.factored.offer import Offer
from pennon._method.factored.pace import DIVERGED
from pennon._method.factored.pencil import Pencil
from pennon._method.factored.rank import Spectrum, first_rank, narrowed

# The first trust region, as a share of R.
FIRST_RADIUS = 0.25
# L is minimised well enough once what it can still fall is the share INEXACTNESS of what the step from x to y
# gains, and its gradient the share IMBALANCE of what that step adds to it.
INEXACTNESS, IMBALANCE = 0.04, 0.3
# An inner loop also ends after about so many steps, or when the gradient has fallen by this factor; by its
# cube if some conditions are penalised.
INNER_STEPS, INNER_FALL = 10, 0.1
# After one that ran out of steps, x moves only if the gradient is below this share of what that adds to it.
# Always moving leads a hard matrix completion astray, and never moving makes a lost run last longer.
UNFINISHED = 0.5
# σ grows by the factor STIFFEN when g falls by less than the factor SLOW.
STIFFEN, SLOW = 3.0, 0.4
# It stays once g is below this share of what is negligible, where stiffness would gain nothing.
MET = 0.1
# Once it has grown by this factor, CG takes hundreds of steps for each of Newton's.
STIFF = 1e4
# Lanczos's method takes at least so many steps, and this many more for each CG step of the inner loop.
LANCZOS_STEPS, LANCZOS_SHARE = 20, 0.5
# It never takes more than this many for each row, by when it has seen all that rounding allows.
CLOSEST = 3
# A negative eigenvalue of S calls for a column if it is this many times what an inexact R explains.
# Those that are a tenth as deep then come too.
CLEARLY, COMPANIONS = 3.0, 0.1
# A short search misses the eigenvalues that an inexact R leaves just below 0, at this share of its imbalance.
# Counting them spares the judge two examinations in three, which take up to as long as a small run itself.
UNSEEN = 0.2


class Descent:
    """`point` is that of the start, and then of the last outer iteration.

    Eigenvalues of S above -`negligible` call for no column. The start and the offers are in NumPy.
    """

    def __init__(
        self,
        conditions: Conditions,
        x: np.ndarray,
        R: np.ndarray | None,
        negligible: float,
        allowance: Allowance,
    ) -> None:
        self._allowance, self._negligible, self._rng = allowance, negligible, np.random.default_rng(0)
        pencil, x = conditions.pencil, x * (abs(x).max(initial=0) < DIVERGED)
        x[conditions.held.variables] = 0.0  # they follow from R
        # With this σ, a g as large as c changes S by as much as A₀.
        constants, costs = np.linalg.norm(pencil.main_constants), np.linalg.norm(pencil.c / pencil.norms)
        arrays, sigma = conditions.arrays, float((constants or 1.0) / (costs or 1.0))
        L = Function(conditions, arrays.asarray(x), 0 * conditions.face.basis, sigma)
        if R is None or not R.any() or not float(arrays.peak(R := L.retract(arrays.asarray(R)))) < DIVERGED:
            R = L.retract(arrays.asarray(self._drawn(pencil)))
        self.point = _on_face(FactorPoint(L, R))
        self._radius, self._first_sigma = FIRST_RADIUS * self.point.size(), sigma
        self._lanczos_steps = self._last_steps = LANCZOS_STEPS
        self._is_begun, self._is_minimum, self._infeasibility = False, False, math.inf
        self._spectrum = Spectrum(self.point, LANCZOS_STEPS, self._rng, allowance)

    @property
    def is_stiff(self) -> bool:
        return self.point.L.sigma > STIFF * self._first_sigma

    @property
    def offer(self) -> Offer:
        point, spectrum, face = self.point, self._spectrum, self.point.L.conditions.face
        violations = np.maximum(-spectrum.least, UNSEEN * point.figures.imbalance * spectrum.is_estimate)
        AR = point.S.entries @ point.R if face.F.size else point.gradient
        y, R, g, AR = map(to_numpy, (point.y, point.R, point.g, AR))
        found = Offer(y, R, g, AR, violations, point.L.sigma)
        if not face.F.size:
            return found
        return face.completed(found, to_numpy(point.S.entries @ face.basis), self._negligible)

    def advance(self, keeps_x: bool = False) -> None:
        """One outer iteration. If it `keeps_x`, it goes on minimising the same L."""
        point = self._next_start(keeps_x) if self._is_begun else self.point
        self._is_begun, self._is_minimum, work = True, False, self._allowance.work
        before = work.cg_steps
        goal = point.figures.imbalance * INNER_FALL ** (3 if point.figures.penalty else 1)
        for step in range(1, 2 * INNER_STEPS):
            previous, (point, self._radius) = point, newton_step(point, self._radius, self._allowance)
            seen = point.figures
            gain = min(seen.penalty, point.L.sigma * self._infeasibility**2)
            is_close = seen.energy <= INEXACTNESS * gain and seen.imbalance <= IMBALANCE * seen.drift
            if point is previous or seen.imbalance <= goal or is_close:
                self._is_minimum = True
                break
            # A long step along a curved valley leaves a large gradient, which the next one removes.
            if step >= INNER_STEPS and seen.imbalance < previous.figures.imbalance:
                break
        self._last_steps = self._lanczos_steps + int(LANCZOS_SHARE * (work.cg_steps - before))
        self.point, self._spectrum = point, Spectrum(point, self._last_steps, self._rng, self._allowance)

    def look_closer(self) -> None:
        """S may have a negative eigenvalue that the estimate missed."""
        self._lanczos_steps = min(
            2 * max(self._lanczos_steps, self._last_steps), CLOSEST * self.point.pencil.order
        )
        self._spectrum = Spectrum(self.point, self._lanczos_steps, self._rng, self._allowance)

    def _drawn(self, pencil: Pencil) -> np.ndarray:
        """A random R, with short rows where the slack starts large."""
        rank, slack = first_rank(pencil.sizes.max()), pencil.at(0 * pencil.c).diagonal()
        return self._rng.standard_normal((pencil.order, rank)) / (
            math.sqrt(rank) * np.maximum(1.0, slack)[:, None]
        )

    def _next_start(self, keeps_x: bool) -> FactorPoint:
        point, spectrum = self.point, self._spectrum
        depth = max(
            self._negligible, CLEARLY * point.figures.imbalance, 0.0 if keeps_x else point.figures.drift
        )
        if spectrum.least.min() < -depth and (wider := spectrum.widened(COMPANIONS * depth)):
            self._radius = max(self._radius, wider.size(point.R.shape[1]))
            return wider
        if keeps_x:
            return point
        point = narrowed(point, self._allowance)
        seen = point.figures
        if seen.penalty and (self._is_minimum or seen.imbalance < UNFINISHED * seen.drift):
            L = replace(point.L, x=point.y, sigma=self._next_sigma(point))
            previous, point = point, FactorPoint(L, L.retract(point.R))
            self._radius *= point.size() / size if (size := previous.size()) else 1.0
        return _on_face(point)

    def _next_sigma(self, point: FactorPoint) -> float:
        """A larger one makes L harder to minimise, so it grows only after a loop that managed to."""
        sigma, previous = point.L.sigma, self._infeasibility
        if not self._is_minimum:
            return sigma
        self._infeasibility = math.sqrt(point.figures.penalty / sigma)
        return sigma * (
            STIFFEN if self._infeasibility > max(SLOW * previous, MET * self._negligible) else 1.0
        )


def _on_face(point: FactorPoint) -> FactorPoint:
    """With the multiplier of F'R = 0 brought up to date."""
    face = point.L.conditions.face
    if not face.F.size:
        return point
    Z = face.multiplier(point.S.entries @ face.basis, point.figures.slack_size)
    return FactorPoint(replace(point.L, Z=Z), point.R)
