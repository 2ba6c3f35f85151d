"""When a run has stopped making progress."""

from __future__ import annotations

import math

from pennon._lagrangian.iterate import Step
from pennon._problem.progress import Cause
from pennon._runtime.options import Options

# Errors that fall by less than this factor have not fallen.
PROGRESS = 0.9
# A run that is within NEARLY times the tolerances, and may stop softly, waits only so many outer iterations.
SOFT_PATIENCE, NEARLY = 4, 100.0
# An inner loop that fails once may recover after the update. So many failures in a row will not.
FAILURES_IN_A_ROW = 3
# A nonconvex run is still on its way while its objective falls by this share, whatever its errors do.
DESCENT = 1e-5


class Stall:
    """Counts the outer iterations that gain nothing."""

    def __init__(self, options: Options, patience: int) -> None:
        self._limit = max(patience, 2 * (options.p_update_speed or 0))
        self._is_soft = options.stop_criteria == "soft"
        self._records: dict[str, float] = {}
        self._last_merit = self._least_objective = math.inf
        self._idle = self._failures = 0

    def ending(self, step: Step, merit: float, best_merit: float, size: float) -> Cause | None:
        """Why to give up after the outer iteration that ended with `step`. `size` is that of its W."""
        if step.direction.p is not None and not step.trouble:  # such steps give way to others, not up
            return None
        is_better, is_moving = self._sets_record("merit", merit), self._is_moving(step, merit, size)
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
            self._sets_record("size", 1 / (1 + size)),
            self._sets_record("p", point.F.p.matrix),
            self._sets_record("gap", gap) and gap > abs(objective),
            not point.model.is_convex and objective < self._least_objective - DESCENT * abs(objective),
            merit < PROGRESS * self._last_merit,
        )
        self._last_merit, self._least_objective = merit, min(self._least_objective, objective)
        return any(signs)

    def _sets_record(self, name: str, value: float) -> bool:
        is_record = value < PROGRESS * self._records.get(name, math.inf)
        if is_record:
            self._records[name] = value
        return is_record
