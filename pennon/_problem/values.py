"""The objective and the constraints of a problem at one point."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from pennon._linalg.arrays import arrays_like, to_numpy
from pennon._problem.data import ProblemData
from pennon._problem.embedding import are_complex
from pennon._problem.lazy import Lazy
from pennon._problem.second_order import ConeVectors

# A dense matrix of this order takes 200 MB. A larger inequality is nearly always a sparse one.
LARGEST_DENSE = 5000


@dataclass(frozen=True, eq=False)
class Values:
    """The constraints are in the order of their multipliers. A matrix is formed only when it is read."""

    objective: float
    linear: Any  # Bx
    cones: Sequence[Any]  # Gx + h
    exponential: Sequence[Any]
    power: Sequence[Any]
    matrices: Sequence[Any]  # Σ x[i] A[i] + Σ x[i] x[j] Q[i, j] - A0


@dataclass(frozen=True, eq=False, repr=False)
class _Matrices(Lazy):
    """The blocks along the diagonal of `whole`, read as arrays like `like`."""

    whole: sp.csr_array
    offsets: np.ndarray
    is_diagonal: np.ndarray
    is_complex: np.ndarray
    like: Any

    def __len__(self) -> int:
        return len(self.is_diagonal)

    def _item(self, k: int) -> Any:
        span, order = slice(*self.offsets[k : k + 2]), self.offsets[k + 1] - self.offsets[k]
        block = self.whole[span, span] if self.is_complex[k] else self.whole[span, span].real
        if self.like is None and (self.is_diagonal[k] or order > LARGEST_DENSE):
            return block
        return arrays_like(self.like).asarray(block.toarray())


def values_at(data: ProblemData, x: np.ndarray) -> Values:
    upper = upper_triangles(data, x)
    whole = sp.csr_array(upper + sp.triu(upper, 1).T.conj())
    exponential, power = data.nonsymmetric.vectors(data.nonsymmetric.value(x), data.like)
    return Values(
        objective=data.objective(x),
        linear=arrays_like(data.like).asarray(data.B @ x),
        cones=ConeVectors(data.cones.value(x), data.cones.offsets, data.like),
        exponential=exponential,
        power=power,
        matrices=_Matrices(
            whole, data.offsets, data.is_diagonal, are_complex(data.sizes, data.entries), data.like
        ),
    )


def upper_triangles(data: ProblemData, x: np.ndarray) -> sp.coo_array:
    """Those of all the matrix inequalities, along one diagonal."""
    e, starts = data.entries, data.offsets
    with np.errstate(over="ignore", invalid="ignore"):
        parts = [(e.block, e.row, e.column, e.monomials(x) * e.value)]
    for first, custom in data.custom:
        stack = np.triu(to_numpy(custom.value(arrays_like(data.like).asarray(x))))
        block, row, column = np.nonzero(stack)
        parts.append((first + block, row, column, stack[block, row, column]))
    block, row, column, value = map(np.concatenate, zip(*parts, strict=True))
    return sp.coo_array(
        (value, (starts[block] + row, starts[block] + column)), shape=(starts[-1], starts[-1])
    )
