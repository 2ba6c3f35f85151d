"""What the plan and the driver ask of a method."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import ClassVar

import numpy as np

from pennon._method.workshop import Workshop
from pennon._presolve.pipeline import Pipeline
from pennon._problem.multipliers import Multipliers
from pennon._problem.progress import Cause, Errors, Measures, NewtonStep, Solution, Start
from pennon._problem.wording import Wording
from pennon._runtime.meter import Meter
from pennon._runtime.options import Options
from pennon._runtime.threads import one_pool
from pennon._stopping.judge import Verdict

NO_BACKEND = "none"
# The options that ask for some linear algebra.
LINEAR_ALGEBRA = frozenset({"backend", "hessian_density", "preconditioner"})


class Manner(Enum):
    """How a method is to run."""

    FIRST = auto()
    ON_TRIAL = auto()  # from a start that may be dropped: an earlier solution, or another method's point
    ON_RESERVE = auto()  # with the direct backend that was kept in reserve
    WITHOUT_OBJECTIVE = auto()  # multipliers then become a proof of infeasibility long before they overflow
    CAUTIOUS = auto()


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidate:
    """A point of the reduced problem, with the method's own estimate of how good it is."""

    x: np.ndarray
    multipliers: Callable[[], Multipliers] = field(repr=False)  # seldom wanted, and costly
    errors: Errors
    measures: Measures
    excess: float  # the largest ratio of an error to its tolerance, in the user's units or in scaled ones
    penalty: float
    is_promising: bool = False  # the judge is to look at it
    certificate: Solution | None = None  # and at this
    is_best: bool = True  # of its run so far
    is_iteration: bool = True  # otherwise it is reported only if it is the answer
    penalties: tuple[float | None, float | None] = (None, None)  # scalar and matrix, for a warm start
    steps: tuple[NewtonStep, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Effort:
    """What a run has of the driver."""

    meter: Meter
    # The judge's errors for a point and its multipliers. Those of the last that it saw cost nothing more.
    ask: Callable[[np.ndarray, Callable[[], Multipliers]], Verdict]
    is_known_feasible: bool  # an earlier run saw a feasible point, which no proof outweighs

    def excess(self, candidate: Candidate) -> float:
        return self.ask(candidate.x, candidate.multipliers).excess


Candidates = Generator[Candidate, None, Cause]


class Run(ABC):
    backend, backend_reason = NO_BACKEND, "this method solves no Newton system"
    saw_feasible = False
    remark: Wording = ()  # on why it gave up

    @abstractmethod
    def candidates(self) -> Candidates:
        """The start and the outer iterations, and at last why it gives up. It may raise TimeIsUp.

        It is resumed after a promising one only if the judge is not satisfied.
        """

    @property
    def chosen(self) -> dict[str, object]:
        """The values that it takes for the options that were left to it."""
        return {}

    def block_orders(self) -> np.ndarray | None:
        """If it does not hold them as the reduced problem states them."""
        return None

    def remedies(self, cause: Cause) -> tuple[Manner, ...]:
        """What may help after it has ended without an answer, in order."""
        return ()

    def bequest(self, best: Start) -> Start | None:
        """What of its best point the next method should start from."""
        return None

    def threads(self) -> AbstractContextManager[None]:
        """The limits on the BLAS pools that suit its work."""
        return one_pool(None, "presolve")

    def close(self) -> None:
        return None


class Method(ABC):
    """It is bound to the reduced problem of one pipeline."""

    name: str
    switch: ClassVar[str] = ""  # the option that forces it with yes, and forbids it with no
    options: ClassVar[frozenset[str]] = frozenset()  # those that steer it
    is_thorough = True  # otherwise it is a cheap gamble, which gives up early

    def __init__(self, pipeline: Pipeline, options: Options, workshop: Workshop) -> None:
        self.pipeline, self._options, self._workshop = pipeline, options, workshop

    @property
    def is_forced(self) -> bool:
        return getattr(self._options, self.switch, "") == "yes"

    @property
    def is_forbidden(self) -> bool:
        return getattr(self._options, self.switch, "") == "no"

    @abstractmethod
    def obstacle(self) -> str:
        """What rules it out, if anything does."""

    @abstractmethod
    def offer(self, newton_seconds: Callable[[], float]) -> str | None:
        """Why it is predicted to pay beside Newton's method, as a sentence for the log. None if it is not."""

    @abstractmethod
    def begin(self, start: Start, manner: Manner, effort: Effort) -> Run:
        """From a start in the reduced problem's terms. InputError says that it does not fit."""

    def waits(self, start: Start) -> bool:
        """Whether the others go first, from this start in the terms of the pipeline's `data`."""
        return False


def first_of(obstacles: dict[str, object]) -> str:
    return next((text for text, holds in obstacles.items() if holds), "")
