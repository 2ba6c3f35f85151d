"""The subspace in which the multiplier can be sought. Its dimension sets the size of the dual form.

A Hermitian matrix arrives as [[Re, -Im], [Im, Re]], and its multiplier may be given the same pattern.
A matrix inequality that another one implies, as X >> I does the attribute PSD=True, needs no multiplier.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pennon._linalg.selection import selection
from pennon._linalg.sparse import narrowed
from pennon._problem.layout import Layout
from pennon._problem.packing import Packing

# Below this order a repeated matrix inequality adds too few unknowns to be worth a search.
SMALLEST_REPEAT = 6


def multiplier_basis(G: sp.csr_array, layout: Layout) -> sp.csr_array:
    """A matrix E with entries ±1 such that, if there is a multiplier or a proof y, one has the form Ew."""
    if not (packing := layout.packing).size:
        return selection(np.arange(G.shape[0]), G.shape[0])
    matrices, first = G[layout.parts[2]], layout.parts[2].start
    positions = np.arange(packing.size)
    block, row, column = packing.entry(positions)

    # With J = [[0, -I], [I, 0]], the pattern is S = J'SJ, and `turn` is that map on the packed entries.
    order = packing.orders[block]
    half = order // 2
    partner = packing.position(block, (row + half) % order, (column + half) % order)
    sign = np.where((row < half) == (column < half), 1.0, -1.0)
    turn = sp.csr_array((sign, (positions, partner)), shape=(packing.size, packing.size))
    is_hermitian = packing.orders % 2 == 0
    is_hermitian[block[(turn @ matrices != matrices).nonzero()[0]]] = False

    is_needed, is_lead = ~_implied(matrices, packing, is_hermitian)[block], np.ones(G.shape[0], bool)
    is_lead[layout.parts[2]] = is_needed & (~is_hermitian[block] | (positions < partner))
    leads, tied = np.flatnonzero(is_lead), np.flatnonzero(is_lead[layout.parts[2]] & is_hermitian[block])
    rows, own = np.append(leads, first + partner[tied]), np.append(leads, first + tied)
    values, columns = np.append(np.ones(len(leads)), sign[tied]), (np.cumsum(is_lead) - 1)[own]
    return narrowed(sp.csr_array((values, (rows, columns)), (G.shape[0], len(leads))))


def _implied(G: sp.csr_array, packing: Packing, is_hermitian: np.ndarray) -> np.ndarray:
    """Which matrices exceed another, or the real part of another, by a constant semidefinite matrix."""
    orders = packing.orders
    is_implied = np.zeros(len(orders), bool)
    large = np.flatnonzero(orders >= SMALLEST_REPEAT)
    if len(large) < 2:
        return is_implied
    real_parts = [(k, orders[k] // 2) for k in large if is_hermitian[k]]
    tightest: dict[tuple[bytes, ...], tuple[int, np.ndarray]] = {}
    # CVXPY lists attributes first. Going backwards leaves the multiplier with a constraint that users see.
    for k, order in real_parts + [(k, orders[k]) for k in large[::-1]]:
        row, column = np.triu_indices(order)
        rows = G[packing.position(k, row, column)]
        linear, constant = rows[:, 1:].sorted_indices(), np.zeros((order, order))
        constant[column, row] = rows[:, 0].toarray()
        key = linear.indptr.tobytes(), linear.indices.tobytes(), linear.data.tobytes()
        other, other_constant = tightest.setdefault(key, (k, constant))
        if other == k or order < orders[k]:
            continue
        excess = np.linalg.eigvalsh(constant - other_constant)
        if excess[0] >= 0:
            is_implied[k] = True
        elif excess[-1] <= 0 and orders[other] == order:
            is_implied[other] = True
            tightest[key] = k, constant
    return is_implied
