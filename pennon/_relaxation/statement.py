"""A minimisation as polynomials, which is what every relaxation starts from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pennon._problem.data import ProblemData
from pennon._relaxation.constraints import ConstraintBatch, Kind, constraints_of, objective_of
from pennon._relaxation.polynomials import Polynomials
from pennon._relaxation.tangents import Tangents

# What one coefficient of the problem takes at the peak, while it is rewritten as a polynomial's term.
TERM_BYTES = 1000


def terms_of(data: ProblemData) -> int:
    return data.n + data.H.nnz + data.B.nnz + data.cones.G.nnz + data.nonsymmetric.G.nnz + len(data.entries)


@dataclass(frozen=True, eq=False)
class Algebraic:
    """All but the bounds."""

    objective: Polynomials
    batches: list[ConstraintBatch]
    tangents: Tangents
    is_whole: bool  # no constraint is left out

    @staticmethod
    def of(data: ProblemData, available: float) -> Algebraic:
        if TERM_BYTES * terms_of(data) > available:
            raise MemoryError
        (batches, is_whole), tangents = constraints_of(data), Tangents(data.nonsymmetric, data.n)
        is_whole = is_whole and bool(data.nonsymmetric.are_triples.all())
        return Algebraic(objective_of(data), [*batches, tangents.signs], tangents, is_whole)

    def below(self, cutoff: float) -> ConstraintBatch:
        """The objective is at most this. An infinite one gives no constraint."""
        limit = Polynomials.of(1, 0, np.zeros((1, 2), np.int64), cutoff)
        return ConstraintBatch(Kind.NONNEGATIVE, limit - self.objective)[np.isfinite([cutoff])]

    def near(self, x: np.ndarray) -> list[ConstraintBatch]:
        """With planes for the nonsymmetric cones, which are tightest at x."""
        return [*self.batches, self.tangents.near(x)]
