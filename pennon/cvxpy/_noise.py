"""Rounding error in a model's rows, which must not become a constraint.

If M is Hermitian only up to rounding, as U D U' is, the imaginary part of trace(M X) is nothing but that
rounding, and so are the rows of M X M == (M X M).H. A tiny row may as well be a row in tiny units, so the
row alone cannot tell. It is noise if it is tiny beside the terms that were added up to make it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS

from pennon.cvxpy._constants import value_of

# A sum that is this much smaller than its terms is rounding: a few thousand times the precision.
NOISE = 1e-12
# Walking an expression is slow, so it is kept for rows that are this much smaller than 1 or than others.
SUSPECT = 1e-6

_ENTRYWISE = (Equality, Inequality, NonNeg, NonPos, Zero)


class Stated(NamedTuple):
    """A constraint of the user's, and the first of the rows that hold it, or its real or imaginary part."""

    constraint: Any
    start: int


def stated_rows(model: cp.Problem | None, canonical: Sequence[Any]) -> Iterator[Stated]:
    """The model's entrywise constraints, where they lie among the `canonical` ones."""
    stated = {} if model is None else {constraint.id: constraint for constraint in model.constraints}
    start, previous = 0, None
    for constraint in canonical:
        # An imaginary part comes straight after the real one, which keeps the id of the user's constraint.
        own = stated.get(constraint.id)
        source = previous if own is None and previous is not None and previous.is_complex() else own
        if isinstance(source, _ENTRYWISE) and source.size == constraint.size:
            yield Stated(source, start)
        start, previous = start + constraint.size, own


def drop_noise(G: sp.csr_array, stated: Sequence[Stated], *, is_canonical: bool) -> None:
    """In G = (g, F), zero the coefficients of each row that is noise, and its constant if that is too."""
    if not stated:
        return
    count = stated[-1].start + stated[-1].constraint.size
    row = np.repeat(np.arange(count), np.diff(G.indptr[: count + 1]))
    values, is_constant = G.data[: len(row)], G.indices[: len(row)] == 0
    constants, norms = (np.bincount(row[k], abs(values[k]), count) for k in (is_constant, ~is_constant))
    is_suspect = (norms <= SUSPECT * norms.max(initial=1.0)) & (norms + constants > 0)

    at_zero, at_one = np.zeros(count), np.zeros(count)
    with np.errstate(all="ignore"):  # an infinite side gives NaN, and so no noise
        for constraint, start in stated:
            rows = slice(start, start + constraint.size)
            if is_suspect[rows].any() and (not is_canonical or _is_whole(constraint)):
                at_zero[rows], at_one[rows] = (_flat(_terms(constraint.expr, x)) for x in (0.0, 1.0))
        is_noise = norms <= NOISE * (at_one - at_zero)
    is_void = is_noise & (constants <= NOISE * at_one)
    values[np.where(is_constant, is_void[row], is_noise[row])] = 0
    G.eliminate_zeros()


def _is_whole(constraint: Any) -> bool:
    """Whether its rows hold all its terms, which they do not where CVXPY gives an atom a variable."""
    return constraint.expr.is_affine() and CANON_METHODS.keys().isdisjoint(constraint.atoms())


def _terms(expression: Any, x: float) -> Any:
    """The value with every variable at x, if nothing were to cancel."""
    if isinstance(expression, cp.Variable):
        return np.full(expression.shape, x)
    if not expression.args or not (isinstance(expression, AffAtom) or expression.variables()):
        return abs(value_of(expression))
    sizes = [_terms(argument, x) for argument in expression.args]
    return sizes[0] if isinstance(expression, cp.imag) else abs(expression.numeric(sizes))


def _flat(values: Any) -> np.ndarray:
    return np.ravel(values.toarray() if sp.issparse(values) else values, order="F")
