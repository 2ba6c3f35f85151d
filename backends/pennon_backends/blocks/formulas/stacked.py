"""The formula for a batch of small inequalities."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property, partial

import numpy as np

from pennon._linalg.arrays import Array
from pennon._linalg.sparse import narrow
from pennon_backends.blocks.formulas.parts import Formula, joined
from pennon_backends.blocks.layout import BatchLayout, DenseTemplate, Template, by_inequalities

# A sparse product wins up to a high density, since the dense matrices would be too large to keep.
SPARSE_UP_TO = 0.35

Filled = tuple[slice, Callable[[Array], Array], Array]


class Stacked:
    """MAᵢZ by matrix products, for all variables of many inequalities at once.

    Rows p of all Aᵢ of an inequality lie side by side, so that both products take them all without a copy.
    """

    def __init__(self, layout: BatchLayout, is_fixed: bool = False) -> None:
        self._layout, self._is_fixed = layout, is_fixed

    def hessian(self, values: Array) -> Formula:
        return self._formula(values, lambda G, A: G @ A)

    def hessian_sum(self, values: Array, shared: np.ndarray) -> Formula:
        """The sum of the element matrices, whose variables have the numbers `shared` in it."""
        arrays, elements, u = self._layout.arrays, self.hessian(values), int(shared.max()) + 1
        if (shared == np.arange(shared.shape[1])).all():
            return lambda M, Z: arrays.xp.sum(elements(M, Z), axis=0)
        add = arrays.scatter((shared[:, :, None] * u + shared[:, None, :]).ravel(), u * u)
        return lambda M, Z: arrays.xp.reshape(add(arrays.xp.reshape(elements(M, Z), (-1,))), (u, u))

    def diagonal(self, values: Array) -> Formula:
        return self._formula(values, lambda G, A: self._layout.arrays.xp.sum(G * A.mT, axis=-1))

    @cached_property
    def _parts(self) -> list[Part]:
        at = self._layout
        step = at.chunk // (at.width * at.order**2)
        return [Part(at, slots, entry, self._places) for slots, entry in by_inequalities(at, step)]

    @cached_property
    def _places(self) -> np.ndarray:
        """Whether any Aᵢ has an entry in each place."""
        at = self._layout
        return np.bincount(at.row * at.order + at.column, minlength=at.order**2) > 0

    def _formula(self, values: Array, contract: Formula) -> Formula:
        at, xp, k, d = self._layout, self._layout.arrays.xp, self._layout.width, self._layout.order
        row, column = np.divmod(np.flatnonzero(self._places), d)
        mirrors = at.arrays.asarray(((column * k + np.arange(k)[:, None]) * d + row).ravel())

        def elements(times: Callable[[Array], Array], A: Array, M: Array, Z: Array) -> Array:
            G = xp.reshape(M @ xp.reshape(times(Z), (-1, d, k * d)), (-1, d * k * d))
            return at.arrays.real(contract(xp.reshape(at.arrays.take(G, mirrors, 1), (-1, k, len(row))), A))

        def assemble(filled: Iterable[Filled], M: Array, Z: Array) -> Array:
            return joined(xp, [elements(times, A, M[s, ...], Z[s, ...]) for s, times, A in filled])

        parts = self._parts
        if sum(part.size for part in parts) > at.room(k * k):
            return lambda M, Z: assemble((part.filled(values) for part in parts), M, Z)
        if not self._is_fixed:
            return partial(assemble, [part.filled(values) for part in parts])
        del self._parts  # their indices are as large as the matrices, and no other values will come
        return partial(assemble, [parts.pop(0).filled(values) for _ in range(len(parts))])


class Part:
    """The Aᵢ of some inequalities. `size` counts the numbers in both of their forms."""

    def __init__(self, at: BatchLayout, slots: slice, entry: np.ndarray, is_used: np.ndarray) -> None:
        self._layout, self.slots, count, k, d = at, slots, slots.stop - slots.start, at.width, at.order
        slot, local, row, column = (index[entry] for index in (at.slot, at.local, at.row, at.column))
        slot, entry, places = slot - slots.start, narrow(entry, len(at.row)), int(is_used.sum())
        place = slot * places + (np.cumsum(is_used) - 1)[row * d + column]
        self._by_place = DenseTemplate(at.arrays, entry, place * k + local, (count, places, k))
        row, dense = (slot * d + row) * k + local, count * k * d * d
        self._by_row: Template | DenseTemplate
        if len(entry) < SPARSE_UP_TO * dense and at.arrays.xp is np:
            self._by_row = Template(at.arrays, entry, row, slot * d + column, (count * d * k, count * d))
        else:
            self._by_row = DenseTemplate(at.arrays, entry, row * d + column, (count, d * k, d))
        self.size = count * places * k + (len(entry) if isinstance(self._by_row, Template) else dense)

    def filled(self, values: Array) -> Filled:
        """Its inequalities, the map from Z to the rows of all AᵢZ, and each 2Aᵢ as a column."""
        A, at, doubled = self._by_row.fill(values), self._layout, 2 * self._by_place.fill(values)
        if isinstance(self._by_row, Template):
            return self.slots, lambda Z: A @ at.arrays.xp.reshape(Z, (-1, at.order)), doubled
        return self.slots, lambda Z: A @ Z, doubled
