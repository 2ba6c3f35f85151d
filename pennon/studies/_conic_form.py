"""A convex problem as SCS and Clarabel take it: minimise c'x + x'Px/2 with b - Ax in a product of cones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import pennon
from pennon._problem.problem import data_of, with_vectors
from pennon.studies._extraction import model_of
from pennon.studies._model import Instance


class ConicForm(NamedTuple):
    """The cones are in the order of their rows."""

    P: sp.csc_matrix  # the upper triangle
    c: np.ndarray
    A: sp.csc_matrix
    b: np.ndarray
    zero: int
    nonnegative: int
    second_order: list[int]
    semidefinite: list[int]


def conic_form(problem: pennon.Problem, is_by_columns: bool) -> ConicForm:
    """Equalities stay equalities: as pairs of inequalities they would leave a peer no interior."""
    data, n = data_of(problem), problem.n_variables
    sides = np.array([np.r_[data.lower, data.row_lower], np.r_[data.upper, data.row_upper]])
    is_equality = sides[0] == sides[1]
    equalities = sp.vstack([sp.eye_array(n), data.B], format="csr")[is_equality]
    others = np.where(is_equality, [[-np.inf], [np.inf]], sides)
    model = model_of(with_vectors(problem, bounds=others[:, :n], sides=others[:, n:]))
    bA, sizes = _packed(model, is_by_columns), model.sizes
    return ConicForm(
        P=sp.csc_matrix((n, n) if model.H is None else sp.triu(model.H)),
        c=model.c,
        A=sp.csc_matrix(sp.vstack([equalities, bA[:, 1:]])),
        b=np.r_[sides[0, is_equality], bA[:, 0].toarray().ravel()],
        zero=equalities.shape[0],
        nonnegative=int(-sizes[sizes < 0].sum() - model.cone_sizes.sum()),
        second_order=model.cone_sizes.tolist(),
        semidefinite=sizes[sizes > 0].tolist(),
    )


def _packed(model: Instance, is_by_columns: bool) -> sp.csc_matrix:
    """[b, A]. The diagonal blocks come first, and then the upper triangles, scaled to keep inner products."""
    e, sizes = model.entries, model.sizes
    lengths = np.where(sizes < 0, -sizes, sizes * (sizes + 1) // 2)
    order = np.argsort(sizes > 0, kind="stable")
    starts = (np.cumsum(lengths[order]) - lengths[order])[np.argsort(order)]
    if is_by_columns:
        within = e.column * (e.column + 1) // 2 + e.row
    else:
        within = e.row * sizes[e.block] - e.row * (e.row + 1) // 2 + e.column
    values = -e.value * np.where(e.row == e.column, 1, np.sqrt(2))
    places = (starts[e.block] + np.where(sizes[e.block] < 0, e.row, within), e.variable + 1)
    return sp.csc_matrix((values, places), shape=(lengths.sum(), 1 + len(model.c)))
