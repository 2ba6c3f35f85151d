"""The Hessian G'KG of second-order cones, where K = 2(ZM' + MZ') - γJ in each cone.

With a = G'Z and b = G'M, a cone adds 2(ab' + ba') - γG'JG. It couples all of its variables.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pennon._cones.coupling import PRODUCTS_PER_ENTRY, Couplings, Slots
from pennon._cones.jordan import Algebra
from pennon._linalg.arrays import Array
from pennon._linalg.sparse import Sparse

# A matrix product does so many multiplications in the time of one in a sparse product.
SPARSE_SLOWNESS = 30
# A cone whose sparse G'JG takes more multiplications than this is worth a call of its own.
LARGE_WORK = 1e5
# A table of the cones' G'JG may have so many times the entries of the dense G that it replaces.
TABLE_COPIES = 3


class Columns(NamedTuple):
    """What the columns of the shared variables are formed from."""

    JG: Array  # those columns of JG
    gram: Callable[[Array], Array]  # from γ to their G'γJG, of which the lower triangle is right
    scatter: Callable[[Array], Array]  # from the slots to a table of cones and shared variables
    own_G: Callable[[Array], Sparse]  # from γ to the other columns of γG, as rows
    own_slots: Sparse  # the pattern of the other variables' cones,
    own_order: Array  # and the slot of each of its entries


class JordanCouplings(Couplings):
    def __init__(self, algebra: Algebra, G: sp.csr_array, slots: Slots) -> None:
        super().__init__(algebra.arrays, G, slots)
        self._algebra = algebra

    def values(self, gamma: Array, Z: Array, M: Array) -> Array:
        take, (one, other, cone, grams) = self._arrays.take, self._pair_arrays
        a, b = self._slots.images(2 * Z), self._slots.images(M)
        values = take(a, one) * take(b, other) + take(b, one) * take(a, other) - take(gamma, cone) * grams
        if not len(self._shared):
            return values
        columns, xp, matmul = self._columns, self._arrays.xp, self._arrays.matmul
        A, B = (xp.reshape(columns.scatter(image), (self._algebra.count, -1)) for image in (a, b))
        AB = matmul(A.mT, B)
        own_a, own_b = (columns.own_slots.with_values(take(image, columns.own_order)) for image in (a, b))
        parts = AB + AB.mT - columns.gram(gamma), own_a @ B + own_b @ A - columns.own_G(gamma) @ columns.JG
        return xp.concat([values, *(xp.reshape(part, (-1,)) for part in parts)])

    def diagonal(self, gamma: Array, Z: Array, M: Array) -> Array:
        (cone, grams, spread), images = self._diagonal_arrays, self._slots.images
        return spread(4 * images(Z) * images(M) - self._arrays.take(gamma, cone) * grams)

    def factors(self) -> Callable[..., list[tuple[sp.csr_array, sp.csr_array]]]:
        return partial(_factors, self._G, self._algebra.J, self._algebra.owner)

    @cached_property
    def _pair_arrays(self) -> list[Array]:
        one, other = self._pairs
        G, cone = sp.csr_array(self._slots.G[:, self._paired]), self._slots.cone
        at, grams = _lower_grams(self._algebra, G, cone[self._paired]), np.zeros(len(one))
        first = np.searchsorted(cone[self._paired], cone[self._paired])
        grams[np.searchsorted(one, self._paired)[at.row] + at.col - first[at.row]] = at.data
        return [self._arrays.asarray(part) for part in (one, other, cone[one], grams)]

    @cached_property
    def _columns(self) -> Columns:
        arrays, slots, count, shared = self._arrays, self._slots, self._algebra.count, self._shared
        JG = arrays.asarray((self._algebra.J @ self._G[:, shared]).toarray())
        places = slots.cone * len(shared) + np.searchsorted(shared, slots.variable)
        places[self._paired] = count * len(shared)
        own = np.searchsorted(self._own, slots.variable[self._paired]), slots.cone[self._paired]
        numbered = sp.csr_array((self._paired.astype(np.float64), own), shape=(len(self._own), count))
        own_G = sp.csr_array(self._G[:, self._own].T)
        pattern, values = Sparse(arrays, own_G), arrays.asarray(own_G.data)
        owner = arrays.asarray(self._algebra.owner[own_G.indices])
        return Columns(
            JG=JG,
            gram=self._shared_gram(JG),
            scatter=arrays.scatter(places, count * len(shared)),
            own_G=lambda gamma: pattern.with_values(values * arrays.take(gamma, owner)),
            own_slots=Sparse(arrays, numbered),
            own_order=arrays.asarray(numbered.data.astype(np.int64)),
        )

    def _shared_gram(self, JG: Array) -> Callable[[Array], Array]:
        """A table of each cone's G'JG spares the matrix product, if the cones are few or their rows short."""
        arrays, algebra, slots, size = self._arrays, self._algebra, self._slots, len(self._shared)
        chosen = np.delete(np.arange(len(slots.cone)), self._paired)
        G, cone = sp.csr_array(slots.G[:, chosen]), slots.cone[chosen]
        by_rows = np.bincount(algebra.owner, np.diff(G.indptr).astype(float) ** 2)
        entries = np.minimum(by_rows, np.bincount(cone, minlength=algebra.count) ** 2.0).sum() / 2
        if entries > G.shape[0] * size * min(size / PRODUCTS_PER_ENTRY, TABLE_COPIES):
            dense = arrays.asarray(self._G[:, self._shared].toarray())
            return lambda gamma: arrays.matmul(dense.mT, algebra.spread(gamma)[:, None] * JG)
        at, place = _lower_grams(algebra, G, cone), np.searchsorted(self._shared, slots.variable[chosen])
        places = place[at.row] * size + place[at.col], cone[at.row]
        table = Sparse(arrays, sp.csc_array((at.data, places), shape=(size * size, algebra.count)))
        return lambda gamma: arrays.xp.reshape(table @ gamma, (size, size))

    @cached_property
    def _diagonal_arrays(self) -> tuple:
        slots, asarray = self._slots, self._arrays.asarray
        grams = (slots.G * (self._algebra.J @ slots.G)).sum(axis=0)
        return asarray(slots.cone), asarray(grams), self._arrays.scatter(slots.variable, self._G.shape[1])


def _factors(
    G: sp.csr_array, J: sp.csr_array, owner: np.ndarray, gamma: np.ndarray, Z: np.ndarray, M: np.ndarray
) -> list[tuple[sp.csr_array, sp.csr_array]]:
    a, b = (sp.csr_array((X, (owner, np.arange(len(X))))) @ G for X in (2 * Z, M))
    return [(a, b), (b, a), (G, sp.csr_array(sp.diags_array(-gamma[owner]) @ J @ G))]


def _lower_grams(algebra: Algebra, G: sp.csr_array, cone: np.ndarray) -> sp.coo_array:
    """The lower triangle of G'JG, which is block diagonal: G has a column for each slot of `cone`."""
    rows, columns = (np.searchsorted(of, np.arange(algebra.count + 1)) for of in (algebra.owner, cone))
    work = np.bincount(algebra.owner, np.diff(G.indptr).astype(float) ** 2)
    is_dense = (work > LARGE_WORK) & (SPARSE_SLOWNESS * work > np.diff(rows) * np.diff(columns) ** 2.0)
    JG, is_sparse = algebra.J @ G, ~is_dense[algebra.owner]
    at = (sp.csr_array(G[is_sparse].T) @ JG[is_sparse]).tocoo(copy=False)
    is_lower = at.row >= at.col
    parts = [(at.data[is_lower], at.row[is_lower], at.col[is_lower])]
    for k in np.flatnonzero(is_dense):
        own = slice(*rows[k : k + 2]), slice(*columns[k : k + 2])
        gram = G[own].toarray().T @ JG[own].toarray()
        row, column = np.tril_indices(len(gram))
        parts.append((gram[row, column], columns[k] + row, columns[k] + column))
    values, *places = map(np.concatenate, zip(*parts, strict=True))
    return sp.coo_array((values, tuple(places)), shape=(len(cone), len(cone)))
