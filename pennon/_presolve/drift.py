"""Whether scales that were chosen for one problem still suit another."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pennon._linalg.sameness import is_same
from pennon._problem.data import NO_VARIABLE, ProblemData

# The stopping tests allow a factor of 10 in scaled units. With less drift than this they keep their meaning.
DRIFT = 4.0


class Sizes:
    """Those of a scaled problem, which are what its scales were chosen by."""

    def __init__(self, data: ProblemData) -> None:
        self._data, self._is_constant = data, data.entries.variable == NO_VARIABLE

    def are_near(self, other: Sizes) -> bool:
        return _are_near(self._of_vectors, other._of_vectors) and (
            is_same(self._matrices(), other._matrices()) or _are_near(self._of_matrices, other._of_matrices)
        )

    def _matrices(self) -> tuple:
        data = self._data
        return (
            data.H,
            data.B,
            data.cones.G,
            data.nonsymmetric.G,
            data.nonsymmetric.weights,
            data.entries.where(~self._is_constant),
        )

    @cached_property
    def _of_vectors(self) -> np.ndarray:
        """Single costs and constants may pass through zero, so each kind counts as a whole."""
        data, h = self._data, self._data.row_lower
        is_limit = (h < 0) & (data.row_upper > h)
        kinds = (
            data.c,
            data.H.data,
            h[~is_limit],
            data.entries.value[self._is_constant],
            data.cones.h,
            data.nonsymmetric.h,
        )
        # The largest limit may stand for infinity, so the median counts too.
        limits = np.sort(-h[is_limit]) if is_limit.any() else np.zeros(1)
        return np.array([*(abs(kind).max(initial=0) for kind in kinds), limits[len(limits) // 2], limits[-1]])

    @cached_property
    def _of_matrices(self) -> np.ndarray:
        """The largest coefficient of each variable, and of each row of a constraint."""
        data, at = self._data, self._data.entries.where(~self._is_constant)
        of_variables, of_lines = np.zeros(data.n + 1), np.zeros(data.offsets[-1])
        for variable, line in ((at.variable, at.row), (at.second, at.column)):
            np.maximum.at(of_variables, variable, abs(at.value))  # the last place takes NO_VARIABLE
            np.maximum.at(of_lines, data.offsets[at.block] + line, abs(at.value))
        of_rows = []
        for matrix in (data.H, data.B, data.cones.G, data.nonsymmetric.G):
            np.maximum.at(of_variables, matrix.indices, abs(matrix.data))
            of_rows.append(np.zeros(matrix.shape[0]))
            row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
            np.maximum.at(of_rows[-1], row, abs(matrix.data))
        return np.concatenate([of_variables[:-1], of_lines, *of_rows])


def _are_near(one: np.ndarray, other: np.ndarray) -> bool:
    return bool((np.maximum(one, other) / DRIFT <= np.minimum(one, other)).all())
