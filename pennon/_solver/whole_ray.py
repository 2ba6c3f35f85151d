"""A problem with integer variables whose relaxation is an unbounded polyhedron."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from dataclasses import replace

from pennon._presolve.task import SENSES
from pennon._problem.result import Result, Status
from pennon._solver.branching import Branching
from pennon._solver.search import FirstSolve, Standing

_OF_THE_RAY = ("status", "message", "certificate", "options", "_cause", "_explanation")


class WholeRay(Branching):
    """Some multiple of the ray is whole, so any feasible point shows that the problem is unbounded too."""

    def __init__(self, first: FirstSolve, executor: Executor | None) -> None:
        super().__init__(replace(first, keywords={**first.keywords, "task": "feasible point"}), executor)

    @staticmethod
    def suits(first: FirstSolve) -> bool:
        data, result = first.data, first.result
        is_curved = len(data.cones) or len(data.nonsymmetric) or data.custom
        is_curved = is_curved or (data.entries.row != data.entries.column).any()
        return result.status is Status.UNBOUNDED and not (result.is_local or is_curved)

    @property
    def _standing(self) -> Standing:
        value = -math.inf if self._value < math.inf else math.inf
        bound = math.inf if self._bound == math.inf else -math.inf
        return Standing(value, bound, SENSES[self._first.options["task"]])

    def _explained(self, best: Result) -> Result:
        now, own = self._standing, {name: getattr(self._first, name) for name in _OF_THE_RAY}
        return super()._explained(replace(best, bound=now.sense * now.bound, **own))
