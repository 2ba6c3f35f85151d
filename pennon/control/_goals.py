"""The three things to design for. Each has a figure to lower, and a merit by which BFGS lowers it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from pennon.control import _certificates as certificates
from pennon.control import _figures as figures
from pennon.control import _slopes as slopes
from pennon.control._gains import Gains
from pennon.control._modes import Modes
from pennon.control._plant import Plant
from pennon.control._slopes import Sloped

# Stabilisation lowers the energy of a shifted loop in one of so many turns, and the abscissa in the others.
# They stall in different places.
TURNS = 3
# The shift puts the axis right of the poles by at least this share of their typical rate.
GAP = 0.1
# Beside the fastest pole, slower ones than this do not set the unit of time.
SLOWEST = 1e-2
# Beside the size of the plant's data, a norm this small is rounding: z no longer feels w.
VANISHED = 1e-14
# Feedback beyond this multiple of the plant's own rates rounds away the digits that the slow poles depend on.
LOUDEST = 1e8
# Poles pay a toll beyond these multiples of the plant's own rate. Without it the search runs off towards an
# infinite gain, where every slope vanishes, or sticks at the axis if the norm does not see a pole.
TOO_FAST, TOO_SLOW = 10.0, 1e-6


class LoopSample(NamedTuple):
    """One gain on one plant."""

    figure: float
    merit: Sloped
    toll: Sloped
    stiffness: float = 1.0  # the fastest pole's speed over the slowest decay


Sampler = Callable[[np.ndarray], LoopSample | None]  # None outside the merit's domain


class Round(NamedTuple):
    """What BFGS lowers for a while, and the loops that give it its units."""

    samples: list[Sampler]  # one for each plant
    loops: list[Plant]


@dataclass(frozen=True, eq=False)
class Goal(ABC):
    plants: list[Plant]
    gains: Gains

    @abstractmethod
    def figure(self, K: np.ndarray) -> float:
        """What is to be lowered, on the worst plant."""

    @abstractmethod
    def is_met(self, K: np.ndarray, figure: float) -> bool:
        """Whether there is no need to go lower."""

    @abstractmethod
    def round(self, K: np.ndarray, figure: float, turn: int) -> Round: ...

    @cached_property
    def _rates(self) -> list[float]:
        """Each plant's own rate."""
        return [float(la.norm(plant.balanced()[0].motion, 2)) or 1.0 for plant in self.plants]


@dataclass(frozen=True, eq=False)
class Stability(Goal):
    """The figure is the abscissa, plus the margin and an allowance for rounding."""

    margin: float

    def figure(self, K: np.ndarray) -> float:
        loops = (plant.closed(K) for plant in self.plants)
        return max(figures.abscissa(loop) + figures.rounding(loop) for loop in loops) + self.margin

    def is_met(self, K: np.ndarray, figure: float) -> bool:
        return figure < 0 and self.proofs(K) is not None

    def proofs(self, K: np.ndarray) -> list[np.ndarray] | None:
        found = [certificates.stability_proof(plant.closed(K).shifted(-self.margin)) for plant in self.plants]
        proofs = [X for X in found if X is not None]
        return proofs if len(proofs) == len(found) else None

    def round(self, K: np.ndarray, figure: float, turn: int) -> Round:
        loops = [plant.closed(K).balanced() for plant in self.plants]
        unit = max(figure, *(GAP * _typical_rate(loop) for loop, _ in loops))
        line = figure - self.margin + unit
        plants = [
            plant.in_units(t).with_channels(np.eye(plant.n), np.eye(plant.n))
            for plant, (_, t) in zip(self.plants, loops, strict=True)
        ]
        sample = partial(self._sample, unit, None if turn % TURNS else line)
        samples: list[Sampler] = [partial(sample, *pair) for pair in zip(plants, self._rates, strict=True)]
        return Round(samples, [plant.closed(K).shifted(line) for plant in plants])

    def _sample(
        self, unit: float, line: float | None, plant: Plant, rate: float, K: np.ndarray
    ) -> LoopSample | None:
        """With a line, the merit is a smooth stand-in for the abscissa, which feels every pole near it."""
        loop = plant.closed(K)
        modes = Modes(loop)
        alpha, slope = slopes.abscissa(loop, modes)
        alpha += figures.rounding(loop)
        if line is not None and alpha >= line:
            return None
        merit = Sloped(alpha / unit, slope / unit) if line is None else slopes.log_h2(loop.shifted(line))
        toll = slopes.excess(modes, modes.poles - bool(loop.dt), TOO_FAST * rate)
        return LoopSample(alpha + self.margin, merit, toll)


def _typical_rate(loop: Plant) -> float:
    speeds = loop.speeds
    rate = max(np.median(speeds), SLOWEST * speeds.max(), SLOWEST**2 * la.norm(loop.motion, 1)) or 1.0
    return min(rate, 1.0) / loop.dt if loop.dt else rate


class Norm(Goal):
    """The figure is the logarithm of a norm from w to z. It is infinite unless that norm can be trusted."""

    name: str
    resolution: float  # norms within this share count as equally good
    time_power: float  # the norm of a plant without D11 goes as its time constants to this power

    def figure(self, K: np.ndarray) -> float:
        samples = (sample(K) for sample in self._samples)
        return max(sample.figure if sample else math.inf for sample in samples)

    def is_met(self, K: np.ndarray, figure: float) -> bool:
        return figure <= self._vanished

    def round(self, K: np.ndarray, figure: float, turn: int) -> Round:
        return Round(self._samples, [plant.closed(K) for plant in self._even])

    @cached_property
    def _even(self) -> list[Plant]:
        return [plant.balanced()[0] for plant in self.plants]

    @cached_property
    def _samples(self) -> list[Sampler]:
        return [partial(self._sample, *pair) for pair in zip(self._even, self._rates, strict=True)]

    def _sample(self, plant: Plant, rate: float, K: np.ndarray) -> LoopSample | None:
        loop = plant.closed(K)
        image = loop.continuous()
        modes, feedback = Modes(image), figures.size(abs(plant.A) + abs(plant.B) @ abs(K) @ abs(plant.C))
        speeds, decay = abs(modes.poles), -modes.poles.real.max()
        if decay <= figures.rounding(image) or feedback > LOUDEST * max(rate, speeds.min()):
            return None
        merit = self._log_norm(loop, image, modes)
        toll = slopes.excess(modes, modes.poles, TOO_FAST * rate, TOO_SLOW * rate)
        return LoopSample(merit.value, merit, toll, speeds.max() / decay)

    @cached_property
    def _vanished(self) -> float:
        sizes = np.array([la.norm(plant.B1) * la.norm(plant.C1) for plant in self._even])
        return np.log(VANISHED * max(sizes / np.power(self._rates, self.time_power)))

    @abstractmethod
    def _log_norm(self, loop: Plant, image: Plant, modes: Modes) -> Sloped:
        """`image` is the loop in continuous time, and the modes are the image's."""

    @abstractmethod
    def proved(self, loop: Plant, stable: np.ndarray) -> tuple[float, np.ndarray, float]:
        """The norm, computed apart from the search; a Lyapunov matrix; and the bound that this proves."""


class H2(Norm):
    # The norm is smooth, so a gain is only as accurate as the square root of the resolution.
    name, resolution, time_power = "H₂", 1e-9, 0.5

    def _log_norm(self, loop: Plant, image: Plant, modes: Modes) -> Sloped:
        return slopes.log_h2(loop)

    def proved(self, loop: Plant, stable: np.ndarray) -> tuple[float, np.ndarray, float]:
        norm = figures.h2_norm(loop)
        return norm, *certificates.h2_proof(loop, norm, stable)


class HInfinity(Norm):
    name, resolution, time_power = "H∞", 2e-5, 1.0

    def _log_norm(self, loop: Plant, image: Plant, modes: Modes) -> Sloped:
        return slopes.log_hinf(image, modes)

    def proved(self, loop: Plant, stable: np.ndarray) -> tuple[float, np.ndarray, float]:
        norm = figures.hinf_norm(loop)
        return norm, *certificates.hinf_proof(loop, norm, stable)
