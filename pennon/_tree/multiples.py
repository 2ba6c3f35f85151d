"""The constraints of a node's relaxation: the problem's own, and their products with the sides of the box.

They are polynomials in z and in symbols for the box, so they are worked out once for all nodes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pennon._relaxation.constraints import ConstraintBatch, Kind, whole_steps
from pennon._relaxation.hierarchy import localised, monomials
from pennon._relaxation.polynomials import Polynomials, descending, distinct
from pennon._relaxation.statement import Algebraic
from pennon._tree.chart import Chart

# Factors count from 1. After those of z come n of each kind, so that one is kind·n + the factor of its z.
# The last kind has the cutoff, whether that is known, and the normals of the planes.
CENTRE, RADIUS, HAS_LOWER, HAS_UPPER, LAST = range(1, 6)


@dataclass(frozen=True, eq=False)
class Multiples:
    problem: Algebraic
    is_integer: np.ndarray
    is_lifted: bool  # otherwise the problem is convex, and its objective stays as it is

    def symbols(self, chart: Chart, points: np.ndarray, cutoff: float) -> np.ndarray:
        """For each node: 1, and the values of the factors that follow those of z."""
        ones, is_known = np.ones((len(points), 1)), np.isfinite(cutoff)
        box = chart.centre, chart.radius, chart.is_near[:, 0], chart.is_near[:, 1]
        limit = ones * [cutoff if is_known else 1.0, is_known]
        return np.hstack([ones, *box, limit, self.problem.tangents.normals(points)])

    def parted(self, rows: Polynomials) -> tuple[np.ndarray, np.ndarray]:
        """The factors of each term: those of z, and the others by their places in `symbols`."""
        factors, n = rows.factors, self.n
        return descending(np.where(factors > n, 0, factors)), descending(np.maximum(factors - n, 0))

    @property
    def n(self) -> int:
        return len(self.is_integer)

    @cached_property
    def pairs(self) -> np.ndarray:
        """The factors of the problem's products, squares included."""
        terms = Polynomials.stack([self.problem.objective, *(b.rows for b in self.problem.batches)]).factors
        return distinct(terms[(terms[:, 1] > 0) & self.is_lifted])[0]

    @property
    def is_factor(self) -> np.ndarray:
        return np.isin(np.arange(1, self.n + 1), self.pairs)

    @cached_property
    def sides(self) -> Polynomials:
        """1 + z for each variable, and then 1 - z. An open side is 1."""
        own, n = np.arange(2 * self.n), self.n
        factors = np.r_[np.c_[1 + own % n, HAS_LOWER * n + 1 + own], np.zeros((2 * n, 2), int)]
        return Polynomials.of(2 * n, np.r_[own, own], factors, np.repeat([1.0, -1.0, 1.0, 1.0], n))

    @cached_property
    def cost(self) -> Polynomials:
        return self.problem.objective.substituted(self._images)

    @cached_property
    def own(self) -> list[ConstraintBatch]:
        """Where there are products, the objective is also kept below the cutoff."""
        found = [replace(b, rows=b.rows.substituted(self._images)) for b in self.problem.batches if b.count]
        if (tangents := self.problem.tangents).count:
            normals = LAST * self.n + 3 + np.arange(3 * tangents.count)
            found.append(
                tangents.planes(tangents.rows.substituted(self._images), normals, np.ones(len(normals)))
            )
        if self.is_lifted:
            limit, is_known = (Polynomials.monomials(np.array([[LAST * self.n + k]])) for k in (1, 2))
            found.append(ConstraintBatch(Kind.NONNEGATIVE, limit - is_known * self.cost))
        return found

    def of_pairs(self, pairs: np.ndarray) -> Iterator[ConstraintBatch]:
        """All products of a variable's sides with a linear constraint that have only these pairs."""
        yield ConstraintBatch(Kind.NONNEGATIVE, self._corners(pairs))
        partners = self._graph(pairs)
        for batch in self.own:
            z, _ = self.parted(batch.rows)
            owner, is_linear = batch.rows.row // batch.width, np.ones(batch.count, bool)
            is_linear[owner[z[:, 1] > 0]] = False
            has = (z[:, 0] > 0) & is_linear[owner]
            used = sp.csr_array((np.ones(has.sum()), (owner[has], z[has, 0])), (batch.count, self.n + 1)) > 0
            shared = sp.coo_array(used.astype(float) @ partners)
            is_whole = (shared.data == used.sum(axis=1)[shared.row]) & (shared.data > 1)
            yield self._by_sides(batch[shared.row[is_whole]], shared.col[is_whole])
        whole = pairs[(pairs[:, 0] == pairs[:, 1]) & self.is_integer[pairs[:, 0] - 1], 0]
        yield self._steps(whole)

    @cached_property
    def groups(self) -> list[np.ndarray]:
        """The factors that products tie together."""
        lifted = np.unique(self.pairs)
        label = connected_components(self._graph(self.pairs))[1][lifted]
        return [lifted[label == own] for own in np.unique(label)]

    def of_groups(self) -> Iterator[ConstraintBatch]:
        """With every product within each group."""
        yield from self.of_pairs(np.concatenate([_pairs_of(group) for group in self.groups]))
        yield from self._squares(self.groups)

    def _squares(self, groups: list[np.ndarray]) -> Iterator[ConstraintBatch]:
        """(1, z)(1, z)' ⪰ 0 for each group."""
        for size in {len(group) for group in groups}:
            bases, (i, j) = np.array([[0, *g] for g in groups if len(g) == size]), np.triu_indices(size + 1)
            entries = Polynomials.monomials(np.c_[bases[:, i].ravel(), bases[:, j].ravel()])
            yield ConstraintBatch(Kind.SEMIDEFINITE, entries, size + 1)

    def of_cover(self, cover: np.ndarray) -> Iterator[ConstraintBatch]:
        """Every constraint times what brings its degree in these factors to two."""
        corners, basis = self._corners(_pairs_of(cover)), monomials(cover, 1)
        others = np.setdiff1d(np.arange(1, self.n + 1), cover)
        every = np.c_[np.repeat(cover, len(others)), np.tile(others, len(cover))]
        yield from (ConstraintBatch(Kind.NONNEGATIVE, own) for own in (corners, self._corners(every)))
        yield from self._squares([cover])
        for batch in self.own:
            degrees = batch.largest(batch.rows.largest(np.isin(batch.rows.factors, cover).sum(axis=1)))
            free, once = batch[degrees == 0], batch[degrees <= 1 if batch.kind is Kind.ZERO else degrees == 1]
            yield self._by_sides(
                once[np.repeat(np.arange(once.count), len(cover))], np.tile(cover, once.count)
            )
            if batch.kind is Kind.ZERO:
                yield localised(free, _pairs_of(cover))
                continue
            which, corner = np.divmod(np.arange(free.count * corners.count), corners.count)
            yield _times(free[which], corners[corner])
            if batch.kind is not Kind.SECOND_ORDER and free.count:
                yield localised(free, basis)

    @cached_property
    def _images(self) -> Polynomials:
        own, n = np.arange(1, self.n + 1), self.n
        factors = np.r_[[[0, 0]], np.c_[CENTRE * n + own, 0 * own], np.c_[RADIUS * n + own, own]]
        return Polynomials.of(n + 1, np.r_[0, own, own], factors, 1.0)

    def _graph(self, pairs: np.ndarray) -> sp.csr_array:
        half = sp.csr_array((np.ones(len(pairs)), tuple(pairs.T)), (self.n + 1,) * 2)
        return (half + half.T > 0).astype(float)

    def _corners(self, pairs: np.ndarray) -> Polynomials:
        """Products of two sides: four for two variables, and three for a square."""
        (i, j), n = pairs.T - 1, self.n
        return self.sides[np.r_[i, i, i + n, i[i != j] + n]] * self.sides[np.r_[j, j + n, j + n, j[i != j]]]

    def _by_sides(self, batch: ConstraintBatch, factors: np.ndarray) -> ConstraintBatch:
        """Each constraint times the two sides of its factor, or an equality times the factor itself."""
        if batch.kind is Kind.ZERO:
            return _times(batch, Polynomials.monomials(factors[:, None]))
        twice = batch[np.tile(np.arange(batch.count), 2)]
        return _times(twice, self.sides[np.r_[factors, factors + self.n] - 1])

    def _steps(self, factors: np.ndarray) -> ConstraintBatch:
        """For the distances radius·(1 ± z) of these integers from their ends. An open side has no step."""
        own, rows = np.tile(factors, 2), np.arange(2 * len(factors))
        terms = np.c_[np.tile(RADIUS * self.n + own, 2), np.r_[0 * own, own]]
        d = Polynomials.of(len(own), np.r_[rows, rows], terms, np.repeat([1.0, 1, 1, -1], len(factors)))
        sides = np.repeat([HAS_LOWER, HAS_UPPER], len(factors))
        return whole_steps(d, Polynomials.monomials((sides * self.n + own)[:, None]))


def _pairs_of(factors: np.ndarray) -> np.ndarray:
    return factors[np.array(np.tril_indices(len(factors))).T]


def _times(batch: ConstraintBatch, weights: Polynomials) -> ConstraintBatch:
    return replace(batch, rows=batch.rows * weights[np.repeat(np.arange(batch.count), batch.width)])
