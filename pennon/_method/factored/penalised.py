"""The conditions on W that are met through the penalty."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pennon._linalg.arrays import Array
from pennon._linalg.sparse import Sparse
from pennon._method.factored.pencil import Pencil, row_dots


class Penalised:
    """The variables that are not held. Each row that one of their Aᵢ has is a row of `rows`."""

    def __init__(self, pencil: Pencil, held: np.ndarray) -> None:
        n = len(pencil.c)
        is_own = ~np.isin(pencil.variable, np.append(held, n))
        variable, value = pencil.variable[is_own], pencil.value[is_own]
        keys, slot = np.unique(pencil.row[is_own] * n + variable, return_inverse=True)
        rows = sp.csr_array((value, (slot, pencil.column[is_own])), (len(keys), pencil.order))
        self._arrays = arrays = pencil.arrays
        self.count, (row, variable) = len(keys), np.divmod(keys, n)
        sums = sp.csr_array((np.ones(len(keys)), (row, np.arange(len(keys)))), rows.shape[::-1])
        self.rows, self._sums = Sparse(arrays, rows), Sparse(arrays, sums)
        self._row, self._variable = arrays.asarray(row), arrays.asarray(variable)
        self._by_variable, is_free = arrays.totals(variable, n), ~np.isin(np.arange(n), held)
        # The penalty is that of data with ‖Aᵢ‖ = 1.
        self.weights, self._c = arrays.asarray(is_free * pencil.norms**-2), arrays.asarray(is_free * pencil.c)

    def products(self, AR: Array, V: Array) -> Array:
        """𝒜*(sym RV'), from AR = rows @ R."""
        return self._by_variable(row_dots(AR, self._arrays.take(V, self._row)))

    def residual(self, AR: Array, R: Array) -> Array:
        """g = 𝒜*(RR') - c, which is 0 for the held variables."""
        return self.products(AR, R) - self._c

    def combined(self, AR: Array, v: Array) -> Array:
        """𝒜(v)R."""
        values = self._arrays.take(self._arrays.cast(v, AR.dtype), self._variable)
        return self._sums.with_values(values) @ AR
