"""A relaxation has an unknown, its moment, in place of each monomial."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pennon._linalg.selection import ranks
from pennon._relaxation.constraints import ConstraintBatch
from pennon._relaxation.polynomials import Polynomials, distinct
from pennon._relaxation.region import Region


@dataclass(frozen=True)
class GramEntries:
    """Entries (i ≤ j) of the matrix mm', for the monomials m in `basis`. The first of those is 1.

    Entry (0, 0) is not listed. No entry joins two groups, so each group makes a block with m₀.
    """

    basis: np.ndarray
    group: np.ndarray  # of each monomial but the first
    i: np.ndarray
    j: np.ndarray
    is_complete: bool  # every entry of the blocks is listed

    @property
    def weight(self) -> np.ndarray:
        return np.where(self.i == self.j, 1.0, 2.0)

    @cached_property
    def orders(self) -> np.ndarray:
        return np.bincount(self.group) + 1

    @cached_property
    def places(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The block, row and column of each entry."""
        place = np.zeros(len(self.basis), np.int64)
        place[1 + np.argsort(self.group, kind="stable")] = 1 + ranks(self.orders - 1)
        return self.group[self.j - 1], place[self.i], place[self.j]


class Relaxation:
    """Minimise c'v, with Gv in the cones of `batches` and the Gram matrix semidefinite. v₀ is 1."""

    def __init__(self, name: str, region: Region, batches: list[ConstraintBatch], gram: GramEntries) -> None:
        self.name, self.gram = name, gram
        self.batches = [batch for batch in batches if batch.count]
        entries = Polynomials.monomials(np.c_[gram.basis[gram.i], gram.basis[gram.j]])
        one = Polynomials.monomials(np.zeros((1, 2), np.int64))
        terms = Polynomials.stack([one, entries, region.objective, *(batch.rows for batch in self.batches)])
        self.monomials, column = distinct(terms.factors)
        self.in_gram = column[1 : 1 + entries.count]  # the moment of each entry
        value, error = (
            sp.csr_array((part, (terms.row, column)), shape=(terms.count, len(self.monomials)))
            for part in (terms.value, terms.error)
        )
        value.eliminate_zeros()
        k = 1 + entries.count
        self.c, self.c_error = value[[k]].toarray()[0], error[[k]].toarray()[0]
        self.G, self.G_error = value[k + 1 :], error[k + 1 :]
        stops = np.cumsum([batch.rows.count for batch in self.batches])
        self.spans = [slice(stop - b.rows.count, stop) for b, stop in zip(self.batches, stops, strict=True)]

        self.plain = np.setdiff1d(np.arange(1, len(self.c)), self.in_gram)  # the other moments
        self.is_open = region.is_open[gram.basis].any(axis=1)  # by monomial of the basis
        self.free = self.plain[region.is_open[self.monomials[self.plain]].any(axis=1)]
        self.has_free = np.diff(self.G[:, self.free].indptr) > 0  # by row

    @property
    def needs_margin(self) -> bool:
        return bool(self.is_open.any() or len(self.free))

    @cached_property
    def inwards(self) -> np.ndarray:
        """A multiplier that is the identity for each constraint on a free variable, and otherwise zero."""
        parts = (
            np.outer(batch.largest(self.has_free[span]), batch.identity).ravel()
            for batch, span in zip(self.batches, self.spans, strict=True)
        )
        return np.concatenate([np.zeros(0), *parts])

    def tilted(self, margin: float) -> np.ndarray:
        """An objective whose multipliers, plus margin·inwards, are this far inside their cones for c."""
        gram = self.gram
        squares = self.in_gram[(gram.i == gram.j) & self.is_open[gram.i]]
        return self.c - margin * (self.G.T @ self.inwards + np.bincount(squares, minlength=len(self.c)))
