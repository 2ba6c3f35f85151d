"""An attempt by the interior method for bilinear constraints. It proves nothing but a local optimum."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pennon._method.interior.barrier import Objective
from pennon._method.interior.constraints import Constraints
from pennon._method.interior.newton import Newton, Stuck
from pennon._method.interior.phases import Phases, tighten
from pennon._method.interior.polish import polished
from pennon._presolve.pipeline import Pipeline
from pennon._presolve.reduction import Solution
from pennon._problem.multipliers import Multipliers
from pennon._problem.progress import Cause, Errors, Measures, Overview, Start
from pennon._runtime.meter import Meter
from pennon._runtime.options import Options
from pennon._runtime.threads import one_pool
from pennon._solver.attempt import Ending, Progress
from pennon._solver.interior.statement import Statement
from pennon._stopping.criteria import SCALED_SLACK
from pennon._stopping.examination.measures import measure
from pennon._stopping.examination.solution import examine
from pennon._stopping.stall import NEARLY, SOFT_PATIENCE

# The gap Nμ is lowered to this share of the tolerance. From then on the steps only centre x,
# and the attempt gives up after so many outer iterations of that which do not halve the errors.
GAP_SHARE, PATIENCE = 0.3, 10
# A path that needs more outer iterations is running off to infinity. The rest are left to the next method.
STAGES = 45


@dataclass(frozen=True, eq=False)
class _Examined:
    x: np.ndarray
    multipliers: Multipliers
    errors: Errors
    measures: Measures
    excess: float  # the largest error over its tolerance
    mu: float
    is_feasible: bool

    @property
    def rank(self) -> tuple[bool, float]:
        """Far from a solution, a feasible point is of more use than one with smaller errors."""
        return self.excess > NEARLY and not self.is_feasible, self.excess


class InteriorAttempt:
    def __init__(
        self, pipeline: Pipeline, statement: Statement, options: Options, start: Start, meter: Meter
    ) -> None:
        self._pipeline, self._statement, self._options, self._meter = pipeline, statement, options, meter
        data, self._constraints = pipeline.reduced, Constraints(statement.blocks)
        self._objective = Objective(data.c, data.H if data.H.nnz else None)
        self._has_objective = bool(data.c.any() or data.H.nnz)
        own = pipeline.task.reduced
        x = pipeline.forward(Solution(np.clip(0.0, own.lower, own.upper) if start.x is None else start.x)).x
        assert x is not None
        self._first, self._last = x, pipeline.point(x)
        self._best: _Examined | None = None
        self._cause: Cause | None = None

    @property
    def overview(self) -> Overview:
        data, blocks = self._pipeline.reduced, self._statement.blocks
        return Overview(
            variables=data.n,
            scalar_inequalities=data.B.shape[0] - data.n_equalities,
            equalities=data.n_equalities,
            block_orders=data.sizes,
            block_is_linear=~blocks.is_bilinear[: len(data.sizes)] & (blocks.orders[: len(data.sizes)] > 0),
            is_convex=False,
            backend="none",
            backend_reason="this method factors its own matrices",
            unlimited_variable=None,
            second_order_cones=len(data.cones),
        )

    @property
    def chosen(self) -> dict[str, object]:
        density = "dense" if self._constraints.is_dense else "sparse"
        return {"central_path": "yes", "hessian_density": density, "linesearch_mode": "armijo"}

    def progress(self, iterations: int) -> Iterator[Progress]:
        for number, (found, note, is_solved) in enumerate(self._iterations()):
            self._last = found.x
            if is_solved or self._best is None or found.rank < self._best.rank:
                self._best = found
            if is_solved or number >= iterations:
                self._cause = Cause.CONVERGED if is_solved else Cause.OUTER_LIMIT
            yield Progress(
                x=found.x,
                multipliers=lambda found=found: found.multipliers,  # type: ignore[misc]
                errors=found.errors,
                measures=found.measures,
                penalty=found.mu,
                is_start=not number,
                is_last=self._cause is not None,
                notes=(note,) if note else (),
            )
            if self._cause:
                return
        is_near = self._best and self._best.excess <= NEARLY and self._options.stop_criteria == "soft"
        self._cause = Cause.NEARLY_CONVERGED if is_near else Cause.NO_PROGRESS

    def ending(self, stop: Cause) -> Ending:
        if (best := self._best) is None:
            return Ending(cause=stop, x=self._pipeline.point(self._first), is_local=True)
        return Ending(
            cause=self._cause or stop,
            x=best.x,
            multipliers=best.multipliers,
            errors=best.errors,
            measures=best.measures,
            is_local=True,
            hand_over=Start(x=best.x) if best.is_feasible else None,
        )

    def threads(self) -> contextlib.AbstractContextManager[None]:
        return one_pool(None, "presolve")

    def _iterations(self) -> Iterator[tuple[_Examined, str, bool]]:
        """Each with its note, and whether it is a solution."""
        phases, x = Phases(self._meter, self._options.inner_iteration_limit), self._first
        yield self._examined(x), "", False
        with contextlib.suppress(Stuck, np.linalg.LinAlgError):
            for x, note in phases.entry(self._statement.blocks, self._first):
                yield self._examined(x), note, False
            yield from self._along(phases, phases.path(self._constraints, self._objective, x))

    def _along(self, phases: Phases, newton: Newton) -> Iterator[tuple[_Examined, str, bool]]:
        """Once the gap is small, μ falls only if centring alone has stopped halving the errors."""
        phi, options, note = newton.barrier, self._options, "following the central path"
        tolerance = min(options.stop_tolerance_1, options.stop_tolerance_2)
        keeps_mu, waited, last, record = False, 0, math.inf, math.inf
        for _ in range(STAGES):
            is_centred, x, y = phases.centre(newton), newton.x, newton.y
            gap = max(phi.constraints.degree, 1) * phi.mu / (1 + abs(phi.objective.value(x)))
            found = self._examined(x, y, phi.mu)
            is_explained = 1 < found.excess <= 2 * gap / options.stop_tolerance_2  # by the gap alone
            if y is not None and not is_explained and gap <= NEARLY * options.stop_tolerance_1:
                others = (self._examined(*other, phi.mu) for other in polished(phi, x, y))
                found = min(found, *others, key=lambda one: (max(one.excess, 1), one.errors.optimality))
            yield (
                found,
                note,
                found.excess <= 1 and (gap <= SCALED_SLACK * tolerance or not self._has_objective),
            )
            is_close = gap <= GAP_SHARE * tolerance
            waited, record = (0, found.excess) if found.excess < record / 2 else (waited + is_close, record)
            if not is_centred or waited > (SOFT_PATIENCE if record <= NEARLY else PATIENCE):
                return
            keeps_mu, last, note = is_close and (not keeps_mu or found.excess < last / 2), found.excess, ""
            tighten(newton, keeps_mu)

    def _examined(self, x: np.ndarray, y: np.ndarray | None = None, mu: float = 1.0) -> _Examined:
        pipeline, options = self._pipeline, self._options
        y = y if y is not None and self._has_objective else np.zeros(self._constraints.size)
        multipliers = pipeline.multipliers(x, self._statement.multipliers(y, self._constraints.starts))
        errors = examine(pipeline.task.reduced, x := pipeline.point(x), multipliers, options)
        excess = max(
            max(errors.optimality, errors.complementarity) / options.stop_tolerance_2,
            errors.feasibility / options.stop_tolerance_feasibility,
            errors.gap / options.stop_tolerance_1,
        )
        measures = measure(
            pipeline.task.reduced, x, multipliers, self._last, options.stop_tolerance_feasibility
        )
        return _Examined(
            x,
            multipliers,
            errors,
            replace(measures, matrix_penalty=mu),
            excess if math.isfinite(excess) else math.inf,
            mu,
            errors.feasibility <= options.stop_tolerance_feasibility,
        )
