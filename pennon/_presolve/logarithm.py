"""Exponential cones as a few second-order cones each (Fawzi, Saunderson and Parrilo, 2019).

The cone is x ≤ y log(z/y). With r = (z/y)^(1/2ᵏ), the logarithm is 2ᵏ∫ (r - 1)/(t(r - 1) + 1) dt over [0, 1],
and Gauss's rule gives that integral to rounding while z/y is near a centre. Each root and node is a cone.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from pennon._presolve.reduction import Reduction
from pennon._problem.data import ProblemData
from pennon._problem.exponential import NO_EXPONENTIAL
from pennon._problem.multipliers import Multipliers
from pennon._problem.progress import Solution
from pennon._problem.second_order import ConeVectors, SecondOrderCones

# With these the error is below 1e-9 while z/y is within a factor of 100 of the centre, and 1e-6 within 3,000.
ROOTS, NODES = 4, 4
# A centre is moved if the error there may be this share of a tolerance. It cannot follow z or y down to zero.
NOTICEABLE, FURTHEST = 0.3, 30.0
# The first approximation is rough at worst, and the second exact. The others are for extremes.
CENTRINGS = 4

_POINTS, _WEIGHTS = (part / 2 for part in np.polynomial.legendre.leggauss(NODES))
_POINTS = _POINTS + 0.5


class Logarithms(Reduction):
    """`reduced` has no exponential cones. Its new unknowns, inequalities and cones follow the old ones."""

    def __init__(self, data: ProblemData, centres: np.ndarray | None = None, number: int = 1) -> None:
        count, triples = len(data.exponential), data.exponential
        self._data, self._centres = data, np.zeros(count) if centres is None else centres
        self._number = number

        # (x - cy, y, z/eᶜ) is in the cone just if (x, y, z) is.
        shift, scale = np.zeros((count, 3)), np.ones((count, 3))
        shift[:, 0], scale[:, 2] = -self._centres, np.exp(-self._centres)
        centred = sp.diags_array([scale.ravel(), shift.ravel()[:-1]], offsets=[0, 1])
        templates, each, added = _templates(), sp.eye_array(count), count * (ROOTS + NODES)
        self._of_triples = [sp.csr_array(sp.kron(each, T[:, :3], "csr") @ centred) for T in templates]
        (B, side), (G, h) = (
            (sp.hstack([own @ triples.G, sp.kron(each, T[:, 3:], "csr")], "csr"), own @ triples.h)
            for own, T in zip(self._of_triples, templates, strict=True)
        )
        wide, pieces = data.widened(added), SecondOrderCones(G, h, np.full(added, 3), np.ones(added, bool))
        self.reduced = replace(
            wide,
            B=sp.vstack([wide.B, B], "csr"),
            row_lower=np.append(data.row_lower, -side),
            row_upper=np.append(data.row_upper, np.full(count, np.inf)),
            cones=SecondOrderCones.join([replace(data.cones, G=data.cones.matrix(wide.n)), pieces]),
            exponential=NO_EXPONENTIAL,
        )

    def forward(self, solution: Solution) -> Solution:
        return Solution()

    def back(self, solution: Solution) -> Solution:
        x, W = solution.x, solution.multipliers
        return replace(
            solution, x=None if x is None else x[: self._data.n], multipliers=W and self._restored(W)
        )

    def _restored(self, found: Multipliers) -> Multipliers:
        """In the exact dual cones, so that the error of the rule shows in stationarity."""
        data, (rows, sums) = self._data, np.split(found.rows, [self._data.B.shape[0]])
        vectors, pieces = np.split(found.cones.values, [len(data.cones.h)])
        triples = sums[:, 0] @ self._of_triples[0] + pieces @ self._of_triples[1]
        cones, exact = ConeVectors(vectors, data.cones.offsets), _into_dual_cones(*triples.reshape(-1, 3).T)
        return Multipliers(found.bounds[: data.n], rows, found.matrices, cones, exact)

    def recentred(self, point: np.ndarray, W: Multipliers, tolerance: float) -> Logarithms | None:
        """Around an answer's own ratios, if the rule's error at any of them may have spoilt it."""
        triples, price = self._data.exponential, np.abs(W.exponential[::3])
        _, y, z = np.maximum(triples.G @ point + triples.h, np.finfo(float).tiny).reshape(-1, 3).T
        away = np.clip(np.log(z) - np.log(y) - self._centres, -FURTHEST, FURTHEST)
        steps = np.expm1(away / 2**ROOTS)[:, None]
        error = abs(2**ROOTS * steps / (_POINTS * steps + 1) @ _WEIGHTS - away)
        is_moved = error * np.maximum(price * y, np.minimum(y, z)) > NOTICEABLE * tolerance
        if self._number == CENTRINGS or not is_moved.any():
            return None
        return Logarithms(self._data, self._centres + is_moved * away, self._number + 1)


def _templates() -> tuple[np.ndarray, np.ndarray]:
    """The rows of one inequality and of the cones, in x, y, z, and y times each root and each term."""
    x, y, *rest = np.eye(3 + ROOTS + NODES)
    roots, terms = rest[: 1 + ROOTS], np.array(rest[1 + ROOTS :])
    corners = [(before, y, root) for before, root in pairwise(roots)]
    corners += [
        (roots[-1] - y - term, y - t * term, t**0.5 * term) for t, term in zip(_POINTS, terms, strict=True)
    ]
    pieces = [row for a, c, b in corners for row in (a, c, 2**0.5 * b)]  # [[a, b], [b, c]] ⪰ 0
    return (2**ROOTS * _WEIGHTS @ terms - x)[None], np.array(pieces)


def _into_dual_cones(u: np.ndarray, v: np.ndarray, w: np.ndarray) -> np.ndarray:
    """The dual cone is u ≤ 0 ≤ w with v ≥ u - u log(-u/w). Of v and w, the one that needs less is raised."""
    u, w = np.minimum(u, 0), np.maximum(w, 0)
    with np.errstate(all="ignore"):
        more_v = np.maximum(np.where(u < 0, u - u * np.log(-u / w), 0.0) - v, 0)
        more_w = np.maximum(np.where(u < 0, -u * np.exp(v / u - 1), np.inf) - w, 0)
    takes_v = more_v <= more_w
    return np.c_[u, v + np.where(takes_v, more_v, 0), w + np.where(takes_v, 0, more_w)].ravel()
