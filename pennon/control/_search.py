"""Which starts get how much of the effort."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from pennon.control._descent import GainDescent, RatedGain, SearchEffort, Stage, judged
from pennon.control._goals import TURNS, Goal, Norm, Stability
from pennon.control._starts import Starts

STABILISING = Stage(tolerance=0.05, patience=TURNS, rounds=24, price=1e-2)
# A race: every start runs the heat, the leaders go on, and the winner is polished. The toll falls on the way.
HEAT = Stage(tolerance=1e-2, patience=2, rounds=8, price=1e-2)
FINAL, FINALISTS = Stage(tolerance=1e-3, patience=2, rounds=12, price=1e-3), 3
POLISH = (
    Stage(tolerance=1e-4, patience=2, rounds=25, price=1e-4),
    Stage(tolerance=2e-6, patience=2, rounds=25, price=1e-5),
)
# The heats and the finals end by these shares of the effort that was left when the race began.
HEATS_END, FINALS_END = 0.5, 0.75

# The default allowance, in predicted seconds, unless that buys fewer evaluations than the second figure.
ALLOWANCE, FEWEST_EVALUATIONS = 25.0, 500
# The price of an evaluation, fitted to seconds on one core. Each plant has a fixed part, and one for each
# entry of A and of a response at each frequency. BFGS has one for each pair of free gains.
PLANT_PRICE, STATE_PRICE, RESPONSE_PRICE, GAIN_PRICE = 7e-4, 1e-6, 1e-5, 1e-8
# Few free gains leave few regions to start in.
STARTS_PER_GAIN, MOST_STARTS = 4, 40
# Norms within this share count as one local minimum. Each distinct one earns some more descents.
SAME_MINIMUM, DESCENTS_PER_MINIMUM, MOST_DESCENTS = 0.02, 4, 20
# A descent that ends this many times above the best has stalled, and says nothing about the minima.
ASTRAY = 2.0
# Every other random start is the most stable of so many draws.
DRAWS = 20


class Search:
    """It keeps every descent, so that the best gain survives an interruption."""

    def __init__(self, stability: Stability, starts: Starts, count: int | None, seconds: float) -> None:
        self._stability, self._starts, self._is_automatic = stability, starts, not count
        self._count = count or min(MOST_STARTS, STARTS_PER_GAIN * (1 + len(stability.gains.basis)))
        allowance = max(FEWEST_EVALUATIONS, ALLOWANCE / _price(stability))
        self.effort = SearchEffort(math.inf if count else allowance, seconds)
        self.attempts: list[GainDescent] = []  # at stability, one for each start
        self.descents: list[GainDescent] = []  # of the norm, one for each attempt that succeeded

    def stabilize(self, given: list[np.ndarray]) -> None:
        # Starting from zero tends to give a small gain, and none where none is needed.
        for K in self._all_starts(given, [self._starts.idle()], self._starts.from_riccati()):
            if self._attempt(K, until=1.0).is_met or self.effort.used() >= 1:
                return

    def minimize(self, goal: Norm, given: list[np.ndarray]) -> None:
        """Run races until the starts or the effort are used up."""
        starts, has_more = self._all_starts(given, self._starts.from_riccati(), [self._starts.idle()]), True
        while has_more:
            used = self.effort.used() if self.attempts else 0.0
            has_more = self._run_heats(goal, starts, used + (1 - used) * HEATS_END)
            if any(descent.best.is_met for descent in self.descents):
                return
            for descent in ranked(self.descents)[:FINALISTS]:
                descent.run(FINAL, used + (1 - used) * FINALS_END)
            for descent, stage in itertools.product(ranked(self.descents)[:1], POLISH):
                descent.run(stage, 1.0)
            has_more = has_more and self.effort.used() < 1

    def _run_heats(self, goal: Norm, starts: Iterator[np.ndarray], until: float) -> bool:
        """Whether it was the effort that ended them."""
        for K in starts:
            if (stable := self._attempt(K, until if self.descents else 1.0)).is_met:
                self.descents.append(descent := GainDescent(goal, stable.K, self.effort))
                descent.run(HEAT, until)
                if descent.best.is_met or (self._is_automatic and self._has_seen_enough()):
                    return False
            if len(self.attempts) < self._count and self.effort.used() >= until:
                return True
        return False

    def _attempt(self, K: np.ndarray, until: float) -> RatedGain:
        """Try to stabilise from a start. Successive starts open with different merits."""
        goal = self._stability
        self.attempts.append(
            attempt := GainDescent(goal, goal.gains.nearest(K), self.effort, len(self.attempts))
        )
        attempt.run(STABILISING, until)
        return attempt.best

    def _all_starts(self, *first: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        return itertools.islice(itertools.chain(*first, self._random_starts()), self._count)

    def _random_starts(self) -> Iterator[np.ndarray]:
        """By turns, a draw around zero and the most stable of many draws around zero or the best gain."""
        goal, starts = self._stability, self._starts
        for is_near_best in itertools.cycle((False, True)):
            centre = ranked(self.descents or self.attempts)[0].best.K if is_near_best else starts.idle()
            draws = []
            for _ in range(DRAWS):
                self.effort.charge()
                draws.append(judged(goal, goal.gains.nearest(starts.around(centre))))
            yield min(draws, key=lambda draw: draw.figure).K
            yield starts.around(starts.idle())

    def _has_seen_enough(self) -> bool:
        logs = np.sort([descent.best.figure for descent in self.descents])
        logs = logs[logs <= logs[0] + math.log(ASTRAY)]
        minima = 1 + np.count_nonzero(np.diff(logs) > SAME_MINIMUM)
        return len(logs) >= 2 + DESCENTS_PER_MINIMUM * int(minima) or len(self.descents) >= MOST_DESCENTS


def _price(goal: Goal) -> float:
    plants = (PLANT_PRICE + STATE_PRICE * p.A.size + RESPONSE_PRICE * p.D11.size for p in goal.plants)
    return sum(plants) + GAIN_PRICE * len(goal.gains.basis) ** 2


def ranked(descents: list[GainDescent]) -> list[GainDescent]:
    return sorted(descents, key=lambda descent: (not descent.best.is_met, descent.best.figure))
