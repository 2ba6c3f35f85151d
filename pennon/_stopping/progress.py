"""Whether a run is making progress, and how far it has to go."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

from pennon._lagrangian.iterate import Step
from pennon._problem.progress import Cause
from pennon._runtime.options import TOLERANCES, Options

# Errors that fall by less than this factor have not fallen.
PROGRESS = 0.9
# A run that is within NEARLY times the tolerances, and may stop softly, waits only so many outer iterations.
SOFT_PATIENCE, NEARLY = 4, 100.0
# An inner loop that fails once may recover after the update. So many failures in a row will not.
FAILURES_IN_A_ROW = 3
# A nonconvex run is still on its way while its objective falls by this share, whatever its errors do.
DESCENT = 1e-5
# After the judge's objection, a run aims this many times below the need, but at no tolerance below the least.
OVERSHOOT, LEAST_TOLERANCE = 5.0, 1e-14


class Record:
    """The least of a series. A value counts only if it is below that by the factor `fall`."""

    def __init__(self, fall: float) -> None:
        self._fall, self.value, self.idle = fall, math.inf, 0

    def is_set_by(self, value: float, waits: bool = True) -> bool:
        """If it is not, and the series `waits` for that, `idle` grows."""
        is_set = value < self._fall * self.value
        self.value, self.idle = (value, 0) if is_set else (self.value, self.idle + waits)
        return is_set


class Aim:
    """The tolerances that a run works to: the user's, or a `share` of them once they have proved too lax."""

    def __init__(self, options: Options) -> None:
        self.options = self._given = options
        self.share, self._objections = 1.0, Record(0.5)

    def rises(self, own_excess: float, judged_excess: float) -> bool:
        """For a point that the judge has rejected. It does not once two rises have done no good.

        One may seem to, when it shows that an objective which looked like zero is not.
        """
        if not self._objections.is_set_by(judged_excess) and self._objections.idle > 1:
            return False
        least = LEAST_TOLERANCE / max(getattr(self._given, name) for name in TOLERANCES)
        before, self.share = self.share, max(min(self.share, own_excess) / (OVERSHOOT * judged_excess), least)
        lower: dict[str, Any] = {
            name: max(self.share * getattr(self._given, name), LEAST_TOLERANCE) for name in TOLERANCES
        }
        self.options = replace(self._given, **lower)
        return self.share < before


class Stall:
    """Counts the outer iterations that gain nothing."""

    def __init__(self, options: Options, patience: int) -> None:
        self._limit = max(patience, 2 * (options.p_update_speed or 0))
        self._is_soft = options.stop_criteria == "soft"
        self._records = defaultdict[str, Record](lambda: Record(PROGRESS))
        self._last_merit = self._least_objective = math.inf
        self._idle = self._failures = 0

    def ending(self, step: Step, merit: float, best_merit: float, size: float) -> Cause | None:
        """Why to give up after the outer iteration that ended with `step`. `size` is that of its W."""
        if step.direction.p is not None and not step.trouble:  # such steps give way to others, not up
            return None
        is_better, is_moving = self._records["merit"].is_set_by(merit), self._is_moving(step, merit, size)
        self._idle = 0 if is_better else self._idle + (not is_moving)
        self._failures = self._failures + 1 if step.trouble else 0
        if self._failures >= FAILURES_IN_A_ROW and not is_better:
            return step.trouble
        limit = SOFT_PATIENCE if self._is_soft and best_merit <= NEARLY else self._limit
        return Cause.NO_PROGRESS if self._idle >= limit else None

    def _is_moving(self, step: Step, merit: float, size: float) -> bool:
        """Growing multipliers are on their way to a proof, and a falling p or f has yet to tell.

        So has a gap that is still as large as f, since the relative errors stay near 1 while both fall.
        """
        point, objective = step.iterate.point, step.iterate.point.objective
        gap = step.iterate.gap
        signs = (
            self._records["size"].is_set_by(1 / (1 + size)),
            self._records["p"].is_set_by(point.F.p.matrix),
            self._records["gap"].is_set_by(gap) and gap > abs(objective),
            not point.model.is_convex and objective < self._least_objective - DESCENT * abs(objective),
            merit < PROGRESS * self._last_merit,
        )
        self._last_merit, self._least_objective = merit, min(self._least_objective, objective)
        return any(signs)
