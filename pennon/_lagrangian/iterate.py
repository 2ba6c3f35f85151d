"""Where a run starts, where it is, and the steps in between."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

from pennon._cones.cone import Interior
from pennon._lagrangian.function import Parameters, Point
from pennon._lagrangian.model import Model
from pennon._lagrangian.vector import ConeVector
from pennon._linalg.arrays import Array
from pennon._problem.progress import Cause


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point of F with a positive definite estimate W of the multipliers."""

    point: Point
    W: ConeVector
    factors: list[Interior] | None = None  # of W, where the variant takes steps in W

    @property
    def gap(self) -> float:
        """⟨T, W⟩."""
        return self._products[0]

    @property
    def complementarity(self) -> float:
        """⟨A, W⟩."""
        return self._products[1]

    @property
    def size(self) -> float:
        """‖W‖."""
        return math.sqrt(self._products[2])

    @cached_property
    def _products(self) -> list[float]:
        point, arrays = self.point, self.point.model.arrays
        return arrays.read(
            *(sum(map(arrays.dot, X, self.W), arrays.zeros()) for X in (point.T, point.A, self.W))
        )


@dataclass(frozen=True, eq=False)
class Direction:
    """Where a Newton step wants to go, and how much of the way it may."""

    dx: Array
    decrement: float  # δ = -∇F'dx, before any correction
    alpha: float = 1.0
    W: ConeVector | None = None  # W⁺, which satisfies stationarity but may be slightly indefinite
    beta: float = 1.0
    error: float = 0.0  # what the linear solve left of stationarity
    bend: Array | None = None  # the step is along x + α dx + α² bend
    p: Parameters | None = None  # those of F after a full step, if they move along with x


@dataclass(frozen=True, eq=False)
class Step:
    """A finished Newton step."""

    number: int
    iterate: Iterate
    direction: Direction  # with the step lengths that were taken
    shift: float = 0.0
    left_saddle: bool = False
    cg_steps: int = 0  # in this step alone
    cg_steps_so_far: int = 0  # in its inner loop
    trouble: Cause | None = None  # why the inner loop cannot go on


@dataclass(frozen=True, eq=False)
class ScaledStart:
    """The start in the model's units. None, or NaN in a multiplier, leaves the choice to the method."""

    x: Array
    U: ConeVector | None = None
    scalar_penalty: float | None = None
    matrix_penalty: float | None = None
    roughness: float = 0.0

    @property
    def is_warm(self) -> bool:
        return self.U is not None and bool(self.scalar_penalty and self.matrix_penalty) and not self.roughness


@dataclass(frozen=True, eq=False)
class Outset:
    """What one run of the two loops is given."""

    model: Model
    start: ScaledStart
    is_cautious: bool = False  # an earlier run gave up
