"""The part of a conic program that parameters usually change.

The steps and forms map it linearly. So each has `moved`, which gives a copy of itself for other Vectors, or
None if one of its decisions no longer holds. Such a copy serves only for the way back.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pennon._conic.program import CANCELLATION, ConicProgram


class Vectors(NamedTuple):
    c: np.ndarray
    g: np.ndarray  # the first column of G
    constant: float


def taken_apart(program: ConicProgram) -> tuple[Vectors, tuple]:
    """Its vectors, and all the rest in a form for `is_same`."""
    G = sp.csr_array(program.G)
    is_linear, g = G.indices > 0, G @ np.eye(1, G.shape[1])[0]
    F = G.shape, np.append(0, np.cumsum(is_linear))[G.indptr], G.indices[is_linear], G.data[is_linear]
    rest = F, program.H, program.cones, program.maximize, program.products
    return Vectors(program.c, g, program.constant), rest


def clean_sum(vector: np.ndarray, matrix: sp.sparray, x: np.ndarray) -> np.ndarray:
    """vector + matrix·x, with zeros for the rounding errors of a cancellation."""
    if not x.any():
        return vector
    sums = vector + matrix @ x
    return np.where(abs(sums) > CANCELLATION * (abs(vector) + abs(matrix) @ abs(x)), sums, 0.0)
