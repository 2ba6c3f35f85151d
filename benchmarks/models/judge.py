"""An answer judged in the CVXPY model itself."""

from __future__ import annotations

import cvxpy as cp
import numpy as np
import scipy.sparse as sp


def violation(problem: cp.Problem) -> float:
    """The largest of any constraint or domain, over 1 plus the size of its sides."""
    domains = [limit for variable in problem.variables() for limit in variable.domain]
    return max(map(_relative_violation, problem.constraints + domains), default=0.0)


def _relative_violation(constraint: cp.Constraint) -> float:
    sides = [side.toarray() if sp.issparse(side) else side for side in (k.value for k in constraint.args)]
    if isinstance(constraint, cp.constraints.PSD):
        excess = -np.linalg.eigvalsh((sides[0] + sides[0].conj().T) / 2)[0]
    else:
        excess = np.max(abs(constraint.violation()))
    return float(excess / (1 + max(np.max(abs(side)) for side in sides)))


def excess(problem: cp.Problem, reference: float) -> float:
    """By what share the objective is worse than the reference."""
    sense = -1 if isinstance(problem.objective, cp.Maximize) else 1
    return float(sense * (problem.objective.value - reference) / abs(reference))
