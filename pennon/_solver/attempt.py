"""One path's attempt at a solve: what it reports on the way and at the end, all in the user's terms."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pennon._presolve.chordal.decomposition import Decomposition
from pennon._presolve.pipeline import Pipeline
from pennon._problem.data import NO_VARIABLE
from pennon._problem.multipliers import Multipliers
from pennon._problem.progress import Cause, Errors, Measures, NewtonStep, Overview, Start
from pennon._problem.result import Certificate
from pennon._problem.wording import Place, Wording

# The name in place of a backend's, on a path that has its own linear algebra.
NO_BACKEND = "none"

_UNKNOWN_ERRORS = Errors(optimality=math.inf, feasibility=math.inf, complementarity=math.inf, gap=math.inf)
_UNKNOWN_MEASURES = Measures(
    optimality=math.inf,
    feasibility=(math.inf,) * 3,
    complementarity=(math.inf,) * 3,
    duality_gap=math.inf,
    precision=math.inf,
    scalar_penalty=None,
    matrix_penalty=None,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Progress:
    """An outer iteration, or the start of a run."""

    x: np.ndarray
    multipliers: Callable[[], Multipliers]  # seldom wanted, and costly
    errors: Errors
    measures: Measures
    penalty: float
    is_start: bool
    is_last: bool  # of this attempt
    steps: tuple[NewtonStep, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Ending:
    """The best that an attempt found, and why it ended."""

    cause: Cause
    x: np.ndarray
    multipliers: Multipliers | None = None
    errors: Errors = _UNKNOWN_ERRORS
    measures: Measures = _UNKNOWN_MEASURES
    penalties: tuple[float | None, float | None] = (None, None)  # scalar and matrix, for a warm start
    is_local: bool = False
    certificate: Certificate | None = None
    culprits: Sequence[Place] = ()  # what the certificate leans on
    remark: Wording = ()  # on the largest error
    hand_over: Start | None = None  # where the next path should start, if not where this one did


class Attempt(Protocol):
    @property
    def overview(self) -> Overview: ...

    @property
    def chosen(self) -> Mapping[str, object]:
        """The values that it takes for the options, "backend" among them if it has one."""

    def progress(self, iterations: int) -> Iterator[Progress]:
        """The start, and then at most so many outer iterations. It may raise TimeIsUp at any point."""

    def ending(self, stop: Cause) -> Ending:
        """`stop` is the cause if `progress` has not come to its end."""

    def threads(self) -> AbstractContextManager[None]:
        """The limits on the BLAS pools that suit its work."""


def overview_of(pipeline: Pipeline, backend: str, reason: str) -> Overview:
    """Of the problem as presolve has detected it, before any block is split into cliques."""
    data = next(step for step in reversed(pipeline.steps) if not isinstance(step, Decomposition)).reduced
    is_linear = (
        np.bincount(data.entries.block[data.entries.second != NO_VARIABLE], minlength=len(data.sizes)) == 0
    )
    for first, block in data.custom:
        is_linear[first : first + block.count] = block.is_linear
    return Overview(
        variables=data.n,
        scalar_inequalities=data.B.shape[0] - data.n_equalities,
        equalities=data.n_equalities,
        block_orders=data.sizes,
        block_is_linear=is_linear,
        is_convex=pipeline.objective_is_convex and bool(is_linear.all()),
        backend=backend,
        backend_reason=reason,
        unlimited_variable=None,
        second_order_cones=len(data.cones),
        arrow_orders=pipeline.arrow_orders,
    )


def infeasibility_certificate(proof: Multipliers, like: Any) -> Certificate:
    return Certificate(
        bound_multipliers=proof.signed_bounds(like),
        linear_multipliers=proof.signed_rows(like),
        matrix_multipliers=proof.matrices,
        cone_multipliers=proof.cones,
    )
