"""A cone may be stated on unknowns of its own, each tied to its value by an equality, as in many files."""

from __future__ import annotations

import numpy as np

from pennon._presolve.triples import are_few_and_long
from pennon._problem.data import ProblemData


def slack_pivots(data: ProblemData, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The equalities and the unknowns that occur only there and in one row of a nonsymmetric cone."""
    G, equalities = data.nonsymmetric.G, data.B[: data.n_equalities]
    is_slack = np.zeros(data.n, bool)
    is_slack[G.indices[G.indptr[:-1][np.diff(G.indptr) == 1]]] = True
    is_slack &= (counts == 2) & (np.diff(data.H.indptr) == 0)
    row = np.repeat(np.arange(equalities.shape[0]), np.diff(equalities.indptr))
    at = np.flatnonzero(is_slack[equalities.indices])
    # A sum over many cones would join the variables of all to the one that it is moved into.
    at = at[(np.bincount(row[at])[row[at]] <= 2) & ~are_few_and_long(equalities)[row[at]]]
    at = at[np.unique(row[at], return_index=True)[1]]
    return row[at], equalities.indices[at]
