"""How many cores other programs leave to this one."""

from __future__ import annotations

import contextlib
import math
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

# Linux counts a core's time in hundredths of a second, so fewer seconds than these tell too little.
WINDOW = 0.1
# Others hold a core once they use this share of it. Against a spinning thread they get only half.
HELD = 0.4

_STAT = Path("/proc/stat")


class Load(NamedTuple):
    """Of the cores that this process may use. The times are in seconds, and run from any origin."""

    cores: int
    busy: float  # the CPU time of all processes
    own: float  # that of this one
    running: int  # the threads that want a core just now, on the whole machine


def load() -> Load | None:
    """None where the system does not say."""
    with contextlib.suppress(OSError, AttributeError, LookupError, ValueError):
        cores = os.sched_getaffinity(0)
        lines = dict(line.split(maxsplit=1) for line in _STAT.read_text().splitlines())
        ticks = sum(int(count) for core in cores for count in lines[f"cpu{core}"].split()[:3])
        return Load(
            len(cores), ticks / os.sysconf("SC_CLK_TCK"), time.process_time(), int(lines["procs_running"])
        )
    return None


class Contention:
    """It looks at the load at most once in a WINDOW."""

    def __init__(
        self, clock: Callable[[], float] = time.monotonic, load: Callable[[], Load | None] = load
    ) -> None:
        self._clock, self._load, self._free = clock, load, math.inf
        self._then, self._before = clock(), load()

    def free_cores(self) -> float:
        """At least one, and infinitely many while nothing else runs."""
        if (seconds := self._clock() - self._then) >= WINDOW:
            before, self._before, self._then = self._before, (now := self._load()), self._then + seconds
            self._free = math.inf
            if before and now:
                # The last look may be long ago, so what has ended since must not count.
                others = min((now.busy - before.busy - now.own + before.own) / seconds, now.running - 1)
                if others > HELD:
                    self._free = max(1, now.cores - math.ceil(others - HELD))
        return self._free
