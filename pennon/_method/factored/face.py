"""Conditions a'Wa = 0, such as the balance of a graph's bisection. They confine W to a face of the cone.

No finite x attains the optimum then, and a penalty on a'Wa = ‖R'a‖² is too flat at zero. So these Aᵢ = ±aa'
leave the pencil, and R'a = 0 gets a multiplier of its own. Their xᵢ are chosen last, and just large enough.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import qr, svdvals

from pennon._linalg.arrays import Array
from pennon._method.factored.offer import Offer
from pennon._method.factored.pencil import Pencil

# Each vector costs a dense column, so only the widest ones are taken out.
MOST_VECTORS = 16
# Entries agree with aa', and vectors depend on each other, up to this relative error.
ROUNDING = 1e-13
# The penalty on R'a, beside the size of S. Each update of its multiplier gains about this factor.
STIFFNESS = 30.0


class NullSpace:
    """`pencil` lacks the entries of the `variables`. The columns of F are an orthonormal basis of their a."""

    def __init__(self, pencil: Pencil, is_wanted: bool) -> None:
        found = {
            i: a for i in (_candidates(pencil) if is_wanted else ()) if (a := _vector(pencil, i)) is not None
        }
        self.variables, self.pencil = np.array(list(found), np.int64), pencil
        self.F = self._vectors = np.zeros((pencil.order, 0))
        if not found:
            return
        is_own = np.isin(pencil.variable, self.variables)
        self.pencil, self._vectors = pencil.without(is_own), np.column_stack(list(found.values()))
        traces = np.bincount(pencil.variable, pencil.value * (pencil.row == pencil.column))
        Q, T, _ = qr(self._vectors, mode="economic", pivoting=True)
        rank = np.count_nonzero(abs(T.diagonal()) > math.sqrt(ROUNDING) * abs(T[0, 0]))
        # With x = `_unit`, their Aᵢ add up to at least FF'.
        self.F, self._unit = Q[:, :rank], np.sign(traces[self.variables]) / svdvals(T[:rank])[-1] ** 2

    @cached_property
    def basis(self) -> Array:
        """F on the pencil's device."""
        return self.pencil.arrays.asarray(self.F)

    def multiplier(self, AF: Array, size: float) -> Array:
        """Z with A + FZ' + ZF' = PAP + τFF', where P = I - FF' and τ is STIFFNESS times `size`."""
        return self.basis @ self.pencil.arrays.plus_diagonal(self.basis.mT @ AF, STIFFNESS * size) / 2 - AF

    def completed(self, found: Offer, AF: np.ndarray, negligible: float) -> Offer:
        """With its own variables, by A + (‖F'AF‖ + ‖PAF‖²/ε)FF' ⪰ PAP - εI."""
        F, R, inner = self.F, found.R, self.F.T @ AF
        coupling = float(np.linalg.norm(AF - F @ inner))
        # A smaller ε would cost more in the gap, or in rounding, than it gains in the violation.
        share = max(float(np.linalg.norm(F.T @ R) / (1 + np.linalg.norm(R))), np.finfo(float).eps ** 0.5 / 10)
        epsilon = max(negligible / 2, share * coupling)
        x, g, images = found.x.copy(), found.g.copy(), self._vectors.T @ R
        x[self.variables] = own = self._unit * (np.linalg.norm(inner) + coupling**2 / epsilon)
        g[self.variables] = np.sign(self._unit) * np.sum(images**2, axis=1)
        AR = found.AR + self._vectors @ (abs(own)[:, None] * images)
        return replace(found, x=x, g=g, AR=AR, violations=found.violations + epsilon * F.any(axis=1))


def _candidates(pencil: Pencil) -> list[int]:
    """The variables without a cost whose entries are as many as those of a square, widest first."""
    count = len(pencil.c) + 1
    widths = np.bincount(pencil.variable[pencil.row == pencil.column], minlength=count)[:-1]
    is_square = np.bincount(pencil.variable, minlength=count)[:-1] == widths**2
    own = np.flatnonzero(is_square & (widths > 1) & (pencil.c == 0))
    return own[np.argsort(-widths[own], kind="stable")[:MOST_VECTORS]].tolist()


def _vector(pencil: Pencil, variable: int) -> np.ndarray | None:
    """a, if the variable's matrix is ±aa'."""
    is_own, a = pencil.variable == variable, np.zeros(pencil.order)
    row, column, value = pencil.row[is_own], pencil.column[is_own], pencil.value[is_own]
    pivot = np.argmax(row == column)
    a[row[column == column[pivot]]] = value[column == column[pivot]] / math.sqrt(abs(value[pivot]))
    return a if np.allclose(np.sign(value[pivot]) * a[row] * a[column], value, ROUNDING, 0.0) else None
