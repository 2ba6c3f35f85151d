"""A problem as plain arrays, so that answers can be checked without the solver's own code."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import pennon

NONE = -1  # in place of a variable


class MatrixEntries(NamedTuple):
    """The arguments of `Problem.add_matrix_inequalities`."""

    block: np.ndarray
    variable: np.ndarray
    row: np.ndarray
    column: np.ndarray
    value: np.ndarray
    second_variable: np.ndarray


def entries(
    block: Any, variable: Any, row: Any, column: Any, value: Any, second: Any = NONE
) -> MatrixEntries:
    """Entries from arrays that broadcast together."""
    return MatrixEntries(
        *(part.ravel() for part in np.broadcast_arrays(block, variable, row, column, value, second))
    )


def join(*parts: MatrixEntries) -> MatrixEntries:
    return MatrixEntries(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Instance:
    """Minimise c'x + x'Hx/2 subject to Σ x[i] A[i] + Σ x[i] x[j] Q[i, j] - A0 ⪰ 0 in each block.

    A block of negative size is diagonal, and so holds linear inequalities. With `cone_sizes`, the last
    block is diagonal too, but holds second-order cones end to end.
    """

    c: np.ndarray
    sizes: np.ndarray
    entries: MatrixEntries
    H: Any = None
    start: np.ndarray | None = None
    cone_sizes: np.ndarray = field(default_factory=lambda: np.zeros(0, int))

    @property
    def offsets(self) -> np.ndarray:
        """Where each block starts, and the last ends, if all their rows are counted through."""
        return np.r_[0, np.cumsum(abs(self.sizes))]

    @property
    def is_linear(self) -> bool:
        return self.H is None and bool((self.entries.second_variable == NONE).all())

    def problem(self) -> pennon.Problem:
        problem = pennon.Problem(self.c, self.H)
        problem.add_matrix_inequalities(self.sizes, **self.entries._asdict())
        return problem

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.c if self.H is None else self.c + sp.csr_array(self.H) @ x

    def objective(self, x: np.ndarray) -> float:
        return float((self.c + self.gradient(x)) @ x / 2)
