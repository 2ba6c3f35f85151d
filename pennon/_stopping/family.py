"""The user's constraints of one kind, as the judge sees them: rows that are sums of terms, in cones."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pennon._cones.cone import Group
from pennon._linalg.sparse import sums
from pennon._presolve.rows import are_noise
from pennon._problem.multipliers import Multipliers
from pennon._problem.wording import Place


class Sized(NamedTuple):
    """Sums, each with the size of its terms."""

    values: np.ndarray
    sizes: np.ndarray


class Family(ABC):
    """Row row[k] has the term value[k]·z[first[k]]·z[second[k]], where z = (x, 1).

    `owner` has the constraint of each row. Without products, `second` is None.
    """

    groups: np.ndarray | Group = Group.MATRIX  # of each constraint
    second: np.ndarray | None = None
    is_leading: np.ndarray | bool = False  # the diagonals and heads of the cones that are curved

    def __init__(
        self, n: int, owner: np.ndarray, count: int, row: np.ndarray, first: np.ndarray, value: np.ndarray
    ) -> None:
        self._n, self.owner, self.count = n, owner, count
        self._row, self._first, self._value = row, np.where(first < 0, n, first), value

    @abstractmethod
    def multipliers(self, W: Multipliers) -> np.ndarray:
        """For each row, so that their products with the rows add up to ⟨A(x), W⟩."""

    @abstractmethod
    def depths(self, values: np.ndarray, units: np.ndarray | None, expected: float) -> np.ndarray:
        """How far each constraint is outside its cone, in its rows' units. It is rough below `expected`."""

    @abstractmethod
    def place(self, k: int) -> Place: ...

    def dual_depths(self, W: Multipliers, units: np.ndarray | None, expected: float) -> np.ndarray:
        """The same for the multipliers."""
        return np.zeros(self.count)

    def magnitudes(self, W: Multipliers, y: np.ndarray) -> np.ndarray:
        """The most that the rest of its cone allows each of the multipliers."""
        return abs(y)

    def extents(self, rows: Sized) -> np.ndarray:
        """What the violation of each constraint is relative to, in the errors that a Result reports."""
        return self.largest(abs(rows.values))

    def needs(self, units: np.ndarray) -> np.ndarray:
        """How large the constants elsewhere in its cone ask each row to be, if the others are their units."""
        return np.zeros(len(units))

    def shared(self, units: np.ndarray) -> np.ndarray:
        """A cone is scaled by its leading rows, whose units say what each other row's is."""
        return units

    def blurring(self, sizes: np.ndarray) -> np.ndarray:
        """The size of the terms whose rounding each row's unit must cover."""
        return sizes

    def prices(self, y: np.ndarray, values: np.ndarray, units: np.ndarray | float) -> np.ndarray:
        """What a depth of 1 may do to each constraint's share of the gap, unseen beside its slack."""
        return np.zeros(self.count)

    def spans(self, units: np.ndarray) -> np.ndarray:
        """The least move of each variable that changes a row by its unit."""
        rates, own = np.zeros(self._n + 1), abs(self._value) / self.shared(units)[self._row]
        np.maximum.at(rates, self._first, own if self.second is None else own * (self.second == self._n))
        return 1 / rates[:-1]

    def at(self, x: np.ndarray) -> Sized:
        z = np.append(x, 1.0)
        return self._added(z[self._first] if self.second is None else z[self._first] * z[self.second])

    def changes(self, x: np.ndarray, d: np.ndarray) -> list[Sized] | None:
        """The terms in t and t² of the rows at x + td, if they are all there is."""
        z, v = np.append(x, 1.0), np.append(d, 0.0)
        if self.second is None:
            return [self._added(v[self._first])]
        slopes = v[self._first] * z[self.second] + z[self._first] * v[self.second]
        return [self._added(slopes), self._added(v[self._first] * v[self.second])]

    def adjoint(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The gradient of the rows' weighted sum."""
        return self._by_variable(self._value * y[self._row], x)

    def adjoint_sizes(self, magnitudes: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self._by_variable(abs(self._value) * magnitudes[self._row], abs(x))

    def curvature(self, y: np.ndarray) -> sp.csr_array | None:
        """The Hessian of the rows' weighted sum, if it is the same everywhere."""
        if self.second is None:
            return sp.csr_array((self._n, self._n))
        half = sp.csr_array((self._value * y[self._row], (self._first, self.second)), (self._n + 1,) * 2)
        return sp.csr_array((half + half.T)[:-1, :-1])

    def leeway(self, allowed: np.ndarray) -> np.ndarray:
        """How far each multiplier may move, if an entry of the adjoint, or last the constant, may so far."""
        effects = np.zeros(len(self.owner))
        np.maximum.at(effects, self._row, ratio(abs(self._value), allowed[self._first]))
        return 1 / effects

    @cached_property
    def constants(self) -> np.ndarray:
        return sums(self._row, self._value * (self._first == self._n), len(self.owner))

    @cached_property
    def anchors(self) -> np.ndarray:
        """The sizes of the constants that are more than rounding."""
        return abs(self.constants) * ~are_noise(self.constants)

    @cached_property
    def norms(self) -> np.ndarray:
        """Of each row's coefficients."""
        return sums(self._row, abs(self._value) * (self._first < self._n), len(self.owner))

    def totals(self, of_rows: np.ndarray) -> np.ndarray:
        return sums(self.owner, of_rows, self.count)

    def largest(self, of_rows: np.ndarray) -> np.ndarray:
        found = np.zeros(self.count)
        np.maximum.at(found, self.owner, of_rows)
        return found

    def least_leading(self, rows: Sized) -> np.ndarray:
        """For each constraint, of its leading rows that have variables, or else 0."""
        found, is_read = np.full(self.count, np.inf), self.is_leading & (self.norms > 0)
        np.minimum.at(found, self.owner[is_read], abs(rows.values[is_read]))
        return np.where(np.isinf(found), 0.0, found)

    def _added(self, monomials: np.ndarray) -> Sized:
        terms, count = self._value * monomials, len(self.owner)
        return Sized(sums(self._row, terms, count), sums(self._row, abs(terms), count))

    def _by_variable(self, weights: np.ndarray, x: np.ndarray) -> np.ndarray:
        z, size = np.append(x, 1.0), self._n + 1
        if self.second is None:
            return sums(self._first, weights, size)[:-1]
        by_first = sums(self._first, weights * z[self.second], size)
        return (by_first + sums(self.second, weights * z[self._first], size))[:-1]


class AffineFamily(Family):
    """The rows of Gx + h."""

    def __init__(self, n: int, G: sp.csr_array, h: np.ndarray, owner: np.ndarray) -> None:
        rows = np.arange(len(h))
        row, first = np.append(np.repeat(rows, np.diff(G.indptr)), rows), np.append(G.indices, 0 * rows + n)
        super().__init__(n, owner, int(owner[-1]) + 1, row, first, np.append(G.data, h))


def ratio(errors: np.ndarray, sizes: np.ndarray | None) -> np.ndarray:
    """errors/sizes, and 0 where there is no error."""
    return np.where(errors <= 0, 0.0, errors if sizes is None else errors / sizes)


def joined(parts: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.zeros(0), *parts])
