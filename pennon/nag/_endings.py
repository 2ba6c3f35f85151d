"""NAG's error or warning for each way in which a solve ends."""

from __future__ import annotations

from typing import NamedTuple

from pennon._problem.progress import Cause
from pennon.nag._errors import NagAlgorithmicMajorWarning, NagAlgorithmicWarning, NagValueError, Report


class NagEnding(NamedTuple):
    status: str  # for the log, and the first line of the message
    errno: int = 0
    category: type[Report] | None = None


def _error(errno: int, status: str) -> NagEnding:
    return NagEnding(status, errno, NagValueError)


def _major(errno: int, status: str) -> NagEnding:
    return NagEnding(status, errno, NagAlgorithmicMajorWarning)


UNLIMITED_VARIABLE = _error(52, "presolve found the problem unbounded")
ENDINGS = {
    Cause.CONVERGED: NagEnding("converged, an optimal solution found"),
    Cause.NEARLY_CONVERGED: NagEnding("converged to a suboptimal solution", 50, NagAlgorithmicWarning),
    Cause.INTERRUPTED: _major(20, "stopped by the user at a monitor stop"),
    Cause.OUTER_LIMIT: _major(22, "stopped at the outer iteration limit"),
    Cause.TIME_LIMIT: _major(22, "stopped at the time limit"),
    Cause.INNER_LIMIT: _major(23, "an inner problem reached the inner iteration limit"),
    Cause.INNER_STAGNATION: _major(23, "an inner problem was given up for lack of progress"),
    Cause.INNER_BREAKDOWN: _major(23, "an inner problem failed in its line search or factorisation"),
    Cause.NO_PROGRESS: _major(24, "stopped for lack of progress"),
    Cause.UNUSABLE_START: _error(21, "the starting point is unusable"),
    Cause.PRESOLVE_INFEASIBLE: _error(51, "presolve found the problem infeasible"),
    Cause.INFEASIBLE: _error(53, "the problem is infeasible"),
    Cause.SEEMS_INFEASIBLE: _error(53, "the problem seems to be infeasible"),
    Cause.UNBOUNDED: _error(54, "the problem is unbounded"),
    Cause.SEEMS_UNBOUNDED: _error(54, "the problem seems to be unbounded"),
}
