"""The user's limits, shared by all the solves that one answer takes."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any

from pennon._problem.progress import Cause
from pennon._problem.result import Result
from pennon._runtime.options import TABLE, make_options


class Budget:
    """The clock starts now. An iteration limit is shared only if it was given; the default is per solve."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self._given = given
        self.options = make_options({name: value for name, value in given.items() if name in TABLE})
        self.allow(self.options.time_limit)
        self._is_counted = given.get("outer_iteration_limit") is not None
        self._iterations_left = self.options.outer_iteration_limit
        self.was_interrupted = False
        self.seconds, self.newton_steps = 0.0, 0

    def allow(self, seconds: float) -> None:
        self._deadline = time.monotonic() + seconds

    def cap(self, iterations: int) -> None:
        """Leave at most so many outer iterations to all further solves together."""
        self._iterations_left, self._is_counted = min(self._iterations_left, iterations), True

    def keywords(self) -> dict[str, Any]:
        """Those of the next solve."""
        left = {"outer_iteration_limit": max(self._iterations_left, 0)} if self._is_counted else {}
        return {**self._given, **left, "time_limit": self.time_left()}

    def time_left(self) -> float:
        return 0.0 if self.was_interrupted else max(self._deadline - time.monotonic(), 0.0)

    def charge(self, result: Result) -> Result:
        self.seconds += result.timings["total"]
        self.newton_steps += result.newton_steps
        self._iterations_left -= self._is_counted * result.outer_iterations
        self.was_interrupted |= result._cause is Cause.INTERRUPTED or result._met_ctrl_c
        return result

    @property
    def ending(self) -> Cause | None:
        """Why no further solve may begin."""
        if self.was_interrupted:
            return Cause.INTERRUPTED
        if not self.time_left():
            return Cause.TIME_LIMIT
        return Cause.OUTER_LIMIT if self._iterations_left <= 0 else None
