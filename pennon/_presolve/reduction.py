"""A reversible step of presolve, and a chain of them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np

from pennon._problem.data import ProblemData
from pennon._problem.multipliers import Multipliers
from pennon._problem.progress import Solution, Start


@dataclass(frozen=True)
class Units:
    """How a reduced problem is scaled, so that its errors can be measured in the user's units."""

    x: np.ndarray  # the user's x is this times ours
    cost: float  # and likewise the objective
    rows: np.ndarray  # the user's 1 in each linear row
    D: np.ndarray  # our matrix inequalities are DAD
    cones: np.ndarray  # the user's 1 in each row of the second-order cones
    nonsymmetric: np.ndarray  # and of the others


class Reduction(ABC):
    """It is built from a problem, and `reduced` is an equivalent one. Variables may come and go."""

    reduced: ProblemData

    @abstractmethod
    def forward(self, solution: Solution) -> Solution:
        """Into the terms of the reduced problem, for a start. What cannot be carried over is dropped."""

    @abstractmethod
    def back(self, solution: Solution) -> Solution:
        """Into the terms of the problem that it was built from."""

    def moved(self, data: ProblemData) -> Reduction | None:
        """The same step for a problem with the same `matrices`, unless a decision of it no longer holds."""
        return None

    def units(self, before: Units) -> Units:
        """Those of the reduced problem, for a step that follows the scaling."""
        return before

    def contradiction(self) -> Multipliers | None:
        """A proof that the problem it was built from is infeasible, if it came across one."""
        return None


R = TypeVar("R", bound=Reduction)


@dataclass(frozen=True, eq=False)
class Chain:
    """Steps that lead from `data` to the `reduced` problem, and the way through all of them."""

    data: ProblemData
    steps: tuple[Reduction, ...]

    @property
    def reduced(self) -> ProblemData:
        return self.steps[-1].reduced if self.steps else self.data

    def then(self, *steps: Reduction) -> Self:
        return replace(self, steps=(*self.steps, *steps))

    def find(self, kind: type[R]) -> R | None:
        return next((step for step in self.steps if isinstance(step, kind)), None)

    def forward(self, start: Start) -> Start:
        solution = Solution(start.x, start.multipliers)
        for step in self.steps:
            solution = step.forward(solution)
        return replace(start, x=solution.x, multipliers=solution.multipliers)

    def back(self, solution: Solution) -> Solution:
        for step in reversed(self.steps):
            solution = step.back(solution)
        return solution

    def point(self, x: np.ndarray) -> np.ndarray:
        """For steps that need no multipliers to find it."""
        point = self.back(Solution(x)).x
        assert point is not None
        return point

    def contradiction(self) -> Solution | None:
        """A proof of infeasibility that one of the steps found."""
        for k, step in reversed(list(enumerate(self.steps))):
            if proof := step.contradiction():
                return Chain(self.data, self.steps[:k]).back(Solution(None, proof, is_certificate=True))
        return None


class SameConstraints(Reduction):
    """A reduction that changes only values."""

    def forward(self, solution: Solution) -> Solution:
        return solution

    def back(self, solution: Solution) -> Solution:
        return solution


class SameVariables(Reduction):
    """A reduction that changes only the constraints."""

    @abstractmethod
    def _forward(self, given: Multipliers) -> Multipliers: ...

    @abstractmethod
    def _back(self, found: Multipliers) -> Multipliers: ...

    def forward(self, solution: Solution) -> Solution:
        return replace(solution, multipliers=solution.multipliers and self._forward(solution.multipliers))

    def back(self, solution: Solution) -> Solution:
        return replace(solution, multipliers=solution.multipliers and self._back(solution.multipliers))
