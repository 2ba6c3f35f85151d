"""The multipliers of bounds on x, which are the slacks of inequalities on W."""

from __future__ import annotations

import numpy as np

from pennon._linalg.arrays import Array
from pennon._method.factored.pencil import Pencil


class Bounds:
    """The rows ax + b ≥ 0 of order 1, each in one variable that is not held.

    L is minimised over their multipliers exactly. As squares in R, those would have a saddle at zero.
    """

    def __init__(self, pencil: Pencil, held: np.ndarray) -> None:
        n, row, variable = len(pencil.c), pencil.row, pencil.variable
        is_single = np.bincount(row[variable < n], minlength=pencil.order) == 1
        is_single &= np.repeat(pencil.sizes == 1, pencil.sizes)
        own = np.flatnonzero(is_single[row] & ~np.isin(variable, np.append(held, n)) & (pencil.value != 0))
        own = own[np.unique(2 * variable[own] + (pencil.value[own] > 0), return_index=True)[1]]  # one a side
        b = np.bincount(row, pencil.value * (variable == n), pencil.order)[row[own]]
        self._arrays, self.count, asarray = pencil.arrays, len(own), pencil.arrays.asarray
        self._rows, self._variables = asarray(row[own]), asarray(variable[own])
        self._a, self._b = asarray(pencil.value[own]), asarray(b)
        self._is_other = asarray(1.0 * ~np.isin(np.arange(pencil.order), row[own]))[:, None]
        self._by_row = pencil.arrays.totals(row[own], pencil.order)
        self._by_variable = pencil.arrays.totals(variable[own], n)

    def without(self, R: Array) -> Array:
        """A new array, with zeros in their rows."""
        return R * self._is_other

    def roots(self, y: Array, penalties: Array) -> Array:
        """Of the multipliers that move y to the nearest point within its bounds, as a column of R."""
        y, penalties = (self._arrays.take(part, self._variables) for part in (y, penalties))
        excess = self._a * y + self._b
        return self._by_row(self._arrays.xp.sqrt((abs(excess) - excess) / (2 * self._a**2 * penalties)))

    def are_active(self, R: Array) -> Array:
        """For each variable, whether a bound of it has a multiplier."""
        return self._by_variable(self._arrays.xp.sum(abs(self._arrays.take(R, self._rows)), axis=1)) > 0
