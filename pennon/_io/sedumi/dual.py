"""The dual of a SeDuMi problem: max Re b'y with c - A'y in K*, where ' also conjugates.

The inner product is Re z'x. So where x is real, the imaginary part of z = c - A'y is free.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pennon._io.sedumi.cones import SedumiCones
from pennon._linalg.selection import ranks
from pennon._problem.data import NO_VARIABLE
from pennon._problem.problem import Problem


def dual_problem(K: SedumiCones, b: np.ndarray, slack: sp.coo_array) -> Problem:
    """Its x has the real part of y, then the imaginary parts of the complex y. `slack` takes (1, y) to z."""
    problem = Problem(np.r_[b.real, b.imag[K.complex_y]], maximize=True)
    twin = np.zeros(slack.shape[1], np.int64)
    twin[1 + K.complex_y] = slack.shape[1] + np.arange(len(K.complex_y))
    has_twin = twin[slack.col] > 0
    position = np.r_[slack.row, slack.row[has_twin]].astype(np.int64)
    term = np.r_[slack.col, twin[slack.col[has_twin]]]
    value = np.r_[slack.data, 1j * slack.data[has_twin]] if has_twin.any() else slack.data

    inside = position < K.n_vectors
    shape = K.n_vectors, 1 + problem.n_variables
    _add_vectors(problem, K, sp.csr_array((value[inside], (position[inside], term[inside])), shape=shape))
    _add_matrices(problem, K, position[~inside], term[~inside], value[~inside])
    return problem


def _add_vectors(problem: Problem, K: SedumiCones, z: sp.csr_array) -> None:
    """An imaginary part of x joins the norm in which its real part is, and is free if that is in none."""
    sizes, n_scalars = np.r_[K.quadratic, K.rotated], K.free + K.nonnegative
    is_rotated = np.arange(len(sizes)) >= len(K.quadratic)
    cone = np.r_[np.full(n_scalars, -1), np.repeat(np.arange(len(sizes)), sizes)]
    in_norm = np.r_[np.zeros(n_scalars, bool), ranks(sizes) > np.repeat(is_rotated, sizes)]
    cone = np.r_[cone, np.where(in_norm, cone, -1)[K.complex_x]]
    rows = sp.vstack([z.real, z.imag[K.complex_x]], "csr")
    G, h = rows[:, 1:], rows[:, [0]].toarray()[:, 0]

    linear, conic = np.split(np.argsort(cone, kind="stable"), [(cone < 0).sum()])
    is_inequality = (linear >= K.free) & (linear < n_scalars)
    problem.add_linear(G[linear], -h[linear], np.where(is_inequality, np.inf, -h[linear]))
    if len(sizes):
        problem.add_second_order_cones(G[conic], h[conic], np.bincount(cone[conic]), is_rotated)


def _add_matrices(
    problem: Problem, K: SedumiCones, position: np.ndarray, term: np.ndarray, value: np.ndarray
) -> None:
    """Only the Hermitian part of a block acts, and of a real block only the real part."""
    block, row, column = K.matrix_entry(position)
    value = np.where(row == column, value.real, np.where(row < column, value, value.conj()) / 2)
    value = np.where(np.isin(block, K.complex_blocks), value, value.real)
    problem.add_matrix_inequalities(
        K.orders,
        block=block,
        variable=term + NO_VARIABLE,
        row=np.minimum(row, column),
        column=np.maximum(row, column),
        value=np.where(term == 0, -value, value),
    )
