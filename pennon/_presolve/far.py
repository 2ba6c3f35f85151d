"""Inequalities that likely stand for infinity. In the dual form each is a cost that drowns the others."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pennon._presolve.reduction import SameVariables
from pennon._problem.data import NO_VARIABLE, ProblemData
from pennon._problem.multipliers import Multipliers
from pennon._problem.packing import Packing

# Such a side is this many times further out than x is forced to go.
FAR = 1e5


def are_far(data: ProblemData) -> np.ndarray:
    """For each of the merged rows."""
    of_rows, at = _reach(data.row_lower, abs(data.B).sum(axis=1)), data.entries
    is_loose = (data.row_lower < 0) & np.isinf(data.row_upper)
    if not (is_far := is_loose & (of_rows > FAR * of_rows[~is_loose].max(initial=1.0))).any():
        return is_far
    slot, is_constant = Packing(data.sizes).used(at)[1], at.variable == NO_VARIABLE
    of_matrices = _reach(*(np.bincount(slot, abs(at.value) * own) for own in (is_constant, ~is_constant)))
    of_cones = (_reach(cones.h, abs(cones.G).sum(axis=1)) for cones in (data.cones, data.nonsymmetric))
    forced = np.concatenate([of_matrices, *of_cones]).max(initial=0)
    return is_far & (of_rows > FAR * forced)


class WithoutRows(SameVariables):
    """A relaxation, so its answer stands only if it keeps these rows anyway."""

    def __init__(self, data: ProblemData, is_left_out: np.ndarray) -> None:
        self.count, self._is_kept = int(is_left_out.sum()), (kept := ~is_left_out)
        self.reduced = replace(
            data, B=data.B[kept], row_lower=data.row_lower[kept], row_upper=data.row_upper[kept]
        )

    def _forward(self, given: Multipliers) -> Multipliers:
        return replace(given, rows=given.rows[self._is_kept])

    def _back(self, found: Multipliers) -> Multipliers:
        rows = np.zeros((len(self._is_kept), 2))
        rows[self._is_kept] = found.rows
        return replace(found, rows=rows)


def _reach(constants: np.ndarray, norms: np.ndarray) -> np.ndarray:
    return np.divide(abs(constants), norms, out=np.zeros(len(norms)), where=norms > 0)
