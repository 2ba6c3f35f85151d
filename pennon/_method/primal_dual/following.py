"""The first stage of a convex run: when it follows the central path, and when it leaves it."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace

from pennon._lagrangian.function import Point
from pennon._lagrangian.iterate import Iterate, Outset, Step
from pennon._lagrangian.vector import ConeVector
from pennon._method.linesearch import mode_for
from pennon._method.primal_dual.tuning import resumes_updates
from pennon._method.primal_dual.update import END_GAME, HARMLESS
from pennon._runtime.options import Options

# The path is left after so many steps in a row that were shorter than STUCK ...
PATIENCE, STUCK = 3, 0.1
# ... or, in the end game, that together did not multiply the gap by SLOW.
SLOW = 0.4
# An objective that is growing away from zero is far from its end while the gap is this share of it.
# Worst-case bounds of fast gradient methods take two to three times the steps otherwise, or fail.
EARLY = 1e-2
# A gap this far below the tolerance is not what keeps the tests from holding.
OVERDONE = 1e-2
# A p that falls below this and leaves the gap behind shows an objective that falls too slowly for a ray.
SPENT = 1e-25
# An outer iteration, with its measures and its report, lasts until the gap has fallen by this factor.
REPORTED_FALL = 0.03
# The options that steer the multiplier updates.
STEERING = (
    "p_update_speed", "p_min", "pmat_min", "u_update_restriction", "umat_update_restriction",
    "inner_stop_tolerance",
)  # fmt: skip


def may_follow(outset: Outset, options: Options) -> bool:
    """The path has no use for the options that steer the multiplier updates."""
    is_wanted = (
        not options.given(STEERING) if options.central_path == "auto" else options.central_path == "yes"
    )
    is_fresh = not (outset.is_cautious or resumes_updates(outset))
    is_possible = outset.model.is_convex and outset.model.degree > 0 and mode_for(True, options) == "fullstep"
    return is_wanted and is_fresh and is_possible


class Following:
    """Watches the steps along the path. Without an interior they grow short, or their solves fail."""

    def __init__(self, options: Options) -> None:
        self._tolerance = min(options.stop_tolerance_1, options.stop_tolerance_2)
        self._reported_gap = self._size = math.inf
        self._lengths: deque[float] = deque([1.0], maxlen=PATIENCE)
        self._gaps: deque[float] = deque(maxlen=PATIENCE + 1)
        self.is_polishing = self.has_ended = False

    def is_enough(self, step: Step) -> bool:
        """Whether an outer iteration ends with this step."""
        self.has_ended = not self._goes_on(step)
        has_fallen = step.iterate.gap <= REPORTED_FALL * self._reported_gap
        if self.has_ended or step.number >= PATIENCE or has_fallen:
            self._reported_gap = step.iterate.gap
            return True
        return False

    def _goes_on(self, step: Step) -> bool:
        gap, direction = step.iterate.gap, step.direction
        relative = gap / (1 + 2 * abs(step.iterate.point.objective))
        self._lengths.append(min(direction.alpha, direction.beta))
        if max(self._lengths) < STUCK or not gap > OVERDONE * self.passing_gap(step.iterate.point):
            return False
        # The gap may have to rise, as W grows. Beside a tiny objective, a small one is not yet the end.
        size = abs(step.iterate.point.objective)
        is_early = EARLY * size < gap and size > self._size
        self._size = size
        if relative > END_GAME or step.iterate.complementarity < 0 or is_early:
            self._gaps.clear()
            return step.iterate.point.F.p.matrix > SPENT
        self._gaps.append(gap)
        is_slow = len(self._gaps) > PATIENCE and gap > SLOW * self._gaps[0]
        harmless = HARMLESS if gap > self.passing_gap(step.iterate.point) else 0.0  # or it is what fails
        return not is_slow and direction.error <= max(relative, harmless)

    def passing_gap(self, point: Point) -> float:
        """One that passes the stopping tests, in the user's units and in ours."""
        model, f = point.model, point.objective
        return self._tolerance * (min(1.0, 1 / model.cost_scale) + min(abs(f), abs(f + model.constant)))


def with_equalities_updated(iterate: Iterate, rho: float) -> Iterate:
    """The inequalities' terms stay as they are, so nothing is factored."""
    point, model = iterate.point, iterate.point.model
    U = ConeVector(0.0 if cone.degree else W for cone, W in model.each(iterate.W))
    F = replace(point.F, U=U, p=point.F.p._replace(equality=rho))
    terms = tuple(
        term if cone.degree else cone.term(point.x, A, W, rho, 0.0, F.is_barrier)
        for cone, term, A, W in model.each(point.terms, point.A, U)
    )
    return replace(iterate, point=Point(F, point.x, point.A, terms))
