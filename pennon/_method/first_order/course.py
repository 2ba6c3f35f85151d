"""Whether the first-order phase is still on course to be faster than the Newton method.

Its errors fall by fits and starts, so their recent rate says little. What counts is how far they have come.
"""

from __future__ import annotations

import math

# Where the phase suits a problem, some relative error below 1 is seen within so many iterations, or else
# within this share of the Newton method's time.
PROBE, PROBE_SHARE = 20, 0.015
# It may then use this share of the Newton method's time, and all of that as it nears the tolerance.
LEAST_SHARE = 0.08
# After so many iterations, it has stalled unless the later half of them lowered the error by this factor.
# While it has not used its least share, the last three quarters count.
PATIENCE, FALL = 1000, 0.5
# Once it has this share of the digits, a few Newton steps would cost more than many times that patience.
NEAR, NEAR_PATIENCE = 0.8, 10 * PATIENCE


class Course:
    """`budget` is at most the Newton method's predicted time, or infinite if the phase was asked for."""

    def __init__(self, budget: float, tolerance: float) -> None:
        self._budget, self._digits = budget, max(-math.log10(tolerance), 1.0)
        self._least = [math.inf]  # the error up to each iteration
        self.foretells_slow_cg = False  # a factor would have been faster, and CG meets the same condition

    def is_lost(self, count: int, seconds: float, error: float) -> bool:
        least = self._least
        least += [min(least[-1], error)] * (count + 1 - len(least))
        earlier = least[count // (4 if seconds < LEAST_SHARE * self._budget else 2)]
        progress = -math.log10(min(max(least[count], 10**-self._digits), 1.0)) / self._digits
        if count >= (NEAR_PATIENCE if progress > NEAR else PATIENCE) and not least[count] < FALL * earlier:
            self.foretells_slow_cg = seconds > PROBE_SHARE * self._budget
            return True
        if least[count] >= 1 and count >= PROBE:  # a wide spectrum, which CG's preconditioner may overcome
            return seconds > PROBE_SHARE * self._budget
        self.foretells_slow_cg = seconds > self._budget * (LEAST_SHARE + (1 - LEAST_SHARE) * progress**2)
        return self.foretells_slow_cg
