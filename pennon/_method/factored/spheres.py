"""The conditions on W that are held exactly, by scaling rows of R (Boumal, Voroninski and Bandeira, 2016)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pennon._linalg.arrays import Array
from pennon._method.factored.pencil import Pencil, row_dots


class Spheres:
    """Where Aᵢ/cᵢ is diagonal and positive, ⟨Aᵢ, RR'⟩ = cᵢ keeps some rows of R on an ellipsoid.

    That covers a fixed diagonal and a fixed trace. Of two that share a row, the one with fewer rows is held.
    """

    def __init__(self, pencil: Pencil) -> None:
        n, variable, row = len(pencil.c), pencil.variable, pencil.row
        is_fit = (row == pencil.column) & (pencil.value * np.append(pencil.c, 0.0)[variable] > 0)
        counts = np.bincount(variable, minlength=n + 1)

        def owns_all(is_owned: np.ndarray) -> np.ndarray:
            return np.bincount(variable[is_owned], minlength=n + 1) == np.maximum(counts, 1)

        is_candidate, priority = owns_all(is_fit)[variable], counts[variable] * (n + 1) + variable
        first = np.full(pencil.order, priority.max(initial=0))
        np.minimum.at(first, row[is_candidate], priority[is_candidate])
        is_held = owns_all(is_candidate & (priority == first[row]))
        self.variables, own = np.flatnonzero(is_held), is_held[variable]
        # The rows that are free belong to the constant, and have the weight 0.
        group, weight = np.full(pencil.order, n), np.zeros(pencil.order)
        group[row[own]], weight[row[own]] = variable[own], pencil.value[own] / pencil.c[variable[own]]
        self.has_row, self._is_shared = weight > 0, bool((counts[is_held] > 1).any())
        self._arrays = arrays = pencil.arrays
        self._group, self._weight, self._is_free = map(arrays.asarray, (group, weight, 1.0 * ~self.has_row))
        self._by_group = arrays.totals(group, n + 1)
        self._reciprocals = arrays.asarray(np.divide(1.0, pencil.c, out=np.zeros(n), where=is_held[:n]))

    def retract(self, R: Array) -> Array:
        """A new array."""
        return R / self._arrays.xp.sqrt(self._sums(self._weight * row_dots(R, R)) + self._is_free)[:, None]

    def multipliers(self, R: Array, G: Array) -> tuple[Array, Array]:
        """The x for which G + 𝒜(x)R is orthogonal to R on each ellipsoid, and the diagonal of 𝒜(x)."""
        sums = -self._by_group(row_dots(R, G))
        return sums[:-1] * self._reciprocals, self._weight * self._arrays.take(sums, self._group)

    def projector(self, R: Array, inverse: Array) -> Callable[[Array], None]:
        """What takes normals off a residual, in place, until `inverse` times it is tangent at R."""
        if not len(self.variables):
            return lambda residual: None
        xp, normal = self._arrays.xp, self._arrays.in_single_precision(self._weight[:, None] * R)
        lengths = self._sums(row_dots(normal, inverse * normal))
        dual = inverse * normal / xp.where(lengths > 0, lengths, 1.0)[:, None]
        ones = xp.ones_like(normal[0, :])

        def project(residual: Array) -> None:
            residual -= self._sums((dual * residual) @ ones)[:, None] * normal

        return project

    def _sums(self, of_rows: Array) -> Array:
        """For each row, the sum over its group."""
        if not self._is_shared:
            return of_rows
        return self._arrays.take(self._arrays.cast(self._by_group(of_rows), of_rows.dtype), self._group)
