"""An objective in units of a value that it has been seen to take.

Scaling takes a huge quadratic penalty for a sign that its variable is tiny. That is right only if the penalty
need not be paid, which no entry shows.
"""

from __future__ import annotations

from dataclasses import replace

from pennon._presolve.reduction import Reduction
from pennon._problem.data import ProblemData
from pennon._problem.progress import Solution


class UnitCost(Reduction):
    def __init__(self, data: ProblemData, cost: float) -> None:
        self.cost = cost
        self.reduced = replace(data, c=data.c / cost, H=data.H / cost, constant=data.constant / cost)

    def forward(self, solution: Solution) -> Solution:
        return _times(solution, 1 / self.cost)

    def back(self, solution: Solution) -> Solution:
        return _times(solution, self.cost)


def _times(solution: Solution, factor: float) -> Solution:
    W = solution.multipliers
    return replace(solution, multipliers=W.scaled(factor)) if W and not solution.is_certificate else solution
