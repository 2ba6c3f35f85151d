"""The work that a run has done, at the cost model's prices. Decisions rest on this, never on the clock."""

from __future__ import annotations

import math

from pennon._runtime.meter import Meter
from pennon._runtime.prices import CALL, ENTRY

# A Newton step holds so many arrays of the size of R, and so many with a row for each row of a penalised Aᵢ.
COPIES, PAIR_COPIES = 20, 6


class OverBudget(Exception):
    """The next piece of work would take more time or memory than is left."""


class OutOfRoom(OverBudget):
    """It is the memory."""


class Allowance:
    """Of its `budget` in seconds, a run may spend the `share` that it has earned. `available` is in bytes."""

    def __init__(
        self, meter: Meter, budget: float = math.inf, share: float = 1.0, available: float = math.inf
    ) -> None:
        self.work, self._checkpoint = meter.work, meter.checkpoint
        self._budget, self.share, self.spent, self.available = budget, share, 0.0, available

    def earn(self, share: float) -> None:
        self.share = max(self.share, share)

    def spend(self, seconds: float) -> None:
        """Before the work is done. It also ends the run at the time limit."""
        self._checkpoint()
        if self.spent + seconds > self.share * self._budget:
            raise OverBudget
        self.spent += seconds


def product_seconds(order: int, entries: float, pairs: int, rank: int) -> float:
    """One CG step, where the penalised Aᵢ have `pairs` rows in all. Most of it runs in the cache."""
    numbers = rank * (order + entries / 8) + pairs * (rank / 4 + 4)
    return CALL * (5 if pairs else 1.5) + ENTRY * numbers


def step_bytes(order: int, pairs: int, rank: int) -> float:
    """What a Newton step holds at its peak."""
    return 8.0 * rank * (COPIES * order + PAIR_COPIES * pairs)
