"""The choice among the formulas for 2⟨MAᵢZ, Aⱼ⟩, after Fujisawa, Kojima and Nakata (1997)."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from pennon._linalg.arrays import Array
from pennon._runtime.prices import CALL, DENSE_FLOP, GATHER, MIXED_FLOP
from pennon_backends.blocks.formulas import (
    ByCrosses,
    ByEntryPairs,
    ByProducts,
    ByRows,
    BySandwiches,
    Formula,
    Kronecker,
    RankOne,
    Stacked,
    find_crosses,
)
from pennon_backends.blocks.layout import SPARSE_SPEED, BatchLayout

# Below this many flops, a formula with fewer calls beats one with fewer flops.
FEW_FLOPS = 2e7


class BlockAssembler(Protocol):
    """Given the values of a layout's entries, each method gives a function of M and Z."""

    def hessian(self, values: Array) -> Formula: ...

    def diagonal(self, values: Array) -> Formula: ...


def choose_assembler(layout: BatchLayout, fixed_values: np.ndarray | None) -> BlockAssembler:
    """`fixed_values` is None when the values change from point to point."""
    k, d = layout.width, layout.order
    if layout.count > 1 and fixed_values is not None and np.isrealobj(fixed_values):
        pairs = (np.bincount(layout.slot[layout.row <= layout.column]) ** 2).sum() / 2
        gathered = GATHER * (pairs + layout.count * d**4 / 3)
        stacked = layout.count * k * d * d * (2 * DENSE_FLOP * (k + 2 * d) + GATHER)
        # It keeps a value and two short indices for each pair, and its tables have about d⁴ numbers.
        if gathered < stacked and 2 * pairs + d**4 <= layout.room(k * k):
            return Kronecker(layout)
    if layout.count > 1 or 2 * k * d * d * (k + 2 * d) < FEW_FLOPS:
        return Stacked(layout, fixed_values is not None)
    rank_one = fixed_values is not None and RankOne.find(layout, fixed_values)
    return rank_one or Mixed(layout, is_real=fixed_values is not None and np.isrealobj(fixed_values))


class Mixed:
    """Matrix products for the variables whose Aᵢ is full, and gathers or thin products for the rest."""

    def __init__(self, layout: BatchLayout, is_real: bool) -> None:
        self._layout, self._is_real = layout, is_real
        self._nonzeros = np.bincount(layout.local, minlength=layout.width)
        d = layout.order
        is_first = np.diff(layout.local * d + layout.row, prepend=-1) > 0
        self._rows = np.bincount(layout.local[is_first], minlength=layout.width)

    def hessian(self, values: Array) -> Formula:
        heavy, products, light = self._for_hessian
        light_part = light.hessian(values) if light else None
        heavy_part = products.rows(values) if products else None

        def assemble(M: Array, Z: Array) -> Array:
            parts = [part(M[0, ...], Z[0, ...]) for part in (light_part, heavy_part) if part]
            H = parts[0] if len(parts) == 1 else self._layout.arrays.put_cross(parts[0], heavy, parts[1])
            return H[None, ...]

        return assemble

    def diagonal(self, values: Array) -> Formula:
        parts = [formula.diagonal(values) for formula in self._for_diagonal]
        return lambda M, Z: sum(part(M[0, ...], Z[0, ...]) for part in parts)[None, ...]  # type: ignore[index]

    @cached_property
    def _for_hessian(self) -> tuple[np.ndarray, ByProducts | None, ByRows | ByCrosses | BySandwiches | None]:
        at, d, crosses = self._layout, self._layout.order, find_crosses(self._layout)
        rows, by_rows = self._cheapest_split(self._rows + self._nonzeros / d, self._by_rows)
        crossed, by_crosses = self._cheapest_split(crosses.counts, partial(self._by_crosses, crosses.counts))
        if self._is_real and BySandwiches.seconds(at, self._rows.sum()) < min(by_rows, by_crosses):
            return np.zeros(0, np.int64), None, BySandwiches(at)
        light = rows if by_rows <= by_crosses else crossed
        heavy = np.setdiff1d(np.arange(at.width), light, assume_unique=True)
        products = ByProducts(at, heavy) if len(heavy) else None
        if not len(light):
            return heavy, products, None
        return heavy, products, ByRows(at, light) if light is rows else ByCrosses(at, light, crosses)

    def _cheapest_split(
        self, weights: np.ndarray, cost: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, float]:
        """The light variables that are best kept from the products, and the whole cost then.

        Given an order of the variables, `cost` is that of the first 1, 2, ... by the other formula.
        """
        at, d, order = self._layout, self._layout.order, np.argsort(weights, kind="stable")
        each = self._product(d) + 2 * DENSE_FLOP * self._slab_order * d * d + 2 * GATHER * d * d
        each += MIXED_FLOP * len(at.row) + 4 * GATHER * at.width
        by_products = np.r_[np.cumsum(each[order][::-1])[::-1], 0.0]
        total = np.r_[0.0, cost(order)] + by_products
        return np.sort(order[: np.argmin(total)]), float(total.min())

    def _by_rows(self, order: np.ndarray) -> np.ndarray:
        at, d = self._layout, self._layout.order
        terms, nonzeros = (
            np.cumsum(count[order], dtype=np.float64) for count in (self._rows, self._nonzeros)
        )
        passes = 3 + terms / ByRows.band_width(at) / 2
        return GATHER * terms * (terms + 2 * d) + MIXED_FLOP * passes * nonzeros * d

    def _by_crosses(self, counts: np.ndarray, order: np.ndarray) -> np.ndarray:
        d, terms, entries = self._layout.order, counts[order].astype(np.float64), self._nonzeros[order] / 2
        products = d * d * (8 * DENSE_FLOP * terms + MIXED_FLOP) + d * GATHER * (8 * terms + 2 * entries / 3)
        terms, entries = np.cumsum(terms), np.cumsum(entries)  # of the variables that each one meets
        sparse = 2 * MIXED_FLOP * entries + GATHER * np.minimum(entries, d * d)
        inner_products = np.minimum(sparse, terms * (4 * DENSE_FLOP * d + GATHER))
        return np.cumsum(products + inner_products + 2 * GATHER * np.arange(len(order)))

    @cached_property
    def _for_diagonal(self) -> list[ByProducts | ByEntryPairs]:
        at, order, pairs = self._layout, self._slab_order, self._nonzeros.astype(np.float64) ** 2
        by_products = 2 * self._product(order) + GATHER * order * (2 * order + at.order)
        is_heavy = 4 * GATHER * pairs > by_products + 2 * CALL / ByProducts.slab_count(at)
        is_heavy |= pairs > max(at.chunk, at.order**2)  # the pairs of one Aᵢ are formed at once
        groups = ((ByProducts, np.flatnonzero(is_heavy)), (ByEntryPairs, np.flatnonzero(~is_heavy)))
        return [formula(self._layout, chosen) for formula, chosen in groups if len(chosen)]

    @cached_property
    def _slab_order(self) -> np.ndarray:
        """For each Aᵢ, about how many rows are in use in a slab of its like."""
        return np.minimum(self._rows * float(ByProducts.slab_count(self._layout)), self._layout.order)

    def _product(self, columns: np.ndarray | int) -> np.ndarray:
        """The cost of each Aᵢ times so many columns, as a sparse or as a dense product."""
        return 2 * DENSE_FLOP * columns * np.minimum(self._nonzeros / SPARSE_SPEED, self._slab_order**2)
