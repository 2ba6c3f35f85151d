"""The constraints' values and their weighted sum, each with the size of its terms."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pennon._linalg.arrays import arrays_like, to_numpy
from pennon._linalg.sparse import narrow
from pennon._problem.data import ProblemData
from pennon._problem.multipliers import Multipliers
from pennon.protocols import MatrixBlock


def combination(data: ProblemData, x: np.ndarray, W: Multipliers) -> tuple[np.ndarray, np.ndarray]:
    """𝒜*(W) at x, and ⟨A(x), W⟩ for each side, each matrix inequality and each cone."""
    at, arrays = data.entries, arrays_like(data.like)
    weights = W.matrices.at(*_places(data)) * _counted(data)
    image = W.signed_bounds(None) + data.B.T @ W.signed_rows(None)
    image = image + W.cones.values @ data.cones.matrix(data.n) + _by_variable(data, weights, x)
    of_matrices = np.bincount(at.block, weights * at.monomials(x), len(data.sizes)).astype(float)
    for k, block in data.custom:
        (own,) = W.matrices.stacks([_members(data, k, block)])
        image = image + to_numpy(block.linearize(arrays.asarray(x)).adjoint(arrays.asarray(own)))
        of_matrices[k : k + block.count] = (own * to_numpy(block.value(arrays.asarray(x)))).sum(axis=(1, 2))
    sides, of_cones = np.r_[W.bounds, W.rows], data.cones.sums(data.cones.value(x) * W.cones.values)
    return image, np.r_[row_slacks(data, x)[0][sides != 0] * sides[sides != 0], of_matrices, of_cones]


def combination_sizes(data: ProblemData, x: np.ndarray, W: Multipliers) -> np.ndarray:
    """The terms in each entry of 𝒜*(W). An entry of a matrix counts with the diagonal that bounds it."""
    (row, column), arrays, cones = _places(data), arrays_like(data.like), data.cones
    root, lengths = abs(W.matrices.diagonal()) ** 0.5, cones.sums(W.cones.values**2) ** 0.5
    sizes = (
        W.bounds.sum(axis=1)
        + W.rows.sum(axis=1) @ abs(data.B)
        + lengths[cones.owner] @ abs(cones.matrix(data.n))
    )
    for k, block in data.custom:  # it hides its entries, so the sum of their norms must do
        (own,) = map(arrays.asarray, W.matrices.stacks([_members(data, k, block)]))
        norms = abs(to_numpy(block.linearize(arrays.asarray(x)).hessian_diagonal(own, own)) / 2) ** 0.5
        sizes = sizes + np.bincount(block.variables.ravel(), norms.ravel(), data.n)
    return sizes + _by_variable(data, abs(_counted(data)) * root[row] * root[column], abs(x))


def row_slacks(data: ProblemData, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For both sides of each bound and row: the slack, and the size of its terms."""
    values, terms = np.r_[x, data.B @ x], np.r_[abs(x), abs(data.B) @ abs(x)]
    sides = np.c_[np.r_[data.lower, data.row_lower], np.r_[data.upper, data.row_upper]]
    return (values[:, None] - sides) * [1, -1], terms[:, None] + np.where(np.isfinite(sides), abs(sides), 0)


def slack_matrix(data: ProblemData, x: np.ndarray) -> sp.csc_array:
    """A(x) for all matrix inequalities, along one diagonal."""
    A = matrix_of(data, data.entries.value * data.entries.monomials(x))
    for k, block in data.custom:
        rows, stack = _members(data, k, block), to_numpy(block.value(arrays_like(data.like).asarray(x)))
        member, i, j = np.nonzero(stack)
        A = A + sp.csc_array((stack[member, i, j], (rows[member, i], rows[member, j])), shape=A.shape)
    return A


def matrix_of(data: ProblemData, values: np.ndarray) -> sp.csc_array:
    """The symmetric matrix with these values in the places of the entries."""
    at, order = data.entries, data.offsets[-1]
    halves = values / np.where(at.row == at.column, 2, 1)
    half = sp.csc_array((halves, _places(data)), shape=(order, order))
    return sp.csc_array(half + half.T)


def diagonal_sizes(data: ProblemData, values: np.ndarray) -> np.ndarray:
    """The size of the terms on that matrix's diagonal."""
    at = data.entries
    return np.bincount(data.offsets[at.block] + at.row, abs(values) * (at.row == at.column), data.offsets[-1])


def relative(A: sp.csc_array, sizes: np.ndarray) -> sp.csc_array:
    """DAD, where D takes the sizes of the diagonal to 1."""
    D = sp.diags_array(sizes**-0.5)
    return sp.csc_array(D @ A @ D)


def _places(data: ProblemData) -> tuple[np.ndarray, np.ndarray]:
    """The entries' rows and columns along one diagonal."""
    at, order = data.entries, data.offsets[-1]
    first = narrow(data.offsets, order)[at.block]
    return first + narrow(at.row, order), first + narrow(at.column, order)


def _counted(data: ProblemData) -> np.ndarray:
    """The entries, twice where they stand for two."""
    return data.entries.value * np.where(data.entries.row == data.entries.column, 1, 2)


def _by_variable(data: ProblemData, weights: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The gradient of the weighted sum of the entries' monomials."""
    at, factors = data.entries, np.r_[x, 1.0]
    of_first = np.bincount(at.variable + 1, weights * factors[at.second], data.n + 1)
    return (of_first + np.bincount(at.second + 1, weights * factors[at.variable], data.n + 1))[1:]


def _members(data: ProblemData, first: int, block: MatrixBlock) -> np.ndarray:
    return data.offsets[first : first + block.count, None] + np.arange(block.order)
