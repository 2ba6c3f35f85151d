"""Exponential cones as plain arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp


@dataclass(frozen=True, eq=False)
class ExponentialCones:
    """The rows of Gx + h, in triples (x, y, z) with y exp(x/y) <= z and y >= 0."""

    G: sp.csr_array
    h: np.ndarray

    def __len__(self) -> int:
        return len(self.h) // 3


NO_EXPONENTIAL = ExponentialCones(sp.csr_array((0, 0)), np.zeros(0))
