"""Equilibration gives all parts one size, although one may be the exponential or a power of another."""

from __future__ import annotations

import numpy as np

from pennon._presolve.exponents import Magnitudes
from pennon._presolve.parts.budgets import budget_shifts, power_shifts
from pennon._presolve.parts.exponentials import entropy_shifts, exponential_shifts
from pennon._presolve.parts.partition import FURTHEST, Parts
from pennon._problem.data import ProblemData
from pennon._runtime.meter import Checkpoint


def with_parts_sized(
    data: ProblemData, sizes: Magnitudes, exponents: np.ndarray, pause: Checkpoint
) -> np.ndarray:
    """The rows of `data` are merged, and its nonsymmetric cones have order 3."""
    if not (len(data.nonsymmetric) and sizes.is_linear):
        return exponents
    parts = Parts(data, sizes, exponents)
    shifts = budget_shifts(parts, parts.of_z)
    shifts += exponential_shifts(parts, pause) + entropy_shifts(parts, pause) + power_shifts(parts)
    return parts.moved(shifts) if abs(shifts).max() < FURTHEST else exponents
