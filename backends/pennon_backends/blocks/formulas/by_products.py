"""The formula for full matrices."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import pairwise

import numpy as np

from pennon._linalg.arrays import Array
from pennon_backends.blocks.formulas.parts import Formula, joined
from pennon_backends.blocks.layout import SPARSE_SPEED, BatchLayout, Template, sorted_into


class Slab:
    """The Aᵢ of some variables in `ByProducts`, stacked, without the rows that all leave empty."""

    def __init__(self, at: BatchLayout, entry: np.ndarray, rank: np.ndarray, count: int) -> None:
        self._arrays, self.count = at.arrays, count
        is_used = np.bincount(at.row[entry], minlength=at.order) > 0
        number, self.order = np.cumsum(is_used) - 1, int(is_used.sum())
        self._used = None if is_used.all() else at.arrays.asarray(np.flatnonzero(is_used))
        row, column = rank * self.order + number[at.row[entry]], number[at.column[entry]]
        shape = (count * self.order, self.order)
        self._sparse = None
        if len(entry) < SPARSE_SPEED * math.prod(shape) and at.arrays.xp is np:
            self._sparse = Template(at.arrays, entry, row, column, shape)
        else:
            self._entry = at.arrays.asarray(entry)
            self._scatter = at.arrays.scatter(row * self.order + column, math.prod(shape))

    def used(self, X: Array, axis: int = 0) -> Array:
        return X if self._used is None else self._arrays.take(X, self._used, axis=axis)

    def times(self, values: Array, *factors: Array) -> list[Array]:
        """For each factor, the stack of the Aᵢ times it."""
        arrays, reshape = self._arrays, self._arrays.xp.reshape
        if self._sparse:
            sparse = self._sparse.fill(values)
            products = [sparse @ X for X in factors]
        else:
            dense = reshape(self._scatter(arrays.take(values, self._entry)), (-1, self.order))
            products = [arrays.matmul(dense, X) for X in factors]
        return [reshape(product, (self.count, self.order, -1)) for product in products]


class ByProducts:
    """For Aᵢ with many rows: form ZAᵢM by matrix products, and take its inner product with every Aⱼ."""

    def __init__(self, at: BatchLayout, chosen: np.ndarray) -> None:
        self._layout, self._chosen = at, chosen
        rank = np.where(np.isin(at.local, chosen), np.searchsorted(chosen, at.local), -1)
        bounds = [*range(0, len(chosen), self.slab_count(at)), len(chosen)]
        self._slabs = [
            Slab(at, entry, rank[entry] - first, last - first)
            for (first, last), entry in zip(pairwise(bounds), sorted_into(rank, bounds), strict=True)
        ]

    @staticmethod
    def slab_count(at: BatchLayout) -> int:
        return max(at.chunk // at.order**2, 1)

    @cached_property
    def _upper(self) -> tuple[Template, Array, Array, Array]:
        """The upper triangles of all Aⱼ over the places in use, those places, their mirrors and weights."""
        at, d = self._layout, self._layout.order
        entry = np.flatnonzero(at.row <= at.column)
        places, place = np.unique(at.row[entry] * d + at.column[entry], return_inverse=True)
        row, column = np.divmod(places, d)
        template = Template(at.arrays, entry, at.local[entry], place, (at.width, len(places)))
        weights = np.where(at.row == at.column, 1.0, 2.0)
        asarray = at.arrays.asarray
        return template, asarray(places), asarray(column * d + row), asarray(weights)

    def rows(self, values: Array) -> Formula:
        """The whole rows of H that belong to the chosen variables."""
        template, places, mirrors, weights = self._upper
        arrays, xp, upper = self._layout.arrays, self._layout.arrays.xp, template.fill(values * weights)

        def part(slab: Slab, M: Array, Z: Array) -> Array:
            (AZ,) = slab.times(values, slab.used(Z))
            ZA = xp.reshape(arrays.transpose(AZ), (-1, slab.order))
            G = xp.reshape(arrays.matmul(ZA, slab.used(M)), (slab.count, -1))
            both = arrays.conj(arrays.take(G, places, axis=1)) + arrays.take(G, mirrors, axis=1)
            return arrays.real(upper @ both.mT).mT

        return lambda M, Z: joined(xp, [part(slab, M, Z) for slab in self._slabs])

    def diagonal(self, values: Array) -> Formula:
        """2⟨AᵢZ, (AᵢM)'⟩, which reads M and Z only in the slab's rows and columns."""
        xp, spread = self._layout.arrays.xp, self._layout.arrays.scatter(self._chosen, self._layout.width)

        def part(slab: Slab, M: Array, Z: Array) -> Array:
            AM, AZ = slab.times(values, *(slab.used(slab.used(X), axis=1) for X in (M, Z)))
            return self._layout.arrays.real(xp.sum(AZ * AM.mT, axis=(1, 2)))

        return lambda M, Z: spread(2 * joined(xp, [part(slab, M, Z) for slab in self._slabs]))
