"""Where a descent stands."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Offer:
    """x and W = RR', in scaled units."""

    x: np.ndarray
    R: np.ndarray
    g: np.ndarray  # 𝒜*(W) - c
    AR: np.ndarray  # A(x)R
    violations: np.ndarray  # for each row, an estimate of -λmin of its block
    sigma: float
