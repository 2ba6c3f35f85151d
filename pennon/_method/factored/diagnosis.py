"""Why a run was lost: a proof of infeasibility, or a feasible point with an improving ray.

As for the Newton method, each sum in a proof must vanish beside its own terms.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from pennon._linalg import definite
from pennon._linalg.gram import row_products
from pennon._method.factored.candidate import Candidate
from pennon._method.factored.conditions import Conditions
from pennon._method.factored.course import Course
from pennon._method.factored.effort import Effort
from pennon._method.factored.outer import Descent
from pennon._method.factored.pencil import Pencil, row_dots
from pennon._problem.progress import Cause
from pennon._stopping.certificates import ROUNDING, TOLERANCE

# A row of R or an entry of a ray is taken for zero below one of these shares of the largest.
CUTS = (1e-6, 1e-11)


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """What could not be found is None."""

    farkas: np.ndarray | None = None  # R with 𝒜*(RR') = 0 and ⟨A₀, RR'⟩ = 1
    feasible: np.ndarray | None = None
    ray: np.ndarray | None = None  # d with 𝒜(d) ⪰ 0 and c'd = -1
    suspicion: Cause | None = None  # what holds to TOLERANCE, where no proof came of it


def diagnose(pencil: Pencil, negligible: float, effort: Effort) -> Diagnosis:
    """A point is feasible if its violation is `negligible`."""
    found = _feasibility(pencil, negligible, effort)
    if found.feasible is None or not pencil.c.any():
        return found
    for _, offered in _least_shifts(pencil.of_rays(), effort):
        if _shift(offered) <= TOLERANCE:
            if (ray := _ray(pencil, offered.x[:-1], effort)) is not None:
                return replace(found, ray=ray)
            found = replace(found, suspicion=Cause.SEEMS_UNBOUNDED)
        elif _defect(offered) <= TOLERANCE:
            break
    return found


def _feasibility(pencil: Pencil, negligible: float, effort: Effort) -> Diagnosis:
    found = Diagnosis()
    for descent, offered in _least_shifts(pencil, effort):
        if _shift(offered) <= negligible:
            if definite.negative_part(pencil.at(x := offered.x[:-1]), negligible, effort.spend) <= negligible:
                return Diagnosis(feasible=x)
            descent.look_closer()
        elif _defect(offered) <= TOLERANCE:
            if (R := _farkas(pencil, offered.R)) is not None:
                return Diagnosis(farkas=R)
            found = Diagnosis(suspicion=Cause.SEEMS_INFEASIBLE)
    return found


def _least_shifts(pencil: Pencil, effort: Effort) -> Iterator[tuple[Descent, Candidate]]:
    """Minimise t with A(x) + tI ⪰ 0. The multiplier has trace 1, so it cannot diverge."""
    conditions, course = Conditions(pencil.shifted(), has_face=False), Course(effort)
    descent = Descent(conditions, np.zeros(len(pencil.c) + 1), None, ROUNDING, effort)
    while not course.is_lost:
        descent.advance()
        yield descent, (offered := descent.candidate)
        course.record(min(_defect(offered), abs(_shift(offered))) / ROUNDING, descent.point)


def _shift(offered: Candidate) -> float:
    """An estimate of -λmin(A(x))."""
    return float(offered.x[-1] + offered.violations.max())


def _defect(offered: Candidate) -> float:
    """‖𝒜*(W)‖ over ⟨A₀, W⟩: no feasible point is nearer to the origin than the reciprocal of this."""
    contradiction = offered.x[:-1] @ offered.g[:-1] + offered.x[-1] - np.vdot(offered.R, offered.AR)
    return float(np.linalg.norm(offered.g) / contradiction) if contradiction > TOLERANCE else math.inf


def _farkas(pencil: Pencil, R: np.ndarray) -> np.ndarray | None:
    lengths, count = np.sqrt(row_dots(R, R)), len(pencil.c) + 1
    for kept in (lengths > cut * lengths.max() for cut in CUTS):
        own, value = R * kept[:, None], pencil.value * (kept[pencil.row] & kept[pencil.column])
        sums = np.bincount(pencil.variable, value * row_products(R, pencil.row, pencil.column), count)
        sizes = np.bincount(pencil.variable, abs(value) * lengths[pencil.row] * lengths[pencil.column], count)
        if (abs(sums) <= ROUNDING * sizes)[:-1].all() and -sums[-1] > TOLERANCE * sizes[-1]:
            return own / math.sqrt(-sums[-1])
    return None


def _ray(pencil: Pencil, d: np.ndarray, effort: Effort) -> np.ndarray | None:
    flat = pencil.without_constants()
    for own in (d * (abs(d) > cut * abs(d).max()) for cut in CUTS):
        sizes = np.bincount(flat.row, abs(flat.value * np.append(own, 0.0)[flat.variable]), flat.order)
        D, gain = sp.diags_array(np.where(sizes > 0, sizes, 1.0) ** -0.5), -pencil.c @ own
        if gain > TOLERANCE * abs(pencil.c) @ abs(own):
            relative = D @ flat.at(own) @ D
            if (
                relative.diagonal().min() >= -ROUNDING
                and definite.negative_part(relative, ROUNDING, effort.spend) <= ROUNDING
            ):
                return own / gain
    return None
