"""CVXPY expressions of degree two, as coefficients of monomials in the unknowns."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions import ConeMatrixStuffing, CvxAttr2Constr

from pennon._runtime.memory import available_bytes, require
from pennon.cvxpy._products import ExpressionProduct, Pattern

# What one coefficient takes on its way into a Problem, with its indices and the copies that sorting makes.
BYTES_PER_TERM = 200


@dataclass(frozen=True)
class Expansion:
    """Matrices with one row per entry, in column-major order."""

    variables: list[sp.csr_array]  # each acts on x; a symmetric variable has fewer unknowns than entries
    expressions: sp.csr_array  # all of them end to end; it acts on 1, x and the products
    products: np.ndarray  # the pair (i, j) of each x[i] x[j]


def expand(
    variables: list[cp.Variable], outer: list[cp.Expression], products: list[ExpressionProduct]
) -> Expansion:
    """The coefficients of expressions that are affine in the variables and the products' stand-ins."""
    of_variables, of_outer, of_stand_ins, lefts, rights = _coefficients(
        variables, outer, *([getattr(p, part) for p in products] for part in ("stand_in", "left", "right"))
    )

    # The columns that are left after the stand-ins' are z = (1, x), and z[a] z[b] has the key a·size + b.
    whole = sp.vstack(of_outer, "csr")
    stand_ins = np.concatenate([np.zeros(0, int), *(matrix.indices for matrix in of_stand_ins)])
    z = np.delete(np.arange(whole.shape[1]), stand_ins)
    terms, place = [(z, np.arange(len(z)), np.ones(len(z)))], z.searchsorted
    for product, stand_in, left, right in zip(products, of_stand_ins, lefts, rights, strict=True):
        entry, a, b, value = _multiply(left, right, product.pattern)
        key = place(np.minimum(a, b)) * len(z) + place(np.maximum(a, b))
        terms.append((stand_in.indices[entry], key, value))
    column, key, value = map(np.concatenate, zip(*terms, strict=True))
    keys, monomial = np.unique(key, return_inverse=True)
    meaning = sp.csr_array((value, (column, monomial)), shape=(whole.shape[1], len(keys)))
    _reserve(whole, meaning, len(keys))
    return Expansion(
        variables=[
            sp.csr_array((own.data, place(own.indices) - 1, own.indptr), (own.shape[0], len(z) - 1))
            for own in of_variables
        ],
        expressions=whole @ meaning,
        products=np.column_stack(np.divmod(keys[len(z) :], len(z))) - 1,
    )


def _coefficients(*groups: list[cp.Expression]) -> list[list[sp.csr_array]]:
    """For each affine expression, CVXPY's matrix that acts on 1 and its vector of unknowns."""
    equations = [cp.Zero(expression) for group in groups for expression in group]
    # CVXPY's whole chain would give some affine atoms, such as cumsum, unknowns of their own.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Reading from a sparse CVXPY expression")  # by CVXPY itself
        lowered, _ = CvxAttr2Constr().apply(cp.Problem(cp.Minimize(0), equations))
    stuffed, _ = ConeMatrixStuffing().apply(lowered)
    _, _, A, b = stuffed.apply_parameters()
    whole = sp.hstack([sp.csr_array(b[:, None]), A], "csr")
    whole.eliminate_zeros()
    stops = np.cumsum([equation.size for equation in equations])
    parts = (whole[stop - equation.size : stop] for equation, stop in zip(equations, stops, strict=True))
    return [[next(parts) for _ in group] for group in groups]


def _multiply(left: sp.csr_array, right: sp.csr_array, pattern: Pattern) -> tuple[np.ndarray, ...]:
    """The terms value·z[a]·z[b] of each entry of a product, as (entry, a, b, value)."""
    in_left, in_right, in_result = pattern
    L, (batch, i, a) = _unfold(left, in_left)
    R, (_, j, b) = _unfold(right, in_right.mT)
    R = sp.csr_array(R.T)
    _reserve(L, R, R.shape[1])
    terms = sp.coo_array(L @ R)
    return in_result[batch[terms.row], i[terms.row], j[terms.col]], a[terms.row], b[terms.col], terms.data


def _unfold(factor: sp.csr_array, positions: np.ndarray) -> tuple[sp.csr_array, tuple[np.ndarray, ...]]:
    """A matrix with a column per (batch, k) and a row per (batch, i, a) that occurs, and those triples."""
    terms = sp.coo_array(factor[positions.ravel()])
    batch, i, k = np.unravel_index(terms.row, positions.shape)
    n_batches, n_rows, n_summed = positions.shape
    extents = n_batches, n_rows, factor.shape[1]
    triples, row = np.unique(np.ravel_multi_index((batch, i, terms.col), extents), return_inverse=True)
    matrix = sp.csr_array(
        (terms.data, (row, batch * n_summed + k)), shape=(len(triples), n_batches * n_summed)
    )
    return matrix, np.unravel_index(triples, extents)


def _reserve(left: sp.csr_array, right: sp.csr_array, width: int) -> None:
    """Refuse a sparse product that may not fit."""
    per_row = (left != 0) @ np.diff(right.indptr).astype(float)
    needed = BYTES_PER_TERM * np.minimum(per_row, width).sum()
    advice = "Give a factor that depends on many unknowns a variable of its own."
    require(needed, available_bytes(), "Multiplying out the model's products", advice)
