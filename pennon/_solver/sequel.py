"""What follows the first solve of a problem: nothing, a search for a bound, or branch and bound."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from pennon._runtime.errors import InputError
from pennon._runtime.options import TABLE
from pennon._solver.bounding import Bounding
from pennon._solver.branching import Branching
from pennon._solver.search import FirstSolve, GlobalSearch
from pennon._solver.whole_ray import WholeRay


@dataclass(frozen=True)
class Sequel:
    """What the user has asked for."""

    bound: bool
    branch: bool
    executor: Executor | None

    def check(self, keywords: Mapping[str, Any]) -> None:
        if not isinstance(self.bound, bool | np.bool_):
            raise InputError(
                f"bound must be True or False, not {self.bound!r}. Bounds on x belong to the problem"
            )
        if not isinstance(self.branch, bool | np.bool_):
            raise InputError(f"branch must be True or False, not {self.branch!r}")
        if self.bound and TABLE["task"].convert(keywords.get("task")) == "feasible point":
            raise InputError("bound=True needs an objective, which the task 'feasible point' ignores")
        if self.executor is not None and not isinstance(self.executor, Executor):
            raise InputError(
                f"executor must be a concurrent.futures.Executor, not {type(self.executor).__name__}. "
                "For Dask, pass client.get_executor()"
            )

    def search(self, first: FirstSolve) -> GlobalSearch | None:
        """A convex problem without integers has nothing to split."""
        if len(first.data.integers) or (self.branch and first.result.is_local):
            return (WholeRay if WholeRay.suits(first) else Branching)(first, self.executor)
        return Bounding(first) if self.bound or self.branch else None
