"""What branch and bound tells its user: the log, the callback, and at last a status with its message."""

from __future__ import annotations

import copy
import math
from dataclasses import replace

from pennon._problem.progress import Cause, Snapshot
from pennon._problem.result import Result, Status
from pennon._problem.wording import Vocabulary, Wording
from pennon._runtime.meter import Meter
from pennon._runtime.options import Options
from pennon._solver.hindrances import Hindrances
from pennon._solver.log import Log
from pennon._solver.search import FirstSolve, Halt, Standing
from pennon._stopping.judge import status_of

_HEADER = "    nodes     open        objective            bound       gap    time"
# A line follows a better point, twice the nodes, or so many seconds.
PAUSE = 5.0
# A lack of memory has no status of its own.
_CAUSES = {Halt.TIME: Cause.TIME_LIMIT, Halt.COUNT: Cause.OUTER_LIMIT, Halt.INTERRUPTION: Cause.INTERRUPTED}


class TreeReport:
    def __init__(self, first: FirstSolve, options: Options, meter: Meter) -> None:
        self._first, self._callback = first.result, first.callback
        self._log, self._meter = Log(options), meter
        self._every, self._rounds = options.monitor_frequency, 0
        self._last = "", 0, math.inf, 0.0  # the relaxation, nodes, value and time of the last line

    def round(self, best: Result, now: Standing, nodes: int, left: int, relaxation: str) -> bool:
        """Whether the callback stops the solve."""
        name, count, value, then = self._last
        if name != relaxation:
            self._log.say(2, f"\nBranching, with this relaxation: {relaxation}.\n{_HEADER}")
        if name != relaxation or now.value < value or nodes >= 2 * count or self._seconds >= then + PAUSE:
            self._last = relaxation, nodes, now.value, self._seconds
            self._line(now, nodes, str(left))
        self._rounds += 1
        is_due = self._every and not self._rounds % self._every
        return bool(self._callback and is_due and self._callback(self._snapshot(best)))

    def result(
        self, best: Result, now: Standing, is_closed: bool, halt: Halt | None, hindrances: Hindrances
    ) -> Result:
        if best.nodes > self._last[1]:
            self._line(now, best.nodes, "")
        if self._first.status is Status.INFEASIBLE or now.value == -math.inf:
            return best
        wording: Wording = (f"The bound {best.bound:.9g} closes the gap: this is a global optimum.",)
        cause, is_empty = Cause.CONVERGED, now.bound == math.inf
        if is_empty:
            cause, wording = Cause.INFEASIBLE, ("Branching proves that no point is feasible.",)
        elif not is_closed:
            cause = _CAUSES[halt] if halt in _CAUSES else self._unproved(now)
            wording = (f"Branching was cut short by {halt.value}.",) if halt else hindrances.reason
            wording += (" No feasible point has been found." * (now.value == math.inf), now.sentence)
            wording += hindrances.advice if halt else ()
        return replace(
            best,
            status=status_of(cause),
            is_local=self._first.is_local and not (is_closed or is_empty),
            certificate=None,
            method="branch and bound",
            message=Vocabulary().text(wording),
            _cause=cause,
            _explanation=wording,
        )

    def _unproved(self, now: Standing) -> Cause:
        if self._first.status is Status.UNBOUNDED:
            return Cause.SEEMS_UNBOUNDED
        return Cause.NEARLY_CONVERGED if math.isfinite(now.value) else Cause.NO_PROGRESS

    @property
    def _seconds(self) -> float:
        return self._first.timings["total"] + self._meter.seconds

    def _line(self, now: Standing, nodes: int, left: str) -> None:
        figures = f"{now.sense * now.value:17.9e}{now.sense * now.bound:17.9e}{now.gap:10.2e}"
        self._log.say(2, f"{nodes:9}{left:>9}{figures}{self._seconds:8.2f}")

    def _snapshot(self, best: Result) -> Snapshot:
        work = replace(self._meter.work, seconds={})
        return Snapshot(
            number=self._first.outer_iterations + self._rounds,
            objective=best.objective,
            errors=best.errors,
            penalty=0.0,
            newton_steps=work.newton_steps,
            cg_steps=work.cg_steps,
            seconds=self._seconds,
            x=copy.deepcopy(best.x),
            _measures=best._measures,
            _work=work,
            _steps=(),
            _notes=(),
            _is_last=False,
            _restore=lambda: best._multipliers,
        )
