"""How often `solve_bmi` finds the optimum from no start."""

from __future__ import annotations

import statistics
import time
import warnings
from collections.abc import Callable
from functools import partial

import cvxpy as cp

from benchmarks.isolation import Verdict, isolated
from benchmarks.models.bilinear import models
from benchmarks.models.bilinear.references import Posed
from benchmarks.models.judge import excess, violation
from pennon.cvxpy import solve_bmi
from pennon.studies._tables import table

SECONDS = 20
REFERENCE_SECONDS = 60  # some references are searches
FEASIBILITY, EXCESS = 1e-6, 1e-3


def solve_locally(pose: Callable[[], Posed], limit: float = SECONDS, allowed: float = EXCESS) -> Verdict:
    warnings.simplefilter("ignore")
    problem, reference = pose()
    start = time.perf_counter()
    solve_bmi(problem, time_limit=limit)
    seconds = time.perf_counter() - start
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return Verdict(False, f"`{problem.status}`", seconds=seconds)
    missed, worse = violation(problem), excess(problem, reference)
    finding = f"violation {missed:.0e}, objective off by {worse:.0e}"
    return Verdict(missed <= FEASIBILITY and worse <= allowed, finding, seconds=seconds)


def bilinear(word: str, first_seed: int) -> str:
    verdicts = {
        kind: [isolated(partial(solve_locally, pose), SECONDS + REFERENCE_SECONDS) for pose in poses]
        for kind, poses in models(first_seed).items()
        if word.lower() in kind.lower()
    }
    if len(verdicts) > 1:
        verdicts["**All**"] = [verdict for group in verdicts.values() for verdict in group]
    return table(["Models", "Solved", "Median time (s)"], (_row(*pair) for pair in verdicts.items()))


def _row(kind: str, verdicts: list[Verdict]) -> list[str]:
    seconds = [verdict.seconds for verdict in verdicts if verdict.is_passed]
    return [
        kind,
        f"{len(seconds)} of {len(verdicts)}",
        f"{statistics.median(seconds):.2g}" if seconds else "–",
    ]
