"""The order of the steps, and the way back through all of them."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from pennon._conic.presolve.face import Face
from pennon._conic.presolve.repeats import Repeats
from pennon._conic.presolve.substitution import Substitution
from pennon._conic.program import ConicProgram
from pennon._conic.vectors import Vectors

# A round of substitution passes over all the data, so it must remove this share of the unknowns.
WORTHWHILE = 0.03
# Each round takes a third of a chain of equalities at least, or one degree from a polynomial.
ROUNDS = 30


class Step(Protocol):
    reduced: ConicProgram

    def point(self, x: np.ndarray, is_ray: bool) -> np.ndarray: ...

    def multiplier(self, y: np.ndarray, x: np.ndarray | None) -> np.ndarray:
        """That at the point x of the program before this step, or a proof of infeasibility without x."""


class Steps:
    """Steps that lead from one program to another, and the way back through them."""

    def __init__(self, steps: list[Step]) -> None:
        self.steps = steps

    def moved(self, vectors: Vectors) -> tuple[Steps, Vectors] | None:
        """A step need not have this method."""
        steps = []
        for step in self.steps:
            if not (hasattr(step, "moved") and (found := step.moved(vectors))):
                return None
            steps.append(found[0])
            vectors = found[1]
        return Steps(steps), vectors

    def back(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        for step in reversed(self.steps):
            x = step.point(x, is_ray=False)
            y = step.multiplier(y, x)
        return x, y

    def ray(self, d: np.ndarray) -> np.ndarray:
        for step in reversed(self.steps):
            d = step.point(d, is_ray=True)
        return d

    def contradiction(self, y: np.ndarray) -> np.ndarray:
        for step in reversed(self.steps):
            y = step.multiplier(y, None)
        return y


class Simplified(Steps):
    """`program` is equivalent to the given one, which has no products and no exponential cones."""

    def __init__(self, program: ConicProgram, is_wanted: bool = True) -> None:
        super().__init__([])
        self.program, self.is_wanted = program, is_wanted
        for _ in range(ROUNDS if is_wanted else 0):
            self._take(Repeats.find(self.program))
            is_on_face = self._take(Face.find(self.program))
            substitution = Substitution.find(self.program, 0.0 if is_on_face else WORTHWHILE)
            if not (self._take(substitution) or is_on_face):
                break

    def _take(self, step: Step | None) -> bool:
        if step:
            self.steps.append(step)
            self.program = step.reduced
        return step is not None
