"""The formula for the Hessian's diagonal, for sparse matrices."""

from __future__ import annotations

import numpy as np

from pennon._linalg.arrays import Array
from pennon_backends.blocks.formulas.parts import Formula, joined
from pennon_backends.blocks.layout import BatchLayout, spans

# Tables for each doubling of the entries in an Aᵢ: more would mean more calls, and fewer more padding.
GRADES = 2


class ByEntryPairs:
    """The diagonal for sparse Aᵢ: 2 Σ A[a, b] Z[b, c] A[c, e] M[e, a] over pairs of its entries.

    Variables with about as many entries are padded into a table. The pairs are formed anew each time.
    """

    def __init__(self, at: BatchLayout, chosen: np.ndarray) -> None:
        self._layout, self._tables = at, []
        counts, by_variable = np.bincount(at.local, minlength=at.width), np.argsort(at.local, kind="stable")
        starts, grade, owners = np.cumsum(counts) - counts, np.ceil(GRADES * np.log2(counts[chosen])), []
        for alike in (chosen[grade == value] for value in np.unique(grade)):
            offsets = np.arange(counts[alike].max())[:, None]
            for some in (alike[s] for s in spans(len(alike), at.chunk // len(offsets) ** 2)):
                entry = by_variable[starts[some] + np.minimum(offsets, counts[some] - 1)]
                table = (
                    entry.ravel(),
                    1.0 * (offsets < counts[some]),
                    at.row[entry],
                    at.column[entry] * at.order,
                )
                self._tables.append([at.arrays.asarray(part) for part in table])
                owners.append(some)
        self._spread = at.arrays.scatter(np.concatenate(owners), at.width)

    def diagonal(self, values: Array) -> Formula:
        take, xp = self._layout.arrays.take, self._layout.arrays.xp
        tables = [
            (xp.reshape(take(values, entry), is_real.shape) * is_real, rows, columns)
            for entry, is_real, rows, columns in self._tables
        ]

        def part(M: Array, Z: Array, weights: Array, rows: Array, columns: Array) -> Array:
            places = columns[:, None, :] + rows[None, :, :]
            of_M, of_Z = (xp.reshape(take(X, xp.reshape(places, (-1,))), places.shape) for X in (M, Z))
            return xp.sum(weights * xp.sum(of_Z * xp.permute_dims(of_M, (1, 0, 2)) * weights, axis=1), axis=0)

        def assemble(M: Array, Z: Array) -> Array:
            M, Z = xp.reshape(M, (-1,)), xp.reshape(Z, (-1,))
            return self._spread(2 * self._layout.arrays.real(joined(xp, [part(M, Z, *t) for t in tables])))

        return assemble
