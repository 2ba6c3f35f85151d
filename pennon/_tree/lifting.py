"""The relaxation of every node at once, with an unknown, its moment, in place of each monomial of z."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pennon._linalg.selection import ranks
from pennon._relaxation.constraints import ConstraintBatch, Kind, in_triangle
from pennon._relaxation.polynomials import EPS, Polynomials, distinct, padded
from pennon._runtime import prices
from pennon._tree.cones import ROWS_OF, ConeRows
from pennon._tree.multiples import Multiples
from pennon._tree.pattern import Places


@dataclass(frozen=True, eq=False)
class Programs:
    """Minimise c'v + v'Qv/2 with Gv in the cones and v₀ = 1, for each node of a batch.

    A size is the sum of the absolute terms that a coefficient came from, so it limits the rounding.
    """

    c: np.ndarray
    Q: np.ndarray
    G: np.ndarray
    c_sizes: np.ndarray
    G_sizes: np.ndarray
    is_limited: np.ndarray  # whether each moment is at least -1, and whether it is at most 1

    def __getitem__(self, nodes: np.ndarray) -> Programs:
        return Programs(*(getattr(self, own.name)[nodes] for own in fields(self)))


class Footprint(NamedTuple):
    """Some cones as dense arrays, each on the columns that it has."""

    columns: np.ndarray  # shape (count, most); column 0 pads
    entries: np.ndarray  # of G
    slots: np.ndarray  # where they lie in an array of shape (count, most, width)


class Lifting:
    """The rows are the equalities, the sides of z, the other scalars and the cones.

    The moments begin with 1 and z.
    """

    def __init__(self, multiples: Multiples, added: list[ConstraintBatch]) -> None:
        n = self.n = multiples.n
        every = [ConstraintBatch(Kind.NONNEGATIVE, multiples.sides), *multiples.own, *added]
        every = sorted((batch for batch in every if batch.count), key=lambda batch: batch.kind.value)
        self.equalities = sum(batch.count for batch in every if batch.kind is Kind.ZERO)
        self.sides = slice(self.equalities, self.equalities + 2 * n)
        self.cones = _cones(every, self.equalities)

        terms = Polynomials.stack([*map(_whole, every), multiples.cost])
        m, (z, symbols) = terms.count - 1, multiples.parted(terms)
        is_kept = (terms.row == m) & (z[:, 1] > 0) & (not multiples.is_lifted)
        self.monomials, column = _moments(z * ~is_kept[:, None], n)
        self._symbols, symbol = distinct(symbols)
        self.size = size = len(self.monomials)

        def linear_map(chosen: np.ndarray, slots: np.ndarray, count: int) -> tuple[sp.csr_array, ...]:
            values = terms.value[chosen], abs(terms.value[chosen]) + terms.error[chosen] / EPS
            return tuple(
                sp.csr_array((v, (slots, symbol[chosen])), (count, len(self._symbols))) for v in values
            )

        in_G, in_c = np.flatnonzero(terms.row < m), np.flatnonzero((terms.row == m) & ~is_kept)
        places, slots = distinct(np.c_[terms.row[in_G], column[in_G]])
        self.G, self._G = Places((m, size), *places.T), linear_map(in_G, slots, len(places))
        self._c, kept = linear_map(in_c, column[in_c], size), np.flatnonzero(is_kept)
        places, slots = distinct(np.r_[z[kept, :2], z[kept, 1::-1]])
        self.Q = Places((size, size), *places.T)
        self._Q, _ = linear_map(np.r_[kept, kept], slots, len(places))
        # Each counts the operations of a sum or a product in the proof, or those in the factor of a block.
        counts = np.diff(self._G[0].indptr), np.diff(self._c[0].indptr), np.bincount(self.G.column)
        orders = [cone.order for cone in self.cones]
        self.rounding = EPS * (
            sum(own.max() for own in counts) + terms.factors.shape[1] + size + max(orders) ** 2
        )

    def at(self, symbols: np.ndarray, is_near: np.ndarray) -> Programs:
        values = symbols.T[self._symbols].prod(axis=1)
        is_limited = np.pad(is_near, ((0, 0), (0, 0), (1, 0)), constant_values=True)
        others = is_limited.min(axis=1)[:, self.monomials[self.n + 1 :]].min(axis=2)
        c, Q, G = (np.ascontiguousarray((own @ values).T) for own in (self._c[0], self._Q, self._G[0]))
        c_sizes, G_sizes = (np.ascontiguousarray((own @ abs(values)).T) for own in (self._c[1], self._G[1]))
        return Programs(
            c, Q, G, c_sizes, G_sizes, np.dstack([is_limited, np.stack([others, others], axis=1)])
        )

    def columns_of(self, pairs: np.ndarray) -> np.ndarray:
        return _moments(np.r_[self.monomials, padded(pairs, self.monomials.shape[1])], self.n)[1][self.size :]

    @cached_property
    def pairs(self) -> tuple[Places, np.ndarray, np.ndarray]:
        """A row for each scalar, with the places in the Hessian of the products of two of its entries."""
        entries = np.flatnonzero((self.G.row < self.cones[0].span.stop) & (self.G.column > 0))
        earlier = ranks(np.bincount(self.G.row[entries])) + 1
        first = np.repeat(entries, earlier)
        second = first - ranks(earlier)
        places = self.G.column[first] * self.size + self.G.column[second]
        return Places((self.cones[0].span.stop, self.size**2), self.G.row[first], places), first, second

    @cached_property
    def footprints(self) -> list[Footprint]:
        return [self._footprint(cone) for cone in self.cones[1:]]

    @cached_property
    def seconds(self) -> float:
        """Of one Newton step of one node."""
        lengths = np.bincount(self.G.row)[: self.cones[0].span.stop].astype(float)
        entries, flops = lengths @ lengths / 2 + 10 * len(self.G.row) + 30 * self.G.shape[0], self.size**3 / 3
        for cone, footprint in zip(self.cones[1:], self.footprints, strict=True):
            most, rows = footprint.columns.shape[1], cone.span.stop - cone.span.start
            entries += 2 * most * (rows + cone.count * most) + 100 * rows
            flops += 2 * most * rows * (most + 2 * cone.order)
        return prices.CALL + prices.ENTRY / 2 * (entries + self.size**2) + 2 * prices.DENSE_FLOP * flops

    def _footprint(self, cone: ConeRows) -> Footprint:
        row, column, width = self.G.row, self.G.column, int(np.prod(cone.shape[1:]))
        entries = np.flatnonzero((cone.span.start <= row) & (row < cone.span.stop) & (column > 0))
        owner, place = np.divmod(row[entries] - cone.span.start, width)
        pairs, pair = distinct(np.c_[owner, column[entries]])
        position = ranks(np.bincount(pairs[:, 0]))
        columns = np.zeros((cone.count, position.max(initial=0) + 1), np.int64)
        columns[pairs[:, 0], position] = pairs[:, 1]
        return Footprint(columns, entries, (owner * columns.shape[1] + position[pair]) * width + place)


def _whole(batch: ConstraintBatch) -> Polynomials:
    """With both triangles of each matrix."""
    if batch.kind is not Kind.SEMIDEFINITE:
        return batch.rows
    line = np.arange(batch.order)
    places = in_triangle(line[:, None], line, batch.order)
    return batch.rows[(batch.width * np.arange(batch.count)[:, None] + places.ravel()).ravel()]


def _cones(batches: list[ConstraintBatch], first: int) -> list[ConeRows]:
    """The scalars come first, as one."""
    scalars = sum(batch.count for batch in batches if batch.kind is Kind.NONNEGATIVE)
    cones = [ROWS_OF[Kind.NONNEGATIVE](first, scalars, 1)]
    for batch in batches:
        if batch.kind not in (Kind.ZERO, Kind.NONNEGATIVE):
            cones.append(ROWS_OF[batch.kind](cones[-1].span.stop, batch.count, batch.order))
    return cones


def _moments(z: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The monomials by degree, and which of them each term has."""
    table = np.r_[np.arange(n + 1)[:, None] * np.eye(1, z.shape[1], dtype=np.int64), z]
    monomials, column = distinct(table[:, ::-1])
    return monomials[:, ::-1], column[n + 1 :]
