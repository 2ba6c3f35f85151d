"""The feasible points of branch and bound: solves with the integers fixed, from the points of its nodes."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pennon._linalg.arrays import arrays_like, to_numpy
from pennon._linalg.sparse import sums
from pennon._presolve.prices import NewtonCost
from pennon._problem.data import ProblemData
from pennon._problem.fixing import about, fixed
from pennon._problem.progress import Start
from pennon._problem.result import Result, Status
from pennon._solver.relaxers import SETUP_SECONDS, judged_bound
from pennon._solver.search import FirstSolve, GlobalSearch, heed
from pennon._tree.divisors import steps_of
from pennon._tree.nodes import Cutoffs, Node

# The gap is relative to the objective, but to at least this share of its terms, up to 1.
LEAST_SCALE = 1e-2
# Those are taken about a near origin. This share of those about 0 keeps the gap above their rounding.
CANCELLED = 1e-6
# A bound is sought to this share of the gap.
ACCURACY = 0.1
# A point is tried at once if its integers are all this near to whole numbers.
NEARLY_WHOLE = 0.05
# A local solve gets so many Newton steps, and the second figure more for each that has failed in a row.
LOCAL_STEPS, MORE_STEPS = 80, 20
# The penalty method stays near its start with this penalty. The interior method must be held in a box:
# the node's, widened by its own width and by this share of x.
PENALTY, LEAST_ROOM = 1e-2, 1e-4


class Incumbent(GlobalSearch):
    """The half of `Branching` that looks for points, and says what they ask of a node."""

    def __init__(self, first: FirstSolve) -> None:
        super().__init__(first)
        self._integers = first.data.integers
        self._judged: dict[bytes, float] = {}  # by the values of the integers
        self._due, self._failures = 0.0, 0
        self._is_convex = not self._first.is_local and self._first.method != "none"  # which has not looked

    @property
    def _tolerance(self) -> float:
        value = abs(self._value) if math.isfinite(self._value) else 0.0
        scale = max(value, self._least_scale) or 1.0
        return max(self._options.branch_gap, self._options.stop_tolerance_1) * scale

    @cached_property
    def _least_scale(self) -> float:
        """An integer has a unit of its own, so its origin lies within one of its value."""
        origin, x = np.clip(0.0, *self._limits), self._x[self._integers]
        origin[self._integers] = np.clip(origin[self._integers], x - 1, x + 1)
        return min(LEAST_SCALE * max(self._size_about(origin), CANCELLED * self._size), 1.0)

    @property
    def _cutoffs(self) -> Cutoffs:
        cutoff = self._value - max(self._step - 2 * self._slack, 0.0)
        return Cutoffs(cutoff, min(cutoff, self._value - self._tolerance), ACCURACY * self._tolerance)

    @cached_property
    def _step(self) -> float:
        """Beside its constant the objective takes only multiples of this, unless that is 0."""
        data = self._data
        return 0.0 if data.H.nnz else float(steps_of(sp.csr_array(data.c[None]), self._integers)[0])

    @cached_property
    def _slack(self) -> float:
        """A bound that passes a step by this much does not exclude it, as a judged one is no more exact."""
        return self._options.stop_tolerance_1 * (self._step + abs(self._data.constant) + self._size)

    def _prove(self, bound: float) -> None:
        """Take a bound on the points up to the cutoff, and raise it to the objective's next step."""
        bound, constant = min(bound, self._cutoffs.cutoff), self._data.constant
        if self._step and math.isfinite(bound):
            steps = np.ceil((bound - constant - self._slack) / self._step)
            bound = max(bound, constant + self._step * float(steps))
        self._bound = max(self._bound, bound)

    def _look_around(self, nodes: list[Node], effort: float) -> None:
        """From the point that is nearest to feasible. After each failure, the tree gets more time first."""
        nodes = [node for node in nodes if self._whole(node).tobytes() not in self._judged]
        whole = [node for node in nodes if self._is_nearly_whole(node.point)]
        if not nodes or (effort < self._due and not (self._is_convex and whole)):
            return
        value, steps = self._value, self._meter.work.newton_steps
        if whole:
            self._try(min(whole, key=lambda node: (node.blame.sum(), node.bound)))
        else:
            self._try(min(nodes, key=lambda node: abs(node.point[self._integers] - self._whole(node)).max()))
        self._failures = 0 if self._value < value else self._failures + 1
        seconds = SETUP_SECONDS + (self._meter.work.newton_steps - steps) * self._step_seconds
        self._due = effort + self._failures * seconds

    def _try(self, node: Node) -> float:
        """Solve with the integers of this node's point, rounded. Return what that proves of such points."""
        if (key := (whole := self._whole(node)).tobytes()) in self._judged:
            return self._judged[key]
        data = fixed(self._given, self._integers, whole)
        if not (self._is_convex or data.is_linear):
            result = self._local_solve(data, node, whole)
        else:
            self._keeps(result := self._fixed_solve(data, Start(), whole, math.inf), 0.0)
        if result and not result.is_local:
            bound = judged_bound(result, self._sense, self._options)
            self._judged[key] = self._sense * result.objective if result.status is Status.OPTIMAL else bound
        return self._judged.get(key, -math.inf)

    def _local_solve(self, data: ProblemData, node: Node, whole: np.ndarray) -> Result | None:
        """Two methods take turns, as they fail in different places. None if only a box was searched."""
        (lower, upper), x = node.box, np.clip(np.clip(node.point, *node.box), data.lower, data.upper)
        margin, steps = ACCURACY * self._tolerance, LOCAL_STEPS + MORE_STEPS * self._failures
        if self._failures % 2 == 0:
            start = Start(x=x, scalar_penalty=PENALTY, matrix_penalty=PENALTY)
            self._keeps(result := self._fixed_solve(data, start, whole, steps, central_path="no"), margin)
            return result
        room = np.nan_to_num(upper - lower, posinf=0.0) + LEAST_ROOM * (1 + abs(x))
        near = replace(
            data, lower=np.maximum(data.lower, lower - room), upper=np.minimum(data.upper, upper + room)
        )
        if not self._keeps(result := self._fixed_solve(near, Start(x=x), whole, steps), margin):
            return None
        result = self._fixed_solve(data, result._restart, whole, steps)
        self._keeps(result, -margin if result.status is Status.OPTIMAL else 0.0)  # no box holds this one
        return result

    def _fixed_solve(
        self, data: ProblemData, start: Start, whole: np.ndarray, steps: float, **options: str
    ) -> Result:
        """As a Result of the user's problem. Presolve takes the integers out, which keeps them exact.

        They are moved to 0 first. Else the judge would excuse a row for their terms, which may be huge.
        """
        options |= {"presolve": "yes"} if len(whole) and not self._options.has_plug_in else {}
        origin = sums(self._integers, whole, data.n)
        for _, block in data.custom:
            origin[block.variables] = 0.0
        moved = about(data.opened(self._options.infinite_bound_size), origin)
        start = replace(start, x=None if start.x is None else start.x - origin)
        heed(result := self._solved(moved, start, steps, **options))
        x, given = to_numpy(result.x).copy(), self._given
        x[self._integers] = whole
        own, restart = arrays_like(given.like).asarray(x.copy()), replace(result._restart, x=x)
        return replace(result, x=own, objective=given.objective(x), _data=given, _restart=restart)

    def _whole(self, node: Node) -> np.ndarray:
        return np.clip(node.point[self._integers].round(), *node.box[:, self._integers]) + 0.0

    def _is_nearly_whole(self, x: np.ndarray) -> bool:
        return abs(x - x.round())[self._integers].max(initial=0) <= NEARLY_WHOLE

    @cached_property
    def _step_seconds(self) -> float:
        return NewtonCost.of(self._data).step_seconds
