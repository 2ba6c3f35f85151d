"""The relaxations that are tried, from the cheapest on."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pennon._relaxation.constraints import ConstraintBatch, Kind, in_triangle
from pennon._relaxation.polynomials import Polynomials, padded
from pennon._relaxation.region import Region
from pennon._relaxation.relaxation import GramEntries, Relaxation

# A round of the first order takes in so many products of bounds, if they are violated by this much.
ROUNDS, PRODUCTS_PER_ROUND, VIOLATION = 5, 1000, 1e-4
# Up to this many products cost too little to be worth a round without them.
FEW_PRODUCTS = 200
# With more moments, terms or rows in one matrix, a dense relaxation would take over a minute or so.
MOST_MOMENTS, MOST_TERMS, LARGEST_MATRIX = 2000, 150_000, 200
# Beyond this order, the moments are too ill-conditioned to give anything.
HIGHEST_ORDER = 4


class Hierarchy:
    """Its user sets `moments` to those of the last relaxation, or None if that was not solved."""

    def __init__(self, region: Region, is_sparse: bool = False) -> None:
        self._region, self._is_sparse = region, is_sparse
        self.moments: sp.csr_array | None = None

    def __iter__(self) -> Iterator[Relaxation]:
        region = self._region
        if len(region.factors):
            yield from self._sparse()
        if len(region.pairs) and not self._is_sparse:
            yield from self._dense()

    def _dense(self) -> Iterator[Relaxation]:
        """A variable in no product may stay linear. If it is open it must, as nothing limits its powers."""
        region, lifted = self._region, np.unique(self._region.pairs)
        most = np.union1d(lifted, region.factors[~region.is_open[region.factors]])
        has_linear_rows = any(b.width == 1 and (b.rows.degrees == 1).any() for b in region.batches)
        for order in range(1 if has_linear_rows else 2, HIGHEST_ORDER + 1):
            if relaxation := _of_order(region, most, order) or _of_order(region, lifted, order):
                yield relaxation
                if order > 1 and self.moments is None:
                    return

    def _sparse(self) -> Iterator[Relaxation]:
        """The first order, on the products that the problem has."""
        region, lifted = self._region, np.unique(self._region.pairs)
        is_implied = np.isin(region.factors, lifted) & ~region.is_open[region.factors]
        squares = region.products(region.corners(np.c_[lifted, lifted]))
        batches = [*region.batches, region.bounds(region.factors[~is_implied]), squares]
        corners = region.corners(region.pairs[region.pairs[:, 0] != region.pairs[:, 1]])
        is_taken = np.full(len(corners), len(corners) <= FEW_PRODUCTS)
        for _ in range(ROUNDS):
            chosen = [*batches, region.products(corners[is_taken])]
            gram = _sparse_gram(lifted, region.pairs, len(region.factors), sum(b.rows.count for b in chosen))
            yield Relaxation("order 1, sparse", region, chosen, gram)
            if is_taken.all():
                return
            # Without a solution, there is no telling which of them would help.
            slacks = (
                -np.ones(len(corners)) if self.moments is None else _slacks(region, self.moments, corners)
            )
            violated = np.flatnonzero(~is_taken & (slacks < -VIOLATION))
            if not len(violated) or (self.moments is None and len(violated) > PRODUCTS_PER_ROUND):
                return
            is_taken[violated[np.argsort(slacks[violated])[:PRODUCTS_PER_ROUND]]] = True


def _slacks(region: Region, moments: sp.csr_array, corners: np.ndarray) -> np.ndarray:
    """What the moments make of the products of these sides."""
    sides = region.sides
    S = sp.csr_array((sides.value, (sides.row, sides.factors[:, 0])), (sides.count, moments.shape[0]))
    return sp.csr_array(S @ (moments + sp.tril(moments, -1).T) @ S.T).sorted_indices()[*corners.T]


def _sparse_gram(lifted: np.ndarray, pairs: np.ndarray, variables: int, multipliers: int) -> GramEntries:
    """Complete, for the form in moments, only if there are then fewer moments than multipliers."""
    (j, i), size = np.searchsorted(lifted, pairs.T), len(lifted)
    _, group = connected_components(sp.coo_array((np.ones(len(i)), (i, j)), (size, size)))
    sizes, own = np.bincount(group), np.arange(size)
    if is_complete := variables + sizes @ (sizes + 1) // 2 <= multipliers:
        members = sp.csr_array((np.ones(size), (own, group)), (size, len(sizes)))
        i, j = sp.triu(members @ members.T, format="coo").coords
    i, j = np.r_[np.full(size, -1), own, i[i != j]], np.r_[own, own, j[i != j]]
    return GramEntries(np.r_[0, lifted][:, None], group, i + 1, j + 1, bool(is_complete))


def _of_order(region: Region, factors: np.ndarray, order: int) -> Relaxation | None:
    """On all monomials in these factors, with the products of the linear inequalities if those fit too."""
    n, others = len(factors), len(region.factors) - len(factors)
    if math.comb(n + 2 * order, n) + others * math.comb(n + 2 * order - 2, n) > MOST_MOMENTS:
        return None
    bounds = region.bounds(region.factors)
    rows = Polynomials.stack([b.rows for b in (bounds, *region.batches) if b.kind is Kind.NONNEGATIVE])
    has_others = rows.largest(~np.isin(rows.factors[:, 0], [0, *factors]))
    linear = rows[np.flatnonzero((rows.degrees == 1) & ~has_others)]
    choices = [region.products(region.corners(pairs)) for pairs in (region.pairs, np.c_[factors, factors])]
    if len(linear.row) ** 2 <= 2 * MOST_TERMS:
        i, j = np.triu_indices(linear.count, 1)
        choices.insert(0, ConstraintBatch(Kind.NONNEGATIVE, linear[i] * linear[j]).normalised())
    for products in choices:
        parts = [
            (batch[batch.largest(batch.rows.degrees) == degree], _weights(batch, factors, 2 * order - degree))
            for batch in (*region.batches, region.cutoff, bounds, products)
            for degree in (1, 2)
        ]
        terms = (len(b.rows.row) * len(m) ** (1 if b.kind is Kind.ZERO else 2) / 2 for b, m in parts)
        largest = max(b.order * len(m) * (b.count > 0 and b.kind is Kind.SEMIDEFINITE) for b, m in parts)
        if sum(terms) <= MOST_TERMS and (order == 1 or largest <= LARGEST_MATRIX):
            basis = monomials(factors, order)
            i, j = np.triu_indices(len(basis))
            gram = GramEntries(basis, np.zeros(len(basis) - 1, np.int64), i[1:], j[1:], is_complete=True)
            batches = [localised(batch, weights) for batch, weights in parts if batch.count]
            return Relaxation(f"order {order}, dense", region, batches, gram)
    return None


def _weights(batch: ConstraintBatch, factors: np.ndarray, spare: int) -> np.ndarray:
    """The monomials that multiply constraints which leave so many degrees to spare."""
    return monomials(factors, {Kind.ZERO: spare, Kind.SECOND_ORDER: 0}.get(batch.kind, spare // 2))


def monomials(factors: np.ndarray, degree: int) -> np.ndarray:
    """All up to a degree, with 1 first."""
    return padded(np.array(list(itertools.combinations_with_replacement([0, *factors], degree))), 1)


def localised(batch: ConstraintBatch, m: np.ndarray) -> ConstraintBatch:
    """h·m = 0 for an equality h = 0, and mm' ⊗ A ⪰ 0 for A ⪰ 0."""
    if len(m) == 1:
        return batch
    if batch.kind is Kind.ZERO:
        row, k = np.divmod(np.arange(batch.count * len(m)), len(m))
        return ConstraintBatch(Kind.ZERO, batch.rows[row] * Polynomials.monomials(m[k]))
    (a, b), (i, j) = np.divmod(np.triu_indices(batch.order * len(m)), batch.order)
    rows = batch.width * np.arange(batch.count)[:, None] + in_triangle(i, j, batch.order)
    weights = Polynomials.monomials(np.tile(np.c_[m[a], m[b]], (batch.count, 1)))
    return ConstraintBatch(Kind.SEMIDEFINITE, batch.rows[rows.ravel()] * weights, batch.order * len(m))
