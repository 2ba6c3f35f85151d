"""What the search for a bound came to, and how a Result says so."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from pennon._problem.progress import Cause
from pennon._problem.result import Result, Status
from pennon._problem.wording import Vocabulary
from pennon._solver.messages import explain


@dataclass(frozen=True, kw_only=True)
class Outcome:
    bound: float
    gap: float
    is_closed: bool
    is_empty: bool  # no point is feasible
    is_whole: bool  # the relaxations had every constraint
    obstacle: str  # what cut the search short, if anything did

    def added_to(self, result: Result) -> Result:
        explanation, finding = result._explanation, self._finding(result)
        if self.is_closed and result.status is Status.OPTIMAL:
            local = explain(result._cause, (), result.is_local)
            explanation = explain(result._cause, (), is_local=False) + explanation[len(local) :]
        if self.is_empty and result.status is not Status.INFEASIBLE:
            explanation, finding = (), finding.lstrip()
            result = replace(result, status=Status.INFEASIBLE, _cause=Cause.INFEASIBLE)
        return replace(
            result,
            bound=self.bound,
            gap=self.gap,
            is_local=result.is_local and not (self.is_closed or self.is_empty),
            message=Vocabulary().text(explanation) + finding,
            _explanation=(*explanation, finding),
        )

    def _finding(self, result: Result) -> str:
        if self.is_closed:
            meaning = ": this is a global optimum" if result.status is Status.OPTIMAL else ""
            return f" The bound {self.bound:.9g} closes the gap{meaning}."
        if self.is_empty:
            return " A relaxation proves that no point at all is feasible."
        if is_finite := math.isfinite(self.bound):
            text = f" No feasible point does better than {self.bound:.9g}"
            text += f", which leaves a gap of {self.gap:.1e}." if math.isfinite(self.gap) else "."
        elif result.status is Status.UNBOUNDED or result.certificate:
            return ""  # the status says it all
        else:
            text = " No finite bound on the global optimum was proved."
        if self.obstacle:
            return f"{text} The search for a bound was cut short by {self.obstacle}."
        if not self.is_whole:
            return f"{text} The relaxation leaves out your own matrix blocks, and very large ones."
        return text if is_finite else f"{text} Bounds on the variables may help."
