"""What the two loops ask of a variant of the method."""

from __future__ import annotations

from typing import Protocol

from pennon._lagrangian.function import Point
from pennon._lagrangian.iterate import Direction, Iterate, Outset, ScaledStart, Step
from pennon._lagrangian.model import Model
from pennon._lagrangian.vector import ConeVector
from pennon._method.equation import NewtonEquation
from pennon._problem.progress import Cause
from pennon._runtime.meter import Meter
from pennon._runtime.options import Options
from pennon._stopping.criteria import Criteria


class Variant(Protocol):
    """The published method or the primal-dual one. An instance serves one run."""

    criteria: Criteria
    chosen: dict[str, object]  # the values of the options that were left to the solver

    def __init__(self, outset: Outset, options: Options, meter: Meter) -> None: ...

    @staticmethod
    def is_worth_starting(model: Model, given: ScaledStart, automatic: ScaledStart, options: Options) -> bool:
        """Whether the first run takes the given start."""

    @staticmethod
    def tries_again(cause: Cause, least_excess: float, model: Model, options: Options) -> bool:
        """Whether a cautious run is worth making after one that gave up."""

    def aim_at(self, options: Options) -> None:
        """Go on to other tolerances."""

    def start(self, is_direct: bool) -> Iterate:
        """The first iterate. Breakdown says that F has no value at the start."""

    def weight(self, iterate: Iterate) -> ConeVector:
        """M, which stands for V in the Hessian."""

    def trial(self, iterate: Iterate, M: ConeVector) -> ConeVector | None:
        """What stands for V in the gradient, unless that is V itself."""

    def tolerance(self, iterate: Iterate) -> float:
        """The relative residual at which an iterative linear solver may stop."""

    def direction(self, equation: NewtonEquation, iterate: Iterate) -> Direction: ...

    def advance(self, iterate: Iterate, direction: Direction, point: Point) -> tuple[Iterate, float]:
        """The iterate at the new point, and the step that W took."""

    def stay(self) -> None:
        """The next steps are to minimise F as it stands, and not to move its parameters."""

    def is_enough(self, step: Step) -> bool:
        """Whether F is minimised well enough for an update."""

    def update(self, step: Step) -> Iterate:
        """The last x of an inner loop, under the next multipliers and penalties."""
