"""Test a point or a proof in the conic program itself, whichever form produced it.

The program is to minimise f = c'x + x'Hx/2 with s = g + Fx in the cones. Each row of s and each entry of
r = ∇f - F'y is held against the size of its own terms, so a huge number in one excuses nothing in another.
The work is that of a few products with F, and a Cholesky factor of each matrix in its own sparsity.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import scipy.sparse as sp

from pennon._conic.membership import magnitudes, ratio, violations
from pennon._conic.program import ConicProgram, tangent
from pennon._conic.zeros import forced_zeros
from pennon._problem.wording import Place
from pennon._runtime.options import Options

# The solver's tests are on norms, and in the dual form on other rows. Single rows may be this much worse.
SLACK = 10.0
# A proof is exact for data whose entries are changed by this share: the solver's own, and the way back.
PROOF_TOLERANCE = 1e-10
# A sum that is a smaller share of its terms may owe its sign to rounding.
ROUNDING = 1e-13
# A gap that rounding blurs by more than this share of the objective is unknown, and so does not pass.
MOST_BLUR = 1e-4

Kind = Literal["feasibility", "optimality", "gap", "proof"]


@dataclass(frozen=True)
class Verdict:
    """The error that is the furthest above its limit. For a proof, `place` is what it leans on."""

    kind: Kind
    error: float
    limit: float
    place: Place  # a variable is an unknown of the program, and a linear constraint any of its rows

    @property
    def excess(self) -> float:
        return self.error / self.limit


class Judge:
    """A program with products is judged by its tangent `at` a point."""

    def __init__(self, program: ConicProgram, options: Options, at: np.ndarray) -> None:
        self._options, self._cones, n = options, program.cones, len(program.c)
        sense = -1.0 if program.maximize else 1.0
        self._c = sense * program.c
        self._H = sp.csr_array((n, n)) if program.H is None else sense * sp.csr_array(program.H)

        # Of a matrix only the rows with data are kept, since a sparse one has few.
        G = sp.csr_array(program.G)
        is_kept = G.indptr[1:] > G.indptr[:-1]
        is_kept[: self._cones.first_matrix_row] = True
        self._rows = np.flatnonzero(is_kept)
        starts = np.r_[G.indptr[self._rows], G.nnz]
        self._G = sp.csr_array((G.data, G.indices, starts), shape=(len(self._rows), G.shape[1]))
        self._size = sp.csr_array((abs(G.data), G.indices, starts), shape=self._G.shape)
        self._is_zero = forced_zeros(G, self._cones)[:n]
        self._g = self._G @ np.eye(1, G.shape[1])[0]  # not the tangent's, which say nothing of the units
        if len(program.products):
            T = tangent(program.products, at)
            self._G, self._size = self._G @ T, self._size @ abs(T)
        self._row_norms = self._size @ np.r_[0.0, np.ones(n)]
        self._starts = self._cones.starts

    def feasibility(self, x: np.ndarray) -> Verdict:
        """Beside a huge diagonal entry, a tiny error in another allows any entry between them.

        So x must stay roughly feasible when the entries that can only be zero are made so.
        """
        verdict = self._feasibility(x)
        if self._is_zero.any():
            on_face = self._feasibility(np.where(self._is_zero, 0.0, x))
            if on_face.error > max(SLACK * math.sqrt(on_face.limit), verdict.error):
                return on_face
        return verdict

    def optimality(self, x: np.ndarray, y: np.ndarray, *, is_in_cones: bool) -> Verdict:
        """Whether x is a minimum with the multiplier y, which may be known to lie in the dual cones."""
        limit, own = SLACK * self._options.stop_tolerance_2, y[self._rows]
        curved, slack = self._H @ x, self._G @ np.r_[1.0, x]
        residual = self._c + curved - (own @ self._G)[1:]
        norms = (np.ones(len(own)) @ self._size)[1:]
        sizes = abs(self._c) + abs(self._H) @ abs(x) + (abs(own) @ self._size)[1:]
        sizes += _floor(norms, _typical(own, self._c, norms))
        unit = _floor(abs(self._c).sum(), _typical(x, self._g, self._row_norms))
        objective = float(unit + abs(x @ (self._c + curved / 2)))

        products, blur = self._by_cone(own * slack) / objective, self._blur(x, own, objective)
        gap = self._worst_cone("gap", abs(products) - blur, limit)
        whole = _number(abs(products.sum() + x @ residual / objective) - min(blur.sum(), MOST_BLUR))
        verdicts = [
            self.feasibility(x),
            _worst_variable("optimality", ratio(abs(residual), sizes), limit),
            gap,
            replace(gap, error=whole, limit=SLACK * self._options.stop_tolerance_1),
        ]
        if not is_in_cones:
            verdicts.append(self._signs("optimality", y, np.r_[objective, sizes], limit))
        return max(verdicts, key=lambda verdict: verdict.excess)

    def infeasibility(self, y: np.ndarray, *, is_in_cones: bool) -> Verdict:
        """Whether F'y = 0 and g'y < 0, with y in the dual cones."""
        own = y[self._rows]
        image = own @ self._G
        leans_on = self._worst_cone("proof", -self._by_cone(self._g * own), PROOF_TOLERANCE)
        if not -image[0] > ROUNDING * (abs(self._g) @ abs(own)):
            return replace(leans_on, error=math.inf)
        sizes = np.r_[-image[0], (magnitudes(self._cones, self._rows, y, PROOF_TOLERANCE) @ self._size)[1:]]
        error = ratio(abs(image[1:]), sizes[1:]).max(initial=0.0)
        if not is_in_cones:
            error = max(error, self._signs("proof", y, sizes, PROOF_TOLERANCE).error)
        return replace(leans_on, error=_number(error))

    def unboundedness(self, d: np.ndarray) -> Verdict:
        """Whether Fd lies in the cones, and f falls without end along d."""
        leans_on = _worst_variable("proof", abs(d), PROOF_TOLERANCE)
        curved, bends = self._H @ d, abs(self._H)
        if d @ curved < -PROOF_TOLERANCE * (abs(d) @ bends @ abs(d)):
            error = 0.0
        elif -self._c @ d > ROUNDING * (abs(self._c) @ abs(d)):
            error = ratio(abs(curved), bends @ abs(d)).max()
        else:
            return replace(leans_on, error=math.inf)
        values, sizes = self._G @ np.r_[0.0, d], self._size @ np.r_[0.0, abs(d)]
        found = violations(self._cones, self._rows, values, sizes, PROOF_TOLERANCE)
        return replace(leans_on, error=_number(found.max(initial=error)))

    def _feasibility(self, x: np.ndarray) -> Verdict:
        z = np.r_[1.0, x]
        sizes = self._size @ abs(z) + _floor(self._row_norms, _typical(x, self._g, self._row_norms))
        limit = SLACK * self._options.stop_tolerance_feasibility
        found = violations(self._cones, self._rows, self._G @ z, sizes, limit)
        return self._worst_cone("feasibility", found, limit)

    def _blur(self, x: np.ndarray, own: np.ndarray, objective: float) -> np.ndarray:
        """What rounding does to each second-order cone's share of the gap.

        A square s ≥ u² arrives as ‖(1 - s, 2u)‖ ≤ 1 + s, whose rows have lost the digits of 1 if s is huge.
        """
        is_curved = (self._rows >= self._cones.scalar_rows) & (self._rows < self._cones.first_exponential_row)
        terms = is_curved * abs(own) * (self._size @ np.r_[1.0, abs(x)])
        return np.fmin(np.finfo(float).eps * self._by_cone(terms) / objective, MOST_BLUR)

    def _signs(self, kind: Kind, y: np.ndarray, column_sizes: np.ndarray, limit: float) -> Verdict:
        """How far y is from the dual cones, by what a move into them would do to the columns of (g, F)."""
        effects = self._size.copy()
        effects.data = ratio(effects.data, column_sizes[effects.indices])
        effect, sizes = effects.max(axis=1).toarray().ravel(), np.zeros(len(y))
        sizes[self._rows] = np.where(effect > 0, 1 / effect, 0.0)
        is_kept = (sizes > 0) | (y != 0)
        is_kept[: self._cones.first_matrix_row] = True
        rows, values = np.flatnonzero(is_kept), y[is_kept]
        values[: self._cones.zero] = 0
        values[self._cones.first_exponential_row : self._cones.first_matrix_row] = 0  # those are made exact
        cones = replace(self._cones, weight=2 / self._cones.weight)
        return self._worst_cone(kind, violations(cones, rows, values, sizes[rows], limit), limit)

    def _by_cone(self, terms: np.ndarray) -> np.ndarray:
        owner = np.searchsorted(self._starts, self._rows, side="right") - 1
        return np.bincount(owner, terms, len(self._starts))

    def _worst_cone(self, kind: Kind, errors: np.ndarray, limit: float) -> Verdict:
        if not len(errors):
            return Verdict(kind, 0.0, limit, Place("variable", 0))
        k = np.argmax(errors)
        return Verdict(kind, _number(errors[k]), limit, Place("linear constraint", int(self._starts[k])))


def _worst_variable(kind: Kind, errors: np.ndarray, limit: float) -> Verdict:
    return Verdict(kind, _number(errors.max()), limit, Place("variable", int(np.argmax(errors))))


def _number(error: float) -> float:
    return math.inf if math.isnan(error) else float(error)


def _typical(v: np.ndarray, sides: np.ndarray, norms: np.ndarray) -> float:
    """The size of v, or if that is larger, the size at which it would balance the usual constant."""
    has_both = (sides != 0) & (norms > 0)
    usual = np.median(abs(sides[has_both]) / norms[has_both]) if has_both.any() else 1.0
    return float(abs(v).max(initial=usual))


def _floor(norms: np.ndarray, typical: float) -> np.ndarray:
    """The size of a sum whose terms all vanish: 1, or less in a model whose units are tiny."""
    return np.where(norms > 0, np.minimum(norms * typical, 1.0), 1.0)
