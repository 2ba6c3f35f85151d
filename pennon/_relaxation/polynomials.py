"""Vectors of sparse polynomials, whose coefficients carry a bound on their rounding errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from pennon._linalg.selection import ranks

# Twice the unit roundoff. The spare half covers the rounding of the error bounds themselves.
EPS = 2.0**-52


@dataclass(frozen=True)
class Polynomials:
    """Term k of polynomial `row[k]` is a number within `error[k]` of `value[k]`, times its `factors[k]`.

    Factor 0 is the number one, and factor i + 1 is variable i. Rows ascend, and a term's factors descend.
    """

    count: int
    row: np.ndarray
    factors: np.ndarray
    value: np.ndarray
    error: np.ndarray

    @staticmethod
    def of(count: int, row: Any, factors: np.ndarray, value: Any, error: Any = 0.0) -> Polynomials:
        """From terms in any order. Like terms are summed."""
        row, value, error = (np.broadcast_to(part, len(factors)) for part in (row, value, error))
        kept = np.flatnonzero((value != 0) | (error != 0))
        terms, term = distinct(np.c_[row[kept], descending(factors[kept])])
        value, sizes, error = (
            np.bincount(term, part[kept], len(terms)).astype(float) for part in (value, abs(value), error)
        )
        error += EPS * (np.bincount(term, minlength=len(terms)) - 1) * sizes
        return Polynomials(count, terms[:, 0], terms[:, 1:], value, error)

    @staticmethod
    def affine(G: sp.sparray, h: np.ndarray) -> Polynomials:
        """Gx + h."""
        at = sp.coo_array(sp.hstack([sp.coo_array(h[:, None]), G]))
        return Polynomials.of(len(h), at.row, at.col[:, None], at.data)

    @staticmethod
    def monomials(factors: np.ndarray) -> Polynomials:
        return Polynomials.of(len(factors), np.arange(len(factors)), factors, 1.0)

    @staticmethod
    def stack(parts: Sequence[Polynomials]) -> Polynomials:
        starts, width = np.cumsum([0, *(p.count for p in parts)]), max(p.factors.shape[1] for p in parts)
        return Polynomials(
            int(starts[-1]),
            np.concatenate([p.row + start for p, start in zip(parts, starts, strict=False)]),
            np.concatenate([padded(p.factors, width) for p in parts]),
            np.concatenate([p.value for p in parts]),
            np.concatenate([p.error for p in parts]),
        )

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.bincount(self.row, minlength=self.count)

    @property
    def degrees(self) -> np.ndarray:
        return self.largest(np.count_nonzero(self.factors, axis=1))

    def largest(self, by_term: np.ndarray) -> np.ndarray:
        """For each polynomial, and at least zero."""
        found = np.zeros(self.count, by_term.dtype)
        np.maximum.at(found, self.row, by_term)
        return found

    def __getitem__(self, rows: np.ndarray) -> Polynomials:
        row, k = self._terms_of(rows)
        return Polynomials(len(rows), row, self.factors[k], self.value[k], self.error[k])

    def __mul__(self, other: Polynomials) -> Polynomials:
        """Row by row."""
        i, j = other._terms_of(self.row)
        value = self.value[i] * other.value[j]
        error = self.error[i] * (abs(other.value) + other.error)[j] + abs(self.value[i]) * other.error[j]
        factors = np.c_[self.factors[i], other.factors[j]]
        return Polynomials.of(self.count, self.row[i], factors, value, error + EPS * abs(value))

    def __add__(self, other: Polynomials) -> Polynomials:
        return Polynomials.stack([self, other]).summed(np.tile(np.arange(self.count), 2), self.count)

    def __sub__(self, other: Polynomials) -> Polynomials:
        return self + other.scaled(-1.0)

    def scaled(self, weights: Any) -> Polynomials:
        """Each weight is zero or a signed power of two, so nothing is rounded."""
        weight = np.broadcast_to(weights, self.count)[self.row]
        return replace(self, value=weight * self.value, error=abs(weight) * self.error)

    def summed(self, owner: np.ndarray, count: int) -> Polynomials:
        """The sum of the rows of each owner."""
        return Polynomials.of(count, owner[self.row], self.factors, self.value, self.error)

    def substituted(self, images: Polynomials) -> Polynomials:
        """With images[f] in place of each factor f."""
        size = len(self.row)
        terms = Polynomials(size, np.arange(size), np.zeros((size, 2), np.int64), self.value, self.error)
        for factor in self.factors.T:
            terms = terms * images[factor]
        return terms.summed(self.row, self.count)

    def _terms_of(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each term of these rows: the position of its row among them, and its own number."""
        lengths, firsts = self.lengths[rows], (np.cumsum(self.lengths) - self.lengths)[rows]
        return np.repeat(np.arange(len(rows)), lengths), np.repeat(firsts, lengths) + ranks(lengths)


def padded(factors: np.ndarray, width: int) -> np.ndarray:
    return np.pad(factors.astype(np.int64), ((0, 0), (0, max(width - factors.shape[1], 0))))


def descending(factors: np.ndarray) -> np.ndarray:
    """The factors of each term in order, in as few columns as they need but at least two."""
    factors = -np.sort(-factors, axis=1)
    return padded(factors[:, factors.any(axis=0)], 2)


def distinct(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows in ascending order, and which of them each row is. `np.unique` is far slower."""
    order = np.lexsort(table.T[::-1])
    ordered, is_new = table[order], np.ones(len(table), bool)
    is_new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    inverse = np.empty(len(table), np.int64)
    inverse[order] = np.cumsum(is_new) - 1
    return ordered[is_new], inverse


def power_of_two(sizes: Any) -> Any:
    """The largest that is at most each size, and 1 for zero."""
    return np.where(sizes > 0, np.ldexp(0.5, np.frexp(sizes)[1]), 1.0)
